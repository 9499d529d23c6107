"""Finding a table's header, the column of each of a study's names, and those that describe it."""

import re
from collections import deque
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice

from botorch_vabo.logs._export import defused
from botorch_vabo.logs._options import Columns, Options
from botorch_vabo.logs._text import fold, words_of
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
    names: Columns
    sheet: Sheet
    above: list[Row]
    header: Row  # numbered 0 if the user gave it
    columns: Mapping[str, int]
    body: Callable[[], Iterator[Row]]
    by_tag: bool = False  # whether it was put together from one row a tag
    notes: Sequence[tuple[str, Row]] = ()  # from a workbook's other sheets, each with its name

    @property
    def options(self) -> Options:
        return self.names.options

    @property
    def titles(self) -> list[str]:
        return [str(cell).strip() for cell in self.header[1]]


def headed_table(sheets: Sequence[Sheet], names: Columns) -> Table:
    """The one sheet with a row that names every required column."""
    if not (filled := [sheet for sheet in sheets if sheet.head]):
        raise ValueError(next((s.fault for s in sheets if s.fault), "It is empty."))
    needed, tables = names.needed, [_best_table(sheet, names) for sheet in filled]
    whole = [table for table, found in tables if needed <= found.keys()]
    if len(whole) > 1 and whole[0].sheet.name:
        listed = [table.sheet.name for table in whole]
        raise ValueError(f"The sheets {listed} all have the columns. Choose one with --sheet.")
    table, found = max(tables, key=lambda t: (len(needed & t[1].keys()), _fit(t[0])))
    if fault := table.sheet.fault:
        raise ValueError(fault)
    if not whole:
        missing = sorted(needed - found.keys())
        raise NoHeader(_missing(missing, table, bool(found)), missing)
    return replace(table, columns=columns_of(table.header, found, names))


def matches(cells: Sequence[Cell], names: Columns) -> dict[str, list[int]]:
    """The columns that may hold each name."""
    renamed = names.options.renamed
    headers = {name: renamed.get(name, name) for name in names.names}
    exact: dict[str, list[int]] = {}
    alike: dict[str, list[int]] = {}
    for column, cell in enumerate(cells):
        text = str(cell).strip()
        if column == 0 and text not in headers.values():
            text = text.removeprefix("#").strip()
        if names.options.ignores(text) and text not in names.required:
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


def companions(table: Table, is_kind: Callable[[str], bool]) -> Iterator[tuple[int, str, str]]:
    """The columns of qualities or of units: each with its kind, and whose it is; "" for all."""
    titles, ignores = table.titles, table.options.ignores
    name_in = {column: name for name, column in table.columns.items()}
    free = [p for p, title in enumerate(titles) if p not in name_in and not ignores(title)]
    # pandas and Excel number the headers that come again.
    kinds = {place: re.sub(r"[\s._]*\d+$", "", titles[place]) for place in free}
    bare = [place for place in free if is_kind(kinds[place])]
    for place in free:
        if place not in bare:
            for column, name in name_in.items():
                if kind := _rest(titles[place], (titles[column], name), is_kind):
                    yield place, kind, name
            continue
        alike = [other for other in bare if fold(kinds[other]) == fold(kinds[place])]
        left = next((column for column in range(place, -1, -1) if column not in bare), -1)
        # Several of one title each follow their value, unless the first has none before it.
        if len(alike) == 1 or alike[0] < min(name_in, default=0) <= alike[0] + 1:
            yield place, kinds[place], ""
        elif left in name_in:
            yield place, kinds[place], name_in[left]


def _rest(title: str, subjects: Sequence[str], is_kind: Callable[[str], bool]) -> str:
    """What the title says besides one of the subjects, if that is of the kind."""
    words = words_of(title)
    stems = (re.sub(r"(?i)[._ ](value|pv|cv|avg)$", "", name_and_unit(s)[0]) for s in subjects)
    for subject in map(words_of, (*subjects, *stems)):
        size = len(subject)
        for part, rest in ((words[:size], words[size:]), (words[-size:], words[:-size])):
            if part == subject and is_kind(" ".join(rest)):
                return " ".join(rest)
    return ""


def table_under(names: Columns, sheet: Sheet, place: int, header: Row) -> Table:
    """The table whose header is the sheet's row at this place; −1 if it is not in the sheet."""
    width, below = len(header[1]), sheet.head[place + 1 :]
    too_wide = (len(cells) > width >= len(_one_stamp(cells)) for _, cells in below)
    has_split_stamps = sheet.delimiter == " " and 2 * sum(too_wide) > len(below)
    above = sheet.head[: max(place, 0)]

    def body() -> Iterator[Row]:
        rows = _with_preambles(islice(sheet.rows(), place + 1, None), above, header[1])
        return ((n, _one_stamp(cells)) for n, cells in rows) if has_split_stamps else rows

    return Table(names, sheet, above, header, {}, body)


def _with_preambles(rows: Iterator[Row], above: Sequence[Row], header: list[Cell]) -> Iterator[Row]:
    """Marks the rows that are like those `above`, where the header follows them again.

    They may hold numbers, such as each channel's count of samples. Once they have come again, the
    file may also end among them.
    """
    titles = {_outline(cells) for _, cells in above if re.match(r"\W*[^\W\d]", str(cells[0]))}
    if not titles:
        yield from rows
        return
    held: deque[Row] = deque()
    has_blocks, filled = False, _filled(header)
    for number, cells in rows:
        if cells[0] == header[0] and _filled(cells) == filled:
            has_blocks |= _mark_titles(held, titles, len(filled))
        held.append((number, cells))
        if len(held) > len(above):
            yield held.popleft()
    if has_blocks:
        _mark_titles(held, titles, len(filled))
    yield from held


def _mark_titles(held: deque[Row], titles: Collection[tuple[str, int]], width: int) -> bool:
    """From the last row back to one of data, and each title once. Says whether there was any."""
    unmatched = set(titles)
    for place in reversed(range(len(held))):
        number, cells = held[place]
        if (outline := _outline(cells)) in unmatched:
            unmatched.remove(outline)
            held[place] = number, Preamble(cells)
        elif len(_filled(cells)) >= width:
            break
    return len(unmatched) < len(titles)


def _filled(cells: Sequence[Cell]) -> list[Cell]:
    return [cell for cell in cells if str(cell).strip()]


def _outline(cells: Sequence[Cell]) -> tuple[str, int]:
    """What a title row keeps from block to block: its label but for numbers, and its width."""
    return re.sub(r"\d+", "", str(cells[0])), len(_filled(cells))


def possible_headers(sheet: Sheet, options: Options) -> list[tuple[int, Row]]:
    """Each with its place in the sheet."""
    if options.columns:
        return [(-1, (0, list(options.columns)))]
    return list(enumerate(sheet.head[: MAX_TITLE_ROWS + 1]))


def _best_table(sheet: Sheet, names: Columns) -> tuple[Table, dict[str, list[int]]]:
    headers = possible_headers(sheet, names.options)
    tried = ((place, header, matches(header[1], names)) for place, header in headers)
    place, header, found = max(tried, key=lambda each: len(names.needed & each[2].keys()))
    return table_under(names, sheet, place, header), found


def _fit(table: Table) -> tuple[int, int, bool]:
    """How well the first rows agree with the header's width. Spaces are the last resort."""
    rows = (cells for number, cells in table.sheet.head if number > table.header[0])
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


def _missing(missing: Sequence[str], table: Table, has_some: bool) -> str:
    number, cells = table.header
    listed = ", ".join(repr(table.options.renamed.get(name, name)) for name in missing)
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
