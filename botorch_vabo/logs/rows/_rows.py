"""From the rows of a table to a log. Whatever is ambiguous is marked, and nothing is guessed."""

import re
from array import array
from collections.abc import Sequence
from itertools import chain, islice
from sys import intern

from botorch_vabo.logs._export import INCOMPLETE, is_export_header
from botorch_vabo.logs._options import Columns, Options
from botorch_vabo.logs._text import fold
from botorch_vabo.logs.rows import _doubts
from botorch_vabo.logs.rows._cells import NO_VALUE, CellReader, Unread, agree_on_mark
from botorch_vabo.logs.rows._log import Fault, Kind, Log, breaks, is_worded
from botorch_vabo.logs.rows._quality import is_mishap
from botorch_vabo.logs.rows._shape import Shape
from botorch_vabo.logs.rows._side_columns import SideColumns
from botorch_vabo.logs.rows._summaries import Labels
from botorch_vabo.logs.rows._verdicts import rows_text
from botorch_vabo.logs.rows._wording import never_ran
from botorch_vabo.logs.table import (
    Cell,
    Preamble,
    Row,
    Table,
    UnitCheck,
    cell_at,
    companions,
    is_percentage,
    is_unit,
    matches,
    time_columns,
)
from botorch_vabo.problem import MAX_OBSERVATIONS, Problem

_OPENING = MAX_OBSERVATIONS  # rows that show the decimal mark and the shape of the rest
_OTHERWISE_PARTED = re.compile(r"\d\s*[,;\t|]\s*-?\d.*\d\s*[,;\t|]\s*-?\d")


class RowReader:
    """Reads a table once, and keeps only the columns that matter."""

    def __init__(self, problem: Problem, table: Table, options: Options) -> None:
        self._table, self._options, self._names = table, options, Columns(problem, options.lacks)
        self._status = table.columns.get(self._names.status)
        columns = {k: place for k, place in table.columns.items() if k != self._names.status}
        self._places = list(columns.values())
        self._readers = [
            CellReader(name, problem.inputs.get(name), options.units.get(name, ""))
            for name in columns
        ]
        self._rest = table.body()
        self._opening = list(islice(self._rest, _OPENING))
        used = ([cell_at(cells, place) for place in self._places] for _, cells in self._opening)
        agree_on_mark(self._readers, used, options.decimal, table.sheet.delimiter == ",")
        self._clock = time_columns(table, self._opening, options.time)
        self._unit_columns = list(companions(table, options, is_unit))
        self._texts: dict[int, list[str]] = {place: [] for place, _, _ in self._unit_columns}
        self._side_columns = SideColumns(
            table, self._opening, options, self._status, [*self._clock, *self._texts]
        )
        self._is_export = is_export_header(table.titles)
        self._vouched = {fold(text) for text in options.good}
        self._shape = Shape(self._names, table, self._opening)
        self._labels = Labels(table, self._opening, [*self._side_columns.qualities, *self._texts])
        self._units = UnitCheck(table, options)
        self._plain: dict[str, list[int]] = {name: [] for name in columns}  # of a workbook
        self._under_header = 0  # the first entry below the latest header
        self._titles_like_data: list[int] = []
        self._unended: dict[str, int] = {}
        self._log = Log(problem, {name: array("d") for name in columns}, by_tag=table.by_tag)

    def read(self, notes: Sequence[tuple[str, Row]], most: int) -> Log:
        """Stops after `most` entries. `notes` are rows from a workbook's other sheets."""
        log, table, units = self._log, self._table, self._units
        units.header(*table.header)
        for number, cells in chain(self._opening, self._rest):
            self._take(number, cells)
            if len(log) >= most:
                break
        for place, _, name in self._unit_columns:
            units.listed(table.titles[place], name, sorted(set(self._texts[place])))
        for reader in self._readers:
            units.formats(reader.name, sorted(reader.formats))
        for number, cells in table.above:
            units.row(number, cells, may_be_units=False)
        for sheet, (number, cells) in notes:
            units.remark(f"Row {number} of the sheet {sheet!r}", cells)
        self._labels.judge(log, all_measured=self._options.is_export)
        self._side_columns.judge(log)
        self._judge_numbers()
        used = {*table.columns.values(), *(self._clock if self._options.steady else ())}
        used.update(self._side_columns.qualities)
        log.unused = [t for place, t in enumerate(table.titles) if t and place not in used]
        log.time_title = table.titles[self._clock[-1]] if self._clock else ""
        log.notes += units.notes
        if titles := self._titles_like_data:
            log.notes.append(f"{rows_text(titles)}: left out as a repeat of the title rows.")
        return log

    def _take(self, number: int, given: list[Cell]) -> None:
        log, entry = self._log, len(self._log)
        cells = given + [""] * (len(self._table.header[1]) - len(given))
        read = [r.read(cells[place]) for r, place in zip(self._readers, self._places, strict=True)]
        unread = sum(type(value) is Unread for value in read)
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
        if cause := self._shape.fault(given, entry in log.failed or entry in log.incomplete):
            log.blame(entry, Fault(Kind.MISPLACED, cause))
        if type(cells[0]) is str and cells[0].startswith("# "):
            log.blame(entry, Fault(Kind.DOUBTFUL, "it begins with #, as a comment does."))
        for reader, place, value in zip(self._readers, self._places, read, strict=True):
            cell, name = cells[place], reader.name
            if isinstance(value, Unread):
                self._blame_cell(entry, name, cell, value)
                value = value.mentioned
            elif type(cell) is not str:
                if cell is reader.unended:
                    self._unended[name] = entry
                elif not is_percentage(cell):
                    self._plain[name].append(entry)
            log.values[name].append(value)
        log.rows.append(number)
        if self._clock:
            log.stamps.append(" ".join([str(cells[place]) for place in self._clock]))
        for place, texts in self._texts.items():
            texts.append(intern(f"{cells[place]!s}".strip()))
        self._labels.see(entry, cells)
        self._side_columns.see(cells)

    def _awaits_readings(self, cells: list[Cell]) -> bool:
        """A planner writes a word such as PENDING in the place of each."""
        columns = self._table.columns
        texts = [str(cells[columns[k]]) for k in self._log.problem.all_outcomes if k in columns]
        return (
            any(map(never_ran, texts))
            and all(never_ran(text) or not text.strip() for text in texts)
            and not self._side_columns.tells_of_mishap(cells)
        )

    def _is_left_out(self, number: int, status: str, read: Sequence[float | Unread]) -> bool:
        """A row that never ran, and yet reads beyond a limit, stays to be named as a bad one."""
        if not (status and never_ran(status)) or status in self._vouched:
            return False
        problem = self._log.problem
        return self._is_export or not (
            number in self._options.trust
            or any(
                breaks(problem, r.name, value.mentioned if isinstance(value, Unread) else value)
                for r, value in zip(self._readers, read, strict=True)
                if r.name in problem.all_outcomes
            )
        )

    def _lacks_reading(self, read: Sequence[float | Unread]) -> bool:
        """In an export, the missing one may be an outcome that this study does not have."""
        return self._is_export or any(
            isinstance(value, Unread) and reader.name in self._log.problem.outcomes
            for reader, value in zip(self._readers, read, strict=True)
            if not self._options.steady  # where an empty cell was merely not sampled
        )

    def _blame_cell(self, entry: int, name: str, cell: Cell, unread: Unread) -> None:
        log, cause = self._log, unread.cause
        is_reading = name in log.problem.all_outcomes
        if unread.is_missing:
            # A log may sample its columns at different rates, and a tag only when it changes.
            not_sampled = self._options.steady and cell == "" and (is_reading or log.by_tag)
            if (
                not_sampled
                or name not in self._names.required
                or (is_reading and (entry in log.failed or entry in log.incomplete))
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
        found, columns = matches(cells, self._names, self._options), self._table.columns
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
        texts = [text for place in self._places if (text := str(cell_at(cells, place)).strip())]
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
        log, options = self._log, self._options
        for reader, place in zip(self._readers, self._places, strict=True):
            name = reader.name
            if name not in self._names.quantities or is_worded(log.problem.inputs.get(name)):
                continue
            if any(shown.is_percentage for shown in reader.formats):
                _doubts.check_percentages(log, name, options.units.get(name, ""), self._plain[name])
            _doubts.find_codes(log, name, options)
            if name in self._unended and reader.unended:
                cells = (cell_at(cells, place) for _, cells in self._opening)
                above = [c.strip() for c in cells if c is not reader.unended and reader.meanings(c)]
                _doubts.find_cut(log, self._unended[name], name, reader.unended, above)
