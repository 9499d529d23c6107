"""Finding the experiments that ran at the same settings. Distances are shares of a range."""

import math
import operator
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from itertools import pairwise
from typing import Any

from botorch_vabo.problem._parameters import (
    STEP_ROUNDING,
    Knob,
    Parameter,
    Value,
    ends_of,
    is_numeric,
)
from botorch_vabo.problem._problem import Problem
from botorch_vabo.problem._trial import Trial, was_moved

SAME_POINT = 1e-6
"""Settings that differ by less are the same: no knob is that fine, and no printed copy differs
by more."""

TYPED_COPY = 1e-3
"""Settings that a person recorded may be a copy of a trial's, rounded to three or four digits."""

LEAST_VETO = 0.02
"""A smaller change is the same proposal to the person who has refused it."""

Place = tuple[float, ...]


def place_of(knobs: Mapping[str, Knob], values: Mapping[str, Value]) -> Place:
    """Where the values lie in the knobs' ranges. Different categories are far apart."""
    return tuple(_shares(knob, [values[name]])[0] for name, knob in knobs.items())


def places_of(knobs: Mapping[str, Knob], trials: Iterable[Trial]) -> list[Place]:
    """The `place_of` each trial. Knob by knob is several times quicker than trial by trial."""
    rows = [{**t.parameters, **t.context} if t.context else t.parameters for t in trials]
    columns = (_shares(knob, [row[name] for row in rows]) for name, knob in knobs.items())
    return list(zip(*columns, strict=True))


def same_settings(
    problem: Problem,
    one: Mapping[str, Value],
    other: Mapping[str, Value],
    tolerance: float = SAME_POINT,
) -> bool:
    places = (place_of(problem.parameters, settings) for settings in (one, other))
    return _within(tolerance, *places)


def is_home(problem: Problem, settings: Mapping[str, Value]) -> bool:
    return problem.home is not None and same_settings(problem, problem.home, settings)


def ran_at(problem: Problem, trial: Trial, settings: Mapping[str, Value]) -> bool:
    return same_settings(problem, trial.parameters, settings, precision_of(trial))


def precision_of(trial: Trial) -> float:
    """The study's own settings are exact. Any others may be a rounded copy."""
    return TYPED_COPY if trial.epsilon is None or was_moved(trial) else SAME_POINT


def is_vetoed(
    problem: Problem,
    history: Iterable[Trial],
    settings: Mapping[str, Value],
    radius: float = SAME_POINT,
) -> bool:
    return any(t.vetoed and same_settings(problem, t.parameters, settings, radius) for t in history)


def too_far(problem: Problem, start: Mapping[str, Value], end: Mapping[str, Value]) -> list[str]:
    """The knobs that this move would change by more than their `max_move`."""
    return [
        name
        for name, knob in problem.parameters.items()
        if isinstance(knob, Parameter)
        and knob.max_move is not None
        and abs(float(end[name]) - float(start[name])) > knob.max_move * (1 + STEP_ROUNDING)
    ]


class Places:
    """Trials, sorted so that those near a place are found without comparing all pairs."""

    def __init__(self, knobs: Mapping[str, Knob], trials: Sequence[Trial]) -> None:
        self.of = places_of(knobs, trials)
        self.rows: dict[Place, list[int]] = {}
        for row, place in enumerate(self.of):
            self.rows.setdefault(place, []).append(row)
        projections = {place: _projection(place) for place in self.rows}
        self._sorted = sorted(projections, key=projections.__getitem__)
        self._projections = sorted(projections.values())

    def repeats(self) -> list[tuple[int, ...]]:
        """The rows `near` each place, once each, wherever there are several."""
        crowded = {place for place, rows in self.rows.items() if len(rows) > 1}
        for i, (below, above) in enumerate(pairwise(self._projections)):
            if above - below <= 2 * SAME_POINT:  # twice, so that rounding loses none
                crowded.update(self._sorted[i : i + 2])
        groups = dict.fromkeys(tuple(self.near(place)) for place in self.rows if place in crowded)
        return [rows for rows in groups if len(rows) > 1]

    def near(self, place: Place, tolerance: float = SAME_POINT) -> list[int]:
        """The rows of the trials within `tolerance` in every knob, in order."""
        centre = _projection(place)
        first = bisect_left(self._projections, centre - tolerance)
        last = bisect_right(self._projections, centre + tolerance)
        close = (other for other in self._sorted[first:last] if _within(tolerance, place, other))
        return sorted(row for other in close for row in self.rows[other])


def _shares(knob: Knob, column: Sequence[Any]) -> list[float]:
    if isinstance(knob, Parameter):
        low, high = knob.low, knob.high
        if knob.log:
            return [math.log(value / low) / math.log(high / low) for value in column]
    elif is_numeric(knob) and knob.ordered and len(knob.values) > 1:
        low, high = ends_of(knob)
    else:
        return [knob.values.index(value) for value in column]
    return [(value - low) / (high - low) for value in column]


def _within(tolerance: float, one: Place, other: Place) -> bool:
    return one == other or all(abs(a - b) <= tolerance for a, b in zip(one, other, strict=True))


def _projection(place: Place) -> float:
    """Moves no further than the furthest coordinate does. Uneven weights keep a grid apart."""
    return sum(map(operator.mul, _weights(len(place)), place))


@cache
def _weights(count: int) -> list[float]:
    falling = [(i + math.pi) ** -2 for i in range(count)]
    return [weight / sum(falling) for weight in falling]
