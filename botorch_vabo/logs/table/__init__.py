"""Reading a table: its sheets, its header, its units, its numbers and its times."""

from botorch_vabo.logs.table._find import find_table, sheets_of, without_absent
from botorch_vabo.logs.table._header import Table, companions, matches
from botorch_vabo.logs.table._numbers import (
    MARKS,
    NO_VALUE,
    Unread,
    cell_readers,
    decimals_of,
    is_worded,
    named_choice,
    number_meanings,
)
from botorch_vabo.logs.table._sheets import SPACES, Cell, Preamble, Row, Unended, cell_at
from botorch_vabo.logs.table._stated_units import UnitCheck
from botorch_vabo.logs.table._times import seconds_of, time_columns
from botorch_vabo.logs.table._units import is_percent, same_unit
from botorch_vabo.logs.table._workbook import is_percentage
