"""Plant logs in and tables out: encodings, headers, numbers and steady periods. Needs no torch."""

from botorch_vabo.logs._export import as_csv, as_xlsx, experiments, is_ours_or_new
from botorch_vabo.logs._import import MAX_BYTES, Imported, read_log, read_traces
from botorch_vabo.logs._options import Columns, Options
from botorch_vabo.logs._text import code_page, lines_of, read_bytes, unicode_encoding
from botorch_vabo.logs.rows import Period, Skipped, described, rows_text
from botorch_vabo.logs.table import MARKS, named_choice, number_meanings, same_unit
