"""CSV and xlsx files as numbered rows of cells."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from botorch_vabo import _checks
from botorch_vabo._extras import needs_extra
from botorch_vabo.logs import _text

MAX_BYTES = 10 * 2**20
MAX_UNPACKED_BYTES = 20 * 2**20
MAX_ROWS = 20_000  # that are not blank; titles and cancelled trials count
MAX_COLUMNS = 1000
MAX_CELLS = 1_000_000  # of a worksheet, those that are only formatted included
_LAST_ROW = 2**20  # of a worksheet
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"

Cell = Any  # text, or from a workbook also a number, a boolean or a date
Row = tuple[int, list[Cell]]


class Percentage(float):
    """A workbook's number that is shown as a hundred times its value."""


@dataclass(frozen=True)
class Sheet:
    """A worksheet, or one way of parting a CSV file's columns. Blank rows are left out."""

    rows: list[Row]
    name: str = ""
    delimiter: str = ""
    fault: str = ""  # why the rows end early


def read_sheets(
    path: Path, expected: Collection[str], encoding: str | None, sheet: str | None
) -> list[Sheet]:
    """The tables that the file may hold. Its content decides what it is, and not its name."""
    data = _text.read_bytes(path, MAX_BYTES)
    if data.startswith(b"PK\x03\x04"):
        return _workbook(path, data, sheet)
    if data.startswith(_OLD_OFFICE):
        raise ValueError(
            f"{path} is an old .xls workbook, or has a password. Save it as plain xlsx or CSV."
        )
    if sheet is not None:
        raise ValueError(f"{path} is not a workbook, so it has no sheet {sheet!r}.")
    text = _text.as_unicode(path, data, encoding)
    text = _text.as_legacy(path, data, expected) if text is None else text
    if declared := re.match(r'"?sep=([^"\n])"?[,;\t ]*\n', text, re.IGNORECASE):
        return [_parted("\n" + text[declared.end() :], declared[1])]
    return [_parted(text, mark) for mark in ",;\t|" if mark in text or mark == ","]


def _parted(text: str, delimiter: str) -> Sheet:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows: list[Row] = []
    fault, number = "", 1
    try:
        for cells in reader:
            # A quote that is never closed would swallow the rows below it without a sign.
            if any(_holds_a_row(cell, delimiter, len(cells)) for cell in cells):
                fault = f"Row {number}: a quote is opened and not closed in this row."
            elif any(cell.strip() for cell in cells):
                rows.append((number, cells))
                fault = _excess(rows)
            if fault:
                break
            number = reader.line_num + 1
    except csv.Error as error:
        fault = f"Row {number}: {error}. Look for a quote that is not closed."
    return Sheet(rows, delimiter=delimiter, fault=fault)


def _holds_a_row(cell: str, delimiter: str, width: int) -> bool:
    if "\n" not in cell:
        return False
    lines = [line.split(delimiter) for line in cell.split("\n")[1:]]
    numbers = [sum(bool(re.fullmatch(r'[\s"]*[-+.,\d]+[\s"]*', c)) for c in line) for line in lines]
    return any(len(line) >= width - 1 and n >= 2 for line, n in zip(lines, numbers, strict=True))


def _excess(rows: list[Row]) -> str:
    if len(rows) > MAX_ROWS:
        return f"It has too many rows: the limit is {MAX_ROWS:,}."
    if len(rows[-1][1]) > MAX_COLUMNS:
        return f"Row {rows[-1][0]} has too many columns: the limit is {MAX_COLUMNS:,}."
    return ""


def _workbook(path: Path, data: bytes, wanted: str | None) -> list[Sheet]:
    with needs_extra("tables"):
        import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            size = sum(entry.file_size for entry in archive.infolist())
        if size <= MAX_UNPACKED_BYTES:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # about styles and extensions that are not read
                book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
                names = [page.title for page in book.worksheets]
                sheets = [_page(book[name]) for name in names if wanted in (None, name)]
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise ValueError(f"{path} is not an xlsx workbook, or it is damaged ({error}).") from error
    if size > MAX_UNPACKED_BYTES:
        limit = MAX_UNPACKED_BYTES // 2**20
        raise ValueError(f"{path} is too large: the limit is {limit} MiB when unpacked.")
    _checks.known_names("sheet", [] if wanted is None else [wanted], names)
    return sheets


def _page(page: Any) -> Sheet:
    page.reset_dimensions()  # some programs declare a wrong size
    rows: list[Row] = []
    fault, seen = "", 0
    for number, row in enumerate(page.iter_rows(max_row=_LAST_ROW), start=1):
        cells = [_value(cell) for cell in row]
        while cells and not str(cells[-1]).strip():
            cells.pop()
        if cells:
            rows.append((number, cells))
            fault = _excess(rows)
        if (seen := seen + len(row)) > MAX_CELLS:
            fault = f"The sheet {page.title!r} has too many cells: the limit is {MAX_CELLS:,}."
        if fault:
            break
    return Sheet(rows, name=page.title, fault=fault)


def _value(cell: Any) -> Cell:
    if cell.value is None:
        return ""
    if type(cell.value) in (int, float):
        # A sign in quotes or after a backslash is only a label.
        style = re.sub(r'"[^"]*"|\\.', "", cell.number_format or "")
        return Percentage(cell.value) if "%" in style else float(cell.value)
    return cell.value
