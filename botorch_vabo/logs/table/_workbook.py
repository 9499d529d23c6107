"""The sheets of an xlsx workbook.

calamine reads the values, fast, and leaves out the formats and the errors. The few cells that have
one that matters are looked up in the sheet's XML.
"""

import io
import posixpath
import re
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import date, datetime
from functools import cache, cached_property, partial
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, fromstring

from botorch_vabo import _checks
from botorch_vabo._extras import needs_extra
from botorch_vabo.logs.table._sheets import Cell, Row, Sheet, check_width

MAX_UNPACKED_BYTES = 512 * 2**20
MAX_CELLS = 10_000_000  # of the rectangle that holds a worksheet's values
_CHUNK = 2**22  # bytes of XML at a time
_LONGEST_DURATION = 10_000  # days; a larger number that is shown as a time is a date too
_ROW = re.compile(rb"<(?:\w+:)?row\b([^>]*)>")
_CELL = re.compile(rb"<(?:\w+:)?c\b([^>]*)>")
_PLACE = re.compile(rb"""\br=["']([A-Z]*)(\d+)""")
_VALUE = re.compile(rb"(?:<(?:\w+:)?f\b[^>]*(?:/>|>[^<]*<[^>]*>)|\s)*<(?:\w+:)?v>([^<]*)")
_ERROR = re.compile(rb"""t=["']e["']""")
# Quoted or escaped text, a pad or a fill, a bracket, a keyword, or any one character.
_TOKEN = re.compile(r'"[^"]*"?|\\.|[_*].|\[[^\]]*\]|general|am/pm|a/p|e[+-]|.', re.I | re.DOTALL)
_DIGITS = ("0", "#", "?", "general")
_NUMERIC_SECTIONS = 3  # for positive numbers, negative ones and 0; a fourth is for text
# Of the formats that a workbook knows by number, those that change the meaning of a number.
_BUILT_IN = {9: "0%", 10: "0.00%", 45: "mm:ss", 46: "[h]:mm:ss", 47: "mm:ss.0"} | dict.fromkeys(
    range(18, 22), "h:mm:ss"
)


class Format(NamedTuple):
    """The default is that of a plain number or a date.

    Attributes:
        labels: The texts beside the number, which are mostly its unit.
        is_scaled: Whether it shows thousands or millions.
        is_time: Whether it shows hours, minutes or seconds, and no date.
    """

    labels: tuple[str, ...] = ()
    is_percentage: bool = False
    is_scaled: bool = False
    is_time: bool = False


class Formatted(float):
    """A number that is shown as a percentage, scaled, or with a text beside it."""

    format: Format


def is_percentage(cell: Cell) -> bool:
    return isinstance(cell, Formatted) and cell.format.is_percentage


def workbook_sheets(data: bytes, wanted: str | None) -> list[Sheet]:
    with needs_extra("tables"):
        from python_calamine import CalamineWorkbook

    with _parsing():
        archive = zipfile.ZipFile(io.BytesIO(data))
    if sum(entry.file_size for entry in archive.infolist()) > MAX_UNPACKED_BYTES:
        limit = MAX_UNPACKED_BYTES // 2**20
        raise ValueError(f"It is too large: the limit is {limit} MiB when unpacked.")
    with _parsing():
        paths, formats = _contents(archive)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    _checks.known_names("sheet", [] if wanted is None else [wanted], paths)
    return [
        Sheet(_Worksheet(book, name, partial(archive.open, path), formats).rows, name)
        for name, path in paths.items()
        if wanted in (None, name)
    ]


@contextmanager
def _parsing() -> Iterator[None]:
    try:
        yield
    except Exception as error:  # each parser has errors of its own
        raise ValueError(f"It is not an xlsx workbook, or it is damaged ({error}).") from error


def _contents(archive: zipfile.ZipFile) -> tuple[dict[str, str], dict[bytes, Format]]:
    """The file of each worksheet; and the formats that matter, by the number of their style."""

    def links(part: str) -> Iterator[tuple[str, str, str]]:
        folder, name = posixpath.split(part)
        for link in fromstring(archive.read(posixpath.join(folder, "_rels", f"{name}.rels"))):
            path = posixpath.normpath(posixpath.join(folder, link.attrib["Target"])).lstrip("/")
            yield link.attrib["Type"].rpartition("/")[2], link.attrib["Id"], path

    def found(part: str, path: str) -> list[Element]:
        return fromstring(archive.read(part)).findall(path)

    book = next(path for kind, _, path in links("") if kind == "officeDocument")
    files = {key: path for kind, key, path in links(book) if kind == "worksheet"}
    paths = {
        sheet.attrib["name"]: files[value]
        for sheet in found(book, "{*}sheets/{*}sheet")
        for key, value in sheet.attrib.items()
        if key.endswith("}id") and value in files
    }
    formats = {}
    for styles in (p for kind, _, p in links(book) if kind == "styles" and p in archive.namelist()):
        own = found(styles, "{*}numFmts/{*}numFmt")
        codes = _BUILT_IN | {
            int(each.attrib["numFmtId"]): each.attrib["formatCode"] for each in own
        }
        for number, style in enumerate(found(styles, "{*}cellXfs/{*}xf")):
            if (shown := _format_of(codes.get(int(style.get("numFmtId", 0)), ""))) != Format():
                formats[b"%d" % number] = shown
    return paths, formats


class _Worksheet:
    def __init__(self, book: Any, name: str, xml: Any, formats: Mapping[bytes, Format]) -> None:
        self._book, self._name, self._xml, self._formats = book, name, xml, formats
        self._styled = re.compile(rb"""s=["'](%s)["']""" % b"|".join(formats or [b"none"]))

    def rows(self) -> Iterator[Row]:
        values, marked = self._read
        lead = [""] * (values.start[1] if values.start else 0)

        def parsed() -> Iterator[list[Any]]:
            with _parsing():
                yield from values.iter_rows() if values.start else ()

        for number, row in enumerate(parsed(), start=1):
            cells = lead + row
            if not {int, date}.isdisjoint(map(type, cells)):
                cells = [_as_stored(cell) for cell in cells]
            for column, mark in marked.get(number, ()):
                cells += [""] * (column + 1 - len(cells))
                cells[column] = _marked(cells[column], mark)
            while cells and not str(cells[-1]).strip():
                cells.pop()
            if cells:
                check_width(number, cells)
                yield number, cells

    @cached_property
    def _read(self) -> tuple[Any, dict[int, list[tuple[int, Format | str]]]]:
        """The values; and by row, the columns that have a format, or a text in their place."""
        marked, height, width = {}, 0, 0
        with _parsing():
            for number, xml in self._xml_rows():
                if (end := max(xml.rfind(b"v>"), xml.rfind(b"is>"))) < 0:
                    continue
                height = max(height, number)
                width = max(width, _column(xml, _last_cell(xml, end)) + 1)
                if marks := list(self._marks(xml)):
                    marked[number] = marks
        if height * width > MAX_CELLS:  # calamine would fill all of the rectangle
            raise ValueError(
                f"The sheet {self._name!r} has too many cells: the limit is {MAX_CELLS:,}. "
                "Save it as CSV."
            )
        with _parsing():
            return self._book.get_sheet_by_name(self._name, load_merged_cells=False), marked

    def _xml_rows(self) -> Iterator[tuple[int, bytes]]:
        number, text, more = 0, b"", b" "
        with self._xml() as file:
            while more:
                text += (more := file.read(_CHUNK))
                starts = list(_ROW.finditer(text))
                ends = [row.start() for row in starts[1:]] + [len(text)] * (not more)
                for row, end in zip(starts, ends, strict=False):
                    number = int(place[2]) if (place := _PLACE.search(row[1])) else number + 1
                    yield number, text[row.end() : end].partition(b"sheetData")[0]
                text = text[starts[-1].start() :] if starts else text

    def _marks(self, xml: bytes) -> Iterator[tuple[int, Format | str]]:
        for hit in (*self._styled.finditer(xml), *_ERROR.finditer(xml)):
            cell = _CELL.match(xml, xml.rfind(b"<", 0, hit.start()))
            if not cell or cell.end() < hit.end() or not (value := _VALUE.match(xml, cell.end())):
                continue
            if hit.re is _ERROR:
                yield _column(xml, cell), value[1].decode()
            elif not re.search(rb"""\bt=["'][^n]""", cell[1]) and value[1]:
                shown = self._formats[hit[1]]
                if not shown.is_time:
                    yield _column(xml, cell), shown
                elif 0 <= float(value[1]) < _LONGEST_DURATION:
                    yield _column(xml, cell), _duration(float(value[1]))


def _last_cell(xml: bytes, before: int) -> re.Match[bytes]:
    while not (cell := _CELL.match(xml, before := xml.rindex(b"<", 0, before))):
        pass
    return cell


def _column(xml: bytes, cell: re.Match[bytes]) -> int:
    """From 0. A cell that does not say follows the one before it."""
    if place := _PLACE.search(cell[1]):
        return _number_of(place[1])
    column = -1
    for other in _CELL.finditer(xml, 0, cell.end()):
        column = _number_of(place[1]) if (place := _PLACE.search(other[1])) else column + 1
    return column


@cache
def _number_of(letters: bytes) -> int:
    return sum((letter - 64) * 26**power for power, letter in enumerate(letters[::-1])) - 1


def _duration(days: float) -> str:
    minutes, seconds = divmod(round(days * 86_400, 3), 60)
    return f"{int(minutes // 60):02}:{int(minutes % 60):02}:{seconds:06.3f}".removesuffix(".000")


def _as_stored(cell: Cell) -> Cell:
    """calamine gives a midnight as a bare date."""
    if type(cell) is date:
        return datetime(cell.year, cell.month, cell.day)
    return float(cell) if type(cell) is int else cell


def _marked(cell: Cell, mark: Format | str) -> Cell:
    if isinstance(mark, str):
        return mark
    if type(cell) is float:
        cell = Formatted(cell)
        cell.format = mark
    return cell


def _format_of(code: str) -> Format:
    """What a number format does to a number, by the format's grammar."""
    sections: list[list[str]] = [[]]
    for token in _TOKEN.findall(code):
        if token == ";":
            sections.append([])
        else:
            sections[-1].append(token)
    first, sections = [token.lower() for token in sections[0]], sections[:_NUMERIC_SECTIONS]
    if any(re.fullmatch(r"[hs]|\[(h+|m+|s+)\]", token) for token in first) and ":" in code:
        return Format(is_time={"d", "y"}.isdisjoint(first))
    if not any(token in _DIGITS for token in first):
        return Format()
    labels = (label for section in sections for label in _labels(section))
    return Format(tuple(dict.fromkeys(labels)), "%" in first, any(map(_is_scaled, sections)))


def _is_scaled(tokens: list[str]) -> bool:
    """A comma between digits parts thousands, and one after the last of them divides."""
    shape = "".join("0" if t in _DIGITS else t if t in ",." else " " for t in tokens)
    return bool(re.search(r"0\.?,+(?![,0])", shape))


def _labels(tokens: list[str]) -> list[str]:
    """Before the digits, and after them."""
    if not (digits := [k for k, token in enumerate(tokens) if token.lower() in _DIGITS]):
        return []
    sides = (tokens[: digits[0]], tokens[digits[-1] + 1 :])
    texts = ("".join(map(_shown, side)).strip(" ()+-.,\xa0") for side in sides)
    return [text for text in texts if text]


def _shown(token: str) -> str:
    if token.startswith("[$"):  # a currency, and perhaps its locale
        return re.sub(r"-[0-9A-Fa-f]+$|-[a-z]{2}(-\w+)*$", "", token[2:-1])
    if len(token) > 1:
        return {'"': token.strip('"'), "\\": token[1], "_": " "}.get(token[0], "")
    return "" if token == "%" else token
