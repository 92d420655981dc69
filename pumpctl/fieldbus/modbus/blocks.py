"""Named points, read through a bus's blocks."""

from collections.abc import Mapping, Sequence

from pumpctl.fieldbus.modbus.bus import Block, Bus
from pumpctl.fieldbus.modbus.points import BadValue
from pumpctl.fieldbus.modbus.schedule import Span, plan_reads
from pumpctl.fieldbus.modbus.wiring import Wired
from pumpctl.signals import Sample

# A value outlives a failed read by this much, plus one cycle. On a slow bus it may wait longer for its turn.
GRACE = 1.25
OLDEST = 10.0
STALE = "it answers with old values"


class PointBlocks:
    def __init__(
        self, points: Mapping[str, Wired], spans: Sequence[Span], buses: Mapping[str, Bus], cycle: float
    ) -> None:
        self._points = points
        self._cycle = cycle
        self.reads: list[tuple[Bus, Block]] = []
        self.block_of: dict[str, Block] = {}
        for span in spans:
            bus = buses[span.bus]
            block = Block(bus.device(span.device_id), span.table, span.address, span.count)
            self.reads.append((bus, block))
            self.block_of |= dict.fromkeys(span.names, block)

    def words(self, name: str, now: float) -> Sequence[int] | None:
        """None if they are too old."""
        block = self.block_of[name]
        # A write that times out counts too. On a mute line the writes go first, and the read may wait for seconds.
        failing = block.problem or block.device.failing
        if block.device.stale or now - block.read_at > (GRACE if failing else OLDEST) + self._cycle:
            return None
        return self.last_words(name)

    def last_words(self, name: str) -> Sequence[int]:
        block, point = self.block_of[name], self._points[name].point
        start = point.address - block.address
        return block.words[start : start + point.count]


class SensorIO(PointBlocks):
    def __init__(self, points: Mapping[str, Wired], buses: Mapping[str, Bus], cycle: float) -> None:
        super().__init__(points, plan_reads(points), buses, cycle)

    def sample(self, role: str, now: float) -> Sample:
        sensor, block = self._points[role], self.block_of[role]
        words = self.words(role, now)
        if words is None:
            silent = block.device.stale or not block.device.up
            device = f"device {sensor.device_id} on bus {sensor.bus}" if silent else ""
            problem = block.problem or (STALE if block.device.stale else "the bus is too slow to read it")
            return Sample(None, problem=problem, device=device)
        try:
            return Sample(sensor.point.decode(words), now - block.read_at)
        except BadValue as error:
            return Sample(None, now - block.read_at, str(error))
