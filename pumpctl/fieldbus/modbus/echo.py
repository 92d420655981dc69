"""RTU framing for a line that may hear its own requests, as two-wire RS-485 adapters do.

pymodbus's own handling of a local echo must be told whether there is one.
"""

from collections import deque

from pymodbus.framer import FramerRTU
from pymodbus.pdu import DecodePDU, ModbusPDU

# The reply to these is a copy of the request, so only what other requests have shown tells it from an echo.
ANSWERED_BY_A_COPY = (5, 6)
# Noise may spoil an echo, so a line that has had one must answer this many requests without.
ECHO_MEMORY = 3


class EchoFramer(FramerRTU):
    """`echoes` is None until a request has shown whether the line does. `heard` is whether the last came back."""

    def __init__(self) -> None:
        super().__init__(DecodePDU(False))
        self.echoes: bool | None = None
        self.heard = False
        self._without_echo = 0
        # Through a serial server, an echo can be later than the next request.
        self._unheard: deque[bytes] = deque(maxlen=4)
        self._sent, self._copied = b"", False

    def buildFrame(self, message: ModbusPDU) -> bytes:
        frame = self._sent = super().buildFrame(message)
        self.heard, self._copied = False, message.function_code in ANSWERED_BY_A_COPY
        if self.echoes is False:
            self._unheard.clear()
        if not (self._copied and self.echoes is False):
            self._unheard.append(frame)
        return frame

    def handleFrame(self, data: bytes, exp_devid: int, exp_tid: int) -> tuple[int, ModbusPDU | None]:
        start = self._skip_echoes(data)
        rest = data[start:]
        if self._unheard and self._may_be_echo(rest):
            return start, None
        used, reply = super().handleFrame(rest, exp_devid, exp_tid)
        if reply and self._unheard:
            self._unheard.clear()
            self._without_echo += 1
            self.echoes = bool(self.echoes) and self._without_echo < ECHO_MEMORY
        return start + used, reply

    def _skip_echoes(self, data: bytes) -> int:
        """Nothing that comes before a request's echo can be its reply."""
        start = 0
        while found := next((frame for frame in self._unheard if frame in data[start:]), None):
            start = data.index(found, start) + len(found)
            while self._unheard.popleft() != found:
                pass
            self.heard |= found == self._sent
            if found[1] not in ANSWERED_BY_A_COPY:
                self.echoes, self._without_echo = True, 0
        return start

    def _may_be_echo(self, data: bytes) -> bool:
        if self._copied and self.echoes:
            return True
        # By chance, a whole reply can be the beginning of its request.
        whole = self.echoes is not True and len(data) > 4 and self.check_CRC(data[:-2], int.from_bytes(data[-2:]))
        return not whole and any(frame.startswith(data) for frame in self._unheard)
