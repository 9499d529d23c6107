"""What a limit is charged for its samples. The worst of many noisy ones lies beyond the truth."""

import math
from array import array

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import maximum_filter1d, uniform_filter1d
from scipy.signal import savgol_filter

from botorch_vabo.budget import Limit
from botorch_vabo.traces import FEWEST_SAMPLES, Samples, accrued_between, scatter_of

_WIDTHS = (9, 17, 33, 65)  # samples, of the windows that are smoothed
_SEGMENT = 40  # samples, of which a spectrum is taken
_LEVEL = 33  # samples, whose mean is a level from which a peak stands out
_RUNS = (1, 3, 5, 9, 17)  # samples, of the peaks that are looked for
_STANDS_OUT = 4.0  # standard errors of such a run
_MARGIN = 0.5  # standard errors that are added, since smoothing takes a little off a peak
_BLOCK, _OVERLAP = 1024, 64  # samples that are smoothed at once, and kept for the next ones


class Meter:
    """It is fed the excess over the limit. Its memory does not grow.

    Args:
        noise: The most that may be put down to the sensor, if the user has stated it.
    """

    def __init__(self, limit: Limit, noise: float | None) -> None:
        self._limit, self._noise = limit, noise
        self._times, self._excess = array("d"), array("d")
        self._first = 0  # the first sample that `_closed` lacks
        self._closed = 0.0

    def begin(self) -> None:
        self._closed = 0.0
        self._keep(_OVERLAP, still_open=0)

    def add(self, time: float, excess: float) -> None:
        self._times.append(time)
        self._excess.append(excess)
        if len(self._times) >= _BLOCK:
            self._closed = self._cost_up_to(_BLOCK - _OVERLAP)
            self._keep(2 * _OVERLAP, still_open=_OVERLAP)

    @property
    def cost(self) -> float:
        """Since `begin`: what has accrued or, without `per`, that of the peak."""
        return self._cost_up_to(len(self._times))

    def _keep(self, count: int, still_open: int) -> None:
        del self._times[:-count], self._excess[:-count]
        self._first = len(self._times) - still_open

    def _cost_up_to(self, end: int) -> float:
        limit, first = self._limit, self._first
        part = slice(max(first - 1, 0) if limit.per else first, end)
        if max(self._excess[part], default=0.0) <= 0:
            return self._closed
        excess = denoised(np.array(self._excess), self._noise)[part].tolist()
        if not limit.per:
            return max(self._closed, limit.cost(max(*excess, 0.0)))
        spans = zip(excess, excess[1:], np.diff(self._times[part]).tolist(), strict=False)
        return self._closed + sum(accrued_between(limit, *span) for span in spans)


def _white_noise_of(samples: Samples) -> float:
    """The deviation of what is independent from one sample to the next.

    A fast swing scatters neighbours as noise does, but leaves the floor of the spectrum alone. A
    quick rise lifts that floor, but only in a few of the segments.
    """
    if len(samples) < FEWEST_SAMPLES:
        return 0.0
    taper = np.hanning(size := min(len(samples), _SEGMENT))
    segments = sliding_window_view(samples, size)[:: size // 8]
    power = np.abs(np.fft.rfft((segments - segments.mean(-1, keepdims=True)) * taper)) ** 2
    floor = float(np.median(np.median(power, axis=-1))) / math.log(2) / float(taper @ taper)
    return min(math.sqrt(floor), scatter_of(samples))


def denoised(excess: Samples, stated: float | None = None) -> Samples:
    """Smoothed by local parabolas, each as wide as leaves nothing but noise over its window.

    A peak that stands out from the noise keeps its own samples, since smoothing would lower it. No
    more noise is removed than is `stated`.
    """
    noise = min(_white_noise_of(excess), math.inf if stated is None else stated)
    if not noise:
        return excess

    def significance(differences: Samples) -> Samples:
        means = [uniform_filter1d(differences, run, mode="constant") for run in _RUNS]
        return np.array(means) * np.sqrt(_RUNS)[:, None] / noise

    level = maximum_filter1d(uniform_filter1d(excess, _LEVEL), _LEVEL)
    found = excess
    fits = maximum_filter1d(significance(excess - level).max(0), _WIDTHS[0]) <= _STANDS_OUT
    for width in (width for width in _WIDTHS if width <= len(excess)):
        smooth = savgol_filter(excess, width, 2)
        fits &= maximum_filter1d(abs(significance(excess - smooth)).max(0), width) <= _STANDS_OUT
        error = 1.5 * noise / math.sqrt(width)  # of a parabola's middle
        found = np.where(fits, smooth + _MARGIN * error, found)
    return found
