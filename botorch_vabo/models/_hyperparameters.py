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
from itertools import product

import torch
from torch import Tensor

from botorch_vabo.models import _tuning
from botorch_vabo.models._kernel import JITTER, inverse_squares, matern, squared_differences
from botorch_vabo.models._standardised import StandardisedData, Warped

_CHUNK_ELEMENTS = 2**22  # 32 MiB a tensor, which bounds the memory of a fit
NO_NOISE = -30.0  # the log ν of an exact draw, far below the jitter
_WARPED_LAST = 10  # added to the sort key of a warped draw: more than draws differ in roughness


@dataclass(frozen=True)
class Prior:
    """A Gaussian over each outcome's θ, and the λ that it has if it is warped."""

    mean: Tensor  # `m x (d + 2)`
    precision: Tensor  # shared by all outcomes
    warps: Tensor  # 0 for an outcome that is never warped
    progress: Tensor  # of each outcome, as in `Exploration`

    @classmethod
    def of(
        cls, lengthscales: Tensor, stated: Tensor, noise: Tensor, warps: Tensor, progress: Tensor
    ) -> "Prior":
        """From `d` median lengthscales, flags for the stated ones, and `m` of each other."""
        logs = torch.cat([lengthscales.log(), noise.new_zeros(1)]).expand(len(noise), -1)
        spreads = _tuning.LENGTHSCALE_SPREAD - _tuning.NARROWING_IF_STATED * stated.to(noise)
        own = torch.cat(
            [spreads, noise.new_tensor([_tuning.DEVIATION_SPREAD, _tuning.NOISE_SPREAD])]
        )
        # Guessed lengthscales share a factor: what is rough one way is likely rough in all.
        shared = torch.cat(
            [_tuning.SHARED_LENGTHSCALE_SPREAD * (~stated).to(noise), noise.new_zeros(2)]
        )
        covariance = torch.diag(own.square()) + torch.outer(shared, shared)
        mean = torch.cat([logs, noise.log().unsqueeze(-1)], dim=-1)
        return cls(mean, torch.linalg.inv(covariance), warps, progress)


@torch.inference_mode()
def draw_hyperparameters(data: StandardisedData, prior: Prior) -> Tensor:
    """`m x k x (d + 3)` equally weighted draws of (θ, λ)."""
    n, d = data.points.shape
    count = _for_size(n, _tuning.DRAWS_UP_TO)
    if n > _tuning.MOST_POINTS_FITTED:
        data = data.select(
            slice(None), torch.linspace(0, n - 1, _tuning.MOST_POINTS_FITTED).round().long()
        )
        n = _tuning.MOST_POINTS_FITTED
    table = _hypotheses(data, prior.warps)
    proposals = _for_size(n, _tuning.CANDIDATES_UP_TO)
    differences = squared_differences(data.points, data.points).flatten(0, 1).T.contiguous()
    size = max(1, _CHUNK_ELEMENTS // (n * n * max(d + 2, proposals)))
    parts = [_propose(data, chunk, differences, prior, proposals) for chunk in table.split(size)]
    draws, log_weights = (torch.cat(part) for part in zip(*parts, strict=True))
    own = torch.arange(len(prior.mean), device=table.device).unsqueeze(-1) == table[:, 0]
    pooled = torch.where(own.unsqueeze(-1), log_weights, -math.inf).flatten(1)
    draws = draws.flatten(0, 1)
    warped = draws[:, -1] != 0
    evidence = pooled.softmax(-1)
    only_warped = pooled.masked_fill(~warped, -math.inf).softmax(-1).nan_to_num(0.0)
    # Steepening often shows only when it is too late, so the evidence may not vote the warp out.
    reserved = _tuning.RESERVED_FOR_WARP * prior.progress * only_warped.sum(-1)
    chosen = _resample(draws, torch.lerp(evidence, only_warped, reserved.unsqueeze(-1)), count)
    # An outcome that is seen to steepen is not quite stationary even when warped: double its σ.
    chosen[..., -3] += torch.log1p(prior.progress * evidence[:, warped].sum(-1)).unsqueeze(-1)
    return chosen


def _for_size(points: int, table: tuple[tuple[int, int], ...]) -> int:
    return next((count for most, count in table if points <= most), 1)


def _hypotheses(data: StandardisedData, warps: Tensor) -> Tensor:
    """Rows of (outcome, noisy, λ, log prior chance). Stated noise, or no warp, rules some out."""
    rows, if_noisy, if_warped = [], _tuning.CHANCE_NOISY, _tuning.CHANCE_WARPED
    inferred = (data.noise_unknown * data.observed).any(-1).tolist()
    for outcome, warp in enumerate(warps.tolist()):
        by_noise = {0.0: 1 - if_noisy, 1.0: if_noisy} if inferred[outcome] else {0.0: 1.0}
        by_warp = {0.0: 1 - if_warped, warp: if_warped} if warp else {0.0: 1.0}
        rows += [
            (outcome, noisy, value, math.log(by_noise[noisy] * by_warp[value]))
            for noisy, value in product(by_noise, by_warp)
        ]
    return warps.new_tensor(rows)


def _propose(
    data: StandardisedData, hypotheses: Tensor, differences: Tensor, prior: Prior, count: int
) -> tuple[Tensor, Tensor]:
    """For `h` hypotheses, `h x count` draws of (θ, λ) and their log importance weights."""
    outcome, noisy, warp, log_chance = hypotheses.unsqueeze(-1).unbind(1)
    warped = data.select(outcome.squeeze(-1).long()).warped(warp)
    centre = prior.mean[outcome.long()]
    mode, root = _climb(warped, differences, centre, prior.precision, noisy)
    normals = _normal_design(count, mode.shape[-1]).to(mode)
    theta = mode + torch.linalg.solve_triangular(
        root, normals.expand(len(root), -1, -1), upper=False, left=False
    )
    deviation = theta - centre
    log_weights = (
        log_chance
        + 0.5 * (normals.square() - (deviation @ prior.precision) * deviation).sum(-1)
        - root.diagonal(dim1=-2, dim2=-1).log().sum(-1, keepdim=True)
    )
    theta[..., -1] = torch.where(noisy > 0, theta[..., -1], NO_NOISE)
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
    silence[..., -1] = (1 - noisy) * NO_NOISE
    observed = data.observed.unsqueeze(-1) * data.observed.unsqueeze(-2)
    identity = torch.eye(n, dtype=theta.dtype, device=theta.device)
    # ∂K/∂θ_i is derivatives[i] · factors[i].
    derivatives = theta.new_empty(h, theta.shape[-1], n, n)
    derivatives[:, -1:] = torch.diag_embed(data.noise_unknown * noisy.unsqueeze(-1))
    for _ in range(_tuning.SCORING_STEPS if n > 1 else 1):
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


def _resample(draws: Tensor, weights: Tensor, count: int) -> Tensor:
    """Systematic resampling by warp and then by roughness, so that every kind gets its share."""
    order = (draws[:, -3] - draws[:, :-3].mean(-1) + _WARPED_LAST * (draws[:, -1] != 0)).argsort()
    cumulative = weights[:, order].cumsum(-1)
    quantiles = (torch.arange(count).to(cumulative) + 0.5) / count
    return draws[order[torch.searchsorted(cumulative, quantiles.repeat(len(cumulative), 1))]]


@cache
def _normal_design(count: int, dimension: int) -> Tensor:
    """A fixed Latin hypercube of standard normal vectors, in pairs of opposite sign."""
    generator = torch.Generator().manual_seed(0)
    half = count // 2
    ranks = torch.rand(half, dimension, generator=generator, dtype=torch.float64).argsort(0)
    signs = torch.randint(2, (half, dimension), generator=generator) * 2 - 1
    normals = signs * torch.special.ndtri(0.5 + (ranks.double() + 0.5) / count)
    return torch.cat([normals, -normals])
