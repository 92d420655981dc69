"""pumpctl in closed loop with a chilled-water riser in EPANET. It needs: pip install owa-epanet

Two pumps serve four coils. Each coil's valve has its own PI loop and a slow actuator. The load rises, and then falls.
"""

from dataclasses import dataclass

from epanet import toolkit as en
from epanet_station import Station

PUMPS = ("p1", "p2")
CYCLE_S = 1.0
RATED_M3H = 10.0
# The loss coefficient of a valve that is wide open.
OPEN_LOSS = 20.0


@dataclass
class Coil:
    """Its air follows the flow that it lacks with a lag of a minute. Its valve is an equal-percentage one."""

    valve: str
    stroke_s: float
    share: float
    asked_m3h: float = 0.0
    lacking: float = 0.0
    integral: float = 1.0
    position: float = 1.0

    def step(self, station, load):
        self.asked_m3h = load * self.share * RATED_M3H
        self.lacking += ((self.asked_m3h - station.m3h(self.valve)) / RATED_M3H - self.lacking) * CYCLE_S / 60
        self.integral = min(1, max(0, self.integral + 0.6 * self.lacking * CYCLE_S / 90))
        signal, most = min(1, max(0, self.integral + 0.6 * self.lacking)), CYCLE_S / self.stroke_s
        self.position += max(-most, min(most, signal - self.position))
        loss = OPEN_LOSS * 50 ** (2 - 2 * self.position)
        en.setlinkvalue(station.net, en.getlinkindex(station.net, self.valve), en.SETTING, loss)


def run(late_s=1.0, sensor_lag_s=1.0):
    """Yields the time, the station and the coils after each cycle."""
    station = Station("epanet_riser", PUMPS, CYCLE_S, late_s, sensor_lag_s)
    coils = [Coil("v1", 30, 0.9), Coil("v2", 90, 1.0), Coil("v3", 180, 0.8), Coil("v4", 120, 0.95)]
    for count in range(round(5400 / CYCLE_S)):
        now = count * CYCLE_S
        station.solve()
        sensors = {
            "dp": station.pascal("s0") - station.pascal("r0"),
            "remote.top": station.pascal("s4") - station.pascal("r4"),
            "flow": station.m3h(*PUMPS) / 3600,
        }
        station.control(now, sensors)
        yield now, station, coils
        for coil in coils:
            coil.step(station, 1.0 if 1800 <= now < 3600 else 0.35)


if __name__ == "__main__":
    for now, station, _ in run():
        station.report(now, every_s=1800)
