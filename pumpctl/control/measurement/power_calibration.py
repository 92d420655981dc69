"""Without a flow meter, the drives' power shows how strong the pumps really are.

Speed and head give a flow through the head curve, and that flow gives a power. If the pumps make more
or less head than their model, the measured power misses it by an amount that changes along the curve,
whereas an error in the power model misses by the same share everywhere. One working point cannot tell
the two apart, so it is taken that they go together; each further point settles it better.
"""

from collections.abc import Sequence
from math import log

from pumpctl.control.measurement.guessed_curves import Point, strongest

# Standard deviations: of the head's scale, of the power's scale about it, and of the power curve's shape.
HEAD_SPREAD = 0.10
POWER_SPREAD = 0.06
SHAPE_SPREAD = 0.02
SCALES = [1 + step / 200 for step in range(-30, 31)]
MOST_POINTS = 16
REFIT_EVERY = 900.0


class PowerCalibration:
    """`shapes` are the strongest pumps that a guessed model may stand for, given the `tilts` that its head may have."""

    SNAPSHOT = "shapes _fitted_at _points"

    def __init__(self, tilts: Sequence[float]) -> None:
        self._tilts, self.shapes = tilts, strongest((), tilts)
        self._points: dict[tuple[float, int], Point] = {}
        self._fitted_at = float("-inf")

    def learn(self, readings: Sequence[Point], now: float) -> float | None:
        """Each reading is (pump, speed, head across it, power). Returns the head's scale, if it has news."""
        new = False
        for pump, speed, head, power in readings:
            # Points are told apart by how far down the curve they lie.
            key = (pump.duty_flow, round(25 * head / (pump.a * speed * speed)))
            new = new or key not in self._points
            self._points.pop(key, None)
            self._points[key] = (pump, speed, head, power)
        while len(self._points) > MOST_POINTS:
            del self._points[next(iter(self._points))]
        if not new and now - self._fitted_at < REFIT_EVERY:
            return None
        self._fitted_at = now
        self.shapes = strongest(self._points.values(), self._tilts)
        coarse = min(SCALES[::5], key=self._misfit)
        best = min([scale for scale in SCALES if abs(scale - coarse) < 0.024], key=self._misfit)
        # Power that no credible pump would take is a wrong scale or a wrong model, and teaches nothing.
        return best if self._misfit(best) < 9 + 4 * len(self._points) else None

    def _misfit(self, scale: float) -> float:
        points = self._points.values()
        ratios = [
            log(power / pump.input_power(pump.flow(head / scale, speed), speed)) for pump, speed, head, power in points
        ]
        mean = sum(ratios) / len(ratios)
        shape = sum([(ratio - mean) ** 2 for ratio in ratios]) / SHAPE_SPREAD**2
        return shape + (log(scale) / HEAD_SPREAD) ** 2 + ((mean - log(scale)) / POWER_SPREAD) ** 2
