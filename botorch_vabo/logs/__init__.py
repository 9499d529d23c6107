"""Plant logs in and tables out: encodings, headers, numbers and steady periods. Needs no torch."""

from botorch_vabo.logs._export import as_csv, experiments
from botorch_vabo.logs._import import MAX_BYTES, Imported, read_log, read_traces
from botorch_vabo.logs._numbers import MARKS, named_choice, number_meanings
from botorch_vabo.logs._options import Columns, Options
from botorch_vabo.logs._text import code_page, lines_of, read_bytes, unicode_encoding
from botorch_vabo.logs._units import same_unit
from botorch_vabo.logs._verdicts import Period, Skipped, described, rows_text

__all__ = [
    "MARKS",
    "MAX_BYTES",
    "Columns",
    "Imported",
    "Options",
    "Period",
    "Skipped",
    "as_csv",
    "code_page",
    "described",
    "experiments",
    "lines_of",
    "named_choice",
    "number_meanings",
    "read_bytes",
    "read_log",
    "read_traces",
    "rows_text",
    "same_unit",
    "unicode_encoding",
]
