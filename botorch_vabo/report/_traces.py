"""The traces of a study, one experiment after another."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from botorch_vabo.budget import band_of
from botorch_vabo.problem import as_listed
from botorch_vabo.report import facts
from botorch_vabo.study import Study, record_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_SIGNALS, _MOST_NUMBERS = 12, 25
_UNITS = (("h", 3600.0), ("min", 60.0), ("s", 1.0))


def plot_traces(study: Study, *, units: Mapping[str, str] | None = None) -> "Figure":
    """Each signal against the time spent in experiments, limited readings first.

    The pauses between experiments are left out. See `plot_overview` for the arguments.
    """
    from botorch_vabo.report import _canvas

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
    word, unit = next((pair for pair in _UNITS if total > 3 * pair[1]), _UNITS[-1])
    figure, panels = _canvas.grid(len(names), columns=1, height=1.5)
    figure.set_figwidth(11)
    now, middles = 0.0, []
    for trial, (begin, end) in zip(trials, spans, strict=True):
        look = {"color": _canvas.COLOURS[0], "linewidth": 1.0}
        if trial.turned_back:
            look = {"color": _canvas.COLOURS[1], "linewidth": 2.2, "label": "turned back"}
        for panel, name in zip(panels, names, strict=True):
            panel.axvline(now / unit, color="0.9", linewidth=0.6, zorder=0)
            if trace := trial.traces.get(name):
                times = [(now + second - begin) / unit for second in trace.seconds]
                panel.plot(times, trace.values, **look)  # type: ignore[arg-type]
        middles.append((now + (end - begin) / 2) / unit)
        now += end - begin
    for panel, name in zip(panels, names, strict=True):
        panel.set_ylabel(_canvas.plain(facts.label(name, units or {}), 16))
        panel.set_xlim(0, total / unit)
        limits = [problem.derived[name]] if name in problem.derived else problem.limits_on(name)
        for end in {end for limit in limits for end in band_of(limit) if abs(end) < float("inf")}:
            panel.axhline(end, color=_canvas.ALARM, linestyle="--", linewidth=1, label="limit")
    panels[-1].set_xlabel(f"time in experiments ({word})")
    every = -(-len(trials) // _MOST_NUMBERS)
    labels = ["start" if trial.earlier else str(trial.index) for trial in trials]
    top = panels[0].secondary_xaxis("top")
    top.set_xticks(middles[::every], labels[::every], fontsize=8)
    top.set_xlabel("trial")
    return _canvas.add_legend(figure)
