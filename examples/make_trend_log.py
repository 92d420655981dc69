"""Writes config/trend-log.csv: a made-up week of an office's chilled-water loop, as a building system exports it.

The pumps hold a constant Δp. Their one fault is a schedule that keeps them running on Saturday, with every valve shut.

    python examples/make_trend_log.py > config/trend-log.csv
"""

import random
from datetime import datetime, timedelta
from math import pi, sin, sqrt

MONDAY = datetime(2025, 7, 7)
# The loop, in gpm and psi. A bypass passes a little when the coils take nothing.
DESIGN_FLOW, BYPASS_FLOW, SETPOINT = 600, 20, 26
# Each of the two pumps, at its best point.
PUMP_FLOW, PUMP_PSI, PUMP_KW = 620, 29, 11.5
# How hot each day is, from Monday.
DAYS = (0.72, 0.85, 1.0, 0.8, 0.62, 0.0, 0.0)

noise = random.Random(7)


def pump(flow: float, dp: float) -> tuple[float, float]:
    """Its speed as a share, and its kW."""
    load = flow / PUMP_FLOW
    speed = sqrt((dp / PUMP_PSI + 0.25 * load**2) / 1.25)
    shaft = speed * (0.48 * speed**2 + 0.72 * speed * load - 0.2 * load**2)
    return speed, PUMP_KW * (0.96 * shaft + 0.04)


print(
    "Timestamp,CHW Flow (gpm),CHW-DP (psi),CHWP-1 VFD Speed (%),CHWP-1 Power (kW),"
    "CHWP-2 VFD Speed (%),CHWP-2 Power (kW),CHWS Temp (°F),CHWR Temp (°F)"
)
drift = 0.0
for step in range(7 * 96):
    day, hour = step // 96, step % 96 / 4
    drift = 0.8 * drift + noise.gauss(0, 0.02)
    flow, dp, supply, rise, pumps = 0.0, 0.0, 52.0, 0.0, [(0.0, 0.0), (0.0, 0.0)]
    if day < 6 and 5 <= hour < 21:
        load = DAYS[day] * max(0.1, 0.2 + 0.75 * sin(pi * (hour - 5) / 16) ** 2 + drift)
        flow, dp = BYPASS_FLOW + (DESIGN_FLOW - BYPASS_FLOW) * load, SETPOINT + noise.gauss(0, 0.15)
        supply, rise = 44.0, 12 * (1 - BYPASS_FLOW / flow)
        # The lead pump changes on Thursday.
        pumps[day >= 3] = pump(flow, dp)
    cells = [f"{flow * noise.gauss(1, 0.01):.0f}", f"{dp:.1f}"]
    for speed, power in pumps:
        cells += [f"{100 * speed:.1f}", f"{power * noise.gauss(1, 0.01):.2f}"]
    cells += [f"{each + noise.gauss(0, 0.15):.1f}" for each in (supply, supply + rise)]
    print(f"{MONDAY + timedelta(minutes=15 * step):%Y-%m-%d %H:%M}", *cells, sep=",")
