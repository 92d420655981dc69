"""A booster's pressure reading that creeps up looks like a rising inlet pressure. Only the taps can tell them apart.

So when the flow has dwindled with it, the pumps do without the sensor for a moment. Taps that were short then take much
more. Demand may have risen by chance, so that must happen twice.
"""

from math import inf

# The reading over the pumps' head: where it is sound, and where it is suspect.
SOUND, HIGH = 1.03, 1.1
DWINDLED, REVIVED = 0.7, 1.35
SUSPECT_TIME = 10.0
SHORTEST, LONGEST = 12.0, 25.0
REPEAT_WITHIN, PAUSE = 180.0, 6 * 3600.0


class StarvingTest:
    SNAPSHOT = "on _served _flow _time _began_at _revived"

    def __init__(self, duty_flow: float) -> None:
        self._least = 0.1 * duty_flow
        self._served = self._flow = self._time = 0.0
        self._began_at = -inf
        self.on = self._revived = False

    def is_due(self, ratio: float, flow: float, dt: float, now: float) -> bool:
        """`ratio` is the reading over what the pumps make. If this is true, the test has begun."""
        if ratio < SOUND:
            self._served = flow
        self._revived &= now < self._began_at + REPEAT_WITHIN
        suspect = ratio > HIGH and self._least < flow < DWINDLED * self._served
        self._time = self._time + dt if suspect else 0.0
        if self._time >= SUSPECT_TIME and (self._revived or now > self._began_at + PAUSE):
            self.on, self._flow, self._began_at, self._time = True, flow, now, 0.0
        return self.on

    def gives_back(self, flow: float, steady: bool, now: float) -> bool:
        """Call while it is `on`, with the flow beyond the tank. True if the sensor is to be used again."""
        if now - self._began_at < SHORTEST or not (steady or flow > REVIVED * self._flow):
            return False
        first, self._revived, self.on = not self._revived, flow > REVIVED * self._flow, False
        return first or not self._revived

    def is_overdue(self, now: float) -> bool:
        """The pumps have not settled, and it ends with no finding."""
        if overdue := self.on and now - self._began_at > LONGEST:
            self.on = self._revived = False
        return overdue
