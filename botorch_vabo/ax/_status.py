"""The ledger of an Ax experiment, for its operator."""

import math
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from botorch_vabo.ax._translation import Translation
from botorch_vabo.budget import left_after
from botorch_vabo.problem import Calibration, TrialStatus, Value, check_calibration

_TRIAL_COLUMNS = ("trial_index", "status", "counted_as", "risk", "epsilon", "fallback")
_LIMIT_COLUMNS = ("reading", "violation", "unknown", "allowance", "cost", "remaining")


@dataclass(frozen=True, kw_only=True)
class BudgetStatus:
    """Where the run stands. The amounts are by their keys in `budgets`.

    Attributes:
        bounds: Each limit's "upper" bound, its "lower" one or both, relative ones worked out.
        budgets: What the run may spend.
        spent: What the trials have cost.
        remaining: The budget minus the spend; negative after an overrun.
        reserved: The part of `remaining` that pending trials may still spend.
        remaining_risk: What is left of `delta` after the risks of the trials so far.
        trials_left: How many more trials may be generated.
        finished: Whether a budget is overrun, or every trial of the horizon has ended.
        stop_reason: Why no further trial may be generated; None while one may.
        standing: The settings at which the plant stands; None if nobody knows.
        calibration: How the readings fell against their predictions. Print it for a table.
        table: One row a trial, indexed by Ax's trial index: Ax's `status`, `counted_as` (free,
            pending, completed, failed or cancelled), `risk`, `epsilon` and `fallback`. For each
            constrained metric `m`: `m_reading`, `m_violation`, `m_unknown` (a reading is missing),
            `m_allowance`, `m_cost` and `m_remaining`.
    """

    bounds: dict[str, dict[str, float]] = field(default_factory=dict)
    budgets: dict[str, float]
    spent: dict[str, float]
    remaining: dict[str, float]
    reserved: dict[str, float]
    remaining_risk: float
    trials_left: int
    finished: bool
    stop_reason: str | None
    standing: dict[str, Value] | None = None
    calibration: Calibration = field(repr=False)
    table: pd.DataFrame = field(repr=False, compare=False)


def status_of(translation: Translation) -> BudgetStatus:
    accounts = translation.accounts
    return BudgetStatus(
        bounds={name: dict(sides) for name, sides in sorted(translation.bounds.items())},
        budgets={name: limit.budget for name, limit in translation.problem.limit_by_name.items()},
        spent=accounts.spent,
        remaining=accounts.remaining,
        reserved=accounts.reserved,
        remaining_risk=accounts.ledger.remaining_risk,
        trials_left=accounts.steps_left,
        finished=accounts.finished,
        stop_reason=accounts.stop_reason,
        standing=_standing(translation),
        calibration=check_calibration(translation.problem, accounts.history),
        table=_table(translation),
    )


def _standing(translation: Translation) -> dict[str, Value] | None:
    try:
        standing = translation.position.standing
    except ValueError:  # a trial lies outside the search space, which is no reason to hide the rest
        return None
    return None if standing is None else dict(standing)


def _table(translation: Translation) -> pd.DataFrame:
    limits = translation.problem.limit_by_name
    costs: dict[str, list[float]] = {name: [] for name in limits}
    rows = []
    for index, trial in translation.trials.items():
        charged = not trial.earlier and trial.status != TrialStatus.CANCELLED
        row: list[Any] = [
            index,
            translation.experiment.trials[index].status.name,
            "free" if trial.earlier else trial.status.value,
            math.nan if trial.risk is None else trial.risk,
            math.nan if trial.epsilon is None else trial.epsilon,
            trial.fallback,
        ]
        for name, limit in limits.items():
            reading = trial.outcomes.get(name, math.nan)
            costs[name].append(translation.accounts.charges[trial.index][name] if charged else 0.0)
            row += [
                reading,
                math.nan if math.isnan(reading) else limit.violation(reading),
                name in translation.unread(index),
                trial.allowance.get(name, math.nan),
                costs[name][-1],
                left_after(limit.budget, costs[name]),
            ]
        rows.append(row)
    columns = [*_TRIAL_COLUMNS, *(f"{name}_{what}" for name in limits for what in _LIMIT_COLUMNS)]
    return pd.DataFrame(rows, columns=columns).set_index("trial_index")
