"""The engine's predictions and its best trial, in the forms that Ax asks for."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from statistics import NormalDist
from typing import TypeVar

import numpy as np
from ax.core.observation import ObservationData, ObservationFeatures
from ax.exceptions.core import DataRequiredError
from ax.generators.base import Generator

from botorch_vabo.ax import _space
from botorch_vabo.ax._hooks import BestTrial, HookedAdapter
from botorch_vabo.ax._translation import Translation
from botorch_vabo.engine import best_experiment, forecast
from botorch_vabo.problem import (
    INTERVAL_COVERAGE,
    Prediction,
    Trial,
    TrialStatus,
    best_reading,
    feasible_trials,
)

T = TypeVar("T")
_SEMS_PER_INTERVAL = 2 * NormalDist().inv_cdf((1 + INTERVAL_COVERAGE) / 2)


class _CautiousModel(Generator):
    """Tells Ax that the adapter predicts."""

    can_predict = True
    can_model_in_sample = True


class ViolationAwareAdapter(HookedAdapter):
    """Predictions from the model that chooses the trials, without any of Ax's transforms."""

    def __init__(self, translation: Translation) -> None:
        experiment = translation.experiment
        self._translation = translation
        measured = experiment.lookup_data().metric_names
        super().__init__(
            experiment=experiment,
            generator=_CautiousModel(),
            metrics=[name for name in experiment.metrics if name in measured],
        )

    def _expect(
        self, points: list[ObservationFeatures], trial_indices: set[int] | None
    ) -> list[ObservationData]:
        main = self._translation
        predictions = _predict(main, points, trial_indices)
        for name in self.outcomes:
            if name not in main.problem.all_outcomes:
                tracked = replace(main, tracked=name)
                if _is_measured(tracked, trial_indices):
                    more = _predict(tracked, points, trial_indices)
                    for known, further in zip(predictions, more, strict=True):
                        known[name] = further[name]
        metrics = main.experiment.metrics
        return [
            ObservationData(
                metric_signatures=[metrics[name].signature for name in by_metric],
                means=np.array([p.median for p in by_metric.values()]),
                covariance=np.diag([_variance(p) for p in by_metric.values()]),
            )
            for by_metric in predictions
        ]


def best_trial(
    translation: Translation, among: Iterable[int] | None, use_model: bool
) -> BestTrial | None:
    """The best of `feasible_trials`, by the model or by their readings.

    `among` limits which trial may be chosen. A trial outside it still counts against its settings.
    """
    problem, history = translation.problem, list(translation.history.values())
    index_of = {id(trial): index for index, trial in _history(translation, among).items()}
    feasible = [
        trial
        for trial in feasible_trials(problem, history)
        if id(trial) in index_of and problem.can_apply(trial.parameters)
    ]
    best = (
        best_experiment(problem, history, feasible)
        if use_model
        else best_reading(problem, feasible)
    )
    if best is None:
        return None
    index = index_of[id(best)]
    if use_model:
        (outlook,) = forecast(problem, history, translation.settings.seed, [best.parameters])
        means = {name: p.median for name, p in outlook.predictions.items()}
        variances = {name: _variance(p) for name, p in outlook.predictions.items()}
    else:
        means = dict(best.outcomes)
        variances = {name: best.noise.get(name, math.nan) ** 2 for name in means}
    means = _of_metrics(translation, means)
    covariance = {a: {b: variances[a] if a == b else 0.0 for b in means} for a in means}
    return index, translation.experiment.trials[index].arms[0].parameters, (means, covariance)


def _history(translation: Translation, among: Iterable[int] | None) -> dict[int, Trial]:
    kept = set(translation.history if among is None else among)
    return {index: trial for index, trial in translation.history.items() if index in kept}


def _is_measured(translation: Translation, among: set[int] | None) -> bool:
    return any(t.status == TrialStatus.COMPLETED for t in _history(translation, among).values())


def _predict(
    translation: Translation, points: list[ObservationFeatures], among: set[int] | None
) -> list[dict[str, Prediction]]:
    if not _is_measured(translation, among):
        raise DataRequiredError("A prediction needs a completed trial with every metric read.")
    space, history = translation.experiment.search_space, _history(translation, among)
    forecasts = forecast(
        translation.problem,
        list(history.values()),
        translation.settings.seed,
        [_space.from_ax(space, point.parameters) for point in points],
    )
    return [_of_metrics(translation, forecast.predictions) for forecast in forecasts]


def _of_metrics(translation: Translation, by_outcome: Mapping[str, T]) -> dict[str, T]:
    """Without the names from `worst_of` that Ax does not know."""
    metrics = translation.experiment.metrics
    return {name: value for name, value in by_outcome.items() if name in metrics}


def _variance(prediction: Prediction) -> float:
    """That of a normal distribution with a 95 % interval as wide, which is what Ax draws."""
    return ((prediction.upper - prediction.lower) / _SEMS_PER_INTERVAL) ** 2
