"""The end of a station's control: permit off, run-on, pumps off, and proof of each."""

import asyncio
import logging
import time
from collections.abc import Callable

from pumpctl.daemon import systemd
from pumpctl.daemon.loop import StationLoop

log = logging.getLogger("pumpctl")

PAUSE = 0.2
# For the proof that the permit is off, and then for the proof that the pumps are.
PROOF_WAIT = 15.0
# For the writes to devices that were not running, and for the first answer of those that have given none.
WRITE_WAIT = 3.0


async def run_down(name: str, loop: StationLoop, hurried: Callable[[], bool]) -> list[str]:
    """Returns what may still be on. The loop goes on cycling meanwhile, so the pumps stay protected."""
    guard, began = loop.guard, time.monotonic()
    loop.shut_down(run_on=not hurried())
    await _cycle(loop)
    if (left := guard.run_on_left(time.monotonic())) > 0 and not guard.stopped_by:
        log.info("%s: the permit is withdrawn, and the pumps run on for %.0f s. A second signal ends that.", name, left)
    while guard.run_on_left(time.monotonic()) > 0 and not guard.stopped_by and guard.unconfirmed() and not hurried():
        if time.monotonic() > began + PROOF_WAIT + guard.limits.run_on:
            break
        systemd.notify(f"EXTEND_TIMEOUT_USEC={4 * PROOF_WAIT * 1e6:.0f}")
        await asyncio.sleep(PAUSE)
        await _cycle(loop)
    loop.shut_down(run_on=False)
    began = time.monotonic()
    while True:
        await _cycle(loop)
        await asyncio.sleep(PAUSE / 4)
        readings, waited = loop.readings, time.monotonic() - began
        still_on = [*guard.unconfirmed(), *(f"the {each} output" for each in loop.io.outputs_on)]
        settled = loop.io.settled and readings is not None and all(readings.drives)
        if waited > PROOF_WAIT or (not still_on and (settled or waited > WRITE_WAIT)):
            break
    if unheard := [pump for pump, stop in zip(guard.limits.running_power, guard.stops, strict=True) if not stop.heard]:
        log.warning("%s: it is not known whether %s has stopped: there has been no answer", name, " or ".join(unheard))
    return still_on


async def _cycle(loop: StationLoop) -> None:
    try:
        await loop.cycle()
    except Exception as error:
        loop.switch_off()
        loop.supervisor.report("the control loop", error)
