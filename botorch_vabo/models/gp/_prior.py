"""What the model assumes of each outcome before fitting: its level, scale and possible warp.

The spread of a few safe points says little about the whole box. An outcome's scale therefore comes
from its margin to the limit, and from the slope seen so far, continued over a lengthscale.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from torch import Tensor

from botorch_vabo.budget import Limit, allowance_for, band_of
from botorch_vabo.models import _tuning
from botorch_vabo.models.student_t import Array


@dataclass(frozen=True)
class Exploration:
    """How far the data has come, which decides how much it can say about scales.

    Attributes:
        span: The diameter of the points, in prior lengthscales.
        progress: From 0 at one point to 1 once enough points are in hand to know the slopes.
        coarse: Whether every knob moves in steps, so that no small move can learn a slope.
    """

    span: float
    progress: float
    coarse: bool = False

    @classmethod
    def of(cls, points: Array, lengthscales: Array, fine: NDArray[np.bool_]) -> "Exploration":
        """`fine` marks the inputs that can be moved by as little as caution asks."""
        span = float(np.linalg.norm(np.ptp(points, axis=0) / lengthscales))
        # Logs that differ only in their conditions say nothing about the knobs' slopes.
        moved = points[:, fine] if fine.any() else points
        steps = len(np.unique(moved, axis=0)) - 1
        early_steps = min(moved.shape[-1] + 1, _tuning.POINTS_FOR_SLOPES)
        return cls(span, min(steps / early_steps, 1.0), coarse=not fine.any())


NOTHING_SEEN = Exploration(span=0.0, progress=0.0)


class Assumptions(NamedTuple):
    """The prior of one outcome. The noise and the warp are in units of the scale.

    Attributes:
        level: The first reading.
        scale: The likely deviation over the box.
        noisy_scale: The same if the readings are noisy, as a share of `scale`.
        noise: The likely noise, if there is any.
        warp: The λ of the warp, if there is one.
        caution: The factor by which lengthscales are shortened.
    """

    level: float
    scale: float
    noisy_scale: float
    noise: float
    warp: float
    caution: float


def assumptions(
    values: Array, limits: Sequence[Limit], noise: float, seen: Exploration
) -> Assumptions:
    """The prior for these readings, the safe start first, with at least this much `noise`."""
    scale = prior_scale(values, limits, noise, seen)
    blurred = replace(seen, span=max(seen.span, 1 / _tuning.MOST_NOISY_CONTINUATION))
    noisy_scale = prior_scale(values, limits, noise, blurred)
    # A steep slope raises the scale, but is no reason to expect more noise. Without a limit,
    # nothing else hints at either.
    usual = prior_scale(values, limits, noise, NOTHING_SEEN) if limits else noisy_scale
    return Assumptions(
        values[0],
        scale,
        noisy_scale / scale,
        _tuning.LIKELY_NOISE * min(usual, noisy_scale) / scale,
        # Before any move, a warp would be a guess so steep that it barred even a repeat.
        _possible_warp(values, limits, noise) * scale if seen.span else 0.0,
        _caution(values, limits, seen),
    )


def is_guarded(limit: Limit) -> bool:
    """Whether any violation can be too much. If none can, caution would only slow the search."""
    return limit.budget < math.inf or allowance_for(limit, math.inf) < math.inf


def side_of(limits: Sequence[Limit]) -> int:
    """1 if only high readings break any of them, -1 if only low ones do, or else 0."""
    sides = {(limit.lower is None) - (limit.upper is None) for limit in limits}
    return sides.pop() if len(sides) == 1 else 0


def is_pass_or_fail(values: Array, limits: Sequence[Limit]) -> bool:
    """Whether the readings take just two values, one on each side of a limit, and repeat one."""
    distinct = np.unique(values)
    return len(distinct) == 2 < len(values) and any(
        (margins(distinct, limit) < 0).sum() == 1 for limit in limits
    )


def typical_lengthscale(dimension: int) -> float:
    """On the unit cube. It grows like the distance between two points does."""
    return _tuning.LENGTHSCALE_IN_TWO_DIMENSIONS * math.sqrt(dimension / 2)


def usual_lengthscale(lengthscales: Tensor) -> float:
    """The longest, but at most a guess: what is stated of one knob says nothing of others."""
    return min(float(lengthscales.max()), typical_lengthscale(len(lengthscales)))


def affordable_violation(limit: Limit) -> float:
    """The violation that the whole budget buys; 0 if it is infinite, which implies no scale."""
    violation = allowance_for(limit, limit.budget)
    return violation if math.isfinite(violation) else 0.0


def margins(values: Array, limit: Limit) -> Array:
    """The distances to the nearer end of the limit, negative where it is broken."""
    low, high = band_of(limit)
    return np.minimum(high - values, values - low)


def prior_scale(values: Array, limits: Sequence[Limit], noise: float, seen: Exploration) -> float:
    """The median of the prior on an outcome's standard deviation, in its own unit."""
    least, most = _tuning.LEAST_CONTINUATION, _tuning.MOST_CONTINUATION
    continuation = min(max(least, 1 / seen.span), most) if seen.span > 0 else least
    spread = float(np.ptp(values))
    # Among close points, scatter would pass for a steep slope and forbid every further step. So it
    # is taken off, but no further than to the slope that it could hide.
    signal = max(spread - _tuning.RANGE_OF_NOISE * noise, 0.0) * continuation
    scale = max(signal, min(spread * continuation, _tuning.HIDDEN_BY_NOISE * noise), noise)
    if len(values) == 1 and not limits:  # or no first step would seem to gain more than the noise
        scale = noise / _tuning.LIKELY_NOISE
    for limit in limits:
        if limit.typical_range is not None:
            low, high = limit.typical_range
            scale = max(scale, (high - low) / _tuning.DEVIATIONS_PER_TYPICAL_RANGE)
            continue
        margin = float(margins(values[0], limit))
        # Until slopes are known the budget hints at the scale too. Later it must not, or a larger
        # budget would only buy a more fearful model; unless no reading is inside the limit.
        hint = _tuning.MARGINS_PER_VIOLATION * affordable_violation(limit)
        hint *= seen.progress < 1 or abs(margins(values, limit).max()) * _tuning.WILD < hint
        if seen.coarse and margin > 0:  # in full, it would forbid the first step at any budget
            hint = min(hint, _tuning.COARSE_HINT * math.sqrt(hint * margin))
        scale = max(scale, _tuning.SCALE_PER_MARGIN * math.hypot(margin, hint))
    return scale or abs(float(values[0])) or 1.0


def _caution(values: Array, limits: Sequence[Limit], seen: Exploration) -> float:
    """The factor by which lengthscales are shortened, above all while slopes are not yet known.

    A start may lie almost on a limit, which then looks like a flat outcome. With next to no budget
    to absorb that error, the first steps are mere probes; if exact, they teach just as much. Nor is
    there anything to absorb a kink later on, so some of the caution stays.
    """
    factors = [1.0]
    for limit in limits:
        first, later = _tuning.EARLY_CAUTION, 1.0
        if allowance_for(limit, limit.budget) < _tuning.NO_ROOM * abs(margins(values[0], limit)):
            first, later = _tuning.EARLY_CAUTION_WITHOUT_ROOM, _tuning.LASTING_CAUTION_WITHOUT_ROOM
        progress = seen.progress if limit.typical_range is None else 1.0
        factors.append(first ** (1 - progress) * later**progress)
    return max(factors)


def _possible_warp(values: Array, limits: Sequence[Limit], noise: float) -> float:
    """The λ, per unit from the first value, of a warp that steepens towards a one-sided limit."""
    if not (side := side_of(limits)):
        return 0.0
    margin = margins(values, limits[0])
    room = max(margin.max(), 0.0) + affordable_violation(limits[0])
    # The outcome is taken to level off a little beyond its safest reading, clear of the scatter,
    # which the logarithm would blow up.
    beyond = _tuning.WARP_FLOOR * room + _tuning.HIDDEN_BY_NOISE * noise
    return side / (margin.max() - margin[0] + beyond) if room > 0 else 0.0
