"""The feasible experiments, as the model judges them."""

import numpy as np

from botorch_vabo.engine._axes import SAME_POINT
from botorch_vabo.engine._space import Space
from botorch_vabo.engine._surrogate import Surrogate
from botorch_vabo.models import Array


def incumbents(surrogate: Surrogate, space: Space) -> tuple[list[int], Array, Array]:
    """The feasible experiments: their rows, expected objectives and chances of being feasible.

    Both are judged under the space's conditions. A reading stands for itself if it is exact and
    was taken under them; otherwise the model speaks, so that luck does not pick the incumbent.
    """
    rows = [i for i, trial in enumerate(surrogate.trials) if surrogate.is_feasible(trial)]
    # Settings that cannot be applied today set no standard, unless there are no others.
    rows = [i for i in rows if surrogate.problem.can_apply(surrogate.trials[i].parameters)] or rows
    measured = surrogate.points[rows]
    points = measured.clip(space.region.low, space.region.high)
    marginals = surrogate.marginals(points)
    trusted = (np.abs(points - measured).max(-1) < SAME_POINT)[:, None] & ~surrogate.noisy
    objectives = np.where(
        trusted[:, surrogate.roles.objective],
        surrogate.objectives[rows],
        surrogate.expected_objectives(marginals),
    )
    bands = surrogate.feasible_bands
    if not bands.columns:
        return rows, objectives, np.ones(len(rows))
    inside = bands.each(marginals, marginals.deviation, outside=False)[0].numpy()
    return rows, objectives, np.exp(np.where(trusted[:, bands.columns], 0.0, inside).sum(-1))
