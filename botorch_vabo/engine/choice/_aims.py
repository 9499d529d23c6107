"""What a proposal is to improve on: the best objective so far, or the front of several."""

import numpy as np
from scipy.spatial.distance import cdist

from botorch_vabo.acquisition import HypervolumeGain
from botorch_vabo.engine import _tuning
from botorch_vabo.engine.surrogate import Surrogate
from botorch_vabo.models import Array
from botorch_vabo.problem import undominated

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
