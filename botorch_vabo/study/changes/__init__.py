"""Each change of a study: its arguments checked, and turned into an event for the log."""

from botorch_vabo.study.changes._corrections import blame_outage, correct, withdraw
from botorch_vabo.study.changes._earlier import add, add_safe_point, observations_of_rows
from botorch_vabo.study.changes._outcomes import Told, add_trial, resolve, resolve_as_seen
from botorch_vabo.study.changes._proposals import ask, cancel, position_event, refusal, rerun
from botorch_vabo.study.changes._requests import flag, mapping, text
from botorch_vabo.study.changes._revisions import edited, extend, revise
from botorch_vabo.study.changes._table import as_measured, checked_rows, listed_rows, to_dataframe
from botorch_vabo.study.changes._traces import tracing, untraced, with_traces
