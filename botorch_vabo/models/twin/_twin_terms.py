"""A twin as the prior of the plant: its mean, and the covariance of the ways in which it errs.

With t the twin, the plant is taken to read

    offset + gain · t(x + shift) + remainder(x).

To first order in the shift, the first three are linear in 1, t(x) and ∇t(x). With the emulator's
own error they add a mean and a covariance to the Gaussian process of the remainder.

Notation: n plant readings, d inputs, m outcomes, c query points. All is standardised float64.
"""

from dataclasses import replace

import torch
from torch import Tensor

from botorch_vabo.models import _tuning
from botorch_vabo.models.gp import StandardisedData, Terms, matern_derivatives
from botorch_vabo.models.twin._emulator import Emulated, Emulator, unexplained

_JITTER = 1e-11  # of the terms' prior variance, which covers the rounding in ρ


class TwinTerms:
    """What a twin adds to the process of some readings.

    Args:
        emulator: The twin.
        data: The readings.
        unit: The `m` spreads of the twin, in the unit of the readings.
    """

    def __init__(self, emulator: Emulator, data: StandardisedData, unit: Tensor) -> None:
        self._emulator, self._points, self._unit = emulator, data.points, unit[:, None]
        self._seen = seen = emulator.at(data.points)
        first = data.observed.argmax(-1, keepdim=True)
        self._origin, self._level = seen.mean.gather(1, first), data.values.gather(1, first)
        self._features = self._features_of(seen).mT
        self._solved = emulator.whitener @ seen.whitened.mT
        terms = self._terms(data.points, seen)
        among = (terms.cross + terms.cross.mT) / 2
        among.diagonal(dim1=-2, dim2=-1).copy_(terms.variance)
        residuals = (data.values - terms.mean) * data.observed
        self.data = replace(data, values=residuals, of_twin=among)
        """The readings less the twin, with its covariance among them."""

    @property
    def size(self) -> int:
        """The numbers that a point takes to work out."""
        return self._emulator.coefficients.numel()

    def at(self, points: Tensor, with_slopes: bool = False) -> Terms:
        return self._terms(points, self._emulator.at(points, with_slopes))

    def among(self, points: Tensor) -> Tensor:
        """The covariance among `b x q x d` points, `b x m x q x q`, without the jitter."""
        emulated = self._emulator.at(points.flatten(0, 1))
        parts = (self._features_of(emulated), emulated.whitened, emulated.spread.unsqueeze(-1))
        features, whitened, spread = (
            part.unflatten(1, points.shape[:2]).transpose(0, 1) for part in parts
        )
        prior = matern_derivatives(self._emulator.squared_radii(points, points))[0]
        error = spread * spread.mT * (prior - whitened @ whitened.mT)
        return (features @ features.mT + error) * self._unit.unsqueeze(-1) ** 2

    def gain(self, solved: Tensor) -> Tensor:
        """Its expected value, `m`, given `m x n` readings times their inverse covariance."""
        return 1 + _tuning.GAIN_ERROR * self._unit[:, 0] * (self._features[:, 1] * solved).sum(-1)

    def _features_of(self, emulated: Emulated) -> Tensor:
        """By offset, gain and shift, each in its prior deviation: `m x c x (d + 2)`."""
        change = (emulated.mean - self._origin).unsqueeze(-1)
        offset = torch.full_like(change, _tuning.OFFSET_ERROR)
        parts = [offset, _tuning.GAIN_ERROR * change, _tuning.SHIFT_ERROR * emulated.gradient]
        return torch.cat(parts, dim=-1)

    def _terms(self, points: Tensor, emulated: Emulated) -> Terms:
        emulator, seen, unit = self._emulator, self._seen, self._unit
        squared, features = unit.square(), self._features_of(emulated)
        prior, by_radius, _ = matern_derivatives(emulator.squared_radii(points, self._points))
        shared = (prior - emulated.whitened @ seen.whitened.mT) * seen.spread.unsqueeze(1)
        own = unexplained(emulated) + _JITTER
        spread = emulated.spread.unsqueeze(-1)
        terms = Terms(
            self._level + unit * (emulated.mean - self._origin),
            squared * ((1 + _JITTER) * features.square().sum(-1) + emulated.spread.square() * own),
            squared.unsqueeze(-1) * (features @ self._features + spread * shared),
        )
        if emulated.hessian is None:
            return terms
        assert emulated.spread_slope is not None and emulated.correlation_slopes is not None
        by_gain = _tuning.GAIN_ERROR * emulated.gradient.unsqueeze(-1)
        feature_slopes = torch.cat([by_gain, _tuning.SHIFT_ERROR * emulated.hessian], dim=-1)
        solved = (emulated.whitened @ emulator.whitener.mT).unsqueeze(-1)
        variance = (feature_slopes @ features[..., 1:, None])[..., 0] + spread * (
            emulated.spread_slope * own.unsqueeze(-1)
            - spread * (emulated.correlation_slopes @ solved)[..., 0]
        )
        away = 2 * emulator.weights.unsqueeze(-1) * (points.unsqueeze(-1) - self._points.T)
        through_runs = (emulated.correlation_slopes.flatten(1, 2) @ self._solved).view_as(away)
        cross = (away * by_radius.unsqueeze(-2) - through_runs) * spread.unsqueeze(-1)
        cross *= seen.spread[:, None, None]
        cross += emulated.spread_slope.unsqueeze(-1) * shared.unsqueeze(-2)
        cross += (feature_slopes.flatten(1, 2) @ self._features[:, 1:]).view_as(away)
        mean, squared = unit.unsqueeze(-1) * emulated.gradient, squared.unsqueeze(-1)
        return terms._replace(slopes=(mean, 2 * squared * variance, squared.unsqueeze(-1) * cross))
