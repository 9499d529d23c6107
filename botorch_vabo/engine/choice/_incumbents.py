"""The feasible experiments, as the model judges them."""

import numpy as np

from botorch_vabo.engine.space import Space
from botorch_vabo.engine.surrogate import Surrogate
from botorch_vabo.models import Array
from botorch_vabo.problem import SAME_POINT, read_feasible


def judge(surrogate: Surrogate, rows: list[int], points: Array) -> tuple[Array, Array]:
    """The expected gains of feasible experiments, and their chances of being feasible.

    Each is judged at its entry of `points`, which may be under other conditions than its own. A
    reading stands for itself if it is exact, was taken there, and its settings have broken no
    limit since. Otherwise the model speaks, so that luck does not pick the best.
    """
    unmoved = np.abs(points - surrogate.points[rows]).max(-1) < SAME_POINT
    unbroken = np.isin(rows, surrogate.feasible_rows(under_any_conditions=True))
    trusted = (unmoved & unbroken)[:, None] & surrogate.exact[rows]
    if trusted.all():  # which spares conditioning the model, the dearest step under a long log
        return surrogate.gains[rows], np.ones(len(rows))
    marginals = surrogate.marginals(points)
    gains = np.where(
        trusted[:, surrogate.roles.objectives],
        surrogate.gains[rows],
        surrogate.expected_gains(marginals),
    )
    bands = surrogate.feasible_bands
    if not bands.columns:
        return gains, np.ones(len(rows))
    inside = bands.each(marginals, marginals.deviation, outside=False)[0].numpy()
    return gains, np.exp(np.where(trusted[:, bands.columns], 0.0, inside).sum(-1))


def incumbents(surrogate: Surrogate, space: Space) -> tuple[Array, Array]:
    """The `judge`d experiments that a proposal is to improve on, under the space's conditions."""
    problem, trials = surrogate.problem, surrogate.trials
    rows = surrogate.feasible_rows(under_any_conditions=False)
    # What has broken since, or cannot be applied today, is the standard only for want of others.
    rows = rows or [row for row, trial in enumerate(trials) if read_feasible(problem, trial)]
    rows = [row for row in rows if problem.can_apply(trials[row].parameters)] or rows
    return judge(surrogate, rows, surrogate.points[rows].clip(space.region.low, space.region.high))
