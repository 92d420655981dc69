"""What the diagnostics give back to control. It comes in with a cycle's readings, and is recorded with them."""

from collections.abc import Sequence
from typing import NamedTuple

from pumpctl.control.observer import Observer
from pumpctl.control.unit import PumpUnit
from pumpctl.physics.sensorless import Deviation


class PumpCalibration(NamedTuple):
    """`strength` and `power_factor` are its head and its power over the model's."""

    deviation: Deviation | None = None
    strength: float = 1.0
    power_factor: float = 1.0


class Learned(NamedTuple):
    """`flow_correction` is what the flow that is estimated from head alone is out by, where there is no meter."""

    pumps: tuple[PumpCalibration, ...]
    flow_correction: float | None = None

    def apply(self, units: Sequence[PumpUnit], observer: Observer) -> None:
        for unit, found in zip(units, self.pumps, strict=True):
            unit.deviation, unit.strength, unit.power_factor = found
        observer.advise(self.flow_correction)
