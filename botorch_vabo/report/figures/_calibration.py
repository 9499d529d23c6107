"""Readings against what the model predicted before them, and against the twin's."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from botorch_vabo.budget import band_of
from botorch_vabo.problem import Agreement, side_of
from botorch_vabo.problem.checks import judged_trials
from botorch_vabo.report import facts
from botorch_vabo.report.facts import Units
from botorch_vabo.report.figures import _canvas
from botorch_vabo.report.figures._canvas import ALARM, BLUE, ORANGE, plain, scatter
from botorch_vabo.report.twin import NO_START
from botorch_vabo.study import Study, record_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_calibration(study: Study, *, units: Mapping[str, str] | None = None) -> "Figure":
    """How far each reading fell from its prediction, against the 95 % interval stated beforehand.

    About one reading in twenty should lie outside. See `Study.calibration` for the test.

    Args:
        study: The study.
        units: The units for the axes, by outcome.
    """
    trials, coverage = study.trials, study.calibration().outcomes
    if not any(trial.outcomes and trial.predictions for trial in trials):
        return _canvas.notice("No trial has a result to compare with its prediction yet.")
    figure, panels = _canvas.grid(len(coverage))
    for panel, (name, counts) in zip(panels, coverage.items(), strict=True):
        told = judged_trials(record_of(study).problem, facts.history(study), name)
        spans = {trial.index: trial.predictions[name] for trial in told}
        lows = [span.lower - span.median for span in spans.values()]
        highs = [span.upper - span.median for span in spans.values()]
        panel.axhline(0, color="0.5", linewidth=0.8)
        panel.vlines(list(spans), lows, highs, **_canvas.PREDICTION)
        inside: list[tuple[int, float]] = []
        outside: list[tuple[int, float]] = []
        for trial in told:
            error = trial.outcomes[name] - spans[trial.index].median
            (outside if side_of(trial, name) else inside).append((trial.index, error))
        scatter(panel, inside, "o", ms=4, color=BLUE, label="inside")
        scatter(panel, outside, "^", color=ALARM, label="outside")
        panel.set_title(f"{counts.inside} of {len(told)} inside", fontsize=9, loc="right")
        panel.set_ylabel(plain(f"measured − predicted {facts.label(name, units or {})}"))
        panel.set_xlim(-0.5, len(trials) - 0.5)
        _canvas.mark_trials(panel)
    return _canvas.add_legend(figure)


def plot_twin(study: Study, *, units: Mapping[str, str] | None = None) -> "Figure":
    """What the plant read against what the twin reads at the same settings, for each outcome.

    A perfect twin puts every mark on the diagonal. One that is merely off by an offset and a gain
    puts them on another line. See `Study.twin_agreement`.

    Args:
        study: A study with simulated data.
        units: The units for the axes, by outcome.
    """
    return twin_figure(study, study.twin_agreement(), units or {})


def twin_figure(study: Study, agreements: Mapping[str, Agreement], units: Units) -> "Figure":
    problem = record_of(study).problem
    if not agreements:
        return _canvas.notice(NO_START if problem.simulations else "This study has no twin.")
    figure, panels = _canvas.grid(len(agreements), height=3.3)
    for panel, (name, agreement) in zip(panels, agreements.items(), strict=True):
        _draw_agreement(panel, agreement)
        low, high = panel.get_ylim()
        for end in (end for limit in problem.limits_on(name) for end in band_of(limit)):
            if low <= end <= high:
                panel.axhline(end, color=ALARM, ls="--", lw=1, label="limit")
        panel.set_title(agreement.verdict, fontsize=9, loc="right")
        panel.set_xlabel(plain(f"twin's {facts.label(name, units)}", 36))
        panel.set_ylabel(plain(f"plant's {facts.label(name, units)}"))
    return _canvas.add_legend(figure)


def _draw_agreement(panel: "Axes", agreement: Agreement) -> None:
    twin, plant = agreement.simulated, agreement.measured
    many = len(plant) > _canvas.MANY_MARKS
    panel.plot(twin, plant, "o", ms=4, color=BLUE, label="experiment", rasterized=many, zorder=3)
    panel.plot(twin[:1], plant[:1], "s", ms=10, color="black", mfc="none", label="start")
    if not plant:
        return
    ends = [min(twin), max(twin)]
    panel.plot(ends, ends, alpha=0)  # keeps the diagonal in view, however large the offset
    panel.axline((ends[0], ends[0]), slope=1, color="0.5", ls=":", lw=1, label="twin = plant")
    if agreement.verdict in ("promising", "trusted"):
        line = [twin[0] + agreement.offset + agreement.gain * (end - twin[0]) for end in ends]
        panel.plot(ends, line, color=ORANGE, lw=1.2, label="offset and gain")
    panel.margins(0.08)
