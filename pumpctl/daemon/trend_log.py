"""What the page shows of the past: trends, and recent events."""

import json
import math
import time
from array import array
from collections import deque
from collections.abc import Iterable
from typing import Any

from pumpctl.storage.store import Store
from pumpctl.telemetry.view import Record

TREND_EVERY = 2.0
TREND_ROWS = 450
EVENTS_KEPT = 20
DAY = 86_400.0
# The day comes from the disk, which the page must not keep busy.
DAY_STANDS = 30.0

Row = list[float | None]


def _trend_row(moment: float, history: dict[str, Any]) -> Row:
    """From a row of history: time, pressure, setpoint, flow, its setpoint, power, and a level or a temperature.

    A supervising station's also has the building's own setpoint, and the most open valve.
    """
    sensors, flow = history.get("sensors", {}), history["flow_m3h"]
    row = [
        round(moment, 1),
        history["pressure_kpa"],
        history["setpoint_kpa"],
        history.get("estimated_flow_m3h") if flow is None else flow,
        history.get("flow_setpoint_m3h"),
        history["power_w"],
        sensors.get("fill_level_pct", sensors.get("return_temperature_c")),
    ]
    if supervise := history.get("supervise"):
        openings = [each for each in sensors.get("valve_pct", {}).values() if each is not None]
        row += [supervise["building_kpa"], max(openings, default=None)]
    return row


class TrendLog:
    """One station's. The trend is packed, since a site may have a hundred."""

    def __init__(self, station: str, store: Store) -> None:
        self._station, self._store = station, store
        self._trend: deque[bytes] = deque(maxlen=TREND_ROWS)
        self._day: list[Row] = []
        self._day_read_at = float("-inf")
        self.events: deque[dict[str, Any]] = deque(maxlen=EVENTS_KEPT)

    def restore(self, records: Iterable[Record]) -> None:
        """Those of earlier runs go before what has happened since."""
        stored = [json.loads(record.body) for record in records]
        self.events = deque({each["id"]: each for each in (*stored, *self.events)}.values(), EVENTS_KEPT)

    def sample(self, history: dict[str, Any]) -> None:
        row = _trend_row(time.time(), history)
        self._trend.append(array("d", [math.nan if each is None else each for each in row]).tobytes())

    def trend(self, since: float) -> list[Row]:
        rows: list[Row] = []
        for row in (array("d", packed) for packed in reversed(self._trend)):
            if row[0] <= since:
                break
            rows.append([None if math.isnan(each) else each for each in row])
        return rows[::-1]

    async def day(self) -> list[Row]:
        if time.monotonic() - self._day_read_at > DAY_STANDS:
            self._day_read_at = time.monotonic()
            records, start = await self._store.latest("history", self._station, 1440), time.time() - DAY
            self._day = [_trend_row(each.time, json.loads(each.body)) for each in records if each.time > start]
        return self._day
