"""A digest of every decision and reason on the examples and on random sites, to show that a change alters none.

Run `python -m benchmarks.reference_runs FILE` before the change, which writes FILE, and again after it.
"""

import json
import sys
from hashlib import sha256
from pathlib import Path
from random import Random

from pumpctl.control.reason import reason
from pumpctl.storage.recording import decided
from tests.chaos import Episode, random_fault
from tests.random_sites import MODES
from tests.rig import DRIVEN, Rig, example


def digests(station, run):
    """One for each 500 cycles, with the time and the reason at its end."""
    step, digest, found, count = station.step, sha256(), [], 0

    def watched(now, *more):
        nonlocal count
        decision, count = step(now, *more), count + 1
        digest.update(repr((decided(station, decision), count % 10 or reason(station))).encode())
        if count % 500 == 0:
            found.append([now, digest.hexdigest()[:12], reason(station)])
        return decision

    station.step = watched
    run()
    return found


def runs():
    for path in DRIVEN:
        random, settings = Random(path.stem), example(path.stem)[0]
        faults = tuple(random_fault(random, settings, 100 + 170 * n, 2400) for n in range(12))
        for label, rig in (("healthy", Rig(path.stem, start=7 * 3600)), ("faults", Rig(path.stem, faults=faults))):
            yield f"{path.stem}, {label}", digests(rig.station, lambda rig=rig: rig.skip(2400))
    for seed, mode in enumerate(MODES * 4):
        episode = Episode(seed, 3600, mode)
        yield f"{mode}, seed {seed}", digests(episode.station, episode.run)


if __name__ == "__main__":
    file, found = Path(sys.argv[1]), dict(runs())
    if not file.exists():
        file.write_text(json.dumps(found))
    before = json.loads(file.read_text())
    differing = [name for name in found if found[name] != before[name]]
    for name in differing:
        print(name, *next(((a, b) for a, b in zip(before[name], found[name], strict=False) if a != b), ()), sep="\n  ")
    print(
        f"{len(found) - len(differing)} of {len(found)} runs match, over {500 * sum(map(len, found.values()))} cycles."
    )
    sys.exit(bool(differing))
