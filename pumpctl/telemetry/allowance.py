"""The rate limit for commands, sensors' topics and HTTP clients."""


class Allowance:
    """A token bucket: `rate` a second, in bursts of up to `burst`. It starts full."""

    def __init__(self, rate: float, burst: float) -> None:
        self._rate, self._burst = rate, burst
        self._tokens, self._filled_at = burst, float("-inf")

    def take(self, now: float) -> bool:
        self._tokens = min(self._burst, self._tokens + self._rate * (now - self._filled_at))
        self._filled_at = now
        if self._tokens < 1:
            return False
        self._tokens -= 1
        return True
