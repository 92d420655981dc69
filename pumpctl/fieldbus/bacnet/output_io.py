"""An object that is switched at a priority."""

from collections.abc import Mapping
from functools import partial
from math import inf
from time import monotonic

from pumpctl.fieldbus.bacnet.bus import Bus
from pumpctl.fieldbus.bacnet.frames import Refusal, write_request
from pumpctl.fieldbus.bacnet.lanes import Write
from pumpctl.fieldbus.bacnet.points import DEFAULT_PRIORITY
from pumpctl.fieldbus.bacnet.wiring import WiredOutput

# A controller may restart unnoticed and forget its commands, so an unchanged one is repeated this often.
REFRESH = 60.0


class OutputIO:
    def __init__(self, output: WiredOutput, buses: Mapping[str, Bus], cycle: float) -> None:
        self._output, self._bus = output, buses[output.wired.bus]
        self._device = self._bus.device(output.wired.device_id)
        self._wanted: bool | None = None
        self._write: Write | None = None
        self._refusal: str | None = None
        self._refresh_at, self._returns = inf, 0
        self.may_be_on = True

    @property
    def problem(self) -> str | None:
        return (self._write and self._write.problem) or self._refusal

    def command(self, on: bool, now: float) -> None:
        if on == self._wanted and (self._write or (now < self._refresh_at and self._returns == self._device.returns)):
            return
        output, point = self._output, self._output.wired.point
        request = write_request(point.object, output.on if on else output.off, point.priority or DEFAULT_PRIORITY)
        self._wanted, self._write = on, Write(request, partial(self._done, on))
        self.may_be_on |= on
        self._bus.order(self._device, self, self._write)

    def _done(self, on: bool, refusal: Refusal | None) -> None:
        self._write, self._refusal, self._returns = None, str(refusal) if refusal else None, self._device.returns
        self._refresh_at = monotonic() + REFRESH if self._output.repeated else inf
        if not (on or refusal):
            self.may_be_on = False
