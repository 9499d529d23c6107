"""Figures in which markers and dashes, not only colours, tell the series apart."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..methods import LABELS
from ..problems import DELTA, EXTRA, HARD, LISTED, REAL
from ..records import RISK_EDGES, PlantRun
from ._population import risk_bins
from ._stats import Estimate, Runs, curve, gap, on_common_starts, overrun, select

_METHODS = ("vabo", "paper", "cei", "optuna", "safeopt", "xopt")
_STYLES = (
    ("#000000", "o", "-"),
    ("#0072B2", "s", "--"),
    ("#D55E00", "^", ":"),
    ("#009E73", "D", "-."),
    ("#CC79A7", "x", (0, (5, 1, 1, 1, 1, 1))),
    ("#E69F00", "v", (0, (1, 3))),
)


def _plot_curves(axes: Axes, series: Sequence[tuple[str, Runs]], title: str) -> None:
    for (label, runs), (colour, marker, dashes) in zip(series, _STYLES, strict=False):
        if runs:
            gaps = np.mean([curve(run, run.horizon) for run in runs], axis=0)
            axes.plot(gaps, c=colour, marker=marker, ls=dashes, markevery=5, ms=4, label=label)
    _mark_if_empty(axes)
    axes.set(title=title, ylim=(-0.03, 1.03))
    axes.locator_params("x", integer=True)
    axes.grid(alpha=0.3)


def _mark_if_empty(axes: Axes) -> None:
    if not axes.lines:
        axes.text(0.5, 0.5, "Not measured", ha="center", color="grey", transform=axes.transAxes)


def _finish(figure: Figure, xlabel: str, ylabel: str) -> Figure:
    entries = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    if entries:
        figure.legend(entries.values(), entries, loc="outside upper center", ncols=6, frameon=False)
    if xlabel:
        figure.supxlabel(xlabel)
    figure.supylabel(ylabel)
    return figure


def _panels(runs: Runs, cases: Sequence[tuple[str, str]], columns: int) -> Figure:
    """One panel for each problem and variant, with a curve for each method."""
    rows = len(cases) // columns
    figure = Figure((11, 2.5 * rows), layout="constrained")
    grid = figure.subplots(rows, columns, sharey=True)
    for axes, (name, variant) in zip(grid.flat, cases, strict=True):
        common = on_common_starts(runs, [name], variant)
        series = [(LABELS[method], select(common, method, [name], variant)) for method in _METHODS]
        _plot_curves(axes, series, name if variant == "base" else f"{name}, {variant}")
    return _finish(figure, "Experiments", "Mean gap left")


def _real(runs: Runs) -> Figure:
    return _panels(runs, [(name, variant) for variant in ("base", "noise") for name in REAL], 6)


def _hard(runs: Runs) -> Figure:
    return _panels(runs, [(name, "base") for name in (*HARD, "truss_parts")], 3)


def _convergence(runs: Runs) -> Figure:
    return _panels(runs, [(name, "base") for name in (*LISTED, *EXTRA, "vcs10", "mixed")], 4)


def _budgets(runs: Runs) -> Figure:
    figure = Figure((9, 3.8), layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True)
    labels = ("No budget to spend", "Standard budget", "Larger budget")
    tests = [select(runs, "vabo", LISTED + EXTRA, variant) for variant in ("b0", "base", "b10x")]
    plant = [select(runs, "vabo", [name]) for name in ("vcs0", "vcs10", "vcs20")]
    _plot_curves(left, list(zip(labels, tests, strict=True)), "Ten problems: 0, B, 10 B")
    _plot_curves(right, list(zip(labels, plant, strict=True)), "VCS: 0, 10, 20 K²")
    return _finish(figure, "Experiments", "Mean gap left")


def _bar(estimate: Estimate, scale: float = 1.0) -> np.ndarray:
    return scale * np.abs([[estimate.value - estimate.low], [estimate.high - estimate.value]])


def _tradeoff(runs: Runs) -> Figure:
    figure = Figure((10, 4), layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True)
    common = on_common_starts(runs, REAL)
    series = [(LABELS[method], select(common, method, REAL)) for method in _METHODS]
    for (_, chosen), (colour, marker, _) in zip(series, _STYLES, strict=True):
        if chosen:
            x, y = overrun(chosen), gap(chosen)
            left.errorbar(100 * x.value, y.value, _bar(y), _bar(x, 100), marker, c=colour)
    _mark_if_empty(left)
    left.axvline(100 * DELTA, c="grey", ls="--", lw=1)
    left.set(title="Is the budget kept?", xlim=(-2, 102))
    left.set_xlabel("Runs that overran a budget (%); dashed: the promise")
    left.grid(alpha=0.3)
    _plot_curves(right, series, "How fast does it get there?")
    right.set_xlabel("Experiments")
    return _finish(figure, "", "Mean gap left")


def _reliability(runs: Sequence[PlantRun]) -> Figure:
    figure = Figure((5.5, 4.5), layout="constrained")
    axes, ends = figure.subplots(), np.array([RISK_EDGES[0], 0.1])
    axes.fill_between(ends, ends / 2, 2 * ends, color="0.88", label="Within a factor of two")
    for each in risk_bins(runs):
        if each.stated >= ends[0]:
            axes.errorbar(each.stated, each.observed.value, _bar(each.observed), fmt="ko")
    _mark_if_empty(axes)
    axes.set(xscale="log", yscale="log", xlim=ends, ylim=(ends[0], 1))
    axes.grid(alpha=0.3)
    return _finish(figure, "Stated risk of a trial", "Share of trials beyond their allowance")


def draw_figures(runs: Runs, generated: Sequence[PlantRun], folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    _reliability(generated).savefig(folder / "benchmark-reliability.png", dpi=90)
    for name, draw in (
        ("real", _real),
        ("hard", _hard),
        ("convergence", _convergence),
        ("budgets", _budgets),
        ("tradeoff", _tradeoff),
    ):
        draw(runs).savefig(folder / f"benchmark-{name}.png", dpi=90)
