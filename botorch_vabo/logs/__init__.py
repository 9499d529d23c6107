"""Plant logs in and tables out: encodings, headers and numbers. Needs no torch."""

from botorch_vabo.logs._export import as_csv, experiments
from botorch_vabo.logs._header import Table, Wanted, find_table, same_unit
from botorch_vabo.logs._numbers import MARKS, named_choice, number_meanings
from botorch_vabo.logs._rows import Columns, RowReader
from botorch_vabo.logs._sheets import read_sheets
from botorch_vabo.logs._text import as_legacy, as_unicode, read_bytes

__all__ = [
    "MARKS",
    "Columns",
    "RowReader",
    "Table",
    "Wanted",
    "as_csv",
    "as_legacy",
    "as_unicode",
    "experiments",
    "find_table",
    "named_choice",
    "number_meanings",
    "read_bytes",
    "read_sheets",
    "same_unit",
]
