"""Readings that are a sensor's or a program's doing, and would mislead a smooth model."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from botorch_vabo.budget import Limit, band_of
from botorch_vabo.models import _tuning
from botorch_vabo.models._prior import affordable_violation, margins
from botorch_vabo.models.student_t import Array


def without_outliers(values: Array, limits: Sequence[Limit]) -> Array:
    """Pull in readings, such as a sensor's 1e50 or 9999, that lie far beyond all others.

    Far is a million times their spread; or, for a few readings, a thousand times if a budget shows
    the size of a serious violation. They stay the most extreme, and one that breaks a limit stays
    further beyond it than the budget affords.
    """
    count, half = len(values), (len(values) - 1) // 2
    middle = values[0] if count == 2 else np.sort(values)[half]
    distances = np.sort(np.abs(values - middle))[half:]
    known_scales = [abs(margins(middle, limit)) + affordable_violation(limit) for limit in limits]
    reach = np.maximum(distances[:-1], max(known_scales, default=0.0))
    gap = np.full(len(reach), _tuning.WILD)
    if any(map(affordable_violation, limits)):
        gap[-max(1, count // _tuning.READINGS_PER_CODE) :] = _tuning.WILD_BESIDE_A_BUDGET
    beyond = np.flatnonzero((distances[1:] / gap > reach) & (reach > 0))
    if len(beyond) == 0:
        return values
    kept = _tuning.PULLED_IN_TO * reach[beyond[0]]
    floor, ceiling = middle - kept, middle + kept
    for low, high in map(band_of, limits):  # either end may lie further off than all the others
        floor = min(floor, low - kept) if math.isfinite(low) else floor
        ceiling = max(ceiling, high + kept) if math.isfinite(high) else ceiling
    return np.clip(values, floor, ceiling)


def dropouts(values: Array, limits: Sequence[Limit]) -> NDArray[np.bool_]:
    """Which few readings lie far beyond all others on the safe side, as when a sensor reads 0.

    Far is ten times the others' spread, and ten times the start's room. Such a reading would pass
    for a huge slope or noise, which bars every step. Without it, its settings are merely unread.
    """
    count = len(values)
    if len(limits) != 1 or None not in (limits[0].lower, limits[0].upper):
        return np.zeros(count, dtype=bool)
    margin = margins(values, limits[0])
    ordered = np.sort(margin)
    room = abs(margin[0]) + affordable_violation(limits[0])
    spread = np.maximum(ordered[:-1] - ordered[0], room)
    wide = (np.diff(ordered) / _tuning.WIDE_GAP > spread) & (spread > 0)
    wide &= ordered[:-1] >= margin[0]  # the start is believed
    wide[: count - 1 - count // _tuning.READINGS_PER_CODE] = False
    return margin > ordered[:-1][wide].min(initial=math.inf)


def without_penalties(losses: Array) -> Array:
    """Replace the value that a program gives for "no good" by the worst real loss.

    It shows by being the same each time, and by lying far beyond all others.
    """
    penalty = losses == losses.max()
    real = losses[~penalty]
    if penalty[0] or penalty.sum() < 2 or len(np.unique(real)) < _tuning.READINGS_PER_CODE:
        return losses
    far = (losses.max() - real.max()) / _tuning.WIDE_GAP > np.ptp(real)
    return np.minimum(losses, real.max()) if far else losses
