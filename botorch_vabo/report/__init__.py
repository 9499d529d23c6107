"""Figures of a study, and its HTML report. Drawing needs the `report` extra.

Each `plot_` function returns a Matplotlib `Figure`, which a notebook shows and `savefig` writes.
None of them touches `pyplot` or its settings.
"""

# The other modules hold what the command and the operator's page show too. They are not public.
from botorch_vabo.report._page import write_report
from botorch_vabo.report.figures import (
    plot_admissible,
    plot_calibration,
    plot_front,
    plot_limits,
    plot_overview,
    plot_progress,
    plot_rehearsal,
    plot_settings,
    plot_spend,
    plot_traces,
    plot_twin,
)

__all__ = [
    "plot_admissible",
    "plot_calibration",
    "plot_front",
    "plot_limits",
    "plot_overview",
    "plot_progress",
    "plot_rehearsal",
    "plot_settings",
    "plot_spend",
    "plot_traces",
    "plot_twin",
    "write_report",
]
