"""Which settings a twin is to be run at."""

from collections.abc import Sequence

import numpy as np

from botorch_vabo.engine._axes import Axes
from botorch_vabo.problem import Problem, Trial, Value


def next_simulations(
    problem: Problem, history: Sequence[Trial], seed: int, total: int
) -> list[dict[str, Value]]:
    """The parameters and contexts of the next round, on the way to `total` chosen runs.

    It is empty once there are that many, or no settings are left to try.
    """
    axes, done = Axes(problem), sum(not run.from_table for run in problem.simulations)
    points = np.random.default_rng([seed, done]).random((min(max(total - done, 0), 50), axes.size))
    return [{name: axes._decode(name, point) for name in problem.inputs} for point in points]
