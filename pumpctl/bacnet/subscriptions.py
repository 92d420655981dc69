"""Change-of-value subscriptions. Only what is subscribed to is looked at."""

import asyncio
import time
from dataclasses import dataclass
from functools import partial
from math import ceil, inf
from typing import Any

from bacpypes3.apdu import AbortPDU, ConfirmedRequestPDU, UnconfirmedRequestPDU
from bacpypes3.basetypes import PropertyIdentifier as Id

from pumpctl.bacnet.encoding import boolean, identifier, octets, unsigned, within
from pumpctl.bacnet.point import Denied, Point, Points, Reading
from pumpctl.bacnet.properties import present, status_flags
from pumpctl.bacnet.stack import Stack

MOST = 2000
LOOK_EVERY = 0.5
# A subscriber that confirms none for this long has gone. Until then, it is sent the latest again and again.
GONE_AFTER = 600.0
_UNCONFIRMED_EACH, _UNCONFIRMED = 16, 128
_SLICE_S = 0.002  # Of work, between pauses four times as long.


@dataclass(slots=True)
class _Subscription:
    address: Any
    process: int
    point: Point
    confirmed: bool
    ends: float
    told: Reading | None = None
    waiting: bool = False
    failing_since: float = inf

    def remaining(self, now: float) -> int:
        return 0 if self.ends == inf else max(1, ceil(self.ends - now))

    def is_news(self, reading: Reading) -> bool:
        if self.told is None or self.told.overridden != reading.overridden:
            return True
        old, new, point = self.told.value, reading.value, self.point
        if point.unit and not point.commandable and isinstance(old, int | float) and isinstance(new, int | float):
            return abs(new - old) >= point.unit.step
        return old != new


class Subscriptions:
    def __init__(self, stack: Stack, device: tuple[int, int], points: Points) -> None:
        self._stack, self._device, self._points = stack, device, points
        self._all: dict[tuple[Any, int, str], _Subscription] = {}
        self._unconfirmed: list[Any] = []
        self._any = asyncio.Event()

    def add(self, address: Any, process: int, point: Point, confirmed: bool, lifetime: int) -> None:
        """A lifetime of 0 has no end. Its first notification follows by itself."""
        key = address, process, point.name
        if key not in self._all and len(self._all) >= MOST:
            raise Denied("resources", "no-space-to-add-list-element")
        self._all[key] = _Subscription(address, process, point, confirmed, time.monotonic() + (lifetime or inf))
        self._any.set()

    def cancel(self, address: Any, process: int, point: Point) -> None:
        self._all.pop((address, process, point.name), None)

    def encoded(self, most: int) -> bytes:
        """The device's Active_COV_Subscriptions. It stops once that is longer than `most`."""
        found, now = b"", time.monotonic()
        for each in self._all.values():
            address = within(1, unsigned(each.address.addrNet or 0), octets(each.address.addrAddr))
            found += within(0, within(0, address), unsigned(each.process, 1))
            found += within(1, identifier(each.point.identifier, 0), unsigned(Id.presentValue, 1))
            found += boolean(each.confirmed, 2) + unsigned(each.remaining(now), 3)
            if len(found) > most:
                break
        return found

    async def run(self) -> None:
        while True:
            if not self._all:
                self._any.clear()
                await self._any.wait()
            began = time.monotonic()
            for key, each in list(self._all.items()):
                now = time.monotonic()
                if self._all.get(key) is not each:
                    continue
                if now > min(each.ends, each.failing_since + GONE_AFTER):
                    del self._all[key]
                elif not each.waiting and each.is_news(reading := self._points.read(each.point)):
                    self._notify(key, each, reading, now)
                    await asyncio.sleep(0)
                if now - began > _SLICE_S:
                    await asyncio.sleep(4 * _SLICE_S)
                    began = time.monotonic()
            await asyncio.sleep(LOOK_EVERY)

    def _notify(self, key: tuple[Any, int, str], to: _Subscription, reading: Reading, now: float) -> None:
        waiting = self._unconfirmed
        if to.confirmed and (len(waiting) >= _UNCONFIRMED or waiting.count(to.address) >= _UNCONFIRMED_EACH):
            return
        values = unsigned(Id.presentValue, 0), within(2, present(to.point, reading.value))
        flags = unsigned(Id.statusFlags, 0), within(2, status_flags(reading))
        apdu = ConfirmedRequestPDU(1) if to.confirmed else UnconfirmedRequestPDU(2)
        apdu.pduDestination = to.address
        apdu.put_data(unsigned(to.process, 0) + identifier(self._device, 1) + identifier(to.point.identifier, 2))
        apdu.put_data(unsigned(to.remaining(now), 3) + within(4, *values, *flags))
        to.told, sent = reading, self._stack.request(apdu)
        if to.confirmed:
            to.waiting = True
            waiting.append(to.address)
            sent.add_done_callback(partial(self._answered, key, to))

    def _answered(self, key: tuple[Any, int, str], to: _Subscription, sent: asyncio.Future[Any]) -> None:
        self._unconfirmed.remove(to.address)
        to.waiting = False
        if sent.cancelled() or isinstance(sent.exception(), AbortPDU):
            to.told, to.failing_since = None, min(to.failing_since, time.monotonic())
            # It goes to the back, or it would keep the turn from those that wait behind it.
            if self._all.get(key) is to:
                self._all[key] = self._all.pop(key)
        else:
            to.failing_since = inf
