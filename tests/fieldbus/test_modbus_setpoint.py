"""A building's setpoint in a holding register, against a slave that shares no code with the product."""

import asyncio
import struct
import time
from contextlib import asynccontextmanager

import pytest

from pumpctl.config.site import load_site
from pumpctl.fieldbus.modbus import Modbus
from pumpctl.fieldbus.station_io import StationIO
from pumpctl.inputs.errors import InputError
from pumpctl.signals import SetpointOrder
from tests.live import free_port
from tests.wire import Refusal, Slave, Wire

STATION = """
  {name}:
    supervise:
      setpoint: {{bus: bms, device_id: 1, {point}}}
      range: [34.4 kPa, 137.6 kPa]
      heartbeat: {{bus: bms, device_id: 1, holding: {heartbeat}}}
    sensors:
      dp: {{bus: bms, device_id: 1, input: 0, unit: kPa}}
      valves: {{ahu1: {{bus: bms, device_id: 1, input: 1, unit: "%"}}}}
    control: {{mode: valve_reset}}
"""
WHOLE_KPA = "holding: 7, unit: kPa"


def site_with(tmp_path, *points, port=502, heartbeat=20):
    text = f'version: 1\nsite: campus\nbuses: {{bms: {{url: "tcp://127.0.0.1:{port}"}}}}\nstations:'
    for n, point in enumerate(points):
        text += STATION.format(name=f"s{n}", point=point, heartbeat=heartbeat + n)
    (tmp_path / "site.yaml").write_text(text)
    return load_site(tmp_path / "site.yaml")


@asynccontextmanager
async def wired(tmp_path, point=WHOLE_KPA, slave=Slave):
    device = slave(inputs={0: 120, 1: 40}, holding={7: 120, 8: 0, 20: 0})
    wire = Wire({1: device}, port := free_port())
    site = site_with(tmp_path, point, port=port)
    bus = Modbus.bus(site.buses["bms"], False)
    io, task = StationIO("s0", site.wiring["s0"], {"bms": bus}, 5.0, {}), asyncio.create_task(bus.run())
    try:
        yield io, device, wire, site
    finally:
        task.cancel()
        await asyncio.wait([task])
        wire.close()


async def settled(io):
    deadline = time.monotonic() + 60
    while not (reading := (await io.read()).setpoint) or reading.writing:
        assert time.monotonic() < deadline
        await asyncio.sleep(0.01)
    return reading


async def write(io, value):
    io.command((), None, SetpointOrder(value))
    return await settled(io)


@pytest.mark.parametrize(
    ("point", "sent", "resolution"),
    [
        (WHOLE_KPA, (6, 7, [100]), 1000),
        ("holding: 7, raw: [4000, 20000], range: [0 kPa, 200 kPa]", (6, 7, [12000]), 12.5),
        ("holding: 7, type: int32, word_order: low_first, unit: Pa", (16, 7, [100_000 - 65536, 1]), 1),
        ("holding: 7, type: float32, unit: kPa", (16, 7, list(struct.unpack(">HH", struct.pack(">f", 100)))), 0),
    ],
)
def test_a_value_is_written_once_and_read_back(tmp_path, point, sent, resolution):
    async def scene():
        async with wired(tmp_path, point) as (io, device, _, _):
            reading = await write(io, 100e3)
            assert (reading.value, reading.resolution) == pytest.approx((100e3, resolution))
            assert not reading.commandable and not reading.refusal
            for _ in range(5):
                await settled(io)
            await write(io, None)
            assert device.writes == [sent]

    asyncio.run(scene())


def test_a_value_that_comes_to_the_same_count_is_not_written(tmp_path):
    async def scene():
        async with wired(tmp_path) as (io, device, _, _):
            await write(io, 100e3)
            assert (await write(io, 100.3e3)).value == 100e3 and len(device.writes) == 1

    asyncio.run(scene())


def test_rounding_stays_in_the_range_but_the_buildings_own_value_need_not(tmp_path):
    async def scene():
        async with wired(tmp_path) as (io, _, _, site):
            values = [*site.wiring["s0"].setpoint.range, 150e3]
            assert [(await write(io, value)).value for value in values] == [35e3, 137e3, 150e3]
            assert "does not fit" in (await write(io, 1e9)).refusal

    asyncio.run(scene())


@pytest.mark.parametrize(("code", "refusal", "kpa"), [(1, "", 100), (6, "", 100), (3, "illegal value", 120)])
def test_an_exception_is_a_refusal_unless_another_try_can_help(tmp_path, code, refusal, kpa):
    class RefusesOnce(Slave):
        refused = False

        def write(self, function, address, values):
            if not self.refused:
                self.refused = True
                raise Refusal(code)
            super().write(function, address, values)

    async def scene():
        async with wired(tmp_path, slave=RefusesOnce) as (io, device, _, _):
            reading = await write(io, 100e3)
            assert reading.value == kpa * 1000 and refusal in reading.refusal and bool(refusal) == bool(reading.refusal)
            assert not (await write(io, 90e3)).refusal
            assert device.writes[-1] == (16 if code == 1 else 6, 7, [90])

    asyncio.run(scene())


def test_a_write_whose_answer_is_garbled_is_not_made_again(tmp_path):
    async def scene():
        async with wired(tmp_path) as (io, device, wire, _):
            wire.tamper = lambda _, request, reply: reply[:-1] + b"\xff" if request[0] == 6 else reply
            assert (await write(io, 100e3)).value == 100e3
            assert len(device.writes) == 1

    asyncio.run(scene())


def test_only_the_latest_order_reaches_a_device_that_was_mute(tmp_path):
    async def scene():
        async with wired(tmp_path) as (io, device, wire, _):
            wire.reports, wire.mute = True, {1}
            io.command((), None, SetpointOrder(100e3))
            while not any(request[0] == 6 for _, _, request in wire.requests[:-1]):
                await io.read()
                await asyncio.sleep(0.01)
            io.command((), None, SetpointOrder(110e3))
            wire.mute = set()
            assert (await settled(io)).value == 110e3
            assert device.writes == [(6, 7, [110])]

    asyncio.run(scene())


def test_a_heartbeat_is_written_only_when_it_changes(tmp_path):
    async def scene():
        async with wired(tmp_path) as (_, device, _, site):
            bus = Modbus.bus(site.buses["bms"], False)
            output, task = (
                Modbus.output_io(site.wiring["s0"].outputs["heartbeat"], {"bms": bus}, 60),
                asyncio.create_task(bus.run()),
            )
            for n, on in enumerate([True, True, True, False, False, True]):
                output.command(on, time.monotonic() + 10 * n)
                while bus.writes_pending:  # noqa: ASYNC110
                    await asyncio.sleep(0.01)
            task.cancel()
            await asyncio.wait([task])
            assert [values for _, _, values in device.writes] == [[1], [0], [1]]

    asyncio.run(scene())


@pytest.mark.parametrize(("scale", "value", "verdict"), [(1, "120 kPa", "ok"), (0.1, "12 kPa", "warning")])
def test_the_probe_reads_it_and_doubts_a_value_far_from_the_range(tmp_path, scale, value, verdict):
    async def scene():
        async with wired(tmp_path, f"{WHOLE_KPA}, scale: {scale}") as (_, device, _, site):
            found = (await Modbus.probe(site.buses, site.wiring))[-1]
            assert (found.name, found.value, found.verdict, device.writes) == ("setpoint", value, verdict, [])

    asyncio.run(scene())


@pytest.mark.parametrize(
    ("points", "message"),
    [
        ([WHOLE_KPA, "holding: 6, type: float32, unit: kPa"], "already written as s0's setpoint"),
        (["holding: 20, unit: kPa"], "already written as s0's heartbeat"),
        (["holding: 7, unit: Pa"], "cannot hold supervise.range: 137600 does not fit in uint16"),
        (["holding: 7, unit: bar"], "too coarse"),
    ],
)
def test_a_register_that_cannot_serve_is_refused(tmp_path, points, message):
    with pytest.raises(InputError, match=message):
        site_with(tmp_path, *points)


def test_a_coarse_register_draws_a_warning(tmp_path):
    assert not site_with(tmp_path, WHOLE_KPA).warnings
    assert "one count is 20%" in site_with(tmp_path, "holding: 7, unit: psi").warnings[0].message
