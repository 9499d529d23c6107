"""The chance that a reading passes its allowance.

For each end of a limit, the odds of that are

    odds = Gaussian odds + Σ_j exp(a_j · record + b_j · ground + c_j · outlook).

The first part is the forecast's own, noise included. The others are fitted to campaigns on
generated plants, by `make risk`. All of b and c are at least 0, so the risk rises with the distance
from the readings and falls with the room. The ends are taken to be passed independently.

Notation: c points, d inputs, m outcomes, k draws of the model, e ends, j terms.
"""

import json
import math
from collections.abc import Mapping, Sequence
from functools import cache, lru_cache
from importlib.resources import files
from typing import NamedTuple

import numpy as np

from botorch_vabo.budget import Limit, band_of
from botorch_vabo.models import Array, Experience
from botorch_vabo.risk._ground import GROUND, Ground
from botorch_vabo.risk._outlook import OUTLOOK, Outlook
from botorch_vabo.risk._record import RECORD, record

FIGURES = (*RECORD, *GROUND, *OUTLOOK)
CERTAIN = 1e3  # log odds whose complement is exactly 0 in float64


@cache
def coefficients() -> Array:
    """`j x len(FIGURES)`."""
    table = json.loads(files(__package__).joinpath("coefficients.json").read_text())
    return np.array([table[figure] for figure in FIGURES]).T


class End(NamedTuple):
    """The upper (sign 1) or the lower (-1) end of the band that an outcome must keep to."""

    column: int
    sign: float
    limit: float


class Slopes(NamedTuple):
    """By the points, `c x d`, at fixed forecasts; and by those, `m x k x c` each."""

    points: Array
    mean: Array
    variance: Array


class Risk:
    """That of one step.

    Args:
        experience: The model's, of each of its outcomes.
        limits: The limits, on the model's columns.
        allowed: By column, the lowest and the highest reading that the step may have.
        noise: The variance of the next reading, `m x k`.
    """

    def __init__(
        self,
        experience: Sequence[Experience],
        limits: Sequence[Limit],
        allowed: Mapping[int, tuple[float, float]],
        noise: Array,
    ) -> None:
        highest = {
            end: value
            for end in _ends(limits)
            if (value := end.sign * allowed.get(end.column, (-math.inf, math.inf))[end.sign > 0])
            < math.inf
        }
        self._groups = [
            (_group(each, ends), np.array([highest[end] for end in ends]))
            for each in experience
            if (ends := tuple(end for end in highest if end.column in each.columns))
        ]
        self._noise = noise
        self.ends = [end for group, _ in self._groups for end in group.ends]

    def log_odds(
        self, points: Array, mean: Array, variance: Array, with_slopes: bool = False
    ) -> tuple[Array, Slopes]:
        """Those of staying within all allowances at `c x d` points, with `m x k x c` forecasts."""
        slopes = Slopes(*(np.zeros(a.shape if with_slopes else 0) for a in (points, mean, mean)))
        if not self._groups:
            return np.full(len(points), CERTAIN), slopes
        judged = self._judged(points, mean, variance, with_slopes)
        hazard = sum(np.logaddexp(0, each.log_odds).sum(0) for each in judged) + 1e-300
        risk = -np.expm1(-hazard)
        for each in judged if with_slopes else ():
            each.add_slopes(-np.exp(-np.logaddexp(0, -each.log_odds)) / risk, slopes)
        return -hazard - np.log(risk), slopes

    def figures(self, points: Array, mean: Array, variance: Array) -> tuple[Array, Array]:
        """For each of `ends`, the Gaussian log odds, `e x c`, and `e x c x len(FIGURES)`."""
        judged = self._judged(points, mean, variance, False)
        tables = [
            np.dstack(
                [each.group.record[:, None].repeat(len(points), 1), each.figures.swapaxes(1, 2)]
            )
            for each in judged
        ]
        return np.vstack([each.outlook.least_log_odds for each in judged]), np.vstack(tables)

    def _judged(
        self, points: Array, mean: Array, variance: Array, with_slopes: bool
    ) -> list["_Judged"]:
        return [
            _Judged(group, allowed, self._noise, points, mean, variance, with_slopes)
            for group, allowed in self._groups
        ]


def _ends(limits: Sequence[Limit]) -> list[End]:
    """Of several limits on one outcome, the tightest counts."""
    ends = []
    for column in dict.fromkeys(int(limit.outcome) for limit in limits):
        own = [limit for limit in limits if int(limit.outcome) == column]
        lows, highs = zip(*map(band_of, own), strict=True)
        sides = ((1.0, min(highs)), (-1.0, max(lows)))
        ends += [End(column, sign, at) for sign, at in sides if math.isfinite(at)]
    return ends


class _Group:
    """All that depends neither on the point nor on the allowance, for ends with one experience."""

    def __init__(self, experience: Experience, ends: tuple[End, ...]) -> None:
        self.ends, self.columns = ends, [end.column for end in ends]
        rows = list(map(experience.columns.index, self.columns))
        signs, self.scale = np.array([end.sign for end in ends]), experience.scale[rows]
        self.factor = (signs / self.scale)[:, None, None]
        limits = signs * [end.limit for end in ends] / self.scale
        readings = signs[:, None] * experience.values[rows]
        self.seen = readings.min(-1, keepdims=True), readings.max(-1, keepdims=True)
        self.low, self.width = experience.bounds[0], np.ptp(experience.bounds, axis=0)
        self.ground = Ground(experience, readings > limits[:, None] + 1e-7)
        self.record = record(experience, rows, signs, limits)
        by_record, self.weights = np.split(coefficients(), [len(RECORD)], axis=-1)
        self.offsets = by_record @ self.record[..., None]
        if experience.vouched is not None:
            before = record(experience.vouched, rows, signs, limits)
            self.offsets = np.maximum(self.offsets, by_record @ before[..., None])


_group = lru_cache(maxsize=64)(_Group)  # a BoTorch search asks anew at every point


class _Judged:
    """The log odds of passing each end of a group, `e x c`."""

    def __init__(
        self,
        group: _Group,
        allowed: Array,
        noise: Array,
        points: Array,
        mean: Array,
        variance: Array,
        with_slopes: bool,
    ) -> None:
        self.group, columns, squared = group, group.columns, group.factor**2
        self.outlook = Outlook(
            mean[columns] * group.factor,
            variance[columns] * squared,
            noise[columns, :, None] * squared,
            (allowed / group.scale)[:, None],
            group.seen,
        )
        ground, self._of_ground = group.ground.at((points - group.low) / group.width, with_slopes)
        self.figures = np.concatenate([ground, self.outlook.figures], axis=1)
        fitted = group.offsets + group.weights @ self.figures
        terms = np.concatenate([self.outlook.least_log_odds[:, None], fitted], axis=1)
        largest = terms.max(1)
        self._odds = np.exp(terms - largest[:, None])
        self.log_odds = largest + np.log(self._odds.sum(1))

    def add_slopes(self, by_log_odds: Array, slopes: Slopes) -> None:
        """Those of a function with these `e x c` slopes by the log odds."""
        group, by_terms = self.group, self._odds * (by_log_odds / self._odds.sum(1))[:, None]
        by_figures = group.weights.T @ by_terms[:, 1:]
        by_ground, by_outlook = by_figures[:, : len(GROUND)], by_figures[:, len(GROUND) :]
        slopes.points[:] += np.einsum("egc,egcd->cd", by_ground, self._of_ground) / group.width
        by_mean, by_variance = self.outlook.slopes(by_terms[:, 0], by_outlook)
        np.add.at(slopes.mean, group.columns, by_mean * group.factor)
        np.add.at(slopes.variance, group.columns, by_variance * group.factor**2)
