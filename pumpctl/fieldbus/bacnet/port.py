"""A local UDP address, and the requests that wait there for an answer. Buses share one with the site's own device."""

import asyncio
import random
import socket
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from pumpctl.bacnet import Endpoint
from pumpctl.bacnet.link import Link, Peer, link_at
from pumpctl.fieldbus.bacnet import frames
from pumpctl.fieldbus.bacnet.points import DEVICE, ObjectId
from pumpctl.fieldbus.bacnet.wiring import BusAddress, Remote, mac_text

_ANSWERS = (frames.SIMPLE_ACK, frames.COMPLEX_ACK, frames.ERROR, frames.REJECT, frames.ABORT)
_REJECT_TO_NETWORK, _NO_ROUTE = 3, 1
# The longest answer that is taken, in the request's own code: 1476 octets, in one segment.
_ACCEPTED = 5


class Route(NamedTuple):
    peer: Peer
    remote: Remote | None = None

    def __str__(self) -> str:
        behind = f"network {self.remote[0]}, mac {mac_text(self.remote[1])} behind " if self.remote else ""
        return f"{behind}{self.peer[0]}:{self.peer[1]}"


class Exchange:
    """One request. Each sending has the same invoke id, so that a late answer still counts."""

    def __init__(self, port: "Port", route: Route, service: int, body: bytes) -> None:
        self.route, self.service, self._port = route, service, port
        self.answer: asyncio.Future[bytes] = asyncio.get_running_loop().create_future()
        self._key = port.enter(self)
        header = frames.network_header(route.remote, expects_reply=True)
        self._message = header + bytes([frames.REQUEST, _ACCEPTED, self._key[2], service]) + body

    async def send(self, wait: float) -> bool:
        """Whether it has been answered by the end of the wait."""
        if not self.answer.done():
            self._port.link.send(self._message, self.route.peer)
            await asyncio.wait([self.answer], timeout=wait)
        return self.answer.done()

    def close(self) -> None:
        if self._port.waiting.get(self._key) is self:
            del self._port.waiting[self._key]


class Port:
    """`listeners` hear each I-Am, and keep it open. `unknown_networks` are those that a router has said it lacks."""

    def __init__(self, link: Link) -> None:
        self.link, link.client = link, self
        self.listeners: list[Callable[[int, Route], None]] = []
        # By host, since some devices answer from another port than the one that they listen on.
        self.waiting: dict[tuple[str, Remote | None, int], Exchange] = {}
        self.unknown_networks: set[int] = set()
        self._invoke_id = random.randrange(256)

    def leave(self, listener: Callable[[int, Route], None]) -> None:
        self.listeners.remove(listener)
        if not self.listeners:
            self.link.client = None
            if self.link.gives_way:
                self.link.close()

    def enter(self, exchange: Exchange) -> tuple[str, Remote | None, int]:
        for _ in range(256):
            self._invoke_id = (self._invoke_id + 1) % 256
            if (key := (exchange.route.peer[0], exchange.route.remote, self._invoke_id)) not in self.waiting:
                break
        self.waiting[key] = exchange
        return key

    def hear(self, npdu: bytes, source: Peer) -> bool:
        """False for what may be meant for the site's own device."""
        _, remote, from_router, body = frames.split_network(npdu)
        if from_router:
            asked = {each.route.remote[0] for each in self.waiting.values() if each.route.remote}
            if body[:2] == bytes([_REJECT_TO_NETWORK, _NO_ROUTE]):
                self.unknown_networks |= asked & {int.from_bytes(body[2:4])}
            return False
        if (kind := body[0] >> 4) in _ANSWERS:
            exchange = self.waiting.get((source[0], remote, body[1]))
            if exchange and len(body) > 2 and not exchange.answer.done() and _fits(body, exchange.service):
                self.unknown_networks.discard(remote[0] if remote else 0)
                exchange.answer.set_result(body)
            return True
        if (kind, body[1]) == (frames.UNCONFIRMED, frames.I_AM):
            match frames.decoded(body[2:]):
                case [ObjectId() as named, *_] if named.type == DEVICE:
                    for listener in self.listeners:
                        listener(named.instance, Route(source, remote))
        return False


def _fits(answer: bytes, service: int) -> bool:
    kind = answer[0] >> 4
    acknowledged = frames.SIMPLE_ACK if service == frames.WRITE else frames.COMPLEX_ACK
    return kind in (frames.REJECT, frames.ABORT) or (kind in (acknowledged, frames.ERROR) and answer[2] == service)


async def resolved(address: BusAddress) -> Peer:
    """Raises OSError."""
    with suppress(OSError):
        return socket.inet_ntoa(socket.inet_pton(socket.AF_INET, address.target)), address.port
    found = await asyncio.get_running_loop().getaddrinfo(address.target, None, family=socket.AF_INET)
    return str(found[0][4][0]), address.port


def local_address(address: BusAddress, target: Peer) -> Endpoint:
    """Raises OSError if no route leads there."""
    if address.local.host:
        return address.local
    # Connecting sends nothing. It only has the kernel choose the route.
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.connect(target)
        return replace(address.local, host=probe.getsockname()[0])


def port_at(local: Endpoint, bbmd: Peer | None) -> Port:
    """Raises OSError if the address cannot be had."""
    link = link_at(local) or Link(local, gives_way=True)
    if bbmd:
        link.register(bbmd)
    return link.client if isinstance(link.client, Port) else Port(link)
