"""A thread for calls that may be slow or never return, such as those that wait for a disk."""

import asyncio
import contextlib
from collections.abc import Callable, Hashable
from threading import Condition, Thread
from typing import Any


class Worker:
    """Not a ThreadPoolExecutor, whose threads are joined at exit and whose queue keeps what was withdrawn."""

    def __init__(self) -> None:
        self._waiting: dict[Hashable, tuple[Callable[[], Any], asyncio.Future[Any]]] = {}
        self._arrival = Condition()
        self._thread = Thread(target=self._work, daemon=True)

    def submit(self, key: Hashable, call: Callable[[], Any]) -> asyncio.Future[Any]:
        """The result is what `call` returns or raises. It takes the place and future of a waiting job with this key."""
        if self._thread.ident is None:
            self._thread.start()
        with self._arrival:
            job = self._waiting[key][1] if key in self._waiting else asyncio.get_running_loop().create_future()
            self._waiting[key] = call, job
            self._arrival.notify()
        return job

    def withdraw(self, key: Hashable) -> None:
        """A job that has begun runs to its end."""
        with self._arrival:
            self._waiting.pop(key, None)

    def _work(self) -> None:
        while True:
            with self._arrival:
                self._arrival.wait_for(lambda: self._waiting)
                call, job = self._waiting.pop(next(iter(self._waiting)))
            try:
                outcome = call()
            except Exception as error:
                outcome = error
            with contextlib.suppress(RuntimeError):  # The daemon may have given up waiting, and ended.
                job.get_loop().call_soon_threadsafe(job.set_result, outcome)
