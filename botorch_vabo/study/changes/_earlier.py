"""Adding earlier data: checked rows, turned into an event for the log."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from botorch_vabo.problem import (
    MAX_OBSERVATIONS,
    Problem,
    Trial,
    Values,
    check_room,
    checked_observation,
)
from botorch_vabo.storage import Json, Record
from botorch_vabo.study.changes._requests import event, mapping
from botorch_vabo.study.changes._table import as_measured, checked_rows, listed_rows


def observations_of_rows(
    problem: Problem, rows: Iterable[Values], noise: Values | Sequence[Values | None] | None
) -> list[Trial]:
    rows = listed_rows(rows, MAX_OBSERVATIONS, "observations")
    noises = [noise] * len(rows) if noise is None or isinstance(noise, Mapping) else list(noise)
    if len(noises) != len(rows):
        raise ValueError(f"Got {len(rows)} rows, but `noise` has {len(noises)} entries.")
    return checked_rows(zip(rows, noises, strict=True), lambda pair: _of_row(problem, *pair))


def _of_row(problem: Problem, row: Values, noise: Values | None) -> Trial | None:
    if (measured := as_measured(problem, mapping("row", row))) is None:
        return None
    (row, failed, tripped), inputs = measured, problem.inputs
    parameters = {k: v for k, v in row.items() if k in problem.parameters}
    context = {k: v for k, v in row.items() if k in problem.contexts}
    outcomes = {k: v for k, v in row.items() if k not in inputs}
    new = checked_observation(problem, parameters, outcomes, context, noise, failed)
    lost = (name for name in problem.outcomes if not (tripped or name in new.outcomes))
    return replace(new, lost=tuple(lost))


def add(
    record: Record, observations: list[Trial], *, table: bool = False, skip_known: bool = False
) -> Json | None:
    """The rows of a `table`, even a single one, say nothing of where the plant stands now."""
    from_table = len(observations) > 1
    if skip_known:
        observations = _not_yet_known(record, observations)
    first = len(record.observations)
    check_room(first + len(observations), record.problem.horizon)
    numbered = [
        replace(trial, index=first + i, from_table=from_table)
        for i, trial in enumerate(observations)
    ]
    return event("observations", numbered) | {"table": table} if numbered else None


def add_safe_point(record: Record, observation: Trial) -> Json:
    """Earlier data that a run has just measured, so that the plant now stands there."""
    return {**(add(record, [observation]) or {}), "safe_point": True}


def _not_yet_known(record: Record, observations: list[Trial]) -> list[Trial]:
    """Each recorded experiment, as it is or as it was before it was amended, matches one row."""
    outcomes = record.problem.all_outcomes

    def key(trial: Trial) -> tuple[Any, ...]:
        readings = (trial.outcomes.get(name) for name in outcomes)
        values = {**record.so_far, **trial.parameters, **trial.context}
        return *map(values.get, record.problem.inputs), *readings

    replaced = [entry.old for entries in record.amended.values() for entry in entries]
    versions = {(t.earlier, t.index, key(t)) for t in (*record.history, *replaced)}
    known = Counter(values for _, _, values in versions)
    new = []
    for trial in observations:
        known[key(trial)] -= 1
        if known[key(trial)] < 0:
            new.append(trial)
    return new
