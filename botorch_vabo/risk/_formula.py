"""The chance that a reading passes its allowance.

For each end of a limit, the odds of that are

    odds = Gaussian odds + Σ_j exp(a_j · record + b_j · ground + c_j · outlook).

The first part is the forecast's own, noise included. The others are fitted to campaigns on
generated plants, by `make risk`. All of b and c are at least 0, so the risk rises with the distance
from the readings and falls with the room.

The Gaussian parts of several ends are independent. Their fitted parts add in squares, since a step
that is too long for one limit tends to be too long for others.

Notation: c points, d inputs, m outcomes, k draws of the model, e ends, j terms.
"""

import json
import math
from collections.abc import Mapping, Sequence
from functools import cache, lru_cache
from importlib.resources import files
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from botorch_vabo.budget import Limit, band_of
from botorch_vabo.models import Array, Experience
from botorch_vabo.risk._ground import GROUND, Ground
from botorch_vabo.risk._outlook import OUTLOOK, Outlook
from botorch_vabo.risk._record import RECORD, record

FIGURES = (*RECORD, *GROUND, *OUTLOOK)
KINDS = ("any", "smooth")
TERMS = (
    "known_edge",  # the forecast's Student tail, where it allows for an edge, a log or a twin
    "advance",  # poles and instabilities lie near the ends of ranges
    "tail",  # errors are not Gaussian
    "level",  # level readings may end in a cliff
    "steepening",  # a rise may grow
    "hidden",  # so may something that no reading shows
    "miss",  # a miss may recur
    "untested",  # the slope in a new direction is unknown
    "edge",  # what broke the limit may begin just beside what kept it
)
CERTAIN = 1e3  # log odds whose complement is exactly 0 in float64


@cache
def coefficients() -> Array:
    """`2 x j x len(FIGURES)`: for any reading, and for one that is vouched to be smooth."""
    tables = json.loads(files(__package__).joinpath("coefficients.json").read_text())
    return np.array([as_table(tables[kind]) for kind in KINDS])


def as_table(terms: Mapping[str, Mapping[str, float]]) -> Array:
    """`j x len(FIGURES)`, from the coefficients by term and figure. Those left out are 0."""
    return np.array([[terms[term].get(figure, 0.0) for figure in FIGURES] for term in TERMS])


class End(NamedTuple):
    """The upper (sign 1) or the lower (-1) end of the band that an outcome must keep to."""

    column: int
    sign: float
    limit: float
    smooth: bool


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
        fitted = np.logaddexp.reduce(2 * np.concatenate([each.fitted for each in judged])) / 2
        gaussian = sum(np.logaddexp(0, each.outlook.least_log_odds).sum(0) for each in judged)
        hazard = gaussian + np.logaddexp(0, fitted) + 1e-300
        risk = -np.expm1(-hazard)
        for each in judged if with_slopes else ():
            by_fitted = expit(fitted) * np.exp(2 * (each.fitted - fitted))
            each.add_slopes(-expit(each.outlook.least_log_odds) / risk, -by_fitted / risk, slopes)
        return -hazard - np.log(risk), slopes

    def main_cause(self, points: Array, mean: Array, variance: Array) -> tuple[int, str]:
        """At the first point, the column of the likeliest end to be passed, and its largest term.

        The forecast's own terms count as one. That is "noise" if most of its variance is.
        """
        judged = self._judged(points[:1], mean[..., :1], variance[..., :1])
        terms = np.block([[each.outlook.least_log_odds, each.terms[..., 0]] for each in judged])
        worst = int(np.logaddexp.reduce(terms, axis=1).argmax())
        column, name = self.ends[worst].column, ("forecast", *TERMS)[int(terms[worst].argmax())]
        if name not in ("forecast", "tail", "known_edge"):
            return column, name
        noisy = self._noise[column].mean() > variance[column, :, 0].mean()
        return column, "noise" if noisy else "forecast"

    def figures(self, points: Array, mean: Array, variance: Array) -> tuple[Array, Array]:
        """For each of `ends`, the Gaussian log odds, `e x c`, and `e x c x len(FIGURES)`."""
        judged = self._judged(points, mean, variance)
        tables = [
            np.dstack(
                [each.group.record[:, None].repeat(len(points), 1), each.figures.swapaxes(1, 2)]
            )
            for each in judged
        ]
        return np.vstack([each.outlook.least_log_odds for each in judged]), np.vstack(tables)

    def _judged(
        self, points: Array, mean: Array, variance: Array, with_slopes: bool = False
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
        smooth = all(limit.smooth for limit in own)
        ends += [End(column, sign, at, smooth) for sign, at in sides if math.isfinite(at)]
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
        tables = coefficients()[[int(end.smooth) for end in ends]]
        by_record, self.weights = np.split(tables, [len(RECORD)], axis=-1)
        self.offsets = by_record @ self.record[..., None]
        if experience.vouched is not None:
            before = record(experience.vouched, rows, signs, limits)
            self.offsets = np.maximum(self.offsets, by_record @ before[..., None])
        self.offsets += math.log(experience.understated)


_group = lru_cache(maxsize=64)(_Group)  # a BoTorch search asks anew at every point


class _Judged:
    """For each end of a group: the `e x j x c` log odds of the `terms`, and their `fitted` sum."""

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
        self.terms = group.offsets + group.weights @ self.figures
        largest = self.terms.max(1)
        self._odds = np.exp(self.terms - largest[:, None])
        self.fitted = largest + np.log(self._odds.sum(1))

    def add_slopes(self, by_gaussian: Array, by_fitted: Array, slopes: Slopes) -> None:
        """Those of a function with these `e x c` slopes by both parts' log odds."""
        group, by_terms = self.group, self._odds * (by_fitted / self._odds.sum(1))[:, None]
        by_figures = group.weights.swapaxes(1, 2) @ by_terms
        by_ground, by_outlook = by_figures[:, : len(GROUND)], by_figures[:, len(GROUND) :]
        slopes.points[:] += np.einsum("egc,egcd->cd", by_ground, self._of_ground) / group.width
        by_mean, by_variance = self.outlook.slopes(by_gaussian, by_outlook)
        np.add.at(slopes.mean, group.columns, by_mean * group.factor)
        np.add.at(slopes.variance, group.columns, by_variance * group.factor**2)
