"""The person who follows a run from another thread: what they see, and what they approve."""

import secrets
import threading
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from botorch_vabo.live.watch import Frame, Watch
from botorch_vabo.problem import Trial

_SHOWN = 240  # samples


@dataclass(frozen=True)
class Request:
    """A trial that waits. Its `ticket` keeps an approval from counting for any other."""

    trial: Trial
    ticket: str


@dataclass(frozen=True)
class View:
    """One moment of a run.

    Attributes:
        frames: The latest samples, oldest first.
        doing: What the plant is being made to do, in words.
        used: By limit, what that has cost so far, and what it may.
    """

    frames: Sequence[Frame]
    doing: str
    used: Mapping[str, tuple[float, float]]
    request: Request | None


class Operator:
    """Without `approves_each`, the run goes on by itself."""

    def __init__(self) -> None:
        self.approves_each, self.doubts = True, list[str]()
        self._lock, self._frames = threading.Lock(), deque[Frame](maxlen=_SHOWN)
        self._doing, self._used = "", dict[str, tuple[float, float]]()
        self._request: Request | None = None

    def view(self) -> View:
        with self._lock:
            return View(list(self._frames), self._doing, self._used, self._request)

    def approve(self, ticket: str) -> bool:
        """Whether that request was still open."""
        with self._lock:
            is_open = self._request is not None and self._request.ticket == ticket
            if is_open:
                self._request = None
        return is_open

    def ask(self, trial: Trial | None) -> None:
        """None takes the request back."""
        with self._lock:
            self._request = None if trial is None else Request(trial, secrets.token_hex(8))

    @property
    def keeps_waiting(self) -> bool:
        return self.approves_each and self._request is not None

    def see(self, watch: Watch) -> None:
        used = {name: (alarm.used, alarm.amount) for name, alarm in watch.alarms.items()}
        with self._lock:
            self._frames.append(watch.frame)
            self._doing, self._used = watch.doing, used
