"""A run on a live plant that the page starts, approves and stops."""

import math
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

from botorch_vabo.budget import band_of
from botorch_vabo.live import LivePlant, Operator, Stopped, View
from botorch_vabo.problem import Problem

_MOST_SIGNALS = 12
_WIDTH, _HEIGHT = 300, 60  # of a strip's own coordinates

Prepare = Callable[[], tuple[LivePlant, Callable[[], object]]]
"""Gives the plant and the call that runs the study on it, or raises why it cannot."""


class Drive:
    """It moves nothing until `start`.

    Attributes:
        ending: Why the last run ended, if it did not simply finish.
    """

    def __init__(self, prepare: Prepare) -> None:
        self._prepare, self._lock = prepare, threading.Lock()
        self._thread = threading.Thread()
        self._plant: LivePlant | None = None
        self.operator, self.ending, self.is_stopping = Operator(), "", False
        self._is_closed = False

    @property
    def is_running(self) -> bool:
        return self._thread.is_alive()

    def start(self) -> None:
        with self._lock:
            if not (self.is_running or self._is_closed):
                self.operator, self.ending, self.is_stopping = Operator(), "", False
                self._plant = None
                self._thread = threading.Thread(target=self._run, name="vabo-drive")
                self._thread.start()

    def stop(self) -> None:
        with self._lock:
            self.is_stopping = True
            if self._plant is not None:
                self._plant.stop()

    def close(self) -> None:
        """Returns once the plant is parked, however often Ctrl-C is pressed."""
        self._is_closed = True
        while self.is_running:
            with suppress(KeyboardInterrupt):  # one in `join` makes the thread seem to have ended
                self.stop()
                time.sleep(0.05)

    def _run(self) -> None:
        try:
            plant, run = self._prepare()
            with self._lock:
                if self.is_stopping:
                    raise Stopped("The run was stopped.")
                self._plant, plant.operator = plant, self.operator
            run()
        except BaseException as error:  # noqa: BLE001 (the page is all that the operator sees)
            self.ending = "\n".join([str(error) or repr(error), *getattr(error, "__notes__", [])])


@dataclass(frozen=True, kw_only=True)
class Strip:
    """One signal's latest samples, as the points of a line, with the heights of its limits."""

    name: str
    latest: float | None
    points: str
    limits: Sequence[float]
    beyond: bool


def strips(problem: Problem, view: View) -> list[Strip]:
    limited = (str(limit.outcome) for limit in problem.part_limits)
    names = dict.fromkeys([*limited, *problem.outcomes, *problem.tuned, *problem.contexts])
    found = [_strip(problem, view, name) for name in names if view.frames]
    # With many signals, one that is in trouble must not be among those left out.
    urgent = {s.name for s in found if s.beyond or s.latest is None}
    return [s for place, s in enumerate(found) if place < _MOST_SIGNALS or s.name in urgent]


def _strip(problem: Problem, view: View, name: str) -> Strip:
    read = [(frame.time, frame.values[name]) for frame in view.frames if name in frame.values]
    limits = problem.limits_on(name)
    ends = [end for limit in limits for end in band_of(limit) if math.isfinite(end)]
    values = [*ends, *(value for _, value in read)] or [0.0]
    low, span = min(values), max(values) - min(values)
    first, seconds = view.frames[0].time, view.frames[-1].time - view.frames[0].time or 1.0

    def height(value: float) -> float:
        return round(_HEIGHT * (0.9 - 0.8 * ((value - low) / span if span else 0.5)), 1)

    latest = view.frames[-1].values.get(name)
    return Strip(
        name=name,
        latest=latest,
        points=" ".join(f"{_WIDTH * (t - first) / seconds:.1f},{height(v)}" for t, v in read),
        limits=list(map(height, ends)),
        beyond=latest is not None and any(limit.violation(latest) for limit in limits),
    )
