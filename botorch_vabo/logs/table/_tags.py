"""A historian's export with one row a tag, put together as one row a time."""

from collections.abc import Sequence
from dataclasses import replace
from sys import intern

from botorch_vabo.logs._options import Columns
from botorch_vabo.logs._text import says_only, vocabulary
from botorch_vabo.logs._titles import is_quality, is_unit, role_of
from botorch_vabo.logs.table._header import (
    NoHeader,
    Table,
    columns_of,
    matches,
    possible_headers,
    table_under,
)
from botorch_vabo.logs.table._sheets import MAX_TITLE_ROWS, Cell, Preamble, Row, Sheet, cell_at
from botorch_vabo.logs.table._times import time_columns

_TAG = vocabulary(
    "tag tagname name point variable signal channel sensor item itemid node nodeid parameter "
    "metric field attribute path tagpath datenpunkt messstelle kanal variablenname varname nom"
)
_VALUE = vocabulary("value val reading varvalue wert messwert valeur valor valore waarde")
_RUN = vocabulary("run batch sample experiment trial test lot versuch charge essai")
_FILLERS = vocabulary("id no nr number var process measured")
_MOST_LISTED = 30  # tags in a message


def tag_table(sheets: Sequence[Sheet], names: Columns) -> Table | None:
    """None if no sheet has columns for a tag and for its value."""
    found = [table for sheet in sheets if (table := _listing(sheet, names))]
    if len(found) > 1 and found[0].sheet.name:
        listed = [table.sheet.name for table in found]
        raise ValueError(f"The sheets {listed} all list tags. Choose one with --sheet.")
    return _widened(found[0]) if found else None


def _listing(sheet: Sheet, names: Columns) -> Table | None:
    given = names.options.columns
    if given and all(len(cells) != len(given) for _, cells in sheet.head[: MAX_TITLE_ROWS + 1]):
        return None
    for place, header in possible_headers(sheet, names.options):
        tag, value = (_column(header[1], words) for words in (_TAG, _VALUE))
        if tag is not None and value is not None:
            return replace(
                table_under(names, sheet, place, header), columns={"tag": tag, "value": value}
            )
    return None


def _column(cells: Sequence[Cell], known: frozenset[str]) -> int | None:
    fitting = [place for place, cell in enumerate(cells) if says_only(str(cell), known, _FILLERS)]
    return min(fitting, key=lambda p: says_only(str(cells[p]), {"name"}, _FILLERS), default=None)


def _widened(table: Table) -> Table:
    names, options = table.names, table.options
    titles, (tag, value) = table.titles, table.columns.values()
    keys = time_columns(table, table.sheet.head)
    if (run := _column(titles, _RUN)) is not None and not (options.steady or options.time):
        keys = [run]
    if not keys:
        raise ValueError(
            "It has one row a tag, and no column that says which rows belong together. "
            "Name that column with --time HEADER."
        )
    extras = [
        place
        for place, title in enumerate(titles)
        if not options.ignores(title)
        and (is_quality(title, options) or is_unit(title) or role_of(title))
    ]
    header = [titles[key] for key in keys]
    places: dict[Cell, int | None] = {}  # where each tag's value goes; None if it is not wanted
    rows: dict[tuple[Cell, ...], list[Row]] = {}
    remarks = list(table.above)
    for number, cells in table.body():
        if len(cells) == 1 or type(cells) is Preamble:
            remarks.append((number, cells))
            continue
        if len(cells) != len(titles):
            cells = _aligned(number, cells, table)
        if (name := cells[tag]) not in places:
            is_wanted = matches([name], names) or role_of(str(name))
            places[name] = len(header) if is_wanted else None
            if places[name] is not None:
                header += [str(name).strip(), *(f"{name} {titles[p]}" for p in extras)]
        if (place := places[name]) is None:
            continue
        key = [cells[column] for column in keys]
        # A tag that comes again at the same time begins another row, so that nothing is lost.
        same_time = rows.setdefault(tuple(key), [])
        free = (row for _, row in same_time if cell_at(row, place) == "")
        if (row := next(free, None)) is None:
            same_time.append((number, row := key))
        row += [""] * (len(header) - len(row))
        row[place] = cells[value] if cells[value] != "" else "null"
        for offset, column in enumerate(extras, start=1):
            row[place + offset] = intern(str(cells[column]))
    found = matches(header, names)
    if missing := sorted(names.needed - found.keys()):
        listed = [str(name) for name in places][:_MOST_LISTED]
        raise NoHeader(
            f"It has one row a tag, and no tag for {', '.join(map(repr, missing))}. Its tags are "
            f"{listed}. Give --column NAME=TAG, or list it under [import.columns] in the study "
            "file.",
            missing,
        )
    body = [row for same_time in rows.values() for row in same_time]
    for _, row in body:
        row += [""] * (len(header) - len(row))
    top = (table.header[0], header)
    columns = columns_of(top, found, names)
    return Table(names, table.sheet, remarks, top, columns, lambda: iter(body), by_tag=True)


def _aligned(number: int, cells: list[Cell], table: Table) -> list[Cell]:
    """A value that is not where it should be is made unreadable, which makes its row a bad one."""
    width, value = len(table.header[1]), table.columns["value"]
    padded = (cells + [""] * width)[:width]
    if any(str(cell).strip() for cell in cells[width:]):
        padded[value] = f"row {number}, with {len(cells)} cells for {width} columns"
    elif len(cells) < width and table.sheet.delimiter and value < width - 1:
        padded[value] = f"row {number}, with only {len(cells)} cells for {width} columns"
    return padded
