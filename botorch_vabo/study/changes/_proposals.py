"""Handing trials out and taking them back, each as an event for the log."""

from collections.abc import Mapping
from dataclasses import replace

from botorch_vabo import _checks
from botorch_vabo.problem import (
    FIRST_AT_HOME,
    PLANT_CHECK,
    Problem,
    Trial,
    TrialStatus,
    Value,
    Values,
    can_be_set,
    checked_value,
    limits_moves,
)
from botorch_vabo.storage import Json, Record
from botorch_vabo.study.changes._requests import event, flag, mapping, pending


def ask(
    record: Record,
    count: int,
    context: Values | None,
    current: Values | None,
    fixed: Values | None,
    rounded: bool,
    *,
    check: bool = False,
    watched: float | None = None,
) -> Json:
    problem = record.problem
    record.accounts.require_open()
    context, fixed = problem.checked_context(context), _settable(problem, mapping("`fixed`", fixed))
    stated = {} if current is None else {"current": problem.checked_parameters(current)}
    position = record.after({"kind": "position", **stated}).position
    rounded = flag("rounded", rounded)
    position.require()
    from botorch_vabo.engine import propose

    batch: list[Trial] = []
    for slots in range(min(count, record.accounts.steps_left), 0, -1):
        trial = propose(
            problem,
            [*record.history, *batch],
            record.seed,
            context=context,
            slots=slots,
            fixed=fixed,
            current=position,
            rounded=rounded,
            check=check,
            watched=watched,
        )
        batch.append(trial)
        if trial.risk is None:  # `home`, and there is no model until it has been read
            break
    if position.assumption and batch[0].note not in (FIRST_AT_HOME, PLANT_CHECK):
        doubt = (
            f"{position.assumption} If it stands elsewhere, cancel this trial and say so with "
            "`ask(current=...)`."
        )
        batch[0] = replace(batch[0], note=f"{batch[0].note} {doubt}".strip())
    return event("proposals", batch) | stated


def position_event(record: Record, facts: Mapping[str, Values | None]) -> Json:
    """Where the plant stands, under "current"; and the conditions, under "conditions"."""
    problem = record.problem
    checks = {"current": problem.checked_parameters, "conditions": problem.checked_context}
    return {"kind": "position"} | {k: None if v is None else checks[k](v) for k, v in facts.items()}


def refusal(record: Record, context: Values | None, current: Values | None) -> Json | None:
    """Keep what a call that gave no trial was told of the plant. Advice then follows that."""
    facts = {k: v for k, v in {"conditions": context, "current": current}.items() if v}
    if facts or (limits_moves(record.problem) and not record.accounts.stop_reason):
        return position_event(record, facts) | {"paused": True}
    return None


def _settable(problem: Problem, fixed: Values) -> dict[str, Value]:
    _checks.known_names("parameter", fixed, problem.parameters)
    settings = {
        k: checked_value(problem.parameters[k], f"Parameter {k!r}", v) for k, v in fixed.items()
    }
    for name, value in settings.items():
        if not can_be_set(problem.parameters[name], value):
            raise ValueError(
                f"{name!r} cannot be held at {value!r}, which is outside its range or between its "
                "steps. To change those, use `revise`."
            )
    return settings


def rerun(record: Record, trial: Trial) -> Json:
    """Clear a pending trial to run again, or else cancel it."""
    old = _open(record, trial)
    from botorch_vabo.engine import cleared_to_rerun

    new = cleared_to_rerun(record.problem, record.history, old, record.position)
    if new is None:  # It keeps its risk, since it may have run.
        why = "It was left pending, and was not run again: it is no longer known to be admissible."
        return event("result", [replace(old, status=TrialStatus.CANCELLED, failure=why)])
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
