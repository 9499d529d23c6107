"""A problem's simulations, in the model's coordinates."""

import numpy as np

from botorch_vabo.engine.space import Axes, on_grain
from botorch_vabo.models import Array
from botorch_vabo.problem import as_modelled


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
