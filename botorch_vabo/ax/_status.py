"""The ledger of an Ax experiment, for its operator: in figures, and as an analysis card."""

import math
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
import plotly.graph_objects as go
from ax.adapter.base import Adapter
from ax.analysis.analysis import Analysis
from ax.analysis.plotly.plotly_analysis import PlotlyAnalysisCard, create_plotly_analysis_card
from ax.core.experiment import Experiment
from ax.generation_strategy.generation_strategy import GenerationStrategy
from plotly.subplots import make_subplots

from botorch_vabo.ax import _messages
from botorch_vabo.ax._node import node_of
from botorch_vabo.ax._translation import Translation
from botorch_vabo.budget import left_after
from botorch_vabo.problem import Calibration, TrialStatus, Value
from botorch_vabo.problem.checks import check_calibration

_TRIAL_COLUMNS = ("trial_index", "status", "counted_as", "risk", "epsilon", "fallback")
_LIMIT_COLUMNS = ("reading", "violation", "unknown", "allowance", "cost", "remaining")
_SPEND, _COST, _UNKNOWN, _BUDGET = "#1f77b4", "#aec7e8", "#ff7f0e", "#d62728"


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


def budget_status(client: Any) -> BudgetStatus:
    """The spend, the remaining budget and the trials left, derived from the experiment's data.

    Args:
        client: An `ax.Client`, an `AxClient`, or a `GenerationStrategy` with its experiment set.
    """
    node = node_of(client)
    translation = node._translated(node.experiment)
    _messages.warn_about_baselines(translation)
    return _status_of(translation)


def _status_of(translation: Translation) -> BudgetStatus:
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


class ViolationBudgetPlot(Analysis):
    """Plot each trial's cost and the total spend against the budget, one panel a limit.

    The card's `df` is the table of `budget_status`.

    Example:
        >>> client.compute_analyses([ViolationBudgetPlot()])  # doctest: +SKIP
    """

    def validate_applicable_state(
        self,
        experiment: Experiment | None = None,
        generation_strategy: GenerationStrategy | None = None,
        adapter: Adapter | None = None,
    ) -> str | None:
        """Why the card cannot be drawn, or None if it can."""
        if experiment is None or generation_strategy is None:
            return "This analysis needs an experiment and its generation strategy."
        try:
            budgets = node_of(generation_strategy)._terms.budgets
        except ValueError as error:
            return str(error)
        return None if budgets else "The experiment has no outcome constraint."

    def compute(
        self,
        experiment: Experiment | None = None,
        generation_strategy: GenerationStrategy | None = None,
        adapter: Adapter | None = None,
    ) -> PlotlyAnalysisCard:
        """Draw the card. Ax calls this."""
        if reason := self.validate_applicable_state(experiment, generation_strategy):
            raise ValueError(reason)
        assert experiment is not None
        status = _status_of(node_of(generation_strategy)._translated(experiment))
        spend = "; ".join(
            f"{name}: {status.spent[name]:.4g} spent of {budget:g}"
            for name, budget in status.budgets.items()
        )
        state = status.stop_reason or f"trials left: {status.trials_left}"
        return create_plotly_analysis_card(
            name=type(self).__name__,
            title="Violation budget",
            subtitle=f"{spend}; {state}.",
            df=status.table.reset_index(),
            fig=_figure(status),
        )


def _figure(status: BudgetStatus) -> go.Figure:
    table, trials = status.table, status.table.index.tolist()
    figure = make_subplots(rows=len(status.budgets), shared_xaxes=True)
    for row, (name, budget) in enumerate(status.budgets.items(), start=1):
        costs, unknown = table[f"{name}_cost"], table[f"{name}_unknown"]
        traces = [
            go.Bar(name="Cost of the trial", x=trials, y=costs.tolist(), marker_color=_COST),
            go.Scatter(
                name="Spent",
                x=trials,
                y=costs.cumsum().tolist(),
                mode="lines+markers",
                line={"color": _SPEND, "shape": "hv"},
            ),
            go.Scatter(
                name="Violation unknown",
                x=costs[unknown].index.tolist(),
                y=costs[unknown].tolist(),
                mode="markers",
                marker={"color": _UNKNOWN, "symbol": "x", "size": 10},
            ),
        ]
        for trace in traces:
            figure.add_trace(trace.update(legendgroup=trace.name, showlegend=row == 1), row, 1)
        if math.isfinite(budget):
            line = {"color": _BUDGET, "dash": "dash"}
            figure.add_hline(budget, row=row, col=1, line=line, annotation_text="Budget")
        figure.update_yaxes(title_text=f"Cost of {name}", rangemode="tozero", row=row, col=1)
    figure.update_xaxes(title_text="Trial", tickformat="d", row=len(status.budgets), col=1)
    return figure
