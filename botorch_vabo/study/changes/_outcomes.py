"""What became of a trial, as an event for the log."""

from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import partial

from botorch_vabo import _checks
from botorch_vabo.budget import excess_of
from botorch_vabo.problem import (
    Problem,
    Trace,
    Trial,
    TrialStatus,
    Values,
    check_room,
    has_run,
    is_home,
    is_open,
    is_unplanned,
    meets,
    without_derived,
)
from botorch_vabo.problem.checks import check_calibration
from botorch_vabo.storage import Json, Record
from botorch_vabo.study.changes._requests import event, flag, mapping, names, pending, text
from botorch_vabo.study.changes._traces import untraced, with_traces


@dataclass(frozen=True)
class Told:
    """What a call says of a trial, unchecked. See `Study.tell` and `Study.fail`.

    A live plant gives its own `traces` and what `accrued`, as in a `Trial`, and a `remark`.
    """

    outcomes: Values | None = None
    context: Values | None = None
    noise: Values | None = None
    applied: Values | None = None
    _: KW_ONLY
    lost: Iterable[str] = ()
    held: Iterable[str] = ()
    partial: bool = False
    failed: bool = False
    reason: str = ""
    traces: Mapping[str, Trace] | None = None
    accrued: Mapping[str, float] = field(default_factory=dict)
    turned_back: bool = False
    remark: str = ""


def resolve(record: Record, trial: Trial | int, told: Told) -> Json:
    return result_event("result", record, _resolved(record, pending(record, trial), told))


def resolve_as_seen(record: Record, trial: Trial, told: Told) -> Json:
    """What a run saw of its pending `trial` replaces whatever was recorded for it meanwhile."""
    now = record.experiments[False, trial.index]
    if is_open(now) and not now.partial:
        return resolve(record, trial, told) | {"automatic": True}
    seen = replace(_resolved(record, trial, told), vetoed=now.vetoed)
    reason = "It was recorded by hand while a live run was measuring it."
    return result_event("correction", record, seen) | {"reason": reason}


def add_trial(record: Record, settings: Values, told: Told) -> Json:
    """It is recorded even beyond the horizon or an overrun, since it has happened."""
    problem, accounts = record.problem, record.accounts
    check_room(len(record.observations), max(len(accounts.steps) + 1, problem.horizon))
    parameters = problem.checked_parameters(settings)
    blank = Trial(
        index=len(record.trials),
        status=TrialStatus.PENDING,
        parameters=parameters,
        reserved=accounts.by_name(accounts.ledger.open_share),
        budgets=accounts.by_name(limit.budget for limit in problem.limits),
        home=is_home(problem, parameters),
        beside=tuple(trial.index for trial in accounts.open),
    )
    return result_event("result", record, _resolved(record, blank, told))


def _resolved(record: Record, old: Trial, told: Told) -> Trial:
    problem, failed = record.problem, flag("failed", told.failed)
    if flag("partial", told.partial) and failed:
        raise ValueError("A trial cannot both have failed and await further readings.")
    lost, held = names("lost", told.lost), names("held", told.held)
    given, traces = untraced(problem, mapping("outcomes", told.outcomes))
    readings = _joined(problem, old, given)
    new = with_gaps(problem, replace(old, outcomes=readings), lost, held)
    if told.traces is None:
        new = with_traces(record, new, {*given} - {*old.outcomes} | {*traces}, traces)
    else:
        seen = {"traces": told.traces, "accrued": told.accrued, "turned_back": told.turned_back}
        new = replace(new, note=f"{new.note} {told.remark}".strip(), **seen)  # type: ignore[arg-type]
    missing = [name for name in needed(problem, old) if name not in readings]
    gone = problem.readings_of([*new.lost, *new.held])
    awaited = [name for name in missing if name not in gone]
    if awaited and not (failed or told.partial):
        raise ValueError(f"Missing outcome: no value for {awaited}; got {list(readings)}.")
    if failed or (told.partial and awaited):
        # Nothing has to be present, so only this check can catch a misspelt name.
        _checks.known_names("outcome", mapping("outcomes", told.outcomes), problem.all_outcomes)
    if failed:
        new = replace(new, status=TrialStatus.FAILED, lost=(), failure=text(told.reason))
    elif missing and not awaited:
        why = text(told.reason) or f"The sample of {', '.join(missing)} was lost."
        new = replace(new, status=TrialStatus.FAILED, lost=tuple(missing), failure=why)
    elif not missing:
        new = replace(new, status=TrialStatus.COMPLETED)
    new = replace(
        new,
        partial=new.status == TrialStatus.PENDING,
        withdrawn=False,
        context=problem.checked_context({**old.context, **mapping("context", told.context)}),
        noise={**old.noise, **problem.checked_noise(told.noise)},
    )
    moved = with_applied(record, new, mapping("applied settings", told.applied))
    if old.partial and moved.parameters != old.parameters:
        raise ValueError(
            f"Trial {old.index} is recorded with other settings. To change those, use `correct`."
        )
    return moved


def needed(problem: Problem, trial: Trial) -> list[str]:
    """The readings that complete it. A limit that was added after it ran asks for none."""
    return (
        problem.in_force(trial.index) if has_run(trial) and not trial.earlier else problem
    ).outcomes


def _joined(problem: Problem, old: Trial, given: Values) -> dict[str, float]:
    """The readings so far and the new ones, which may repeat but not replace them."""
    known = without_derived(problem.limits, old.outcomes)
    readings = problem.checked_outcomes({**known, **given}, required=())
    for name in known.keys() & given.keys():
        if _checks.number(name, given[name]) != known[name]:
            raise ValueError(
                f"Trial {old.index} already has {name} = {known[name]:.12g}. To change that, use "
                "`correct`."
            )
    for name in problem.derived.keys() & old.outcomes.keys():  # a worst only ever gets worse
        both = old.outcomes[name], readings.get(name, old.outcomes[name])
        readings[name] = max(both, key=partial(excess_of, problem.derived[name]))
    return readings


def with_gaps(problem: Problem, trial: Trial, lost: list[str], held: list[str]) -> Trial:
    """With what was said of its missing readings. A reading outranks what was said."""
    limits, readings = problem.limit_by_name, trial.outcomes
    _checks.known_names("outcome in `lost`:", lost, problem.all_outcomes)
    _checks.known_names("limit in `held`:", held, limits)
    if read := [name for name in lost if name in readings and name not in problem.derived]:
        raise ValueError(f"{read[0]!r} is said to be lost, but it has a reading.")
    if broken := [name for name in held if meets(limits[name], readings) is False]:
        raise ValueError(
            f"The limit on {broken[0]!r} is said to have held, but a reading breaks it."
        )
    gone = problem.readings_of([*trial.lost, *lost])
    return replace(
        trial,
        lost=tuple(name for name in problem.outcomes if name in gone and name not in readings),
        held=tuple(
            name
            for name, limit in limits.items()
            if name in (*trial.held, *held) and meets(limit, readings) is None
        ),
    )


def with_applied(record: Record, trial: Trial, settings: Values) -> Trial:
    """At the settings that it really had, with what the model would have said of those."""
    problem = record.problem
    parameters = problem.checked_parameters({**trial.parameters, **settings})
    if parameters == trial.parameters:
        return trial
    moved = replace(trial, parameters=parameters)
    if trial.earlier:
        return moved
    moved = replace(moved, home=is_home(problem, parameters))
    if is_unplanned(trial):
        return moved
    from botorch_vabo.engine import as_applied

    old = record.experiments[False, trial.index]
    problem, known = (problem, record.history) if is_open(old) else record.before(old)
    return as_applied(problem, [entry for entry in known if entry is not old], moved)


def result_event(kind: str, record: Record, trial: Trial) -> Json:
    made = event(kind, [trial])
    if not record.warned_of_overconfidence:
        history = record.with_trials([trial]).history
        if check_calibration(record.problem, history).overconfident:
            made["overconfident"] = True
    return made
