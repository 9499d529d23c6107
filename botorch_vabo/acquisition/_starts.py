"""Admissible starting points for a local solver.

Early in a run the admissible set is a tiny ball round the safe point, which uniform samples never
hit. Samples are therefore drawn round the points already seen, at radii of many magnitudes.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from botorch_vabo.acquisition._landscape import Landscape
from botorch_vabo.acquisition._region import Array, Region

_MAX_ANCHORS = 256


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


def score(landscape: Landscape, points: Array) -> Scored:
    """Evaluate points. One that the model cannot judge counts as inadmissible."""
    if len(points) == 0:
        return Scored(points, np.empty(0), np.empty(0))
    chunks = [landscape.levels(points[i : i + 2048]) for i in range(0, len(points), 2048)]
    values, margins = np.concatenate(chunks).T
    unknown = np.isnan(values) | np.isnan(margins)
    return Scored(points, np.where(unknown, -np.inf, values), np.where(unknown, -np.inf, margins))


def screen(
    landscape: Landscape,
    region: Region,
    seen: Array,
    count: int,
    rng: np.random.Generator,
    snap: Callable[[Array], Array] = lambda points: points,
    scatter: Callable[[Array, Array], Array] | None = None,
) -> Scored:
    """Score the seen points, about `count` samples round them and across the region.

    Args:
        landscape: The values and margins.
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
        return score(landscape, anchors)
    origins = anchors[rng.integers(len(anchors), size=count // 4)]
    spread = rng.uniform(region.low, region.high, size=origins.shape) - origins
    scored = score(landscape, np.concatenate([anchors, snap(scatter(origins, spread))]))

    def around(centres: Scored, number: int, smallest: float, largest: float) -> Scored:
        # Half the samples surround the best few centres, the rest any of them.
        ranks = np.where(
            np.arange(number) % 2,
            rng.geometric(0.3, number) - 1,
            rng.integers(len(centres), size=number),
        )
        radii = np.exp(rng.uniform(np.log(smallest), np.log(largest), (number, 1)))
        offsets = rng.standard_normal((number, d)) * radii / np.sqrt(max(region.free.sum(), 1))
        return score(landscape, snap(scatter(centres.points[ranks % len(centres)], offsets)))

    centres = scored.admissible() or scored.safest(5)
    local = around(centres, count - count // 4, 1e-2, 0.7)
    scored += local
    for largest in (1e-2, 1e-4, 1e-6):
        if (local.margins >= 0).sum() >= count // 16:
            break
        local = around(centres, max(count // 4, 1), largest / 100, largest)
        scored += local
    return scored


def choose_starts(scored: Scored, count: int) -> Scored:
    """Up to `count` of the best admissible points, or else of the safest.

    Close neighbours are skipped, so that the starts lie in different basins.
    """
    pool = scored.admissible()[: 16 * count] or scored.safest(count)
    if len(pool) <= count:
        return pool
    distances = np.linalg.norm(pool.points[:, None] - pool.points, axis=-1)
    radius = 0.5 * np.median(distances)
    chosen, nearest = [0], distances[0]
    while len(chosen) < count and nearest.max() > 0:
        apart = np.flatnonzero(nearest > radius)
        chosen.append(int(apart[0] if len(apart) else nearest.argmax()))
        nearest = np.minimum(nearest, distances[chosen[-1]])
    return pool[np.array(chosen)]
