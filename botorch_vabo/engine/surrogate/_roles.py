"""The model's columns: which outcome plays which part, and a twin's runs in that order."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from botorch_vabo.budget import parts_of
from botorch_vabo.engine.space import Axes, on_grain
from botorch_vabo.models import Array
from botorch_vabo.problem import Problem, as_modelled


def simulated_tables(axes: Axes) -> tuple[Array, Array, np.ndarray]:
    """The `r x d` points, the `r x m` readings with NaN for none, and which runs failed."""
    problem, runs = axes.problem, axes.problem.simulations
    names, derived = problem.outcomes, problem.derived.values()
    points = [axes.encode({**run.parameters, **run.context}) for run in runs]
    modelled = (as_modelled(derived, run.outcomes) for run in runs)
    readings = [[outcomes.get(name) for name in names] for outcomes in modelled]
    return (
        on_grain(np.reshape(points, (-1, axes.size))),
        np.array(readings, dtype=float).reshape(-1, len(names)),
        np.array([bool(run.failure) for run in runs], dtype=bool),
    )


@dataclass(frozen=True)
class Roles:
    """The one place that knows the order of the model's columns.

    Attributes:
        names: The outcome in each column.
        objectives: The columns that are optimized. They may be limited too.
        limited: The column of each of the problem's `part_limits`.
        owners: For each of those, the place of the limit whose allowance it shares.
        signs: For each objective, 1 if larger is better, else -1.
    """

    names: Sequence[str]
    objectives: list[int]
    limited: list[int]
    owners: list[int]
    signs: Array

    @classmethod
    def of(cls, problem: Problem) -> "Roles":
        names = problem.outcomes
        limited = [names.index(str(limit.outcome)) for limit in problem.part_limits]
        owners = [place for place, limit in enumerate(problem.limits) for _ in parts_of(limit)]
        signs = np.array(list(problem.signs.values()))
        return cls(names, list(map(names.index, problem.objectives)), limited, owners, signs)
