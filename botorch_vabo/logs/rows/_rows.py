"""From the rows of a table to a log. Whatever is ambiguous is marked, and nothing is guessed."""

import re
from array import array
from collections import defaultdict
from collections.abc import Mapping
from itertools import chain, islice

from botorch_vabo.logs._export import INCOMPLETE, is_export_header
from botorch_vabo.logs._text import fold
from botorch_vabo.logs.rows import _doubts
from botorch_vabo.logs.rows._log import Fault, Kind, Log, breaks
from botorch_vabo.logs.rows._shape import Shape
from botorch_vabo.logs.rows._side_columns import SideColumns
from botorch_vabo.logs.rows._summaries import Labels
from botorch_vabo.logs.rows._verdicts import rows_text, waive_doubts
from botorch_vabo.logs.rows._wording import is_mishap, never_ran
from botorch_vabo.logs.table import (
    NO_VALUE,
    Cell,
    Preamble,
    Table,
    Unended,
    UnitCheck,
    Unread,
    cell_at,
    cell_readers,
    is_percentage,
    is_worded,
    matches,
    time_columns,
)
from botorch_vabo.problem import MAX_OBSERVATIONS

_OPENING = MAX_OBSERVATIONS  # rows that show the decimal mark and the shape of the rest
_OTHERWISE_PARTED = re.compile(r"\d\s*[,;\t|]\s*-?\d.*\d\s*[,;\t|]\s*-?\d")


class RowReader:
    """Reads a table once, and keeps only the columns that matter."""

    def __init__(self, table: Table) -> None:
        self._table, self._options, self._names = table, table.options, table.names
        self._status = table.columns.get(table.names.status)
        self._rest = table.body()
        self._opening = list(islice(self._rest, _OPENING))
        self._readers = cell_readers(table, self._opening)
        self._clock = time_columns(table, self._opening)
        self._units = UnitCheck(table)
        self._side_columns = SideColumns(table, self._opening, [*self._clock, *self._units.columns])
        self._labels = Labels(
            table, self._opening, [*self._side_columns.qualities, *self._units.columns]
        )
        self._shape = Shape(table, self._opening)
        self._is_export = is_export_header(table.titles)
        self._vouched = {fold(text) for text in table.options.good}
        self._plain: dict[str, list[int]] = defaultdict(list)  # of a workbook: no percentages
        self._unended: dict[str, tuple[int, str]] = {}  # the entry and the cell that end the file
        self._under_header = 0  # the first entry below the latest header
        self._titles_like_data: list[int] = []
        values = {reader.name: array("d") for reader in self._readers}
        self._log = Log(table.names.problem, table.options, values, by_tag=table.by_tag)

    def read(self, most: int) -> Log:
        """Stops after `most` entries."""
        log, table, units = self._log, self._table, self._units
        units.header(*table.header)
        for number, cells in chain(self._opening, self._rest):
            self._take(number, cells)
            if len(log) >= most:
                break
        units.finish({reader.name: reader.formats for reader in self._readers})
        self._labels.judge(log)
        self._side_columns.judge(log)
        self._judge_numbers()
        waive_doubts(log)
        used = {*table.columns.values(), *(self._clock if self._options.steady else ())}
        used.update(self._side_columns.qualities)
        log.unused = [t for place, t in enumerate(table.titles) if t and place not in used]
        log.time_title = table.titles[self._clock[-1]] if self._clock else ""
        log.notes += units.notes
        if titles := self._titles_like_data:
            log.notes.append(f"{rows_text(titles)}: left out as a repeat of the title rows.")
        return log

    def _take(self, number: int, given: list[Cell]) -> None:
        log, entry, columns = self._log, len(self._log), self._table.columns
        cells = given + [""] * (len(self._table.header[1]) - len(given))
        read = {reader.name: reader.read(cells[reader.place]) for reader in self._readers}
        unread = sum(type(value) is Unread for value in read.values())
        if type(given) is Preamble:
            self._units.row(number, given, may_be_units=False)
            self._titles_like_data += [number] * (not unread)
            return
        if unread == len(read) and self._is_text(number, given):
            return
        status = "" if self._status is None else fold(str(cells[self._status]))
        if (unread and self._awaits_readings(cells)) or self._is_left_out(number, status, read):
            log.never_ran += 1
            return
        if status == "failed":
            log.failed.add(entry)
        elif status in (INCOMPLETE, "partial") and self._lacks_reading(read):
            log.incomplete.add(entry)
        if cause := self._shape.fault(given, log.may_lack_readings(entry)):
            log.blame(entry, Fault(Kind.MISPLACED, cause))
        if type(cells[0]) is str and cells[0].startswith("# "):
            log.blame(entry, Fault(Kind.DOUBTFUL, "it begins with #, as a comment does."))
        for name, value in read.items():
            cell = cells[columns[name]]
            if isinstance(value, Unread):
                self._blame_cell(entry, name, cell, value)
                value = value.mentioned
            elif type(cell) is Unended:
                self._unended[name] = entry, cell
            elif type(cell) is not str and not is_percentage(cell):
                self._plain[name].append(entry)
            log.values[name].append(value)
        log.rows.append(number)
        if self._clock:
            log.stamps.append(" ".join([str(cells[place]) for place in self._clock]))
        self._units.see(cells)
        self._labels.see(entry, cells)
        self._side_columns.see(cells)

    def _awaits_readings(self, cells: list[Cell]) -> bool:
        """A planner writes a word such as PENDING in the place of each."""
        texts = [str(cells[self._table.columns[name]]) for name in self._log.readings]
        return (
            any(map(never_ran, texts))
            and all(never_ran(text) or not text.strip() for text in texts)
            and not self._side_columns.tells_of_mishap(cells)
        )

    def _is_left_out(self, number: int, status: str, read: Mapping[str, float | Unread]) -> bool:
        """A row that never ran, and yet reads beyond a limit, stays to be named as a bad one."""
        if not (status and never_ran(status)) or status in self._vouched:
            return False
        problem = self._log.problem
        is_beyond = any(
            breaks(problem, name, value.mentioned if isinstance(value, Unread) else value)
            for name, value in read.items()
            if name in problem.all_outcomes
        )
        return self._is_export or not (is_beyond or number in self._options.trust)

    def _lacks_reading(self, read: Mapping[str, float | Unread]) -> bool:
        """In an export, the missing one may be an outcome that this study does not have."""
        is_unread = any(isinstance(read.get(name), Unread) for name in self._log.outcomes)
        # In a trend, an empty cell was merely not sampled.
        return self._is_export or (is_unread and not self._options.steady)

    def _blame_cell(self, entry: int, name: str, cell: Cell, unread: Unread) -> None:
        log, cause = self._log, unread.cause
        is_reading = name in log.problem.all_outcomes
        if unread.is_missing:
            # A log may sample its columns at different rates, and a tag only when it changes.
            not_sampled = self._options.steady and cell == "" and (is_reading or log.by_tag)
            if (
                not_sampled
                or name not in self._names.required
                or (is_reading and log.may_lack_readings(entry))
                or (is_reading and self._options.is_simulated)
            ):
                return
            if log.by_tag and cell == "":
                cause = (
                    f"no row gives {name} for the same time. If times differ by tag, give --steady."
                )
            elif self._table.sheet.name and cell == "":
                cause += " A merged cell has none, nor has a formula that was never calculated."
        log.blame(entry, Fault(Kind.UNREADABLE, cause, name))

    def _is_text(self, number: int, cells: list[Cell]) -> bool:
        """Whether a row without a value is a header, a remark, or a row of units or types."""
        found, columns = matches(cells, self._names), self._table.columns
        if sum(name in found for name in self._names.required) > 1 and len(cells) > 1:
            if moved := [k for k in found if k in columns and columns[k] not in found[k]]:
                raise ValueError(
                    f"Row {number} is another header, with {moved[0]} in another column. Import "
                    "the two tables from separate files."
                )
            self._units.header(number, cells)
            self._under_header = len(self._log)
            return True
        is_comment = str(cells[0]).startswith(("# ", "```"))
        if len(cells) == 1 and not is_comment and _OTHERWISE_PARTED.search(str(cells[0])):
            return False
        texts = [text for r in self._readers if (text := str(cell_at(cells, r.place)).strip())]
        if any(fold(text) in NO_VALUE - {"", "none"} or is_mishap(text) for text in texts):
            return is_comment
        is_leading = len(self._log) == self._under_header and not self._table.by_tag
        self._units.row(number, cells, may_be_units=is_leading)
        self._labels.heading(cells)
        has_digits = any(
            re.match(r"\W*\d[\d.,]*(\W|$)", text) and "/" not in text for text in texts
        )
        is_remark = len(cells) == 1 or not any(fold(text) for text in texts)
        return is_comment or (not has_digits and (is_leading or is_remark))

    def _judge_numbers(self) -> None:
        log = self._log
        for reader in self._readers:
            name = reader.name
            if name not in self._names.quantities or is_worded(log.problem.inputs.get(name)):
                continue
            if any(shown.is_percentage for shown in reader.formats):
                _doubts.check_percentages(log, name, self._plain[name])
            _doubts.find_codes(log, name)
            if name in self._unended:
                entry, last = self._unended[name]
                cells = (cell_at(cells, reader.place) for _, cells in self._opening)
                above = [c.strip() for c in cells if c is not last and reader.meanings(c)]
                _doubts.find_cut(log, entry, name, last, above)
