"""Fit random pumps from narrow, noisy logs, and compare with the truth. Run: python -m benchmarks.narrow_logs"""

import numpy as np

from pumpctl.config.pump_schema import USUAL_DRIVE, USUAL_MOTOR
from pumpctl.physics.fitting import CurvePoint, Unphysical, fit_pump

DUTY_FLOW = 0.02
# Flows as shares of the log's middle one, with their speeds.
PLACES = {"the log's flow": (1, 1), "half that flow": (0.5, 1), "no flow": (0, 1), "60 % speed": (0.6, 0.6)}


def trial(random):
    """The errors of head and power at each place, and whether each stated doubt holds the truth."""
    shutoff, slope, idle, bend, fixed, efficiency, middle = random.uniform(
        (1.1, -0.15, 0.35, -0.3, 0, 0.4, 0.5), (1.6, 0.2, 0.75, 0, 0.04, 0.75, 1.15)
    )

    def truth(q, n):
        head = shutoff * n * n + slope * n * q + (1 - shutoff - slope) * q * q
        power = (1 - fixed) * n * (idle * n * n + (1 - idle - bend) * n * q + bend * q * q) + fixed
        return np.array([q * DUTY_FLOW, 30 * head, power * 9792 * 30 * DUTY_FLOW / efficiency])

    width, slowest = random.choice([0, 0.03, 0.08, 0.15, 0.3]), random.choice([1, 0.95, 0.85, 0.6])
    noise, points = random.uniform(0.003, 0.04, 3), []
    for speed in random.uniform(slowest, 1, random.choice([12, 60, 400])):
        read = truth(middle * speed * random.uniform(1 - width, 1 + width), speed) * random.normal(1, noise)
        if random.random() < 0.02:
            read[random.integers(3)] *= random.choice([0.4, 2])
        points.append(CurvePoint(speed * random.normal(1, 0.002), *read))
    found = fit_pump(points, False, USUAL_MOTOR, USUAL_DRIVE, may_guess=True)
    errors = {}
    for place, (share, speed) in PLACES.items():
        flow, *true = truth(share * middle, speed)
        errors[place] = np.array([found.pump.head(flow, speed), found.pump.input_power(flow, speed)]) / true - 1
    misses = dict(zip(("head", "power"), abs(1 / (1 + errors["no flow"]) - 1), strict=True))
    return list(errors.values()), [misses[each.name] <= each.doubt for each in found.guesses]


if __name__ == "__main__":
    errors, held = [], []
    for seed in range(1000):
        try:
            error, within = trial(np.random.default_rng(seed))
        except Unphysical:
            continue
        errors.append(error)
        held += within
    print(f"{len(errors)} of 1000 fitted; the stated doubt holds the truth in {np.mean(held):.0%}")
    for place, each in zip(
        PLACES, np.percentile(100 * np.abs(errors), (50, 95, 100), axis=0).transpose(1, 2, 0), strict=True
    ):
        print(f"at {place}, median, 95th percentile and most, in %: head {each[0].round(1)}, power {each[1].round(1)}")
