"""What a solver sees of an acquisition function and its chance constraint."""

from collections.abc import Callable
from typing import Protocol

import numpy as np
import torch
from torch import Tensor

from botorch_vabo.models import Array

# The order of a point's scores.
VALUE = 0
MARGIN = 1


class Scorer(Protocol):
    """A value to maximise and a margin that is >= 0 where admissible, over `c x d` points."""

    def scores(self, points: Array) -> Array:
        """The two scores of each point, its value and its margin: `c x 2`."""

    def scores_and_slopes(self, points: Array) -> tuple[Array, Array]:
        """The same, and their gradients, `c x 2 x d`."""


class AutogradScorer:
    """The scores of any differentiable function from points to their values and margins."""

    def __init__(self, function: Callable[[Tensor], tuple[Tensor, Tensor]]) -> None:
        self._function = function

    @torch.no_grad()
    def scores(self, points: Array) -> Array:
        return torch.stack(self._function(torch.from_numpy(points)), dim=-1).cpu().numpy()

    @torch.enable_grad()
    def scores_and_slopes(self, points: Array) -> tuple[Array, Array]:
        # Each point goes in twice, so that a single backward pass yields both of its gradients.
        count = len(points)
        doubled = torch.from_numpy(np.concatenate([points, points])).requires_grad_(True)
        values, margins = self._function(doubled)
        both = torch.stack([values[:count], margins[count:]], dim=-1)
        (slopes,) = torch.autograd.grad(both.sum(), doubled)
        return both.detach().cpu().numpy(), slopes.numpy().reshape(2, count, -1).transpose(1, 0, 2)
