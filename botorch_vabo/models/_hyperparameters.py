"""Draws of each outcome's hyperparameters from their posterior.

Notation: n points, d inputs, m outcomes. θ = (log l_1..l_d, log σ, log ν) holds the lengthscales
on the unit cube, the outcome's spread and its noise, the last two in units of its prior scale.

Each outcome has two hypotheses: its readings are exact, or noisy. Under each, Fisher scoring
climbs towards the posterior mode; draws from the Gaussian fitted there are weighted by the true
posterior, pooled over both hypotheses, and resampled to equal weights. Nothing is random.
"""

import math
from dataclasses import dataclass
from functools import cache

import torch
from torch import Tensor

from botorch_vabo._tune import T
from botorch_vabo.models._kernel import JITTER, inverse_squares, matern, squared_differences

_MAX_POINTS = 128  # the cost is cubic, and further points say little more about a lengthscale
_CHUNK_ELEMENTS = 2**22
_NO_NOISE = -30.0


@dataclass(frozen=True)
class Readings:
    """Standardised data. All but `points` (`n x d`) have shape `m x n`."""

    points: Tensor
    values: Tensor
    observed: Tensor  # 1 where there is a reading, else 0
    known_variance: Tensor
    noise_unknown: Tensor  # 1 where the noise is to be inferred, else 0

    def select(self, outcomes: slice | Tensor, points: slice | Tensor = slice(None)) -> "Readings":
        tables = (self.values, self.observed, self.known_variance, self.noise_unknown)
        return Readings(self.points[points], *(table[outcomes][:, points] for table in tables))


@dataclass(frozen=True)
class Prior:
    """A Gaussian over θ, shared by all outcomes."""

    mean: Tensor
    precision: Tensor


def default_prior(known_lengthscales: Tensor, dimension: int) -> Prior:
    """The prior, given `d` lengthscales that are NaN where the user has no idea of them."""
    unknown = known_lengthscales.isnan()
    guess = math.log(T["ls"] * math.sqrt(dimension / 2))
    lengthscale = torch.where(unknown, guess, known_lengthscales.log())
    mean = torch.cat([lengthscale, lengthscale.new_tensor([0.0, math.log(T["noise"])])])
    own_spread = torch.cat(
        [torch.where(unknown, T["own"], 0.2).to(mean), mean.new_tensor([T["sig"], T["noise_sd"]])]
    )
    # Unknown lengthscales share a factor: a function that is rough one way is likely rough in all.
    shared = torch.cat([T["shared"] * unknown.to(mean), mean.new_zeros(2)])
    covariance = torch.diag(own_spread.square()) + torch.outer(shared, shared)
    return Prior(mean, torch.linalg.inv(covariance))


def covariance_of(theta: Tensor, correlations: Tensor, data: Readings) -> Tensor:
    """`m x k x n x n` covariances for `m x k` draws. A missing reading gets an identity row."""
    spread, noise = theta[..., -2:].mul(2).exp().unsqueeze(-2).unbind(-1)
    observed = data.observed.unsqueeze(1)
    covariance = correlations * spread.unsqueeze(-1)
    diagonal = (
        JITTER * spread + data.known_variance.unsqueeze(1) + noise * data.noise_unknown.unsqueeze(1)
    )
    if not data.observed.all():
        covariance *= observed.unsqueeze(-1) * observed.unsqueeze(-2)
        diagonal = diagonal * observed + (1 - observed)
    covariance.diagonal(dim1=-2, dim2=-1).add_(diagonal)
    return covariance


def draw_hyperparameters(data: Readings, prior: Prior, count: int) -> Tensor:
    """`m x count x (d + 2)` equally weighted draws of θ."""
    n, d = data.points.shape
    if n > _MAX_POINTS:
        data = data.select(slice(None), torch.linspace(0, n - 1, _MAX_POINTS).round().long())
        n = _MAX_POINTS
    proposals = T["proposals"] if n <= 64 else T["proposals"] // 2
    differences = squared_differences(data.points, data.points).flatten(0, 1).T.contiguous()
    size = max(1, _CHUNK_ELEMENTS // (2 * n * n * max(d + 2, proposals)))
    chunks = [data.select(slice(i, i + size)) for i in range(0, len(data.values), size)]
    return torch.cat([_draw(chunk, differences, prior, proposals, count) for chunk in chunks])


def _draw(data: Readings, differences: Tensor, prior: Prior, proposals: int, count: int) -> Tensor:
    noisy = prior.mean.new_tensor([0.0, 1.0])
    mode, root = _climb(data, differences, prior, noisy)
    normals = _normal_design(proposals, len(prior.mean)).to(mode)
    offsets = torch.linalg.solve_triangular(
        root.mT, normals.T.expand(*root.shape[:2], -1, -1), upper=True
    )
    theta = mode.unsqueeze(-2) + offsets.mT
    deviation = theta - prior.mean
    log_weights = (
        0.5 * (normals.square() - (deviation @ prior.precision) * deviation).sum(-1)
        - root.diagonal(dim1=-2, dim2=-1).log().sum(-1, keepdim=True)
        + prior.mean.new_tensor([1 - T["p_noisy"], T["p_noisy"]]).log().unsqueeze(-1)
    ).flatten(1)
    theta[:, 0, :, -1] = _NO_NOISE
    theta = theta.flatten(1, 2)
    log_weights += _log_likelihood(theta, data, differences)
    return _resample(theta, log_weights * T["temper"], count)


def _climb(
    data: Readings, differences: Tensor, prior: Prior, noisy: Tensor
) -> tuple[Tensor, Tensor]:
    """The modes (`m x 2 x (d + 2)`), and the Cholesky factors of the information there."""
    m, n = data.values.shape
    theta = prior.mean.repeat(m, len(noisy), 1)
    observed = data.observed[:, None, :, None] * data.observed[:, None, None, :]
    noise_rows = (data.noise_unknown * data.observed).unsqueeze(1) * noisy.unsqueeze(-1)
    values = data.values[:, None, :, None]
    identity = torch.eye(n, dtype=theta.dtype, device=theta.device)
    for _ in range(T["iters"] if n > 1 else 1):
        effective = theta.clone()
        effective[:, 0, -1] = _NO_NOISE
        weights = inverse_squares(theta[..., :-2])
        correlations, slopes = matern((weights @ differences).unflatten(-1, (n, n)))
        factor = torch.linalg.cholesky(covariance_of(effective, correlations, data))
        half = torch.linalg.solve_triangular(factor, identity, upper=False)
        inverse = (half.mT @ half) * observed
        spread, noise = theta[..., -2:].mul(2).exp().unbind(-1)
        # `products` holds K⁻¹ ∂K/∂θ_i for each i.
        slopes *= -2 * spread[..., None, None]
        by_lengthscale = slopes.unsqueeze(2) * differences.view(-1, n, n)
        by_lengthscale *= weights[..., None, None]
        by_spread = (correlations + JITTER * identity) * (2 * spread[..., None, None])
        by_noise = torch.diag_embed(noise_rows * (2 * noise[..., None]))
        derivatives = torch.cat([by_lengthscale, by_spread.unsqueeze(2), by_noise.unsqueeze(2)], 2)
        alpha = inverse @ values
        residual = (alpha * alpha.mT - inverse).flatten(-2).unsqueeze(-1)
        gradient = 0.5 * (derivatives.flatten(-2) @ residual).squeeze(-1)
        gradient -= (theta - prior.mean) @ prior.precision
        products = (derivatives.flatten(2, 3) @ inverse).unflatten(2, (-1, n))
        fisher = 0.5 * products.flatten(-2) @ products.mT.flatten(-2).mT
        root = torch.linalg.cholesky(fisher + prior.precision)
        step = torch.cholesky_solve(gradient.unsqueeze(-1), root).squeeze(-1)
        theta += step / step.abs().amax(-1, keepdim=True).div(T["clip"]).clamp_min(1.0)
    return theta, root


def _log_likelihood(theta: Tensor, data: Readings, differences: Tensor) -> Tensor:
    n = data.values.shape[-1]
    correlations, _ = matern((inverse_squares(theta[..., :-2]) @ differences).unflatten(-1, (n, n)))
    factor = torch.linalg.cholesky(covariance_of(theta, correlations, data))
    whitened = torch.linalg.solve_triangular(factor, data.values[:, None, :, None], upper=False)
    return -0.5 * whitened.square().sum((-2, -1)) - factor.diagonal(dim1=-2, dim2=-1).log().sum(-1)


def _resample(theta: Tensor, log_weights: Tensor, count: int) -> Tensor:
    """Systematic resampling along the draws' roughness, so that the rough end is represented."""
    roughness = theta[..., -2] - theta[..., :-2].mean(-1)
    order = roughness.argsort(-1)
    cumulative = log_weights.gather(-1, order).softmax(-1).cumsum(-1)
    levels = (torch.arange(count).to(cumulative) + 0.5) / count
    picks = torch.searchsorted(cumulative, levels.repeat(len(theta), 1))
    chosen = order.gather(-1, picks.clamp_max(order.shape[-1] - 1))
    return theta.gather(1, chosen.unsqueeze(-1).expand(-1, -1, theta.shape[-1]))


@cache
def _normal_design(count: int, dimension: int) -> Tensor:
    """A fixed Latin hypercube of standard normal vectors, in pairs of opposite sign."""
    generator = torch.Generator().manual_seed(0)
    half = count // 2
    ranks = torch.rand(half, dimension, generator=generator, dtype=torch.float64).argsort(0)
    signs = torch.randint(2, (half, dimension), generator=generator) * 2 - 1
    normals = signs * torch.special.ndtri(0.5 + (ranks.double() + 0.5) / count)
    return torch.cat([normals, -normals])
