"""log CEI and the margin of a `CautiousGP`, with their gradients in closed form.

This is the solver's hot path. It gives the numbers of `ViolationAwareEI` and its constraint without
autograd, whose overhead is many times the arithmetic.

Notation: c points, d inputs, m outcomes, k mixture components. Every threshold is a row: first
`best_f`, then the ends of the feasible bands.
"""

import math
from collections.abc import Mapping

import numpy as np

from botorch_vabo.acquisition._bands import TINY, Bands, required_log_odds
from botorch_vabo.acquisition._hypervolume import HypervolumeGain
from botorch_vabo.acquisition._marginals import at_least_stated
from botorch_vabo.budget import StepTerms
from botorch_vabo.models import Array, Forecaster, Moments, student_t
from botorch_vabo.risk import Risk


class ClosedFormLandscape:
    """The landscape of violation-aware EI.

    Args:
        predictor: The model.
        frame: The origin and the width of the box that the points are shares of.
        objective: The objective's column, `best_f`, and whether it is maximised. For several
            objectives, their gain in hypervolume.
        terms: The limits, their allowances and the risk that the step may take.
        thrift: By column, a weight w; the value then loses (w log P)² more for the chance P that
            the outcome is feasible. So chances of breaking a limit well above 1 / w are shunned.
    """

    def __init__(
        self,
        predictor: Forecaster,
        frame: tuple[Array, Array],
        objective: tuple[int, float, bool] | HypervolumeGain,
        terms: StepTerms,
        thrift: Mapping[int, float] | None = None,
    ) -> None:
        self._frame, self._moments = frame, predictor.moments_over(*frame)
        noise = at_least_stated(predictor.next_noise, terms.limits).cpu().numpy()
        feasible, allowed = Bands(terms.limits), Bands(terms.limits, terms.allowances)
        self._risk = Risk(predictor.experience, terms.limits, allowed.ends, noise)
        self._gain = objective if isinstance(objective, HypervolumeGain) else None
        column, best_f, maximize = objective if isinstance(objective, tuple) else (0, 0.0, True)
        bands = list(feasible.ends.items())
        self._band_count = len(bands)
        self._thrift = [
            (weight, Risk(predictor.experience, terms.limits, {i: feasible.ends[i]}, noise))
            for i, weight in (thrift or {}).items()
            if weight
        ]
        # A row's z is sign · (threshold − mean) / deviation, so that F(z) is the chance of passing.
        rows = [(column, best_f, -1.0 if maximize else 1.0)]
        rows += [(i, high, 1.0) if high < math.inf else (i, low, -1.0) for i, (low, high) in bands]
        self._two_sided = np.flatnonzero([math.isfinite(high - low) for _, (low, high) in bands])
        rows += [(bands[j][0], bands[j][1][0], -1.0) for j in self._two_sided]
        self._band_of_row = np.concatenate([np.arange(len(bands)), self._two_sided])
        columns, self._thresholds, self._signs = np.array(rows).T[..., None, None]
        self._columns = columns.ravel().astype(int)
        self._required = required_log_odds(terms.epsilon)

    def scores(self, points: Array) -> Array:
        return self._evaluate(points, False)[0]

    def scores_and_slopes(self, points: Array) -> tuple[Array, Array]:
        return self._evaluate(points, True)

    def _evaluate(self, points: Array, with_slopes: bool) -> tuple[Array, Array]:
        moments = self._moments(points, with_slopes)
        value, of_value = self._value(moments)
        for weight, risk in self._thrift:
            log_odds, of_odds = self._log_odds(risk, points, moments)
            hazard = np.logaddexp(0, -log_odds)
            value -= (weight * hazard) ** 2
            of_value -= (2 * weight**2 * hazard * np.expm1(-hazard))[:, None] * of_odds
        log_odds, of_odds = self._log_odds(self._risk, points, moments)
        excess = log_odds - self._required
        margin, of_margin = np.arcsinh(excess), of_odds / np.hypot(1, excess)[:, None]
        return np.stack([value, margin], axis=1), np.stack([of_value, of_margin], axis=1)

    def _log_odds(self, risk: Risk, points: Array, moments: Moments) -> tuple[Array, Array]:
        """And their slopes, which have no columns unless the moments have slopes."""
        origin, width = self._frame
        log_odds, by = risk.log_odds(
            origin + width * points, moments.mean, moments.variance, moments.slopes is not None
        )
        if moments.slopes is None:
            return log_odds, points[:, :0]
        by_moments = np.array([by.mean, by.variance])
        return log_odds, by.points * width + _chained(by_moments, moments.slopes)

    def _value(self, moments: Moments) -> tuple[Array, Array]:
        count = moments.mean.shape[1]
        deviation = np.sqrt(moments.variance[self._columns])
        z = (self._thresholds - moments.mean[self._columns]) * self._signs / deviation
        radius, weight = student_t.radius_and_weight(z)
        passing = student_t.cdf_from(weight)
        failing = student_t.cdf_from(1 / (2 * radius * radius * weight))  # w(z) w(−z) = 1 / 2h²
        improvement = (deviation[0] * radius[0] * weight[0] ** 2).sum(0) + TINY
        inside = self._inside(passing[1:].sum(1) / count, failing[1:].sum(1) / count)
        gain, gain_slopes = (
            self._gain(moments) if self._gain else (np.log(improvement / count), None)
        )
        value = gain + np.log(inside).sum(0)
        if moments.slopes is None:
            return value, np.empty((len(value), 0))

        # By each row's z, at a fixed deviation; then by its mean and variance.
        squared = radius * radius
        by_z = 3 / (squared * squared * radius)
        by_z[1:] /= (count * inside)[self._band_of_row][:, None]
        by_z[0] = passing[0] * deviation[0] / improvement
        by_deviation = -by_z * z / deviation
        by_deviation[0] = 1 / (squared[0] * radius[0] * improvement)  # E[(z + T)₊] − z F(z) = h⁻³
        if self._gain:  # it takes the place of the first row
            by_z[0] = by_deviation[0] = 0.0
        by_moments = np.array([-by_z * self._signs, by_deviation / 2]) / deviation
        slopes = _chained(by_moments, moments.slopes[:, self._columns])
        return value, slopes if gain_slopes is None else slopes + gain_slopes

    def _inside(self, passing: Array, failing: Array) -> Array:
        """The chance of each band, from those of passing and failing each of its ends."""
        count, both = self._band_count, self._two_sided
        inside = passing[:count]
        if len(both):
            nearer = np.minimum(inside[both], passing[count:])
            inside[both] = nearer - np.minimum(failing[both], failing[count:])
        return np.maximum(inside, TINY)


def _chained(by_moments: Array, slopes: Array) -> Array:
    """From slopes by the means and variances, `2 x m x k x c`, to those by the points, `c x d`."""
    c, d = slopes.shape[-2:]
    return (by_moments.reshape(-1, c).T[:, None] @ slopes.reshape(-1, c, d).swapaxes(0, 1))[:, 0]
