"""What the server may ask of the daemon, besides what all telemetry may."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Protocol

from pumpctl.telemetry.view import CommandReceiver, Document, SiteView


@dataclass(frozen=True, slots=True)
class HttpSettings:
    host: str
    port: int
    hosts: tuple[str, ...] = ()
    token: str | None = field(default=None, repr=False)


class DemoControls(Protocol):
    """The demo's simulated plant."""

    def describe(self, station: str) -> Document: ...

    def act(self, station: str, request: Document) -> None:
        """Raises ValueError."""


class Past(Protocol):
    @property
    def events(self) -> Iterable[Document]: ...

    def trend(self, since: float) -> list[list[float | None]]: ...

    async def day(self) -> list[list[float | None]]: ...


class PageView(SiteView, Protocol):
    @property
    def command_handler(self) -> CommandReceiver: ...

    @property
    def trend_logs(self) -> Mapping[str, Past]: ...

    def layout(self, station: str) -> Document: ...

    def control_curve(self, station: str) -> Document: ...
