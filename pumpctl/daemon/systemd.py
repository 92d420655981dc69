"""Readiness and the watchdog, by systemd's notify protocol. Without NOTIFY_SOCKET, nothing is sent."""

import asyncio
import contextlib
import os
import socket
from collections.abc import Callable


def notify(message: str) -> None:
    if path := os.environ.get("NOTIFY_SOCKET"):
        with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
            sender.setblocking(False)
            sender.sendto(message.encode(), "\0" + path[1:] if path.startswith("@") else path)


async def keep_watch(guarding: Callable[[], bool]) -> None:
    """The watchdog is fed only while `guarding` holds. The first time that it does, the daemon is ready."""
    interval = os.environ.get("WATCHDOG_USEC", "")
    ours = interval.isdigit() and os.environ.get("WATCHDOG_PID") in (None, str(os.getpid()))
    ready = False
    while os.environ.get("NOTIFY_SOCKET") and (ours or not ready):
        if guarding():
            notify("WATCHDOG=1" if ready else "READY=1")
            ready = True
        await asyncio.sleep(int(interval) / 4e6 if ready and ours else 0.05)
