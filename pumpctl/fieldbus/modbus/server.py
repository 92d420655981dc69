"""Serves simulated stations on their own bus addresses and register maps."""

import asyncio
import logging
import os
import tty
from collections.abc import AsyncIterator, Callable, Mapping, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

from pymodbus import FramerType
from pymodbus.constants import ExcCodes
from pymodbus.exceptions import NoSuchIdException
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from pumpctl.fieldbus.base import ServedBuilding, ServedStation
from pumpctl.fieldbus.modbus.emulation import EmulatedDrive, EmulatedOutput, EmulatedSensor, EmulatedSetpoint
from pumpctl.fieldbus.modbus.points import BIT_TABLES
from pumpctl.fieldbus.modbus.wiring import BusSettings, StationWiring
from pumpctl.signals import Readings

log = logging.getLogger("pumpctl")

Part = EmulatedDrive | EmulatedSensor | EmulatedOutput | EmulatedSetpoint
_TABLES = {1: "coil", 2: "discrete", 3: "holding", 4: "input", 5: "coil", 6: "holding", 15: "coil", 16: "holding"}


class _OneLook:
    """A plant that is read once for a request, and not once for each of a device's hundreds of points."""

    def __init__(self, plant: ServedStation) -> None:
        self.command, self.switch = plant.command, plant.switch
        self._plant = plant
        self._readings: Readings | None = None

    def readings(self) -> Readings:
        if self._readings is None:
            self._readings = self._plant.readings()
            asyncio.get_running_loop().call_soon(setattr, self, "_readings", None)
        return self._readings


@asynccontextmanager
async def serve(
    buses: Mapping[str, BusSettings], stations: Mapping[str, StationWiring], plants: Mapping[str, ServedStation]
) -> AsyncIterator[None]:
    parts: list[Part] = []
    looks = {name: _OneLook(plant) for name, plant in plants.items()}
    for name, plant in looks.items():
        wiring, pumps = stations[name], stations[name].pumps
        parts += [EmulatedDrive(drive, plant, pumps.index(pump), len(pumps)) for pump, drive in wiring.drives.items()]
        parts += [EmulatedSensor(each, partial(wiring.simulated, role), plant) for role, each in wiring.sensors.items()]
        parts += [EmulatedOutput(key, output, plant) for key, output in wiring.outputs.items()]
        if wiring.setpoint and isinstance(building := plants[name], ServedBuilding):
            parts.append(EmulatedSetpoint(wiring.setpoint, building, plant))
    async with AsyncExitStack() as servers:
        for bus in buses.values():
            if devices := _devices_on(bus.name, parts):
                await servers.enter_async_context(_serve_bus(bus, devices))
                log.info("simulated plant: bus %s is served on %s", bus.name, bus.address)
        yield


def _sim_device(bus: str, device_id: int, parts: Sequence[Part]) -> SimDevice:
    async def act(
        function: int, start: int, address: int, count: int, retained: list[int], values: Any
    ) -> ExcCodes | None:
        if any(part.mute() for part in parts):
            raise NoSuchIdException(str(device_id))
        if function not in _TABLES:
            return ExcCodes.ILLEGAL_FUNCTION
        table = _TABLES[function]
        if values:
            words = {(bus, device_id, table, each): int(value) for each, value in enumerate(values, address)}
            return None if sum(part.write(words) for part in parts) else ExcCodes.ILLEGAL_ADDRESS
        if function > 4:
            # The read-back for a write's echo, which must be what was written.
            return None
        registers: dict[int, int] = {}
        for part in parts:
            for place, word in part.registers().items():
                if place[:3] == (bus, device_id, table):
                    registers[place[3]] = word | registers.get(place[3], 0) if _is_switch(word) else word
        if table in BIT_TABLES:
            retained[:] = [0] * len(retained)
            for each, bit in registers.items():
                retained[each // 16 - start] |= bool(bit) << each % 16
            return None if address in registers else ExcCodes.ILLEGAL_ADDRESS
        if address not in registers or address + count - 1 not in registers or not readable(address, count, registers):
            return ExcCodes.ILLEGAL_ADDRESS
        retained[address - start : address - start + count] = [
            registers.get(n, 0) for n in range(address, address + count)
        ]
        return None

    ranges = [each for part in parts if isinstance(part, EmulatedDrive) for each in part.readable]

    def readable(address: int, count: int, registers: dict[int, int]) -> bool:
        return all(
            n in registers or any(low <= n <= high for low, high in ranges) for n in range(address, address + count)
        )

    def block(name: str) -> list[SimData]:
        # pymodbus wants no table empty; `act` refuses what is not really there.
        addresses = [place[3] for part in parts for place in part.places if place[:3] == (bus, device_id, name)] or [0]
        if name in BIT_TABLES:
            return [SimData(0, values=[False] * (max(addresses) // 16 * 16 + 16), datatype=DataType.BITS)]
        return [SimData(min(addresses), count=max(addresses) - min(addresses) + 1, datatype=DataType.REGISTERS)]

    return SimDevice(
        device_id, simdata=(block("coil"), block("discrete"), block("holding"), block("input")), action=act
    )


def _is_switch(word: int) -> bool:
    """Switches that share a register each give one bit of it, or none."""
    return word & (word - 1) == 0


def _devices_on(bus: str, parts: Sequence[Part]) -> dict[int, list[Part]]:
    devices: dict[int, list[Part]] = {}
    for part in parts:
        for device_id in {place[1] for place in part.places if place[0] == bus}:
            devices.setdefault(device_id, []).append(part)
    return devices


@asynccontextmanager
async def _serve_bus(bus: BusSettings, devices: dict[int, list[Part]]) -> AsyncIterator[None]:
    address, serial = bus.address, bus.address.scheme == "rtu"
    server = ModbusTcpServer(
        [_sim_device(bus.name, device_id, parts) for device_id, parts in devices.items()],
        address=("127.0.0.1", 0) if serial else (address.target, address.port),
        framer=FramerType.SOCKET if address.scheme == "tcp" else FramerType.RTU,
        ignore_missing_devices=True,
    )
    try:
        await server.serve_forever(background=True)
    except RuntimeError:
        raise OSError(
            f"bus {bus.name} cannot listen on {address}: it is in use, or not this machine's. Try --rehearse."
        ) from None
    close: Callable[[], None] | None = None
    try:
        if serial:
            listener: Any = server.transport
            close = await _bridge(Path(address.target), listener.sockets[0].getsockname()[1])
        yield
    finally:
        if close:
            close()
        await server.shutdown()  # type: ignore[no-untyped-call]


async def _bridge(path: Path, port: int) -> Callable[[], None]:
    """A pseudo-terminal at `path`, joined to the server. Returns what takes it away again."""
    master, terminal = os.openpty()
    tty.setraw(terminal)
    os.set_blocking(master, False)
    _link(path, os.ttyname(terminal))

    class ToTerminal(asyncio.Protocol):
        def data_received(self, data: bytes) -> None:
            with suppress(BlockingIOError):
                os.write(master, data)

    loop = asyncio.get_running_loop()
    transport, _ = await loop.create_connection(ToTerminal, "127.0.0.1", port)
    loop.add_reader(master, lambda: transport.write(os.read(master, 1024)))

    def close() -> None:
        loop.remove_reader(master)
        transport.close()
        path.unlink(missing_ok=True)
        os.close(master)
        os.close(terminal)

    return close


def _link(path: Path, terminal: str) -> None:
    # Only what a killed plant left behind may be replaced; never a real port.
    if (
        path.is_symlink()
        and os.readlink(path).startswith("/dev/pts/")
        and (not path.exists() or os.readlink(path) == terminal)
    ):
        path.unlink()
    try:
        path.symlink_to(terminal)
    except OSError as error:
        raise OSError(f"a simulated port cannot be put at {path}: {error.strerror}. Try --rehearse.") from None
