"""Handing trials out and taking them back, each as an event for the log."""

from dataclasses import replace

from botorch_vabo import _checks
from botorch_vabo.problem import (
    Problem,
    Trial,
    TrialStatus,
    Value,
    Values,
    can_be_set,
    checked_value,
)
from botorch_vabo.storage import Json, Record
from botorch_vabo.study._requests import event, flag, mapping, pending


def ask(
    record: Record,
    count: int,
    context: Values | None,
    current: Values | None,
    fixed: Values | None,
    rounded: bool,
) -> Json:
    problem = record.problem
    record.accounts.require_open()
    context, held = problem.checked_context(context), _settable(problem, mapping("`fixed`", fixed))
    stated = None if current is None else problem.checked_parameters(current)
    current, rounded = stated or record.moved_to, flag("rounded", rounded)
    from botorch_vabo.engine import propose

    batch: list[Trial] = []
    for slots in range(min(count, record.accounts.steps_left), 0, -1):
        trial = propose(
            problem,
            [*record.history, *batch],
            record.seed,
            context=context,
            slots=slots,
            fixed=held,
            current=current,
            rounded=rounded,
        )
        batch.append(trial)
        if trial.risk is None:  # `home`, and there is no model until it has been read
            break
    return event("proposals", batch) | ({} if stated is None else {"current": stated})


def _settable(problem: Problem, fixed: Values) -> dict[str, Value]:
    _checks.known_names("parameter", fixed, problem.parameters)
    held = {
        k: checked_value(problem.parameters[k], f"Parameter {k!r}", v) for k, v in fixed.items()
    }
    for name, value in held.items():
        if not can_be_set(problem.parameters[name], value):
            raise ValueError(
                f"{name!r} cannot be held at {value!r}, which is outside its range or between its "
                "steps. To change those, use `revise`."
            )
    return held


def rerun(record: Record, trial: Trial, current: Values | None) -> Json | None:
    """Clear a pending trial to run again, or else withdraw it. None if nothing changes."""
    old = _open(record, trial)
    from botorch_vabo.engine import cleared_to_rerun

    new = cleared_to_rerun(record.problem, record.history, old, current or record.moved_to)
    if new is None:  # It keeps its risk, since it may have run.
        why = "It was left pending, and was not run again: it is no longer known to be admissible."
        return event("result", [replace(old, status=TrialStatus.CANCELLED, failure=why)])
    if new == old and old.index in record.automatic - record.left_behind:
        return None
    return event("rerun", [new]) | {"automatic": True}


def cancel(record: Record, trial: Trial | int, veto: bool) -> Json:
    old, vetoed = _open(record, trial), flag("veto", veto)
    return event(
        "result", [replace(old, status=TrialStatus.CANCELLED, risk_taken=0.0, vetoed=vetoed)]
    )


def _open(record: Record, trial: Trial | int) -> Trial:
    if (found := pending(record, trial)).partial:
        raise ValueError(
            f"Trial {found.index} has run, and part of its result is recorded. Give the rest with "
            "`tell`, or close it with `fail`."
        )
    return found
