"""Draws of each outcome's hyperparameters from their posterior.

Notation: n points, d inputs, m outcomes, k draws; θ as in `_kernel`, and λ is the warp.

An outcome has up to five hypotheses: its readings are exact or noisy and it is warped or not, or
else it drifts. Stated lengthscales double them, since they may be wrong. Under each, Fisher scoring
climbs towards the posterior mode. Draws from the Gaussian fitted there are weighted by the true
posterior, pooled over the hypotheses, and resampled to equal weights. Nothing is random.
"""

import math
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import NamedTuple

import torch
from torch import Tensor

from botorch_vabo.models import _tuning
from botorch_vabo.models.gp._kernel import (
    ABSENT,
    DRIFT,
    NOISE,
    SPREAD,
    inverse_squares,
    matern,
    squared_differences,
)
from botorch_vabo.models.gp._scoring import AverageScoring, FisherScoring
from botorch_vabo.models.gp._standardised import StandardisedData, Warped

_CHUNK_ELEMENTS = 2**18  # 2 MiB a tensor, which stays in the CPU's cache
_KINDS_APART = 10  # in the sort key of the draws: more than they differ in roughness


@dataclass(frozen=True)
class Prior:
    """A Gaussian over each outcome's θ, and what else its hypotheses need."""

    mean: Tensor  # `m x (d + 3)`
    unstated: Tensor | None  # the `d` log lengthscales to use if the stated ones are wrong
    precision: Tensor  # shared by all outcomes
    noisy_scale: Tensor  # the likely σ if the readings are noisy; it is 1 otherwise
    warps: Tensor  # 0 for an outcome that is never warped
    two_valued: Tensor  # flags: a jump from pass to fail must not be taken for noise or drift

    @classmethod
    def of(
        cls,
        guess: float,
        stated: Tensor,
        noisy_scale: Tensor,
        noise: Tensor,
        warps: Tensor,
        two_valued: Tensor,
    ) -> "Prior":
        """From the usual lengthscale, `d` stated ones or NaN, and `m` of each other."""
        lengthscales, flags = stated.nan_to_num(nan=guess), (~stated.isnan()).tolist()
        unstated = torch.full_like(stated, math.log(guess)) if any(flags) else None
        drift = noise * (_tuning.LIKELY_DRIFT / _tuning.LIKELY_NOISE)
        rest = torch.stack([torch.ones_like(noise), noise, drift], dim=-1)
        mean = torch.cat([lengthscales.expand(len(noise), -1), rest], dim=-1).log()
        own = [
            _tuning.STATED_LENGTHSCALE_SPREAD if flag else _tuning.LENGTHSCALE_SPREAD
            for flag in flags
        ]
        own += [_tuning.DEVIATION_SPREAD, _tuning.NOISE_SPREAD, _tuning.DRIFT_SPREAD]
        # Guessed lengthscales share a factor: what is rough one way is likely rough in all.
        shared = _tuning.SHARED_LENGTHSCALE_SPREAD * noise.new_tensor(
            [*(not flag for flag in flags), _tuning.DEVIATION_WITH_LENGTHSCALE, 0, 0]
        )
        covariance = torch.diag(noise.new_tensor(own).square()) + torch.outer(shared, shared)
        return cls(mean, unstated, torch.linalg.inv(covariance), noisy_scale, warps, two_valued)


class Evidence(NamedTuple):
    """For each outcome, the log density of its readings after the first, and how many those are.

    It lacks a constant that depends on the readings' number alone.
    """

    log_density: Tensor
    readings: Tensor


@torch.inference_mode()
def draw_hyperparameters(data: StandardisedData, prior: Prior) -> tuple[Tensor, Evidence]:
    """`m x k x (d + 4)` equally weighted draws of (θ, λ), and the evidence for the model."""
    n, d = data.points.shape
    count = _for_size(n, _tuning.DRAWS_UP_TO)
    if n > _tuning.MOST_POINTS_FITTED:
        data = data.select(slice(None), _fitted_rows(n))
        n = _tuning.MOST_POINTS_FITTED
    table = _hypotheses(data, prior)
    proposals = _for_size(n, _tuning.CANDIDATES_UP_TO)
    differences = squared_differences(data.points, data.points).flatten(0, 1).T.contiguous()
    size = max(1, _CHUNK_ELEMENTS // (n * n * max(d + 3, proposals)))
    parts = [_propose(data, chunk, differences, prior, proposals) for chunk in table.split(size)]
    draws, log_weights = (torch.cat(part) for part in zip(*parts, strict=True))
    own = torch.arange(len(prior.mean), device=table.device).unsqueeze(-1) == table[:, 0]
    pooled = torch.where(own.unsqueeze(-1), log_weights, -math.inf).flatten(1)
    log_density = pooled.logsumexp(-1) + 0.5 * prior.precision.logdet()
    evidence = Evidence(log_density, data.observed.sum(-1).clamp_min(1) - 1)
    return _resample(draws.flatten(0, 1), pooled.softmax(-1), count), evidence


def _for_size(points: int, table: tuple[tuple[int, int], ...]) -> int:
    return next((count for most, count in table if points <= most), 1)


def _fitted_rows(count: int) -> Tensor:
    """The latest rows, which show a drift or a kink first, and an even choice of the others."""
    older = count - _tuning.REMEMBERED
    spread = torch.linspace(0, older - 1, _tuning.MOST_POINTS_FITTED - _tuning.REMEMBERED)
    return torch.cat([spread.round().long(), torch.arange(older, count)])


def _hypotheses(data: StandardisedData, prior: Prior) -> Tensor:
    """Rows of (outcome, noisy, drifting, λ, log prior chance, misstated)."""
    rows, if_noisy, if_warped = [], _tuning.CHANCE_NOISY, _tuning.CHANCE_WARPED
    inferred = ((data.noise_unknown * data.observed).any(-1) & ~prior.two_valued).tolist()
    may_drift = (~prior.two_valued & (data.times.max() >= _tuning.TRIALS_FOR_DRIFT)).tolist()
    for outcome, warp in enumerate(prior.warps.tolist()):
        by_noise = {0.0: 1 - if_noisy, 1.0: if_noisy} if inferred[outcome] else {0.0: 1.0}
        by_warp = {0.0: 1 - if_warped, warp: if_warped} if warp else {0.0: 1.0}
        rows += [
            (outcome, noisy, 0.0, value, math.log(by_noise[noisy] * by_warp[value]))
            for noisy, value in product(by_noise, by_warp)
        ]
        if may_drift[outcome]:
            rows.append((outcome, max(by_noise), 1.0, 0.0, math.log(_tuning.CHANCE_DRIFTING)))
    table = prior.warps.new_tensor([(*row, 0.0) for row in rows])
    if prior.unstated is None:
        return table
    misstated = table.new_tensor([0, 0, 0, 0, math.log(_tuning.CHANCE_MISSTATED), 1])
    return torch.cat([table, table + misstated])


def _propose(
    data: StandardisedData, hypotheses: Tensor, differences: Tensor, prior: Prior, count: int
) -> tuple[Tensor, Tensor]:
    """For `h` hypotheses, `h x count` draws of (θ, λ) and their log importance weights."""
    outcome, noisy, drifting, warp, log_chance, misstated = hypotheses.unsqueeze(-1).unbind(1)
    outcome = outcome.long()
    warped = data.select(outcome.squeeze(-1)).warped(warp, bool(drifting.any()))
    centre = prior.mean[outcome]
    centre[..., SPREAD] = noisy * prior.noisy_scale[outcome].log()
    if prior.unstated is not None:
        centre[misstated > 0, :SPREAD] = prior.unstated
    present = torch.ones_like(centre, dtype=torch.bool)
    present[..., NOISE], present[..., DRIFT] = noisy > 0, drifting > 0
    mode, root = _climb(warped, differences, centre, prior.precision, present)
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
    theta = theta.where(present, ABSENT)
    n = warped.values.shape[-1]
    squared_radii = inverse_squares(theta[..., :SPREAD]) @ differences
    correlations, _ = matern(squared_radii.unflatten(-1, (n, n)))
    factor = warped.factor(theta, correlations)
    whitened = torch.linalg.solve_triangular(factor, warped.values.unsqueeze(-1), upper=False)
    # The first reading sets the level. As evidence it would only favour a small spread.
    later = warped.observed.cumsum(-1) > 1
    log_weights += (warped.log_slopes - later * factor.diagonal(dim1=-2, dim2=-1).log()).sum(-1)
    log_weights -= 0.5 * whitened.square().sum((-2, -1))
    return torch.cat([theta, warp.expand(-1, count).unsqueeze(-1)], dim=-1), log_weights


def _climb(
    data: Warped, differences: Tensor, centre: Tensor, precision: Tensor, present: Tensor
) -> tuple[Tensor, Tensor]:
    """The modes, `h x 1 x (d + 3)`, and the Cholesky factors of the information there."""
    h, _, n = data.values.shape
    theta = centre.clone()
    scoring = FisherScoring if n <= _tuning.MOST_POINTS_FOR_FISHER else AverageScoring
    score = scoring(data, differences)
    for _ in range(_tuning.SCORING_STEPS if n > 1 else 1):
        active = theta.where(present, ABSENT)
        weights = inverse_squares(theta[..., :SPREAD])
        correlations, slopes = matern((weights @ differences).view(h, 1, n, n))
        factor = data.factor(active, correlations)
        variances = active[..., SPREAD:].mul(2).exp()
        factors = 2 * torch.cat([-weights * variances[..., :1], variances], dim=-1)
        rise, information = score(factor, correlations, slopes)
        gradient = 0.5 * factors * rise - (theta - centre) @ precision
        root = torch.linalg.cholesky(
            torch.addcmul(precision, factors.mT * factors, information, value=0.5)
        )
        step = torch.cholesky_solve(gradient.mT, root).mT
        theta += step / step.abs().amax(-1, keepdim=True).clamp_min(1.0)
    return theta, root


def _resample(draws: Tensor, weights: Tensor, count: int) -> Tensor:
    """Systematic resampling by kind and then by roughness, so that every kind gets its share."""
    theta, warp = draws[:, :-1], draws[:, -1]
    kind = (warp != 0) + 2 * (theta[:, NOISE] > ABSENT) + 4 * (theta[:, DRIFT] > ABSENT)
    order = (theta[:, SPREAD] - theta[:, :SPREAD].mean(-1) + _KINDS_APART * kind).argsort()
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
    normals[:, NOISE].clamp_(-_tuning.NOISIEST_DRAW, _tuning.NOISIEST_DRAW)
    return torch.cat([normals, -normals])
