"""The variance of a reading that only passes or fails. Notation: d inputs, c query points."""

import math

import torch
from torch import Tensor

from botorch_vabo.models import _tuning

UNDER_A_ROOT = 1e-24  # added to a square, so that the slope of its root is finite

# With a variance of this many squared jumps times √p, the tail of a Student-t beyond one whole jump
# is p, to first order. So it is no less beyond any threshold between the two values.
_BERNOULLI = 2 / math.sqrt(3)


class Jump:
    """A reading that takes two values jumps somewhere between them, and anywhere alike.

    At distances a and b from the nearest reading of each, the chance of the second is therefore
    p = a / (a + b). The variance grows with √(p (1 − p)), which gives a tail of that size.
    No edge is perfectly sharp, so a reading right beside the other value counts as further off.
    """

    def __init__(self, points: Tensor, values: Tensor) -> None:
        first = values == values[0]
        self._sides = (points[first], points[~first])
        self._size = _BERNOULLI * (values.max() - values.min()).square()

    def variance_and_slope(self, points: Tensor) -> tuple[Tensor, Tensor]:
        """`c` and `c x d`."""
        offsets = torch.stack(
            [points - side[torch.cdist(points.detach(), side).argmin(-1)] for side in self._sides]
        )
        distances = (offsets.square().sum(-1) + UNDER_A_ROOT).sqrt()
        blur = torch.exp(-distances / _tuning.EDGE_WIDTH)
        blurred = distances + _tuning.EDGE_WIDTH * blur.flip(0)
        variance = self._size * blurred.prod(0).sqrt() / blurred.sum(0)
        by_blurred = variance * (0.5 / blurred - 1 / blurred.sum(0))
        by_distance = by_blurred - blur * by_blurred.flip(0)
        return variance, ((by_distance / distances).unsqueeze(-1) * offsets).sum(0)
