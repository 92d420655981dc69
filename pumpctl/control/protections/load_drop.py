"""A pump's power against what it took a moment ago, which needs no curve.

On any curve, a pump unloads only as the head rises towards its shut-off head. One that unloads while the head stays, or
falls, is held back by something of its own.
"""

# Of the earlier load. A valve that shuts on half of the duty flow takes at least this much off.
DROPPED = 0.78
# With no other pump to show that there is flow to be had, a valve that is only half shut must not count.
DROPPED_ALONE = 0.72
# The shares of the earlier head that count as the same.
HEADS = (0.7, 1.01)
# On a flat curve a pump unloads with hardly any rise. But if its valve shuts, the pressure loop speeds it up.
SPED_UP = 0.98
# After this many steady readings, it is no longer excused by a setpoint that has risen a little since.
SURE, RISEN = 2, 1.25


class LoadDrop:
    """The head is over the speed squared, and the load is the power over that of any one flow at that speed."""

    SNAPSHOT = "dropped _same_head _head _load _count"

    def __init__(self) -> None:
        self._head = self._load = 0.0
        self._count = 0
        self.dropped = self._same_head = False

    def step(self, head: float, load: float, steady: bool, regulated: bool) -> bool:
        explained = head > (RISEN if self._count >= SURE else SPED_UP if regulated else HEADS[1]) * self._head
        if not self.dropped:
            self._same_head = head > HEADS[0] * self._head
        self.dropped = not explained and load < DROPPED * self._load
        self._count = self._count + steady if self.dropped else 0
        if steady and not self._load:
            self._head, self._load = head, load
        elif steady and not self.dropped:
            # It does not follow a valve that is shut slowly, nor one wild reading.
            weight = 0.25 if head > HEADS[1] * self._head or load > 0.95 * self._load else 0.03
            self._head += weight * (head - self._head)
            self._load += weight * (min(load, 1.3 * self._load) - self._load)
        return self.dropped

    def is_plain(self, load: float) -> bool:
        """Whether the drop is evidence enough by itself. A burst may unload a pump too, but it takes the head away."""
        return self._same_head and load < DROPPED_ALONE * self._load

    def take_over(self, twin: "LoadDrop") -> None:
        """A standby may start against the same valve, and has no past of its own."""
        if twin.dropped and not self._load:
            self._head, self._load, self.dropped, self._same_head = twin._head, twin._load, True, twin._same_head

    def rest(self) -> None:
        """The inlet pressure may change meanwhile. But a retry must be judged as the trip was."""
        if not self.dropped:
            self._head = self._load = 0.0
