"""log CEI and the margin of a `CautiousGP`, with their gradients in closed form.

This is the solver's hot path. It gives the numbers of `ViolationAwareEI` and its constraint without
autograd, whose overhead is many times the arithmetic.

Notation: c points, d inputs, m outcomes, k mixture components. Every threshold is a row: first
`best_f`, then the ends of the feasible bands, then those of the allowed bands.
"""

import math
from collections.abc import Mapping

import numpy as np

from botorch_vabo.acquisition._bands import CERTAIN, TINY, Bands, at_least_stated, required_log_odds
from botorch_vabo.acquisition._hypervolume import HypervolumeGain
from botorch_vabo.budget import StepTerms
from botorch_vabo.models import Array, Moments, student_t
from botorch_vabo.risk import Forecaster


class ClosedFormScorer:
    """The scores of violation-aware EI, with their gradients in closed form.

    Args:
        predictor: The model.
        frame: The origin and the width of the box that the points are shares of.
        objective: The objective's column, `best_f`, and whether it is maximised. For several
            objectives, their gain in hypervolume.
        terms: The limits, their allowances and the risk that the step may take.
        penalties: By column, a weight w; the value then loses (w log P)² more for the chance P that
            the outcome is feasible. So chances of breaking a limit well above 1 / w are shunned.
    """

    def __init__(
        self,
        predictor: Forecaster,
        frame: tuple[Array, Array],
        objective: tuple[int, float, bool] | HypervolumeGain,
        terms: StepTerms,
        penalties: Mapping[int, float] | None = None,
    ) -> None:
        self._moments = predictor.moments_over(*frame)
        noise = at_least_stated(predictor.next_noise, terms.limits).cpu().numpy()
        feasible, allowed = Bands(terms.limits), Bands(terms.limits, terms.allowances)
        self._gain = objective if isinstance(objective, HypervolumeGain) else None
        column, best_f, maximize = objective if isinstance(objective, tuple) else (0, 0.0, True)
        bands = [*feasible.ends.items(), *allowed.ends.items()]
        self._feasible_count, self._band_count = len(feasible.ends), len(bands)
        self._penalties = np.square([(penalties or {}).get(i, 0.0) for i in feasible.ends])[:, None]
        # A row's z is sign · (threshold − mean) / deviation, so that F(z) is the chance of passing.
        rows = [(column, best_f, -1.0 if maximize else 1.0)]
        rows += [(i, high, 1.0) if high < math.inf else (i, low, -1.0) for i, (low, high) in bands]
        self._two_sided = np.flatnonzero([math.isfinite(high - low) for _, (low, high) in bands])
        rows += [(bands[j][0], bands[j][1][0], -1.0) for j in self._two_sided]
        self._band_of_row = np.concatenate([np.arange(len(bands)), self._two_sided])
        columns, self._thresholds, self._signs = np.array(rows).T[..., None, None]
        self._columns = columns.ravel().astype(int)
        measured = np.append(False, self._band_of_row >= self._feasible_count)
        self._noise = (noise[self._columns] * measured[:, None])[..., None]
        # Sums each row's derivative into its score (value or margin) and its outcome.
        self._gather = np.zeros((2 * len(noise), len(rows)))
        self._gather[measured * len(noise) + self._columns, np.arange(len(rows))] = 1.0
        self._required = required_log_odds(terms.epsilon)

    def scores(self, points: Array) -> Array:
        return self._evaluate(self._moments(points, False))[0]

    def scores_and_slopes(self, points: Array) -> tuple[Array, Array]:
        return self._evaluate(self._moments(points, True))

    def _evaluate(self, moments: Moments) -> tuple[Array, Array]:
        count = moments.mean.shape[1]
        deviation = np.sqrt(moments.variance[self._columns] + self._noise)
        z = (self._thresholds - moments.mean[self._columns]) * self._signs / deviation
        radius, weight = student_t.radius_and_weight(z)
        passing = student_t.cdf_from(weight)
        failing = student_t.cdf_from(1 / (2 * radius * radius * weight))  # w(z) w(−z) = 1 / 2h²
        improvement = (deviation[0] * radius[0] * weight[0] ** 2).sum(0) + TINY
        inside, outside = self._band_probabilities(
            passing[1:].sum(1) / count, failing[1:].sum(1) / count
        )
        log_inside = np.log(inside)
        split = self._feasible_count
        scores = np.empty((len(improvement), 2))
        shunned = self._penalties * log_inside[:split]
        gain, gain_slopes = (
            self._gain(moments) if self._gain else (np.log(improvement / count), None)
        )
        scores[:, 0] = gain + ((1 - shunned) * log_inside[:split]).sum(0)
        log_safe = np.where(
            outside[split:] < 0.5, np.log1p(-outside[split:].clip(max=0.5)), log_inside[split:]
        ).sum(0)
        risk = TINY - np.expm1(log_safe)
        excess = (log_safe - np.log(risk) if split < self._band_count else CERTAIN) - self._required
        scores[:, 1] = np.arcsinh(excess)
        if moments.slopes is None:
            return scores, scores[:0]

        # By each row's z, at a fixed deviation; then by its mean and variance.
        by_band = 1 / (count * inside)
        by_band[:split] *= 1 - 2 * shunned
        by_band[split:] /= risk * np.sqrt(1 + excess * excess)
        squared = radius * radius
        by_z = 3 / (squared * squared * radius)
        by_z[1:] *= by_band[self._band_of_row][:, None]
        by_z[0] = passing[0] * deviation[0] / improvement
        by_deviation = -by_z * z / deviation
        by_deviation[0] = 1 / (squared[0] * radius[0] * improvement)  # E[(z + T)₊] − z F(z) = h⁻³
        if self._gain:  # it takes the place of the first row
            by_z[0] = by_deviation[0] = 0.0
        chain = np.array([-by_z * self._signs, by_deviation / 2]) / deviation
        chain = (self._gather @ chain.reshape(2, len(z), -1)).reshape(2, 2, -1, len(scores))
        slopes = moments.slopes.reshape(2, -1, len(scores), moments.slopes.shape[-1])
        slopes = (chain.transpose(0, 3, 1, 2) @ slopes.transpose(0, 2, 1, 3)).sum(0)
        if gain_slopes is not None:
            slopes[:, 0] += gain_slopes
        return scores, slopes

    def _band_probabilities(self, passing: Array, failing: Array) -> tuple[Array, Array]:
        """The chances inside and outside each band, from those of passing each of its ends."""
        count, both = self._band_count, self._two_sided
        inside, outside = passing[:count], failing[:count]
        if len(both):
            nearer = np.minimum(inside[both], passing[count:])
            inside[both] = nearer - np.minimum(outside[both], failing[count:])
            outside[both] += failing[count:]
        return np.maximum(inside, TINY), outside
