"""The bus against bacpypes3's objects, and the simulated plant's devices against both."""

import socket
from contextlib import AsyncExitStack

import pytest
from bacpypes3.apdu import ErrorRejectAbortNack
from bacpypes3.local.analog import AnalogInputObject, AnalogOutputObject, AnalogValueObjectCmd
from bacpypes3.local.device import DeviceObject
from bacpypes3.pdu import Address

from pumpctl.bacnet import Endpoint
from pumpctl.bacnet.stack import Stack
from pumpctl.config.site import load_site
from pumpctl.fieldbus.bacnet.server import serve
from pumpctl.signals import Readings, Sample
from tests.fieldbus.bacnet.bench import HEARTBEAT, PSI, site_file


def test_it_reads_and_commands_a_device_of_bacpypes3(bench):
    async def device():
        stack = Stack(Endpoint("127.0.0.1", 0), DeviceObject(objectIdentifier="device,1001", objectName="plant"))
        objects = [(AnalogInputObject, "analog-input,1", 15.0), (AnalogValueObjectCmd, "analog-value,7", 15.0)]
        for kind, named, value in objects + [(AnalogOutputObject, f"analog-output,{n}", 40.0) for n in (1, 2)]:
            stack.add_object(kind(objectIdentifier=named, objectName=named, presentValue=value, units="no-units"))
        return stack

    stack = bench.loop.run_until_complete(device())
    try:
        sensors = bench.start(stack.link.address[1]).sensors
        assert [each.value for each in sensors.values()] == [pytest.approx(15 * PSI), 0.4, 0.4, None]
        bench.order(12)
        assert (bench.run(4).setpoint.value, bench.last.setpoint.commanded) == (pytest.approx(12 * PSI), True)
        bench.order(None)
        assert (bench.run(4).setpoint.value, bench.last.setpoint.commanded) == (pytest.approx(15 * PSI), False)
    finally:
        stack.close()


class Building:
    own_setpoint = setpoint = 15 * PSI

    def __init__(self):
        self.sensors = {"pressure": Sample(14 * PSI)} | {f"valve:ahu{n}": Sample(n / 10) for n in (1, 2, 3)}
        self.commands, self.switched = {}, {}
        self.command, self.switch = list, self.switched.update

    def readings(self):
        return Readings([], self.sensors)


ELSEWHERE = (
    ('1001, object: "analog-output,2"', "1002, object: AO2"),
    ('1001, object: "analog-output,3"', "1003, network: 5, mac: 3, object: AO3"),
    HEARTBEAT,
)


@pytest.fixture
def played(bench, tmp_path):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    site, building, servers = load_site(site_file(tmp_path, port, *ELSEWHERE)), Building(), AsyncExitStack()
    bench.loop.run_until_complete(servers.enter_async_context(serve(site.buses, site.wiring, {"chilled": building})))
    yield port, building
    bench.loop.run_until_complete(servers.aclose())


def test_a_plant_plays_several_devices_with_their_faults_and_priorities(bench, played):
    port, building = played
    bench.outputs["heartbeat"] = True
    sensors = bench.start(port, *ELSEWHERE).sensors
    assert [each.value for each in sensors.values()] == pytest.approx([14 * PSI, 0.1, 0.2, 0.3])
    bench.order(12)
    building.sensors |= {"valve:ahu1": Sample(None), "valve:ahu2": Sample(None, device="gone")}
    sensors = bench.run(30).sensors
    assert "reports a fault" in sensors["valve:ahu1"].problem and "1002" in sensors["valve:ahu2"].device
    assert building.commands == {12: pytest.approx(12 * PSI)} and building.switched == {"heartbeat": True}
    assert bench.last.setpoint.commanded and bench.last.setpoint.own == pytest.approx(15 * PSI)


def test_bacpypes3_understands_a_plants_devices(bench, played):
    async def operate(at, building):
        client = Stack(Endpoint("127.0.0.1", 0))
        try:
            await client.write_property(at, "analog-value,7", "present-value", 18.0, priority=8)
            assert building.commands == {8: pytest.approx(18 * PSI)}
            assert (await client.read_property(at, "analog-value,7", "priority-array"))[7].real == 18
            assert str(await client.read_property(at, "analog-input,1", "units")) == "pounds-force-per-square-inch"
            with pytest.raises(ErrorRejectAbortNack, match="write-access-denied"):
                await client.write_property(at, "analog-input,1", "present-value", 1.0)
        finally:
            client.close()

    bench.loop.run_until_complete(operate(Address(f"127.0.0.1:{played[0]}"), played[1]))
