"""A way between two settings that obeys `max_move`."""

import logging
import math
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

from botorch_vabo._errors import NoSafePointError
from botorch_vabo.problem import (
    LEAST_VETO,
    STEP_ROUNDING,
    Parameter,
    Problem,
    Settings,
    Trial,
    nearest_setting,
    same_settings,
    too_far,
)

logger = logging.getLogger("botorch_vabo")
_TIE = 1e-6  # of a step
_MOST_STOPS = 200  # of the latest feasible experiments, that a route may lead through


class _Cost(NamedTuple):
    """Counts of a way's stops, compared in this order."""

    breaking: int
    unmeasured: int
    moves: int


def route(
    problem: Problem,
    history: Sequence[Trial],
    starts: Sequence[Settings],
    target: Settings,
    safe: Sequence[Settings],
) -> list[Settings]:
    """The stops from any of `starts` to `target`, each within `max_move` of the one before.

    They are among the `safe` settings wherever that is possible. Gaps are crossed in even steps,
    clear of broken limits and vetoes if they can be.

    Raises:
        NoSafePointError: If every such way breaks a rule, or stops where the plant has tripped.
    """

    def in_reach(settings: Settings) -> bool:
        return not any(too_far(problem, start, settings) for start in starts)

    def is_among(trials: Iterable[Trial], settings: Settings) -> bool:
        return any(same_settings(problem, trial.parameters, settings) for trial in trials)

    if in_reach(target):
        return [target]
    failures = [t for t in history if t.tripped or t.vetoed or problem.breaks_a_limit(t.outcomes)]
    trips = [trial for trial in failures if trial.tripped]
    bad = [t for t in failures if not any(is_among([t], start) for start in starts)]
    places = [target, *safe[-_MOST_STOPS:], *starts]
    # Dijkstra's search from the target.
    ways: dict[int, tuple[_Cost, list[Settings]]] = {0: (_Cost(0, 0, 0), [target])}
    done = set()
    found: list[tuple[int, list[Settings]]] = []  # each way, after its count of broken limits
    while waiting := [place for place in ways if place not in done]:
        nearest = min(waiting, key=lambda place: ways[place][0])
        so_far, way = ways[nearest]
        if nearest >= len(places) - len(starts):
            done.add(nearest)
            if in_reach(way[1]):
                found.append((so_far.breaking, way[1:]))
                break
            # The plant may stand elsewhere too, so this start has to be the first stop.
            if not (is_among(trips, way[0]) or problem.why_ruled_out(way[0])):
                found.append((so_far.breaking + (broke := is_among(failures, way[0])), way))
                if not broke:
                    break
            continue
        done.add(nearest)
        for place, settings in enumerate(places):
            moves = _moves(problem, settings, way[0])
            cost = _Cost(so_far.breaking, so_far.unmeasured + moves - 1, so_far.moves + moves)
            if place in done or (place in ways and ways[place][0] <= cost):
                continue
            ramp = _ramp(problem, settings, way[0])
            near = [
                t
                for t in bad
                for stop in ramp
                if same_settings(problem, t.parameters, stop, LEAST_VETO)
            ]
            cost = cost._replace(breaking=cost.breaking + len(near))
            if not (
                any(trial.tripped for trial in near)
                or any(map(problem.rules.broken_by, ramp))
                or any(too_far(problem, *leg) for leg in pairwise([settings, *ramp, way[0]]))
                or (place in ways and ways[place][0] <= cost)
            ):
                ways[place] = cost, [settings, *ramp, *way]
    if found:
        breaking, stops = min(found, key=lambda way: way[0])
        if breaking:
            logger.warning(
                "The way to park the plant passes settings that broke a limit or were vetoed."
            )
        return stops
    raise NoSafePointError(
        "Within `max_move`, every way to settings that are known to be safe breaks a rule, or "
        "stops where the plant has tripped."
    )


def _strides(problem: Problem) -> dict[str, float]:
    """The longest move that each knob with a `max_move` can be set to make."""
    return {
        name: knob.max_move
        if knob.step is None
        else knob.step * math.floor(knob.max_move / knob.step + STEP_ROUNDING)
        for name, knob in problem.parameters.items()
        if isinstance(knob, Parameter) and knob.max_move is not None
    }


def _moves(problem: Problem, start: Settings, end: Settings) -> int:
    if not too_far(problem, start, end):
        return 1
    gaps = (abs(float(end[k]) - float(start[k])) / v for k, v in _strides(problem).items())
    return math.ceil(max(gaps) - STEP_ROUNDING)


def _ramp(problem: Problem, start: Settings, end: Settings) -> list[Settings]:
    """The stops in between. Listed knobs change at once, and the others move together."""
    count = _moves(problem, start, end)
    ramp: list[Settings] = []
    for move in range(1, count):
        stop = dict(end)
        for name, knob in problem.parameters.items():
            if isinstance(knob, Parameter):
                stop[name] = (
                    float(start[name]) + (float(end[name]) - float(start[name])) * move / count
                )
                if knob.step is not None and knob.low <= float(stop[name]) <= knob.high:
                    # Ties go one way, or two neighbours could part by a further step.
                    stop[name] = nearest_setting(knob, float(stop[name]) + _TIE * knob.step)
        ramp.append(stop)
    return ramp
