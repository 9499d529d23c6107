"""Simulated data in Ax. It is stored as it was given, and read under today's experiment."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ax.core.experiment import Experiment

from botorch_vabo import _checks
from botorch_vabo.ax import _hooks, _space
from botorch_vabo.ax._goals import Goals, total
from botorch_vabo.ax._terms import FORMAT_VERSION, versioned
from botorch_vabo.problem import MAX_SIMULATIONS, Problem, Simulation
from botorch_vabo.storage import strict_json
from botorch_vabo.study import NO_READING, checked_simulations, listed_rows, simulation_of_row

# Apart from the terms, which every trial keeps a copy of.
_KEY = "botorch_vabo_simulations"


def table_of(rows: Any) -> str:
    """The rows as one string, in which a missing value is null."""
    plain = []
    for number, row in enumerate(listed_rows(rows, MAX_SIMULATIONS, "simulated runs"), start=1):
        if isinstance(row, Simulation):
            failure = {"failure": row.failure} if row.failure else {}
            row = {**failure, **row.parameters, **row.context, **row.outcomes}
        if not isinstance(row, Mapping):
            raise ValueError(f"Row {number} of `simulations` must be a mapping, got {row!r:.80}.")
        plain.append({str(name): _plain(value) for name, value in row.items()})
    columns = list(dict.fromkeys(name for row in plain for name in row))
    cells = [list(map(row.get, columns)) for row in plain]
    return strict_json({"version": FORMAT_VERSION, "columns": columns, "rows": cells})


def _plain(value: Any) -> Any:
    if isinstance(value, tuple) and len(value) == 2:  # Ax's (mean, SEM)
        value = value[0]
    if getattr(value, "ndim", None) == 0:  # of NumPy or torch
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    if value is None or isinstance(value, bool | int | float | str):
        return value
    return None if type(value).__name__ == "NAType" else str(value)


def kept_in(experiment: Experiment) -> str | None:
    return _hooks.properties_of(experiment).get(_KEY)


def keep(table: str, experiment: Experiment, goals: Goals, problem: Problem) -> None:
    """Check it as `Study.add_simulations` does, and put it where it outlives a node."""
    with _checks.located("`simulations`"):
        checked_simulations(problem, _rows(table, experiment, goals))
    _hooks.properties_of(experiment)[_KEY] = table


def simulations_in(
    table: str, experiment: Experiment, goals: Goals, problem: Problem
) -> list[Simulation]:
    """A row that no longer fits the search space rests until it does again."""
    runs, faults, metrics = [], [], {*experiment.metrics, *problem.outcomes}
    for row in _rows(table, experiment, goals):
        try:
            run = simulation_of_row(problem, row)
        except ValueError as error:
            faults.append(str(error))
            continue
        if run is not None:
            is_blank = not run.failure and metrics.isdisjoint(run.outcomes)
            runs.append(replace(run, failure=NO_READING) if is_blank else run)
    if faults:
        warnings.warn(
            f"{len(faults)} simulated runs no longer fit the experiment, and are not used. The "
            f"first: {faults[0]} Pass new `simulations` to use_vabo, or [] for none.",
            stacklevel=2,
        )
    return runs


def _rows(table: str, experiment: Experiment, goals: Goals) -> list[dict[str, Any]]:
    """With the engine's parameters, and with each sum whose parts they have."""
    space, data, rows = experiment.search_space, versioned(table), []
    for cells in data["rows"]:
        given = dict(zip(data["columns"], cells, strict=True))
        # Of `Client.summarize`, which also lists the trials that have not run.
        status = given.pop("trial_status", None)
        given.pop("trial_index", None)
        if status not in (None, "COMPLETED", "FAILED", "EARLY_STOPPED"):
            continue
        row = {name: value for name, value in given.items() if name not in space.parameters}
        for name, weights in goals.sums.items():
            if all(isinstance(row.get(metric), int | float) for metric in weights):
                row[name] = total((weight, row[k]) for k, weight in weights.items())
        if status not in (None, "COMPLETED"):
            row["failed"] = True
        settings = {name: value for name, value in given.items() if value is not None}
        rows.append(row | _space.from_ax(space, settings))
    return rows
