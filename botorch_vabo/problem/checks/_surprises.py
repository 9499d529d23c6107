"""Readings so far from what was expected that they may be mistyped. It needs no model."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from botorch_vabo.budget import excess_of
from botorch_vabo.problem._parameters import text_of
from botorch_vabo.problem._places import places_of
from botorch_vabo.problem._problem import Problem
from botorch_vabo.problem._trial import Trial, name_of
from botorch_vabo.problem.checks._calibration import judged_trials

_FAR = 4  # half-widths: a forecast that is right misses by so much in under 1 of 2,000 readings
_ONE_IN = 10  # readings may be wrong together, without hiding each other
_LIKELY_CHANGE = 0.2  # of a reading without a limit; a slipped decimal point is then far
_UNSURE_AT_FIRST = 3  # times as much again after one reading, when the model has no slope yet
_SHORTEST_SPAN = 0.1  # of the ranges: settings closer together show their noise, not a slope


@dataclass(frozen=True)
class Surprise:
    """A reading, and the range in which it was expected: by its forecast, or by the others."""

    trial: Trial
    outcome: str
    low: float
    high: float
    forecast: bool

    def __str__(self) -> str:
        ends = " to ".join(dict.fromkeys(text_of(end, 5) for end in (self.low, self.high)))
        basis = f"{ends} was forecast" if self.forecast else f"the others read {ends}"
        reading = text_of(self.trial.outcomes[self.outcome], 12)
        return f"{self.outcome!r} read {reading} in {name_of(self.trial)}, where {basis}."


def surprises(
    problem: Problem, history: Sequence[Trial], among: Collection[Trial]
) -> list[Surprise]:
    """The surprising readings of those entries of the history that are `among` these."""
    keys = {(trial.earlier, trial.index) for trial in among if trial.outcomes}
    found: list[Surprise] = []
    for name in problem.outcomes if keys else ():
        read = [trial for trial in history if name in trial.outcomes]
        forecast = {id(trial) for trial in judged_trials(problem, history, name)}
        asked = [trial for trial in read if (trial.earlier, trial.index) in keys]
        judged = (_against_forecast(problem, name, t, read) for t in asked if id(t) in forecast)
        found += filter(None, judged)
        if rest := {id(trial) for trial in asked} - forecast:
            found += [s for s in _against_others(problem, name, read) if id(s.trial) in rest]
    return found


def _against_forecast(
    problem: Problem, name: str, trial: Trial, read: Sequence[Trial]
) -> Surprise | None:
    expected = trial.predictions[name]
    error = abs(trial.outcomes[name] - expected.median)
    if error <= _FAR * ((expected.upper - expected.lower) / 2 + trial.noise.get(name, 0.0)):
        return None
    # A model of exact readings is very sure, and its small misses are no typing errors.
    others = sorted(other.outcomes[name] for other in read if other is not trial) or [0.0]
    spread = others[-1 - len(others) // _ONE_IN] - others[len(others) // _ONE_IN]
    margins = [abs(excess_of(limit, expected.median)) for limit in problem.limits_on(name)]
    share = _LIKELY_CHANGE * (1 + _UNSURE_AT_FIRST / len(others))
    if error <= max(spread, min(margins, default=share * abs(expected.median))):
        return None
    return Surprise(trial, name, expected.lower, expected.upper, forecast=True)


def _against_others(problem: Problem, name: str, read: Sequence[Trial]) -> list[Surprise]:
    """The few lowest and highest readings that a wide gap parts from all the rest."""
    if len(read) < 2:
        return []
    ranked = sorted(read, key=lambda trial: trial.outcomes[name])
    few = max(len(read) // _ONE_IN, 1)
    # Among a handful, each end is held against all the others, which may be just the one before.
    if len(read) > 2 * few + 1:
        groups = [([*ranked[:few], *ranked[-few:]], ranked[few:-few])]
    else:
        ends = [read[-1]] if len(read) == 2 else [ranked[0], ranked[-1]]
        groups = [([end], [trial for trial in ranked if trial is not end]) for end in ends]
    found = []
    for suspects, bulk in groups:
        low, high = bulk[0].outcomes[name], bulk[-1].outcomes[name]
        margins = [abs(excess_of(v, end)) for v in problem.limits_on(name) for end in (low, high)]
        scale = max(margins, default=_LIKELY_CHANGE * max(abs(low), abs(high)))
        columns = list(zip(*places_of(problem.inputs, bulk), strict=True))
        corners = [min(column) for column in columns], [max(column) for column in columns]
        for trial, place in zip(suspects, places_of(problem.inputs, suspects), strict=True):
            value = trial.outcomes[name]
            nearest = list(map(min, map(max, place, corners[0]), corners[1]))
            stretch = max(math.dist(place, nearest) / max(math.dist(*corners), _SHORTEST_SPAN), 1)
            noise = trial.noise.get(name, problem.stated_noise(name) or 0.0)
            if high > low:
                far = max(low - value, value - high) > _FAR * (
                    (high - low) * stretch + scale / len(bulk) + noise
                )
            elif margins:
                far = abs(value - low) > _FAR * (scale * stretch + noise) > 0
            else:  # one value shows no scale, so only a slipped decimal point next to it counts
                small, large = sorted([abs(low), abs(value)])
                far = stretch == 1 and 0 < small < _LIKELY_CHANGE * (large - _FAR * noise)
            if far:
                found.append(Surprise(trial, name, low, high, forecast=False))
    return found
