"""The device's services, octet by octet, on a list that is too long for one answer."""

import asyncio
import socket
import struct
from contextlib import asynccontextmanager, closing
from types import SimpleNamespace

from bacpypes3.pdu import IPv4Address

from pumpctl.bacnet import Endpoint, subscriptions
from pumpctl.bacnet.device import Device
from pumpctl.bacnet.point import Point, Reading, Unit
from pumpctl.bacnet.stack import Stack
from tests.bacnet.test_stack import ANY, frame, heard, peer, until
from tests.live import free_port

POINTS = [Point(f"p{n}", "analog-input", n, "", "s", None, "p", Unit("kPa", 54, 1.0)) for n in range(1000)]


@asynccontextmanager
async def served(monkeypatch, address=ANY):
    monkeypatch.setattr(subscriptions, "LOOK_EVERY", 0.001)
    source = SimpleNamespace(value=10.0, looks=0)

    def read(point):
        source.looks += 1
        return Reading(source.value)

    source.read = read
    with closing(Device(address, None, 7, "seven", "", POINTS, source)) as device, peer() as sock:
        running = asyncio.create_task(device.subscriptions.run())

        async def ask(request, header="0100"):
            sock.sendto(frame(bytes.fromhex(header + request)), device.link.address)
            return (await heard(sock))[6:].hex()

        yield device, source, sock, ask
        running.cancel()


def test_a_long_list_is_read_by_index_and_objects_are_found_by_name(monkeypatch):
    async def run():
        async with served(monkeypatch) as (device, source, _, ask):
            assert await ask("0205010c 0c02000007 194c") == "710104"
            assert (await ask("0005010c 0c02000007 194c 2900")).endswith("3e2203e93f")
            assert (await ask("0005010c 0c02000007 194c 2a03e9")).endswith("3ec4000003e73f")
            have = "1001c402000007c4000000057300" + b"p5".hex()
            assert await ask("1007 3b00" + b"p5".hex()) == await ask("1007 2c00000005") == have
            assert source.looks == 0
            with closing(Stack(ANY)) as client:
                at = IPv4Address(device.link.address)
                services = await client.read_property(at, "device,7", "protocol-services-supported")
                assert (
                    str(services) == "subscribe-cov;read-property;read-property-multiple;write-property;who-has;who-is"
                )
                assert "analog-input" in str(
                    await client.read_property(at, "device,7", "protocol-object-types-supported")
                )

    asyncio.run(run())


def test_a_sender_behind_a_router_is_answered_through_it(monkeypatch):
    async def run():
        async with served(monkeypatch) as (_, _, _, ask):
            answer = await ask("0005010c 0c00000005 194d", header="010c 0009 01 21")
            assert answer.startswith("00090121ff30010c") and b"p5".hex() in answer

    asyncio.run(run())


def test_with_a_prefix_it_hears_a_broadcast(monkeypatch):
    async def run():
        address = Endpoint("127.0.0.1", free_port(), 8)
        async with served(monkeypatch, address) as (_, _, sock, _):
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
            sock.sendto(frame(bytes.fromhex("0120ffff00ff 1008"), 11), ("127.255.255.255", address.port))
            assert (await heard(sock))[6:].hex().startswith("1000c402000007")

    asyncio.run(run())


def test_a_subscriber_hears_of_each_step_until_it_cancels_or_lapses(monkeypatch):
    async def run():
        async with served(monkeypatch) as (device, source, sock, ask):

            async def told(value):
                assert b"\x44" + struct.pack("!f", value) in await heard(sock)

            assert await ask("00050105 0901 1c00000005 2900 3900") == "200105"
            await told(10.0)
            source.value, looks = 10.9, source.looks
            await until(lambda: source.looks > looks + 1)
            source.value = 11.0
            await told(11.0)
            with closing(Stack(ANY)) as client:
                (listed,) = await client.read_property(
                    IPv4Address(device.link.address), "device,7", "active-cov-subscriptions"
                )
                assert listed.monitoredPropertyReference.objectIdentifier[1] == 5
            assert await ask("00050105 0901 1c00000005") == "200105"
            assert not device.subscriptions.encoded(99)
            assert await ask("00050105 0901 1c00000005 2900 3901") == "200105"
            await until(lambda: not device.subscriptions.encoded(99))

    asyncio.run(run())


def test_a_mute_subscriber_is_told_again_and_holds_up_no_other(monkeypatch):
    monkeypatch.setattr(subscriptions, "MOST", 301)

    async def run():
        async with served(monkeypatch) as (device, _, sock, ask):
            device.asap.apduTimeout, device.asap.numberOfApduRetries = 20, 0
            with peer() as mute:
                for point in POINTS[:300]:
                    device.subscriptions.add(IPv4Address(mute.getsockname()), 1, point, True, 0)
                assert await ask("00050105 0901 1c00000005 2900 3900") == "200105"
                assert (await heard(sock))[6:8] == b"\x10\x02"
                assert await ask("00050105 0902 1c00000005 2900 3900") == "50010591039113"
                seen = []
                while not 32 < len(set(seen)) < len(seen):
                    seen.append((await heard(mute))[17:22])
                    assert len(device.asap.clientTransactions) <= 16

    asyncio.run(run())
