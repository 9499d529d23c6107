"""What the experiments of a run achieved, worked out without the method's help."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .problems import Array, Setup

# Distances, as a share of each parameter's range.
_NEXT_TO = 0.01
_SAME = 1e-6


class Experiment(NamedTuple):
    """A point, what was read there, and whether the method called it a fallback."""

    x: Array
    f: float
    g: Array
    fallback: bool = False


def judge(setup: Setup, x: Array) -> tuple[float, bool]:
    """The true gap of a point, and whether it is truly infeasible and so no progress at all."""
    f, g = setup.evaluate(x)
    tolerance = setup.deviation(f, 0 * g)[1:]
    return (1.0, True) if (g > tolerance).any() else (setup.gap(f), False)


def gap_curve(setup: Setup, experiments: Sequence[Experiment]) -> Array:
    """The gap of the best feasible point after each experiment."""
    if setup.judged_by_reading:
        gaps = [setup.gap(each.f) if (each.g <= 0).all() else 1.0 for each in experiments]
    else:
        gaps = [judge(setup, each.x)[0] for each in experiments]
    return np.minimum.accumulate([1.0, *gaps])[1:]


def gap_of_best_reading(setup: Setup, experiments: Sequence[Experiment]) -> float:
    """Of the readings that met the limits, at settings that have not broken one since."""
    best = 1.0
    broken: list[Array] = []
    for each in reversed(experiments):
        if (each.g > 0).any():
            broken.append(each.x)
        elif not _within(setup, each.x, broken, _SAME):
            best = min(best, setup.gap(each.f))
    return best


def count_repeats(setup: Setup, experiments: Sequence[Experiment]) -> int:
    """The experiments that tried nothing new: fallbacks, and those next to an earlier point."""
    points = [setup.start, *(each.x for each in experiments)]
    return sum(
        each.fallback or _within(setup, each.x, points[:count], _NEXT_TO)
        for count, each in enumerate(experiments, start=1)
    )


def largest_share(spent: Array, budgets: Array) -> float | None:
    if (spent[budgets == 0] > 0).any():
        return None
    return float(f"{(spent[budgets > 0] / budgets[budgets > 0]).max(initial=0):.3g}")


def _within(setup: Setup, x: Array, others: Sequence[Array], share: float) -> bool:
    reach = share * np.ptp(setup.bounds, axis=0)
    return any((np.abs(x - other) <= reach).all() for other in others)
