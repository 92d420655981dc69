"""One device: finding it, making sure that it is the right one, and reading its properties in the way that it can."""

import asyncio
import logging
from collections.abc import Callable, Sequence
from contextlib import closing
from math import inf
from time import monotonic
from typing import TYPE_CHECKING, Any

from pumpctl.fieldbus.bacnet import frames
from pumpctl.fieldbus.bacnet.frames import GARBLED, Ref, Refusal
from pumpctl.fieldbus.bacnet.points import ANY, DEVICE, ObjectId
from pumpctl.fieldbus.bacnet.port import Exchange, Route

if TYPE_CHECKING:
    from pumpctl.fieldbus.bacnet.bus import Bus

log = logging.getLogger("pumpctl")

# A request is sent this often, and each time waits for so many of the device's timeouts.
WAITS = (1, 1, 3)
# The most octets in a batch's answer. It is what an MS/TP line on the way can carry.
MOST_ROOM = 480
# The octets that a property may take in such an answer, and that its object adds.
_SIZES, _SIZE, _OBJECT_SIZE = {frames.PRIORITIES: 90, frames.NAME: 70, frames.OBJECT_LIST: 12}, 10, 7
# How often it is asked who it is, and how often a way of reading that once failed is tried again.
CHECK_EVERY, LEARN_EVERY = 600.0, 3600.0
# The longest pause between tries of one that is mute. Each try holds up an MS/TP line, and a Who-Is reaches everybody.
PAUSE, PAUSE_BEHIND_ROUTER, SEARCH_PAUSE = 2.0, 10.0, 60.0
UNANSWERED = Refusal(frames.ABORT, words="its device answers, but not for this object")


class Silent(Exception):
    """The device cannot be reached, in words that complete 'it cannot be read:'."""


class WrongDevice(Silent):
    pass


class Device:
    """It is `up` once it has answered to its own number, and `overdue` from a missed answer until the next.

    `returns` counts its coming up, after which it may have forgotten any command. One that is not `essential` has only
    valves. `on_overdue` is told of a miss at once, so that nobody waits for the further tries.
    """

    def __init__(self, device_id: int, bus: "Bus") -> None:
        self.id, self._bus = device_id, bus
        self.up = self.overdue = self.essential = False
        self.problem = "it has not answered yet"
        self.route: Route | None = None
        self.on_overdue: Callable[[], None] = lambda: None
        self.returns = self.misses = 0
        self.retry_at = self.took = 0.0
        self.room = 0
        self._reaching = asyncio.Lock()
        self._checked_at = self._learnt_at = self._search_at = -inf
        self._batched = False
        # Objects that spoil a batch, and properties that get no answer: how often in a row, and when last.
        self._alone: set[ObjectId] = set()
        self._unanswered: dict[Ref, tuple[int, float]] = {}

    @property
    def patience(self) -> float:
        return max(self._bus.settings.timeout, min(2 * self.took, 3.0))

    def fall_behind(self) -> None:
        self.overdue = True
        self.on_overdue()

    def lose(self, problem: str) -> None:
        self.up, self.problem = False, problem
        self.fall_behind()

    async def reach(self, within: float = CHECK_EVERY) -> Route:
        """Raises Silent unless it has said who it is that lately, or does so now."""
        async with self._reaching:
            if not self.up or monotonic() > self._checked_at + within:
                if monotonic() < self.retry_at:
                    raise Silent(self.problem)
                try:
                    await self._come_up()
                except Silent as failure:
                    self._missed(str(failure))
                    raise
        assert self.route
        return self.route

    async def read(self, refs: Sequence[Ref], spare: bool = False) -> list[Any]:
        """A value or a refusal for each. Raises Silent."""
        route = await self.reach()
        found: dict[Ref, Any] = {}
        for batch in self._batches(refs):
            if len(batch) > 1 and self.room:
                found.update(zip(batch, await self._read_together(route, batch, spare), strict=True))
            else:
                found.update([(ref, await self._read_alone(route, ref, spare)) for ref in batch])
        return [found[ref] for ref in refs]

    def answered(self, answer: bytes) -> Refusal | None:
        self.overdue = False
        if refusal := frames.refusal_in(answer):
            self._bus.counts.failures["exception"] += 1
        return refusal

    def _missed(self, problem: str) -> None:
        if not self.misses:
            log.warning("bus %s, device %d: %s; trying again", self._bus.settings.name, self.id, problem)
        longest = SEARCH_PAUSE if not self.essential else PAUSE_BEHIND_ROUTER if self._routed else PAUSE
        self.misses += 1
        self.retry_at = monotonic() + min(self._bus.settings.timeout * 2 ** min(self.misses - 1, 12), longest)
        self._unanswered.clear()
        self.lose(problem)

    @property
    def _routed(self) -> bool:
        return self.id in self._bus.settings.remotes or bool(self.route and self.route.remote)

    async def _come_up(self) -> None:
        self.route, longest = await self._locate()
        now = self._checked_at = monotonic()
        if not self.up or now > self._learnt_at + LEARN_EVERY:
            services = await self._property(self.route, Ref(ObjectId(DEVICE, self.id), frames.SERVICES))
            offered = not isinstance(services, frozenset) or frames.READ_MULTIPLE in services
            self.room, self._learnt_at = offered * min(longest if type(longest) is int else 206, MOST_ROOM), now
            self._alone.clear()
        if self.misses:
            log.info("bus %s, device %d: it answers", self._bus.settings.name, self.id)
        self.returns += not self.up
        self.up, self.misses, self._search_at = True, 0, -inf

    async def _locate(self) -> tuple[Route, Any]:
        """Its route and its longest message. A Who-Is is the last resort, and never for a device that is at the URL."""
        bus = self._bus
        stated, direct = bus.settings.remotes.get(self.id), Route(bus.target)
        route = Route(bus.target, stated) if stated else bus.heard.pop(self.id, self.route or direct)
        try:
            if route == direct and not self.misses and bus.resident not in (None, self.id):
                raise WrongDevice(f"device {bus.resident} is at {route}")
            return route, await self._identify(route)
        except Silent as failure:
            if stated or (self.route == direct == route and not isinstance(failure, WrongDevice)):
                raise
            if (now := monotonic()) < self._search_at:
                raise Silent(self.problem) from None
            self._search_at = now + min(2 ** min(self.misses, 6) - 1, SEARCH_PAUSE)
            if not (found := await bus.find(self)):
                kind = type(failure)
                raise kind(f"{failure}, and {bus.why_not_found(self.id)}") from None
        return found, await self._identify(found)

    async def _identify(self, route: Route) -> Any:
        longest = await self._property(route, Ref(ObjectId(DEVICE, self.id), frames.MAX_APDU))
        if isinstance(longest, Refusal) and longest.passing:
            raise Silent(str(longest))
        there: int | None = self.id
        if isinstance(longest, Refusal) and not longest.is_error(frames.UNKNOWN_PROPERTY):
            there = await self.whoever_is_at(route)
            # Any other refusal does not say that this is another device.
            there = self.id if there is None and not longest.is_error(frames.UNKNOWN_OBJECT) else there
        if route == Route(self._bus.target):
            self._bus.resident = there
        if there != self.id:
            raise WrongDevice(f"{'another device' if there is None else f'device {there}'} is at {route}")
        return longest

    async def whoever_is_at(self, route: Route) -> int | None:
        """None if it does not say. Raises Silent."""
        named = await self._property(route, Ref(ObjectId(DEVICE, ANY), frames.IDENTIFIER))
        return named.instance if isinstance(named, ObjectId) else None

    def _batches(self, refs: Sequence[Ref]) -> list[list[Ref]]:
        batches: list[list[Ref]] = []
        left, last = 0, None
        for ref in refs:
            size = _SIZES.get(ref.property, _SIZE)
            alone = ref.object in self._alone or ref in self._unanswered
            left -= size + _OBJECT_SIZE * (ref.object != last)
            if left < 0 or alone:
                batches.append([])
                left = 0 if alone else self.room - 3 - size - _OBJECT_SIZE
            batches[-1].append(ref)
            last = ref.object
        return batches

    async def _read_together(self, route: Route, refs: list[Ref], spare: bool) -> list[Any]:
        try:
            answer = await self._request(route, frames.READ_MULTIPLE, frames.read_multiple_request(refs), spare)
            if not isinstance(answer, Refusal):
                found, self._batched = frames.read_multiple_answer(answer, refs), True
                return found
        except ValueError:
            answer = GARBLED
        except Silent:
            answer = UNANSWERED
        found = [await self._read_alone(route, ref, spare) for ref in refs]
        refused = {ref.object for ref, each in zip(refs, found, strict=True) if isinstance(each, Refusal)}
        if answer.kind == frames.ERROR and refused:
            # Some refuse a whole batch for one object or property that they lack.
            self._alone |= refused
        elif answer.kind == frames.REJECT or (answer is UNANSWERED and not self._batched):
            self.room = 0
        elif answer.words or not answer.passing:
            self.room = min(self.room, sum(_SIZES.get(ref.property, _SIZE) + _OBJECT_SIZE // 2 for ref in refs)) // 2
        return found

    async def _read_alone(self, route: Route, ref: Ref, spare: bool) -> Any:
        misses, missed_at = self._unanswered.pop(ref, (0, 0.0))
        if misses > 1 and monotonic() < missed_at + SEARCH_PAUSE:
            self._unanswered[ref] = misses, missed_at
            return UNANSWERED
        try:
            value = await self._property(route, ref, spare)
        except Silent as failure:
            self._unanswered[ref] = misses + 1, monotonic()
            if misses < 2:
                self.lose(str(failure))
            raise
        if ref.property == frames.VALUE and not isinstance(value, Refusal):
            self._alone.discard(ref.object)
        return value

    async def _property(self, route: Route, ref: Ref, spare: bool = False) -> Any:
        answer = await self._request(route, frames.READ, frames.read_request(ref), spare or not self.essential)
        try:
            return answer if isinstance(answer, Refusal) else frames.read_answer(answer, ref)
        except ValueError:
            return GARBLED

    async def _request(self, route: Route, service: int, body: bytes, spare: bool) -> bytes | Refusal:
        bus = self._bus
        with closing(Exchange(bus.port, route, service, body)) as exchange:
            if spare:
                await bus.turn(self, exchange.answer)
            started = monotonic()
            for waits in (sum(WAITS),) if self.misses else WAITS:
                if await bus.send(exchange, waits * self.patience):
                    self.took, answer = monotonic() - started, exchange.answer.result()
                    return self.answered(answer) or answer[3:]
                self.fall_behind()
        if route.remote and route.remote[0] in bus.port.unknown_networks:
            raise Silent(f"the router at {Route(route.peer)} has no network {route.remote[0]}")
        raise Silent("it does not answer" if self.route else f"nothing answers at {route}")
