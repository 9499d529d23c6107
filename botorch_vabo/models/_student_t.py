"""Student's t with 4 degrees of freedom, scaled to unit variance.

Its tails are heavy, as the errors of a model fitted to few points are, and its distribution
function and expected improvement are plain algebra. With h = sqrt(2 + z²) and w = (1 + z / h) / 2:

    F(z) = w² (3 − 2w)        E[(z + T)₊] = h w²
"""

from typing import Any

import torch
from torch import Tensor

DEGREES_OF_FREEDOM = 4
_FAR = 1e30  # z⁻⁵, the density there, is still a normal float64


def _radius_and_weight(z: Tensor) -> tuple[Tensor, Tensor]:
    radius = (z * z).add_(2.0).sqrt_()
    smaller = z.abs().add_(radius).mul_(radius).reciprocal_()  # 1 − |z|/h would cancel in the tail
    return radius, torch.where(z < 0, smaller, 1 - smaller)


def _cdf_from(weight: Tensor) -> Tensor:
    return (3 - 2 * weight).mul_(weight).mul_(weight)


def cdf(z: Tensor) -> Tensor:
    return _cdf_from(_radius_and_weight(z.detach().clamp(-_FAR, _FAR))[1])


def quantile(probability: Tensor) -> Tensor:
    weight = 0.5 - torch.sin(torch.asin(1 - 2 * probability) / 3)
    return (2 * weight - 1) / (2 * weight * (1 - weight)).sqrt()


class _LogMeanCdf(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, z: Tensor) -> Tensor:
        radius, weight = _radius_and_weight(z.clamp(-_FAR, _FAR))
        mean = _cdf_from(weight).mean(-1)
        ctx.save_for_backward(radius, mean)
        return mean.log()

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> Tensor:
        radius, mean = ctx.saved_tensors
        squared = radius * radius
        factor = (gradient / mean).mul_(3 / radius.shape[-1])  # the density is 3 / h⁵
        return factor.unsqueeze(-1) / squared.mul_(squared).mul_(radius)


class _Improvement(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, z: Tensor) -> Tensor:
        radius, weight = _radius_and_weight(z.clamp(-_FAR, _FAR))
        ctx.save_for_backward(weight)
        return radius.mul_(weight).mul_(weight)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> Tensor:
        return gradient * _cdf_from(ctx.saved_tensors[0])


def log_mean_cdf(z: Tensor) -> Tensor:
    """The log of the mean of F(z) over the last dimension."""
    return _LogMeanCdf.apply(z)


def improvement(z: Tensor) -> Tensor:
    """E[(z + T)₊]."""
    return _Improvement.apply(z)
