"""The `plot_` functions. Matplotlib is loaded only when one of them draws."""

from botorch_vabo.report.figures._admissible import plot_admissible
from botorch_vabo.report.figures._calibration import plot_calibration, plot_twin, twin_figure
from botorch_vabo.report.figures._history import (
    plot_limits,
    plot_overview,
    plot_progress,
    plot_settings,
    plot_spend,
    plot_traces,
)
from botorch_vabo.report.figures._tradeoffs import front_figure, plot_front, plot_rehearsal
