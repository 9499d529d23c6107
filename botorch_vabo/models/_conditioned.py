"""Gaussian processes conditioned on the data, one for each outcome and hyperparameter draw.

Notation: n points, d inputs, m outcomes, k draws, c query points. All is standardised float64.
"""

import torch
from torch import Tensor

from botorch_vabo.models._hyperparameters import Readings, covariance_of
from botorch_vabo.models._kernel import (
    CONSTANT,
    JITTER,
    correlation,
    inverse_squares,
    matern,
    squared_differences,
)

_CHUNK_ELEMENTS = 2**17  # small enough for the intermediate results to stay in the CPU's cache


class ConditionedProcesses:
    """Precomputed factors that make a prediction two matrix products."""

    def __init__(self, data: Readings, theta: Tensor) -> None:
        m, k, _ = theta.shape
        self._shape = (m, k)
        self._weights = inverse_squares(theta[..., :-2]).flatten(0, 1)
        self._variance = theta[..., -2].mul(2).exp().reshape(-1, 1)
        # r² = Σ w (x − p)² is linear in (x², x, 1), so one product gives it for all points p.
        weights, points = self._weights.unsqueeze(-1), data.points.T
        self._radius_map = torch.cat(
            [
                weights.expand(-1, -1, points.shape[-1]),
                -2 * weights * points,
                (weights * points.square()).sum(1, keepdim=True),
            ],
            dim=1,
        )
        n = len(data.points)
        self._whitener = theta.new_empty(m * k, n, n)
        self._coefficients = theta.new_empty(m * k, n, 1)
        size = max(1, 2**22 // (k * n * n))
        for start in range(0, m, size):
            self._condition(data, theta, slice(start, start + size))

    def _condition(self, data: Readings, theta: Tensor, outcomes: slice) -> None:
        data, theta = data.select(outcomes), theta[outcomes]
        k, n = theta.shape[1], len(data.points)
        groups = slice(outcomes.start * k, outcomes.stop * k)
        correlations, _ = matern(_features(data.points) @ self._radius_map[groups])
        factor = torch.linalg.cholesky(covariance_of(theta, correlations.view(-1, k, n, n), data))
        identity = torch.eye(n, dtype=factor.dtype, device=factor.device)
        inverse = torch.linalg.solve_triangular(factor, identity, upper=False)
        inverse *= data.observed[:, None, None, :] * theta[..., -2, None, None].exp()
        self._whitener[groups] = inverse.mT.flatten(0, 1)
        whitened = inverse @ data.values[:, None, :, None]
        self._coefficients[groups] = (inverse.mT @ whitened).flatten(0, 1)

    def marginals(self, points: Tensor) -> tuple[Tensor, Tensor]:
        """The means and variances at `c x d` points, each `c x m x k`."""
        groups, n, _ = self._whitener.shape
        size = max(64, n, _CHUNK_ELEMENTS // (groups * n))
        if len(points) > size:
            means, variances = zip(*map(self.marginals, points.split(size)), strict=True)
            return torch.cat(means), torch.cat(variances)
        mean, whitened = self._project(points)
        unexplained = (1 + CONSTANT) - (whitened * whitened).sum(-1)
        variance = self._variance * (unexplained + JITTER).clamp_min(JITTER)
        return mean.T.unflatten(-1, self._shape), variance.T.unflatten(-1, self._shape)

    def covariance(self, first: Tensor, second: Tensor) -> Tensor:
        """The covariances between `b x p x d` and `b x q x d` points, `b x m x k x p x q`."""
        left, right = (
            self._project(points.flatten(0, 1))[1].unflatten(1, points.shape[:2]).transpose(0, 1)
            for points in (first, second)
        )
        prior = correlation(squared_differences(first, second) @ self._weights.T).movedim(-1, 1)
        covariance = self._variance.unsqueeze(-1) * (prior - left @ right.mT)
        return covariance.unflatten(1, self._shape)

    def _project(self, points: Tensor) -> tuple[Tensor, Tensor]:
        features = _features(points).expand(len(self._radius_map), -1, -1)
        correlations = correlation(torch.bmm(features, self._radius_map))
        mean = torch.bmm(correlations, self._coefficients).squeeze(-1)
        return mean, torch.bmm(correlations, self._whitener)


def _features(points: Tensor) -> Tensor:
    return torch.cat([points * points, points, points.new_ones(len(points), 1)], dim=-1)
