"""What a limit with `per` charges for a trace: ∫ c(s(t)) dt / per."""

import math
from collections.abc import Sequence

import numpy as np

from botorch_vabo.budget import Limit, band_of
from botorch_vabo.problem import Trace
from botorch_vabo.traces._settling import Samples
from botorch_vabo.traces._statistics import excess

_GAUSS = (0.5 - 0.5 / math.sqrt(3), 0.5 + 0.5 / math.sqrt(3))  # exact up to a cubic
_FEWEST_PIECES = 500  # a custom cost may have a kink or a jump between two samples


def accrued(limit: Limit, parts: Sequence[Trace]) -> float:
    """Of several parts, the worst at each moment is charged. Each holds its ends beyond them."""
    # Rounding must not make a reading that touches the limit cost anything.
    if not any((excess(np.array(part.values), band_of(limit)) > 0).any() for part in parts):
        return 0.0
    times = np.unique(np.concatenate([_corners(part, band_of(limit)) for part in parts]))
    # A jump has two values at one time, so each piece is sampled just inside its own ends.
    begin, end = np.nextafter(times[:-1], math.inf), np.nextafter(times[1:], -math.inf)
    first, last = (
        np.max([excess(np.interp(at, p.seconds, p.values), band_of(limit)) for p in parts], axis=0)
        for at in (begin, end)
    )
    beyond = np.flatnonzero(first + last > 0)
    pieces = math.ceil(_FEWEST_PIECES / max(len(beyond), 1))
    rows = zip(first[beyond].tolist(), last[beyond].tolist(), np.diff(times)[beyond], strict=True)
    return math.fsum(accrued_between(limit, *row, pieces) for row in rows)


def accrued_between(
    limit: Limit, first: float, last: float, seconds: float, pieces: int = 1
) -> float:
    """While the excess over the limit runs straight from `first` to `last`."""
    assert limit.per is not None
    low, high = min(first, last), max(first, last)
    if high <= 0:
        return 0.0
    if low < 0:
        low, seconds = 0.0, seconds * high / (high - low)
    nodes = [low + (high - low) * (k + at) / pieces for k in range(pieces) for at in _GAUSS]
    return sum(map(limit.cost, nodes)) / len(nodes) * seconds / limit.per


def _corners(trace: Trace, band: tuple[float, float]) -> Samples:
    """The times of its samples, and those at which it crosses either end of the band."""
    seconds, values = np.array(trace.seconds), np.array(trace.values)
    found = [seconds]
    for end in filter(math.isfinite, band):
        gaps = values - end
        at = np.flatnonzero(np.sign(gaps[:-1]) * np.sign(gaps[1:]) < 0)
        found.append(seconds[at] + np.diff(seconds)[at] * gaps[at] / (gaps[at] - gaps[at + 1]))
    return np.concatenate(found)
