"""A kind of bus whose devices are cells in memory. A test copies it into the package."""

import asyncio
from contextlib import nullcontext
from dataclasses import dataclass
from time import monotonic
from types import SimpleNamespace
from typing import ClassVar

from pumpctl.fieldbus.base import BusCounts, BusKind, ProbeResult, Read
from pumpctl.fieldbus.wiring import Address, Wired
from pumpctl.inputs.fields import Section, Text
from pumpctl.signals import Sample


class Keys(Section):
    cell: Text | None = None
    """The name of a cell."""


@dataclass(frozen=True)
class Cell:
    name: str
    scale: float
    offset: float


class Bus:
    up = True

    def __init__(self, settings, read_only):
        self.settings, self.devices, self.counts = settings, {}, BusCounts()
        self.read_only, self.cells, self.jobs = read_only, {}, asyncio.Queue()

    @property
    def writes_pending(self):
        return not self.jobs.empty()

    async def run(self):
        while True:
            (await self.jobs.get())()
            self.counts.requests += 1

    def ask(self, read):
        self.jobs.put_nowait(read.make)
        return True

    def awaits(self, read):
        return read.raw is None


class CellRead(Read):
    def __init__(self, wired, bus):
        super().__init__()
        self.cell, self.bus, self.raw, self.at = wired.point, bus, None, 0.0
        bus.devices[wired.device_id] = SimpleNamespace(up=True)

    def make(self):
        self.raw, self.at = self.bus.cells.get(self.cell.name, 0), monotonic()
        self.on_done(self)


class SensorIO:
    def __init__(self, points, buses, cycle):
        self._of = {role: CellRead(wired, buses[wired.bus]) for role, wired in points.items()}
        self.reads = [(read.bus, read) for read in self._of.values()]

    def sample(self, role, now):
        read = self._of[role]
        if read.raw is None:
            return Sample(None, problem="it has not answered yet")
        return Sample(read.raw * read.cell.scale + read.cell.offset, now - read.at)


class OutputIO:
    problem, may_be_on = None, False

    def __init__(self, output, buses, cycle):
        self._output, self._bus = output, buses[output.wired.bus]
        self._bus.devices[output.wired.device_id] = SimpleNamespace(up=True)

    def command(self, on, now):
        def write():
            self._bus.cells[self._output.wired.point.name] = self._output.on if on else self._output.off
            self.may_be_on = on

        if not self._bus.read_only:
            self.may_be_on |= on
            self._bus.jobs.put_nowait(write)


class Toy(BusKind):
    urls: ClassVar = {"toy": "toy://name"}
    device_ids = range(1, 5000)
    keys: ClassVar = {"sensor": Keys, "output": Keys}
    bus, sensor_io, output_io = Bus, SensorIO, OutputIO

    @staticmethod
    def address(url):
        return Address(url.scheme, url.hostname, 0)

    @staticmethod
    def check_point(use, spec):
        if spec.cell is None:
            raise ValueError("'cell' is missing. Add it.")

    def point(self, use, spec, scaling, place):
        return Wired(spec.bus, spec.device_id, Cell(spec.cell, scaling.scale, scaling.offset))

    @staticmethod
    async def probe(buses, stations):
        return [
            ProbeResult(name, place[-1], f"cell {wired.point.name}", (), "", "ok")
            for name, wiring in stations.items()
            for place, wired in wiring.points()
        ]

    @staticmethod
    def serve(buses, stations, plants):
        return nullcontext()


KIND = Toy
