"""From a file to its sheets, and from those to the one table that a study is looking for."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from botorch_vabo._checks import located
from botorch_vabo.logs._options import Columns
from botorch_vabo.logs._text import code_page, unicode_encoding
from botorch_vabo.logs.table._header import NoHeader, Table, headed_table, matches
from botorch_vabo.logs.table._sheets import Sheet, text_sheets
from botorch_vabo.logs.table._tags import tag_table
from botorch_vabo.logs.table._workbook import workbook_sheets
from botorch_vabo.problem import Choice

_ZIP, _OLD_OFFICE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_NOTE_CELLS = 3  # a wider row on another sheet belongs to another table


def sheets_of(path: Path, data: bytes, names: Columns, asked_for: str | None) -> list[Sheet]:
    """Its content decides what a file is, and not its name. `asked_for` is the flag --sheet."""
    if data.startswith(_OLD_OFFICE):
        raise ValueError(
            f"{path} is an old .xls workbook, or has a password. Save it as plain xlsx or CSV."
        )
    if data.startswith(_ZIP):
        with located(path):
            return workbook_sheets(data, names.options.sheet)
    if asked_for is not None:
        raise ValueError(f"{path} is not a workbook, so it has no sheet {asked_for!r}.")
    encoding = unicode_encoding(path, data, names.options.encoding)
    with located(path):
        return text_sheets(data, encoding or code_page(data, _likely_words(names)))


def _likely_words(names: Columns) -> list[str]:
    knobs, options = names.problem.inputs.values(), names.options
    choices = [v for k in knobs if isinstance(k, Choice) for v in k.values if isinstance(v, str)]
    return [*names.required, *options.renamed.values(), *options.units.values(), *choices, "°F"]


def find_table(sheets: Sequence[Sheet], names: Columns) -> Table:
    try:
        table = headed_table(sheets, names)
    except NoHeader as error:
        table = tag_table(sheets, names) or _unmapped_table(sheets, names, error)
    others = (sheet for sheet in sheets if sheet.name and sheet is not table.sheet)
    notes = [(s.name, row) for s in others for row in s.head if len(row[1]) <= _NOTE_CELLS]
    return replace(table, notes=notes)


def _unmapped_table(sheets: Sequence[Sheet], names: Columns, error: NoHeader) -> Table:
    """A table with the study's own names needs no map, unless it has a part of the map too."""
    try:
        table = headed_table(sheets, _with(names, mapped={}))
    except NoHeader:
        raise error from None
    found = matches(table.titles, names)
    if any(name in found for name, title in names.options.mapped.items() if title != name):
        raise error
    return table


def without_absent(sheets: Sequence[Sheet], names: Columns, also: Collection[str] = ()) -> Columns:
    """Excuses the outcomes that have no column, unless that is all or one was named for it."""
    outcomes, options = names.problem.outcomes, names.options
    fewest = min(_missing(sheets, names), _missing(sheets, _with(names, mapped={})), key=len)
    lacks = {k for k in fewest if k in (*outcomes, *also) and k not in options.column}
    if lacks.issuperset(outcomes):
        return _with(names, lacks=also)
    mapped = {name: header for name, header in options.mapped.items() if name not in lacks}
    return _with(names, lacks=lacks, mapped=mapped)


def _missing(sheets: Sequence[Sheet], names: Columns) -> Collection[str]:
    try:
        find_table(sheets, names)
    except NoHeader as error:
        return error.missing
    return ()


def _with(names: Columns, **changes: Any) -> Columns:
    return Columns(names.problem, replace(names.options, **changes))
