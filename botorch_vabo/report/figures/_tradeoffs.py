"""Objectives against each other, and the gain of rehearsed campaigns against their budget."""

import math
from collections.abc import Mapping, Sequence
from itertools import combinations
from statistics import median
from typing import TYPE_CHECKING, Any

from botorch_vabo.problem import Trial, met_limits, text_of
from botorch_vabo.report import facts
from botorch_vabo.report.facts import Units
from botorch_vabo.report.figures import _canvas
from botorch_vabo.report.figures._canvas import ALARM, BLUE, MANY_MARKS, ORANGE, plain, scatter
from botorch_vabo.study import Rehearsal, Study, varied_limits

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SPREAD = 0.3  # of the distance between two budgets: the room in which horizons stand side by side
_STALLED = {"marker": "o", "color": "black", "mfc": "none", "ms": 9, "label": "refused or idle"}
_ENDINGS: dict[str, dict[str, Any]] = {
    "completed": {"marker": ".", "alpha": 0.45},
    "overrun": {"marker": "x", "color": ALARM, "ms": 9, "label": "overrun"},
    "refused": _STALLED,
    "idle": _STALLED,
}


def plot_front(study: Study, *, units: Mapping[str, str] | None = None) -> "Figure":
    """Each pair of objectives against each other, with `study.pareto` and the compromise marked.

    Args:
        study: A study with several objectives.
        units: The units for the axes, by outcome.
    """
    if not facts.has_front(study):
        return _canvas.notice("This study has one objective, and so no front.")
    return front_figure(study, study.pareto, units or {})


def front_figure(study: Study, pareto: Sequence[Trial], units: Units) -> "Figure":
    limits, objectives = facts.limits(study), study.objectives
    read = [trial for trial in facts.history(study) if objectives.keys() <= trial.outcomes.keys()]
    broke = [trial for trial in read if met_limits(limits, trial) is False]
    groups: dict[str, tuple[Sequence[Trial | None], dict[str, Any]]] = {
        "feasible": ([t for t in read if met_limits(limits, t)], {"marker": ".", "color": "0.55"}),
        "violation": (broke, {"marker": "x", "color": ALARM}),
        "front": (pareto, {"marker": "o", "color": BLUE}),
        "start": ([facts.start(study)], {"marker": "s", "color": "black", "mfc": "none", "ms": 10}),
        "compromise": ([study.best], {"marker": "*", "color": ORANGE, "ms": 14}),
    }
    pairs = list(combinations(objectives, 2))
    figure, panels = _canvas.grid(len(pairs), height=4.2 if len(pairs) == 1 else 3.2)
    for panel, pair in zip(panels, pairs, strict=True):
        for label, (trials, style) in groups.items():
            points = [[t.outcomes[name] for name in pair] for t in trials if t is not None]
            scatter(panel, points, label=label, rasterized=len(points) > MANY_MARKS, **style)
        if pareto and len(pairs) == 1:
            # The edge of what the front beats. A straight line would promise points never run.
            xs, ys = ([trial.outcomes[name] for trial in pareto] for name in pair)
            panel.step(xs, ys, where="post", color=BLUE, linewidth=1, zorder=1)
        for name, axis, line in zip(
            pair, (panel.xaxis, panel.yaxis), (panel.axvline, panel.axhline), strict=True
        ):
            better = "higher" if objectives[name] == "maximize" else "lower"
            axis.set_label_text(f"{plain(facts.label(name, units))}\n{better} is better")
            if name in study.thresholds:
                line(study.thresholds[name], color="black", ls=":", lw=1, label="threshold")
    return _canvas.add_legend(figure)


def plot_rehearsal(rehearsal: Rehearsal, *, units: Mapping[str, str] | None = None) -> "Figure":
    """The gain in each objective and the spend of each limit against the budget, for each horizon.

    A line joins the medians over the seeds, and each small mark is one campaign.

    Args:
        rehearsal: What `rehearse` returned.
        units: The units for the axes, by objective.
    """
    if not isinstance(rehearsal, Rehearsal):
        raise ValueError(f"Expected what `rehearse` returns, got {rehearsal!r:.80}.")
    objectives, limits = rehearsal.objectives, rehearsal.budgets[0]
    figure, panels = _canvas.grid(len(objectives) + len(limits), columns=3, height=3.3)
    for panel, name in zip(panels, objectives, strict=False):
        _draw_campaigns(panel, rehearsal, "gain", name)
        panel.set_ylabel(plain(f"gain in {facts.label(name, units or {})}"))
        if start := abs(rehearsal.at_start[name]):
            _add_percent(panel, start)
    for panel, name in zip(panels[len(objectives) :], limits, strict=True):
        _draw_campaigns(panel, rehearsal, "spent", name)
        panel.set_ylabel(plain(f"budget spent on {name}", 36))
        panel.set_ylim(bottom=-0.05 * panel.get_ylim()[1])
    lines = {str(line.get_label()): line for line in panels[0].lines}
    horizons = {text: line for text, line in lines.items() if text.endswith(" trials")}
    figure.suptitle("Rehearsed on the twin: the plant may differ", fontsize=10)
    return _canvas.add_legend(figure, horizons)


def _draw_campaigns(panel: "Axes", rehearsal: Rehearsal, field: str, name: str) -> None:
    """`field` is one of a `Campaign` that has a number for each name, or is None."""
    horizons, budgets = rehearsal.horizons, rehearsal.budgets
    panel.axhline(0, color="0.8", linewidth=0.8, zorder=0)
    for number, horizon in enumerate(horizons):
        line, shift = _canvas.line_style(number), _SPREAD * ((number + 0.5) / len(horizons) - 0.5)
        xs, medians = [place + shift for place in range(len(budgets))], []
        for x, amounts in zip(xs, budgets, strict=True):
            runs = rehearsal.under(amounts, horizon)
            read = [(run.ending, values[name]) for run in runs if (values := getattr(run, field))]
            medians.append(median(value for _, value in read) if read else math.nan)
            for ending, style in _ENDINGS.items():
                points = [(x, value) for its, value in read if its == ending]
                scatter(panel, points, zorder=3, **{"color": line["color"], **style})
            if len(read) < len(runs):
                edge, text = panel.get_xaxis_transform(), "some without a result"
                scatter(panel, [(x, 0.98)], "$?$", color="k", transform=edge, label=text)
        panel.plot(xs, medians, label=f"{horizon} trials", **line)
    varied = varied_limits(rehearsal)
    labels = ["\n".join(text_of(b[k], 4).replace("inf", "∞") for k in varied) for b in budgets]
    panel.set_xticks(range(len(budgets)), labels, fontsize=9 if len(budgets) <= 8 else 7)
    panel.margins(y=0.1)
    panel.set_xlim(-0.5, len(budgets) - 0.5)
    panel.set_xlabel(plain(f"budget of {', '.join(varied)}" if varied else "no limits", 36))


def _add_percent(panel: "Axes", start: float) -> None:
    scale = 100 / start
    there_and_back: Any = lambda gain: gain * scale, lambda percent: percent / scale
    axis = panel.secondary_yaxis("right", functions=there_and_back)
    axis.set_ylabel("% of the start")
    axis.tick_params(labelsize=9)
