import asyncio
import random
import select
import socket
from contextlib import ExitStack, closing

import pytest
from bacpypes3.local.device import DeviceObject
from bacpypes3.pdu import IPv4Address

from pumpctl.bacnet import Endpoint, link, parse_endpoint
from pumpctl.bacnet.stack import Refusal, Stack

ANY = Endpoint("127.0.0.1", 0)
READ_NAME = bytes.fromhex("0104 0005010c 0c02000007 194d")


def frame(body, function=10):
    return bytes([0x81, function]) + (len(body) + 4).to_bytes(2) + body


def device(**more):
    return closing(Stack(ANY, DeviceObject(objectIdentifier=("device", 7), objectName="seven"), **more))


def peer():
    sock = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    sock.bind(("127.0.0.1", 0))
    sock.setblocking(False)
    return sock


async def heard(sock):
    return await asyncio.wait_for(asyncio.get_running_loop().sock_recv(sock, 2000), 20)


async def until(condition):
    async with asyncio.timeout(30):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.005)


def test_addresses():
    assert parse_endpoint("192.0.2.5") == Endpoint("192.0.2.5", 47808)
    assert parse_endpoint("192.0.2.5:47809").broadcast is None
    assert parse_endpoint("192.0.2.5/24:47809").broadcast == "192.0.2.255"
    for bad in ("", "plant:1", "192.0.2.5:0", "192.0.2.5/33:1", "0.0.0.0/24:1", "192.0.2.255/24:1", "[::1]:1"):
        with pytest.raises(ValueError, match="Write an IPv4 address"):
            parse_endpoint(bad)


def test_a_client_reads_a_device_whose_port_nobody_else_can_take():
    async def run():
        with device() as server, closing(Stack(ANY)) as client:
            at = IPv4Address(server.link.address)
            assert await client.read_property(at, "device,7", "object-name") == "seven"
            with pytest.raises(Refusal, match="unknown-object"):
                await client.read_property(at, "analog-input,1", "present-value")
            with pytest.raises(OSError, match="in use"):
                Stack(Endpoint(*server.link.address))
            assert not server.link.broadcasts
        Stack(Endpoint(*server.link.address)).close()

    asyncio.run(run())


def test_requests_that_cannot_be_served_are_answered():
    async def run():
        with device() as server, peer() as sock:
            for request, answer in (
                ("0005010c 0c02", "600104"),  # Cut short: reject, invalid tag.
                ("00050163", "600109"),  # No such service.
                ("0805010001 0c 0c02000007194d", "710104"),  # A segment: abort.
                ("0000010e 0c02000007 1e09081f", "710104"),  # Every property, in 50 octets.
            ):
                sock.sendto(frame(bytes.fromhex("0104" + request)), server.link.address)
                assert (await heard(sock))[6:].hex() == answer

    asyncio.run(run())


def test_malformed_packets_leave_nothing_behind(caplog):
    async def run():
        chance = random.Random(1)
        with device() as server, peer() as sock, peer() as honest:
            for _ in range(200):
                body = bytearray(READ_NAME[: chance.randint(1, len(READ_NAME))])
                body[chance.randrange(len(body))] = chance.randrange(256)
                sock.sendto(chance.choice([frame(body), frame(body), bytes(body)]), server.link.address)
                await asyncio.sleep(0)
            await until(lambda: not server.link._queued)
            honest.sendto(frame(READ_NAME), server.link.address)
            assert b"seven" in await heard(honest)
            assert server.link.malformed > 50 and not server.asap.serverTransactions

    asyncio.run(run())
    assert not caplog.records


def test_a_flood_is_dropped_undecoded_and_another_sender_is_still_answered():
    async def run():
        with device() as server, peer() as honest, ExitStack() as opened:
            floods = [opened.enter_context(peer()) for _ in range(5)]
            while server.link.dropped < 1000:
                for flood in floods * 10:
                    flood.sendto(frame(READ_NAME), server.link.address)
                await asyncio.sleep(0)
            assert server.link._queued <= 512 + 5 * 8
            await until(lambda: not select.select(server.link._sockets, [], [], 0)[0])
            honest.sendto(frame(READ_NAME), server.link.address)
            assert b"seven" in await heard(honest)

    asyncio.run(run())


def test_registering_with_a_bbmd_outlasts_a_refusal(monkeypatch):
    monkeypatch.setattr(link, "_RETRY_S", 0.02)

    async def run():
        with peer() as bbmd, device(bbmd=Endpoint(*bbmd.getsockname())) as server:
            assert await heard(bbmd) == frame((300).to_bytes(2), 5)
            bbmd.sendto(frame(b"\x00\x30", 0), server.link.address)
            await until(lambda: server.link.registered is False)
            monkeypatch.setattr(link, "_RETRY_S", 30)
            bbmd.sendto(frame(b"\0\0", 0), server.link.address)
            await until(lambda: server.link.registered)
            server.i_am()
            while (sent := await heard(bbmd))[1] == 5:
                pass
            assert sent[1] == 9

    asyncio.run(run())
