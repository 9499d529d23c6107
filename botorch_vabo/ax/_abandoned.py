"""What Ax's one word "abandoned" means for a trial: whether it ran, and that it is not to recur."""

from collections.abc import Mapping
from dataclasses import replace

from ax.core.base_trial import BaseTrial

from botorch_vabo.ax import _record
from botorch_vabo.problem import Problem, Trial, TrialStatus, is_vetoed


def never_ran(trial: BaseTrial) -> bool:
    """Whether a trial that has ended without data is taken never to have reached the plant."""
    return trial.status.is_stale or (trial.status.is_abandoned and not _went_to_a_runner(trial))


def _went_to_a_runner(trial: BaseTrial) -> bool:
    """A runner may leave no trace on a trial, so where there was one it is taken to have run it."""
    if trial.time_run_started is None and trial.time_staged is None:
        return False
    # The record comes first, since a runner may be configured later, or dropped by a reload.
    had_runner, has_runner = _record.had_runner(trial), trial.runner is not None
    if had_runner is None:
        had_runner = has_runner
    # `run_trials` also polls what was started by hand, and gives a reason if it abandons that.
    return had_runner or bool(trial.run_metadata) or (has_runner and bool(trial.status_reason))


def without_lifted_vetoes(problem: Problem, history: Mapping[int, Trial]) -> dict[int, Trial]:
    """Ax has no call that takes an abandonment back, so completing those settings later does."""
    trials = list(history.values())
    standing = dict(history)
    for place, (index, trial) in enumerate(history.items()):
        completed = (t.parameters for t in trials[place + 1 :] if t.status == TrialStatus.COMPLETED)
        if trial.vetoed and any(is_vetoed(problem, [trial], settings) for settings in completed):
            standing[index] = replace(trial, vetoed=False)
    return standing
