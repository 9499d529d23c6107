"""Draws of each outcome's hyperparameters from their posterior.

Notation: n points, d inputs, m outcomes, k draws. θ = (log l_1..l_d, log σ, log ν) holds the
lengthscales on the unit cube, the outcome's spread and its noise, the last two in units of its
prior scale. λ is the warp.

Each outcome has four hypotheses: its readings are exact or noisy, and it is warped or not. Under
each, Fisher scoring climbs towards the posterior mode. Draws from the Gaussian fitted there are
weighted by the true posterior, pooled over the hypotheses, and resampled to equal weights. Nothing
is random.
"""

import math
from dataclasses import dataclass
from functools import cache

import torch
from torch import Tensor

from botorch_vabo._tune import T
from botorch_vabo.models._kernel import JITTER, inverse_squares, matern, squared_differences
from botorch_vabo.models._readings import Readings, Warped

_MAX_POINTS = 128  # the cost is cubic, and further points say little more about a lengthscale
_CHUNK_ELEMENTS = 2**22
_NO_NOISE = -30.0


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


@torch.inference_mode()
def draw_hyperparameters(data: Readings, warps: Tensor, prior: Prior, count: int) -> Tensor:
    """`m x count x (d + 3)` equally weighted draws of (θ, λ), given each outcome's possible λ."""
    n, d = data.points.shape
    if n > _MAX_POINTS:
        data = data.select(slice(None), torch.linspace(0, n - 1, _MAX_POINTS).round().long())
        n = _MAX_POINTS
    # One row for each hypothesis that is open: a known noise or a missing warp closes some.
    noise_unknown = (data.noise_unknown * data.observed).any(-1).tolist()
    rows = [
        (outcome, noisy, warp, math.log(noise_chance * warp_chance))
        for outcome, possible_warp in enumerate(warps.tolist())
        for noisy, noise_chance in [(0.0, 1 - T["p_noisy"]), (1.0, T["p_noisy"])][
            : 1 + noise_unknown[outcome]
        ]
        for warp, warp_chance in [(0.0, 1 - T["p_warp"]), (possible_warp, T["p_warp"])][
            : 1 + bool(possible_warp and T["p_warp"])
        ]
    ]
    table = warps.new_tensor(rows)
    proposals = T["proposals"] if n <= 64 else T["proposals"] // 2
    differences = squared_differences(data.points, data.points).flatten(0, 1).T.contiguous()
    size = max(1, _CHUNK_ELEMENTS // (n * n * max(d + 2, proposals)))
    parts = [_propose(data, chunk, differences, prior, proposals) for chunk in table.split(size)]
    draws, log_weights = (torch.cat(part) for part in zip(*parts, strict=True))
    own = torch.arange(len(warps), device=warps.device).unsqueeze(-1) == table[:, 0]
    pooled = torch.where(own.unsqueeze(-1), log_weights, -math.inf).flatten(1)
    return _resample(draws.flatten(0, 1), pooled, count)


def _propose(
    data: Readings, hypotheses: Tensor, differences: Tensor, prior: Prior, count: int
) -> tuple[Tensor, Tensor]:
    """For `h` hypotheses, `h x count` draws of (θ, λ) and their log importance weights."""
    outcome, noisy, warp, log_chance = hypotheses.unsqueeze(-1).unbind(1)
    warped = data.select(outcome.squeeze(-1).long()).warped(warp)
    centre = prior.mean.repeat(len(hypotheses), 1, 1)
    centre[..., -2] += T["wp"] * torch.where(
        warp != 0, (torch.log1p(warp.abs() / 2) / (warp.abs() / 2)).log(), 0.0
    )
    mode, root = _climb(warped, differences, centre, prior.precision, noisy)
    normals = _normal_design(count, len(prior.mean)).to(mode)
    theta = mode + torch.linalg.solve_triangular(
        root, normals.expand(len(root), -1, -1), upper=False, left=False
    )
    deviation = theta - centre
    log_weights = (
        log_chance
        + 0.5 * (normals.square() - (deviation @ prior.precision) * deviation).sum(-1)
        - root.diagonal(dim1=-2, dim2=-1).log().sum(-1, keepdim=True)
    )
    theta[..., -1] = torch.where(noisy > 0, theta[..., -1], _NO_NOISE)
    n = warped.values.shape[-1]
    correlations, _ = matern((inverse_squares(theta[..., :-2]) @ differences).unflatten(-1, (n, n)))
    factor = torch.linalg.cholesky(warped.covariance(theta, correlations))
    whitened = torch.linalg.solve_triangular(factor, warped.values.unsqueeze(-1), upper=False)
    log_weights += (warped.log_slopes - factor.diagonal(dim1=-2, dim2=-1).log()).sum(-1)
    log_weights -= 0.5 * whitened.square().sum((-2, -1))
    return torch.cat([theta, warp.expand(-1, count).unsqueeze(-1)], dim=-1), log_weights


def _climb(
    data: Warped, differences: Tensor, centre: Tensor, precision: Tensor, noisy: Tensor
) -> tuple[Tensor, Tensor]:
    """The modes, `h x 1 x (d + 2)`, and the Cholesky factors of the information there."""
    h, _, n = data.values.shape
    theta = centre.clone()
    silence = torch.zeros_like(theta)
    silence[..., -1] = (1 - noisy) * _NO_NOISE
    observed = data.observed.unsqueeze(-1) * data.observed.unsqueeze(-2)
    identity = torch.eye(n, dtype=theta.dtype, device=theta.device)
    # ∂K/∂θ_i is derivatives[i] · factors[i].
    derivatives = theta.new_empty(h, theta.shape[-1], n, n)
    derivatives[:, -1:] = torch.diag_embed(data.noise_unknown * noisy.unsqueeze(-1))
    for _ in range(T["iters"] if n > 1 else 1):
        weights = inverse_squares(theta[..., :-2])
        correlations, slopes = matern((weights @ differences).view(h, 1, n, n))
        factor = torch.linalg.cholesky(data.covariance(theta + silence, correlations))
        half = torch.linalg.solve_triangular(factor, identity, upper=False)
        inverse = ((half.mT @ half) * observed).squeeze(1)
        variances = theta[..., -2:].mul(2).exp()
        factors = 2 * torch.cat([-weights * variances[..., :1], variances], dim=-1)
        torch.mul(slopes, differences.view(-1, n, n), out=derivatives[:, :-2])
        torch.add(correlations, identity, alpha=JITTER, out=derivatives[:, -2:-1])
        alpha = data.values @ inverse
        residual = (alpha.mT * alpha - inverse).reshape(h, 1, -1)
        gradient = 0.5 * factors * (residual @ derivatives.flatten(-2).mT)
        gradient -= (theta - centre) @ precision
        products = (derivatives.flatten(1, 2) @ inverse).view_as(derivatives)
        fisher = products.flatten(-2) @ products.mT.flatten(-2).mT
        root = torch.linalg.cholesky(
            torch.addcmul(precision, factors.mT * factors, fisher, value=0.5)
        )
        step = torch.cholesky_solve(gradient.mT, root).mT
        theta += step / step.abs().amax(-1, keepdim=True).clamp_min(1.0)
    return theta, root


def _resample(draws: Tensor, log_weights: Tensor, count: int) -> Tensor:
    """Systematic resampling along the draws' roughness, so that the rough end is represented."""
    order = (draws[:, -3] - draws[:, :-3].mean(-1) + 10 * (draws[:, -1] != 0)).argsort()
    cumulative = log_weights[:, order].softmax(-1).cumsum(-1)
    levels = (torch.arange(count).to(cumulative) + 0.5) / count
    return draws[order[torch.searchsorted(cumulative, levels.repeat(len(cumulative), 1))]]


@cache
def _normal_design(count: int, dimension: int) -> Tensor:
    """A fixed Latin hypercube of standard normal vectors, in pairs of opposite sign."""
    generator = torch.Generator().manual_seed(0)
    half = count // 2
    ranks = torch.rand(half, dimension, generator=generator, dtype=torch.float64).argsort(0)
    signs = torch.randint(2, (half, dimension), generator=generator) * 2 - 1
    normals = signs * torch.special.ndtri(0.5 + (ranks.double() + 0.5) / count)
    return torch.cat([normals, -normals])
