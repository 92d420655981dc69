"""The plant as the pressure loop sees it about its working point. Heads are shares of the design head."""

from dataclasses import dataclass


@dataclass(slots=True)
class PlantModel:
    """inertia·H'' + tank_time·H' + H = gain·(shut-off head) − load, and the sensor shows H through its lag.

    `inertia`, in s², is the water column's mass against the tank's gas. Without a tank, it and `tank_time` are 0.
    """

    gain: float
    tank_time: float
    inertia: float
    sensor_lag: float

    def steps(self, dt: float) -> tuple[float, float, float]:
        """By backward Euler: the next acceleration's weights on the last one and on the slope; the sensor's step."""
        mass = self.inertia + dt * (self.tank_time + dt)
        return self.inertia / mass, -dt / mass, dt / (self.sensor_lag + dt)
