"""BACnet/IP controllers, a router and a BBMD, in bytes that are put together here. It shares no code with pumpctl."""

import asyncio
import socket
import struct
import threading
from collections import namedtuple
from contextlib import contextmanager

AI, AO, AV, BI, BO, BV, DEVICE, MSI, MSO, MSV, TREND, IV = 0, 1, 2, 3, 4, 5, 8, 13, 14, 19, 20, 45
READ, READ_MULTIPLE, WRITE = 12, 14, 15
Request = namedtuple("Request", "time service asked sender")
Written = namedtuple("Written", "time object value priority")


def number(tag, value):
    size = max(1, (value.bit_length() + 7) // 8)
    return bytes([tag | size]) + value.to_bytes(size)


def identifier(tag, kind, instance):
    return bytes([tag | 4]) + struct.pack(">I", kind << 22 | instance)


def text(words):
    body = b"\0" + words.encode()
    return (bytes([0x70 | len(body)]) if len(body) < 5 else bytes([0x75, len(body)])) + body


class Failure(Exception):
    def __init__(self, kind, code):
        self.body = bytes([0x91, kind, 0x91, code])


class Thing:
    """An object. `array` is how it gives its priorities: whole, by element, denied, or hidden with its default."""

    def __init__(self, value, commandable=False, units=95, name="", array="whole", step=None):
        self.default, self.slots = value, [None] * 16 if commandable else None
        self.units, self.name, self.array, self.step = units, name, array, step
        self.flags, self.reliability, self.out_of_service = 0, 0, False
        self.lacks, self.refuses, self.null_is = set(), None, Failure(2, 9)

    @property
    def value(self):
        return next((each for each in self.slots or () if each is not None), self.default)

    def coded(self, kind, value):
        if value is None:
            return b"\0"
        if kind in (AI, AO, AV):
            return b"\x44" + struct.pack(">f", value)
        return b"\x32" + struct.pack(">h", value) if kind == IV else number(0x90 if kind <= BV else 0x20, value)

    def read(self, kind, which, index):
        known = {
            77: text(self.name),
            81: bytes([0x10 | self.out_of_service]),
            85: self.coded(kind, self.value),
            103: number(0x90, self.reliability),
            111: bytes([0x82, 4, self.flags << 4]),
        }
        if kind in (AI, AO, AV, IV):
            known[117] = number(0x90, self.units)
        if self.slots and self.array != "hidden":
            if which == 87 and (self.array == "denied" or (self.array == "by element" and not index)):
                raise Failure(2, 27)
            slots = [self.coded(kind, each) for each in self.slots]
            known |= {87: slots[index - 1] if index else b"".join(slots), 104: self.coded(kind, self.default)}
        if which not in known or which in self.lacks:
            raise Failure(2, 32)
        return known[which]

    def write(self, value, priority):
        if self.refuses:
            raise Failure(2, self.refuses)
        value = round(value / self.step) * self.step if self.step and value else value
        if self.slots:
            self.slots[priority - 1] = value
        elif value is None and isinstance(self.null_is, Failure):
            raise self.null_is
        else:
            self.default = self.null_is if value is None else value


class Controller:
    """`multiple` is what it does with ReadPropertyMultiple: answer, reject, abort, ignore, or be strict.

    One that is strict refuses the whole for one mistake. It `claims` the service or not, whatever it then does.
    `spoil` may return other bytes for an answer, or None to lose it.
    """

    def __init__(self, instance, things, apdu=206, multiple="reject", claims=None):
        self.instance, self.things, self.apdu, self.multiple = instance, things, apdu, multiple
        self.claims = multiple != "reject" if claims is None else claims
        self.mute, self.delay, self.spoil = False, 0.0, lambda request, answer: answer
        self.requests, self.writes = [], []

    def reboot(self):
        for thing in self.things.values():
            thing.slots = thing.slots and [None] * 16

    def reads_of(self, named, which=85):
        return [each.time for each in self.requests if each.service != WRITE and (named, which) in each.asked]

    def i_am(self):
        return b"\x10\x00" + identifier(0xC0, DEVICE, self.instance) + number(0x20, self.apdu) + b"\x91\x03\x21\x07"

    def _read(self, named, which, index):
        if named in self.things:
            return self.things[named].read(named[0], which, index)
        if named != (DEVICE, self.instance):
            raise Failure(1, 31)
        listed = [identifier(0xC0, *each) for each in (named, *self.things)]
        known = {
            62: number(0x20, self.apdu),
            75: listed[0],
            76: b"".join(listed) if index is None else listed[index - 1] if index else number(0x20, len(listed)),
            77: text("Plant room"),
            97: bytes([0x85, 6, 0, 0, 0x09 | 2 * self.claims, 0, 0, 0x20]),
        }
        if which not in known:
            raise Failure(2, 32)
        return known[which]

    def _named(self, body):
        assert body[0] == 0x0C
        named = divmod(struct.unpack(">I", body[1:5])[0], 1 << 22)
        return (DEVICE, self.instance) if named == (DEVICE, 0x3FFFFF) else named, body[5:]

    @staticmethod
    def _field(body, tag):
        if not body or body[0] & 0xF8 != tag or body[0] & 7 > 4:
            return None, body
        return int.from_bytes(body[1 : 1 + (body[0] & 7)]), body[1 + (body[0] & 7) :]

    def _one(self, service, body, request):
        named, rest = self._named(body)
        which, rest = self._field(rest, 0x18)
        index, rest = self._field(rest, 0x28)
        request.asked.append((named, which))
        if service == READ:
            return identifier(0x08, *named) + body[5:] + b"\x3e" + self._read(named, which, index) + b"\x3f"
        if named not in self.things:
            raise Failure(1, 31)
        assert (which, rest[0], rest[-3], rest[-2]) == (85, 0x3E, 0x3F, 0x49)
        tag, octets = rest[1], rest[2:-3]
        value = struct.unpack(">f", octets)[0] if tag == 0x44 else int.from_bytes(octets) if tag else None
        self.writes.append(Written(request.time, named, value, rest[-1]))
        if tag and tag >> 4 != self.things[named].coded(named[0], 1)[0] >> 4:
            raise Failure(2, 9)
        self.things[named].write(value, rest[-1])
        return b""

    def _several(self, body, request):
        results = b""
        while body:
            named, body = self._named(body)
            results, body = results + identifier(0x08, *named) + b"\x1e", body[1:]
            while body[0] != 0x1F:
                which, body = self._field(body, 0x08)
                index, body = self._field(body, 0x18)
                request.asked.append((named, which))
                results += number(0x28, which) + (b"" if index is None else number(0x38, index))
                try:
                    results += b"\x4e" + self._read(named, which, index) + b"\x4f"
                except Failure as failure:
                    if self.multiple == "strict":
                        raise
                    results += b"\x5e" + failure.body + b"\x5f"
            results, body = results + b"\x1f", body[1:]
        return results

    def answer(self, apdu, sender, now):
        assert len(apdu) <= self.apdu and apdu[0] == 0, "too long, or ready for segments"
        invoke, service, body = apdu[2], apdu[3], apdu[4:]
        self.requests.append(request := Request(now, service, [], sender))
        if self.mute:
            return None
        if service == READ_MULTIPLE and self.multiple in ("reject", "abort", "ignore"):
            return {"reject": bytes([0x60, invoke, 9]), "abort": bytes([0x71, invoke, 4])}.get(self.multiple)
        try:
            result = self._several(body, request) if service == READ_MULTIPLE else self._one(service, body, request)
            answer = bytes([0x30 if result else 0x20, invoke, service]) + result
        except Failure as failure:
            answer = bytes([0x50, invoke, service]) + failure.body
        return self.spoil(request, answer if len(answer) <= self.apdu else bytes([0x71, invoke, 4]))


class Node:
    """A UDP port on loopback, with its `own` controller and those `behind` it by network and MAC address.

    As a BBMD it passes its foreign devices' broadcasts to its `peers`. With `answers_to` it ignores the sender's port.
    One that `broadcasts` its I-Am does so on loopback.
    """

    def __init__(self, own=None, behind=None, peers=None, answers_to=None, broadcasts=False):
        self.own, self.behind, self.peers, self.answers_to = own, behind or {}, peers, answers_to
        self.broadcasts = broadcasts
        self.socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self.socket.bind(("127.0.0.1", 0))
        self.socket.setblocking(False)
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, broadcasts)
        self.port = self.socket.getsockname()[1]
        self.who_is, self.registrations, self.foreign, self.senders = [], [], {}, set()

    def start(self, loop):
        self._loop = loop
        loop.add_reader(self.socket, self._receive)

    def send(self, function, body, to):
        self.socket.sendto(struct.pack(">BBH", 0x81, function, len(body) + 4) + body, to)

    def _receive(self):
        data, sender = self.socket.recvfrom(2000)
        assert data[0] == 0x81 and int.from_bytes(data[2:4]) == len(data)
        self.senders.add(sender)
        now, sender = self._loop.time(), (sender[0], self.answers_to or sender[1])
        if data[1] == 5:
            self.registrations.append(now)
            if self.peers is not None:
                self.foreign[sender] = now + int.from_bytes(data[4:6])
            self.send(0, b"\0\0" if self.peers is not None else b"\0\x30", sender)
        elif data[1] == 9 and self.foreign.get(sender, 0) < now:
            self.send(0, b"\0\x60", sender)
        elif data[1] == 9:
            for peer in self.peers:
                for npdu in peer.announcements(data[10:], now):
                    self.send(4, b"\x7f\0\0\x01" + peer.port.to_bytes(2) + npdu, sender)
        else:
            self._route(data[4:], sender, now)

    def announcements(self, who_is, now):
        self.who_is.append(now)
        limits = [int.from_bytes(who_is[3 : 3 + (who_is[2] & 7)])] if who_is[2:] else []
        for place, each in {None: self.own, **self.behind}.items():
            if each and not each.mute and limits in ([], [each.instance]):
                yield self._from(place) + each.i_am()

    @staticmethod
    def _from(place):
        return b"\x01\x08" + struct.pack(">HBB", place[0], 1, place[1]) if place else b"\x01\x00"

    def _route(self, npdu, sender, now):
        place, apdu = None, npdu[2:]
        if npdu[1] & 0x20:
            place, apdu = (int.from_bytes(npdu[2:4]), int.from_bytes(npdu[5 : 5 + npdu[4]])), npdu[6 + npdu[4] :]
        if apdu[:2] == b"\x10\x08":
            for each in self.announcements(apdu, now):
                self.send(*((11, each, ("127.255.255.255", sender[1])) if self.broadcasts else (10, each, sender)))
        elif place and all(place[0] != network for network, _ in self.behind):
            self.send(10, b"\x01\x80\x03\x01" + place[0].to_bytes(2), sender)
        elif (each := self.behind.get(place) if place else self.own) and (answer := each.answer(apdu, sender, now)):
            self._loop.call_later(each.delay, self.send, 10, self._from(place) + answer, sender)


@contextmanager
def in_a_thread(*nodes):
    loop = asyncio.new_event_loop()
    for node in nodes:
        node.start(loop)
    thread = threading.Thread(target=loop.run_forever)
    thread.start()
    try:
        yield
    finally:
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()
        for node in nodes:
            node.socket.close()
