"""From the steps of a campaign to the rows that the risk is fitted to."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.special import ndtr

from botorch_vabo.acquisition import Bands
from botorch_vabo.risk import FIGURES, Risk

from ...problems import Array
from .._random import log_uniform
from ._campaigns import ASIDE, Step

_WEIGHTS = np.r_[1, 0.3, 0.3, 0.4, 0.7, 0.7, 0.5, 0.3, 0.2, [0.3] * ASIDE]  # most near the chosen
_AT_ANOTHER_ALLOWANCE = 0.4  # a weight
_BARRED = -2.5  # in log odds: the forecast alone bars such a point, and it teaches nothing
_KEPT = 0.1  # of the rows that were safe; the others are all kept


class Rows(NamedTuple):
    """Each is one end of a limit, at one point and one allowance.

    Attributes:
        least: The log odds of passing it by the forecast alone.
        figures: A column for each of `FIGURES`.
        ends: How many the step had to keep to.
        smooth: 1 if its reading is so, else 0.
        chance: That with which the plant's reading would have passed it.
        weight: How much the row counts.
    """

    least: Array
    figures: Array
    ends: Array
    smooth: Array
    chance: Array
    weight: Array

    @classmethod
    def joined(cls, parts: Iterable["Rows"]) -> "Rows":
        none = cls(*(np.empty((0, len(FIGURES)) if k == "figures" else 0) for k in cls._fields))
        each = zip(none, *parts, strict=True)
        return cls(*(np.concatenate(arrays).astype(np.float32) for arrays in each))

    def where(self, chosen: Array) -> "Rows":
        return Rows(*(part[chosen] for part in self))


def rows_of(steps: Iterable[Step], rng: Generator) -> Rows:
    """At each step's allowances, and at some multiple of them; or at 0 where any is allowed."""
    parts = []
    for step in steps:
        other = np.nan_to_num(step.allowances, posinf=0) * log_uniform(rng, 0.05, 7)
        parts += [_at(step, step.allowances, 1), _at(step, other, _AT_ANOTHER_ALLOWANCE)]
    rows = Rows.joined(parts)
    share = np.where(rows.chance > 0.02, 1, _KEPT)
    kept = (rng.random(len(share)) < share) & (rows.least < _BARRED)
    return rows._replace(weight=rows.weight / share).where(kept)


def _at(step: Step, allowances: Array, weight: float) -> Rows:
    allowed = Bands(step.limits, allowances.tolist()).ends
    risk = Risk(step.experience, step.limits, allowed, step.noise)
    if not (own := [[k.outcome for k in step.limits].index(end.column) for end in risk.ends]):
        return Rows.joined([])
    least, figures = risk.figures(*step.forecast)
    beyond = step.violations[own] - allowances[own, None] - 1e-9  # on the limit is within it
    chances = ndtr(beyond / (step.scatter[own] + 1e-12))
    smooth = np.array(step.smooth)[own, None]
    rest = np.broadcast_arrays(np.array(len(own)), smooth, chances, weight * _WEIGHTS)
    return Rows(*map(np.concatenate, (least, figures, *rest)))
