"""Judging the rows of a table: which are measurements, and what speaks against the others."""

from botorch_vabo.logs.rows._log import Fault, Kind, Log, bounds_of
from botorch_vabo.logs.rows._rows import RowReader
from botorch_vabo.logs.rows._verdicts import (
    Period,
    Skipped,
    Verdicts,
    described,
    observation,
    refusal,
    row_by_row,
    rows_text,
    skipped,
)
