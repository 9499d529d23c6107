"""What the node raises and warns of, in classes that both Ax and our own callers know."""

import re
import warnings
from dataclasses import replace

from ax.exceptions.core import AxStorageWarning, DataRequiredError
from ax.exceptions.generation_strategy import GenerationStrategyCompleted

from botorch_vabo._errors import (
    CalibrationWarning,
    FallbackWarning,
    FinishedError,
    NoSafePointError,
    ReadingWarning,
)
from botorch_vabo.ax import _record
from botorch_vabo.ax._translation import Translation
from botorch_vabo.problem import Trial, TrialStatus, needs_warning
from botorch_vabo.problem.checks import about_overtaken, check_calibration, doubts, overtaken

_HOW_TO_ATTACH = """\
No completed trial meets every outcome constraint at settings inside the search space, or misses \
by less than the budget affords, and no point is ever tried blindly. \
Attach settings that are known to be safe, with their readings:
    index = client.attach_trial(parameters={{{parameters}}})
    client.complete_trial(index, raw_data={{{metrics}}})
With an AxClient, write `_, index = client.attach_trial(...)`. Trials attached before use_vabo are \
free; later ones use a step of the horizon. Or name a `home` in use_vabo."""
_HOW_TO_LIFT = (
    "Trials {} were abandoned, which vetoes their settings and those next to them. To lift a veto, "
    "attach a trial at those settings and complete it."
)

# The engine names the ways out by the methods of a `Study`.
_STUDY_CALLS = {
    "`add_observation`": "`attach_trial` and then `complete_trial`",
    "`ask(current=...)`": "attaching a trial at those settings",
    "`context`": "a parameter that you pass in `fixed_parameters`",
    "`correct`": "`attach_data`",
    "`cancel`": "`mark_trial_abandoned`",
    "`extend`": "another call of `use_vabo`",
}


class RunFinished(GenerationStrategyCompleted, FinishedError):
    """The horizon is used up or a budget is overrun. Ax's loops stop on it."""


class SafePointPending(DataRequiredError, NoSafePointError):
    """A trial that is still running may give the safe point. Ax's loops wait on it."""


def no_safe_point(translation: Translation, cause: NoSafePointError | None = None) -> Exception:
    if cause is None:
        message = _HOW_TO_ATTACH.format(
            parameters=", ".join(f"{n!r}: ..." for n in translation.experiment.parameters),
            metrics=", ".join(f"{name!r}: ..." for name in translation.metrics),
        )
    else:
        vetoed = sorted(translation.ax_index(t) for t in translation.history if t.vetoed)
        message = _in_ax_terms(re.sub("Lift a veto .*", _HOW_TO_LIFT.format(vetoed), str(cause)))
    # With nothing to wait for, `run_trials` would hide a DataRequiredError behind one of its own.
    waiting = any(trial.status == TrialStatus.PENDING for trial in translation.trials.values())
    return SafePointPending(message) if waiting else NoSafePointError(message)


def no_position(doubt: str, *, waiting: bool) -> Exception:
    message = f"{doubt} Attach a trial at the settings that it has now, and complete it."
    return SafePointPending(message) if waiting else ValueError(message)


def warn_about_proposal(proposal: Trial) -> None:
    if needs_warning(proposal):
        warnings.warn(_in_ax_terms(proposal.note), FallbackWarning, stacklevel=3)


def warn_about_baselines(translation: Translation) -> None:
    """A corrected baseline moves its limits, which may lower what has been charged."""
    former, now = _record.last_baselines(translation.experiment), translation.baselines
    limited = {bound.outcome for bound in translation.goals.limits if bound.relative}
    if moved := {k: value for k, value in former.items() if k in limited and value != now[k]}:
        changes = "; ".join(
            f"{k!r} from {value:.10g} to {now[k]:.10g}" for k, value in moved.items()
        )
        before = replace(translation, former_baselines=moved).accounts.spent
        warnings.warn(
            f"The baseline has changed: {changes}. Its limits have moved with it, and every trial "
            f"is charged anew: the spend was {before} and is {translation.accounts.spent}.",
            ReadingWarning,
            stacklevel=3,
        )


def warn_about_readings(translation: Translation) -> None:
    """Say what the operator should know of the data before running another trial."""
    warn_about_baselines(translation)
    problem, history = translation.problem, translation.history
    # Under Ax's own numbers, by which the user knows them.
    renumbered = [replace(t, index=translation.ax_index(t), earlier=False) for t in history]
    unsafe = overtaken(problem, history, translation.position)
    pending = [t for t in history if t.index in unsafe and t.epsilon is not None]
    no_longer_safe = [about_overtaken(translation.ax_index(t), unsafe[t.index]) for t in pending]
    for doubt in [*doubts(problem, renumbered, renumbered), *no_longer_safe]:
        warnings.warn(_in_ax_terms(doubt), ReadingWarning, stacklevel=3)
    calibration = check_calibration(problem, translation.accounts.history)
    if calibration.overconfident:
        warnings.warn(_in_ax_terms(str(calibration)), CalibrationWarning, stacklevel=3)
    for name in translation.readings.too_small:
        if name in translation.metrics:
            warnings.warn(
                f"The values of {name!r} are so small that Ax's storage, which keeps 10 decimals, "
                "would change them and the budget. Report the metric in a smaller unit.",
                AxStorageWarning,
                stacklevel=3,
            )
    for index, trial in translation.trials.items():
        completed = translation.experiment.trials[index].status.is_completed
        if completed and not trial.earlier and (unread := translation.unread(index)):
            charges = translation.accounts.charges[trial.index]
            warnings.warn(
                f"Trial {index} is completed, but its violation of {unread} is unknown: a reading "
                f"is missing, NaN or infinite. It is charged { {k: charges[k] for k in unread} } "
                "until the reading is attached.",
                stacklevel=3,
            )


def _in_ax_terms(message: str) -> str:
    hints = [f"{call} is {ax}" for call, ax in _STUDY_CALLS.items() if call in message]
    gap = "\n" if "\n" in message else " "
    return f"{message}{gap}In Ax, {'; '.join(hints)}." if hints else message
