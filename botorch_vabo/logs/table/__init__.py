"""Reading a table: its sheets, its header, its units, its numbers and its times."""

from botorch_vabo.logs.table._companions import (
    AFFIRMING,
    GRADING,
    STATE,
    WARNING,
    companions,
    is_quality,
    is_unit,
)
from botorch_vabo.logs.table._formats import Format
from botorch_vabo.logs.table._header import (
    NoHeader,
    Table,
    columns_of,
    find_table,
    matches,
    table_under,
)
from botorch_vabo.logs.table._numbers import MARKS, decimals_of, named_choice, number_meanings
from botorch_vabo.logs.table._sheets import (
    MAX_TITLE_ROWS,
    SPACES,
    Cell,
    Preamble,
    Row,
    Sheet,
    Unended,
    cell_at,
    text_sheets,
)
from botorch_vabo.logs.table._stated_units import UnitCheck
from botorch_vabo.logs.table._times import seconds_of, time_columns
from botorch_vabo.logs.table._units import is_percent, kind_of, same_unit
from botorch_vabo.logs.table._workbook import Formatted, is_percentage, workbook_sheets
