"""A second copy of the stations' retained state, which can be written when the disk is full. Every call here blocks.

Two files take turns, so a power cut spoils at most one. Each is a gzip stream of JSON, followed by reserved
space, and is overwritten in place.
"""

import contextlib
import json
import os
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

NAMES = ("stations.a", "stations.b")
FORMAT = 1
RESERVE_STEP = 64 << 10
_GZIP = 31


class Copy(NamedTuple):
    """`last` is the number of the last record before it was made. `stations` is as in the table of that name."""

    last: int
    serial: int
    stations: dict[str, tuple[float, str]]


class StateCopy:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._serial = 0

    def read(self) -> Copy | None:
        """The newer of those that are whole."""
        found = []
        for name in NAMES:
            with contextlib.suppress(OSError, zlib.error, ValueError, LookupError, TypeError):
                saved = json.loads(zlib.decompress((self._folder / name).read_bytes(), _GZIP))
                if saved["format"] == FORMAT:
                    stations = {station: (at, text) for station, (at, text) in saved["stations"].items()}
                    found.append(Copy(saved["last"], saved["serial"], stations))
        newest = max(found, key=lambda copy: (copy.last, copy.serial), default=None)
        self._serial = newest.serial if newest else 0
        return newest

    def write(self, last: int, stations: Mapping[str, tuple[float, str]]) -> None:
        serial = self._serial + 1
        saved = {"format": FORMAT, "last": last, "serial": serial, "stations": stations}
        data = zlib.compress(json.dumps(saved).encode(), 1, _GZIP)
        for name in NAMES:
            with contextlib.suppress(OSError):  # What is reserved already may well be enough.
                _reserve(self._folder / name, RESERVE_STEP * (1 + 4 * len(data) // RESERVE_STEP))
        with (self._folder / NAMES[serial % 2]).open("r+b") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        # After a failure the same file is tried again, so the good one is never at risk.
        self._serial = serial


def _reserve(path: Path, size: int) -> None:
    with path.open("ab") as file:
        if file.tell() < size:
            file.write(bytes(size - file.tell()))
            file.flush()
            os.fsync(file.fileno())
            sync_folder(path.parent)


def sync_folder(folder: Path) -> None:
    """Makes the name of a new file outlast a power cut."""
    handle = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(handle)
    finally:
        os.close(handle)
