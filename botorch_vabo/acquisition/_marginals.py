"""A model's prediction of each outcome at single points, in the one form that the formulas use.

Notation: c points, m outcomes, k mixture components of one outcome, e members of an ensemble.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from botorch_vabo.budget import Limit
from botorch_vabo.models import Array, Forecaster, student_t
from botorch_vabo.risk import Risk, recurring_error


@dataclass(frozen=True)
class Marginals(ABC):
    """Independent outcomes. Tensors are `c x m x k`; an ensemble's, `c x e x m x 1`."""

    mean: Tensor
    deviation: Tensor
    measured_deviation: Tensor

    @abstractmethod
    def log_cdf(self, z: Tensor) -> Tensor:
        """The log distribution function at standardised `... x k` values, mixed over k."""

    @abstractmethod
    def log_improvement(self, z: Tensor, deviation: Tensor) -> Tensor:
        """log E[deviation · (z + Z)₊], mixed over k."""

    def over_ensemble(self, log_values: Tensor) -> Tensor:
        """Average `c x e` log values to `c`; a single model's are `c` already."""
        if self.mean.ndim == 3:
            return log_values
        return log_values.logsumexp(-1) - math.log(log_values.shape[-1])


@dataclass(frozen=True)
class StudentMarginals(Marginals):
    """Each outcome is a mixture of Student-t distributions, as a model has it at `c x d` points."""

    points: Tensor
    model: Forecaster
    noise: Tensor

    def log_odds(
        self, limits: Sequence[Limit], allowed: Mapping[int, tuple[float, float]], measured: bool
    ) -> Tensor:
        """The fitted odds that the readings, or else the true outcomes, are all `allowed`."""
        risk = Risk(self.model.experience, limits, allowed, measured * self.noise.cpu().numpy())
        return _LogOdds.apply(risk, self.points, self.mean, self.deviation.square())

    def widened(self, columns: Sequence[int]) -> "StudentMarginals":
        """With the readings of these outcomes as uncertain as their latest misses suggest."""
        added = torch.zeros_like(self.mean[..., 0])
        for each in self.model.experience:
            deviations = recurring_error(each, self.points.double().cpu().numpy())
            added[:, list(each.columns)] = added.new_tensor(deviations.T)
        deviation = self.measured_deviation.clone()
        deviation[:, columns] = deviation.hypot(added.unsqueeze(-1))[:, columns]
        return replace(self, measured_deviation=deviation)

    def main_risk(
        self, limits: Sequence[Limit], allowed: Mapping[int, tuple[float, float]]
    ) -> tuple[int, str]:
        """`Risk.main_cause` at the first point."""
        risk = Risk(self.model.experience, limits, allowed, self.noise.cpu().numpy())
        return risk.main_cause(*_as_arrays(self.points, self.mean, self.deviation.square()))

    def log_cdf(self, z: Tensor) -> Tensor:
        return student_t.cdf(z).mean(-1).log()

    def log_improvement(self, z: Tensor, deviation: Tensor) -> Tensor:
        return (student_t.improvement(z) * deviation).mean(-1).log()


class _LogOdds(torch.autograd.Function):
    """`Risk.log_odds` of `c x d` points and `c x m x k` forecasts, with its own slopes."""

    @staticmethod
    def forward(ctx: Any, risk: Risk, points: Tensor, mean: Tensor, variance: Tensor) -> Tensor:
        wanted = any(ctx.needs_input_grad)
        log_odds, slopes = risk.log_odds(*_as_arrays(points, mean, variance), wanted)
        ctx.save_for_backward(*map(mean.new_tensor, slopes))
        return mean.new_tensor(log_odds)

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, by_result: Tensor) -> tuple[Tensor | None, ...]:
        by_points, *by_forecasts = ctx.saved_tensors
        by_mean, by_variance = ((part * by_result).permute(2, 0, 1) for part in by_forecasts)
        return None, by_points * by_result.unsqueeze(-1), by_mean, by_variance


def _as_arrays(points: Tensor, mean: Tensor, variance: Tensor) -> tuple[Array, Array, Array]:
    means, variances = (part.permute(1, 2, 0).cpu().numpy() for part in (mean, variance))
    return points.double().cpu().numpy(), means, variances


def student_marginals(
    predictor: Forecaster, points: Tensor, limits: Sequence[Limit]
) -> StudentMarginals:
    mean, variance = predictor.marginals(points)
    noise = at_least_stated(predictor.next_noise, limits)
    return StudentMarginals(
        mean, variance.sqrt(), (variance + noise).sqrt(), points, predictor, noise
    )


def at_least_stated(noise_variance: Tensor, limits: Sequence[Limit]) -> Tensor:
    if not any(limit.noise for limit in limits):
        return noise_variance
    stated = noise_variance.new_zeros(noise_variance.shape[-2], 1)
    for limit in limits:
        stated[int(limit.outcome)].clamp_(min=(limit.noise or 0.0) ** 2)
    return torch.maximum(noise_variance, stated)
