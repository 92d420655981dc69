"""Plants with round figures, run without a controller."""

from dataclasses import replace

from pumpctl.physics.loop import Loop
from pumpctl.physics.pump import Efficiency, Pump
from pumpctl.signals import DriveCommand
from pumpctl.simulator.profile import Profile
from pumpctl.simulator.station import Plant, PlantSettings

LOSSLESS = Efficiency.linear(1.0, 1.0)
# H = 50 n² − 100 000 Q², so it gives 10 l/s at 40 m. It takes 5000 W there, in a straight line from 2000 W at no flow.
PUMP = Pump(50.0, 0.0, -1e5, (2000.0, 3e5, 0.0), 0.01, 5000.0, 1000.0, LOSSLESS, LOSSLESS)
# H = 400 000 Q² at full load, which meets the pump at its duty point.
LOOP = Loop(10, 0, 0.001, "static", 20.0, 20.0)
EXACT = {"feedback_delay": 0.0, "feedback_period": 0.0, "sensor_lag": 0.0, "sensor_noise": 0.0}


def plant_of(system=LOOP, load=1.0, pumps=(PUMP,), sensors=None, **changes):
    load = load if isinstance(load, Profile) else Profile.constant(load)
    return Plant(replace(PlantSettings(system, load, pumps, sensors or {}, **EXACT), **changes))


def run(plant, speeds, duration, dt=1.0, watch=lambda plant: plant.water.flow):
    """Gives what `watch` sees after each step."""
    seen = []
    for _ in range(round(duration / dt)):
        plant.command([DriveCommand(speed > 0, speed) for speed in speeds])
        plant.advance(dt)
        seen.append(watch(plant))
    return seen
