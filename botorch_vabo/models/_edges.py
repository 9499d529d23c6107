"""The variance that a smooth model misses, in places that are roughly known.

Notation: d inputs, m outcomes, c query points. All is standardised.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import torch
from torch import Tensor

from botorch_vabo.models import _tuning
from botorch_vabo.models._conditioned import Moments
from botorch_vabo.models._kernel import CONSTANT, correlation, squared_differences
from botorch_vabo.models.student_t import Array

_SAME_POINT = 1e-24  # added to a square, so that the slope of its root is finite

# With a variance of this many squared jumps times √p, the tail of a Student-t beyond one whole jump
# is p, to first order. So it is no less beyond any threshold between the two values.
_BERNOULLI = 2 / math.sqrt(3)
SQUARED_SLOPE = 5 / 3  # the mean of a Matérn-5/2 process, in deviations a lengthscale
_NO_MOVE = 1e-6  # in ranges
_FURTHEST = 1e20  # in ranges: its square is still finite


class Edge:
    """It lies anywhere alike between two sets of points, and an outcome jumps there by `size`.

    At distances a and b from the nearest point of each set, the chance of being on the second's
    side is p = a / (a + b). The variance grows with √(p (1 − p)), which gives a tail of that size.
    No edge is perfectly sharp, so a point right beside the other set counts as further off.
    """

    def __init__(self, first: Tensor, second: Tensor, size: Tensor) -> None:
        self._sides, self._size = (first, second), _BERNOULLI * size.square()

    def variance_and_slope(self, points: Tensor) -> tuple[Tensor, Tensor]:
        """`c` and `c x d`."""
        offsets = _offsets(points, self._sides)
        distances = (offsets.square().sum(-1) + _SAME_POINT).sqrt()
        blur = torch.exp(-distances / _tuning.EDGE_WIDTH)
        blurred = distances + _tuning.EDGE_WIDTH * blur.flip(0)
        variance = self._size * blurred.prod(0).sqrt() / blurred.sum(0)
        by_blurred = variance * (0.5 / blurred - 1 / blurred.sum(0))
        by_distance = by_blurred - blur * by_blurred.flip(0)
        return variance, ((by_distance / distances).unsqueeze(-1) * offsets).sum(0)


class FailedRuns:
    """Where a failed run of a twin is nearer than any that completed, anything may happen.

    A simulation may fail because the plant would. The plant's own readings count as completed
    runs, so it can still enter such settings step by step. The deviation there is `size`.
    """

    def __init__(self, completed: Tensor, failed: Tensor, size: Tensor) -> None:
        self._sides, self._size = (completed, failed), size.square()

    def variance_and_slope(self, points: Tensor) -> tuple[Tensor, Tensor]:
        """`c` and `c x d`."""
        to_completed, to_failed = _offsets(points, self._sides)
        clearance = to_failed.square().sum(-1, keepdim=True) + _tuning.EDGE_WIDTH**2
        ratio = to_completed.square().sum(-1, keepdim=True) / clearance
        kept = 1 / (1 + _tuning.VARIANCE_HALF_WAY * ratio**3)
        by_ratio = 3 * _tuning.VARIANCE_HALF_WAY * (ratio * kept).square()
        slope = by_ratio * 2 * (to_completed - ratio * to_failed) / clearance
        return self._size * (1 - kept[:, 0]), self._size * slope


class UntestedDirections:
    """The slope is unknown beyond the span of the readings along each of their principal axes.

    A model takes what a log does not show for absent, and a twin may lack an effect altogether.
    The span reaches a stride further, but not for what may only be a sensor's jitter in a log.

    Args:
        points: The `n x d` settings that were read.
        unchosen: `n` flags of those that the search did not choose.
        squared_slopes: The mean square of the unknown slope along each input, `m x d`.
    """

    def __init__(self, points: Tensor, unchosen: Tensor, squared_slopes: Tensor) -> None:
        centred = points - points.mean(0)
        self._axes = torch.linalg.eigh(centred.T @ centred).eigenvectors
        along = points @ self._axes
        low, high = along.aminmax(dim=0)
        moved = high - low
        if unchosen.any():
            logged = along[unchosen].amax(0) - along[unchosen].amin(0)
            moved = moved - logged.clamp_max(_tuning.JITTER_IN_A_LOG)
        self._span = low - _tuning.STRIDE * moved, high + _tuning.STRIDE * moved
        self._squared_slopes = squared_slopes.unsqueeze(1)

    def variance_and_slope(self, points: Tensor) -> tuple[Tensor, Tensor]:
        """`m x c` and `m x c x d`."""
        along = points @ self._axes
        outside = (along - along.clamp(*self._span)).clamp(-_FURTHEST, _FURTHEST)
        past = outside @ self._axes.T
        pull = self._squared_slopes * past
        return (pull * past).sum(-1), 2 * ((pull @ self._axes) * (outside != 0)) @ self._axes.T


def barred_inputs(points: Tensor, continuous: Tensor) -> Tensor:
    """Flags of those that were held, or of all if some were tied: a loop does not say which.

    Too few points to span all directions are no sign that any was barred.
    """
    moves = ((points - points[0]) * continuous).unique(dim=0)
    if len(moves) < 3:
        return torch.zeros_like(continuous)
    held = continuous & (moves.abs().amax(0) <= _NO_MOVE)
    spanned = int((torch.linalg.svdvals(moves) > _NO_MOVE).sum())
    return continuous if spanned < min(len(moves) - 1, int((continuous & ~held).sum())) else held


AnyEdge = Edge | FailedRuns | UntestedDirections


def _offsets(points: Tensor, sides: tuple[Tensor, Tensor]) -> Tensor:
    """From the nearest point of each side, `2 x c x d`."""
    return torch.stack([points - s[torch.cdist(points.detach(), s).argmin(-1)] for s in sides])


class Edges:
    """Those of a model with `count` outcomes, each beside the columns that it acts on."""

    def __init__(self, edges: Sequence[tuple[list[int], AnyEdge]], count: int) -> None:
        self._edges, self._count = edges, count
        self.columns = {column for columns, _ in edges for column in columns}

    def variance(self, points: Tensor) -> Tensor:
        """`m x c`."""
        variance = points.new_zeros(self._count, len(points))
        for columns, edge in self._edges:
            variance[columns] += edge.variance_and_slope(points)[0]
        return variance

    def covariance(self, points: Tensor) -> Tensor:
        """Among `b x q x d` points, `b x m x q x q`. Points close together go wrong together."""
        variance = self.variance(points.flatten(0, 1)).unflatten(1, points.shape[:2])
        deviation = (variance + _SAME_POINT).sqrt().transpose(0, 1)
        near = correlation(squared_differences(points, points).sum(-1) / _tuning.SAME_SIDE**2)
        return (near - CONSTANT).unsqueeze(1) * deviation.unsqueeze(-1) * deviation.unsqueeze(-2)

    @torch.inference_mode()
    def added_to(self, moments: Moments, points: Array, device: torch.device) -> Moments:
        """The moments at these points with the edges. Their slopes are changed in place."""
        if not self._edges:
            return moments
        variance = moments.variance.copy()
        for columns, edge in self._edges:
            added, slope = edge.variance_and_slope(torch.from_numpy(points).to(device))
            variance[columns] += added.cpu().numpy()[..., None, :]
            if moments.slopes is not None:
                moments.slopes[1, columns] += slope.cpu().numpy()[..., None, :, :]
        return replace(moments, variance=variance)
