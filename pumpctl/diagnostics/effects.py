"""What a change in the fit's terms comes to at a day's working points."""

from math import exp, sqrt

from pumpctl.diagnostics.curves import usual_place
from pumpctl.diagnostics.fit import Terms, Working
from pumpctl.physics.sensorless import response


class Effects:
    """`base` are the terms as commissioned. Each size is a share."""

    def __init__(self, terms: Terms, base: list[float], workings: list[Working]) -> None:
        self._terms, self._base, self.workings = terms, base, workings

    def size(self, kind: str, pumps: tuple[int, ...], values: list[float]) -> float:
        terms, workings = self._terms, self.workings

        def moved(term: str, pump: int | None = None) -> float:
            return values[terms.index(term, pump)] - self._base[terms.index(term, pump)]

        if kind == "efficiency":
            losses = []
            for n in pumps:
                place = usual_place(workings, n) or (1.0, 1.0)
                then, now = (
                    response(terms.pumps[n], terms.deviation(each, n), *place) for each in (self._base, values)
                )
                losses.append(1 - now[0] / max(then[0], 1e-6) * exp(then[1] - now[1]))
            return sum(losses) / len(losses)
        if kind == "strainer":
            return max(
                (moved("steep", n) * terms.pumps[n].a * share**2 + self._shared_loss(values, each))
                / max(each.head, 1e-3)
                for each in workings
                for n, share in zip(each.point.pumps, each.shares, strict=True)
                if n in pumps
            )
        if kind == "flow":
            return moved("meter") + moved("meter_zero") * terms.all_flow / max(map(self._flow, workings))
        head = max(sum(each.head for each in workings) / len(workings), 1e-3)
        if kind == "pressure":
            return moved("gain") + moved("zero") * terms.top_head / head
        n = pumps[0]
        return moved("back", n) * sqrt(head / terms.pumps[n].a) if kind == "back" else moved("power", n)

    def _flow(self, working: Working) -> float:
        pumps = self._terms.pumps
        return sum(share * pumps[n].duty_flow for n, share in zip(working.point.pumps, working.shares, strict=True))

    def _shared_loss(self, values: list[float], working: Working) -> float:
        terms = self._terms
        return values[terms.index("shared")] * terms.top_head * (self._flow(working) / terms.all_flow) ** 2

    def waste(self, values: list[float]) -> dict[int, float]:
        """The share of each pump's energy, against the same as commissioned, delivering the same water at the
        same head."""
        terms, taken, needed = self._terms, dict[int, float](), dict[int, float]()
        for each in self.workings:
            back = sum(
                (values[terms.index("back", n)] - self._base[terms.index("back", n)])
                * pump.duty_flow
                * sqrt(max(0.0, each.head) / pump.a)
                for n, pump in enumerate(terms.pumps)
                if n not in each.point.pumps
            )
            delivered = max(0.0, 1 - back / self._flow(each))
            for n, share, speed in zip(each.point.pumps, each.shares, each.point.speeds, strict=True):
                pump, sound = terms.pumps[n], terms.deviation(self._base, n)
                head, power = response(pump, terms.deviation(values, n), share, speed)
                head -= self._shared_loss(values, each)
                for _ in range(4):
                    speed = max(
                        0.05, speed + (head - response(pump, sound, share * delivered, speed)[0]) / (2 * pump.a * speed)
                    )
                taken[n] = taken.get(n, 0.0) + each.point.spells * exp(power)
                needed[n] = needed.get(n, 0.0) + each.point.spells * exp(
                    response(pump, sound, share * delivered, speed)[1]
                )
        return {n: max(0.0, 1 - needed[n] / taken[n]) for n in taken}
