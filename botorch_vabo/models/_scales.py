"""Each outcome's level and prior scale, in its own unit.

The spread of a few safe points says little about the whole box. The scale of a limited outcome
therefore comes from the problem: its margin to the limit, and the violation that the budget buys.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from botorch_vabo._tune import T
from botorch_vabo.budget._limit import Limit

_OUTLIER_GAP = 1e6


def affordable_violation(limit: Limit) -> float:
    """The violation that the whole budget buys; 0 if it is infinite, which implies no scale."""
    violation = limit._allowance(limit.budget)
    return violation if math.isfinite(violation) else 0.0


def margins(values: NDArray[np.float64], limit: Limit) -> NDArray[np.float64]:
    """The distances to the nearer end of the limit, negative where it is broken."""
    low, high = limit._widened(0.0)
    return np.minimum(high - values, values - low)


def without_outliers(values: NDArray[np.float64], limits: Sequence[Limit]) -> NDArray[np.float64]:
    """Pull in readings, such as a sensor's 1e50, that lie a million times beyond all others.

    They stay by far the most extreme, and on their own side of any limit.
    """
    middle = np.sort(values)[(len(values) - 1) // 2]
    if len(values) == 2:
        middle = values[0]
    distances = np.sort(np.abs(values - middle))
    floor = max(
        (abs(margins(middle, lim)) + affordable_violation(lim) for lim in limits), default=0
    )
    reach = np.maximum(distances[:-1], floor)
    gaps = np.flatnonzero((distances[1:] / _OUTLIER_GAP > reach) & (reach > 0))
    gaps = gaps[gaps >= (len(values) - 1) // 2]
    if len(gaps) == 0:
        return values
    return np.clip(values, middle - 5 * reach[gaps[0]], middle + 5 * reach[gaps[0]])


def level_and_scale(
    values: NDArray[np.float64], limits: Sequence[Limit], noise: float
) -> tuple[float, float]:
    """The prior mean of an outcome, and the median of the prior on its standard deviation."""
    level = float(values[0])
    if T["centre"] == "limit" and limits and limits[0].upper is not None:
        level = limits[0].upper
    if T["centre"] == "mean":
        level = float(values.mean())
    scale = max(float(np.ptp(values)) * T.get("ptp", 0.5), noise)
    for limit in limits:
        if limit.typical_range is not None:
            low, high = limit.typical_range
            scale = max(scale, (high - low) / 3)
        else:
            margin = float(np.abs(margins(values, limit))[: T.get("nmargin", 1)].max())
            scale = max(scale, T["s0"] * margin + T["sa"] * affordable_violation(limit))
    return level, scale or abs(level) or 1.0


def possible_warp(values: NDArray[np.float64], limits: Sequence[Limit]) -> float:
    """The λ, per unit from the first value, of a warp that steepens towards a one-sided limit."""
    signs = {(limit.lower is None) - (limit.upper is None) for limit in limits}
    if signs not in ({1}, {-1}):
        return 0.0
    margin = margins(values, limits[0])
    room = max(margin.max(), 0.0) + affordable_violation(limits[0])
    # The outcome is taken to level off a little beyond its safest reading.
    return signs.pop() / (margin.max() - margin[0] + T["tau"] * room) if room > 0 else 0.0
