"""A study's experiments as a table, and the rows of such a table as earlier data."""

import math
from collections.abc import Callable, Iterable, Mapping
from itertools import islice
from typing import TYPE_CHECKING, Any, TypeVar

from botorch_vabo import _checks
from botorch_vabo._extras import needs_extra
from botorch_vabo.problem import (
    Problem,
    Trial,
    TrialStatus,
    Values,
    as_listed,
    has_run,
    met_limits,
    was_moved,
)
from botorch_vabo.storage import Record

if TYPE_CHECKING:
    from pandas import DataFrame

T = TypeVar("T")
_ADDED = ("trial", "status", "feasible", "risk", "fallback", "note", "failure", "held", "lost")


def to_dataframe(record: Record, *, earlier: bool) -> "DataFrame":
    with needs_extra("tables"):
        import pandas as pd

    problem, charges = record.problem, record.accounts.charges
    trials = as_listed(record.history) if earlier else record.trials
    further = (name for trial in trials for name in trial.outcomes)
    readings = dict.fromkeys([*problem.all_outcomes, *further])
    named: dict[str, list[Any]] = {
        **{name: [t.parameters[name] for t in trials] for name in problem.parameters},
        **{name: [t.context[name] for t in trials] for name in problem.contexts},
        **{name: [t.outcomes.get(name, math.nan) for t in trials] for name in readings},
    }

    def cost(trial: Trial, name: str) -> float:
        return 0.0 if trial.earlier else charges.get(trial.index, {}).get(name, 0.0)

    leading = {
        "trial": pd.array([None if t.earlier else t.index for t in trials], dtype="Int64"),
        "status": [t.status.value for t in trials],
    }
    trailing = {
        "feasible": pd.array(
            [met_limits(problem.limit_by_name, t) for t in trials], dtype="boolean"
        ),
        **{f"cost_{name}": [cost(t, name) for t in trials] for name in problem.limit_by_name},
        "risk": [math.nan if t.risk is None else t.risk for t in trials],
        "fallback": [t.fallback for t in trials],
        "note": [t.note for t in trials],
        "failure": [t.failure for t in trials],
    }
    if any(lost := [_unread(problem, trial) for trial in trials]):
        trailing["lost"] = [", ".join(names) for names in lost]
    if any(trial.held for trial in trials):
        trailing["held"] = [", ".join(trial.held) for trial in trials]
    for name in problem.parameters if any(map(was_moved, trials)) else ():
        trailing[f"proposed_{name}"] = [t.proposed and t.proposed[name] for t in trials]

    def unclashed(columns: dict[str, Any]) -> dict[str, Any]:
        renamed = {}
        for name, values in columns.items():
            while name in named or name in renamed:
                name += "_"
            renamed[name] = values
        return renamed

    return pd.DataFrame({**unclashed(leading), **named, **unclashed(trailing)})


def _unread(problem: Problem, trial: Trial) -> list[str]:
    """What it lacks although the plant ran well: lost, still to come, or of a limit added since."""
    ran_well = has_run(trial) and not trial.tripped
    return [name for name in problem.outcomes if ran_well and name not in trial.outcomes]


def listed_rows(rows: Any, most: int, what: str) -> list[Any]:
    """The rows of a DataFrame or of any other table, each still unchecked."""
    if hasattr(rows, "columns") and hasattr(rows, "to_dict"):
        rows = rows.to_dict("records")
    if isinstance(rows, Mapping | str) or not isinstance(rows, Iterable):
        raise ValueError(f"Expected a list of rows, got {rows!r}.")
    if len(listed := list(islice(rows, most + 1))) > most:
        raise ValueError(f"A study takes at most {most} {what}, got more.")
    return listed


def checked_rows(rows: Iterable[Any], check: Callable[[Any], T | None]) -> list[T]:
    """What `check` makes of each row, unless that is None. An error names its row."""
    checked = []
    for number, row in enumerate(rows, start=1):
        try:
            if (entry := check(row)) is not None:
                checked.append(entry)
        except ValueError as error:
            raise ValueError(f"Row {number}: {error} No row was added.") from None
    return checked


def as_measured(problem: Problem, row: Values) -> tuple[Values, bool, bool] | None:
    """A row's own values, whether it lacks any and whether it tripped; None if it never ran.

    A row of `to_dataframe` loses the columns that the study added. Any other is left as it is.
    """

    def own(name: str) -> str:
        return max((k for k in row if str(k).rstrip("_") == name), key=len, default="")

    status = row.get(own("status"))
    if not (own("trial") and own("feasible") and isinstance(status, str)):
        return row, False, False
    _checks.known_names("status", [status], [each.value for each in TrialStatus])
    names = [*problem.inputs, *problem.all_outcomes]
    gaps = isinstance(lost := row.get(own("lost")), str) and bool(lost)
    whole = status == TrialStatus.COMPLETED and not gaps
    added = {*map(own, _ADDED), *(k for k in row if str(k).startswith(("cost_", "proposed_")))}
    values = {
        name: value
        for name, value in row.items()
        if (name in names or (name not in added and whole))
        and not (isinstance(value, float) and math.isnan(value))
    }
    if status == TrialStatus.CANCELLED or (status == TrialStatus.PENDING and not gaps):
        return None
    tripped_then = status == TrialStatus.FAILED and not gaps
    return values, tripped_then or (gaps and not values.keys() >= {*problem.outcomes}), tripped_then
