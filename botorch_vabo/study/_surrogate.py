"""The model of a study's history.

Outcomes and limits are standardised and rounded before the model sees them. The same study in
other units therefore runs through the very same numbers, and gives the same proposals.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from botorch_vabo._errors import NoSafePointError
from botorch_vabo.acquisition._bands import Bands
from botorch_vabo.acquisition._marginals import Marginals, predict
from botorch_vabo.acquisition._region import Array, Box
from botorch_vabo.budget._costs import LinearCost
from botorch_vabo.budget._limit import Limit
from botorch_vabo.budget._schedule import StepTerms
from botorch_vabo.models._cautious_gp import CautiousGP
from botorch_vabo.models._prior import NOTHING_SEEN, prior_scale, without_outliers
from botorch_vabo.models._student_t import mixture_quantile
from botorch_vabo.study._axes import Axes, rounded
from botorch_vabo.study._parameters import Value
from botorch_vabo.study._problem import Problem
from botorch_vabo.study._trial import INTERVAL_COVERAGE, Prediction, Trial, TrialStatus

_GRAIN = 2.0**-28  # of `rounded`; limits move inwards by it, so rounding never widens one


class Surrogate:
    """A `CautiousGP` of the experiments that ran. Outcome 0 is the objective."""

    def __init__(self, problem: Problem, history: Sequence[Trial]) -> None:
        self.problem, self.axes = problem, Axes(problem)
        ran = [t for t in history if t.status in (TrialStatus.COMPLETED, TrialStatus.FAILED)]
        start = next((i for i, trial in enumerate(ran) if self.is_feasible(trial)), None)
        if start is None:
            raise NoSafePointError(
                "No feasible start: no recorded experiment meets every limit. Measure settings "
                "that you know to be safe, and record them as earlier data (`add_observation`, or "
                "`safe_points` in `run`)."
            )
        self.trials = [ran[start], *ran[:start], *ran[start + 1 :]]
        self.points = np.array([self.encode(t.parameters, t.context) for t in self.trials])
        readings, noise = self._tables()
        self.values, self._level, self._scale = self._standardised(readings, noise)
        self.limits = tuple(self._standard_limit(limit) for limit in problem.limits)
        tuned = [
            a.column
            for a in self.axes.ordered.values()
            if a.continuous and a.name in problem.parameters
        ]
        self.cube = Box(torch.tensor([[0.0], [1.0]], dtype=torch.float64).repeat(1, self.axes.size))
        self.model = CautiousGP(
            self.inputs(self.points),
            torch.from_numpy(self.values),
            torch.from_numpy(rounded(noise / self._scale).clip(max=1e6) ** 2),
            bounds=self.cube.bounds,
            limits=self.limits,
            lengthscales=self.axes.lengthscales(),
            observed=torch.from_numpy(~np.isnan(readings)),
            _continuous=[column in tuned for column in range(self.axes.size)],
            _dimension=len(self.axes.ordered) + len(self.axes.categorical),
        )
        self.feasible_bands = Bands(self.limits, [0.0] * len(self.limits))

    @cached_property
    def noisy(self) -> np.ndarray:
        """For each outcome, whether the model holds that its readings are noisy."""
        return (self.model._noise_variance() > 1e-20).double().mean(-1).numpy() >= 0.5

    @property
    def objective_noise(self) -> float:
        """The standardised deviation of a reading of the objective; 0 if it is exact."""
        return float(self.model._noise_variance()[0].median().sqrt()) if self.noisy[0] else 0.0

    def is_feasible(self, trial: Trial) -> bool:
        return trial.status == TrialStatus.COMPLETED and self.problem.is_feasible(trial.outcomes)

    def encode(self, parameters: Mapping[str, Value], context: Mapping[str, Value]) -> Array:
        return rounded(self.axes.encode({**parameters, **context}))

    def inputs(self, points: Array) -> Tensor:
        return torch.from_numpy(self.axes.for_model(points)[0])

    def marginals(self, points: Array) -> Marginals:
        return predict(self.model, self.inputs(points), self.limits, observation_noise=True)

    def standard_terms(self, terms: StepTerms) -> StepTerms:
        scales = [self._scale[int(limit.outcome)] for limit in self.limits]
        allowances = rounded(np.divide(terms.allowances, scales)).tolist()
        return StepTerms(self.limits, tuple(allowances), terms.epsilon)

    def risks(self, marginals: Marginals, terms: StepTerms) -> Array:
        bands = Bands(self.limits, self.standard_terms(terms).allowances)
        return (-bands.log_odds(marginals)).sigmoid().numpy()

    def quantiles(self, marginals: Marginals, levels: Sequence[float]) -> Array:
        """Quantiles of the measurements in physical units, `levels x points x outcomes`."""
        mean, deviation = marginals.mean.numpy(), marginals.measured_deviation.numpy()
        return self._level + self._scale * mixture_quantile(
            mean, deviation, np.array(levels)[:, None, None]
        )

    def predictions(self, marginals: Marginals) -> list[dict[str, Prediction]]:
        tail = (1 - INTERVAL_COVERAGE) / 2
        table = self.quantiles(marginals, [0.5, tail, 1 - tail]).transpose(1, 2, 0).tolist()
        names = self.problem.outcomes
        return [{n: Prediction(*q) for n, q in zip(names, row, strict=True)} for row in table]

    def _tables(self) -> tuple[Array, Array]:
        """The readings and their standard deviations, `n x m`, NaN where there is none."""
        problem, names = self.problem, self.problem.outcomes
        stated = {name: limit.noise for name, limit in problem.limit_by_name.items()}
        if problem.objective_noise is not None:
            stated[problem.objective] = problem.objective_noise
        readings = [[t.outcomes.get(name) for name in names] for t in self.trials]
        noise = [[t.noise.get(name, stated.get(name)) for name in names] for t in self.trials]
        return np.array(readings, dtype=float), np.array(noise, dtype=float)

    def _standardised(self, readings: Array, noise: Array) -> tuple[Array, Array, Array]:
        values, pairs = readings.copy(), []
        for column, name in enumerate(self.problem.outcomes):
            limits = [limit for limit in self.problem.limits if limit.outcome == name]
            read = ~np.isnan(readings[:, column])
            values[read, column] = without_outliers(readings[read, column], limits)
            least_noise = float(np.nan_to_num(noise[read, column]).min())
            scale = prior_scale(values[read, column], limits, least_noise, NOTHING_SEEN)
            pairs.append((values[0, column], scale))
        level, scale = np.array(pairs).T
        return rounded((values - level) / scale), level, scale

    def _standard_limit(self, limit: Limit) -> Limit:
        column = self.problem.outcomes.index(str(limit.outcome))
        level, scale = self._level[column], self._scale[column]
        low, high = rounded((np.array(limit._widened(0.0)) - level) / scale)
        low, high = low + _GRAIN, high - _GRAIN
        standard = Limit(
            column,
            lower=low if math.isfinite(low) else None,
            upper=max(high, low + _GRAIN) if math.isfinite(high) else None,
            budget=float(rounded(limit._allowance(limit.budget) / scale)),
            cost=LinearCost(),
            noise=None if limit.noise is None else float(rounded(limit.noise / scale)),
        )
        if limit.typical_range is None:
            return standard
        first, last = rounded((np.array(limit.typical_range) - level) / scale)
        return replace(standard, typical_range=(first, max(last, first + _GRAIN)))
