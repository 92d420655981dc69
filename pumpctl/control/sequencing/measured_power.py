"""What each pump has been seen to take along its curve, against its model.

In a closed loop, one pump far out on its curve and two near their best points differ by a few per cent. That is less
than a nameplate's guess at the shaft's and the motor's power is out by, so the drives' own readings must decide.
"""

from collections.abc import Sequence
from functools import reduce

from pumpctl.control.measurement.estimator import Estimator
from pumpctl.control.pump import ControlledPump
from pumpctl.physics.pump import Efficiency

SAMPLE_EVERY = 8.0
PLACES = 25
# A wrong point could keep the pumps from the very place that would put it right.
MEMORY = 7 * 86400.0
# Beyond this factor from the model, it is a fault or a wrong scale.
CREDIBLE = 2.0

# By pump: its power over the model's, against its flow over the duty flow at that speed.
Corrections = dict[str, Efficiency]


class MeasuredPower:
    SNAPSHOT = "_points _sampled_at"

    def __init__(self, pumps: Sequence[ControlledPump], estimator: Estimator) -> None:
        self._pumps, self._estimator = pumps, estimator
        # Equal pumps share a record, under the first one's name. Apart, a standby's few old points would rule it out.
        self._record_of = {pump.name: next(u.name for u in pumps if u.model == pump.model) for pump in pumps}
        # By record and by place on its curve: the time, the speed, the head, the model's lift for it, and the power.
        self._points: dict[tuple[str, int], tuple[float, ...]] = {}
        self._sampled_at = float("-inf")

    def watch(self, now: float) -> None:
        estimator = self._estimator
        if now - self._sampled_at < SAMPLE_EVERY:
            return
        self._sampled_at, head = now, estimator.smooth_head
        if not (estimator.lively and estimator.learns) or estimator.suspect or abs(estimator.slope) > 0.01 * head:
            return
        for pump in self._pumps:
            steady = pump.running and abs(pump.acceleration) < 0.003 and now - pump.started_at > 20
            if pump.role == "duty" and steady and pump.speed > 0 and pump.reading and pump.reading.power:
                key = self._record_of[pump.name], round(PLACES * head / (pump.model.a * pump.speed**2))
                point = [pump.speed, head, estimator.lift(head), pump.reading.power]
                if (old := self._points.get(key)) and abs(old[1] - pump.speed) < 0.03:
                    point = [was + 0.25 * (new - was) for was, new in zip(old[1:], point, strict=True)]
                self._points[key] = (now, *point)

    def corrections(self, now: float) -> Corrections:
        """For every pump, or for none. Where one has not run, it is taken to be like those that have."""
        kinds = [pump for pump in self._pumps if self._record_of[pump.name] == pump.name]
        seen = {pump: Efficiency(points) for pump in kinds if (points := self._ratios(pump, now))}
        if not seen:
            return {}
        found, (first, like) = {}, next(iter(seen.items()))
        for pump in kinds:
            level = pump.power_factor / first.power_factor
            curve = seen.get(pump) or Efficiency(tuple((x, level * ratio) for x, ratio in like.points))
            found[pump.name] = reduce(_extended, seen.values(), curve)
        return {name: found[record] for name, record in self._record_of.items()}

    def _ratios(self, pump: ControlledPump, now: float) -> tuple[tuple[float, float], ...]:
        ratios, estimator, model = {}, self._estimator, pump.model
        for (name, _), (when, speed, head, lift, power) in self._points.items():
            if name == pump.name and now - when < MEMORY:
                # A meter made the lift right at the time. Without one, what has been learned since is better.
                flow = model.flow(estimator.lift(head) if estimator.metered is None else lift, speed)
                ratio = power / model.input_power(flow, speed)
                if flow > 0 and 1 / CREDIBLE < ratio < CREDIBLE:
                    ratios[flow / (speed * model.duty_flow)] = ratio
        return tuple(sorted(ratios.items()))


def _extended(curve: Efficiency, like: Efficiency) -> Efficiency:
    """Beyond its ends, a curve takes the shape of another."""
    (first, low), (last, high) = curve.points[0], curve.points[-1]
    before = [(x, ratio * low / like.at(first)) for x, ratio in like.points if x < first]
    after = [(x, ratio * high / like.at(last)) for x, ratio in like.points if x > last]
    return Efficiency((*before, *curve.points, *after))
