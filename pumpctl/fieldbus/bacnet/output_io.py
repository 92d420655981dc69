"""An object that is switched at a priority, and read back, since a write that is taken need not be in force."""

from collections.abc import Mapping
from functools import partial
from math import inf
from time import monotonic

from pumpctl.fieldbus.bacnet import frames
from pumpctl.fieldbus.bacnet.bus import Bus
from pumpctl.fieldbus.bacnet.frames import Ref, Refusal
from pumpctl.fieldbus.bacnet.lanes import Poll, Write
from pumpctl.fieldbus.bacnet.points import DEFAULT_PRIORITY
from pumpctl.fieldbus.bacnet.wiring import WiredOutput

# A controller may restart unnoticed and forget its commands, so an unchanged one is repeated this often.
REFRESH = 60.0
# An object that does not follow is read this often. Its controller is given this long to act on a write.
LOOK_EVERY, TO_FOLLOW = 2.0, 10.0


class OutputIO(Poll):
    def __init__(self, output: WiredOutput, buses: Mapping[str, Bus], cycle: float) -> None:
        self._output, self._bus = output, buses[output.wired.bus]
        super().__init__(self._bus.device(output.wired.device_id), cycle)
        self._wanted: bool | None = None
        self._write: Write | None = None
        self._refusal: str | None = None
        self._refresh_at, self._returns, self._taken_off = inf, 0, False
        # Why it does not follow, since when, and when it is next read.
        self._astray, self._astray_since, self._look_at = "", inf, inf

    @property
    def may_be_on(self) -> bool:
        return not self._taken_off or bool(self._astray)

    @property
    def problem(self) -> str | None:
        astray = self._astray if monotonic() > self._astray_since + TO_FOLLOW else None
        return (self._write and self._write.problem) or self._refusal or astray

    def command(self, on: bool, now: float) -> None:
        if now >= self._look_at:
            self._look_at = now + LOOK_EVERY
            self._bus.ask(self)
        if on == self._wanted and (self._write or (now < self._refresh_at and self._returns == self.device.returns)):
            return
        if on != self._wanted:
            self._astray_since = inf
        output, point = self._output, self._output.wired.point
        request = frames.write_request(
            point.object, output.on if on else output.off, point.priority or DEFAULT_PRIORITY
        )
        self._wanted, self._write = on, Write(request, partial(self._done, on))
        self._taken_off &= not on
        self._bus.order(self.device, self, self._write)

    def _done(self, on: bool, refusal: Refusal | None) -> None:
        self._write, self._refusal, self._returns = None, str(refusal) if refusal else None, self.device.returns
        self._taken_off |= not (on or refusal)
        # A heartbeat is the building's to judge, and its program may reset it.
        if self._output.repeated:
            self._refresh_at = monotonic() + REFRESH
            self._bus.ask(self)

    async def make(self) -> None:
        output, wanted, named = self._output, self._wanted, self._output.wired.point.object
        if self._write:
            return
        value, flags = await self.device.read([Ref(named, frames.VALUE), Ref(named, frames.FLAGS)])
        if self._write or wanted != self._wanted:
            return
        if isinstance(flags, frozenset) and frames.OUT_OF_USE in flags:
            self._astray = "its controller has it out of service"
        elif isinstance(value, int | float) and not abs(value - (output.on if wanted else output.off)) < 0.5:
            self._astray = "something else holds it"
        else:
            self._astray = ""
        now = monotonic()
        self._astray_since = min(self._astray_since, now) if self._astray else inf
        self._look_at = now + LOOK_EVERY if self._astray else inf
