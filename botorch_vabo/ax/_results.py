"""The best trial and the Pareto frontier, in the forms that Ax asks for."""

import math
from collections.abc import Iterable, Mapping

from botorch_vabo.ax import _model
from botorch_vabo.ax._hooks import BestTrial, Frontier
from botorch_vabo.ax._translation import Translation
from botorch_vabo.engine import best_experiment, front
from botorch_vabo.problem import Trial, best_reading, feasible_trials, front_reading

_Estimates = Mapping[str, tuple[float, float]]
"""The mean and the variance, by metric."""

_ROUNDING = 1e-9  # relative: what a reading on its threshold may lose on its way through the model


def feasible_of(translation: Translation, among: Iterable[int] | None) -> dict[int, Trial]:
    """The `feasible_trials` that could be run again, by Ax index.

    `among` limits which trials are listed. A trial outside it still counts against its settings.
    """
    problem, history = translation.problem, translation.history
    kept = set(history if among is None else among)
    index_of = {id(trial): index for index, trial in history.items() if index in kept}
    return {
        index_of[id(trial)]: trial
        for trial in feasible_trials(problem, list(history.values()))
        if id(trial) in index_of and problem.can_apply(trial.parameters)
    }


def best_trial(
    translation: Translation, among: Iterable[int] | None, use_model: bool
) -> BestTrial | None:
    """The best feasible trial, by the model or by the readings."""
    problem, history = translation.informed, list(translation.history.values())
    feasible = feasible_of(translation, among)
    trials = list(feasible.values())
    best = best_experiment(problem, history, trials) if use_model else best_reading(problem, trials)
    if best is None:
        return None
    (index,) = (index for index, trial in feasible.items() if trial is best)
    return index, *_entries(translation, _estimates(translation, [index], use_model))[index]


def frontier(translation: Translation, among: Iterable[int] | None, use_model: bool) -> Frontier:
    """The feasible trials that no other dominates and, as in Ax, that reach every threshold."""
    problem, history = translation.informed, list(translation.history.values())
    if not (feasible := feasible_of(translation, among)):
        return {}
    trials = list(feasible.values())
    best = front(problem, history, trials) if use_model else front_reading(problem, trials)
    chosen = set(map(id, best))
    indices = sorted(index for index, trial in feasible.items() if id(trial) in chosen)
    estimates = _estimates(translation, indices, use_model).items()
    return _entries(translation, {i: e for i, e in estimates if _is_of_interest(translation, e)})


def _is_of_interest(translation: Translation, estimates: _Estimates) -> bool:
    for name, threshold in translation.thresholds.items():
        value, _ = estimates[name]
        short = value < threshold if translation.goals.objectives[name] else value > threshold
        if short and not math.isclose(value, threshold, rel_tol=_ROUNDING):
            return False
    return True


def _estimates(
    translation: Translation, indices: list[int], use_model: bool
) -> dict[int, _Estimates]:
    if not use_model:
        return {index: _as_read(translation, index) for index in indices}
    points = [translation.history[index].parameters for index in indices]
    predictions = _model.predict(translation, translation.metrics, points)
    return {
        index: {name: (p.median, _model.variance(p)) for name, p in by_metric.items()}
        for index, by_metric in zip(indices, predictions, strict=True)
    }


def _as_read(translation: Translation, index: int) -> _Estimates:
    """The readings that counted, and the last ones of the parts of sums."""
    trial = translation.history[index]
    read: dict[str, tuple[float, float]] = {
        name: translation.readings.final(index, name) for name in translation.metrics
    }
    read |= {k: (mean, trial.noise.get(k, math.nan)) for k, mean in trial.outcomes.items()}
    known = translation.experiment.metrics
    return {name: (mean, sem**2) for name, (mean, sem) in read.items() if name in known}


def _entries(translation: Translation, estimates: Mapping[int, _Estimates]) -> Frontier:
    entries = {}
    for index, found in estimates.items():
        means = {name: mean for name, (mean, _) in found.items()}
        covariance = {a: {b: found[a][1] if a == b else 0.0 for b in found} for a in found}
        settings = translation.experiment.trials[index].arms[0].parameters
        entries[index] = settings, (means, covariance)
    return entries
