"""A twin between its runs: a Gaussian process for each outcome, which knows nothing of the plant.

A twin has too many runs for its hyperparameters to be in doubt, so the most probable ones are used.
Its outcomes are modelled on a scale z = s asinh((y − c) / s) that tames wild corners.

Notation: r runs, d inputs, m outcomes, c query points, θ = (log l_1..l_d, log σ, log ν). All is
float64, on the unit cube, and each outcome is counted from its median, in its spread.
"""

import math
from dataclasses import dataclass, fields
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from botorch_vabo.models import _tuning
from botorch_vabo.models.gp import (
    CONSTANT,
    JITTER,
    inverse_squares,
    matern,
    matern_derivatives,
    squared_differences,
    typical_lengthscale,
)
from botorch_vabo.models.student_t import Array

_MAX_EXPONENT = 30.0  # of the inverse scale: beyond any reading that is not pulled in
_CACHED = 2  # emulators; a campaign asks for the same one at every step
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


class Emulated(NamedTuple):
    """What the emulator holds of `c` points. Their errors covary as `spread · spread′ · ρ`.

    Attributes:
        mean: `m x c`.
        gradient: That of the mean, `m x c x d`.
        spread: The prior deviation of the error, `m x c`.
        whitened: `m x c x r`. ρ is the prior correlation less the product of two of these.
        hessian: That of the mean, `m x c x d x d`. It and the next come with the slopes only.
        spread_slope: `m x c x d`.
        correlation_slopes: Those of the correlations with the runs, `m x c x d x r`.
    """

    mean: Tensor
    gradient: Tensor
    spread: Tensor
    whitened: Tensor
    hessian: Tensor | None = None
    spread_slope: Tensor | None = None
    correlation_slopes: Tensor | None = None


@dataclass(frozen=True, eq=False)
class Emulator:
    """The factors of the processes. Each field but `points` has a row for each outcome."""

    points: Tensor
    weights: Tensor  # `m x 1 x d`, as from `inverse_squares`
    whitener: Tensor  # `m x r x r`
    coefficients: Tensor  # `m x 1 x r`
    level: Tensor  # these five are `m x 1`
    deviation: Tensor
    roughness: Tensor
    centre: Tensor
    softness: Tensor

    def of_outcomes(self, rows: list[int]) -> "Emulator":
        if rows == list(range(len(self.level))):
            return self
        return Emulator(self.points, *(getattr(self, f.name)[rows] for f in fields(self)[1:]))

    def to(self, device: torch.device) -> "Emulator":
        return Emulator(*(getattr(self, field.name).to(device) for field in fields(self)))

    def squared_radii(self, points: Tensor, others: Tensor) -> Tensor:
        """Between `... x c x d` and `... x o x d` points, `... x m x c x o`."""
        points, others = points.unsqueeze(-3), others.unsqueeze(-3)
        scaled = points * self.weights
        own, theirs = (scaled * points).sum(-1, keepdim=True), self.weights @ others.square().mT
        return own + theirs - 2 * scaled @ others.mT

    def at(self, points: Tensor, with_slopes: bool = False) -> Emulated:
        value, first, second = matern_derivatives(self.squared_radii(points, self.points))
        tamed = self.level + (value * self.coefficients).sum(-1)
        pulls = first * self.coefficients
        total = pulls.sum(-1, keepdim=True)
        rise = 2 * self.weights * (total * points - pulls @ self.points)
        exponent = (tamed / self.softness).clamp(-_MAX_EXPONENT, _MAX_EXPONENT)
        odd, stretch = exponent.sinh(), exponent.cosh()
        emulated = Emulated(
            self.centre + self.softness * odd,
            stretch.unsqueeze(-1) * rise,
            stretch * self.deviation,
            value @ self.whitener,
        )
        if not with_slopes:
            return emulated
        by_radius = 2 * self.weights.unsqueeze(-1) * (points.unsqueeze(-1) - self.points.T)
        bend = (by_radius * (second * self.coefficients).unsqueeze(-2)) @ by_radius.mT
        bend += torch.diag_embed(2 * self.weights * total)
        stretch_slope = (odd / self.softness).unsqueeze(-1) * rise
        return emulated._replace(
            hessian=stretch[..., None, None] * bend + stretch_slope[..., None] * rise[..., None, :],
            spread_slope=stretch_slope * self.deviation.unsqueeze(-1),
            correlation_slopes=by_radius * first.unsqueeze(-2),
        )


def unexplained(emulated: Emulated) -> Tensor:
    """The ρ of each point with itself, `m x c`."""
    return (1 + CONSTANT) - emulated.whitened.square().sum(-1)


def emulator_of(points: Array, values: Array) -> Emulator:
    """For `r x d` points and `m x r` values, NaN where missing. Each outcome must vary."""
    return _emulator_of(points.tobytes(), values.tobytes(), len(points))


@lru_cache(maxsize=_CACHED)
@torch.inference_mode(False)
@torch.no_grad()
def _emulator_of(point_bytes: bytes, value_bytes: bytes, count: int) -> Emulator:
    points = torch.from_numpy(np.frombuffer(point_bytes).reshape(count, -1).copy())
    table = torch.from_numpy(np.frombuffer(value_bytes).reshape(-1, count).copy())
    whitener, coefficients = table.new_zeros(len(table), count, count), torch.zeros_like(table)
    weights, constants = [], []
    for outcome, values in enumerate(table):
        rows = values.isfinite().nonzero()[:, 0]
        scale, level, theta = fit_outcome(points[rows], values[rows])
        weights.append(inverse_squares(theta[:-2]))
        scaled = points[rows] * weights[-1].sqrt()
        radii = torch.cdist(scaled, scaled, compute_mode="donot_use_mm_for_euclid_dist")
        factor = torch.linalg.cholesky(covariance(theta, matern(radii.square_())[0]))
        deviation, roughness = theta[-2:].exp().tolist()
        identity = torch.eye(len(rows), dtype=factor.dtype)
        inverse = torch.linalg.solve_triangular(factor, identity, upper=False).mul_(deviation)
        whitener[outcome, rows.unsqueeze(-1), rows] = inverse.T
        coefficients[outcome, rows] = inverse.T @ (inverse @ (scale.tamed(values[rows])[0] - level))
        constants.append((level, deviation, roughness, *scale))
    return Emulator(
        points,
        torch.stack(weights).unsqueeze(1),
        whitener,
        coefficients.unsqueeze(1),
        *table.new_tensor(constants).T.unsqueeze(-1),
    )
