"""The report's figures, each drawn when it is looked at."""

import threading
from collections.abc import Callable
from typing import TYPE_CHECKING

from botorch_vabo import report
from botorch_vabo.report import facts
from botorch_vabo.report.svg import svg_of
from botorch_vabo.web._source import Snapshot

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DRAWING = threading.Lock()  # Matplotlib's settings are shared by all threads


def figures(now: Snapshot) -> dict[str, tuple[str, Callable[[], "Figure"]]]:
    """Those that apply to this study, by name, each with its title."""
    study, units = now.study, now.units
    context = now.record.conditions or None
    known = {
        "progress": ("Progress", lambda: report.plot_progress(study, units=units)),
        "front": ("Front of the objectives", lambda: report.plot_front(study, units=units)),
        "limits": ("Limits", lambda: report.plot_limits(study, units=units)),
        "spend": ("Spend", lambda: report.plot_spend(study, units=units)),
        "settings": ("Set-points", lambda: report.plot_settings(study, units=units)),
        "admissible": (
            "Settings that are safe enough to try",
            lambda: report.plot_admissible(study, units=units, context=context),
        ),
        "calibration": (
            "How good the forecasts were",
            lambda: report.plot_calibration(study, units=units),
        ),
        "twin": ("The plant against its twin", lambda: report.plot_twin(study, units=units)),
    }
    applies = {
        "front": facts.has_front(study),
        "limits": study.limits,
        "spend": study.limits,
        "twin": now.record.problem.simulations,
    }
    return {name: figure for name, figure in known.items() if applies.get(name, True)}


def draw(now: Snapshot, name: str) -> bytes:
    with _DRAWING:
        return svg_of(figures(now)[name][1]())
