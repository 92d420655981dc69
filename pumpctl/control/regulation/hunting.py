"""Whether a swinging pressure is the loop's own doing. The loop holds still for a moment: only demand swings on."""

# As shares of the setpoint. A small swing counts if it keeps its beat and its size, and a large one always.
SMALL, LARGE = 0.012, 0.025
SWINGS = 7
FURTHEST, OFFSET_TIME = 0.15, 12.0
# The guard rests for this long after a swing that was the demand's, unless the swing grows.
REST = 1800.0
RECOVERY_TIME = 6 * 3600.0


class HuntingGuard:
    """While it is `holding`, the loop must keep to `mean`. `scale` is for the PID's gains, and recovers over hours."""

    SNAPSHOT = """scale period holding mean _side _swings _crossed_at _half _peaks _held_at _seen _excused
        _excused_until _offset"""

    def __init__(self, dead_time: float) -> None:
        self.scale, self.holding = 1.0, False
        self._longest_swing = 12 * dead_time
        self._side = self._swings = 0
        self.period = self.mean = self._crossed_at = self._half = self._held_at = 0.0
        self._excused = self._excused_until = self._offset = 0.0
        # Of this swing and the two before it, and the range of errors that a hold has seen.
        self._peaks, self._seen = [0.0, 0.0, 0.0], (0.0, 0.0)

    def lower(self) -> None:
        self.scale = max(0.1, 0.6 * self.scale)

    def release(self) -> None:
        """Ends a hold. If the swing goes on, two more will bring another."""
        self.holding, self._swings = False, min(self._swings, SWINGS - 2)

    def step(self, error: float, output: float, now: float, dt: float) -> bool:
        """`error` is a share of the setpoint. True in the cycle in which it finds that the loop hunts."""
        if self.scale < 1:
            self.scale = min(1.0, self.scale + dt / RECOVERY_TIME)
        if self.holding:
            return self._judge(error - self._offset, now)
        # A swing against a limit may lie all on one side of the setpoint.
        self._offset += (error - self._offset) * dt / (OFFSET_TIME + dt)
        error -= self._offset
        self.mean += (output - self.mean) * dt / (self.period + dt) if self._swings else output - self.mean
        if -SMALL < error < SMALL:
            return False
        peaks = self._peaks
        if error * self._side > 0:
            peaks[0] = max(peaks[0], abs(error))
            return False
        half = now - self._crossed_at
        steady = abs(half + self._half - self.period) < 0.2 * self.period + dt and peaks[0] > 0.75 * peaks[2]
        counts = half < self._longest_swing and (steady or peaks[0] + peaks[1] > 2 * LARGE)
        self._swings = self._swings + 1 if counts else max(0, self._swings - 2)
        self._side, self._peaks = 1 if error > 0 else -1, [abs(error), *peaks[:2]]
        self._crossed_at, self._half, self.period = now, half, min(half + self._half, 2 * self._longest_swing)
        if self._swings >= SWINGS and (now > self._excused_until or peaks[0] + peaks[1] > 2 * self._excused):
            self.holding, self._held_at = True, now
        return False

    def _judge(self, error: float, now: float) -> bool:
        """The first half of the hold lets the last moves arrive, and the second is watched."""
        swing, elapsed, half = self._peaks[1] + self._peaks[2], now - self._held_at, max(self.period, 6.0)
        self._seen = (error, error) if elapsed <= half else (min(self._seen[0], error), max(self._seen[1], error))
        goes_on = self._seen[1] - self._seen[0] > 0.25 * swing + SMALL / 2
        if abs(error) > max(1.5 * swing, FURTHEST):
            # Service comes before the answer.
            self.release()
            return False
        if goes_on:
            self._excused, self._excused_until = swing, now + REST
        elif elapsed < 2 * half:
            return False
        self.holding, self._swings = False, 0
        return not goes_on
