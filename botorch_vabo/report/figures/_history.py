"""The figures of a study's history. They need no model."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

from botorch_vabo.budget import band_of
from botorch_vabo.problem import as_listed
from botorch_vabo.report import facts
from botorch_vabo.report.figures import _canvas
from botorch_vabo.report.figures._panels import Panels
from botorch_vabo.study import Study, record_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NO_LIMITS = "This study has no limits."
_MOST_SIGNALS, _MOST_NUMBERS = 12, 25
_TIME_UNITS = (("h", 3600.0), ("min", 60.0), ("s", 1.0))


def plot_overview(
    studies: Study | Mapping[str, Study], *, units: Mapping[str, str] | None = None
) -> "Figure":
    """The picture of the VABO paper: best feasible objective, limits, spend and set-points.

    Readings under different conditions have no best, so then the first panel shows each of them.

    Args:
        studies: A study, or several runs of one problem to overlay, by their labels. Their budgets
            and horizons may differ.
        units: The units for the axes, by parameter, context or outcome.

    Example:
        >>> figure = plot_overview({"B = 0": careful, "B = 10": bold}, units={"power": "W"})
        >>> figure.savefig("runs.png")
    """
    draw = Panels(studies, units)
    return draw.figure(
        *((draw.best, name) for name in draw.objectives),
        *((kind, name) for name in draw.limits for kind in (draw.limit, draw.spend)),
        *((draw.setting, name) for name in draw.knobs),
    )


def plot_progress(
    studies: Study | Mapping[str, Study], *, units: Mapping[str, str] | None = None
) -> "Figure":
    """Each reading of each objective, and the best feasible so far. See `plot_overview`."""
    draw = Panels(studies, units)
    return draw.figure(*((draw.progress, name) for name in draw.objectives))


def plot_limits(
    studies: Study | Mapping[str, Study], *, units: Mapping[str, str] | None = None
) -> "Figure":
    """Each limited outcome against its limit. See `plot_overview`.

    A single study also shows what the model predicted before each trial.
    """
    draw = Panels(studies, units)
    if not draw.limits:
        return _canvas.notice(_NO_LIMITS)
    return draw.figure(*((draw.limit_and_predictions, name) for name in draw.limits))


def plot_spend(
    studies: Study | Mapping[str, Study], *, units: Mapping[str, str] | None = None
) -> "Figure":
    """The cumulative cost of each limit against its budget. See `plot_overview`.

    It includes what failed trials were charged. A scaled, counted or custom cost has no unit.
    """
    draw = Panels(studies, units)
    if not draw.limits:
        return _canvas.notice(_NO_LIMITS)
    return draw.figure(*((draw.spend, name) for name in draw.limits))


def plot_settings(
    studies: Study | Mapping[str, Study], *, units: Mapping[str, str] | None = None
) -> "Figure":
    """Each tuned parameter and each context, trial by trial. See `plot_overview`."""
    draw = Panels(studies, units)
    return draw.figure(*((draw.setting, name) for name in draw.knobs), height=2.3)


def plot_traces(study: Study, *, units: Mapping[str, str] | None = None) -> "Figure":
    """Each signal against the time spent in experiments, limited readings first.

    The pauses between experiments are left out. See `plot_overview` for the arguments.
    """
    problem = record_of(study).problem
    trials = as_listed(trial for trial in record_of(study).history if trial.traces)
    if not trials:
        return _canvas.notice("No reading has come as a trace.")
    limited = (str(limit.outcome) for limit in problem.part_limits)
    order = [*limited, *problem.all_outcomes, *problem.inputs]
    names = [k for k in dict.fromkeys(order) if any(k in t.traces for t in trials)][:_MOST_SIGNALS]
    if not names:
        return _canvas.notice("No modelled reading has come as a trace.")
    spans = [
        (min(t.seconds[0] for t in own), max(t.seconds[-1] for t in own))
        for own in (list(trial.traces.values()) for trial in trials)
    ]
    total = sum(end - begin for begin, end in spans)
    word, unit = next((pair for pair in _TIME_UNITS if total > 3 * pair[1]), _TIME_UNITS[-1])
    figure, panels = _canvas.grid(len(names), columns=1, height=1.5)
    figure.set_figwidth(11)
    now, middles = 0.0, []
    for trial, (begin, end) in zip(trials, spans, strict=True):
        look: dict = {"color": _canvas.BLUE, "linewidth": 1.0}
        if trial.turned_back:
            look = {"color": _canvas.ORANGE, "linewidth": 2.2, "label": "turned back"}
        for panel, name in zip(panels, names, strict=True):
            panel.axvline(now / unit, color="0.9", linewidth=0.6, zorder=0)
            if trace := trial.traces.get(name):
                times = [(now + second - begin) / unit for second in trace.seconds]
                panel.plot(times, trace.values, **look)
        middles.append((now + (end - begin) / 2) / unit)
        now += end - begin
    for panel, name in zip(panels, names, strict=True):
        panel.set_ylabel(_canvas.plain(facts.label(name, units or {}), 16))
        panel.set_xlim(0, total / unit)
        limits = [problem.derived[name]] if name in problem.derived else problem.limits_on(name)
        for end in {end for limit in limits for end in band_of(limit) if math.isfinite(end)}:
            panel.axhline(end, color=_canvas.ALARM, linestyle="--", linewidth=1, label="limit")
    panels[-1].set_xlabel(f"time in experiments ({word})")
    every = math.ceil(len(trials) / _MOST_NUMBERS)
    labels = ["start" if trial.earlier else str(trial.index) for trial in trials]
    top = panels[0].secondary_xaxis("top")
    top.set_xticks(middles[::every], labels[::every], fontsize=8)
    top.set_xlabel("trial")
    return _canvas.add_legend(figure)
