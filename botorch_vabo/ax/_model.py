"""The engine's predictions, in the form that Ax asks for."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from statistics import NormalDist
from typing import Any

import numpy as np
from ax.core.observation import ObservationData, ObservationFeatures
from ax.exceptions.core import DataRequiredError
from ax.generators.base import Generator

from botorch_vabo.ax import _space
from botorch_vabo.ax._hooks import HookedAdapter
from botorch_vabo.ax._translation import Translation
from botorch_vabo.engine import forecast
from botorch_vabo.problem import INTERVAL_COVERAGE, Prediction, Trial, TrialStatus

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
        settings = [point.parameters for point in points]
        predictions = predict(self._translation, self.outcomes, settings, trial_indices)
        metrics = self._translation.experiment.metrics
        return [
            ObservationData(
                metric_signatures=[metrics[name].signature for name in by_metric],
                means=np.array([p.median for p in by_metric.values()]),
                covariance=np.diag([variance(p) for p in by_metric.values()]),
            )
            for by_metric in predictions
        ]


def predict(
    translation: Translation,
    metrics: Iterable[str],
    points: Sequence[Mapping[str, Any]],
    among: set[int] | None = None,
) -> list[dict[str, Prediction]]:
    """Every metric that is modelled, and each other of `metrics` by a model of its own."""
    predictions = _predict(translation, points, among)
    for name in metrics:
        if name not in translation.problem.all_outcomes:
            tracked = replace(translation, tracked=name)
            if _is_measured(tracked, among):
                more = _predict(tracked, points, among)
                for known, further in zip(predictions, more, strict=True):
                    known[name] = further[name]
    return predictions


def variance(prediction: Prediction) -> float:
    """That of a normal distribution with a 95 % interval as wide, which is what Ax draws."""
    return ((prediction.upper - prediction.lower) / _SEMS_PER_INTERVAL) ** 2


def _history(translation: Translation, among: Iterable[int] | None) -> dict[int, Trial]:
    kept = set(translation.history if among is None else among)
    return {index: trial for index, trial in translation.history.items() if index in kept}


def _is_measured(translation: Translation, among: set[int] | None) -> bool:
    return any(t.status == TrialStatus.COMPLETED for t in _history(translation, among).values())


def _predict(
    translation: Translation, points: Sequence[Mapping[str, Any]], among: set[int] | None
) -> list[dict[str, Prediction]]:
    if not _is_measured(translation, among):
        raise DataRequiredError("A prediction needs a completed trial with every metric read.")
    space, history = translation.experiment.search_space, _history(translation, among)
    forecasts = forecast(
        translation.informed,
        list(history.values()),
        translation.settings.seed,
        [_space.from_ax(space, point) for point in points],
    )
    # Ax knows no sum and no name from `worst_of`.
    known = translation.experiment.metrics
    return [{k: p for k, p in f.predictions.items() if k in known} for f in forecasts]
