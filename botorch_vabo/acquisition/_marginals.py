"""A model's prediction of each outcome at single points, in the one form that the formulas use.

Notation: c points, m outcomes, k mixture components of one outcome, e members of an ensemble.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from botorch_vabo.budget import Limit
from botorch_vabo.models import Forecaster, student_t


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


class StudentMarginals(Marginals):
    """Each outcome is a mixture of Student-t distributions."""

    def log_cdf(self, z: Tensor) -> Tensor:
        return student_t.cdf(z).mean(-1).log()

    def log_improvement(self, z: Tensor, deviation: Tensor) -> Tensor:
        return (student_t.improvement(z) * deviation).mean(-1).log()


def student_marginals(predictor: Forecaster, points: Tensor, limits: Sequence[Limit]) -> Marginals:
    mean, variance = predictor.marginals(points)
    noise = at_least_stated(predictor.next_noise, limits)
    return StudentMarginals(mean, variance.sqrt(), (variance + noise).sqrt())


def at_least_stated(noise_variance: Tensor, limits: Sequence[Limit]) -> Tensor:
    if not any(limit.noise for limit in limits):
        return noise_variance
    stated = noise_variance.new_zeros(noise_variance.shape[-2], 1)
    for limit in limits:
        stated[int(limit.outcome)].clamp_(min=(limit.noise or 0.0) ** 2)
    return torch.maximum(noise_variance, stated)
