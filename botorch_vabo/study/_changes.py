"""Each way of changing a study: a checked request, turned into an event for its log."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

from botorch_vabo import _checks
from botorch_vabo.budget import parts_of
from botorch_vabo.problem import (
    MAX_OBSERVATIONS,
    Problem,
    Trial,
    TrialStatus,
    Values,
    check_calibration,
    check_room,
    checked_observation,
    gap_to_parts,
    name_of,
    refuse_milder,
    with_worst,
    without_derived,
)
from botorch_vabo.storage import Json, Record, encode_numbers, encode_trial, terms_of, with_terms


def observations_of_rows(
    problem: Problem, rows: Iterable[Values], noise: Values | Sequence[Values | None] | None
) -> list[Trial]:
    if hasattr(rows, "columns") and hasattr(rows, "to_dict"):
        rows = rows.to_dict("records")
    if isinstance(rows, Mapping | str) or not isinstance(rows, Iterable):
        raise ValueError(f"Expected a list of rows, got {rows!r}.")
    rows = list(islice(rows, MAX_OBSERVATIONS + 1))
    if len(rows) > MAX_OBSERVATIONS:
        raise ValueError(f"A study takes at most {MAX_OBSERVATIONS} observations, got more.")
    noises = [noise] * len(rows) if noise is None or isinstance(noise, Mapping) else list(noise)
    if len(noises) != len(rows):
        raise ValueError(f"Got {len(rows)} rows, but `noise` has {len(noises)} entries.")
    checked, inputs = [], problem.inputs
    for number, (row, row_noise) in enumerate(zip(rows, noises, strict=True), start=1):
        try:
            row = mapping("row", row)
            parameters = {k: v for k, v in row.items() if k in problem.parameters}
            context = {k: v for k, v in row.items() if k in problem.contexts}
            outcomes = {k: v for k, v in row.items() if k not in inputs}
            checked.append(
                checked_observation(problem, parameters, outcomes, context, row_noise, False)
            )
        except ValueError as error:
            raise ValueError(f"Row {number}: {error} No row was added.") from None
    return checked


def add(record: Record, observations: list[Trial], *, skip_known: bool = False) -> Json | None:
    from_table = len(observations) > 1
    if skip_known:
        observations = _not_yet_known(record, observations)
    first = len(record.observations)
    check_room(first + len(observations), record.problem.horizon)
    numbered = [
        replace(trial, index=first + i, from_table=from_table)
        for i, trial in enumerate(observations)
    ]
    return _event("observations", numbered) if numbered else None


def add_safe_point(record: Record, observation: Trial) -> Json:
    """Earlier data that a run has just measured, so that the plant now stands there."""
    return {**(add(record, [observation]) or {}), "safe_point": True}


def ask(record: Record, count: int, context: Values | None, current: Values | None) -> Json:
    problem = record.problem
    record.accounts.require_open()
    context = problem.checked_context(context)
    stated = None if current is None else problem.checked_parameters(current)
    current = stated or record.moved_to
    from botorch_vabo.engine import propose

    batch: list[Trial] = []
    for slots in range(min(count, record.accounts.steps_left), 0, -1):
        history = [*record.history, *batch]
        batch.append(
            propose(problem, history, record.seed, context=context, slots=slots, current=current)
        )
        if batch[-1].risk is None:  # `home`, and there is no model until it has been read
            break
    return _event("proposals", batch) | ({} if stated is None else {"current": stated})


def rerun(record: Record, trial: Trial, current: Values | None) -> Json | None:
    """Clear a pending trial to run again, or else withdraw it. None if nothing changes."""
    old = _pending(record, trial)
    from botorch_vabo.engine import cleared_to_rerun

    new = cleared_to_rerun(record.problem, record.history, old, current or record.moved_to)
    if new is None:  # It keeps its risk, since it may have run.
        why = "It was left pending, and was not run again: it is no longer known to be admissible."
        return _event("result", [replace(old, status=TrialStatus.CANCELLED, failure=why)])
    return None if new == old else _event("rerun", [new])


def cancel(record: Record, trial: Trial | int, veto: bool) -> Json:
    old, vetoed = _pending(record, trial), _flag("veto", veto)
    return _event(
        "result", [replace(old, status=TrialStatus.CANCELLED, risk_taken=0.0, vetoed=vetoed)]
    )


def resolve(
    record: Record,
    trial: Trial | int,
    status: TrialStatus,
    outcomes: Values,
    *,
    context: Values | None = None,
    noise: Values | None = None,
    reason: str = "",
) -> Json:
    old, problem = _pending(record, trial), record.problem
    new = replace(
        old,
        status=status,
        outcomes=problem.checked_outcomes(outcomes, partial=status != TrialStatus.COMPLETED),
        context=problem.checked_context({**old.context, **mapping("context", context)}),
        noise=problem.checked_noise(noise),
        failure=_text(reason),
    )
    return _result_event("result", record, new)


def correct(
    record: Record,
    trial: Trial | int,
    outcomes: Values | None,
    parameters: Values | None,
    context: Values | None,
    noise: Values | None,
    veto: bool | None,
    reason: str,
) -> Json:
    old, problem = _find(record, trial), record.problem
    if old.status == TrialStatus.PENDING:
        raise ValueError(
            f"{name_of(old).capitalize()} is pending: it has no result to correct. Use `tell`."
        )
    if parameters is not None and not old.earlier:
        raise ValueError("The settings of a trial were chosen by the study and cannot be changed.")
    new = replace(
        old,
        outcomes=_corrected(problem, old.outcomes, mapping("outcomes", outcomes)),
        parameters=problem.checked_parameters(
            {**old.parameters, **mapping("parameters", parameters)}
        ),
        context=problem.checked_context({**old.context, **mapping("context", context)}),
        noise={**old.noise, **problem.checked_noise(noise)},
    )
    if veto is not None:
        if old.status != TrialStatus.CANCELLED:
            raise ValueError(f"{name_of(old).capitalize()} has run, so it cannot have a veto.")
        new = replace(new, vetoed=_flag("veto", veto))
    if new == old:
        raise ValueError(
            f"{name_of(old).capitalize()} already has these values: there is nothing to correct."
        )
    if new.outcomes.keys() != old.outcomes.keys():  # a reading has turned up
        whole = all(name in new.outcomes for name in problem.outcomes)
        status = TrialStatus.COMPLETED if whole else TrialStatus.FAILED
        new = replace(new, status=status, failure="" if whole else old.failure)
        if old.status == TrialStatus.CANCELLED:  # it ran after all
            risk = 0.0 if old.home else old.risk or 0.0
            new = replace(new, risk_taken=max(old.risk_taken, risk), vetoed=False)
    return {**_result_event("correction", record, new), "reason": _text(reason)}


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


def extend(
    record: Record,
    horizon: int | None,
    budgets: Values | None,
    delta: float | None,
    home: Values | None,
    reason: str,
) -> Json:
    old, budgets = terms_of(record.problem), mapping("budgets", budgets)
    _checks.known_names("limit", budgets, old["budgets"])
    problem = with_terms(
        record.problem,
        old["horizon"] if horizon is None else horizon,
        old["delta"] if delta is None else delta,
        {**old["budgets"], **budgets},
        old.get("home") if home is None else home,
    )
    new = terms_of(problem)
    if new == old:
        raise ValueError(
            "Nothing to extend: give a larger `horizon`, `budgets` or `delta`, or a `home`."
        )
    pairs = {name: (old[name], new[name]) for name in ("horizon", "delta")}
    pairs |= {f"the budget of {k!r}": (v, new["budgets"][k]) for k, v in old["budgets"].items()}
    for name, (before, after) in pairs.items():
        if after < before:
            raise ValueError(
                f"Cannot lower {name} from {before:g} to {after:g}. `extend` takes the new "
                "total, not the amount to add."
            )
    check_room(len(record.observations), problem.horizon)
    terms = {**new, "budgets": encode_numbers(new["budgets"])}
    return {"kind": "extension", "terms": terms, "reason": _text(reason)}


def _event(kind: str, trials: Sequence[Trial]) -> Json:
    return {"kind": kind, "trials": [encode_trial(trial) for trial in trials]}


def _result_event(kind: str, record: Record, trial: Trial) -> Json:
    event = _event(kind, [trial])
    if not record.warned_of_overconfidence:
        history = record.with_trials([trial]).history
        if check_calibration(record.problem, history).overconfident:
            event["overconfident"] = True
    return event


def _pending(record: Record, trial: Trial | int) -> Trial:
    found = _find(record, trial)
    if found.earlier or found.status != TrialStatus.PENDING:
        raise ValueError(
            f"{name_of(found).capitalize()} is already {found.status}; a result is told once. "
            "To change it, use `correct`."
        )
    return found


def _find(record: Record, trial: Trial | int) -> Trial:
    if not isinstance(trial, Trial):
        index = _checks.whole_number("A trial's index", trial, minimum=0)
        if index >= len(record.trials):
            raise ValueError(f"Unknown trial {index}: the study has {len(record.trials)} trials.")
        return record.trials[index]
    for known in record.observations if trial.earlier else record.trials:
        if _proposal(known) == _proposal(trial):
            return known
    raise ValueError(
        f"{name_of(trial).capitalize()} at {dict(trial.parameters)} is not one of this "
        "study's: it belongs to another study, or it was changed after it was handed out."
    )


def _proposal(trial: Trial) -> tuple[Any, ...]:
    return trial.index, trial.parameters, trial.risk, trial.allowance, trial.predictions


def _not_yet_known(record: Record, observations: list[Trial]) -> list[Trial]:
    """Each recorded experiment, as it is or as it was before a correction, matches one row."""
    outcomes = record.problem.all_outcomes

    def key(trial: Trial) -> tuple[Any, ...]:
        readings = (trial.outcomes.get(name) for name in outcomes)
        return *trial.parameters.values(), *trial.context.values(), *readings

    replaced = [entry.old for entry in record.amendments if entry.kind == "correction"]
    versions = {(t.earlier, t.index, key(t)) for t in (*record.history, *replaced)}
    known = Counter(values for _, _, values in versions)
    new = []
    for trial in observations:
        known[key(trial)] -= 1
        if known[key(trial)] < 0:
            new.append(trial)
    return new


def mapping(what: str, values: Values | None) -> Values:
    if values is not None and not isinstance(values, Mapping):
        raise ValueError(f"The {what} must be a mapping from names to values, got {values!r}.")
    return {} if values is None else values


def _flag(name: str, value: bool) -> bool:
    if not isinstance(value, bool):
        raise ValueError(f"`{name}` must be True or False, got {value!r}.")
    return value


def _text(reason: str) -> str:
    if not isinstance(reason, str):
        raise ValueError(f"The reason must be text, got {reason!r}.")
    return reason
