"""A sensor that has stopped, and repeats its last value."""

import math
from collections.abc import Iterable

import numpy as np

from botorch_vabo.traces import Samples

_BLOCK = 32  # changes of value that are looked at together: too few for a drift to hide the noise
_CROSSINGS = 6  # of a block's median, which noise crosses about 16 times and an approach once
_LONG_REST = 95  # the percentile of the samples for which a noisy reading keeps a value
_TOO_LONG = 8.0  # times that; chance gives so long a rest about once in 20**8
_SLOWING = 3  # long rests in a row: a reading that comes to rest slows down first


def frozen_spans(samples: Samples, holds: Iterable[Samples]) -> list[tuple[int, int]]:
    """The first and last sample of each sudden rest that the noise in the `holds` rules out."""
    long = _long_rest(holds)
    firsts = np.flatnonzero(np.diff(samples, prepend=np.nan))
    rests = np.diff(firsts, append=len(samples))
    # For each rest, the first of the unbroken row of long ones that leads up to it.
    since = np.maximum.accumulate(np.where(rests <= long, np.arange(len(rests)) + 1, 0))
    is_too_long = rests > _TOO_LONG * long
    return [
        (int(firsts[i]), int(firsts[i] + rests[i] - 1))
        for i in np.flatnonzero(is_too_long)
        if is_too_long[since[i] : since[i] + _SLOWING].any()
    ]


def _long_rest(holds: Iterable[Samples]) -> float:
    """For how many samples a noisy reading seldom keeps a value; infinite if it shows no noise.

    Flicker between two steps of a coarse sensor is no such noise: it ends when the value moves
    to the middle of a step.
    """
    rests = []
    for samples in holds:
        changes = np.flatnonzero(np.diff(samples)) + 1
        for start in range(0, len(changes), _BLOCK):
            block = changes[start : start + _BLOCK]
            values = samples[block]
            sides = np.sign(values - np.sort(values)[len(values) // 2])
            if np.count_nonzero(np.diff(sides[sides != 0])) >= _CROSSINGS:
                rests.append(np.diff(block))
    return float(np.percentile(np.concatenate(rests), _LONG_REST)) if rests else math.inf
