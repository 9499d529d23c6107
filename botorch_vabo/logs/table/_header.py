"""Finding a table's header, and the column of each of a study's names."""

import re
from collections import deque
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice

from botorch_vabo.logs._export import defused
from botorch_vabo.logs._options import Columns, Options
from botorch_vabo.logs._text import fold
from botorch_vabo.logs.table._sheets import MAX_TITLE_ROWS, SPACES, Cell, Preamble, Row, Sheet
from botorch_vabo.logs.table._units import name_and_unit

_PROCESSED = re.compile(r"_Avg$")  # what a Campbell logger appends to the name of a mean
_DATE = re.compile(r"\d{1,4}[-./]\w{1,3}[-./]\d{1,4}")
_CLOCK = re.compile(r"\d\d?:\d\d")


class NoHeader(ValueError):
    """No row names all the columns."""

    def __init__(self, message: str, missing: Collection[str] = ()) -> None:
        super().__init__(message)
        self.missing = missing


@dataclass(frozen=True)
class Table:
    sheet: Sheet
    above: list[Row]
    header: Row  # numbered 0 if the user gave it
    columns: Mapping[str, int]
    body: Callable[[], Iterator[Row]]
    by_tag: bool = False  # whether it was put together from one row a tag

    @property
    def titles(self) -> list[str]:
        return [str(cell).strip() for cell in self.header[1]]


def find_table(sheets: Sequence[Sheet], names: Columns, options: Options) -> Table:
    """The one sheet with a row that names every required column."""
    if not (filled := [sheet for sheet in sheets if sheet.start[0]]):
        raise ValueError(next((s.start[1] for s in sheets if s.start[1]), "It is empty."))
    needed = {*names.required, *options.renamed}
    tables = [_best_table(sheet, names, options) for sheet in filled]
    whole = [table for table, found in tables if needed <= found.keys()]
    if len(whole) > 1 and whole[0].sheet.name:
        listed = [table.sheet.name for table in whole]
        raise ValueError(f"The sheets {listed} all have the columns. Choose one with --sheet.")
    table, found = max(tables, key=lambda t: (len(needed & t[1].keys()), _fit(t[0])))
    if fault := table.sheet.start[1]:
        raise ValueError(fault)
    if not whole:
        missing = sorted(needed - found.keys())
        listed_names = ", ".join(repr(options.renamed.get(name, name)) for name in missing)
        raise NoHeader(_missing(listed_names, table, bool(found)), missing)
    return replace(table, columns=columns_of(table.header, found, names))


def matches(cells: Sequence[Cell], names: Columns, options: Options) -> dict[str, list[int]]:
    """The columns that may hold each name."""
    renamed, ignored = options.renamed, {fold(header) for header in options.ignore}
    headers = {name: renamed.get(name, name) for name in names.names}
    exact: dict[str, list[int]] = {}
    alike: dict[str, list[int]] = {}
    for column, cell in enumerate(cells):
        text = str(cell).strip()
        if column == 0 and text not in headers.values():
            text = text.removeprefix("#").strip()
        if fold(text) in ignored and text not in names.required:
            continue
        exact.setdefault(text, []).append(column)
        for key in {fold(text), fold(_PROCESSED.sub("", name_and_unit(text)[0]))}:
            alike.setdefault(key, []).append(column)
    taken = {column for header in headers.values() for column in exact.get(header, [])}
    found = {}
    for name, header in headers.items():
        spelt = exact.get(header) or exact.get(defused(header)) or []
        # A near match is a rival to the exact one, unless it is that of another name: T and t.
        near = [column for column in alike.get(fold(header), []) if column not in taken]
        if spelt:  # but temp_F and temp_Avg beside temp are other columns
            near = [column for column in near if not _has_suffix(str(cells[column]), header)]
        if columns := spelt if name in renamed and spelt else sorted({*spelt, *near}):
            found[name] = columns
    return found


def columns_of(header: Row, found: Mapping[str, list[int]], names: Columns) -> dict[str, int]:
    number, cells = header
    columns: dict[str, int] = {}
    for name, places in found.items():
        if len(places) > 1 and name == names.status:  # one for each tag, as a quality
            continue
        if len(places) > 1:
            raise ValueError(
                f"Row {number}: the columns {_numbered(cells, places)} could each be {name!r}. "
                f"Rename one, or give --column {name}=HEADER."
            )
        if rivals := [other for other, column in columns.items() if column == places[0]]:
            raise ValueError(
                f"Row {number}: the column {_numbered(cells, places)} could be {rivals[0]!r} or "
                f"{name!r}. Spell its header as in the study."
            )
        columns[name] = places[0]
    return columns


def table_under(sheet: Sheet, place: int, header: Row) -> Table:
    """The table whose header is the sheet's row at this place; −1 if it is not in the sheet."""
    width, below = len(header[1]), sheet.start[0][place + 1 :]
    too_wide = (len(cells) > width >= len(_one_stamp(cells)) for _, cells in below)
    has_split_stamps = sheet.delimiter == " " and 2 * sum(too_wide) > len(below)
    above = sheet.start[0][: max(place, 0)]

    def body() -> Iterator[Row]:
        rows = _with_preambles(islice(sheet.rows(), place + 1, None), above, header[1])
        return ((n, _one_stamp(cells)) for n, cells in rows) if has_split_stamps else rows

    return Table(sheet, above, header, {}, body)


def _with_preambles(rows: Iterator[Row], above: Sequence[Row], header: list[Cell]) -> Iterator[Row]:
    """Marks the rows that are like those `above`, where the header follows them again.

    They may hold numbers, such as each channel's count of samples. Once they have come again, the
    file may also end among them.
    """
    titles = {_outline(cells) for _, cells in above if re.match(r"\W*[^\W\d]", str(cells[0]))}
    held: deque[Row] = deque()
    has_blocks, filled = False, _filled(header)
    for row in chain(rows, [(0, header)]) if titles else ():
        if row[1][0] == header[0] and _filled(row[1]) == filled and (row[0] or has_blocks):
            unmatched = set(titles)
            for place in reversed(range(len(held))):
                number, cells = held[place]
                if (outline := _outline(cells)) in unmatched:
                    unmatched.remove(outline)
                    held[place], has_blocks = (number, Preamble(cells)), True
                elif len(_filled(cells)) >= len(filled):
                    break  # a row of data
        held.append(row)
        if len(held) > len(above):
            yield held.popleft()
    yield from (row for row in held if row[0])
    yield from rows


def _filled(cells: Sequence[Cell]) -> list[Cell]:
    return [cell for cell in cells if str(cell).strip()]


def _outline(cells: Sequence[Cell]) -> tuple[str, int]:
    """What a title row keeps from block to block: its label but for numbers, and its width."""
    return re.sub(r"\d+", "", str(cells[0])), len(_filled(cells))


def _best_table(
    sheet: Sheet, names: Columns, options: Options
) -> tuple[Table, dict[str, list[int]]]:
    if options.columns:
        cells = list(options.columns)
        return table_under(sheet, -1, (0, cells)), matches(cells, names, options)
    needed, rows = {*names.required, *options.renamed}, sheet.start[0][: MAX_TITLE_ROWS + 1]
    tops = [matches(cells, names, options) for _, cells in rows]
    place = max(range(len(tops)), key=lambda i: len(needed & tops[i].keys()))
    return table_under(sheet, place, rows[place]), tops[place]


def _fit(table: Table) -> tuple[int, int, bool]:
    """How well the first rows agree with the header's width. Spaces are the last resort."""
    rows = (cells for number, cells in table.sheet.start[0] if number > table.header[0])
    width, spaced = len(table.header[1]), table.sheet.delimiter in SPACES
    misfits = [min(abs(len(r) - width) for r in (c, _one_stamp(c) if spaced else c)) for c in rows]
    return misfits.count(0), -sum(misfits), not spaced


def _one_stamp(cells: list[Cell]) -> list[Cell]:
    """Spaces part a date from its time, although they are one column."""
    for place in range(len(cells) - 1):
        if _DATE.fullmatch(cells[place]) and _CLOCK.match(cells[place + 1]):
            end = place + 2 + (cells[place + 2 : place + 3] in (["AM"], ["PM"]))
            return [*cells[:place], " ".join(cells[place:end]), *cells[end:]]
    return cells


def _has_suffix(text: str, header: str) -> bool:
    return fold(text) != fold(header) and not re.search(r"[(\[]| / | in ", text)


def _missing(listed: str, table: Table, has_some: bool) -> str:
    number, cells = table.header
    if not number:
        return f"--columns names no column for {listed}."
    text = f"No header row has a column for {listed}."
    if has_some:
        text += f" Row {number} has {[str(cell) for cell in cells[:30]]}."
    text += (
        " If a column has another header, give --column NAME=HEADER, or list it under "
        "[import.columns] in the study file."
    )
    return text if has_some else f"{text} If there is no header, give --columns NAME,NAME,..."


def _numbered(cells: Sequence[Cell], places: Collection[int]) -> str:
    return " and ".join(f"{place + 1} ({cells[place]!r})" for place in places)
