"""Measurements against what the model predicted before them."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from botorch_vabo.problem import side_of
from botorch_vabo.report import facts
from botorch_vabo.study import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_calibration(study: Study, *, units: Mapping[str, str] | None = None) -> "Figure":
    """How far each reading fell from its prediction, against the 95 % interval stated beforehand.

    About one reading in twenty should lie outside. See `Study.calibration` for the test.

    Args:
        study: The study.
        units: The units for the axes, by outcome.
    """
    from botorch_vabo.report import _canvas

    trials, coverage = study.trials, study.calibration().outcomes
    if not any(trial.outcomes and trial.predictions for trial in trials):
        return _canvas.notice("No trial has a result to compare with its prediction yet.")
    figure, panels = _canvas.grid(len(coverage), columns=3 if len(coverage) <= 12 else 4)
    for panel, (name, counts) in zip(panels, coverage.items(), strict=True):
        told = facts.predicted(study, name)
        spans = [trial.predictions[name] for trial in told]
        panel.axhline(0, color="0.5", linewidth=0.8)
        panel.vlines(
            [trial.index for trial in told],
            [span.lower - span.median for span in spans],
            [span.upper - span.median for span in spans],
            color="0.78",
            linewidth=3,
            label="95 % prediction",
        )
        inside: list[tuple[int, float]] = []
        outside: list[tuple[int, float]] = []
        for trial, span in zip(told, spans, strict=True):
            error = trial.outcomes[name] - span.median
            (outside if side_of(trial, name) else inside).append((trial.index, error))
        if inside:
            colour = _canvas.COLOURS[0]
            panel.plot(*zip(*inside, strict=True), "o", ms=4, color=colour, label="inside")
        if outside:
            panel.plot(*zip(*outside, strict=True), "^", color=_canvas.ALARM, label="outside")
        panel.set_title(f"{counts.inside} of {len(told)} inside", fontsize=9, loc="right")
        panel.set_ylabel(_canvas.plain(f"measured − predicted {facts.label(name, units or {})}"))
        panel.set_xlim(-0.5, len(trials) - 0.5)
        _canvas.mark_trials(panel)
    return _canvas.add_legend(figure)
