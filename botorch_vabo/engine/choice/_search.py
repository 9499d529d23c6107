"""Maximising over a space with steps and categories."""

import numpy as np

from botorch_vabo.acquisition import Scored, Scorer, choose_starts, score, screen
from botorch_vabo.engine import _tuning
from botorch_vabo.engine.space import Space
from botorch_vabo.models import Array
from botorch_vabo.optim import RAW_SAMPLES, RESTARTS, refine


def search(scorer: Scorer, space: Space, seen: Array, rng: np.random.Generator) -> Scored:
    """Score points that can be applied, the best admissible ones among them."""
    if (points := space.every_point()) is not None:
        return score(scorer, points)
    scored = screen(scorer, space.region, seen, RAW_SAMPLES, rng, space.snap, space.scatter)
    relaxed = refine(scorer, space.region, choose_starts(scored, RESTARTS))
    if not space.is_mixed:
        return scored + relaxed
    # The climb ignored the steps: round, look one step around, and climb again on the rest.
    centres = np.concatenate([space.snap(relaxed.points), scored.admissible()[:RESTARTS].points])
    nearby = score(scorer, np.concatenate([centres, space.neighbours(centres)]))
    if not space.continuous_region.free.any():
        recent = space.snap(space.region.project(seen[-_tuning.RECENT_NEIGHBOURHOODS :]))
        return scored + nearby + score(scorer, space.neighbours(recent))
    # Rounding tends to cross the edge of the admissible set, and the solver can come back over it.
    promise = nearby.values + _tuning.MARGIN_WORTH * nearby.margins.clip(max=0)
    starts = nearby[np.argsort(-promise, kind="stable")[: 2 * RESTARTS]]
    return scored + nearby + refine(scorer, space.continuous_region, starts)
