"""A way between two settings that obeys `max_move`."""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise

from botorch_vabo._errors import NoSafePointError
from botorch_vabo.problem import STEP_ROUNDING, Parameter, Problem, Value, nearest_setting, too_far

Settings = Mapping[str, Value]
_TIE = 1e-6  # of a step
_MOST_STOPS = 200  # of the latest feasible experiments, that a route may lead through


def route(
    problem: Problem, start: Settings | None, target: Settings, safe: Sequence[Settings]
) -> list[Settings]:
    """The stops from `start` to `target`, each within `max_move` of the one before.

    They are among the `safe` settings wherever that is possible. Gaps are crossed in even steps.

    Raises:
        NoSafePointError: If every such way breaks a rule.
    """
    if start is None or not too_far(problem, start, target):
        return [target]
    stops = [target, *safe[-_MOST_STOPS:]]
    # Dijkstra's search from the target, by the unmeasured stops first and then by all of them.
    ways: dict[int, tuple[int, list[Settings]]] = {0: (0, [target])}
    places, done = [*stops, start], set()
    while waiting := [place for place in ways if place not in done]:
        nearest = min(waiting, key=lambda place: (ways[place][0], len(ways[place][1])))
        unmeasured, way = ways[nearest]
        if nearest == len(stops):
            return way[1:]
        done.add(nearest)
        for place, settings in enumerate(places):
            moves = _moves(problem, settings, way[0])
            count, length = unmeasured + moves - 1, len(way) + moves
            if place in done or (
                place in ways and (ways[place][0], len(ways[place][1])) <= (count, length)
            ):
                continue
            ramp = _ramp(problem, settings, way[0])
            legs = pairwise([settings, *ramp, way[0]])
            if not any(map(problem.rules.broken_by, ramp)) and not any(
                too_far(problem, *leg) for leg in legs
            ):
                ways[place] = count, [settings, *ramp, *way]
    raise NoSafePointError(
        "No way to settings that are known to be safe obeys `max_move` and the rules."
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
