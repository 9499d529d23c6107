"""Gaussian processes conditioned on the data, one for each outcome and hyperparameter draw.

Notation: n points, d inputs, m outcomes, k draws, c query points. All is standardised float64.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import torch
from torch import Tensor

from botorch_vabo.models.gp._kernel import (
    ABSENT,
    CONSTANT,
    DRIFT,
    JITTER,
    NOISE,
    SPREAD,
    correlation,
    drift_covariance,
    inverse_squares,
    matern,
    squared_differences,
)
from botorch_vabo.models.gp._standardised import (
    StandardisedData,
    nonzero,
    unwarp,
    unwarp_with_slopes,
)
from botorch_vabo.models.student_t import Array

_EXACT_DISTANCES = "donot_use_mm_for_euclid_dist"
_CHUNK_ELEMENTS = 2**17  # small enough for the intermediate results to stay in the CPU's cache
_LEAST_CHUNK = 64  # points; below it the calls cost more than the cache saves
_FACTORED_ELEMENTS = 2**22  # 32 MiB a tensor, which bounds the memory of factorising
_NEAR_THE_BOX = 10  # in ranges


@dataclass(frozen=True)
class Moments:
    """Means and variances, `m x k x c`, and optionally the slopes of both, `2 x m x k x c x d`."""

    mean: Array
    variance: Array
    slopes: Array | None


class Terms(NamedTuple):
    """The mean and variance, `m x c`, and the covariance with the readings, `m x c x n`.

    In `slopes` each has an axis of d after c.
    """

    mean: Tensor
    variance: Tensor
    cross: Tensor
    slopes: tuple[Tensor, Tensor, Tensor] | None = None


class AddedTerms(Protocol):
    """What a twin adds to the processes."""

    @property
    def size(self) -> int: ...

    def at(self, points: Tensor, with_slopes: bool = False) -> Terms: ...

    def among(self, points: Tensor) -> Tensor: ...


class ConditionedProcesses:
    """The Cholesky factors from which predictions are made, for the time `now`.

    With a `twin`, the data must be its own, and the processes are those of the remainder.
    """

    def __init__(
        self, data: StandardisedData, draws: Tensor, now: Tensor, twin: AddedTerms | None = None
    ) -> None:
        self._twin = twin
        theta, warp = draws[..., :-1], draws[..., -1]
        self._warp = nonzero(warp).reshape(-1, 1) if warp.any() else None
        m, k, _ = theta.shape
        self._shape = (m, k)
        self._weights = inverse_squares(theta[..., :SPREAD]).flatten(0, 1)
        self._variance = theta[..., SPREAD].mul(2).exp().reshape(-1, 1)
        # The drift does not depend on the settings, so it only adds to the correlations.
        drift = theta[..., DRIFT].mul(2).exp().reshape(-1, 1) / self._variance
        self._own_drift = drift * drift_covariance(now, now)
        self._drifting = bool((theta[..., DRIFT] > ABSENT).any())
        self._drift = (drift * drift_covariance(now, data.times)).unsqueeze(1)
        self._slope_scale = torch.stack([2 * self._weights, -4 * self._variance * self._weights])
        self._slope_scale = self._slope_scale.unsqueeze(-2)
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
        self._points_and_one = _features(data.points)[:, data.points.shape[-1] :].contiguous()
        n = len(data.points)
        self._factor = theta.new_empty(m * k, n, n).mT  # by columns, as LAPACK has it
        self._row_scale = theta.new_empty(m * k, 1, n)
        self._coefficients = theta.new_empty(m * k, n, 1)
        self._errors, self._noise = theta.new_empty(2, m, k, n)
        size = max(1, _FACTORED_ELEMENTS // (k * n * n))
        for start in range(0, m, size):
            self._condition(data, draws, slice(start, start + size))

    def _condition(self, data: StandardisedData, draws: Tensor, outcomes: slice) -> None:
        theta = draws[outcomes, :, :-1]
        warped = data.select(outcomes).warped(draws[outcomes, :, -1], self._drifting)
        k, n = theta.shape[1], len(data.points)
        groups = slice(outcomes.start * k, outcomes.stop * k)
        factor = self._factor[groups]
        self._correlate(data.points, groups, out=factor.mT)
        covariance = warped.covariance(theta, factor.mT.view(-1, k, n, n))
        torch.linalg.cholesky(covariance.flatten(0, 1).mT, out=factor)
        spread = theta[..., SPREAD, None].exp()
        self._row_scale[groups] = (warped.observed * spread).view(-1, 1, n)
        whitened = self._whiten(warped.values.reshape(-1, 1, n), groups)
        self._coefficients[groups] = self._solve(whitened, groups).mT
        # A row of the factor conditions on the rows before it alone.
        errors = (whitened[:, 0] * factor.diagonal(dim1=-2, dim2=-1)).view(-1, k, n) / spread
        slopes, inferred = warped.log_slopes.exp(), theta[..., NOISE, None].mul(2).exp()
        self._errors[outcomes] = errors / slopes
        noise = torch.addcmul(warped.known_variance, inferred, warped.noise_unknown)
        self._noise[outcomes] = noise / slopes.square()

    def _correlate(self, points: Tensor, groups: slice, out: Tensor) -> None:
        """Among the data, a few rows at a time."""
        size = max(1, _CHUNK_ELEMENTS // out[:, 0].numel())
        is_near = points.abs().max() < _NEAR_THE_BOX
        for rows, into in zip(points.split(size), out.split(size, dim=1), strict=True):
            if is_near:
                squared_radii = _features(rows) @ self._radius_map[groups]
            else:  # far outside the box, that product cancels away more than the jitter covers
                scale = self._weights[groups].sqrt().unsqueeze(1)
                radii = torch.cdist(rows * scale, points * scale, compute_mode=_EXACT_DISTANCES)
                squared_radii = radii.square()
            into.copy_(matern(squared_radii)[0])

    def _whiten(self, rows: Tensor, groups: slice = slice(None)) -> Tensor:
        """σ L⁻¹ times each row, without the entries of missing readings."""
        scaled, factor = rows * self._row_scale[groups], self._factor[groups]
        return torch.linalg.solve_triangular(factor, scaled.mT, upper=False).mT

    def _solve(self, whitened: Tensor, groups: slice = slice(None)) -> Tensor:
        """The second half of σ² K⁻¹, after `_whiten`."""
        solved = torch.linalg.solve_triangular(self._factor[groups].mT, whitened.mT, upper=True)
        return solved.mT * self._row_scale[groups]

    def forecast_errors(self) -> tuple[Tensor, Tensor]:
        """How far each reading lay from what those before it foretold, and its noise's variance.

        Both are `m x k x n`.
        """
        return self._errors, self._noise

    @property
    def solved(self) -> Tensor:
        """The readings times their inverse covariance, `m x k x n`."""
        return (self._coefficients[..., 0] / self._variance).unflatten(0, self._shape)

    def marginals(self, points: Tensor) -> tuple[Tensor, Tensor]:
        """The means and variances at `c x d` points, each `c x m x k`."""
        groups, n, _ = self._factor.shape
        cached = _CHUNK_ELEMENTS // (groups * n + (self._twin.size if self._twin else 0))
        size = max(_LEAST_CHUNK, cached, n // 4)  # each chunk reads the whole factor
        if len(points) > size:
            means, variances = zip(*map(self.marginals, points.split(size)), strict=True)
            return torch.cat(means), torch.cat(variances)
        mean, variance, _ = self._project(points)
        if self._warp is not None:
            mean, variance = unwarp(mean, variance, self._warp)
        return mean.T.unflatten(-1, self._shape), variance.T.unflatten(-1, self._shape)

    @torch.inference_mode()
    def moments(self, points: Array, with_slopes: bool) -> Moments:
        """`marginals` without autograd, with the slopes in closed form."""
        x = torch.from_numpy(points).to(self._factor.device)
        shape = (*self._shape, len(x))
        if not with_slopes:
            mean, variance = (part.permute(1, 2, 0).cpu().numpy() for part in self.marginals(x))
            return Moments(mean, variance, None)
        correlations, slopes = matern(_features(x) @ self._radius_map)
        if self._drifting:
            correlations += self._drift
        terms = self._twin.at(x, with_slopes=True) if self._twin else None
        means, variances, whitened = self._predict(correlations, terms)
        solved = self._solve(whitened)
        of_twin = self._twin_slopes(terms, solved) if terms else None
        mean, variance = means.cpu().numpy(), variances.cpu().numpy()
        # ∂r²/∂x = 2 w (x − p), so each sum over the points p is one product with (p, 1).
        by_radius = torch.stack([self._coefficients.mT * slopes, solved.mul_(slopes)])
        sums = by_radius @ self._points_and_one
        gradients = (sums[..., -1:] * x).sub_(sums[..., :-1]).mul_(self._slope_scale)
        slope = (gradients if of_twin is None else gradients + of_twin).cpu().numpy()
        if self._warp is not None:
            mean, variance = unwarp_with_slopes(mean, variance, slope, self._warp.cpu().numpy())
        return Moments(mean.reshape(shape), variance.reshape(shape), slope.reshape(2, *shape, -1))

    def _twin_slopes(self, terms: Terms, solved: Tensor) -> Tensor:
        """What the twin adds to the slopes, `2 x mk x c x d`."""
        assert terms.slopes is not None
        mean, variance, cross = terms.slopes
        by_mean = (cross @ self.solved.mT.unsqueeze(1)) + mean.unsqueeze(-1)
        by_cross = cross @ solved.unflatten(0, self._shape).permute(0, 2, 3, 1)
        both = torch.stack([by_mean, variance.unsqueeze(-1) - 2 * by_cross])
        return both.movedim(-1, 2).flatten(1, 2)

    def covariance(self, points: Tensor) -> Tensor:
        """Among `b x q x d` points, `b x m x k x q x q`, without the jitter."""
        mean, variance, whitened = self._project(points.flatten(0, 1))
        whitened = whitened.unflatten(1, points.shape[:2]).transpose(0, 1)
        prior = correlation(squared_differences(points, points) @ self._weights.T).movedim(-1, 1)
        prior = prior + self._own_drift.unsqueeze(-1)
        covariance = self._variance.unsqueeze(-1) * (prior - whitened @ whitened.mT)
        if self._warp is not None:  # the warp changes the deviations and keeps the correlations
            factor = (unwarp(mean, variance, self._warp)[1] / variance).sqrt()
            factor = factor.unflatten(1, points.shape[:2]).transpose(0, 1)
            covariance = covariance * factor.unsqueeze(-1) * factor.unsqueeze(-2)
        covariance = covariance.unflatten(1, self._shape)
        return covariance + self._twin.among(points).unsqueeze(2) if self._twin else covariance

    def _project(self, points: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        features = _features(points).expand(len(self._radius_map), -1, -1)
        correlations = correlation(torch.bmm(features, self._radius_map))
        if self._drifting:
            correlations = correlations + self._drift
        return self._predict(correlations, self._twin.at(points) if self._twin else None)

    def _predict(self, correlations: Tensor, terms: Terms | None) -> tuple[Tensor, Tensor, Tensor]:
        """The means and variances before any warp is undone, and the whitened correlations."""
        prior = (1 + CONSTANT + JITTER) + self._own_drift
        if terms:
            mean, variance, cross = (t.repeat_interleave(self._shape[1], 0) for t in terms[:3])
            correlations = correlations + cross / self._variance.unsqueeze(-1)
            prior = prior + variance / self._variance
        whitened = self._whiten(correlations)
        change = torch.bmm(correlations, self._coefficients).squeeze(-1)
        share = (prior - (whitened * whitened).sum(-1)).clamp_min(JITTER)
        return mean + change if terms else change, self._variance * share, whitened


def _features(points: Tensor) -> Tensor:
    return torch.cat([points * points, points, points.new_ones(len(points), 1)], dim=-1)
