"""The daemon: every bus, control loop and publisher of one site."""

import asyncio
import logging
import signal
import time
import uuid
from collections.abc import Iterator
from typing import Any, get_args

from pumpctl import __version__
from pumpctl.config.broker import broker_settings
from pumpctl.config.energy_schema import mean_price
from pumpctl.config.excerpt import excerpt
from pumpctl.config.scales import scales
from pumpctl.config.site import Site
from pumpctl.daemon import systemd
from pumpctl.daemon.desk import Desk
from pumpctl.daemon.journal import EVENTS_KEPT, TREND_EVERY, Journal
from pumpctl.daemon.layout import control_curve, layout
from pumpctl.daemon.loop import StationLoop
from pumpctl.daemon.memories import Memories
from pumpctl.daemon.process import cancel, wait_for_stop
from pumpctl.daemon.recordings import Recordings
from pumpctl.daemon.store import SAVE_EVERY, Store
from pumpctl.inputs.errors import printable
from pumpctl.modbus.bus import Bus
from pumpctl.modbus.link import FailureKind
from pumpctl.modbus.station_io import StationIO
from pumpctl.signals import Event, Notice
from pumpctl.telemetry.documents import history_document, iso_time
from pumpctl.telemetry.inbox import Inbox
from pumpctl.telemetry.mqtt import Publisher
from pumpctl.telemetry.view import BusReport
from pumpctl.web.server import serving
from pumpctl.web.view import HttpSettings, Stage

log = logging.getLogger("pumpctl")

SHUTDOWN_WAIT = 3.0
# Lessons are large and change slowly, so all of them are written only once an hour.
SAVES_AN_HOUR = round(3600 / SAVE_EVERY)


class Daemon:
    def __init__(self, site: Site, shadow: bool = False, stage: Stage | None = None) -> None:
        self.name = site.name
        self._site = site
        self._shadow, self._stage = shadow, stage
        self._inbox = Inbox()
        buses = {name: Bus(settings, read_only=shadow) for name, settings in site.buses.items()}
        price = mean_price(site.spec.energy)
        self.stations: dict[str, StationLoop] = {}
        for name, settings in site.stations.items():
            topics = {role: self._inbox.watch(point).sample for role, point in site.wiring[name].topics.items()}
            io = StationIO(name, site.wiring[name], buses, settings.cycle, topics)
            about = {"site": site.name, "station": name, "excerpt": excerpt(site, name), "scales": scales(site, name)}
            self.stations[name] = StationLoop(
                settings, io, self._record, shadow or site.only_watches(name), site.spec.time_zone, about, price
            )
        self._buses = [bus for bus in buses.values() if bus.devices]
        self._broker = broker_settings(site)
        folder = site.resolve(site.spec.state_dir)
        self._memories = Memories(site, self.stations)
        self._store = Store(folder, self._memories.gather, self._store_changed)
        self._recordings = Recordings(
            folder, {n: loop.recorder for n, loop in self.stations.items()}, self._store.on_disk
        )
        self._publisher: Publisher | None = None
        self._saves = 0
        self.desk = Desk(self.stations, self._record_command)
        self.journals = {name: Journal(name, self._store) for name in self.stations}

    async def run(self, stop: asyncio.Event) -> None:
        # The lock and the port come first: a second daemon fails here, before it commands anything.
        self._open_store()
        http = self._site.spec.http
        host, port = http.listen
        settings = HttpSettings(host, port, tuple(http.hosts), http.token.get_secret_value() if http.token else None)
        async with serving(self, settings, self._stage):
            what, address = "watches" if self._shadow else "controls", f"[{host}]" if ":" in host else host
            stations = ", ".join(self.stations)
            log.info("pumpctl %s %s %s at %s; see http://%s:%d/", __version__, what, stations, self.name, address, port)
            await self._control(stop)
        log.info("pumpctl has stopped")

    def _open_store(self) -> None:
        contents = self._store.open(self._memories.check)
        self._memories.take_up(contents)
        self.desk.answers |= contents.answers

    async def _control(self, stop: asyncio.Event) -> None:
        asyncio.get_running_loop().add_signal_handler(signal.SIGUSR1, self._reset)
        asyncio.get_running_loop().add_signal_handler(signal.SIGUSR2, self._record_all)
        if self._broker:
            self._store.has_reader = True
            self._publisher = Publisher(self._broker, self, self._store, self.desk, self._inbox)
        self._store_changed()
        buses = [asyncio.create_task(bus.run()) for bus in self._buses]
        loops = [asyncio.create_task(loop.run(i / len(self.stations))) for i, loop in enumerate(self.stations.values())]
        watch = systemd.keep_watch(lambda: all(loop.cycling for loop in self.stations.values()))
        chores = self._store.run(self._before_saving), self._keep_journals(), self._recordings.run(), watch
        others = [asyncio.create_task(each) for each in chores]
        publishing = [asyncio.create_task(self._publisher.run())] if self._publisher else []
        try:
            await wait_for_stop(stop, buses + loops)
        finally:
            systemd.notify("STOPPING=1")
            await cancel(loops)
            await self._leave_pumps()
            await cancel(buses + others)
            self._keep_lessons(everything=True)
            await self._store.save()
            await self._recordings.save()
            if self._publisher:
                self._publisher.close()
                await asyncio.wait(publishing, timeout=SHUTDOWN_WAIT if self._publisher.connected else 0)
                await cancel(publishing)
                await self._store.save(everything=False)
            await self._store.close()

    async def _keep_journals(self) -> None:
        for name, journal in self.journals.items():
            journal.recall(await self._store.latest("event", name, EVENTS_KEPT))
        while True:
            for name, journal in self.journals.items():
                await asyncio.sleep(TREND_EVERY / len(self.journals))
                journal.sample(history_document(self.stations[name]))

    def layout(self, station: str) -> dict[str, Any]:
        return layout(self._site.stations[station], self.stations[station].shadow)

    def control_curve(self, station: str) -> dict[str, Any]:
        return control_curve(self.stations[station].station)

    def bus_reports(self) -> Iterator[BusReport]:
        for bus in self._buses:
            counts = bus.counts
            failures = {kind: counts.failures[kind] for kind in get_args(FailureKind)}
            devices = {device.id: device.up for device in bus.devices.values()}
            yield BusReport(bus.settings.name, bus.up, devices, counts.requests, failures, counts.busy_time)

    def own_metrics(self) -> dict[str, float]:
        metrics: dict[str, float] = {"state_saving": self._store.problem is None}
        if self._publisher:
            metrics |= {
                "mqtt_connected": self._publisher.connected,
                "mqtt_events_dropped_total": self._store.dropped,
                "mqtt_command_floods_total": self._publisher.floods,
            }
        return metrics

    def _store_changed(self) -> None:
        # One cause, one alarm: the first station speaks for the site.
        notify, problem = next(iter(self.stations.values())).notify, self._store.problem
        message = problem and f"The state is not being saved: {problem}. Check state_dir and its disk."
        notify(Notice("state_not_saved", message))
        if aside := self._store.set_aside:
            notify(Notice("state_corrupt", f"The state file was corrupt, and is kept as {aside.name}. Check the disk."))
        if self._publisher:
            self._publisher.wake()

    def _keep_lessons(self, everything: bool) -> None:
        for name, lessons in self._memories.lessons(everything):
            self._store.add_lessons(name, lessons)

    def _before_saving(self) -> None:
        self._saves += 1
        self._keep_lessons(everything=self._saves % SAVES_AN_HOUR == 0)
        # Every other save makes it a row a minute.
        if self._saves % 2:
            for name, loop in self.stations.items():
                self._store.add("history", name, history_document(loop), urgent=False)

    def _reset(self) -> None:
        for name, loop in self.stations.items():
            loop.notify(Notice("reset"))
            self._record(name, Event("command", "Reset and acknowledged by SIGUSR1."))

    def _record_all(self) -> None:
        for name in self.stations:
            self._recordings.on_request(name)

    async def _leave_pumps(self) -> None:
        stopping = []
        for name, loop in self.stations.items():
            what = "leaves the pumps as they are"
            if self._site.spec.stations[name].on_shutdown == "stop" and not loop.shadow:
                what = "stops the pumps"
                stopping.append(loop)
                loop.stop_pumps()
            self._record(name, Event("shutdown", f"pumpctl shuts down and {what}."))
            loop.end(f"pumpctl has shut down, and {what}.")
        deadline = time.monotonic() + SHUTDOWN_WAIT
        while time.monotonic() < deadline:
            await asyncio.sleep(0.02)
            pending = any(bus.up and bus.writes_pending for bus in self._buses)
            # Counted, since all() would skip the stations after the first that has failed.
            if not pending and sum(loop.stop_pumps() for loop in stopping) == len(stopping):
                return

    def _record(self, station: str, event: Event, **more: Any) -> None:
        log.log(logging.WARNING if event.kind == "alarm" else logging.INFO, "%s: %s", station, printable(event.message))
        body = {"kind": event.kind, "message": event.message, "pump": event.pump, "code": event.code}
        document = {"id": uuid.uuid4().hex, "time": iso_time(), **body, **more}
        self._store.add("event", station, document)
        self.journals[station].events.append(document)
        if event.kind in ("alarm", "error"):
            self._recordings.for_alarm(station, event.code or "error")

    def _record_command(self, station: str, command: dict[str, Any], answer: dict[str, Any], acted: bool) -> None:
        message = f"Command {'accepted' if answer['accepted'] else 'refused'}. {answer['message']}"
        self._record(
            station, Event("command", message), command_id=answer["id"], command=command, accepted=answer["accepted"]
        )
        if answer["accepted"] and command.get("action") == "record":
            self._recordings.on_request(station)
        if acted:
            self._store.add_answer(station, answer["id"], answer)
