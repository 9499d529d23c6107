"""The Pareto front of several objectives, as a picture."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import TYPE_CHECKING, Any

from botorch_vabo.problem import Trial, met_limits
from botorch_vabo.report import facts
from botorch_vabo.study import Study

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_front(study: Study, *, units: Mapping[str, str] | None = None) -> "Figure":
    """Each pair of objectives against each other, with `study.pareto` and the compromise marked.

    Args:
        study: A study with several objectives.
        units: The units for the axes, by outcome.
    """
    from botorch_vabo.report import _canvas

    if not facts.has_front(study):
        return _canvas.notice("This study has one objective, and so no front.")
    pareto, limits, (blue, orange) = study.pareto, facts.limits(study), _canvas.COLOURS[:2]
    objectives = study.objectives
    read = [trial for trial in facts.history(study) if objectives.keys() <= trial.outcomes.keys()]
    groups: dict[str, tuple[Sequence[Trial | None], dict[str, Any]]] = {
        "feasible": ([t for t in read if met_limits(limits, t)], {"marker": ".", "color": "0.55"}),
        "violation": (
            [trial for trial in read if met_limits(limits, trial) is False],
            {"marker": "x", "color": _canvas.ALARM},
        ),
        "front": (pareto, {"marker": "o", "color": blue}),
        "start": ([facts.start(study)], {"marker": "s", "color": "black", "mfc": "none", "ms": 10}),
        "compromise": ([study.best], {"marker": "*", "color": orange, "ms": 14}),
    }
    pairs = list(combinations(objectives, 2))
    figure, panels = _canvas.grid(len(pairs), height=4.2 if len(pairs) == 1 else 3.2)
    for panel, pair in zip(panels, pairs, strict=True):
        for label, (trials, style) in groups.items():
            if points := [[t.outcomes[name] for name in pair] for t in trials if t is not None]:
                many = len(points) > _canvas.MANY_MARKS
                panel.plot(
                    *zip(*points, strict=True), ls="none", label=label, rasterized=many, **style
                )
        if len(pairs) == 1:
            _staircase(panel, [[trial.outcomes[name] for name in pair] for trial in pareto], blue)
        for name, axis, line in zip(
            pair, (panel.xaxis, panel.yaxis), (panel.axvline, panel.axhline), strict=True
        ):
            better = "higher" if objectives[name] == "maximize" else "lower"
            axis.set_label_text(
                f"{_canvas.plain(facts.label(name, units or {}))}\n{better} is better"
            )
            if name in study.thresholds:
                line(study.thresholds[name], color="black", ls=":", lw=1, label="threshold")
    return _canvas.add_legend(figure)


def _staircase(panel: "Axes", points: Sequence[Sequence[float]], colour: str) -> None:
    """The edge of what the front beats. A straight line would promise points never run."""
    if points:
        panel.step(*zip(*points, strict=True), where="post", color=colour, linewidth=1, zorder=1)
