"""An internal error in one part of the daemon raises an alarm, and ends nothing else."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager

from pumpctl.signals import Notice

log = logging.getLogger("pumpctl")

RESTART_PAUSE = 1.0
# It is longer than the time between two saves, so that a lasting error is one alarm.
CLEARS_AFTER = 60.0
REPORT = "Send the log to pumpctl's maintainers."


class Supervisor:
    """It raises the alarm `code` through `notify`. In `message`, `{}` stands for the parts that have failed."""

    def __init__(self, name: str, code: str, message: str, notify: Callable[[Notice], None]) -> None:
        self._name, self._code, self._message, self._notify = name, code, message, notify
        self._clearing: dict[str, asyncio.TimerHandle] = {}

    def report(self, part: str, error: BaseException) -> None:
        if timer := self._clearing.get(part):
            timer.cancel()
        else:
            log.error("%s: internal error in %s", self._name, part, exc_info=error)
        self._clearing[part] = asyncio.get_running_loop().call_later(CLEARS_AFTER, self._clear, part)
        self._announce()

    @contextmanager
    def contain(self, part: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self.report(part, error)

    def start(
        self, part: str, run: Callable[[], Awaitable[None]], make_safe: Callable[[], None] = lambda: None
    ) -> asyncio.Task[None]:
        """`run` is called again after each error, until it returns or the task is cancelled."""

        async def supervised() -> None:
            while True:
                try:
                    return await run()
                except (Exception, asyncio.CancelledError) as error:
                    if task.cancelling():
                        raise
                    make_safe()
                    self.report(part, error)
                await asyncio.sleep(RESTART_PAUSE)

        task = asyncio.create_task(supervised())
        return task

    def _clear(self, part: str) -> None:
        del self._clearing[part]
        self._announce()

    def _announce(self) -> None:
        self._notify(Notice(self._code, self._message.format(", ".join(self._clearing)) if self._clearing else None))
