"""Predictions, the best trial and the Pareto frontier, in the forms that Ax asks for.

`among` holds Ax's indices of the trials to consider, or is None for all.
"""

import logging
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from statistics import NormalDist
from typing import Any

import numpy as np
from ax.core.observation import ObservationData, ObservationFeatures
from ax.exceptions.core import DataRequiredError

from botorch_vabo.ax import _space
from botorch_vabo.ax._hooks import BestTrial, Frontier
from botorch_vabo.ax._translation import Translation
from botorch_vabo.engine import best_experiment, forecast, front
from botorch_vabo.problem import (
    INTERVAL_COVERAGE,
    Trial,
    TrialStatus,
    best_reading,
    feasible_trials,
    front_reading,
)

logger = logging.getLogger(__name__)

_Estimates = dict[str, tuple[float, float]]
"""The mean and the variance, by metric."""

# Ax draws a normal distribution, so it is given the one whose 95 % interval is as wide.
_SEMS_PER_INTERVAL = 2 * NormalDist().inv_cdf((1 + INTERVAL_COVERAGE) / 2)
_ROUNDING = 1e-9  # relative: what a reading on its threshold may lose on its way through the model


def expected(
    translation: Translation,
    metrics: Iterable[str],
    points: Sequence[ObservationFeatures],
    among: set[int] | None,
) -> list[ObservationData]:
    """From the model that chooses the trials."""
    known, settings = translation.experiment.metrics, [point.parameters for point in points]
    return [
        ObservationData(
            metric_signatures=[known[name].signature for name in estimates],
            means=np.array([mean for mean, _ in estimates.values()]),
            covariance=np.diag([variance for _, variance in estimates.values()]),
        )
        for estimates in _predicted(translation, metrics, settings, among)
    ]


def feasible(translation: Translation, among: Iterable[int] | None = None) -> dict[int, Trial]:
    """Those that could be run again. A trial outside `among` still counts against its settings."""
    problem = translation.problem
    trials = _kept(translation, feasible_trials(problem, translation.history), among)
    return {translation.ax_index(t): t for t in trials if problem.can_apply(t.parameters)}


def best_trial(
    translation: Translation, among: Iterable[int] | None, use_model: bool
) -> BestTrial | None:
    """The best feasible trial, by the model or by the readings."""
    problem, history = translation.informed, translation.history
    trials = list(feasible(translation, among).values())
    best = best_experiment(problem, history, trials) if use_model else best_reading(problem, trials)
    if best is None:  # Ax's own way: None, and the reason in the log.
        logger.error(
            "There is no best trial: no completed trial meets every constraint, other than at "
            "settings that have since broken one."
        )
        return None
    ((index, entry),) = _entries(translation, [best], use_model).items()
    return index, *entry


def frontier(translation: Translation, among: Iterable[int] | None, use_model: bool) -> Frontier:
    """The feasible trials that no other dominates and, as in Ax, that reach every threshold."""
    problem, history = translation.informed, translation.history
    if not (trials := list(feasible(translation, among).values())):
        return {}
    best = front(problem, history, trials) if use_model else front_reading(problem, trials)
    entries = _entries(translation, sorted(best, key=translation.ax_index), use_model)
    return {
        index: (settings, (means, covariance))
        for index, (settings, (means, covariance)) in entries.items()
        if _reaches_thresholds(translation, means)
    }


def _reaches_thresholds(translation: Translation, means: Mapping[str, float]) -> bool:
    for name, threshold in translation.thresholds.items():
        value = means[name]
        short = value < threshold if translation.goals.objectives[name] else value > threshold
        if short and not math.isclose(value, threshold, rel_tol=_ROUNDING):
            return False
    return True


def _entries(translation: Translation, trials: Sequence[Trial], use_model: bool) -> Frontier:
    if use_model:
        points = [trial.parameters for trial in trials]
        estimates = _predicted(translation, translation.metrics, points, among=None)
    else:
        estimates = [_as_read(translation, trial) for trial in trials]
    entries = {}
    for index, found in zip(map(translation.ax_index, trials), estimates, strict=True):
        means = {name: mean for name, (mean, _) in found.items()}
        covariance = {a: {b: found[a][1] if a == b else 0.0 for b in found} for a in found}
        settings = translation.experiment.trials[index].arms[0].parameters
        entries[index] = settings, (means, covariance)
    return entries


def _as_read(translation: Translation, trial: Trial) -> _Estimates:
    """The readings that counted, and the last ones of the parts of sums."""
    index = translation.ax_index(trial)
    read: dict[str, tuple[float, float]] = {
        name: translation.readings.final(index, name) for name in translation.metrics
    }
    read |= {k: (mean, trial.noise.get(k, math.nan)) for k, mean in trial.outcomes.items()}
    known = translation.experiment.metrics
    return {name: (mean, sem**2) for name, (mean, sem) in read.items() if name in known}


def _predicted(
    translation: Translation,
    metrics: Iterable[str],
    points: Sequence[Mapping[str, Any]],
    among: set[int] | None,
) -> list[_Estimates]:
    """Every metric that is modelled, and each other of `metrics` by a model of its own."""
    if (estimates := _forecast(translation, points, among)) is None:
        raise DataRequiredError("A prediction needs a completed trial with every metric read.")
    for name in metrics:
        if name in translation.problem.all_outcomes:
            continue
        if more := _forecast(replace(translation, tracked=name), points, among):
            for known, further in zip(estimates, more, strict=True):
                known[name] = further[name]
    return estimates


def _forecast(
    translation: Translation, points: Sequence[Mapping[str, Any]], among: set[int] | None
) -> list[_Estimates] | None:
    """None if there is no completed trial to go by."""
    history = _kept(translation, translation.history, among)
    if not any(trial.status == TrialStatus.COMPLETED for trial in history):
        return None
    problem, experiment = translation.informed, translation.experiment
    settings = [_space.from_ax(experiment.search_space, point) for point in points]
    return [
        {
            name: (p.median, ((p.upper - p.lower) / _SEMS_PER_INTERVAL) ** 2)
            for name, p in each.predictions.items()
            if name in experiment.metrics  # Ax knows no sum and no name from `worst_of`.
        }
        for each in forecast(problem, history, translation.terms.seed, settings)
    ]


def _kept(
    translation: Translation, trials: Iterable[Trial], among: Iterable[int] | None
) -> list[Trial]:
    indices = set(translation.trials if among is None else among)
    return [trial for trial in trials if translation.ax_index(trial) in indices]
