"""From a cell to a number or a choice, with the one decimal mark that the table shows."""

import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from itertools import product

from botorch_vabo.logs._export import defused
from botorch_vabo.logs._text import fold
from botorch_vabo.logs.table._header import Table
from botorch_vabo.logs.table._sheets import Cell, Row, cell_at
from botorch_vabo.logs.table._units import is_percent, kind_of, same_unit
from botorch_vabo.logs.table._workbook import Format, Formatted
from botorch_vabo.problem import Choice, Knob, Value, is_numeric, text_of

MARKS = {"point": ".", "comma": ","}
_TRUTH = {
    **dict.fromkeys(["true", "yes", "on", "1", "wahr", "vrai", "verdadero"], True),
    **dict.fromkeys(["false", "no", "off", "0", "falsch", "faux", "falso"], False),
}
_FORMS = {
    mark: re.compile(
        rf"[+-]?(?:[1-9]\d{{0,2}}(?P<gap>[{other} '’])\d{{3}}(?:(?P=gap)\d{{3}})*(?:[{mark}]\d*)?"
        rf"|(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?)",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}
NO_VALUE = {"", "nan", "n/a", "na", "#n/a", "null", "none"}
# What most cells are, and `float` reads rightly. All else takes the long way.
_PLAIN = {
    mark: re.compile(rf"-?\d{{1,20}}{fraction}(?:[eE][+-]?\d\d?)?", re.ASCII).fullmatch
    for mark, fraction in ((".", r"(?:\.\d+)?"), (",", r"(?:,\d+)?"), (None, ""))
}
_MENTIONED = re.compile(r"-?\d+(?:[.,]\d+)?", re.ASCII)
_NEGATIVE = re.compile(r"\([\d.,]+\)|[\d.,]+-")


def number_meanings(text: str) -> dict[str, float]:
    """What the text means with each decimal mark under which it is a finite number."""
    if any(unicodedata.category(c) == "No" for c in text):  # 10³ must not become 103
        return {}
    text = unicodedata.normalize("NFKC", text).strip().replace("−", "-")
    found = {}
    for mark, form in _FORMS.items():
        if match := form.fullmatch(text):
            digits = text.replace(match["gap"], "") if match["gap"] else text
            if math.isfinite(value := float(digits.replace(mark, "."))):
                found[mark] = value
    return found


def named_choice(knob: Choice, text: str) -> Value | None:
    """The choice that the text names, if it names one that is not a number."""
    words = [value for value in knob.values if isinstance(value, str)]
    for candidate in (text, text.strip()):
        if candidate in words:
            return candidate
    if len(alike := [word for word in words if _loose(word) == _loose(text)]) == 1:
        return alike[0]
    truth = _TRUTH.get(fold(text)) if not text.strip().startswith("-") else None
    return truth if any(value is truth for value in knob.values) else None


def _loose(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def decimals_of(value: float) -> int:
    """How many digits after the decimal mark it takes to write the value."""
    return max(-int(Decimal(repr(value)).normalize().as_tuple().exponent), 0)


def is_worded(knob: Knob | None) -> bool:
    return isinstance(knob, Choice) and not is_numeric(knob)


@dataclass(frozen=True, slots=True)
class Unread:
    cause: str
    is_missing: bool = False
    mentioned: float = math.nan  # as in ">60", which is no reading and yet may break a limit


class CellReader:
    """Reads the cells of one column, and remembers what was special about them."""

    def __init__(self, table: Table, name: str) -> None:
        self.name, self.place = name, table.columns[name]
        self._unit, knob = table.options.units.get(name, ""), table.names.problem.inputs.get(name)
        self._choice = knob if isinstance(knob, Choice) and is_worded(knob) else None
        self._named: dict[str, float | Unread] = {}
        self._is_forced = table.options.decimal is not None
        self.mark: str | None = None
        self.formats: set[Format] = set()

    def meanings(self, cell: Cell) -> dict[str, float]:
        is_number = isinstance(cell, str) and not self._choice
        return number_meanings(self._bare(cell)) if is_number else {}

    def read(self, cell: Cell) -> float | Unread:
        if self._choice:
            text = text_of(cell, 15)
            if text not in self._named:
                self._named[text] = self._position(self._choice, text)
            return self._named[text]
        if type(cell) is str and _PLAIN[self.mark](cell):
            return float(cell.replace(",", "."))
        return self._stored(cell) if isinstance(cell, float) else self._typed(cell)

    def _stored(self, cell: float) -> float | Unread:
        if not math.isfinite(cell):
            return self._missing(str(cell))
        if isinstance(cell, Formatted):
            self.formats.add(cell.format)
            if cell.format.is_percentage and is_percent(self._unit):
                return float(f"{100 * cell:.15g}")
        return float(cell)

    def _typed(self, cell: Cell) -> float | Unread:
        text = str(cell)
        if not (meanings := self.meanings(cell)):
            return self._missing(text) if fold(text) in NO_VALUE else self._no_number(cell)
        if self.mark in meanings:
            return meanings[self.mark]
        first = next(iter(meanings.values()))
        if self._is_forced:
            return Unread(f"{self.name} is {text!r}, which does not fit --decimal.", False, first)
        if len(set(meanings.values())) > 1:
            return Unread(
                f"{self.name} is {text!r}, which may be {meanings['.']:.12g} or "
                f"{meanings[',']:.12g}. Give --decimal point or --decimal comma."
            )
        return first

    def _missing(self, text: str) -> Unread:
        return Unread(f"{self.name} has no value{f' ({text!r})' if text.strip() else ''}.", True)

    def _no_number(self, cell: Cell) -> Unread:
        text, hint = str(cell).strip(), ""
        numbers = _MENTIONED.findall(text) if isinstance(cell, str) else []
        if _NEGATIVE.fullmatch(text):
            hint = " That may mean a negative number, or an uncertain one. Write it plainly."
        elif numbers and kind_of(unit := text.removeprefix(numbers[0])):
            hint = f" Under [units] in the study file, {self.name} is not in {unit.strip()}."
        mentioned = float(numbers[0].replace(",", ".")) if len(numbers) == 1 else math.nan
        return Unread(f"{self.name} must be a number, got {text[:60]!r}.{hint}", False, mentioned)

    def _bare(self, text: str) -> str:
        """A number without the study's own unit, and without what keeps it text in Excel."""
        text = text.strip().removeprefix("'")
        if quoted := re.fullmatch(r'="(.*)"', text):
            text = quoted[1]
        if re.fullmatch(r"[\d.,]*\d[.,]\d+-", text):  # as SAP writes; "58-" may be half a range
            return f"-{text[:-1]}"
        # A unit such as "1" or "1/s" has to stand apart, or it would take the last digit along.
        for gap in re.finditer(r"(?<=\d)(?:\s+|(?=[^\d.,]))", text) if self._unit else ():
            if same_unit(text[gap.end() :], self._unit):
                return text[: gap.start()]
        return text

    def _position(self, knob: Choice, text: str) -> float | Unread:
        exported = [v for v in knob.values if isinstance(v, str) and defused(v) == text != v]
        choice = exported[0] if exported and text not in knob.values else named_choice(knob, text)
        for value in number_meanings(text).values() if choice is None else [choice]:
            if value in knob.values:
                return float(knob.values.index(value))
        if fold(text) in NO_VALUE:
            return self._missing(text)
        return Unread(f"{self.name} must be one of {list(knob.values)}, got {text[:60]!r}.")


def cell_readers(table: Table, rows: Sequence[Row]) -> list[CellReader]:
    """One for each column of numbers or choices. The `rows` show the decimal mark."""
    readers = [CellReader(table, name) for name in table.columns if name != table.names.status]
    decimal = table.options.decimal
    mark = MARKS[decimal] if decimal else _shown_mark(readers, rows, table.sheet.delimiter)
    for reader in readers:
        reader.mark = mark
    return readers


def _shown_mark(readers: Sequence[CellReader], rows: Sequence[Row], delimiter: str) -> str | None:
    marks, has_commas = set(), False
    for (_, cells), reader in product(rows, readers):
        meanings = reader.meanings(cell := cell_at(cells, reader.place))
        if len(meanings) == 1:
            marks |= set(meanings)
        has_commas |= bool(meanings) and "," in cell
    # The usual CSV has decimal points, but in it "1,234" may still be either.
    if delimiter == "," and not (marks or has_commas):
        return "."
    return marks.pop() if len(marks) == 1 else None
