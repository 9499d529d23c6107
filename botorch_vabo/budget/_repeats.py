"""What repeated readings at the same settings say, the later ones outranking the earlier."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from botorch_vabo.budget._limit import Limit, excess_of

EXPLAINED_BY_NOISE = 3
"""In deviations: feasible settings read further beyond a limit less than once in 700 readings."""

CONTRADICTION = 5
"""In deviations: repeats differ by more less than once in a million, so a long log stays quiet."""

_LEAST_FOR_SCATTER = 3  # readings; fewer say too little about their own noise
_ROUNDING = 1e-6  # relative: the digits that a simulator's solver or a log's format may lose


class Reading(NamedTuple):
    """A value, and the standard deviation that was stated for it, if any."""

    value: float
    noise: float | None


def broke_after(limit: Limit, repeats: Sequence[Reading | None]) -> list[bool]:
    """For each repeat, whether later ones broke the limit by more than stated noise explains.

    One reading may do so, or all of them on average. Noise that was not stated explains nothing,
    since the very disagreement would pass for it.
    """
    verdicts, singly, excess, variance = [], False, 0.0, 0.0
    for reading in reversed(repeats):
        verdicts.append(singly or excess > EXPLAINED_BY_NOISE * math.sqrt(variance))
        if reading is not None:
            own, noise = excess_of(limit, reading.value), reading.noise or 0.0
            singly |= own > EXPLAINED_BY_NOISE * noise
            excess, variance = excess + own, variance + noise * noise
    return verdicts[::-1]


def unexplained_noise(repeats: Sequence[Reading], limits: Sequence[Limit]) -> list[float]:
    """For each repeat that contradicts those before it, the noise that would explain it; else 0.

    Readings with a stated noise are held to that. Any other is held to the scatter so far, but
    only where it breaks a limit: a model would let a long, quiet past outvote it.
    """
    stated, unstated, needed = _Tally(), _Tally(), []
    for value, noise in repeats:
        if noise is not None:
            tally, judged = stated, stated.count > 0
            variance = noise * noise + stated.stated_variance / max(stated.count, 1) ** 2
        else:
            tally, breaks = unstated, any(limit.violation(value) > 0 for limit in limits)
            judged = breaks and unstated.count >= _LEAST_FOR_SCATTER
            variance = unstated.squares / max(unstated.count - 1, 1)
        gap = abs(value - tally.mean)
        tolerance = CONTRADICTION * math.sqrt(variance) + _ROUNDING * abs(value)
        needed.append(gap / math.sqrt(2) if judged and gap > tolerance else 0.0)
        tally.add(value, noise or 0.0)
    return needed


@dataclass
class _Tally:
    """Welford's running mean and sum of squared deviations."""

    count: int = 0
    mean: float = 0.0
    squares: float = 0.0
    stated_variance: float = 0.0

    def add(self, value: float, noise: float) -> None:
        self.count += 1
        gap = value - self.mean
        self.mean += gap / self.count
        self.squares += gap * (value - self.mean)
        self.stated_variance += noise * noise
