"""What a history says about the best experiment."""

from collections.abc import Mapping, Sequence

from botorch_vabo.budget import Limit
from botorch_vabo.problem._problem import Problem
from botorch_vabo.problem._trial import RAN, Trial, TrialStatus


def feasible_trials(problem: Problem, history: Sequence[Trial]) -> list[Trial]:
    """The completed experiments that met every limit, at settings that can be applied today."""
    return [
        trial
        for trial in history
        if trial.status == TrialStatus.COMPLETED
        and problem.is_feasible(trial.outcomes)
        and problem.can_apply(trial.parameters)
    ]


def best_reading(problem: Problem, history: Sequence[Trial]) -> Trial | None:
    """The feasible experiment with the best measured objective."""
    choose = max if problem.maximize else min
    feasible = feasible_trials(problem, history)
    return choose(feasible, key=lambda trial: trial.outcomes[problem.objective], default=None)


def met_limits(by_name: Mapping[str, Limit], trial: Trial) -> bool | None:
    """Whether the readings meet these limits; None if that is not known."""
    read = trial.outcomes
    if any(limit.violation(read[name]) > 0 for name, limit in by_name.items() if name in read):
        return False
    return True if trial.status in RAN and all(name in read for name in by_name) else None
