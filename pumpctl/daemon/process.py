"""What every long-running command shares: logging, signals and ending tasks."""

import asyncio
import logging
import os
import queue
import signal
import sys
import time
from collections.abc import Callable, Coroutine, Sequence
from logging.handlers import QueueHandler
from math import inf
from threading import Thread
from typing import Any

LOG_QUEUE = 2000


class _DroppingHandler(QueueHandler):
    """A terminal or pipe that nobody reads must not stop the control loops."""

    dropped = 0

    def enqueue(self, record: logging.LogRecord) -> None:
        if self.dropped:
            record.msg = f"({self.dropped} log lines were dropped) {record.msg}"
        try:
            self.queue.put_nowait(record)
            self.dropped = 0
        except queue.Full:
            self.dropped += 1


class Stop(asyncio.Event):
    """It is set by a signal. SIGQUIT asks for a `restart`, and a second signal to stop makes it `hurried`."""

    restart = hurried = False
    _first_at = inf

    def signalled(self, number: int) -> None:
        # Some programs send their signal twice: to the process, and to its group.
        self.hurried |= number in (signal.SIGTERM, signal.SIGINT) and time.monotonic() > self._first_at + 1.0
        self.restart = number == signal.SIGQUIT and (self.restart or not self.is_set())
        self._first_at = min(self._first_at, inf if number == signal.SIGQUIT else time.monotonic())
        self.set()


def run_until_signalled(main: Callable[[Stop], Coroutine[Any, Any, None]]) -> None:
    """Runs `main(stop)`, setting `stop` on SIGTERM, SIGINT, SIGHUP or SIGQUIT."""
    records: queue.Queue[logging.LogRecord | None] = queue.Queue(LOG_QUEUE)
    handler = _DroppingHandler(records)
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)-7s %(message)s", "%Y-%m-%d %H:%M:%S"))
    log = logging.getLogger("pumpctl")
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    # Libraries' own reports of bad peers are tracebacks; what matters of them is logged in plain words.
    logging.getLogger().addHandler(logging.NullHandler())

    def write() -> None:
        try:
            while record := records.get():
                os.write(sys.stderr.fileno(), f"{record.msg}\n".encode(errors="replace"))
        except OSError:
            return

    async def with_signals() -> None:
        stop = Stop()
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP, signal.SIGQUIT):
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:
                asyncio.get_running_loop().add_signal_handler(number, stop.signalled, number)
        await main(stop)

    writer = Thread(target=write, daemon=True)
    writer.start()
    try:
        asyncio.run(with_signals())
    finally:
        if not records.full():
            records.put(None)
        writer.join(1.0)


async def wait_for_stop(stop: asyncio.Event, vital: Sequence[asyncio.Task[None]]) -> None:
    """Returns when `stop` is set, or raises what ended one of the tasks."""
    stopping = asyncio.create_task(stop.wait())
    try:
        done, _ = await asyncio.wait([stopping, *vital], return_when=asyncio.FIRST_COMPLETED)
    finally:
        stopping.cancel()
    for task in done:
        task.result()


async def cancel(tasks: Sequence[asyncio.Task[None]]) -> None:
    # Before Python 3.12, wait_for can swallow a cancellation, so it is repeated until it takes.
    while pending := [task for task in tasks if not task.done()]:
        for task in pending:
            task.cancel()
        await asyncio.wait(pending, timeout=0.2)
