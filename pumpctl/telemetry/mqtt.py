"""Publishes state, events and history, and takes commands.

It runs in its own task, so a slow or dead broker holds up nothing else.
"""

import asyncio
import contextlib
import json
import logging
import re
import zlib
from collections import deque
from collections.abc import Coroutine
from functools import partial
from time import monotonic
from typing import Any

import aiomqtt
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.subscribeoptions import SubscribeOptions

from pumpctl.telemetry.discovery import COMPONENTS, announcements, state_topic_of
from pumpctl.telemetry.documents import iso_time, state_document
from pumpctl.telemetry.inbox import Inbox
from pumpctl.telemetry.view import BrokerSettings, CommandReceiver, Outbox, SiteView

log = logging.getLogger("pumpctl")
logging.getLogger("mqtt").setLevel(logging.CRITICAL + 1)

TIMEOUT = 5.0
KEEPALIVE = 15
LONGEST_PAUSE = 4.0
# Under MQTT 5 the broker drops anything larger, so it never reaches our memory.
MAX_PACKET = 16 << 10
FLOOD_PAUSE = 10.0
# Some hosted brokers take no more in one request.
TOPICS_AT_ONCE = 8
# MQTT does not mark the last retained message, so a silence stands for it.
RETAINED_SILENCE = 3.0
MOST_ANNOUNCEMENTS = 10_000


def topic_level(name: str) -> str:
    """A name as one level of a topic, with what MQTT would read as structure percent-encoded."""
    return re.sub(r"[/+#%]", lambda match: f"%{ord(match[0]):02X}", name)


class Publisher:
    def __init__(
        self, settings: BrokerSettings, site: SiteView, outbox: Outbox, command_handler: CommandReceiver, inbox: Inbox
    ) -> None:
        self._inbox = inbox
        self._chores: set[asyncio.Task[None]] = set()
        self._unheard: set[str] = set()
        self._settings = settings
        self._site = site
        self._outbox = outbox
        self._command_handler = command_handler
        self._root = f"pumpctl/{topic_level(site.name)}"
        self._commanded = {self._topic(name, "command"): name for name in settings.commanded}
        self._results: deque[tuple[str, dict[str, Any]]] = deque(maxlen=100)
        self._wake = asyncio.Event()
        self._closing = False
        self.connected = False
        self.floods = 0

    def wake(self) -> None:
        self._wake.set()

    def close(self) -> None:
        """Makes `run` send what is left, say `offline`, and return."""
        self._closing = True
        self._wake.set()

    async def run(self) -> None:
        pause, complaint = 0.5, ""
        broker = f"{self._settings.host}:{self._settings.port}"
        while not self._closing:
            try:
                # A new client each time, or a publish that failed would be delivered again later.
                async with self._client() as client:
                    log.info("mqtt: connected to %s", broker)
                    pause, complaint, self.connected = 0.5, "", True
                    await self._session(client)
            except (aiomqtt.MqttError, OSError) as error:
                if str(error) != complaint:
                    complaint = str(error)
                    log.warning("mqtt: %s: %s; control goes on, and events are kept", broker, complaint)
            finally:
                self.connected = False
            if not self._closing:
                await asyncio.sleep(pause)
                pause = min(2 * pause, LONGEST_PAUSE)

    def _topic(self, station: str, leaf: str) -> str:
        return f"{self._root}/{topic_level(station)}/{leaf}"

    def _client(self) -> aiomqtt.Client:
        settings = self._settings
        session: dict[str, Any] = {"clean_session": True}
        if settings.version_5:
            properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            properties.MaximumPacketSize = max(
                [MAX_PACKET, *(2 * self._inbox.most_bytes(t) for t in self._inbox.topics)]
            )
            session = {"protocol": aiomqtt.ProtocolVersion.V5, "clean_start": True, "properties": properties}
        # With a steady id the broker ends an old session at once, so its will cannot follow our `online`.
        identity = zlib.crc32(json.dumps([self._site.name, *self._site.stations]).encode())
        return self._connection(
            identifier=f"pumpctl-{identity:08x}",
            will=aiomqtt.Will(f"{self._root}/status", "offline", qos=1, retain=True),
            max_queued_incoming_messages=50 + 2 * len(self._inbox.topics),
            **session,
        )

    def _connection(self, **options: Any) -> aiomqtt.Client:
        settings = self._settings
        return aiomqtt.Client(
            settings.host,
            settings.port,
            username=settings.username,
            password=settings.password,
            tls_context=settings.tls,
            keepalive=KEEPALIVE,
            timeout=TIMEOUT,
            **options,
        )

    async def _session(self, client: aiomqtt.Client) -> None:
        status, tasks = f"{self._root}/status", []
        try:
            self._unheard.clear()
            topics = [*self._commanded, *self._inbox.topics]
            for first in range(0, len(topics), TOPICS_AT_ONCE):
                await self._subscribe(client, *topics[first : first + TOPICS_AT_ONCE])
            await client.publish(status, "online", qos=1, retain=True)
            if prefix := self._settings.discovery_prefix:
                await self._announce(client, prefix, status)
            tasks = [asyncio.create_task(self._send(client)), asyncio.create_task(self._listen(client))]
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            for task in done:
                task.result()
        finally:
            for task in (*tasks, *self._chores):
                task.cancel()
            # Leaving `async with` disconnects cleanly, and then the broker sends no will.
            with contextlib.suppress(aiomqtt.MqttError):
                await client.publish(status, "offline", qos=1, retain=True, timeout=1.0)

    async def _announce(self, client: aiomqtt.Client, prefix: str, status: str) -> None:
        current = set()
        for name, view in self._site.stations.items():
            state, topic = state_document(view), self._topic(name, "state")
            for leaf, config in announcements(self._site.name, name, state, view.sensors, topic, status):
                await client.publish(f"{prefix}/{leaf}", json.dumps(config), qos=1, retain=True)
                current.add(f"{prefix}/{leaf}")
        self._start(self._clear_announcements(f"{client.identifier}-ha", prefix, status, current))

    async def _clear_announcements(self, identifier: str, prefix: str, status: str, current: set[str]) -> None:
        """Those of this site that are not `current`.

        It hears every other device's too, so it has its own connection, where they can crowd out no command.
        """
        stale: dict[str, str] = {}
        live: set[str] = set()
        try:
            async with self._connection(
                identifier=identifier, max_queued_incoming_messages=MOST_ANNOUNCEMENTS
            ) as client:
                for topic in (f"{self._root}/+/state", *(f"{prefix}/{each}/+/+/config" for each in COMPONENTS)):
                    await client.subscribe(topic)
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(RETAINED_SILENCE) as silence:
                        async for message in client.messages:
                            topic = message.topic.value
                            if not message.retain:
                                live.add(topic)
                                continue
                            silence.reschedule(asyncio.get_running_loop().time() + RETAINED_SILENCE)
                            if topic not in current and (source := state_topic_of(topic, message.payload, status)):
                                stale[topic] = source
                # A station that is not ours and yet publishes belongs to another daemon with this site's name.
                live -= {self._topic(name, "state") for name in self._site.stations}
                if gone := [topic for topic, source in stale.items() if source not in live]:
                    for topic in gone:
                        await client.publish(topic, None, qos=1, retain=True)
                    log.info("mqtt: removed %d entities from Home Assistant that the site no longer has", len(gone))
        except aiomqtt.MqttError as error:
            log.warning("mqtt: old entities could not be removed from Home Assistant: %s", error)

    async def _send(self, client: aiomqtt.Client) -> None:
        due = 0.0
        while self.connected:
            self._wake.clear()
            closing = self._closing
            while self._results:
                station, result = self._results.popleft()
                await client.publish(self._topic(station, "command/result"), json.dumps(result), qos=1)
            records = await self._outbox.undelivered()
            for record in records:
                await client.publish(self._topic(record.station, record.kind), record.body, qos=1)
                self._outbox.mark_delivered(record)
            everyone = closing or monotonic() >= due
            due = monotonic() + self._settings.interval if everyone else due
            changed = {record.station for record in records}
            for name, view in self._site.stations.items():
                if everyone or name in changed:
                    await client.publish(self._topic(name, "state"), json.dumps(state_document(view)), retain=True)
            if closing and not records:
                return
            if not records:
                timer = asyncio.get_running_loop().call_later(due - monotonic(), self._wake.set)
                await self._wake.wait()
                timer.cancel()

    async def _subscribe(self, client: aiomqtt.Client, *topics: str) -> None:
        if self._settings.version_5:
            await client.subscribe(
                [(t, SubscribeOptions(qos=1, retainAsPublished=t in self._commanded)) for t in topics]
            )
        else:
            await client.subscribe([(topic, 1) for topic in topics])

    async def _listen(self, client: aiomqtt.Client) -> None:
        async for message in client.messages:
            topic, payload = message.topic.value, bytes(message.payload)
            # An empty message is somebody clearing a retained one.
            if not payload or topic in self._unheard:
                continue
            if topic in self._inbox.topics:
                if not self._inbox.receive(topic, payload, message.retain):
                    self._sit_out_flood(client, topic)
            elif (station := self._commanded.get(topic)) is None:
                continue
            elif self._command_handler.admit():
                self._command_handler.receive(station, payload, message.retain, partial(self._reply, station))
            else:
                complaint = f"Too many commands. None is heard for {FLOOD_PAUSE:.0f} s."
                self._reply(station, {"id": None, "time": iso_time(), "accepted": False, "message": complaint})
                self._sit_out_flood(client, topic)

    def _sit_out_flood(self, client: aiomqtt.Client, topic: str) -> None:
        """Unsubscribing leaves the flood with the broker, where it costs us nothing."""

        async def pause() -> None:
            try:
                await client.unsubscribe(topic, timeout=60.0)
                await asyncio.sleep(FLOOD_PAUSE)
                self._unheard.discard(topic)
                await self._subscribe(client, topic)
            except aiomqtt.MqttError:
                # Only a new session is sure to be subscribed.
                self.connected = False

        self.floods += 1
        log.warning("mqtt: too many messages on %s; it goes unheard for %.0f s", topic, FLOOD_PAUSE)
        self._unheard.add(topic)
        self._start(pause())

    def _start(self, chore: Coroutine[Any, Any, None]) -> None:
        """It ends with the session."""
        self._chores.add(task := asyncio.create_task(chore))
        task.add_done_callback(self._chores.discard)

    def _reply(self, station: str, result: dict[str, Any]) -> None:
        self._results.append((station, result))
        self._wake.set()
