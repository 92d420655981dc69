"""One Modbus connection, with the checks that pymodbus leaves out."""

import asyncio
import logging
import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from time import monotonic
from typing import Any, Literal

from pymodbus import FramerType
from pymodbus.client import AsyncModbusSerialClient, AsyncModbusTcpClient, ModbusBaseClient
from pymodbus.exceptions import ModbusException
from pymodbus.pdu import ModbusPDU
from pymodbus.pdu.bit_message import ReadCoilsRequest, ReadDiscreteInputsRequest, WriteSingleCoilRequest
from pymodbus.pdu.register_message import (
    ReadHoldingRegistersRequest,
    ReadInputRegistersRequest,
    WriteMultipleRegistersRequest,
    WriteSingleRegisterRequest,
)

from pumpctl.fieldbus.modbus.echo import EchoFramer
from pumpctl.fieldbus.modbus.points import BIT_TABLES, Table
from pumpctl.fieldbus.modbus.wiring import BusAddress, BusSettings

# Its messages say neither which bus nor which device; the bus reports each failure itself.
logging.getLogger("pymodbus").setLevel(logging.CRITICAL + 1)

FailureKind = Literal["link", "timeout", "exception", "bad_reply"]

_READS: dict[Table, Callable[..., ModbusPDU]] = {
    "input": ReadInputRegistersRequest,
    "holding": ReadHoldingRegistersRequest,
    "coil": ReadCoilsRequest,
    "discrete": ReadDiscreteInputsRequest,
}
_EXCEPTIONS = {
    1: "illegal function",
    2: "illegal address",
    3: "illegal value",
    4: "device failure",
    6: "busy",
}
ILLEGAL_FUNCTION, BUSY = 1, 6
# A gateway's way of saying that the device behind it did not answer.
_GATEWAY_EXCEPTIONS = (10, 11)
# Its ways of saying that it is still waiting for another device.
_BUSY_EXCEPTIONS = (BUSY, 10)
_BUSY_PAUSE = 0.1
# The longest that a serial gateway is taken to wait for a dead device, serving nothing meanwhile.
GATEWAY_WAIT = 3.0


class RequestFailed(Exception):
    def __init__(self, kind: FailureKind, message: str, exception: int | None = None) -> None:
        super().__init__(message)
        self.kind, self.exception = kind, exception


@dataclass(frozen=True, slots=True)
class Write:
    function: int
    address: int
    values: tuple[int, ...]


class Link:
    """A link that is `read_only` cannot write, whatever is asked of it."""

    def __init__(self, settings: BusSettings, read_only: bool) -> None:
        self._read_only = read_only
        silence = max(3.5 * settings.address.character_time, 0.00175) if settings.address.scheme == "rtu" else 0.0
        self._gap, self._quiet_at = max(silence, settings.frame_gap), 0.0
        self._settings = settings
        self._client: ModbusBaseClient | None = None
        self._rtu = settings.address.scheme != "tcp"
        self._owes_reply: set[int] = set()
        self._framer = EchoFramer()
        self._busy_until = 0.0
        self.networked = settings.address.scheme != "rtu"

    @property
    def busy_for(self) -> float:
        """How much longer a gateway may be held up by requests that went unanswered."""
        return max(0.0, self._busy_until - monotonic())

    @property
    def connected(self) -> bool:
        return self._client is not None and self._client.connected

    async def connect(self) -> None:
        """A new client each time, so that a serial port is opened afresh by its path."""
        self.close()
        address = self._settings.address
        options: dict[str, Any] = {"timeout": self._settings.timeout, "retries": 0, "reconnect_delay": 0}
        client: ModbusBaseClient
        if address.scheme == "rtu":
            options |= {"baudrate": address.baud, "parity": _parity(address), "stopbits": address.stop_bits}
            client = AsyncModbusSerialClient(address.target, **options)
        else:
            framer = FramerType.RTU if self._rtu else FramerType.SOCKET
            client = AsyncModbusTcpClient(address.target, port=address.port, framer=framer, **options)
        # One mute device is no reason to drop the connection; the bus decides that.
        client.set_max_no_responses(1 << 30)
        client.ctx.trace_connect = lambda connected: None if connected else _end_wait(client)
        if self._rtu:
            client.ctx.framer = self._framer = EchoFramer()
        self._client = client
        try:
            opened, cause = await client.connect(), ""
        except Exception as error:  # A serial port can also refuse with termios.error.
            opened, cause = False, f" ({error})"
        if not opened:
            self.close()
            if address.scheme == "rtu" and not cause:
                cause = _why_not_opened(address.target)
            raise RequestFailed("link", f"{address} cannot be reached{cause}")

    def close(self) -> None:
        if self._client is not None:
            self._client.close()
            self._client = None

    async def read(self, device_id: int, table: Table, address: int, count: int) -> Sequence[int]:
        request = _READS[table](address=address, count=count, dev_id=device_id)
        if device_id in self._owes_reply:
            # An RTU reply does not say what it answers, and an overdue one may still be on its way.
            # Asking twice, and dropping the first answer, gets back in step however late it is.
            try:
                await self._exchange(request)
            except RequestFailed as failure:
                if failure.kind != "exception":
                    raise
            await asyncio.sleep(self._settings.timeout / 2)
            self._owes_reply.discard(device_id)
        reply = await self._exchange(request)
        words: Sequence[int] = reply.registers
        if table in BIT_TABLES:
            # Bits come in whole bytes.
            words = [int(bit) for bit in (reply.bits[:count] if len(reply.bits) < count + 8 else reply.bits)]
        if len(words) != count:
            raise RequestFailed("bad_reply", f"it sent {len(words)} registers where {count} were asked for")
        return words

    async def write(self, device_id: int, write: Write) -> None:
        address, values = write.address, list(write.values)
        if write.function == 5:
            reply = await self._write_one(
                WriteSingleCoilRequest(address=address, bits=[bool(values[0])], dev_id=device_id), "coil"
            )
            echoed = reply.bits[:1] == [bool(values[0])]
        elif write.function == 6:
            reply = await self._write_one(
                WriteSingleRegisterRequest(address=address, registers=values, dev_id=device_id), "holding"
            )
            echoed = reply.registers == values
        else:
            reply = await self._exchange(
                WriteMultipleRegistersRequest(address=address, registers=values, dev_id=device_id)
            )
            echoed = reply.count == len(values)
        if reply.address != address or not echoed:
            raise RequestFailed("bad_reply", "its answer to a write does not match the write")

    async def _write_one(self, request: ModbusPDU, table: Table) -> ModbusPDU:
        framer = self._framer
        try:
            return await self._exchange(request)
        except RequestFailed as failure:
            if failure.kind != "timeout" or framer.echoes is not None or not framer.heard:
                raise
            # One copy came back, on a line that nothing has been read on. A read shows whether it was an echo.
            self._busy_until = 0.0
            with suppress(RequestFailed):
                await self.read(request.dev_id, table, request.address, 1)
            if framer.echoes is not False:
                raise
            return request

    async def _execute(self, request: ModbusPDU) -> ModbusPDU:
        client, timeout = self._client, self._settings.timeout
        if client is None or not client.connected:
            raise RequestFailed("link", "the connection was lost")
        if self._read_only and request.function_code > 4:
            raise RequestFailed("link", "this bus is read-only")
        if self._gap and (wait := self._quiet_at - monotonic()) > 0:
            await asyncio.sleep(wait)
        # A device's time to answer begins once the gateway can be free to ask it.
        turn = max(monotonic(), self._busy_until)
        client.ctx.comm_params.timeout_connect = self.busy_for + timeout
        try:
            reply: ModbusPDU = await client.execute(False, request)
        except (ModbusException, OSError):
            if not self.connected:
                raise RequestFailed("link", "the connection was lost") from None
            if self.networked:
                self._busy_until = turn + GATEWAY_WAIT
            if self._rtu:
                self._owes_reply.add(request.dev_id)
                # Keep the line quiet, so that a late reply meets no request.
                await asyncio.sleep(timeout)
            raise RequestFailed("timeout", "it does not answer") from None
        self._quiet_at = monotonic() + self._gap
        return reply

    async def _exchange(self, request: ModbusPDU) -> ModbusPDU:
        reply = await self._execute(request)
        while reply.exception_code in _BUSY_EXCEPTIONS and monotonic() < self._busy_until + _BUSY_PAUSE:
            await asyncio.sleep(_BUSY_PAUSE)
            reply = await self._execute(request)
        self._busy_until = 0.0
        if not reply.isError():
            return reply
        code = reply.exception_code
        if code in _GATEWAY_EXCEPTIONS:
            raise RequestFailed("timeout", "it does not answer its gateway")
        meaning = f", {_EXCEPTIONS[code]}" if code in _EXCEPTIONS else ""
        raise RequestFailed("exception", f"it refuses address {request.address} (exception {code}{meaning})", code)


def _end_wait(client: ModbusBaseClient) -> None:
    """pymodbus would wait out the timeout on a connection that has closed."""
    waiting = client.ctx.response_future
    if not waiting.done():
        waiting.set_exception(ConnectionError())
        # Marks it as seen, in case no request is waiting.
        waiting.exception()


def _why_not_opened(port: str) -> str:
    return " (it is in use, or not permitted)" if os.path.exists(port) else " (there is no such port)"


def _parity(address: BusAddress) -> str:
    # A pseudo-terminal, such as a simulated port, has no parity and refuses to pretend.
    return "N" if os.path.realpath(address.target).startswith("/dev/pts/") else address.parity
