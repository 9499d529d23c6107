"""From a cell to a number, with the one decimal mark that the table shows."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from botorch_vabo.logs._export import defused
from botorch_vabo.logs._text import fold
from botorch_vabo.logs.rows._log import is_worded
from botorch_vabo.logs.table import (
    MARKS,
    Cell,
    Format,
    Formatted,
    Unended,
    is_percent,
    kind_of,
    named_choice,
    number_meanings,
    same_unit,
)
from botorch_vabo.problem import Choice, Knob, text_of

NO_VALUE = {"", "nan", "n/a", "na", "#n/a", "null", "none"}
# What most cells are, and `float` reads rightly. All else takes the long way.
_PLAIN = {
    mark: re.compile(rf"-?\d{{1,20}}{fraction}(?:[eE][+-]?\d\d?)?", re.ASCII).fullmatch
    for mark, fraction in ((".", r"(?:\.\d+)?"), (",", r"(?:,\d+)?"), (None, ""))
}
_MENTIONED = re.compile(r"-?\d+(?:[.,]\d+)?", re.ASCII)
_NEGATIVE = re.compile(r"\([\d.,]+\)|[\d.,]+-")


@dataclass(frozen=True, slots=True)
class Unread:
    cause: str
    is_missing: bool = False
    mentioned: float = math.nan  # as in ">60", which is no reading and yet may break a limit


class CellReader:
    """Reads the cells of one column, and remembers what was special about them."""

    def __init__(self, name: str, knob: Knob | None, unit: str) -> None:
        self.name, self._unit = name, unit
        self._choice = knob if isinstance(knob, Choice) and is_worded(knob) else None
        self._named: dict[str, float | Unread] = {}
        self._is_forced = False
        self._mark: str | None = None
        self._plain = _PLAIN[None]
        self.formats: set[Format] = set()
        self.unended: str | None = None

    def use_mark(self, mark: str | None, is_forced: bool) -> None:
        self._mark, self._is_forced, self._plain = mark, is_forced, _PLAIN[mark]

    def meanings(self, cell: Cell) -> dict[str, float]:
        is_number = isinstance(cell, str) and not self._choice
        return number_meanings(self._bare(cell)) if is_number else {}

    def read(self, cell: Cell) -> float | Unread:
        if self._choice:
            text = text_of(cell, 15)
            if text not in self._named:
                self._named[text] = self._place(self._choice, text)
            return self._named[text]
        if type(cell) is str and self._plain(cell):
            return float(cell.replace(",", "."))
        if isinstance(cell, float):
            return self._stored(cell)
        if isinstance(cell, Unended):
            self.unended = cell
        return self._typed(cell)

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
        if self._mark in meanings:
            return meanings[self._mark]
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

    def _place(self, knob: Choice, text: str) -> float | Unread:
        exported = [v for v in knob.values if isinstance(v, str) and defused(v) == text != v]
        choice = exported[0] if exported and text not in knob.values else named_choice(knob, text)
        for value in number_meanings(text).values() if choice is None else [choice]:
            if value in knob.values:
                return float(knob.values.index(value))
        if fold(text) in NO_VALUE:
            return self._missing(text)
        return Unread(f"{self.name} must be one of {list(knob.values)}, got {text[:60]!r}.")


def agree_on_mark(
    readers: Sequence[CellReader], rows: Iterable[Sequence[Cell]], decimal: str | None, usual: bool
) -> None:
    """`rows` hold a cell for each reader. A `usual` CSV has commas between its columns."""
    marks, has_commas = set(), False
    for cells in () if decimal else rows:
        for reader, cell in zip(readers, cells, strict=True):
            if len(meanings := reader.meanings(cell)) == 1:
                marks |= set(meanings)
            has_commas |= bool(meanings) and "," in cell
    mark = MARKS[decimal] if decimal else next(iter(marks)) if len(marks) == 1 else None
    # The usual CSV has decimal points, but in it "1,234" may still be either.
    if usual and not (decimal or marks or has_commas):
        mark = "."
    for reader in readers:
        reader.use_mark(mark, decimal is not None)
