"""A simulated week on each example site must raise no alarm. Run: python -m benchmarks.healthy_week [HOURS]

Each site is run as it is, and then with no meter and only a nameplate for its pumps, whose true shape is another.
"""

import sys

from tests.nameplate import SHAPES, with_nameplate
from tests.rig import DRIVEN, Rig, example

if __name__ == "__main__":
    hours = float(sys.argv[1]) if sys.argv[1:] else 7 * 24
    for path in DRIVEN:
        for shape in (None, *SHAPES):
            site = example(path.stem)
            rig = Rig(with_nameplate(site, shape), meter=False) if shape else Rig(site)
            outcome = rig.skip(hours * 3600).simulation.outcome()
            print(
                f"{path.name}{f', nameplate, truly {shape}' if shape else ''}: alarms {outcome.alarms or 'none'}, "
                f"{outcome.starts} starts, {outcome.unserved:.4%} unserved, {outcome.energy / 3.6e6:.2f} kWh",
                flush=True,
            )
