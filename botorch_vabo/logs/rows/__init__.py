"""Judging the rows of a table: which are measurements, and what speaks against the others."""

from botorch_vabo.logs.rows._log import Fault, Kind, Log, bounds_of, decoded
from botorch_vabo.logs.rows._rows import RowReader
from botorch_vabo.logs.rows._tags import tag_table
from botorch_vabo.logs.rows._verdicts import (
    Period,
    Skipped,
    Verdicts,
    described,
    excuse,
    observation,
    refusal,
    row_by_row,
    rows_text,
    skipped,
)
