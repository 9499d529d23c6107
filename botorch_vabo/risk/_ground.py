"""How far a point lies from the ground that the readings cover. Each figure is a logarithm.

Notation: n readings, d inputs, e ends of limits, c points. Points are shares of their ranges.
"""

import numpy as np
from numpy.typing import NDArray

from botorch_vabo.models import Array, Experience

GROUND = (
    "step",  # to the nearest reading, in the inputs that can move by little
    "distance",  # the same in all inputs, with conditions, categories and switches
    "untested",  # its part in directions along which the readings hardly moved
    "beyond",  # how far inputs lie past all their earlier settings
    "advance",  # the same, as shares of what was left of their ranges
    "edge",  # one more than the way to a feasible reading over that to one that broke the limit
)

_LEAP = 0.2  # of a range: an input with no smaller move is a condition, a category or a switch
_SMALL = 0.02  # of a range or a lengthscale: a move that hardly tests a direction
_SAME_POINT = 1e-5  # in lengthscales
_FURTHEST = 1e20  # in ranges: its square is still finite


class Ground:
    """That of an `experience`, in which `e x n` flags mark the readings that broke each limit."""

    def __init__(self, experience: Experience, broken: NDArray[np.bool_]) -> None:
        self._points = points = experience.points
        self._unit = 1 / experience.lengthscales
        self._fine_unit = self._unit * (experience.steps < _LEAP)
        self._has_leaps = bool((experience.steps >= _LEAP).any())
        self._low, self._high = points.min(0), points.max(0)
        self._left = [left.clip(min=0) + _SMALL for left in (self._low, 1 - self._high)]
        # A log weighs as one reading, or the jitter of its many rows would add up to a test.
        weights = np.where(experience.chosen, 1.0, 1 / max((~experience.chosen).sum(), 1))
        self._centre = weights @ points / weights.sum()
        moves = points - self._centre
        spread, axes = np.linalg.eigh((weights * moves.T) @ moves)
        spread = spread.clip(min=0) + _SMALL**2
        self._untested = (axes * (_SMALL**2 / spread)) @ axes.T * self._unit
        self._ends = len(broken)
        self._edges = [(e, row) for e, row in enumerate(broken) if row.any() and not row.all()]

    def at(self, points: Array, with_slopes: bool) -> tuple[Array, Array]:
        """`e x len(GROUND) x c`, and the slopes of those with a last axis of `d`, if asked for."""
        x = points.clip(-_FURTHEST, _FURTHEST)
        nearness = self._nearness(x, self._unit)
        distance = step = self._log_distance(x, nearness, self._unit, _SAME_POINT)
        if self._has_leaps:
            unit = self._fine_unit
            step = self._log_distance(x, self._nearness(x, unit), unit, _SAME_POINT)
        moved, past = x - self._centre, x - x.clip(self._low, self._high)
        share = 1 / np.where(past < 0, *self._left)
        aside, by_aside = _log_length(moved @ self._untested, _SMALL / 10)
        untested = -np.logaddexp(-2 * aside, -2 * distance[0]) / 2  # the smaller, smoothly
        beyond, by_beyond = _log_length(past * self._unit, _SMALL / 10)
        advance, by_advance = _log_length(past * share, _SMALL)
        values = np.zeros((self._ends, len(GROUND), len(x)))
        values[:, :-1] = step[0], distance[0], untested, beyond, advance
        slopes = np.zeros((*values.shape, x.shape[1] * with_slopes))
        if with_slopes:
            weight = np.exp(2 * (untested - aside))[:, None]
            slopes[:, :-1] = (
                step[1],
                distance[1],
                weight * (by_aside @ self._untested.T) + (1 - weight) * distance[1],
                by_beyond * self._unit,
                by_advance * share,
            )
        for end, broken in self._edges:
            (good, by_good), (bad, by_bad) = (
                self._log_distance(x, np.where(side, nearness, -np.inf), self._unit, least)
                for side, least in ((~broken, _SAME_POINT), (broken, _SMALL / 10))
            )
            values[end, -1] = edge = np.logaddexp(0, good - bad)
            if with_slopes:
                slopes[end, -1] = -np.expm1(-edge)[:, None] * (by_good - by_bad)
        return values, slopes

    def _nearness(self, x: Array, unit: Array) -> Array:
        """`c x n`. Less |x|², which all readings share, a squared distance is linear in x."""
        scaled = self._points * unit
        return (x * unit) @ scaled.T - (scaled * scaled).sum(-1) / 2

    def _log_distance(
        self, x: Array, nearness: Array, unit: Array, least: float
    ) -> tuple[Array, Array]:
        value, slope = _log_length((x - self._points[nearness.argmax(-1)]) * unit, least)
        return value, slope * unit


def _log_length(vectors: Array, least: float) -> tuple[Array, Array]:
    """And its slope by the vectors."""
    squared = (vectors * vectors).sum(-1) + least**2
    return np.log(squared) / 2, vectors / squared[:, None]
