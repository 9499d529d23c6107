"""The prediction of each outcome at single points, and the probability that it is within limits.

Notation: c points, m outcomes, k mixture components of one outcome, e members of an ensemble.
Probabilities are accurate far into both tails.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from botorch_vabo.budget import Limit, band_of
from botorch_vabo.models import student_t
from botorch_vabo.risk import Forecaster

CERTAIN = 1e3  # log odds whose complement is exactly 0 in float64
TINY = 1e-300  # stands in for a probability of 0, whose logarithm is not finite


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


class Bands:
    """The limits, each widened by a violation. Limits on one outcome merge into one band."""

    def __init__(self, limits: Sequence[Limit], violations: Sequence[float] | None = None) -> None:
        ends: dict[int, tuple[float, float]] = {}
        for limit, violation in zip(limits, violations or [0.0] * len(limits), strict=True):
            low, high = band_of(limit, violation)
            other_low, other_high = ends.get(int(limit.outcome), (low, high))
            ends[int(limit.outcome)] = (max(low, other_low), min(high, other_high))
        one_sided, two_sided = [], []
        for column, (low, high) in ends.items():
            if low >= high:
                raise ValueError(f"The limits on outcome {column} leave no feasible value.")
            if math.isfinite(low) and math.isfinite(high):
                two_sided.append((column, low, high))
            elif math.isfinite(high):
                one_sided.append((column, high, 1.0))
            elif math.isfinite(low):
                one_sided.append((column, low, -1.0))
        self._one_sided, self._two_sided = _table(one_sided), _table(two_sided)
        self.ends = {row[0]: ends[row[0]] for row in (*one_sided, *two_sided)}
        self.columns = list(self.ends)

    def log_probability(self, marginals: Marginals) -> Tensor:
        """The log probability that the true outcomes are all inside, by ensemble member."""
        if not self.columns:
            return 0 * marginals.mean[..., 0, 0]
        return self.each(marginals, marginals.deviation, outside=False)[0].sum(-1)

    def log_odds(self, marginals: Marginals) -> Tensor:
        """log P − log(1 − P), where P is the probability that the measurements are all inside."""
        if not self.columns:
            return marginals.over_ensemble(0 * marginals.mean[..., 0, 0]) + CERTAIN
        inside, outside = self.each(marginals, marginals.measured_deviation, outside=True)
        if len(self.columns) == 1:
            all_inside, any_outside = inside.squeeze(-1), outside.squeeze(-1)
        else:
            # 1 − ∏ p_i = Σ (1 − p_i) ∏_{j<i} p_j adds positive terms, so nothing cancels.
            running = inside.cumsum(-1)
            earlier = torch.nn.functional.pad(running[..., :-1], (1, 0))
            all_inside, any_outside = running[..., -1], (outside + earlier).logsumexp(-1)
        return marginals.over_ensemble(all_inside) - marginals.over_ensemble(any_outside)

    def each(self, marginals: Marginals, deviation: Tensor, outside: bool) -> tuple[Tensor, Tensor]:
        """The log probabilities inside and, if asked for, outside each band of `columns`."""
        parts = []
        if self._one_sided is not None:
            mean, scale, end, sign = _select(self._one_sided, marginals.mean, deviation)
            z = (end - mean) / (scale * sign)
            if outside:
                parts.append(marginals.log_cdf(torch.stack([z, -z])).unbind())
            else:
                parts.append((marginals.log_cdf(z),) * 2)
        if self._two_sided is not None:
            mean, scale, low, high = _select(self._two_sided, marginals.mean, deviation)
            above, below = (high - mean) / scale, (mean - low) / scale
            near, far = torch.minimum(above, below), torch.maximum(above, below)
            within_near, past_near, past_far = marginals.log_cdf(torch.stack([near, -near, -far]))
            gap = (past_far - within_near).clamp_max(-TINY)
            inside = within_near + (-gap.expm1()).log()
            parts.append((inside, torch.logaddexp(past_near, past_far)))
        if len(parts) == 1:
            return parts[0][0], parts[0][1]
        return torch.cat([p[0] for p in parts], -1), torch.cat([p[1] for p in parts], -1)


def required_log_odds(epsilon: float) -> float:
    """The least log odds of staying within the allowances at which a point is admissible."""
    return math.log1p(-epsilon) - math.log(max(epsilon, TINY))


_Table = tuple[Tensor, Tensor, Tensor]


def _table(rows: list[tuple[int, float, float]]) -> _Table | None:
    if not rows:
        return None
    table = torch.tensor(rows, dtype=torch.float64)
    return table[:, 0].long(), table[:, 1:2], table[:, 2:3]


def _select(table: _Table, mean: Tensor, deviation: Tensor) -> tuple[Tensor, ...]:
    columns, first, second = (part.to(mean.device) for part in table)
    return mean.index_select(-2, columns), deviation.index_select(-2, columns), first, second
