"""An Ax analysis card with the spend against the budget."""

import math

import plotly.graph_objects as go
from ax.adapter.base import Adapter
from ax.analysis.analysis import Analysis
from ax.analysis.plotly.plotly_analysis import PlotlyAnalysisCard, create_plotly_analysis_card
from ax.core.experiment import Experiment
from ax.generation_strategy.generation_strategy import GenerationStrategy
from plotly.subplots import make_subplots

from botorch_vabo.ax._client import node_of
from botorch_vabo.ax._status import BudgetStatus, status_of

_SPEND, _COST, _UNKNOWN, _BUDGET = "#1f77b4", "#aec7e8", "#ff7f0e", "#d62728"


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
            budgets = node_of(generation_strategy)._settings.budgets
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
        status = status_of(node_of(generation_strategy)._translated(experiment))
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
