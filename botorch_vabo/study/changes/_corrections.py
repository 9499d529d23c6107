"""Changing a result that is recorded, or taking it back, each as an event for the log."""

from collections.abc import Mapping
from dataclasses import replace

from botorch_vabo import _checks
from botorch_vabo.budget import parts_of
from botorch_vabo.problem import (
    Problem,
    Trial,
    TrialStatus,
    Values,
    gap_to_parts,
    has_run,
    is_open,
    meets,
    name_of,
    refuse_milder,
    unread_parts,
    with_worst,
    without_derived,
)
from botorch_vabo.storage import Json, Record
from botorch_vabo.study.changes._outcomes import Told, needed, result_event, with_applied, with_gaps
from botorch_vabo.study.changes._requests import event, find, flag, mapping, names, text
from botorch_vabo.study.changes._traces import untraced, with_traces


def correct(
    record: Record, trial: Trial | int, told: Told, veto: bool | None, tripped: bool | None
) -> Json:
    old, problem = find(record, trial), record.problem
    title = name_of(old).capitalize()
    if is_open(old):
        raise ValueError(f"{title} is pending: it has no result to correct. Use `tell`.")
    given, traces = untraced(problem, mapping("outcomes", told.outcomes))
    tripped = _optional("tripped", tripped)
    lost, held = names("lost", told.lost), names("held", told.held)
    kept = _without(problem, old, lost, given)
    new = replace(
        old,
        outcomes=_corrected(problem, kept, given),
        context=problem.checked_context({**old.context, **mapping("context", told.context)}),
        noise={k: v for k, v in old.noise.items() if k in kept or k not in old.outcomes}
        | problem.checked_noise(told.noise),
    )
    either = old.outcomes.keys() | new.outcomes.keys()
    changed = {name for name in either if old.outcomes.get(name) != new.outcomes.get(name)}
    new = with_traces(record, new, {*changed, *traces}, traces)
    if (veto := _optional("veto", veto)) is not None:
        if old.status != TrialStatus.CANCELLED or old.epsilon is None:
            raise ValueError(f"{title} has run, so it cannot have a veto.")
        new = replace(new, vetoed=veto)
    if has_run(old) or new.outcomes or tripped:
        modelled = [name for name in lost if name in problem.all_outcomes]
        new = _with_status(problem, old, with_gaps(problem, new, modelled, held), tripped)
        new = with_applied(record, new, mapping("parameters", told.applied))
    elif lost or held or told.applied:
        raise ValueError(f"{title} never ran. If it did after all, give its readings too.")
    if new == old:
        raise ValueError(f"{title} already has these values: there is nothing to correct.")
    return {**result_event("correction", record, new), "reason": text(told.reason)}


def withdraw(record: Record, trial: Trial | int, reason: str) -> Json:
    old = find(record, trial)
    if not has_run(old):
        advice = " If it never ran, `cancel` it." * is_open(old)
        raise ValueError(f"{name_of(old).capitalize()} has no result to withdraw.{advice}")
    if old.afterwards:
        raise ValueError(
            f"Trial {old.index} did run: a live plant was charged for the time after it. If its "
            "readings are wrong, `correct` them or take them back as lost."
        )
    if old.epsilon is None:  # nobody asked for it
        new = Trial(
            index=old.index,
            status=TrialStatus.CANCELLED,
            parameters=old.parameters,
            context=old.context,
            earlier=old.earlier,
            from_table=old.from_table,
            reserved=old.reserved,  # its charge rests on these, should `correct` bring it back
            budgets=old.budgets,
            home=old.home,
        )
    else:
        new = replace(record.handed_out[old.index], risk_taken=old.risk_taken)
    return {**event("withdrawal", [replace(new, withdrawn=True)]), "reason": text(reason)}


def blame_outage(record: Record, trial: Trial, reason: str) -> Json:
    """The plant was down, so of its readings only a violation says anything of the settings."""
    old, problem = find(record, trial), record.problem
    limits = problem.limit_by_name
    same_limits = problem.in_force(old.index) is problem
    met = [name for name, limit in limits.items() if same_limits and meets(limit, old.outcomes)]
    charged = {k for name in limits if name not in met for k in (name, *parts_of(limits[name]))}
    readings = {name: value for name, value in old.outcomes.items() if name in charged}
    new = replace(
        old,
        outcomes=readings,
        noise={name: value for name, value in old.noise.items() if name in readings},
        held=tuple(name for name in limits if name in (*old.held, *met)),
        lost=tuple(name for name in problem.outcomes if name not in readings),
        trip=False,
        failure=f"{old.failure} The plant was down.".strip(),
    )
    return {**event("correction", [new]), "reason": reason}


def _optional(name: str, value: bool | None) -> bool | None:
    return None if value is None else flag(name, value)


def _without(problem: Problem, trial: Trial, lost: list[str], given: Values) -> dict[str, float]:
    """The readings that stay. A limit with parts that were never read stands for only those."""
    readings = trial.outcomes
    known = list(dict.fromkeys([*problem.all_outcomes, *readings]))
    _checks.known_names("outcome in `lost`:", lost, known)
    gone = set(lost)
    for name, limit in problem.derived.items():
        if name in gone and set(unread_parts(limit, readings)) <= set(trial.lost):
            gone.update(parts_of(limit))
        else:
            gone.discard(name)
    if both := [name for name in given if name in gone]:
        raise ValueError(f"{both[0]!r} is said to be lost, but it is given a reading.")
    touched = [limit for limit in problem.derived.values() if gone.intersection(parts_of(limit))]
    return {k: v for k, v in without_derived(touched, readings).items() if k not in gone}


def _corrected(problem: Problem, old: Mapping[str, float], given: Values) -> dict[str, float]:
    """The worst of some parts follows them, unless it was itself read as worse."""
    _checks.known_names("outcome", given, list(dict.fromkeys([*problem.all_outcomes, *old])))
    numbers = {name: _checks.number(f"Outcome {name!r}", v) for name, v in given.items()}
    touched = [
        limit for name, limit in problem.derived.items() if {name, *parts_of(limit)} & {*given}
    ]
    readings = {**without_derived(touched, old), **numbers}
    for limit in touched:
        if limit.outcome not in given and gap_to_parts(limit, readings) < 0:
            raise ValueError(
                f"{limit.outcome!r} was read by itself, and a part would now be worse than that "
                f"reading. Correct {limit.outcome!r} in the same call."
            )
    refuse_milder(touched, readings)
    return with_worst(problem.limits, readings)


def _with_status(problem: Problem, old: Trial, new: Trial, tripped: bool | None) -> Trial:
    """What its readings now make it. Only `tripped` changes whether it tripped."""
    if not has_run(old):  # it ran after all
        risk = max(old.risk_taken, 0.0 if old.home else old.risk or 0.0)
        new = replace(new, risk_taken=risk, vetoed=False, withdrawn=False, failure="")
    if old.tripped if tripped is None else tripped:
        why = new.failure if old.tripped or old.trip is False else "The plant tripped."
        trip = True if new.lost else None
        return replace(new, status=TrialStatus.FAILED, partial=False, trip=trip, failure=why)
    # An experiment that was whole before a limit was added needs no reading of that.
    wanted = old.outcomes if old.status == TrialStatus.COMPLETED else needed(problem, old)
    missing = [k for k in problem.outcomes if k in wanted and k not in new.outcomes]
    if not missing and (old.trip is not False or new.outcomes.keys() != old.outcomes.keys()):
        return replace(
            new, status=TrialStatus.COMPLETED, partial=False, lost=(), trip=None, failure=""
        )
    if old.partial and not problem.readings_of([*new.lost, *new.held]).issuperset(missing):
        return new
    return replace(
        new,
        status=TrialStatus.FAILED,
        partial=False,
        lost=tuple(missing),
        trip=False if old.trip is False else None,
        failure=new.failure or f"The sample of {', '.join(missing)} was lost.",
    )
