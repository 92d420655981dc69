"""pumpctl in closed loop with a booster in EPANET. It needs: pip install owa-epanet

Three pumps lift water from a break tank to the taps of two floors. Demand rises, and then falls.
"""

from epanet import toolkit as en
from epanet_station import Station

PUMPS = ("p1", "p2", "p3")
CYCLE_S = 0.5


def run(late_s=0.5, sensor_lag_s=0.5):
    """Yields the time and the station after each cycle."""
    station = Station("epanet_booster", PUMPS, CYCLE_S, late_s, sensor_lag_s)
    for count in range(round(1800 / CYCLE_S)):
        now = count * CYCLE_S
        # An open tap is an emitter, so its flow follows the pressure.
        for floor in ("low", "top"):
            en.setnodevalue(
                station.net, en.getnodeindex(station.net, floor), en.EMITTER, 4 if 600 <= now < 1200 else 1.3
            )
        station.solve()
        station.control(now, {"pressure": max(0.0, station.pascal("header")), "flow": station.m3h(*PUMPS) / 3600})
        yield now, station


if __name__ == "__main__":
    for now, station in run():
        station.report(now, every_s=600)
