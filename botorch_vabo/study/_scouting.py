"""Scouting: trying a dull point in order to learn whether a promising one is safe.

Constrained EI sees no worth in a point that cannot itself improve on the incumbent. Under a chance
constraint it therefore settles at the first local optimum, even when it expects far better ones
just beyond the admissible set. A scout is an admissible point that is valued by what it reveals:

    worth(x) = max over inadmissible z of CEI(z) · ρ²(x, z)

where ρ² is the share of the doubt about z's riskiest limit that a reading at x removes.
"""

import math

import numpy as np
import torch
from scipy.spatial.distance import cdist

from botorch_vabo._tune import T
from botorch_vabo.acquisition._bands import Bands
from botorch_vabo.acquisition._region import Array
from botorch_vabo.acquisition._starts import Scored, score
from botorch_vabo.study._goal import Goal
from botorch_vabo.study._space import Space

_TARGETS = 16
_APPROACH = np.array([0.03, 0.06, 0.12, 0.2, 0.3, 0.45, 0.6, 0.8])


def scouts(goal: Goal, space: Space, scored: Scored, pending: Array, steps_left: int) -> Scored:
    """The scouts that are worth more than the best admissible point, the best first."""
    admissible, beyond = scored.admissible(), scored[scored.margins < 0]
    if steps_left <= T.get("last", 4) or len(admissible) == 0 or not T["scout"]:
        return scored[:0]
    to_beat = admissible.values[0] - math.log(T["scout"])
    targets = beyond[np.argsort(-beyond.values, kind="stable")[: T.get("targets", 16)]]
    targets = targets[targets.values > to_beat]
    if len(targets) == 0:
        return targets
    nearest = admissible.points[cdist(targets.points, admissible.points).argmin(-1)]
    ways = nearest + _APPROACH[:, None, None] * (targets.points - nearest)
    options = admissible + score(goal, space.snap(ways.reshape(-1, nearest.shape[-1]))).admissible()
    known = np.concatenate([goal.surrogate.points, pending])
    progress = 1 - cdist(options.points, targets.points) / cdist(known, targets.points).min(0)
    progress = np.where(progress > T.get("need", 1.0) / steps_left, progress, 1e-300)
    worth = targets.values + T.get("rho", 1.0) * np.log(progress)
    worth = np.logaddexp.reduce(worth, -1) - math.log(4) if T.get("sum") else worth.max(-1)
    worth += goal.trips.log_success(space.axes.for_model(options.points)[0])[0]
    return Scored(options.points, worth, options.margins)[worth > to_beat].admissible()
