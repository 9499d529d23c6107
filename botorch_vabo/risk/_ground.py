"""How far a point lies from the ground that the readings cover. All but `edge` are logarithms.

Notation: n readings, d inputs, e ends of limits, c points. Points are shares of their ranges.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from botorch_vabo.models import Array, Experience

GROUND = (
    "step",  # to the nearest reading. A move that cannot be made shorter counts as short.
    "distance",  # the same, with all moves counted in full
    "untested",  # the step's part in directions along which the readings hardly moved
    "beyond",  # its part past all readings, along each input and each of their principal axes
    "advance",  # how far inputs lie past their earlier settings, as shares of what was left
    "edge",  # the share of the way from a feasible reading to one that broke the limit
)

# Shares of a range.
_SHORT = 0.01  # what the smallest move of a stepped knob, a category or a condition counts as
_SMALL = 0.02  # a move that hardly tests a direction
_BEYOND_THE_END = (0.004, 0.04)  # added to what is left, at first and once a knob has moved so far
_SAME_POINT = 1e-5
_FURTHEST = 1e20  # its square is still finite

_AT_ONCE = 2  # smallest moves, added in squares, that count as short together
_STEPS_LEFT = 6  # of a stepped knob's own: the least that counts as left of its range

Figure = tuple[Array, Array]  # `c` values and their `c x d` slopes


class Ground:
    """That of an `experience`, in which `e x n` flags mark the readings that broke each limit."""

    def __init__(self, experience: Experience, broken: NDArray[np.bool_]) -> None:
        self._points = points = experience.points
        self._unit, steps = 1 / experience.lengthscales, experience.steps
        self._per_step = (steps > _SHORT) / steps.clip(min=_SHORT)
        self._forgiven = self._unit**2 * (steps > _SHORT) * (1 - (_SHORT * self._per_step) ** 2)
        self._low, self._high = points.min(0), points.max(0)
        least, most = _BEYOND_THE_END
        beyond = (self._high - self._low + least).clip(max=most)
        self._left = [
            np.maximum(left.clip(min=0) + beyond, _STEPS_LEFT * steps)
            for left in (self._low, 1 - self._high)
        ]
        # A log weighs as one reading, or the jitter of its many rows would add up to a test.
        weights = np.where(experience.chosen, 1.0, 1 / max((~experience.chosen).sum(), 1))
        self._centre = weights @ points / weights.sum()
        moves = points - self._centre
        spread, axes = np.linalg.eigh((weights * moves.T) @ moves)
        spread = spread.clip(min=0) + _SMALL**2
        self._untested = (axes * (_SMALL**2 / spread)) @ axes.T * self._unit
        along = points @ axes
        self._axes, self._span = axes, (along.min(0), along.max(0))
        self._ends = len(broken)
        self._edges = [(e, row) for e, row in enumerate(broken) if row.any() and not row.all()]

    def at(self, points: Array, with_slopes: bool) -> tuple[Array, Array]:
        """`e x len(GROUND) x c`, and the slopes of those with a last axis of `d`, if asked for."""
        x = points.clip(-_FURTHEST, _FURTHEST)
        nearness = self._nearness(x, self._unit)
        away = x - self._points[nearness.argmax(-1)]
        distance = _log_length(away, self._unit, _SAME_POINT)
        step = self._step(x, away) if self._per_step.any() else distance
        aside, by_aside = _log_length((x - self._centre) @ self._untested, 1.0, _SMALL / 10)
        past = x - x.clip(self._low, self._high)
        figures = (
            step,
            distance,
            _smaller((aside, by_aside @ self._untested.T), step),
            _smaller(self._beyond(x, past), step),
            _log_length(past, 1 / np.where(past < 0, *self._left), _SMALL, power=3),
        )
        values = np.zeros((self._ends, len(GROUND), len(x)))
        slopes = np.zeros((*values.shape, x.shape[1] * with_slopes))
        values[:, :-1] = [value for value, _ in figures]
        if with_slopes:
            slopes[:, :-1] = [slope for _, slope in figures]
        for end, broken in self._edges:
            (good, by_good), (bad, by_bad) = (
                _log_length(x - self._points[side][nearness[:, side].argmax(-1)], self._unit, least)
                for side, least in ((~broken, _SAME_POINT), (broken, _SMALL / 10))
            )
            values[end, -1] = edge = expit(good - bad)
            if with_slopes:
                slopes[end, -1] = (edge * (1 - edge))[:, None] * (by_good - by_bad)
        return values, slopes

    def _beyond(self, x: Array, past: Array) -> Figure:
        """The inputs alone would let a step across a diagonal path pass for one within it."""
        along = x @ self._axes
        outside = along - along.clip(*self._span)
        both = np.hstack([past, outside @ self._axes.T])
        value, slope = _log_length(both, np.tile(self._unit, 2), _SMALL / 10)
        by_inputs, by_axes = np.split(slope, 2, axis=1)
        return value, by_inputs + ((by_axes @ self._axes) * (outside != 0)) @ self._axes.T

    def _step(self, x: Array, away: Array) -> Figure:
        """Only the way to the nearest steps, category and conditions that were met is shortened.

        Otherwise a setting that was safe in a heat wave would pass for a known one on any day.
        """
        gap = x - self._points[self._nearness(x, np.sqrt(self._forgiven)).argmax(-1)]
        moves = ((gap * self._per_step) ** 2).sum(-1, keepdims=True)
        share = _AT_ONCE / moves.clip(min=_AT_ONCE)
        forgiven = share * (self._forgiven * gap * gap).sum(-1, keepdims=True)
        thinning = (moves > _AT_ONCE) * forgiven * share / _AT_ONCE * self._per_step**2
        squared = (((away * self._unit) ** 2).sum(-1, keepdims=True) - forgiven).clip(min=0)
        squared += _SAME_POINT**2
        half_slope = away * self._unit**2 - gap * (share * self._forgiven - thinning)
        return np.log(squared[:, 0]) / 2, half_slope / squared

    def _nearness(self, x: Array, unit: Array) -> Array:
        """`c x n`. Less |x|², which all readings share, a squared distance is linear in x."""
        scaled = self._points * unit
        return (x * unit) @ scaled.T - (scaled * scaled).sum(-1) / 2


def _log_length(vectors: Array, unit: Array | float, least: float, power: int = 1) -> Figure:
    """The higher the `power` of their squares, the more the largest part decides alone."""
    scaled = vectors * unit
    odd = scaled if power == 1 else scaled ** (2 * power - 1)
    total = (odd * scaled).sum(-1) + least ** (2 * power)
    return np.log(total) / (2 * power), odd * unit / total[:, None]


def _smaller(one: Figure, other: Figure) -> Figure:
    """Smoothly."""
    value = -np.logaddexp(-2 * one[0], -2 * other[0]) / 2
    weight = np.exp(2 * (value - one[0]))[:, None]
    return value, weight * one[1] + (1 - weight) * other[1]
