"""What the diagnostics give back to control. It comes in with a cycle's readings, and is recorded with them."""

from typing import NamedTuple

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
