"""What a proposal is to improve on: the best feasible experiment, or the front of several."""

import numpy as np
from scipy.spatial.distance import cdist

from botorch_vabo.acquisition import HypervolumeGain
from botorch_vabo.engine import _tuning
from botorch_vabo.engine.space import Space
from botorch_vabo.engine.surrogate import Surrogate
from botorch_vabo.models import Array
from botorch_vabo.problem import SAME_POINT, read_feasible, undominated

Aim = tuple[int, float, bool] | HypervolumeGain


def beating(surrogate: Surrogate, gains: Array, by: Array | float = 0.0) -> Aim:
    """The aim of improving on these rows of gains, by at least so much."""
    roles = surrogate.roles
    if len(roles.objectives) == 1:
        sign = float(roles.signs[0])
        return roles.objectives[0], sign * float((gains + by).max()), sign > 0
    spread = np.ptp(gains, axis=0)
    spread = np.where(spread > 0, spread, 1.0)
    inferred = gains.min(0) - _tuning.BEYOND_THE_WORST * spread
    reference = np.where(np.isnan(surrogate.thresholds), inferred, surrogate.thresholds)
    front = gains[undominated(gains.tolist())] + by
    front = front[(front > reference).all(-1)]
    most = _tuning.MOST_ON_THE_FRONT[len(roles.objectives)]
    front = front[_spread_out(front / spread, most)]
    return HypervolumeGain(roles.objectives, roles.signs, front, reference)


def exceeding(surrogate: Surrogate, floor: Array) -> Aim:
    """The aim of lying as far above these gains as can be, in all of them."""
    roles = surrogate.roles
    if len(floor) == 1:
        return beating(surrogate, floor[None])
    return HypervolumeGain(roles.objectives, roles.signs, np.empty((0, len(floor))), floor)


def _spread_out(points: Array, most: int) -> list[int]:
    """Some rows that cover them all. The gaps that this leaves merely look a little promising."""
    if len(points) <= most:
        return list(range(len(points)))
    chosen = list(dict.fromkeys(points.argmax(0).tolist()))
    gaps = cdist(points, points[chosen]).min(-1)
    while len(chosen) < most:
        chosen.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, cdist(points, points[chosen[-1:]])[:, 0])
    return chosen


def judge(surrogate: Surrogate, rows: list[int], points: Array) -> tuple[Array, Array]:
    """The expected gains of feasible experiments, and their chances of being feasible.

    Each is judged at its entry of `points`, which may be under other conditions than its own. A
    reading stands for itself if it is exact, was taken there, and its settings have broken no
    limit since. Otherwise the model speaks, so that luck does not pick the best.
    """
    unmoved = np.abs(points - surrogate.points[rows]).max(-1) < SAME_POINT
    unbroken = np.isin(rows, surrogate.feasible_rows(under_any_conditions=True))
    as_read = (unmoved & unbroken)[:, None] & surrogate.exact[rows]
    if as_read.all():  # which spares conditioning the model, the dearest step under a long log
        return surrogate.gains[rows], np.ones(len(rows))
    marginals = surrogate.marginals(points)
    gains = np.where(
        as_read[:, surrogate.roles.objectives],
        surrogate.gains[rows],
        surrogate.expected_gains(marginals),
    )
    bands = surrogate.feasible_bands
    if not bands.columns:
        return gains, np.ones(len(rows))
    inside = bands.each(marginals, marginals.deviation, outside=False)[0].numpy()
    return gains, np.exp(np.where(as_read[:, bands.columns], 0.0, inside).sum(-1))


def incumbents(surrogate: Surrogate, space: Space) -> tuple[Array, Array]:
    """The `judge`d experiments that a proposal is to improve on, under the space's conditions."""
    problem, trials = surrogate.problem, surrogate.trials
    rows = surrogate.feasible_rows(under_any_conditions=False)
    # What has broken since, or cannot be applied today, is the standard only for want of others.
    rows = rows or [row for row, trial in enumerate(trials) if read_feasible(problem, trial)]
    rows = [row for row in rows if problem.can_apply(trials[row].parameters)] or rows
    return judge(surrogate, rows, surrogate.points[rows].clip(space.region.low, space.region.high))
