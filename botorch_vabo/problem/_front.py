"""The Pareto front of several objectives, and the compromise on it. Larger gains are better."""

import operator
from collections.abc import Iterable, Sequence

from botorch_vabo.problem._problem import Problem
from botorch_vabo.problem._trial import Trial

Gains = Sequence[float]
_TIE_BREAK = 1e-3  # the weight of the sum beside the least share, so that what is dominated loses


def undominated(gains: Sequence[Gains]) -> list[int]:
    """The places of those that no other equals or beats in everything, best in the first one first.

    Of several that are equal, the first counts.
    """
    kept: list[int] = []
    for place in sorted(range(len(gains)), key=lambda place: [-gain for gain in gains[place]]):
        if not any(all(map(operator.ge, gains[other], gains[place])) for other in kept):
            kept.append(place)
    return kept


def balance(gains: Sequence[Gains], thresholds: Sequence[float | None]) -> list[float]:
    """One score for each, by which the best compromise comes first. A lone objective is its own.

    Each gain counts as a share of the way from its threshold, or else from the worst on the front,
    to the best. The score is the least of those shares.
    """
    if len(thresholds) == 1 or not gains:
        return [each[0] for each in gains]
    front, shares = undominated(gains), []
    for column, threshold in zip(zip(*gains, strict=True), thresholds, strict=True):
        best, worst = max(column), min(column[place] for place in front)
        if threshold is not None and threshold < best:
            worst = threshold
        span = (best - worst) or (best - min(column)) or 1.0
        shares.append([1 - (best - gain) / span for gain in column])
    return [min(row) + _TIE_BREAK * sum(row) for row in zip(*shares, strict=True)]


def gains_of(problem: Problem, trial: Trial) -> list[float]:
    return [sign * trial.outcomes[name] for name, sign in problem.signs.items()]


def best_reading(problem: Problem, feasible: Iterable[Trial]) -> Trial | None:
    """Of some `feasible_trials`, that with the best measured objective, or the best compromise."""
    trials = list(feasible)
    thresholds = [
        sign * problem.thresholds[name] if name in problem.thresholds else None
        for name, sign in problem.signs.items()
    ]
    scores = balance([gains_of(problem, trial) for trial in trials], thresholds)
    return trials[scores.index(max(scores))] if trials else None


def front_reading(problem: Problem, feasible: Iterable[Trial]) -> list[Trial]:
    """Of some `feasible_trials`, those that no other beats in every measured objective."""
    trials = list(feasible)
    return [trials[place] for place in undominated([gains_of(problem, t) for t in trials])]
