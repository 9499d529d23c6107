"""Where the model has been tested. Being right in one direction says nothing of another.

A twin may lack an input altogether, and in a log two inputs may only ever have moved together. So
either counts as tested as far as the readings extend, and a stride beyond: along each input, and
along each principal axis of the readings. A search, too, may have been kept from a direction.

Notation: n readings, d inputs, m outcomes, c query points.
"""

import torch
from torch import Tensor

from botorch_vabo.models import POINTS_FOR_SLOPES, STRIDE
from botorch_vabo.models.gp import StandardisedData
from botorch_vabo.risk import _tuning
from botorch_vabo.risk._guide import Anchors

_SQUARED_SLOPE = 5 / 3  # the mean of a Matérn-5/2 process, in deviations a lengthscale
_FURTHEST = 1e20  # in ranges: its sixth power is still finite
_NO_MOVE = 1e-6  # in ranges


def tested_span(readings: Anchors) -> tuple[Tensor, Tensor]:
    """Its two ends along each coordinate, `m x 1 x d`."""
    low, high = readings.extent()
    stride = STRIDE * (high - low)
    return low - stride, high + stride


def first_barrier(lengthscales: Tensor, steps: Tensor) -> Tensor:
    """The way to the barrier along each input, in a direction that is untested."""
    return torch.maximum(_tuning.FIRST_BARRIER * lengthscales, _tuning.STEPS_TO_THE_BARRIER * steps)


def doubt_of_log(points: Tensor) -> float:
    """From 0 to 1, how far to doubt the model where a log of these settings never went.

    The model takes what a log does not show for absent, and the more firmly the longer the log is.
    """
    beyond_two = len(points.unique(dim=0)) - 2 if len(points) > 2 else 0
    return min(max(beyond_two, 0) / POINTS_FOR_SLOPES, 1.0)


class BarredDirections:
    """Those in which no reading has moved, as when a knob was held or two were tied by a rule.

    The part of a step that takes one is a first step, whatever reach the others have earned.
    """

    def __init__(self, origin: Tensor, projection: Tensor, barrier: Tensor) -> None:
        self._origin, self._in_barriers = origin, projection / barrier

    @classmethod
    def of(cls, points: Tensor, free: Tensor, barrier: Tensor) -> "BarredDirections | None":
        """Among the `free` inputs of these `n x d` points; None if there is no such direction."""
        moves = ((points - points[:1]) * free).unique(dim=0)
        if len(moves) < 2:
            return None
        _, lengths, axes = torch.linalg.svd(moves, full_matrices=False)
        taken = axes[lengths > _NO_MOVE]
        # Too few points to span all directions are no sign that any was barred.
        if len(taken) < min(len(moves) - 1, int(free.sum())):
            return cls(points[0], free.to(moves).diag() - taken.T @ taken, barrier)
        unmoved = free & (moves.abs().amax(0) <= _NO_MOVE)
        return cls(points[0], unmoved.to(moves).diag(), barrier) if unmoved.any() else None

    def barrier(self, points: Tensor) -> Tensor:
        """The sixth power of the distance along them, `c`."""
        return self._away(points).square().sum(-1) ** 3

    def slope(self, points: Tensor) -> Tensor:
        """That of the `barrier`, `c x d`."""
        away = self._away(points)
        return 6 * away.square().sum(-1, keepdim=True).square() * away @ self._in_barriers.T

    def _away(self, points: Tensor) -> Tensor:
        return (points - self._origin).clamp(-_FURTHEST, _FURTHEST) @ self._in_barriers


class TestedInputs:
    """The span of each input. Beyond it a twin keeps none of the trust that it has earned."""

    def __init__(self, data: StandardisedData) -> None:
        self._span = tested_span(Anchors.of(data))

    def untested(self, points: Tensor) -> tuple[Tensor, Tensor]:
        """`m x c`, from 0 within the spans to 1 far outside them; and its slope, `m x c x d`."""
        past = (points - points.clamp(*self._span)) / _tuning.EDGE_OF_SPAN
        kept = 1 / (1 + past.square().sum(-1))
        return 1 - kept, (2 / _tuning.EDGE_OF_SPAN) * kept.square().unsqueeze(-1) * past


class TestedDirections:
    """The span along each principal axis. The part of a step that leaves it is a first step.

    With many knobs nearly every step has such a part, so the rest of the step keeps its reach.
    What may only be a sensor's jitter in a log earns no stride.

    Args:
        data: The readings.
        unchosen: `n` flags of those that the search did not choose.
        earned: `m` shares, from 0 to 1, of the caution that a twin has replaced.
        calm: How well each outcome was forecast of late. A reading that missed is no test passed.
        scales: The prior deviation of each outcome.
        lengthscales: The `d` prior lengthscales.
        steps: The smallest move of each input.
    """

    def __init__(
        self,
        data: StandardisedData,
        unchosen: Tensor,
        earned: Tensor,
        calm: Tensor,
        scales: Tensor,
        lengthscales: Tensor,
        steps: Tensor,
    ) -> None:
        read = data.observed.unsqueeze(-1)
        centred = read * (data.points - (read * data.points).sum(1, True) / read.sum(1, True))
        self._axes = torch.linalg.eigh(centred.mT @ centred).eigenvectors
        turned = Anchors.of(data)._replace(points=data.points @ self._axes)
        low, high = turned.extent()
        given_low, given_high = turned._replace(valid=turned.valid & unchosen).extent()
        moved = high - low - (given_high - given_low).clamp(0.0, _tuning.JITTER_IN_A_LOG)
        stride = calm[:, None, None] ** 2 * STRIDE * moved
        self._span = low - stride, high + stride
        log = data.points[unchosen]
        doubt = doubt_of_log(log)
        self._barrier_share = earned.clamp_min(doubt).unsqueeze(-1)
        self._per_barrier = first_barrier(lengthscales, steps) ** -2
        # Of an input that never moved, a log holds no false lesson. If the doubt stayed, a knob
        # with coarse steps could never take the one that would dispel it.
        fades = (log == log[:1]).all(0) & (steps > 0) & (steps < _tuning.LEAP)
        left = torch.where(fades, _tuning.MEMORY ** (~unchosen).sum(), 1.0)
        doubts = doubt * _tuning.MEAN_SQUARED_SLOPE * left
        slopes = (earned[:, None, None] + doubts) * scales[:, None, None] ** 2
        self._per_step = slopes * _SQUARED_SLOPE / lengthscales**2

    def terms(self, points: Tensor) -> tuple[Tensor, Tensor]:
        """The variance from an unknown slope, and the sixth power for the barrier; `m x c` each."""
        squared = self._past(points)[0].square()
        return (squared * self._per_step).sum(-1), self._barrier_share * (
            squared @ self._per_barrier
        ) ** 3

    def slopes(self, points: Tensor) -> tuple[Tensor, Tensor]:
        """Those of the `terms`, `m x c x d` each."""
        past, outside = self._past(points)
        steepness = self._barrier_share * (past.square() @ self._per_barrier) ** 2
        by_past = torch.stack([2 * self._per_step * past, 6 * self._per_barrier * past])
        of_variance, of_barrier = ((by_past @ self._axes) * outside) @ self._axes.mT
        return of_variance, steepness.unsqueeze(-1) * of_barrier

    def _past(self, points: Tensor) -> tuple[Tensor, Tensor]:
        """The way from the span to each point, and the axes along which it lies outside."""
        along = points @ self._axes
        past = (along - along.clamp(*self._span)).clamp(-_FURTHEST, _FURTHEST)
        return past @ self._axes.mT, past != 0
