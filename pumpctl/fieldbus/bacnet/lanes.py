"""A device's work, in tasks that hold each other up as little as they can: its writes, its reads, and its valves."""

import asyncio
from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from math import ceil, inf
from time import monotonic
from typing import TYPE_CHECKING

from pumpctl.fieldbus.bacnet import frames
from pumpctl.fieldbus.bacnet.device import Device, Silent
from pumpctl.fieldbus.bacnet.frames import Refusal
from pumpctl.fieldbus.bacnet.port import Exchange
from pumpctl.fieldbus.base import Read

if TYPE_CHECKING:
    from pumpctl.fieldbus.bacnet.bus import Bus

# A write goes only to a device that has said who it is this lately.
KNOWN_WITHIN = 60.0
LONGEST_WRITE_PAUSE = 30.0


class Poll(Read):
    """Properties of one device. It is next expected to be asked for at `due`, a `cycle` after the last time."""

    def __init__(self, device: Device, cycle: float) -> None:
        super().__init__()
        self.device, self.cycle = device, cycle
        self.untried, self.took, self.due = True, 0.0, -inf

    async def make(self) -> None:
        """Raises Silent."""
        raise NotImplementedError

    async def attempt(self) -> bool:
        try:
            await self.make()
        except Silent:
            return False
        finally:
            self.untried = False
            self.release()
        return True

    def release(self) -> None:
        if self.on_done:
            self.on_done(self)

    async def keep_fresh(self, phase: float) -> None:
        """For valves, which nobody waits for. After the first time it keeps to its `phase`, a share of the cycle."""
        due = monotonic() + phase * self.cycle
        while True:
            if await self.attempt():
                due += self.cycle * ceil(max(0.0, monotonic() - due) / self.cycle)
                await asyncio.sleep(due - monotonic())
                due += self.cycle
            else:
                await asyncio.sleep(max(self.device.retry_at - monotonic(), 1.0))


@dataclass(slots=True, eq=False)
class Write:
    """`done` hears of its answer, once. Until then `problem` says why there is none, if that is taking long."""

    request: bytes
    done: Callable[[Refusal | None], None]
    problem: str | None = None
    tries: int = 0
    retry_at: float = 0.0
    exchange: Exchange | None = None

    def withdraw(self) -> None:
        if self.exchange:
            self.exchange.close()
            self.exchange = None


class Lanes:
    """Work cannot pile up. A poll is queued once however often it is asked for, and a write replaces the one before."""

    def __init__(self, device: Device, bus: "Bus") -> None:
        self._device, self._bus = device, bus
        self.polls: dict[Poll, None] = {}
        self.writes: dict[Hashable, Write] = {}
        self._asked, self._ordered = asyncio.Event(), asyncio.Event()
        device.essential, device.on_overdue = True, self._release

    def ask(self, poll: Poll) -> float:
        """Returns how long the queue may take."""
        self.polls[poll] = None
        self._asked.set()
        return sum(each.took for each in self.polls)

    def order(self, key: Hashable, write: Write) -> None:
        if replaced := self.writes.pop(key, None):
            replaced.withdraw()
            write.problem = replaced.problem
        self.writes[key] = write
        self._ordered.set()

    def _release(self) -> None:
        for poll in self.polls:
            poll.release()

    async def read(self) -> None:
        while await self._asked.wait():
            self._asked.clear()
            while self.polls:
                poll, began = next(iter(self.polls)), monotonic()
                try:
                    if await poll.attempt():
                        poll.took = monotonic() - began
                finally:
                    del self.polls[poll]

    async def write(self) -> None:
        try:
            while True:
                self._ordered.clear()
                key = min(self.writes, key=lambda key: self.writes[key].retry_at, default=None)
                if (wait := None if key is None else self.writes[key].retry_at - monotonic()) is None or wait > 0:
                    with suppress(TimeoutError):
                        async with asyncio.timeout(wait):
                            await self._ordered.wait()
                else:
                    await self._try(key, self.writes[key])
        finally:
            for each in self.writes.values():
                each.withdraw()

    async def _try(self, key: Hashable, write: Write) -> None:
        device = self._device
        try:
            route = await device.reach(KNOWN_WITHIN)
        except Silent as failure:
            write.problem, write.retry_at = str(failure), device.retry_at
            return
        if self.writes.get(key) is not write:
            return
        if not (write.exchange and write.exchange.route == route):
            write.withdraw()
            write.exchange = Exchange(self._bus.port, route, frames.WRITE, write.request)
            write.exchange.answer.add_done_callback(partial(self._answered, key, write))
        # Saving to flash takes a controller longer than a read, and the answer counts whenever it comes.
        write.tries += 1
        write.retry_at = monotonic() + min(device.patience * 2 ** min(write.tries, 12), LONGEST_WRITE_PAUSE)
        if not await self._bus.send(write.exchange, device.patience) and write.tries > 2:
            write.problem = "it does not answer"
            if write.tries == 3:
                device.lose(write.problem)

    def _answered(self, key: Hashable, write: Write, answer: asyncio.Future[bytes]) -> None:
        write.withdraw()
        refusal = self._device.answered(answer.result())
        if refusal and refusal.passing:
            write.problem = str(refusal) if write.tries > 2 else None
        elif self.writes.get(key) is write:
            del self.writes[key]
            write.done(refusal)
