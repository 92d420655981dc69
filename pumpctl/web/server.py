"""The routes. Those under /page/ serve the page alone, and may change with it."""

import asyncio
import json
import logging
import os
import time
import uuid
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib.resources import files

from aiohttp import web

from pumpctl import __version__
from pumpctl.telemetry.documents import ACTIVE_ALARM, state_document
from pumpctl.telemetry.metrics import Exposition
from pumpctl.telemetry.view import Document
from pumpctl.web.guards import Guard, bears, bounded, refusal
from pumpctl.web.view import DemoControls, HttpSettings, PageView

MOST_BODY = 4096
PATIENCE = 10.0
_TYPES = {"html": "text/html", "js": "text/javascript", "css": "text/css", "svg": "image/svg+xml"}

# Each malformed request would otherwise be a traceback in the log.
logging.getLogger("aiohttp.server").setLevel(logging.CRITICAL)


class _Routes:
    def __init__(self, site: PageView, token: str | None, demo_controls: DemoControls | None) -> None:
        self._site, self._token, self._demo_controls = site, token, demo_controls
        self._static = {each.name: each for each in files("pumpctl.web").joinpath("static").iterdir()}
        self._exposition = Exposition(site)
        # By this the page knows that the daemon, and perhaps its site file, is another.
        self._boot = uuid.uuid4().hex

    def table(self) -> list[web.RouteDef]:
        return [
            web.get("/", self._file),
            web.get("/page/static/{name}", self._file),
            web.get("/page/site", self._layout),
            web.get("/page/live", self._live),
            web.get("/page/day", self._day),
            web.get("/page/token", self._check_token),
            *([web.post("/page/demo", self._demo)] if self._demo_controls else []),
            web.get("/api/status", self._status),
            web.post("/api/command", self._command),
            web.get("/metrics", self._metrics),
            web.get("/healthz", self._health),
        ]

    async def _file(self, request: web.Request) -> web.Response:
        name = request.match_info.get("name", "index.html")
        if name not in self._static:
            raise web.HTTPNotFound
        return web.Response(
            body=self._static[name].read_bytes(), content_type=_TYPES[name.rpartition(".")[2]], charset="utf-8"
        )

    def _station(self, request: web.Request) -> str:
        if (name := request.query.get("station", "")) not in self._site.stations:
            message = json.dumps({"accepted": False, "message": "There is no such station. Name one with ?station=."})
            raise web.HTTPNotFound(text=message, content_type="application/json")
        return name

    async def _layout(self, _: web.Request) -> web.Response:
        return web.json_response(
            {
                "site": self._site.name,
                "version": __version__,
                "boot": self._boot,
                "has_token": self._token is not None,
                # The demo's pumps are nobody's, so it hands its token out.
                "demo_token": self._token if self._demo_controls else None,
                "stations": [{"name": name, **self._site.layout(name)} for name in self._site.stations],
            }
        )

    async def _live(self, request: web.Request) -> web.Response:
        site, chosen = self._site, self._station(request)
        try:
            since = float(request.query.get("since", "0"))
        except ValueError:
            return refusal(400, "'since' is not a number.")
        stations = []
        for name, station in site.stations.items():
            status = station.status()
            alarms = [each.severity for each in status.alarms if each.state in ACTIVE_ALARM]
            stations.append({"name": name, "state": status.state, "reason": status.reason, "alarms": alarms})
        return web.json_response(
            {
                "boot": self._boot,
                "now": time.time(),
                "stations": stations,
                "station": chosen,
                "cycling": site.stations[chosen].cycling,
                "state": state_document(site.stations[chosen]),
                "trend": site.trend_logs[chosen].trend(since),
                "events": list(site.trend_logs[chosen].events),
                "curve": site.control_curve(chosen),
                "demo": self._demo_controls.describe(chosen) if self._demo_controls else None,
            }
        )

    async def _day(self, request: web.Request) -> web.Response:
        return web.json_response(await self._site.trend_logs[self._station(request)].day())

    async def _check_token(self, request: web.Request) -> web.Response:
        return web.Response(status=204 if self._token and bears(request, self._token) else 401)

    async def _demo(self, request: web.Request) -> web.Response:
        assert self._demo_controls is not None
        try:
            self._demo_controls.act(self._station(request), json.loads(await _body(request)))
        except (ValueError, RecursionError) as error:
            return refusal(400, str(error))
        return web.json_response({"accepted": True, "message": ""})

    async def _status(self, _: web.Request) -> web.Response:
        states = {name: state_document(station) for name, station in self._site.stations.items()}
        return web.json_response({"site": self._site.name, "stations": states})

    async def _command(self, request: web.Request) -> web.Response:
        if self._token is None:
            return refusal(403, "This server is read-only. Set http.token in the site file.")
        if not bears(request, self._token):
            response = refusal(401, "The token is missing or wrong.")
            response.headers["WWW-Authenticate"] = "Bearer"
            return response
        station, command_handler = self._station(request), self._site.command_handler
        if not command_handler.admit():
            return refusal(429, "Too many commands. Wait a few seconds.")
        answer: asyncio.Future[Document] = asyncio.get_running_loop().create_future()
        command_handler.receive(station, await _body(request), False, answer.set_result)
        await asyncio.wait([answer], timeout=PATIENCE)
        if not answer.done():
            return refusal(504, "The station has not answered yet. Send the same id again to learn what it did.")
        return web.json_response(answer.result(), status=200 if answer.result()["accepted"] else 422)

    async def _metrics(self, _: web.Request) -> web.Response:
        headers = {"Content-Type": "text/plain; version=0.0.4; charset=utf-8"}
        return web.Response(body=await self._exposition.text(), headers=headers)

    async def _health(self, _: web.Request) -> web.Response:
        # It answers to any host name, so it gives no names away.
        stalled = sum(not station.cycling for station in self._site.stations.values())
        if stalled:
            return web.Response(status=503, text=f"not cycling: {stalled} station(s)\n")
        return web.Response(text="ok\n")


async def _body(request: web.Request) -> bytes:
    if (request.content_length or 0) > MOST_BODY:
        raise web.HTTPRequestEntityTooLarge(MOST_BODY, request.content_length or 0)
    try:
        async with asyncio.timeout(PATIENCE):
            return await request.read()
    except TimeoutError:
        raise web.HTTPRequestTimeout from None


@asynccontextmanager
async def serving(site: PageView, settings: HttpSettings, demo_controls: DemoControls | None) -> AsyncIterator[None]:
    """Raises OSError, in plain words, if it cannot listen."""
    app = web.Application(client_max_size=MOST_BODY, middlewares=[Guard(settings.hosts).middleware])
    app.add_routes(_Routes(site, settings.token, demo_controls).table())
    runner = web.AppRunner(
        app,
        access_log=None,
        shutdown_timeout=0.5,
        keepalive_timeout=75,
        lingering_time=1,
        auto_decompress=False,
        max_line_size=2048,
        max_field_size=4096,
        max_headers=48,
        read_bufsize=8192,
    )
    await runner.setup()
    assert runner.server is not None
    try:
        try:
            listener = await asyncio.get_running_loop().create_server(
                bounded(runner.server), settings.host, settings.port, backlog=32
            )
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
            message = (
                f"HTTP cannot listen on {settings.host}:{settings.port}: {cause}. Free it, or choose another address."
            )
            raise OSError(message) from None
        try:
            yield
        finally:
            listener.close()
    finally:
        await runner.cleanup()
