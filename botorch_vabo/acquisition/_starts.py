"""Admissible starting points for a local solver.

Early in a run the admissible set is a tiny ball round the safe point, which uniform samples never
hit. Samples are therefore drawn round the points already seen, at radii of many magnitudes.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from botorch_vabo.acquisition._region import Region
from botorch_vabo.acquisition._scorer import Scorer
from botorch_vabo.models import Array

_MAX_ANCHORS = 256  # seen points to sample round; more would cost as much as the samples do
_CHUNK = 2048  # points scored at once, which bounds the memory
_ONE_IN = 4  # so many samples to each that is spread across the region; those rarely pass early on
_RADII = (1e-2, 0.7)  # shares of the range: from a first cautious step to across the box
_SMALLER_RADII = (1e-2, 1e-4, 1e-6)  # the largest of each further round, down to the same point
_RADII_PER_ROUND = 100  # the ratio within a round, so that each begins where the last ended
_ENOUGH_ONE_IN = 16  # admissible samples: at the defaults, three for each start
_RANK_DECAY = 0.3  # the chance of the best centre; the best five then get 83 % of the draws
_SAFEST_CENTRES = 5  # if none is admissible: a few, as the very safest may be a dead end
_POOL_PER_START = 16  # best points to choose each start from: enough to hold other basins
_APART = 0.5  # of the pool's median distance; nearer starts would climb to the same top


@dataclass(frozen=True)
class Scored:
    """Points of a region, with their values and margins."""

    points: Array
    values: Array
    margins: Array

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, index: slice | np.ndarray) -> "Scored":
        return Scored(self.points[index], self.values[index], self.margins[index])

    def __add__(self, other: "Scored") -> "Scored":
        return Scored(
            np.concatenate([self.points, other.points]),
            np.concatenate([self.values, other.values]),
            np.concatenate([self.margins, other.margins]),
        )

    def admissible(self) -> "Scored":
        """The admissible points, the best first."""
        kept = self[self.margins >= 0]
        return kept[np.argsort(-kept.values, kind="stable")]

    def safest(self, count: int) -> "Scored":
        return self[np.argsort(-self.margins, kind="stable")[:count]]


def score(scorer: Scorer, points: Array) -> Scored:
    """Evaluate points. One that the model cannot judge counts as inadmissible."""
    if len(points) == 0:
        return Scored(points, np.empty(0), np.empty(0))
    chunks = [scorer.scores(points[i : i + _CHUNK]) for i in range(0, len(points), _CHUNK)]
    values, margins = np.concatenate(chunks).T
    unknown = np.isnan(values) | np.isnan(margins)
    return Scored(points, np.where(unknown, -np.inf, values), np.where(unknown, -np.inf, margins))


def screen(
    scorer: Scorer,
    region: Region,
    seen: Array,
    count: int,
    rng: np.random.Generator,
    snap: Callable[[Array], Array] = lambda points: points,
    scatter: Callable[[Array, Array], Array] | None = None,
) -> Scored:
    """Score the seen points, about `count` samples round them and across the region.

    Args:
        scorer: The values and margins.
        region: Where points may lie.
        seen: Points that the model has data for; they may lie outside the region.
        count: The number of samples.
        rng: The source of randomness.
        snap: Rounds points to settings that can be applied, dropping those that cannot.
        scatter: Moves origins by offsets; `region.move` by default.
    """
    scatter = scatter or region.move
    d = len(region.low)
    if len(seen) > _MAX_ANCHORS:
        older = rng.choice(len(seen) - _MAX_ANCHORS // 2, _MAX_ANCHORS // 2, replace=False)
        seen = np.concatenate([seen[older], seen[-_MAX_ANCHORS // 2 :]])
    middle = (region.low + region.high) / 2
    anchors = snap(region.project(np.vstack([seen, middle])))
    if len(anchors) == 0:
        return score(scorer, anchors)
    origins = anchors[rng.integers(len(anchors), size=count // _ONE_IN)]
    spread = rng.uniform(region.low, region.high, size=origins.shape) - origins
    scored = score(scorer, np.concatenate([anchors, snap(scatter(origins, spread))]))

    def around(centres: Scored, number: int, smallest: float, largest: float) -> Scored:
        # Half the samples surround the best few centres, the rest any of them.
        ranks = np.where(
            np.arange(number) % 2,
            rng.geometric(_RANK_DECAY, number) - 1,
            rng.integers(len(centres), size=number),
        )
        radii = np.exp(rng.uniform(np.log(smallest), np.log(largest), (number, 1)))
        offsets = rng.standard_normal((number, d)) * radii / np.sqrt(max(region.free.sum(), 1))
        return score(scorer, snap(scatter(centres.points[ranks % len(centres)], offsets)))

    centres = scored.admissible() or scored.safest(_SAFEST_CENTRES)
    local = around(centres, count - count // _ONE_IN, *_RADII)
    scored += local
    for largest in _SMALLER_RADII:
        if (local.margins >= 0).sum() >= count // _ENOUGH_ONE_IN:
            break
        local = around(centres, max(count // _ONE_IN, 1), largest / _RADII_PER_ROUND, largest)
        scored += local
    return scored


def choose_starts(scored: Scored, count: int) -> Scored:
    """Up to `count` of the best admissible points, or else of the safest.

    Close neighbours are skipped, so that the starts lie in different basins.
    """
    pool = scored.admissible()[: _POOL_PER_START * count] or scored.safest(count)
    if len(pool) <= count:
        return pool
    distances = cdist(pool.points, pool.points)
    radius = _APART * np.median(distances)
    chosen, nearest = [0], distances[0]
    while len(chosen) < count and nearest.max() > 0:
        apart = np.flatnonzero(nearest > radius)
        chosen.append(int(apart[0] if len(apart) else nearest.argmax()))
        nearest = np.minimum(nearest, distances[chosen[-1]])
    return pool[np.array(chosen)]
