"""Simulated data: checked rows and finished runs, turned into events for the log."""

import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from difflib import get_close_matches
from typing import Any

from botorch_vabo import _checks
from botorch_vabo.problem import (
    MAX_SIMULATIONS,
    Problem,
    Simulation,
    Trial,
    Values,
    as_modelled,
    check_size,
    without_derived,
)
from botorch_vabo.storage import Journal, Json, Record, encode_simulation
from botorch_vabo.study.changes import (
    as_measured,
    checked_rows,
    listed_rows,
    mapping,
    text,
    untraced,
)

NO_READING = "It gave no reading."
MARKED_FAILED = "Its row shows a failure."
_ALIKE = 0.75  # difflib's ratio, from which one name is taken for a misspelling of another
_MARKS = ("failed", "failure", "status")


def checked_simulations(problem: Problem, rows: Any) -> list[Simulation]:
    """The rows of a table, unless one is wrong or its outcomes seem to have other names."""
    rows = listed_rows(rows, MAX_SIMULATIONS, "simulated runs")
    new = checked_rows(rows, lambda row: simulation_of_row(problem, row))
    if fault := misspelt(problem, new):
        raise ValueError(f"{fault} Rename it or leave it out. No row was added.")
    doubt = unused(problem, new)
    if not any(has_reading(problem, run) for run in new):
        # A table whose outcomes have other names must not pass for one of failures.
        if doubt or not all(run.failure for run in new):
            fault = doubt or f"No row has any of {problem.outcomes}."
            raise ValueError(f"{fault} No row was added.")
    elif doubt:
        warnings.warn(doubt, stacklevel=3)
    return new


def simulation_of_row(problem: Problem, row: Any) -> Simulation | None:
    """None for a row of `to_dataframe` that tells nothing: it never ran, or lost every sample."""
    if isinstance(row, Simulation):
        values, failure = {**row.parameters, **row.context, **row.outcomes}, row.failure
    elif (measured := as_measured(problem, mapping("row", row))) is None:
        return None
    else:
        values, has_gaps, failed = dict(measured[0]), *measured[1:]
        if has_gaps and not failed and values.keys().isdisjoint(problem.outcomes):
            return None
        names = {*problem.inputs, *problem.all_outcomes}
        marks = {key: values.pop(key) for key in _MARKS if key in values and key not in names}
        failure = _failure({"failed": True} if failed else marks)
    inputs, known = problem.inputs, problem.all_outcomes
    for name in known:
        if not _is_blank(values.get(name)):
            _checks.number(f"Outcome {name!r}", values[name])
    if missing := [name for name in (*problem.tuned, *problem.contexts) if name not in values]:
        raise ValueError(f"No value for {missing}; got {list(values)}.")
    given = {name: value for name, value in values.items() if name in inputs}
    return Simulation(
        parameters=problem.checked_parameters(
            {k: v for k, v in given.items() if k in problem.parameters}
        ),
        context=problem.checked_context({k: v for k, v in given.items() if k in problem.contexts}),
        outcomes=readings_in(problem, values),
        failure=failure,
        from_table=True,
    )


def simulations_of_trials(problem: Problem, trials: Iterable[Trial]) -> list[Simulation]:
    """The rows of a log. One that ran well and lost every sample tells nothing."""
    runs = (
        Simulation(
            parameters=trial.parameters,
            context=trial.context,
            outcomes=readings_in(problem, without_derived(problem.limits, trial.outcomes)),
            failure=MARKED_FAILED if trial.tripped else "",
            from_table=True,
        )
        for trial in trials
    )
    return [run for run in runs if run.failure or has_reading(problem, run)]


def _failure(marks: Values) -> str:
    failed, why, status = (None if _is_blank(marks.get(k)) else marks[k] for k in _MARKS)
    if failed not in (None, True, False):
        raise ValueError(f"`failed` must be True or False, got {failed!r}.")
    if isinstance(why, str):
        return why
    is_failed = failed or why or str(status).strip().casefold() == "failed"
    return MARKED_FAILED if is_failed else ""


def _is_blank(value: Any) -> bool:
    if value is None or isinstance(value, str):
        return not (value or "").strip()
    try:
        return math.isnan(value)
    except (TypeError, ValueError, OverflowError):
        return type(value).__name__ == "NAType"  # of pandas, which need not be installed


def readings_in(problem: Problem, values: Mapping[Any, Any]) -> dict[str, float]:
    """The finite numbers. Further ones are kept, since a revision may put a limit on them."""
    readings, inputs = {}, problem.inputs
    for name, value in untraced(problem, values)[0].items():
        try:
            if isinstance(name, str) and name not in inputs:
                readings[name] = _checks.number(name, value)
        except ValueError:
            continue
    return as_modelled(problem.limits, readings)


def has_reading(problem: Problem, run: Simulation) -> bool:
    return not run.outcomes.keys().isdisjoint(problem.outcomes)


def misspelt(problem: Problem, runs: Sequence[Simulation]) -> str:
    """Says which name looks like an outcome's, and has values only where that has none."""
    for stray, outcomes in _stand_ins(problem, runs).items():
        folded = {name.casefold(): name for name in outcomes}
        if stray not in problem.derived and (
            near := get_close_matches(stray.casefold(), folded, n=1, cutoff=_ALIKE)
        ):
            return f"Unknown outcome {stray!r}. Did you mean {folded[near[0]]!r}?"
    return ""


def unused(problem: Problem, runs: Sequence[Simulation]) -> str:
    """Says which outcomes no run has, if other readings may have been meant for them."""
    lacking = [name for name in problem.outcomes if not any(name in r.outcomes for r in runs)]
    strays = [k for k, outcomes in _stand_ins(problem, runs).items() if {*outcomes} & {*lacking}]
    if not strays:
        return ""
    parts = any(name in problem.derived for name in strays)
    return f"The simulated data has no {lacking}, and the study does not model its {strays}." + (
        " Of a limit with `worst_of`, give the parts." * parts
    )


def _stand_ins(problem: Problem, runs: Sequence[Simulation]) -> dict[str, list[str]]:
    """For each reading that is not modelled, the outcomes that never come along with it."""
    shapes = dict.fromkeys(tuple(run.outcomes) for run in runs)
    outcomes, derived = problem.outcomes, problem.derived
    return {
        stray: [
            name
            for name in (problem.readings_of([stray]) if stray in derived else outcomes)
            if not any(stray in shape and name in shape for shape in shapes)
        ]
        for stray in dict.fromkeys(k for shape in shapes for k in shape if k not in outcomes)
    }


def add_rows(journal: Journal, rows: Sequence[Simulation]) -> list[Simulation]:
    """Add those of some checked rows that the study lacks, all or none. Returns them."""
    _, before, after = journal.change(lambda record: _new_rows(record, rows))
    return deepcopy(list(after.problem.simulations[len(before.problem.simulations) :]))


def _new_rows(record: Record, rows: Iterable[Simulation]) -> Json | None:
    names = [*record.problem.inputs, *record.problem.outcomes]

    def identity(run: Simulation) -> tuple[Any, ...]:
        values = {**run.parameters, **run.context, **run.outcomes}
        return *map(values.get, names), bool(run.failure)

    known = set(map(identity, record.problem.simulations))
    distinct = {identity(run): run for run in (_under_todays_terms(record, r) for r in rows)}
    return _event(record, [run for key, run in distinct.items() if key not in known])


def add_runs(record: Record, runs: Iterable[Simulation], total: int) -> Json | None:
    """Another process may have stored the same runs meanwhile, or reached the `total`."""
    stored = chosen(record.problem)
    places = [(run.parameters, run.context) for run in stored]
    new = (_under_todays_terms(record, run) for run in runs)
    fresh = [run for run in new if (run.parameters, run.context) not in places]
    return _event(record, fresh[: max(total - len(stored), 0)])


def chosen(problem: Problem) -> list[Simulation]:
    return [run for run in problem.simulations if not run.from_table]


def _event(record: Record, runs: Sequence[Simulation]) -> Json | None:
    check_size("simulated runs", len(record.problem.simulations) + len(runs), MAX_SIMULATIONS)
    return {"kind": "simulations", "runs": list(map(encode_simulation, runs))} if runs else None


def _under_todays_terms(record: Record, run: Simulation) -> Simulation:
    """A revision may have added an input since it was made."""
    problem, values = record.problem, {**record.so_far, **run.parameters, **run.context}
    return replace(
        run,
        parameters=problem.checked_parameters({k: values[k] for k in problem.parameters}),
        context=problem.checked_context({k: values[k] for k in problem.contexts}),
        outcomes={k: v for k, v in run.outcomes.items() if k not in values},
        failure=run.failure or ("" if has_reading(problem, run) else NO_READING),
    )


def clear(record: Record, reason: str) -> Json | None:
    event = {"kind": "clearing", "reason": text(reason)}
    return event if record.problem.simulations else None
