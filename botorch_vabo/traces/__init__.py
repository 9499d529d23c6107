"""Signals over time: settling, averaging and cost. For logs, FMUs and live plants alike."""

from botorch_vabo.traces._bands import Settling, beyond_bands
from botorch_vabo.traces._cost import accrued, accrued_between
from botorch_vabo.traces._readings import as_readings, thinned, traces_in
from botorch_vabo.traces._settling import (
    FEWEST_SAMPLES,
    Samples,
    error_of_mean,
    scatter_of,
    steady_mean,
    why_unsettled,
)
from botorch_vabo.traces._statistics import STATISTICS, excess, last_seconds, own_worst
