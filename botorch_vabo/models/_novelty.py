"""The variance that distance from all data adds to a limited outcome.

A few readings along a level path make an outcome look flat in every direction, and invite a long
jump. This term is nil near the data and grows with the sixth power of the distance, up to the
outcome's prior variance, so that it limits the length of a step and little else.

Notation: n points, d inputs, m outcomes, c query points.
"""

import torch
from torch import Tensor

from botorch_vabo.models import _tuning
from botorch_vabo.models._standardised import StandardisedData

# Squared distances, in reaches, are kept where their sixth power neither vanishes nor overflows.
_SOFTENING, _NEAREST, _FURTHEST = 1e-6, 1e-7, 1e12


class Novelty:
    """t / (1 + t), where t = (distance / reach)⁶ and the distance is a smooth minimum.

    Args:
        data: The readings.
        lengthscales: The prior's `d` lengthscales.
        limited: `m` flags; other outcomes get nothing.
    """

    def __init__(self, data: StandardisedData, lengthscales: Tensor, limited: Tensor) -> None:
        reach = _tuning.NOVELTY_REACH * lengthscales
        self._reach, self._points = reach, data.points / reach
        self._squares = self._points.square().sum(-1) + _SOFTENING
        self._observed, self._limited = data.observed, limited.to(reach).unsqueeze(-1)

    def variance(self, points: Tensor) -> Tensor:
        """`m x c`."""
        return self._limited / (1 + (self._observed @ self._nearness(points).pow(6).T).sqrt())

    def variance_and_slope(self, points: Tensor) -> tuple[Tensor, Tensor]:
        """`m x c` and `m x c x d`."""
        nearness = self._nearness(points)
        sixth = nearness.pow(6)
        root = (self._observed @ sixth.T).sqrt_()
        variance = self._limited / (1 + root)
        pull = self._observed.unsqueeze(1) * (sixth * nearness)
        away = pull.sum(-1, keepdim=True) * (points / self._reach) - pull @ self._points
        return variance, away * (6 * variance * variance / root).unsqueeze(-1) / self._reach

    def _nearness(self, points: Tensor) -> Tensor:
        """The inverse squared distances, `c x n`."""
        scaled = points / self._reach
        squares = (scaled * scaled).sum(-1, keepdim=True) + self._squares
        squared = torch.addmm(squares, scaled, self._points.T, alpha=-2)
        return squared.clamp(_NEAREST, _FURTHEST).reciprocal()
