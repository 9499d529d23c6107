"""Finding a table's header, and the column of each of a study's names."""

import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from botorch_vabo.logs._export import defused
from botorch_vabo.logs._sheets import Cell, Row, Sheet
from botorch_vabo.logs._text import fold

MAX_TITLE_ROWS = 100
_WITH_UNIT = re.compile(r"(.{1,300}?)(?:\(([^()]*)\)|\[([^\[\]]*)\]| / (.+)| in (\S+))", re.DOTALL)
_SAME_UNITS = {"degC": "°C", "deg C": "°C", "degF": "°F", "RPM": "rpm", "1/min": "rpm"}


@dataclass(frozen=True)
class Wanted:
    """The columns to look for."""

    required: Sequence[str]
    optional: Sequence[str]
    units: Mapping[str, str]
    renamed: Mapping[str, str]  # headers that the user gave, by name


@dataclass(frozen=True)
class Table:
    sheet: Sheet
    header: Row
    columns: Mapping[str, int]
    body: list[Row]


def find_table(sheets: Sequence[Sheet], wanted: Wanted) -> Table:
    """The one sheet with a row that names every required column."""
    needed = {*wanted.required, *wanted.renamed}
    best: list[tuple[Sheet, int, dict[str, list[int]]]] = []
    for sheet in sheets:
        tops = [_matches(cells, wanted) for _, cells in sheet.rows[: MAX_TITLE_ROWS + 1]]
        if tops:
            place = max(range(len(tops)), key=lambda i: len(needed & tops[i].keys()))
            best.append((sheet, place, tops[place]))
    if not best:
        raise ValueError(next((s.fault for s in sheets if s.fault), "It is empty."))
    whole = [entry for entry in best if needed <= entry[2].keys()]
    if len(whole) > 1 and whole[0][0].name:
        names = [sheet.name for sheet, _, _ in whole]
        raise ValueError(f"The sheets {names} all have the columns. Choose one with --sheet.")
    sheet, place, found = max(best, key=lambda entry: len(needed & entry[2].keys()))
    number, cells = sheet.rows[place]
    if sheet.fault:
        raise ValueError(sheet.fault)
    if not whole:
        missing = [wanted.renamed.get(name, name) for name in sorted(needed - found.keys())]
        nearest = f" Row {number} has {[str(c) for c in cells[:30]]}." if found else ""
        raise ValueError(
            f"No header row has a column for {', '.join(map(repr, missing))}.{nearest} "
            "If a column has another header, give --column NAME=HEADER."
        )
    columns = _columns(number, cells, found, wanted)
    return Table(sheet, sheet.rows[place], columns, sheet.rows[place + 1 :])


def check_unit(name: str, unit: str, wanted: Wanted, number: int) -> None:
    declared = wanted.units.get(name)
    if declared and name not in wanted.renamed and unit.strip() and not same_unit(unit, declared):
        raise ValueError(
            f"Row {number}: {name} is in {unit.strip()!r} here, but in {declared!r} in the study. "
            f"Convert the column or, if the two mean the same, give --column {name}=HEADER."
        )


def same_unit(first: str, second: str) -> bool:
    """Letter case counts, since mW is not MW."""
    one, other = (unicodedata.normalize("NFKC", unit).strip() for unit in (first, second))
    return _SAME_UNITS.get(one, one) == _SAME_UNITS.get(other, other)


def _name_and_unit(header: str) -> tuple[str, str]:
    match = _WITH_UNIT.fullmatch(header.strip()) if len(header) < 400 else None
    return (match[1], next(filter(None, match.groups()[1:]), "")) if match else (header, "")


def _matches(cells: Sequence[Cell], wanted: Wanted) -> dict[str, list[int]]:
    """The columns that may hold each name."""
    names = {name: wanted.renamed.get(name, name) for name in (*wanted.required, *wanted.optional)}
    exact: dict[str, list[int]] = {}
    alike: dict[str, list[int]] = {}
    for column, cell in enumerate(cells):
        text = str(cell).strip()
        text = (
            text.removeprefix("#").strip() if column == 0 and text not in names.values() else text
        )
        exact.setdefault(text, []).append(column)
        for key in {fold(text), fold(_name_and_unit(text)[0])}:
            alike.setdefault(key, []).append(column)
    found = {}
    for name, header in names.items():
        spelt = exact.get(header) or exact.get(defused(header)) or []
        # A near match is a rival to the exact one, unless it is that of another name: T and t.
        others = {c for other in names.values() if other != header for c in exact.get(other, [])}
        near = [column for column in alike.get(fold(header), []) if column not in others]
        if columns := spelt if name in wanted.renamed and spelt else sorted({*spelt, *near}):
            found[name] = columns
    return found


def _columns(
    number: int, cells: Sequence[Cell], found: Mapping[str, list[int]], wanted: Wanted
) -> dict[str, int]:
    columns: dict[str, int] = {}
    for name, places in found.items():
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
        columns[name], header = places[0], str(cells[places[0]])
        if fold(header) != fold(name):
            check_unit(name, _name_and_unit(header)[1], wanted, number)
    return columns


def _numbered(cells: Sequence[Cell], places: Collection[int]) -> str:
    return " and ".join(f"{place + 1} ({cells[place]!r})" for place in places)
