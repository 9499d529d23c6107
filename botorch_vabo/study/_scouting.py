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


def scouts(
    goal: Goal,
    space: Space,
    scored: Scored,
    pending: Array,
    steps_left: int,
    rng: np.random.Generator,
) -> Scored:
    """The scouts that are worth more than the best admissible point, the best first."""
    admissible, beyond = scored.admissible(), scored[scored.margins < 0]
    if steps_left <= T.get("last", 4) or len(admissible) == 0 or len(beyond) == 0 or not T["scout"]:
        return scored[:0]
    targets = beyond[np.argsort(-beyond.values, kind="stable")[: T.get("targets", 16)]]
    if targets.values[0] < admissible.values[0] + T["scout"]:
        return scored[:0]
    known = np.concatenate([goal.surrogate.points, pending])

    def ranked(options: Scored) -> Scored:
        novelty = cdist(options.points, known).min(-1)
        pull = targets.values - T.get("a", 2.0) * np.log(
            cdist(options.points, targets.points) + 0.1
        )
        worth = T.get("nov", 1.0) * np.log(novelty + 1e-300) + np.logaddexp.reduce(pull, -1)
        worth += goal.trips.log_success(space.axes.for_model(options.points)[0])[0]
        return Scored(options.points, worth, options.margins).admissible()

    best = ranked(admissible)
    for centres in (24, 4):
        origins = best.points[rng.integers(min(centres, len(best)), size=96)]
        reach = cdist(best.points[:1], known).min()
        offsets = (
            rng.standard_normal(origins.shape)
            * reach
            * rng.uniform(0.1, 1, (96, 1))
            / np.sqrt(space.region.free.sum())
        )
        best = ranked(best + score(goal, space.snap(space.scatter(origins, offsets))).admissible())
    return best
