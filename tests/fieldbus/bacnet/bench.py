"""A station's buses against mock controllers, on real sockets and in simulated time."""

import asyncio
import selectors
import socket
from pathlib import Path
from types import SimpleNamespace

from pumpctl.bacnet import link
from pumpctl.config.site import load_site
from pumpctl.fieldbus import kind_at, station_io
from pumpctl.fieldbus.bacnet import bus, device, lanes, output_io, probe, sensor_io, setpoint_io
from pumpctl.signals import SetpointOrder
from tests.bacnet_wire import AI, AO, AV, BV, Controller, Thing

SUPERVISED = (Path(__file__).parents[2] / "fixtures/supervised-loop.yaml").read_text()
PSI = 6894.757293
DP, SETPOINT, RELAY = (AI, 1), (AV, 7), (BV, 1)
HEARTBEAT = "      range:", "      heartbeat: {bus: bms, device_id: 1001, object: BV1}\n      range:"
ALARM = "    control:", "    outputs: {alarm: {bus: bms, device_id: 1001, object: BV1, priority: 10}}\n    control:"


def controller(valves=3, **options):
    things = {
        DP: Thing(15.0, units=56, name="Δp"),
        SETPOINT: Thing(15.0, True, 56, "Δp setpoint"),
        RELAY: Thing(0, True),
    }
    things |= {(AO, n): Thing(40.0, True, 98, f"AHU-{n} valve") for n in range(1, valves + 1)}
    return Controller(1001, things, **options)


def valves(*places):
    """Further valves, each at a device and a number, with any other keys."""
    lines = (
        f'        v{n}: {{bus: bms, device_id: {at}, object: AO{number}, unit: "%"{"".join(more)}}}\n'
        for n, (at, number, *more) in enumerate(places)
    )
    return "      valves:\n", "      valves:\n" + "".join(lines)


def site_file(folder, port, *changes):
    text = SUPERVISED
    for old, new in changes:
        assert old in text, old
        text = text.replace(old, new)
    (folder / "site.yaml").write_text(text.replace(":47809", f":{port}"))
    return folder / "site.yaml"


class Skipping(selectors.DefaultSelector):
    """In place of waiting it moves the clock on, once all that was sent has arrived."""

    def __init__(self):
        super().__init__()
        self.now, self._marker = 1000.0, socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._marker.bind(("127.0.0.1", 0))

    def select(self, timeout=None):
        if (ready := super().select(0)) or timeout == 0:
            return ready
        self._marker.sendto(b"x", self._marker.getsockname())
        self._marker.recv(1)
        if not (ready := super().select(0)):
            self.now += timeout + 1e-9
        return ready

    def close(self):
        self._marker.close()
        super().close()


class Bench:
    """`history` has each cycle's start, how long its reading took, and its readings."""

    def __init__(self, folder, patch):
        self._folder, self._clock = folder, Skipping()
        self.loop = asyncio.SelectorEventLoop(self._clock)
        self.loop.time = lambda: self._clock.now
        self.loop.set_exception_handler(lambda _, context: self.errors.append(context))
        for module in (bus, device, lanes, output_io, probe, sensor_io, setpoint_io, station_io):
            patch.setattr(module, "monotonic", self.loop.time)
        patch.setattr(link, "time", SimpleNamespace(thread_time=float))
        self.errors, self.history, self.outputs, self._nodes, self._tasks = [], [], {}, [], []

    @property
    def now(self):
        return self._clock.now

    @property
    def last(self):
        return self.history[-1][2]

    def site(self, nodes, *changes):
        """The bus leads to the first node, which may be only a port."""
        self._nodes += [node for node in nodes if not isinstance(node, int)]
        for node in self._nodes:
            node.start(self.loop)
        return load_site(site_file(self._folder, getattr(nodes[0], "port", nodes[0]), *changes))

    def start(self, node, *changes, others=(), shadow=False):
        site = self.site([node, *others], *changes)
        self.buses = {name: kind_at(each.address).bus(each, shadow) for name, each in site.buses.items()}
        self.io = station_io.StationIO("chilled", site.wiring["chilled"], self.buses, 2.0, {})
        self._tasks = [self.loop.create_task(each) for each in (*(b.run() for b in self.buses.values()), self._cycle())]
        return self.run(5)

    async def _cycle(self):
        while True:
            began, readings = self.now, await self.io.read()
            self.history.append((began, self.now - began, readings))
            self.io.command((), self.outputs)
            await asyncio.sleep(began + 2.0 - self.now)

    def run(self, seconds):
        self.loop.run_until_complete(asyncio.sleep(seconds))
        assert not self.errors and not [task.result() for task in self._tasks if task.done()]
        return self.last

    def order(self, psi, gives_back=False):
        self.io.command((), None, SetpointOrder(psi and psi * PSI, gives_back))

    def since(self, moment):
        return [readings for began, _, readings in self.history if began >= moment]

    def delayed(self):
        return [took for _, took, _ in self.history if took > 0.2]

    def close(self):
        for task in self._tasks:
            task.cancel()
        self.loop.run_until_complete(asyncio.sleep(1))
        self.loop.close()
        for node in self._nodes:
            node.socket.close()
