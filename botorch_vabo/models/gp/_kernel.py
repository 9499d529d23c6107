"""The covariance of two readings: Matérn-5/2 plus a constant, noise, and a drift in time.

Its hyperparameters are θ = (log l_1..l_d, log σ, log ν, log ω): the lengthscales on the unit cube,
the outcome's spread, its noise, and its drift in one trial. The last three are in units of the
outcome's prior scale.
"""

import math
from typing import Any

import torch
from torch import Tensor

from botorch_vabo.models import _tuning

SPREAD, NOISE, DRIFT = -3, -2, -1  # their places in θ; all before SPREAD are lengthscales

ABSENT = -30.0
"""The logarithm of a noise or a drift that a draw does not have, far below the jitter."""

CONSTANT = 1.0
"""The prior variance of an outcome's level, relative to that of its variation."""

JITTER = 1e-8
"""Relative variance on the diagonal; it keeps duplicate points from making the matrix singular."""

_UNCORRELATED = 200.0  # a radius; further out, subnormal numbers would slow every later step
_COINCIDENT = 1e-16  # a squared radius that is only rounding, and whose root has a finite slope


def inverse_squares(log_lengthscales: Tensor) -> Tensor:
    """The weights 5 / l² that turn squared differences into the squared radius r²."""
    return torch.exp(math.log(5.0) - 2 * log_lengthscales)


def matern(squared_radius: Tensor) -> tuple[Tensor, Tensor]:
    """The correlation at r², with the constant added, and its derivative by r²."""
    # On some processors, rsqrt and exp2 take under half the time of sqrt and exp.
    radius = squared_radius.clamp(_COINCIDENT, _UNCORRELATED**2).rsqrt_().reciprocal_()
    decay = radius.mul(-1 / math.log(2)).exp2_()
    linear = radius.mul_(decay).add_(decay)
    value = torch.addcmul(linear, squared_radius, decay, value=1 / 3, out=decay).add_(CONSTANT)
    return value, linear.mul_(-1 / 6)


def matern_derivatives(squared_radius: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """`matern` and its second derivative, all of which autograd can differentiate."""
    radius = squared_radius.clamp(_COINCIDENT, _UNCORRELATED**2).sqrt()
    decay = radius.neg().exp()
    linear = torch.addcmul(decay, radius, decay)
    value = torch.addcmul(linear + CONSTANT, squared_radius, decay, value=1 / 3)
    return value, linear / -6, decay / 12


class _Correlation(torch.autograd.Function):
    """`matern` for autograd. Its own derivative is finite at r = 0, where that of sqrt is not."""

    @staticmethod
    def forward(ctx: Any, squared_radius: Tensor) -> Tensor:
        value, slope = matern(squared_radius)
        ctx.save_for_backward(slope)
        return value

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> Tensor:
        return gradient * ctx.saved_tensors[0]


def correlation(squared_radius: Tensor) -> Tensor:
    if not squared_radius.requires_grad:
        return matern(squared_radius)[0]
    return _Correlation.apply(squared_radius)


def squared_differences(first: Tensor, second: Tensor) -> Tensor:
    """`... x a x d` and `... x b x d` points give `... x a x b x d`."""
    return (first.unsqueeze(-2) - second.unsqueeze(-3)).square()


def drift_covariance(first: Tensor, second: Tensor) -> Tensor:
    """Between times from 0 on, for ω = 1: a steady trend plus a random walk."""
    return first * second + _tuning.WANDERING * torch.minimum(first, second)
