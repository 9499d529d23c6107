"""The plant's time."""

import time

from botorch_vabo import _checks


class Clock:
    """Seconds of the plant's time. For a simulated plant, subclass it and let `sleep` advance that.

    Args:
        speed: How many of them pass in a real second, for a simulator that runs in fast time.

    Attributes:
        runs_by_itself: False if time passes only in `sleep`. Nothing then needs watching while the
            next trial is worked out.
    """

    runs_by_itself, _speed = True, 1.0

    def __init__(self, speed: float = 1.0) -> None:
        self._speed = _checks.positive("The speed of a clock", speed)

    def now(self) -> float:
        return time.monotonic() * self._speed

    def seconds_in(self, real_seconds: float) -> float:
        return real_seconds * self._speed

    def sleep(self, seconds: float) -> None:
        time.sleep(seconds / self._speed)
