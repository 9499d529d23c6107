"""Figures of a study, and its HTML report. Drawing needs the `report` extra.

Each `plot_` function returns a Matplotlib `Figure`, which a notebook shows and `savefig` writes.
None of them touches `pyplot` or its settings.
"""

# The command shows the same facts and tables as text. They are not public.
from botorch_vabo.report._admissible import plot_admissible
from botorch_vabo.report._calibration import plot_calibration
from botorch_vabo.report._figures import (
    plot_limits,
    plot_overview,
    plot_progress,
    plot_settings,
    plot_spend,
)
from botorch_vabo.report._front import plot_front
from botorch_vabo.report._page import write_report
from botorch_vabo.report._rehearsal import plot_rehearsal
from botorch_vabo.report._traces import plot_traces
from botorch_vabo.report.twin import plot_twin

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
