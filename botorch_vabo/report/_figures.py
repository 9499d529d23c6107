"""The figures of a study's history. They need no model."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from botorch_vabo.report import facts
from botorch_vabo.study import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NO_LIMITS = "This study has no limits."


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
    from botorch_vabo.report import _canvas, _panels

    draw = _panels.Panels(studies, units)
    knobs = [*facts.tuned(draw.study), *draw.study.contexts]
    count = len(draw.study.objectives) + 2 * len(draw.limits) + len(knobs)
    figure, panels = _canvas.grid(count, columns=_columns(count))
    free = iter(panels)
    for name in draw.study.objectives:
        draw.progress(next(free), name, readings=False)
    for name in draw.limits:
        draw.limit(next(free), name, predictions=False)
        draw.spend(next(free), name)
    for name in knobs:
        draw.setting(next(free), name)
    return draw.finish(figure)


def plot_progress(
    studies: Study | Mapping[str, Study], *, units: Mapping[str, str] | None = None
) -> "Figure":
    """Each reading of each objective, and the best feasible so far. See `plot_overview`."""
    from botorch_vabo.report import _canvas, _panels

    draw = _panels.Panels(studies, units)
    figure, panels = _canvas.grid(len(draw.study.objectives))
    for panel, name in zip(panels, draw.study.objectives, strict=True):
        draw.progress(panel, name, readings=True)
    return draw.finish(figure)


def plot_limits(
    studies: Study | Mapping[str, Study], *, units: Mapping[str, str] | None = None
) -> "Figure":
    """Each limited outcome against its limit. See `plot_overview`.

    A single study also shows what the model predicted before each trial.
    """
    from botorch_vabo.report import _canvas, _panels

    draw = _panels.Panels(studies, units)
    if not draw.limits:
        return _canvas.notice(_NO_LIMITS)
    figure, panels = _canvas.grid(len(draw.limits), columns=_columns(len(draw.limits)))
    for panel, name in zip(panels, draw.limits, strict=True):
        draw.limit(panel, name, predictions=True)
    return draw.finish(figure)


def plot_spend(
    studies: Study | Mapping[str, Study], *, units: Mapping[str, str] | None = None
) -> "Figure":
    """The cumulative cost of each limit against its budget. See `plot_overview`.

    It includes what failed trials were charged. A scaled, counted or custom cost has no unit.
    """
    from botorch_vabo.report import _canvas, _panels

    draw = _panels.Panels(studies, units)
    if not draw.limits:
        return _canvas.notice(_NO_LIMITS)
    figure, panels = _canvas.grid(len(draw.limits), columns=_columns(len(draw.limits)))
    for panel, name in zip(panels, draw.limits, strict=True):
        draw.spend(panel, name)
    return draw.finish(figure)


def plot_settings(
    studies: Study | Mapping[str, Study], *, units: Mapping[str, str] | None = None
) -> "Figure":
    """Each tuned parameter and each context, trial by trial. See `plot_overview`."""
    from botorch_vabo.report import _canvas, _panels

    draw = _panels.Panels(studies, units)
    knobs = [*facts.tuned(draw.study), *draw.study.contexts]
    figure, panels = _canvas.grid(len(knobs), columns=_columns(len(knobs)), height=2.3)
    for panel, name in zip(panels, knobs, strict=True):
        draw.setting(panel, name)
    return draw.finish(figure)


def _columns(panels: int) -> int:
    return 3 if panels <= 12 else 4
