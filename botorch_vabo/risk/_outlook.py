"""How a forecast stands to an allowance. *Room* is the allowed reading less the forecast one.

Notation: e ends of limits, k draws of the model, c points. Readings are in prior deviations, and
signed so that higher is worse.
"""

import math

import numpy as np
from scipy.special import ndtr

from botorch_vabo.models import Array, student_t

OUTLOOK = (
    "heavy_tail",  # the log chance of passing the allowance, if errors are Student's
    "tightness",  # the log of the prior deviation over the room
    "rise",  # the log of the forecast's rise above the highest reading, over the room
    "height",  # from -1 to 1: where the forecast lies in and beyond the range of the readings
)

_TINY = 1e-300  # stands in for a chance of 0, whose logarithm is not finite
_LEAST_RISE, _LEAST_RANGE = 1e-2, 1e-7


class Outlook:
    """The figures of `OUTLOOK`, and the odds that a Gaussian forecast itself gives.

    Args:
        mean: That of the true outcome by each draw, `e x k x c`.
        variance: The same.
        noise: The variance that the sensor adds, `e x k x 1`.
        allowed: The highest reading that is allowed, `e x 1`.
        seen: The lowest and the highest reading so far, `e x 1` each.
    """

    def __init__(
        self, mean: Array, variance: Array, noise: Array, allowed: Array, seen: tuple[Array, Array]
    ) -> None:
        low, high = seen
        self._count = count = mean.shape[1]
        self._measured = variance + noise
        self._z = z = ((mean - allowed[:, None]) / np.sqrt(self._measured)).clip(-1e30, 1e30)
        self._radius, weight = student_t.radius_and_weight(z)
        self._heavy = student_t.cdf_from(weight).sum(1) / count + _TINY
        self._beyond, self._within = (ndtr(side).sum(1) / count + _TINY for side in (z, -z))
        centre = mean.sum(1) / count
        blur = self._measured.sum(1) / count
        self._room, self._rise = _Positive(allowed - centre, blur), _Positive(centre - high, blur)
        self._share = self._rise.value / self._room.value
        self._range = np.where(high > low, high - low + _LEAST_RANGE, np.inf)
        self._height = (centre - (low + high) / 2) / self._range
        self.least_log_odds = np.log(self._beyond) - np.log(self._within)
        self.figures = np.stack(
            [
                np.log(self._heavy),
                -np.log(self._room.value),
                np.log(self._share + _LEAST_RISE),
                self._height / np.hypot(self._height, 1),
            ],
            axis=1,
        )

    def slopes(self, by_least: Array, by_figures: Array) -> tuple[Array, Array]:
        """From a function's slopes by these results, those by the mean and by the variance."""
        heavy, tightness, rise, height = by_figures.transpose(1, 0, 2)
        by_beyond = by_least / self._beyond + by_least / self._within
        density = np.exp(-(self._z**2) / 2) / math.sqrt(2 * math.pi)
        by_z = by_beyond[:, None] * density + (heavy / self._heavy)[:, None] * 3 / self._radius**5
        by_log_rise = rise * self._share / (self._share + _LEAST_RISE)
        by_log_room = -tightness - by_log_rise
        by_centre = by_log_rise * self._rise.by_value - by_log_room * self._room.by_value
        by_centre += height / (np.hypot(self._height, 1) ** 3 * self._range)
        by_blur = by_log_rise * self._rise.by_blur + by_log_room * self._room.by_blur
        by_mean = by_z / np.sqrt(self._measured) + by_centre[:, None]
        by_variance = by_blur[:, None] - by_z * self._z / (2 * self._measured)
        return by_mean / self._count, by_variance / self._count


class _Positive:
    """(v + √(v² + blur)) / 2, a smooth positive part, with the slopes of its logarithm."""

    def __init__(self, value: Array, blur: Array) -> None:
        root = np.sqrt(value * value + blur)
        larger = root + np.abs(value)
        self.value = np.where(value > 0, larger, blur / larger) / 2
        self.by_value, self.by_blur = 1 / root, 1 / (4 * root * self.value)
