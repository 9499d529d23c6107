"""The sheets of an xlsx workbook."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache, partial
from typing import Any

from botorch_vabo import _checks
from botorch_vabo._extras import needs_extra
from botorch_vabo.logs._sheets import Cell, Row, Sheet, check_width

MAX_UNPACKED_BYTES = 512 * 2**20
MAX_CELLS = 10_000_000  # of a worksheet, those that are only formatted included
_LAST_ROW = 2**20  # of a worksheet
_LITERAL = re.compile(r'"([^"]*)"|\\(.)')


class Percentage(float):
    """A number that is shown as a hundred times its value."""


class Labelled(float):
    """A number whose format shows a text beside it, which is mostly its unit."""

    label: str


def workbook_sheets(data: bytes, wanted: str | None) -> list[Sheet]:
    with needs_extra("tables"):
        import openpyxl

    with _parsing(), zipfile.ZipFile(io.BytesIO(data)) as archive:
        size = sum(entry.file_size for entry in archive.infolist())
    if size > MAX_UNPACKED_BYTES:
        limit = MAX_UNPACKED_BYTES // 2**20
        raise ValueError(f"It is too large: the limit is {limit} MiB when unpacked.")
    with _parsing():
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    names = [page.title for page in book.worksheets]
    _checks.known_names("sheet", [] if wanted is None else [wanted], names)
    return [Sheet(partial(_rows, book[name]), name) for name in names if wanted in (None, name)]


@contextmanager
def _parsing() -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions that are not read
            yield
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise ValueError(f"It is not an xlsx workbook, or it is damaged ({error}).") from error


def _rows(page: Any) -> Iterator[Row]:
    page.reset_dimensions()  # some programs declare a wrong size
    filled = ((n, row) for n, row in enumerate(page.iter_rows(max_row=_LAST_ROW), start=1) if row)
    seen = 0
    while True:
        with _parsing():
            number, row = next(filled, (0, ()))
            cells = [_value(cell) for cell in row]
        if not number:
            return
        if (seen := seen + len(cells)) > MAX_CELLS:
            raise ValueError(
                f"The sheet {page.title!r} has too many cells: the limit is {MAX_CELLS:,}. "
                "Save it as CSV."
            )
        while cells and not str(cells[-1]).strip():
            cells.pop()
        if cells:
            check_width(number, cells)
            yield number, cells


def _value(cell: Any) -> Cell:
    value = cell.value
    if type(value) not in (int, float):
        return "" if value is None else value
    is_percentage, label = _style(cell.number_format or "")
    if is_percentage:
        return Percentage(value)
    if not label:
        return float(value)
    labelled = Labelled(value)
    labelled.label = label
    return labelled


@lru_cache(maxsize=256)
def _style(number_format: str) -> tuple[bool, str]:
    """A per cent sign in quotes or after a backslash is only a label."""
    positive = number_format.split(";")[0]
    label = _LITERAL.sub(r"\1\2", re.sub(r"^.*[0#?](?=[^0#?]*$)", "", positive)).strip()
    return "%" in _LITERAL.sub("", number_format), "" if positive == "General" else label
