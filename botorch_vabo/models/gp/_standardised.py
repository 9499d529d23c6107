"""Standardised data, and the warp under which an outcome may steepen towards its limit.

A stress, a waiting time or an overshoot is flat where it is safe and steep where it is not, which
a stationary process underrates. Such an outcome y is modelled as z = log(1 + λ y) / λ.

Notation: n points, d inputs, m outcomes, k draws; θ as in `_kernel`.
"""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from botorch_vabo.models import _tuning
from botorch_vabo.models.gp._kernel import JITTER, SPREAD, drift_covariance
from botorch_vabo.models.student_t import Array, Numbers

_MAX_EXPONENT = 10.0  # a warped prediction this far out is 20,000 times beyond any limit
_NO_WARP = 1e-30  # a λ whose warp is far below rounding
_ABOVE_THE_POLE = -0.999  # of λ y: keeps the logarithm finite for a reading added after the fit


@dataclass(frozen=True)
class Warped:
    """The readings on the warped scale of each draw; all `m x k x n` or `m x 1 x n`."""

    values: Tensor
    observed: Tensor
    known_variance: Tensor
    noise_unknown: Tensor
    log_slopes: Tensor
    complete: bool
    drift: Tensor | None  # `n x n`, as in `drift_covariance`; None if no draw drifts
    of_twin: Tensor | None

    def covariance(self, theta: Tensor, correlations: Tensor) -> Tensor:
        """The `m x k x n x n` covariances. A missing reading gets a row of the identity."""
        spread, noise, drift = theta[..., SPREAD:].mul(2).exp().unsqueeze(-2).unbind(-1)
        covariance = correlations * spread.unsqueeze(-1)
        if self.of_twin is not None:
            covariance += self.of_twin.unsqueeze(1)
        if self.drift is not None:
            covariance.addcmul_(drift.unsqueeze(-1), self.drift)
            spread = spread + drift * self.drift.diagonal()  # the jitter must cover both
        diagonal = torch.addcmul(self.known_variance, noise, self.noise_unknown) + JITTER * spread
        if not self.complete:
            covariance *= self.observed.unsqueeze(-1) * self.observed.unsqueeze(-2)
            diagonal = diagonal * self.observed + (1 - self.observed)
        covariance.diagonal(dim1=-2, dim2=-1).add_(diagonal)
        return covariance

    def factor(self, theta: Tensor, correlations: Tensor) -> Tensor:
        """Its Cholesky factor. LAPACK counts by columns, so it copies the transpose faster."""
        return torch.linalg.cholesky(self.covariance(theta, correlations).mT)


@dataclass(frozen=True)
class StandardisedData:
    """Standardised data. All but `points` (`n x d`) and `times` (`n`) have shape `m x n`."""

    points: Tensor
    times: Tensor  # in trials
    values: Tensor  # 0 where there is no reading
    observed: Tensor  # 1 where there is a reading, else 0
    known_variance: Tensor
    noise_unknown: Tensor  # 1 where the noise is to be inferred, else 0
    of_twin: Tensor | None = None  # `m x n x n`: the covariance that a twin's errors add
    noise_grows: bool = True

    def select(
        self, outcomes: slice | Tensor, points: slice | Tensor = slice(None)
    ) -> "StandardisedData":
        tables = (self.values, self.observed, self.known_variance, self.noise_unknown)
        values, observed, known, unknown = (table[outcomes][:, points] for table in tables)
        of_twin = None if self.of_twin is None else self.of_twin[outcomes][:, points][..., points]
        own = self.points[points], self.times[points]
        return StandardisedData(*own, values, observed, known, unknown, of_twin, self.noise_grows)

    def warped(self, warp: Tensor, drifting: bool) -> Warped:
        """The readings under `m x k` values of λ.

        A stated noise follows the warp to first order. One that is inferred grows with the
        reading, so it is the same for all on the warped scale; ν is that of the highest.
        """
        warp = nonzero(warp).unsqueeze(-1)
        log_slopes = -torch.log1p((warp * self.values.unsqueeze(1)).clamp_min(_ABOVE_THE_POLE))
        at_highest = log_slopes.where(self.observed.unsqueeze(1) > 0, math.inf).amin(-1, True)
        of_noise = at_highest.nan_to_num(posinf=0.0) if self.noise_grows else log_slopes
        return Warped(
            -log_slopes / warp,
            self.observed.unsqueeze(1),
            self.known_variance.unsqueeze(1) * (2 * log_slopes).exp(),
            self.noise_unknown.unsqueeze(1) * (2 * of_noise).exp(),
            log_slopes,
            bool(self.observed.all()),
            drift_covariance(self.times.unsqueeze(-1), self.times) if drifting else None,
            self.of_twin,
        )


def nonzero(warp: Tensor) -> Tensor:
    """λ = 0 means no warp. This gives the same without dividing by zero."""
    return torch.where(warp == 0, _NO_WARP, warp)


def unwarp(mean: Numbers, variance: Numbers, warp: Numbers) -> tuple[Numbers, Numbers]:
    """Carry a prediction of z back to y.

    The exact image of a Student-t has no mean. The prediction stays a Student-t instead, widened
    by the steepness that the inverse warp has, to first order, out in the unsafe tail.
    """
    exponent = (warp * mean).clip(-_MAX_EXPONENT, _MAX_EXPONENT)
    change = exponent.expm1() if isinstance(exponent, Tensor) else np.expm1(exponent)
    return change / warp, variance * ((1 + change) * _widening(variance, warp)) ** 2


def unwarp_with_slopes(
    mean: Array, variance: Array, slopes: Array, warp: Array
) -> tuple[Array, Array]:
    """`unwarp`, which also carries the stacked slopes of the mean and variance back, in place."""
    new_mean, new_variance = unwarp(mean, variance, warp)
    slopes[0] *= (np.abs(warp * mean) < _MAX_EXPONENT)[..., None]
    slopes[1] *= (new_variance / variance * (2 - 1 / _widening(variance, warp)))[..., None]
    slopes[1] += (2 * warp * new_variance)[..., None] * slopes[0]
    slopes[0] *= (1 + warp * new_mean)[..., None]
    return new_mean, new_variance


def _widening(variance: Numbers, warp: Numbers) -> Numbers:
    return 1 + _tuning.WARP_TAIL * abs(warp) * variance**0.5
