"""The real daemon, a simulated plant and an MQTT broker in one process, all on loopback."""

import asyncio
import logging
import secrets
import socket
import warnings
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from importlib.resources import files
from pathlib import Path
from socket import SOCK_DGRAM, SOCK_STREAM

from amqtt.broker import Broker
from amqtt.contexts import BrokerConfig, ListenerConfig
from pydantic import SecretStr

from pumpctl.config.simulator import simulated
from pumpctl.config.site import Site, load_site, on_loopback
from pumpctl.config.site_schema import Mqtt
from pumpctl.daemon.demo_controls import PlantControls
from pumpctl.daemon.process import Stop, cancel
from pumpctl.daemon.service import Daemon
from pumpctl.daemon.simulator import build_plants, served

log = logging.getLogger("pumpctl")

LOOPBACK = "127.0.0.1"
REPORT_EVERY = 15.0


def free_ports(preferred: Sequence[int]) -> list[int]:
    """For both TCP and UDP. Each is held until all are chosen, so that they differ."""
    with ExitStack() as held:

        def take(port: int) -> int:
            stream, datagrams = (held.enter_context(socket.socket(type=k)) for k in (SOCK_STREAM, SOCK_DGRAM))
            stream.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            stream.bind((LOOPBACK, port))
            datagrams.bind(stream.getsockname())
            return int(stream.getsockname()[1])

        def first_free(port: int) -> int:
            for each in (port, 0, 0, 0):
                with suppress(OSError):
                    return take(each)
            return take(0)

        return [first_free(port) for port in preferred]


def demo_site(site: Site | None, listen: tuple[str, int] | None, state_dir: str) -> Site:
    """A user's site keeps none of its own addresses, so that the demo cannot reach a real device or broker."""
    site = on_loopback(site or load_site(Path(str(files("pumpctl").joinpath("data/demo/site.yaml")))))
    simulated(site)
    bacnet = site.spec.bacnet
    broker, device, *ports = free_ports(
        [1883, bacnet.listen.port if bacnet else 0, *range(5020, 5020 + len(site.buses))]
    )
    for (name, bus), port in zip(site.buses.items(), ports, strict=True):
        site.buses[name] = replace(bus, address=replace(bus.address, port=port))
    http = {"listen": listen or site.spec.http.listen, "token": SecretStr(secrets.token_hex(16))}
    mqtt = Mqtt.model_validate({"url": f"mqtt://{LOOPBACK}:{broker}", "protocol": "3.1.1"})
    bacnet = bacnet and bacnet.model_copy(update={"listen": replace(bacnet.listen, port=device)})
    site.override(http, mqtt=mqtt, bacnet=bacnet, state_dir=state_dir)
    return site


async def run_demo(site: Site, stop: Stop) -> None:
    assert site.spec.mqtt is not None
    port = site.spec.mqtt.url.port
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        broker = Broker(
            BrokerConfig(
                listeners={"default": ListenerConfig(bind=f"{LOOPBACK}:{port}")},
                plugins={"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
            )
        )
    await broker.start()
    log.info("demo: to watch MQTT, run: mosquitto_sub -p %d -t 'pumpctl/#' -v", port)
    log.info("demo: Ctrl-C ends it")
    plants = build_plants(site)
    daemon = Daemon(site, demo_controls=PlantControls(site, plants))
    reporting = asyncio.create_task(_report(daemon))
    try:
        async with served(site, plants):
            await daemon.run(stop)
    finally:
        await cancel([reporting])
        await asyncio.wait([asyncio.create_task(broker.shutdown())], timeout=2.0)


async def _report(daemon: Daemon) -> None:
    while True:
        await asyncio.sleep(REPORT_EVERY)
        for name, station in daemon.stations.items():
            log.info("%s: %s", name, station.status().reason)
