"""Fitting a Gaussian process to one outcome of a twin, by its most probable hyperparameters.

A twin has too many runs for its hyperparameters to be in doubt, and covers the whole box, wild
corners included. So it is modelled on a scale z = s asinh((y − c) / s) that tames those.

Notation: r runs, d inputs. θ = (log l_1..l_d, log σ, log ν), as in `_kernel` without the drift.
"""

import math
from itertools import product
from typing import NamedTuple

import torch
from torch import Tensor

from botorch_vabo.models import _tuning
from botorch_vabo.models.gp import (
    JITTER,
    inverse_squares,
    matern,
    squared_differences,
    typical_lengthscale,
)

_LINEAR = 1e3  # a softness, in spreads, at which the scale is as good as untouched
_CONVERGED = 0.1  # the largest step in θ at which the climb ends; predictions barely feel it


class Scale(NamedTuple):
    """The centre c and the softness s."""

    centre: float
    softness: float

    def tamed(self, values: Tensor) -> tuple[Tensor, float]:
        """The values of z, and the logarithm of the Jacobian."""
        ratio = (values - self.centre) / self.softness
        return self.softness * ratio.asinh(), -0.5 * float(ratio.square().log1p().sum())


class Fitted(NamedTuple):
    """A scale, and the mean and θ of the process on it."""

    scale: Scale
    level: float
    theta: Tensor


def fit_outcome(points: Tensor, values: Tensor) -> Fitted:
    """For `r x d` points and `r` values, whose spread is about 1."""
    rows = torch.linspace(0, len(points) - 1, min(len(points), _tuning.MOST_RUNS_FITTED)).long()
    points, values = points[rows], values[rows]
    differences = squared_differences(points, points).flatten(0, 1).T.contiguous()
    scale = Scale(float(values.median()), 1.0)
    theta = _climb(differences, scale.tamed(values)[0], None)
    centres = values.quantile(values.new_tensor(_tuning.TAMING_CENTRES)).tolist()
    scales = [scale, Scale(scale.centre, _LINEAR)]
    scales += [Scale(*pair) for pair in product(centres, _tuning.TAMING_SOFTNESSES)]
    scale = _most_probable(scales, differences, values, theta)
    tamed = scale.tamed(values)[0]
    theta = _climb(differences, tamed, theta)
    theta[-2:] += tamed.std().log()
    return Fitted(scale, float(tamed.mean()), theta)


def covariance(theta: Tensor, correlations: Tensor) -> Tensor:
    spread, noise = theta[-2:].mul(2).exp()
    matrix = correlations * spread
    matrix.diagonal().add_(noise + JITTER * spread)
    return matrix


def _correlations(differences: Tensor, theta: Tensor) -> tuple[Tensor, Tensor]:
    count = math.isqrt(differences.shape[-1])
    return matern((inverse_squares(theta[:-2]) @ differences).view(count, count))


def _most_probable(
    scales: list[Scale], differences: Tensor, values: Tensor, theta: Tensor
) -> Scale:
    """Each with its best σ, and all with the same correlations."""
    factor = torch.linalg.cholesky(covariance(theta, _correlations(differences, theta)[0]))
    tamed, jacobians = zip(*(scale.tamed(values) for scale in scales), strict=True)
    table = torch.stack(tamed, dim=-1)
    whitened = torch.linalg.solve_triangular(factor, table - table.mean(0), upper=False)
    evidence = values.new_tensor(jacobians) - len(values) * whitened.norm(dim=0).log()
    return scales[int(evidence.argmax())]


def _climb(differences: Tensor, values: Tensor, start: Tensor | None) -> Tensor:
    """The mode of θ for the standardised values, by Newton steps with the average information.

    That needs no product of two `r x r` matrices, as Fisher's would for each lengthscale.
    """
    d, values = len(differences), (values - values.mean()) / values.std()
    likely = [typical_lengthscale(d)] * d + [1.0, _tuning.LIKELY_ROUGHNESS]
    spreads = [_tuning.TWIN_LENGTHSCALE_SPREAD] * (d + 1) + [_tuning.ROUGHNESS_SPREAD]
    centre, precision = values.new_tensor(likely).log(), values.new_tensor(spreads) ** -2
    theta = (centre if start is None else start).clone()
    for _ in range(_tuning.TWIN_NEWTON_STEPS):
        correlations, slopes = _correlations(differences, theta)
        inverse = torch.cholesky_inverse(torch.linalg.cholesky(covariance(theta, correlations)))
        alpha = inverse @ values
        spread, noise = theta[-2:].mul(2).exp()
        factors = -2 * spread * inverse_squares(theta[:-2])
        # ∂K/∂θ_i times α, and its trace with K⁻¹. Those by σ follow from K α = y.
        by_length = (differences * slopes.flatten()).view(d, *slopes.shape)
        pulls = torch.cat(
            [
                factors[:, None] * (by_length @ alpha),
                2 * torch.stack([values - noise * alpha, noise * alpha]),
            ]
        )
        of_noise = noise * inverse.trace()
        traces = torch.cat(
            [
                factors * (by_length.flatten(1) @ inverse.flatten()),
                2 * torch.stack([len(values) - of_noise, of_noise]),
            ]
        )
        gradient = 0.5 * (pulls @ alpha - traces) - precision * (theta - centre)
        step = torch.linalg.solve(0.5 * pulls @ inverse @ pulls.T + precision.diag(), gradient)
        theta += step.clamp(-1.0, 1.0)
        if step[:-1].abs().max() < _CONVERGED:
            break
    return theta
