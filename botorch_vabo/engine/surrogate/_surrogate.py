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
from botorch_vabo.acquisition import Bands, Marginals, student_marginals
from botorch_vabo.budget import (
    CountCost,
    Limit,
    LinearCost,
    StepTerms,
    allowance_for,
    band_of,
    parts_of,
)
from botorch_vabo.engine import _tuning
from botorch_vabo.engine.space import GRAIN, Axes, on_grain
from botorch_vabo.engine.surrogate._roles import Roles, simulated_tables
from botorch_vabo.engine.surrogate._worst import worst_quantiles
from botorch_vabo.models import Array, Simulated, mixture_quantile
from botorch_vabo.models.gp import (
    NOTHING_SEEN,
    dropouts,
    prior_scale,
    without_outliers,
    without_penalties,
)
from botorch_vabo.problem import (
    INTERVAL_COVERAGE,
    Accounts,
    Prediction,
    Problem,
    Sensor,
    Trial,
    Value,
    as_listed,
    as_modelled,
    balance,
    broken_since,
    freely_chosen,
    has_run,
    read_feasible,
    sensors,
    start_of,
    timed,
)
from botorch_vabo.problem.checks import about_unread, understatement
from botorch_vabo.risk import CautiousPredictor

# Both in units of an outcome's prior scale.
_USELESS_NOISE = 1e6  # a deviation; a noisier reading says no less, and its square may overflow
_EXACT = 1e-20  # a variance between that of an exact draw and that of any real sensor


class Surrogate:
    """A model of the experiments that ran, in the problem's own terms.

    `fixed` names the settings that every point which it is asked about will have. `watched` is
    as in a `Trial`.
    """

    def __init__(
        self,
        problem: Problem,
        history: Sequence[Trial],
        fixed: Mapping[str, Value] | None = None,
        watched: float | None = None,
    ) -> None:
        self._watched = watched or 1.0
        self.problem, self.axes, self.roles = problem, Axes(problem), Roles.of(problem)
        times, now = _times(Accounts(problem, history))
        ran = as_listed(filter(has_run, history))
        ran.sort(key=lambda trial: times[id(trial)])
        if (start := start_of(problem, ran)) is None:
            raise NoSafePointError(
                "No feasible start: no recorded experiment meets every limit, or breaks them by "
                "less than their budgets afford. Measure settings that you know to be safe, and "
                "record them with `add_observation`." + about_unread(problem, history)
            )
        self.history, self.has_feasible = history, read_feasible(problem, start)
        # The model's rows. Their order does not depend on that of the results, nor do proposals.
        self.trials = [start, *(trial for trial in ran if trial is not start)]
        position = {id(trial): place for place, trial in enumerate(history)}
        self.learnt = np.array([position[id(trial)] for trial in self.trials])
        self.points = np.array([self.encode(t.parameters, t.context) for t in self.trials])
        readings, noise = self._tables()
        self.dropouts = self._dropouts(readings)
        self._readings = readings = np.where(self.dropouts, np.nan, readings)
        self._stated_noise, self._sensors = noise, sensors(problem, self._without_dropouts())
        readings, self.penalised = self._without_penalties(readings)
        # What stands in for a penalty is no reading, and its jump must not pass for noise.
        noise = np.where(np.abs(readings - self._readings) > 0, np.inf, noise)
        self.values, self._level, self._scale = self._standardised(readings, noise)
        self.limits = tuple(map(self._standard_limit, problem.part_limits, self.roles.limited))
        self.simulated = self._simulated() if problem.simulations else None
        chosen = freely_chosen(problem, self.trials, fixed or {})
        self.predictor = CautiousPredictor.fit(
            self.inputs(self.points),
            torch.from_numpy(self.values),
            torch.from_numpy(on_grain(noise / self._scale).clip(max=_USELESS_NOISE) ** 2),
            limits=self.limits,
            lengthscales=self.axes.lengthscales(),
            steps=self.axes.steps(self.points),
            dimension=len(self.axes.ordered) + len(self.axes.categorical),
            sensors=list(map(self._standard_sensor, self.roles.names, self._scale)),
            times=[*(times[id(trial)] for trial in self.trials), now],
            simulated=self.simulated,
            unchosen=[row for row, own in enumerate(chosen) if not own],
        )
        self.feasible_bands = Bands(self.limits)

    @cached_property
    def _odds_factor(self) -> float:
        return understatement(self.problem, self.history) * self._watched

    @cached_property
    def noisy(self) -> np.ndarray:
        """For each outcome, whether the model holds that its next reading is noisy."""
        return _is_evident(self.predictor.next_noise > _EXACT)

    @cached_property
    def exact(self) -> np.ndarray:
        """Which readings the model holds to be free of noise, and still true today, `n x m`."""
        inferred = _is_evident(self.predictor.inferred_noise > _EXACT)
        contradicted = np.array([self._sensors[name].least > 0 for name in self.roles.names])
        noise, steady = self._stated_noise, ~_is_evident(self.predictor.drifting)
        plain = ~self.predictor.readings.two_valued.numpy()  # a pass beside a fail may be luck
        quiet = np.where(np.isnan(noise), ~inferred, noise == 0)
        return quiet & ~contradicted & steady & plain & ~self.dropouts

    @property
    def plainly_drifting(self) -> list[str]:
        """The limited outcomes that every draw of the model holds to change with time."""
        agreed = self.predictor.drifting.all(-1)
        return [self.roles.names[i] for i in dict.fromkeys(self.roles.limited) if agreed[i]]

    def feasible_rows(self, *, under_any_conditions: bool) -> list[int]:
        """The experiments that met every limit, at settings that have not broken one since."""
        own_conditions_only = bool(self.problem.contexts) and not under_any_conditions
        return self._unbroken_under_own_conditions if own_conditions_only else self._unbroken

    @cached_property
    def _unbroken(self) -> list[int]:
        return self._feasible_except(broken_since(self.problem, self.history))

    @cached_property
    def _unbroken_under_own_conditions(self) -> list[int]:
        broken = broken_since(self.problem, self.history, under_any_conditions=False)
        return self._feasible_except(broken)

    def _feasible_except(self, broken: Sequence[bool]) -> list[int]:
        return [
            row
            for row, trial in enumerate(self.trials)
            if read_feasible(self.problem, trial) and not broken[self.learnt[row]]
        ]

    @property
    def objective_noise(self) -> Array:
        """The standardised deviation of a reading of each objective; 0 if it is exact."""
        columns = self.roles.objectives
        variances = self.predictor.next_noise[columns].median(-1).values
        return variances.sqrt().numpy() * self.noisy[columns]

    @property
    def gains(self) -> Array:
        """The standardised objectives, signed so that larger is better; NaN where unread."""
        return self.roles.signs * self.values[:, self.roles.objectives]

    def expected_gains(self, marginals: Marginals) -> Array:
        return self.roles.signs * marginals.mean[:, self.roles.objectives].mean(-1).numpy()

    @property
    def thresholds(self) -> Array:
        """Those of the objectives, as gains; NaN where there is none."""
        given = [self.problem.thresholds.get(name, math.nan) for name in self.problem.objectives]
        columns = self.roles.objectives
        return self.roles.signs * on_grain((given - self._level[columns]) / self._scale[columns])

    def balance(self, gains: Array) -> list[float]:
        """A score for each row of gains, by which the best, or the best compromise, comes first."""
        return balance(gains.tolist(), [None if math.isnan(t) else t for t in self.thresholds])

    def encode(self, parameters: Mapping[str, Value], context: Mapping[str, Value]) -> Array:
        return on_grain(self.axes.encode({**parameters, **context}))

    def measured(self, column: int) -> Array:
        """The readings of an outcome as they were made, in the order of the model's rows."""
        readings = self._readings[:, column]
        return readings[~np.isnan(readings)]

    def in_its_unit(self, column: int, standardised: Sequence[float]) -> Array:
        return self._level[column] + self._scale[column] * np.array(standardised)

    def inputs(self, points: Array) -> Tensor:
        return torch.from_numpy(self.axes.for_model(points)[0])

    def marginals(self, points: Array) -> Marginals:
        return student_marginals(self.predictor, self.inputs(points), self.limits)

    def standard_terms(self, terms: StepTerms) -> StepTerms:
        """With the ε that the model must keep to, so that the `risks` keep to that of `terms`."""
        scales, epsilon = self._scale[self.roles.limited], terms.epsilon
        allowances = on_grain(np.array(terms.allowances)[self.roles.owners] / scales).tolist()
        epsilon /= 1 + (self._odds_factor - 1) * (1 - epsilon)
        return replace(terms, limits=self.limits, allowances=tuple(allowances), epsilon=epsilon)

    def chances(self, marginals: Marginals) -> Array:
        """Of meeting every limit."""
        return self.feasible_bands.log_probability(marginals).exp().numpy()

    def risks(self, marginals: Marginals, terms: StepTerms) -> Array:
        """The model's, with their odds raised if trials showed them too low, or cut if watched."""
        bands = Bands(self.limits, self.standard_terms(terms).allowances)
        return (math.log(self._odds_factor) - bands.log_odds(marginals)).sigmoid().numpy()

    def quantiles(self, marginals: Marginals, probabilities: Sequence[float]) -> Array:
        """Quantiles of the measurements in physical units, `probabilities x points x outcomes`."""
        mean, deviation = marginals.mean.numpy(), marginals.measured_deviation.numpy()
        return self._level + self._scale * mixture_quantile(
            mean, deviation, np.array(probabilities)[:, None, None]
        )

    def predictions(self, marginals: Marginals) -> list[dict[str, Prediction]]:
        tail = (1 - INTERVAL_COVERAGE) / 2
        quantiles = self.quantiles_by_name(marginals, [0.5, tail, 1 - tail])
        names = self.problem.all_outcomes
        table = np.array([quantiles[name] for name in names]).transpose(2, 0, 1).tolist()
        return [{n: Prediction(*q) for n, q in zip(names, row, strict=True)} for row in table]

    def quantiles_by_name(
        self, marginals: Marginals, probabilities: Sequence[float]
    ) -> dict[str, Array]:
        """The `quantiles` of each outcome, derived ones included, `probabilities x points`."""
        names, table = self.roles.names, self.quantiles(marginals, probabilities)
        found = {name: table[..., column] for column, name in enumerate(names)}
        for name, limit in self.problem.derived.items():
            columns = [names.index(part) for part in parts_of(limit)]
            level, scale = self._level[columns, None], self._scale[columns, None]
            mean = level + scale * marginals.mean.numpy()[:, columns]
            deviation = scale * marginals.measured_deviation.numpy()[:, columns]
            found[name] = worst_quantiles(limit, mean, deviation, probabilities)
        return found

    def _tables(self) -> tuple[Array, Array]:
        """The readings and their standard deviations, `n x m`, NaN where there is none."""
        problem, names = self.problem, self.roles.names
        stated = {name: problem.stated_noise(name) for name in names}
        derived = problem.derived.values()
        modelled = (as_modelled(derived, trial.outcomes) for trial in self.trials)
        readings = [[outcomes.get(name) for name in names] for outcomes in modelled]
        noise = [[t.noise.get(name, stated[name]) for name in names] for t in self.trials]
        return np.array(readings, dtype=float), np.array(noise, dtype=float)

    def _dropouts(self, readings: Array) -> np.ndarray:
        """`n x m` flags. An objective has none, since its great gain is what the search is for."""
        flags, inputs = np.zeros_like(readings, dtype=bool), self.inputs(self.points).numpy()
        for column in {*self.roles.limited} - {*self.roles.objectives}:
            read, name = ~np.isnan(readings[:, column]), self.roles.names[column]
            limits = self.problem.limits_on(name)
            flags[read, column] = dropouts(inputs[read], readings[read, column], limits)
        return flags

    def _without_dropouts(self) -> list[Trial]:
        history = list(self.history)
        for row, column in np.argwhere(self.dropouts):
            trial, name = history[self.learnt[row]], self.roles.names[column]
            outcomes = {k: value for k, value in trial.outcomes.items() if k != name}
            history[self.learnt[row]] = replace(trial, outcomes=outcomes)
        return history

    def _without_penalties(self, readings: Array) -> tuple[Array, np.ndarray]:
        """And the rows that had one. They stay beside a second objective, or they might attract."""
        roles, real, read = self.roles, readings.copy(), ~np.isnan(readings)
        for column, sign in zip(roles.objectives, roles.signs, strict=True):
            if column not in roles.limited:
                rows = read[:, column]
                real[rows, column] = -sign * without_penalties(-sign * readings[rows, column])
        return real if len(roles.objectives) == 1 else readings, (read & (real != readings)).any(-1)

    def _standardised(self, readings: Array, noise: Array) -> tuple[Array, Array, Array]:
        values, pairs = readings.copy(), []
        for column, name in enumerate(self.roles.names):
            limits = self.problem.limits_on(name)
            read = ~np.isnan(readings[:, column])
            values[read, column] = without_outliers(readings[read, column], limits)
            least_noise = float(np.nan_to_num(noise[read, column]).min())
            scale = prior_scale(values[read, column], limits, least_noise, NOTHING_SEEN)
            pairs.append((values[0, column], scale))
        level, scale = np.array(pairs).T
        return on_grain((values - level) / scale), level, scale

    def _simulated(self) -> Simulated:
        points, readings, failed = simulated_tables(self.axes)
        values = (readings - self._level) / self._scale
        return Simulated(self.axes.for_model(points)[0], values, failed, self.limits)

    def _standard_sensor(self, name: str, scale: float) -> Sensor:
        sensor = self._sensors[name]
        stated, least = on_grain(np.array([sensor.stated, sensor.least]) / scale).tolist()
        return Sensor(min(stated, _USELESS_NOISE), sensor.inferred, min(least, _USELESS_NOISE))

    def _standard_limit(self, limit: Limit, column: int) -> Limit:
        level, scale = self._level[column], self._scale[column]
        low, high = on_grain((np.array(band_of(limit)) - level) / scale)
        low, high = low + GRAIN, high - GRAIN  # inwards, so that rounding never widens a limit
        affordable = float(
            on_grain(allowance_for(timed(limit, self.history), limit.budget) / scale)
        )
        # A budget that affords a violation of any size, but only so often, is a count to the model.
        counted = affordable == math.inf and limit.budget < math.inf
        standard = Limit(
            column,
            lower=low if math.isfinite(low) else None,
            upper=max(high, low + GRAIN) if math.isfinite(high) else None,
            budget=1.0 if counted else affordable,
            cost=CountCost() if counted else LinearCost(),
            noise=None if limit.noise is None else float(on_grain(limit.noise / scale)),
            smooth=limit.smooth,
        )
        if limit.typical_range is None:
            return standard
        first, last = on_grain((np.array(limit.typical_range) - level) / scale)
        return replace(standard, typical_range=(first, max(last, first + GRAIN)))


def _times(accounts: Accounts) -> tuple[dict[int, int], int]:
    """When each experiment ran, by its `id`, and when the next will; both counted in trials.

    An observation counts as made after the trials whose results were in before it.
    """
    steps = accounts.steps
    times, results = {id(trial): time for time, trial in enumerate(steps, start=1)}, 0
    for trial in accounts.history:
        results += not trial.earlier and has_run(trial)
        times.setdefault(id(trial), results)
    return times, len(steps) + 1


def _is_evident(flags: Tensor) -> np.ndarray:
    """For each outcome, whether enough of its draws agree on `m x k` flags."""
    return flags.double().mean(-1).numpy() >= _tuning.EVIDENT
