"""BACnet/IP's link layer (Annex J): the sockets, a bounded and paced queue, and registering with a BBMD.

bacpypes3's own shares a busy port in silence, starts a task for every datagram, and stops renewing a registration
that was once refused.
"""

import asyncio
import logging
import socket
import struct
import time
from collections import deque
from collections.abc import Coroutine
from contextlib import ExitStack, suppress
from contextvars import ContextVar
from typing import Any, Protocol

from bacpypes3.apdu import ErrorRejectAbortNack
from bacpypes3.comm import Server
from bacpypes3.pdu import PDU, Address, IPv4Address, LocalBroadcast

from pumpctl.bacnet import Endpoint

log = logging.getLogger(__name__)
Peer = tuple[str, int]

SENDER: ContextVar[Peer] = ContextVar("sender")
"""Where the datagram in hand came from. The source that it names inside may be anything."""

_RESULT, _FORWARDED, _REGISTER, _DISTRIBUTE, _UNICAST, _BROADCAST = 0, 4, 5, 9, 10, 11
_REFUSALS = {1: 0x10, 2: 0x20, 5: 0x30, 6: 0x40, 8: 0x50, 9: 0x60}  # For what only a BBMD does.
_LONGEST = 1507  # An NPDU of 1497 octets, forwarded.
_QUEUED_EACH, _QUEUED, _IN_HAND = 256, 1024, 64
_SHARE, _BURST_S = 0.25, 0.02  # Of a processor, for decoding and answering.
_DEAF_S = 0.01
_LIFETIME_S, _RETRY_S = 300, 10.0


class Client(Protocol):
    def hear(self, npdu: bytes, source: Peer) -> bool:
        """True if it is of no use to the stack above the link."""


class Link(Server[PDU]):  # type: ignore[misc]
    """Raises OSError if the address cannot be had. Port 0 takes any free one.

    A field bus is a link's `client`, and hears each message first. A link that it has opened for itself `gives_way` to
    the site's own device, whose link it then shares.
    """

    def __init__(self, address: Endpoint, bbmd: Endpoint | None = None, gives_way: bool = False) -> None:
        super().__init__()
        if (other := link_at(address)) and other.gives_way:
            other.close()
        self.gives_way: bool = gives_way
        self.closed = asyncio.Event()
        self.client: Client | None = None
        self._loop = asyncio.get_running_loop()
        self._broadcast = (address.broadcast, address.port) if address.broadcast and address.port else None
        with ExitStack() as opened:
            self._sockets = [opened.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))]
            self._sockets[0].bind((address.host, address.port))
            if self._broadcast:
                self._sockets[0].setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
                self._sockets.append(opened.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM)))
                self._sockets[1].setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
                self._sockets[1].bind(self._broadcast)
            opened.pop_all()
        self.address: Peer = self._sockets[0].getsockname()
        self.dropped = self.malformed = 0
        self.registered: bool | None = None
        """Whether the BBMD took the last registration. None until it has had time to."""
        self._bbmd: Peer | None = None
        self._accepted, self._arrived = asyncio.Event(), asyncio.Event()
        self._queues: dict[Peer, deque[bytes]] = {}
        self._queued = 0
        self._tasks: set[asyncio.Task[None]] = set()
        for each in self._sockets:
            each.setblocking(False)
            self._listen(each)
        self._start(self._work())
        if bbmd:
            self.register((bbmd.host, bbmd.port))
        _OPEN.add(self)

    def register(self, bbmd: Peer) -> None:
        """One BBMD reaches all the others, so only the first counts."""
        if not self._bbmd:
            self._bbmd = bbmd
            self._start(self._register(bbmd))

    @property
    def broadcasts(self) -> bool:
        return bool(self._broadcast or self.registered)

    def close(self) -> None:
        _OPEN.discard(self)
        self.closed.set()
        for task in self._tasks:
            task.cancel()
        for each in self._sockets:
            if each.fileno() >= 0:
                self._loop.remove_reader(each)
                each.close()

    async def indication(self, pdu: PDU) -> None:
        to = pdu.pduDestination
        self.send(pdu.pduData, None if to.addrType == Address.localBroadcastAddr else _peer(to.addrAddr))

    def send(self, npdu: bytes, to: Peer | None) -> None:
        """None broadcasts it, if this link can."""
        if to:
            self._send(_UNICAST, npdu, to)
        elif self._bbmd and self.registered:
            self._send(_DISTRIBUTE, npdu, self._bbmd)
        elif self._broadcast:
            self._send(_BROADCAST, npdu, self._broadcast)

    def _send(self, function: int, body: bytes, to: Peer) -> None:
        with suppress(OSError):  # As good as lost on the way, which BACnet allows for.
            self._sockets[0].sendto(struct.pack("!BBH", 0x81, function, len(body) + 4) + body, to)

    def _start(self, work: Coroutine[Any, Any, None]) -> None:
        task = self._loop.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        task.add_done_callback(lambda _: work.close())

    def _listen(self, sock: socket.socket) -> None:
        if sock.fileno() >= 0:
            self._loop.add_reader(sock, self._read, sock)

    def _read(self, sock: socket.socket) -> None:
        lost = self.dropped + self.malformed
        for _ in range(256):
            try:
                data, sender = sock.recvfrom(_LONGEST + 1)
            except OSError:
                break
            if not 4 <= len(data) <= _LONGEST or data[0] != 0x81 or int.from_bytes(data[2:4]) != len(data):
                self.malformed += 1
            elif self._is_full(len(self._queues.get(sender, ()))):
                self.dropped += 1
            elif sender != self.address:
                self._queues.setdefault(sender, deque()).append(data)
                self._queued += 1
                self._arrived.set()
        if self.dropped + self.malformed > lost:  # Let the kernel throw a flood away, which costs nothing here.
            self._loop.remove_reader(sock)
            self._loop.call_later(_DEAF_S, self._listen, sock)

    def _is_full(self, own: int) -> bool:
        """Room is kept for those that send little, such as the devices that the field bus reads."""
        return own >= _QUEUED_EACH or self._queued >= (_QUEUED // 2 if own >= 8 else _QUEUED)

    async def _work(self) -> None:
        """One datagram for each turn of the event loop, the senders in rotation, within a share of the processor."""
        paid_until = 0.0
        while True:
            await self._arrived.wait()
            if len(self._tasks) > _IN_HAND:
                await asyncio.sleep(_DEAF_S)
                continue
            sender = next(iter(self._queues))
            queue = self._queues.pop(sender)
            self._start(self._take(queue.popleft(), sender))
            self._queued -= 1
            if queue:
                self._queues[sender] = queue
            elif not self._queues:
                self._arrived.clear()
            before = time.thread_time()
            await asyncio.sleep(0)
            now = self._loop.time()
            paid_until = max(paid_until, now - _BURST_S / _SHARE) + min(time.thread_time() - before, 0.05) / _SHARE
            if paid_until > now:
                await asyncio.sleep(paid_until - now)

    async def _take(self, data: bytes, sender: Peer) -> None:
        SENDER.set(sender)
        function, body = data[1], data[4:]
        try:
            if function in (_UNICAST, _BROADCAST, _FORWARDED):
                source, body = (_peer(body[:6]), body[6:]) if function == _FORWARDED else (sender, body)
                if source != self.address and not (self.client and self.client.hear(body, source)) and self.serverPeer:
                    to = IPv4Address(self.address) if function == _UNICAST else LocalBroadcast()
                    await self.response(PDU(body, source=IPv4Address(source), destination=to))
            elif function in _REFUSALS:
                self._send(_RESULT, _REFUSALS[function].to_bytes(2), sender)
            elif function == _RESULT and sender == self._bbmd and body == b"\0\0":
                self.registered = True
                self._accepted.set()
        except (Exception, ErrorRejectAbortNack):
            self.malformed += 1
            log.debug("A BACnet packet from %s:%d was not understood.", *sender, exc_info=True)

    async def _register(self, bbmd: Peer) -> None:
        while True:
            self._accepted.clear()
            for _ in range(3):
                self._send(_REGISTER, _LIFETIME_S.to_bytes(2), bbmd)
                with suppress(TimeoutError):
                    async with asyncio.timeout(_RETRY_S):
                        await self._accepted.wait()
                    # Far sooner than it lapses, since a BBMD that restarts forgets its table.
                    await asyncio.sleep(_LIFETIME_S / 5)
                    break
            else:
                self.registered = False


_OPEN: set[Link] = set()


def link_at(address: Endpoint) -> Link | None:
    """The one of this process that holds the address."""
    for link in _OPEN:
        host, port = link.address
        if port == address.port and (host == address.host or "0.0.0.0" in (host, address.host)):
            return link
    return None


def _peer(octets: bytes) -> Peer:
    host, port = struct.unpack("!4sH", octets)
    return socket.inet_ntoa(host), port
