"""A Modbus slave written from the specification, sharing no code with pumpctl or pymodbus.

It speaks TCP, RTU over TCP and RTU on a pty, and can be told to misbehave.
"""

import contextlib
import math
import os
import select
import socket
import struct
import threading
import time
import tty


class Refusal(Exception):
    """Answered as a Modbus exception with this code."""


class Slave:
    """Registers in dicts; any other address is refused."""

    def __init__(self, inputs=None, holding=None, coils=None, discrete=None):
        self.tables = {1: coils or {}, 2: discrete or {}, 3: holding or {}, 4: inputs or {}}
        self.writes = []

    def read(self, function, address, count):
        if any(each not in self.tables[function] for each in range(address, address + count)):
            raise Refusal(2)
        return [self.tables[function][each] for each in range(address, address + count)]

    def write(self, function, address, values):
        table = 1 if function == 5 else 3
        Slave.read(self, table, address, len(values))
        self.writes.append((function, address, list(values)))
        self.tables[table].update(enumerate(values, address))


class GenericDrive(Slave):
    """The generic profile, on a ramp of 50 % a second."""

    def __init__(self):
        super().__init__(holding={0: 0, 1: 0})
        self.fault = 0
        self.remote = True
        self.timeout = 10
        self._speed = 0.0
        self._moved_at = self._written_at = time.monotonic()

    @property
    def run(self):
        return bool(self.tables[3][0] & 1) and not self.fault and time.monotonic() - self._written_at < self.timeout

    @property
    def speed(self):
        now = time.monotonic()
        step, self._moved_at = 0.5 * (now - self._moved_at), now
        target = self.tables[3][1] / 10000 if self.run else 0.0
        self._speed += max(-step, min(step, target - self._speed))
        return self._speed

    def read(self, function, address, count):
        speed = self.speed
        status = (not self.fault) | self.run << 1 | bool(self.fault) << 2 | self.remote << 3
        self.tables[4] = dict(enumerate([status, round(speed * 10000), 150, 0, round(800 * speed**3), self.fault]))
        return super().read(function, address, count)

    def write(self, function, address, values):
        before, _ = self.tables[3][0], self.speed
        super().write(function, address, values)
        self._written_at = time.monotonic()
        if self.tables[3][0] & ~before & 2:
            self.fault = 0


class LoopSensors(Slave):
    """The example heating loop's Δp and flow, with its valves held still. Register 1 is a hole."""

    def __init__(self, drives):
        super().__init__()
        self._drives = drives
        self.forced = {}

    @property
    def head(self):
        return 10.0 * max(drive.speed for drive in self._drives) ** 2

    def read(self, function, address, count):
        high, low = struct.unpack(">HH", struct.pack(">f", 2.5 * math.sqrt(self.head)))
        self.tables[4] = {0: round(4000 + 16000 * self.head * 9.81 / 250), 2: high, 3: low} | self.forced
        return super().read(function, address, count)


def heating_devices():
    drives = {1: GenericDrive(), 2: GenericDrive()}
    return drives | {10: LoopSensors(list(drives.values()))}


def crc(data):
    value = 0xFFFF
    for byte in data:
        value ^= byte
        for _ in range(8):
            value = value >> 1 ^ 0xA001 if value & 1 else value >> 1
    return struct.pack("<H", value)


def answer(device, pdu):
    function, address, count = struct.unpack(">BHH", pdu[:5])
    try:
        if function in (3, 4):
            return struct.pack(f">BB{count}H", function, 2 * count, *device.read(function, address, count))
        if function in (1, 2):
            bits = sum(bool(bit) << index for index, bit in enumerate(device.read(function, address, count)))
            return bytes([function, (count + 7) // 8]) + bits.to_bytes((count + 7) // 8, "little")
        if function not in (5, 6, 16):
            raise Refusal(1)
        values = struct.unpack(f">{count}H", pdu[6:]) if function == 16 else [count if function == 6 else count >> 15]
        device.write(function, address, values)
        return pdu[:5]
    except Refusal as refusal:
        return bytes([function | 0x80, refusal.args[0]])


class Wire:
    """`tamper(device_id, request, reply)` may delay, change or drop a reply. `garble` gets the whole frame.

    As a gateway it waits `wait` seconds for a mute device, and then sends exception 11 if it `reports`. What comes
    `meanwhile` is "queued", "dropped" or "refused" as busy. With `echo` it hears itself: "joined" to the reply,
    "apart" from it, or "in pieces".
    """

    def __init__(self, devices, port=None, rtu=False, path=None, baud=None):
        self.devices, self.mute, self.requests, self.wire_times = devices, set(), [], []
        self.tamper = lambda device_id, request, reply: reply
        self.garble = lambda frame: frame
        self.wait, self.reports, self.meanwhile, self.echo = 0.0, False, "queued", None
        self._busy_until = 0.0
        self._rtu, self._baud, self._path = rtu or path is not None, baud, path
        self._open = True
        self._listener, self._peers = None, {}
        if path is None:
            self._listener = socket.create_server(("127.0.0.1", port))
        else:
            master, self._terminal = os.openpty()
            tty.setraw(self._terminal)
            self._peers[master] = b""
            os.symlink(os.ttyname(self._terminal), path)
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def close(self):
        if self._open:
            self._open = False
            self._thread.join()
            for peer in self._peers:
                os.close(peer)
            if self._listener:
                self._listener.close()
            else:
                os.close(self._terminal)
                os.unlink(self._path)

    def _serve(self):
        while self._open:
            for ready in select.select([*self._peers, *filter(None, [self._listener])], [], [], 0.05)[0]:
                if ready is self._listener:
                    connection = ready.accept()[0]
                    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    self._peers[connection.detach()] = b""
                    continue
                data = b""
                with contextlib.suppress(OSError):
                    data = os.read(ready, 4096)
                    self._peers[ready] = self._answer_all(ready, self._peers[ready] + data)
                if not data:
                    os.close(ready)
                    del self._peers[ready]

    def _answer_all(self, peer, data):
        while len(data) >= 8 and self._open:
            size = (9 + data[6] if data[1] == 16 else 8) if self._rtu else 6 + int.from_bytes(data[4:6])
            if len(data) < size:
                break
            frame, data = data[:size], data[size:]
            device_id, request = (frame[0], frame[1:-2]) if self._rtu else (frame[6], frame[7:])
            assert not self._rtu or frame[-2:] == crc(frame[:-2])
            self.requests.append((time.monotonic(), device_id, request))
            reply, sent = self._reply(device_id, request), b""
            if reply is not None:
                body = bytes([device_id]) + reply
                sent = self.garble(body + crc(body) if self._rtu else frame[:4] + struct.pack(">H", len(body)) + body)
            if sent and self._baud:
                # 11 bits a byte both ways, two gaps of 3.5 bytes, and 10 ms for the device to think.
                self.wire_times.append((len(frame) + len(sent) + 7) * 11 / self._baud + 0.01)
                time.sleep(self.wire_times[-1])
            *first, last = {
                None: [sent],
                "joined": [frame + sent],
                "apart": [frame, sent],
                "in pieces": [frame[:1], frame[1:5], frame[5:-1], frame[-1:] + sent[:2], sent[2:]],
            }[self.echo]
            for piece in first:
                os.write(peer, piece)
                time.sleep(0.004)
            os.write(peer, last)
        return data

    def _reply(self, device_id, request):
        if time.monotonic() < self._busy_until:
            return bytes([request[0] | 0x80, 6]) if self.meanwhile == "refused" else None
        if device_id in self.devices and device_id not in self.mute:
            return self.tamper(device_id, request, answer(self.devices[device_id], request))
        if self.meanwhile == "queued":
            time.sleep(self.wait)
        else:
            self._busy_until = time.monotonic() + self.wait
        return bytes([request[0] | 0x80, 11]) if self.reports else None
