"""How fast the drives follow their reference, from reports that may be late, coarse and a little low."""

from pumpctl.control.pump import ControlledPump

# A report is taken to be no older than this.
WINDOW = 2.0
# A drive that is this far from every reference of two windows is on its own ramp, or at a limit of its own.
GAP = 0.045
SLOWEST = 0.003


class DriveRamp:
    """`rate` is in speed per second. It watches one pump, as a station's drives are set alike."""

    SNAPSHOT = "rate held_back _pump _since _speed _low _high _last_low _last_high _moved _time"

    def __init__(self, fastest: float) -> None:
        self._fastest = self.rate = fastest
        self.held_back = False
        self._pump = ""
        self._since = self._speed = self._moved = self._time = 0.0
        self._low = self._high = self._last_low = self._last_high = 0.0

    def step(self, pump: ControlledPump, now: float) -> None:
        reference, elapsed = pump.reference, now - self._since
        if reference < self._low:
            self._low = reference
        elif reference > self._high:
            self._high = reference
        if elapsed < WINDOW and pump.name == self._pump:
            return
        if pump.name == self._pump and elapsed < 3 * WINDOW:
            self._judge(pump.speed, elapsed)
        else:
            self._low, self._high, self.held_back = reference, reference, False
        self._pump, self._since, self._speed = pump.name, now, pump.speed
        self._last_low, self._last_high, self._low, self._high = self._low, self._high, reference, reference

    def _judge(self, speed: float, elapsed: float) -> None:
        under, over = speed < min(self._low, self._last_low) - GAP, speed > max(self._high, self._last_high) + GAP
        moved = self._speed - speed if over else speed - self._speed if under else abs(speed - self._speed)
        self.held_back = (under or over) and moved < SLOWEST * elapsed
        if (under or over) and self._speed and not self.held_back:
            self._moved, self._time = 0.8 * self._moved + moved, 0.8 * self._time + elapsed
            self.rate = min(self._moved / self._time, self._fastest)
        elif moved > 1.5 * self.rate * elapsed:
            # It is faster than it seemed.
            self.rate, self._moved, self._time = min(moved / elapsed, self._fastest), 0.0, 0.0
