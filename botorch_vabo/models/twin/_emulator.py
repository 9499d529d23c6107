"""A twin between its runs: a Gaussian process for each outcome, which knows nothing of the plant.

Notation: r runs, d inputs, m outcomes, c query points. All is float64, on the unit cube, and each
outcome is counted from its median, in its spread.
"""

from dataclasses import dataclass, fields
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from botorch_vabo.models.gp import CONSTANT, inverse_squares, matern, matern_derivatives
from botorch_vabo.models.student_t import Array
from botorch_vabo.models.twin._emulator_fit import covariance, fit_outcome

_MAX_EXPONENT = 30.0  # of the inverse scale: beyond any reading that is not pulled in
_CACHED = 2  # emulators; a campaign asks for the same one at every step


class Glance(NamedTuple):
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

    def at(self, points: Tensor, with_slopes: bool = False) -> Glance:
        value, first, second = matern_derivatives(self.squared_radii(points, self.points))
        tamed = self.level + (value * self.coefficients).sum(-1)
        pulls = first * self.coefficients
        total = pulls.sum(-1, keepdim=True)
        rise = 2 * self.weights * (total * points - pulls @ self.points)
        exponent = (tamed / self.softness).clamp(-_MAX_EXPONENT, _MAX_EXPONENT)
        odd, stretch = exponent.sinh(), exponent.cosh()
        glance = Glance(
            self.centre + self.softness * odd,
            stretch.unsqueeze(-1) * rise,
            stretch * self.deviation,
            value @ self.whitener,
        )
        if not with_slopes:
            return glance
        by_radius = 2 * self.weights.unsqueeze(-1) * (points.unsqueeze(-1) - self.points.T)
        bend = (by_radius * (second * self.coefficients).unsqueeze(-2)) @ by_radius.mT
        bend += torch.diag_embed(2 * self.weights * total)
        stretch_slope = (odd / self.softness).unsqueeze(-1) * rise
        return glance._replace(
            hessian=stretch[..., None, None] * bend + stretch_slope[..., None] * rise[..., None, :],
            spread_slope=stretch_slope * self.deviation.unsqueeze(-1),
            correlation_slopes=by_radius * first.unsqueeze(-2),
        )


def unexplained(glance: Glance) -> Tensor:
    """The ρ of each point with itself, `m x c`."""
    return (1 + CONSTANT) - glance.whitened.square().sum(-1)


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
