"""Text files as numbered rows of cells. Rows are read as they are needed, and not kept."""

import csv
import re
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from typing import Any

from botorch_vabo.logs._text import lines_of

MAX_COLUMNS = 1000
MAX_TITLE_ROWS = 100
SPACES = (" ", "  ")  # as delimiters: any gap, or only one that is wider than within a name
_HEAD = MAX_TITLE_ROWS + 20  # rows: the header, and enough below it to see their shape
_SPACED = {
    # A unit in brackets stays with its name, and so does the sign of a comment.
    " ": re.compile(r'"[^"]*"|(?:^# +)?(?:[^\W\d]\S* [(\[][^()\[\]]*[)\]](?!\S)|\S+)'),
    "  ": re.compile(r"\S+(?: \S+)*"),
}

Cell = Any  # text, or from a workbook also a number, a boolean or a date
Row = tuple[int, list[Cell]]


class Preamble(list[Cell]):
    """A row of those above the header, where they come again before a further part of the log."""


class Unended(str):
    """The last cell of a file without a final line end, which may have been cut short."""


class Sheet:
    """A worksheet, or one way of parting a text file's columns. Blank rows are left out."""

    def __init__(
        self, rows: Callable[[], Iterator[Row]], name: str = "", delimiter: str = ""
    ) -> None:
        self.rows, self.name, self.delimiter = rows, name, delimiter
        self.head: list[Row] = []
        self.fault = ""  # what ended the head early; it counts only if this sheet is chosen
        try:
            for row in islice(rows(), _HEAD):
                self.head.append(row)
        except ValueError as error:
            self.fault = str(error)


def text_sheets(data: bytes, encoding: str) -> list[Sheet]:
    lines = partial(lines_of, data, encoding)
    first = "".join(islice(lines(), _HEAD))
    if declared := re.match(r'"?sep=([^"\n])"?[,;\t ]*\n', first, re.IGNORECASE):
        return [Sheet(partial(_rows, lines, declared[1], 1), delimiter=declared[1])]
    marks = [mark for mark in (*",;\t|", *SPACES) if mark in first or mark == ","]
    return [Sheet(partial(_rows, lines, mark, 0), delimiter=mark) for mark in marks]


def check_width(number: int, cells: list[Cell]) -> None:
    if len(cells) > MAX_COLUMNS:
        raise ValueError(f"Row {number} has too many columns: the limit is {MAX_COLUMNS:,}.")


def cell_at(cells: list[Cell], column: int | None) -> Cell:
    return cells[column] if column is not None and column < len(cells) else ""


def _rows(lines: Callable[[], Iterator[str]], delimiter: str, skipped: int) -> Iterator[Row]:
    count, last = skipped, ""

    def counted() -> Iterator[str]:
        nonlocal count, last
        for line in islice(lines(), skipped, None):
            count, last = count + 1, line
            yield line

    parted: Iterator[list[str]]
    if delimiter in SPACES:
        find = _SPACED[delimiter].findall
        parted = ([cell.strip('"') for cell in find(line)] for line in counted())
    else:
        parted = csv.reader(counted(), delimiter=delimiter, skipinitialspace=True)
    number = count + 1
    try:
        for cells in parted:
            # A quote that is never closed would swallow the rows below it without a sign.
            if count > number and any(_holds_a_row(c, delimiter, len(cells)) for c in cells):
                raise ValueError(f"Row {number}: a quote is opened and not closed in this row.")
            if any(map(str.strip, cells)):
                check_width(number, cells)
                if last[-1] != "\n" and (last[-1] != '"' or last.count('"') % 2):
                    cells[-1] = Unended(cells[-1])
                yield number, cells
            number = count + 1
    except csv.Error as error:
        raise ValueError(f"Row {number}: {error}. Look for a quote that is not closed.") from None


def _holds_a_row(cell: str, delimiter: str, width: int) -> bool:
    lines = [line.split(delimiter) for line in cell.split("\n")[1:]]
    numbers = [sum(bool(re.fullmatch(r'[\s"]*[-+.,\d]+[\s"]*', c)) for c in line) for line in lines]
    return any(len(line) >= width - 1 and n >= 2 for line, n in zip(lines, numbers, strict=True))
