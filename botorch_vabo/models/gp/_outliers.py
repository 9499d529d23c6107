"""Readings that are a sensor's or a program's doing, and would mislead a smooth model."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from botorch_vabo.budget import Limit, band_of
from botorch_vabo.models import _tuning
from botorch_vabo.models.gp._prior import affordable_violation, margins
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
    spread = np.maximum(distances[:-1], max(known_scales, default=0.0))
    gap = np.full(len(spread), _tuning.WILD)
    if any(map(affordable_violation, limits)):
        gap[-max(1, count // _tuning.READINGS_PER_CODE) :] = _tuning.WILD_BESIDE_A_BUDGET
    beyond = np.flatnonzero((distances[1:] / gap > spread) & (spread > 0))
    if len(beyond) == 0:
        return values
    kept = _tuning.PULLED_IN_TO * spread[beyond[0]]
    floor, ceiling = middle - kept, middle + kept
    for low, high in map(band_of, limits):  # either end may lie further off than all the others
        floor = min(floor, low - kept) if math.isfinite(low) else floor
        ceiling = max(ceiling, high + kept) if math.isfinite(high) else ceiling
    return np.clip(values, floor, ceiling)


def dropouts(points: Array, values: Array, limits: Sequence[Limit]) -> NDArray[np.bool_]:
    """Which few readings are a sensor's 0, far on the safe side, where no slope can explain that.

    Such a reading would pass for a huge slope or noise, which bars every step. But a real slope
    warns of the opposite step, so a reading in a direction that no other took is mostly believed.
    The `n x d` points are shares of their ranges.
    """
    zero, none = values == 0, np.zeros(len(values), dtype=bool)
    one_sided = len(limits) == 1 and None in (limits[0].lower, limits[0].upper)
    if not one_sided or zero[0] or not 0 < zero.sum() <= len(values) // _tuning.READINGS_PER_CODE:
        return none
    margin = margins(values, limits[0])
    room = abs(margin[0]) + affordable_violation(limits[0])
    gap = margin[zero][0] - margin[~zero].max()
    if room == 0 or gap / _tuning.WIDE_GAP <= max(np.ptp(margin[~zero]), room):
        return none
    moves = points - points[~zero].mean(0)
    along = moves @ np.linalg.eigh(moves[~zero].T @ moves[~zero]).eigenvectors
    low, high = along[~zero].min(0), along[~zero].max(0)
    stride = _tuning.STRIDE * (high - low)
    untested = np.linalg.norm(along - along.clip(low - stride, high + stride), axis=-1)
    return zero & (gap > _tuning.STEEPEST * room * untested)


def believed_variances(values: Array, variances: Array, limits: Sequence[Limit]) -> Array:
    """Cut the stated variance of a violation that stands out, where the others have less.

    Beside precise, level readings, a smooth model would sooner put it down to its noise than to a
    cliff, and call the same settings safe. NaN stands for a variance that is unknown.
    """
    broken = np.any([margins(values, limit) < 0 for limit in limits], axis=0)
    if not broken.any() or broken.all():
        return variances
    squared_gaps = (values - np.median(values[~broken])) ** 2
    usual = np.median(np.nan_to_num(variances[~broken]))
    doubted, believed = _tuning.VIOLATION_IN_DEVIATIONS
    cut = np.minimum(variances, np.maximum(usual, squared_gaps / believed**2))
    return np.where(broken & (squared_gaps > doubted**2 * variances), cut, variances)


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
