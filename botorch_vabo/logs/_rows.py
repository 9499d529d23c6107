"""From the rows of a table to checked earlier data. Whatever is ambiguous is refused."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from botorch_vabo._checks import located
from botorch_vabo.logs import _numbers
from botorch_vabo.logs._export import defused, own_column
from botorch_vabo.logs._header import Table, Wanted, check_unit, same_unit
from botorch_vabo.logs._sheets import Cell, Percentage, Row
from botorch_vabo.logs._text import fold
from botorch_vabo.problem import (
    Choice,
    Problem,
    Trial,
    Value,
    check_room,
    checked_observation,
    is_numeric,
    text_of,
)

_SUMMARY = re.compile(
    r"(grand |sub)?totals?|sum|summe|gesamt|mean|average|avg|mittelwert|moyenne|median|std ?dev"
)
_MISHAP = re.compile(
    r"(?<!\bno )\b(fail|error|abort|abandon|fault|invalid|crash|alarm|timed? ?out|fehl|störung"
    r"|(trip(ped)?|bad|nok|not ok)\b)"
)
_NO_VALUE = {"", "nan", "n/a", "na", "#n/a", "null", "none"}


@dataclass(frozen=True)
class Columns:
    """The names that a study gives to the columns of a table."""

    problem: Problem

    @property
    def required(self) -> list[str]:
        problem = self.problem
        return [*problem.tuned, *problem.contexts, *problem.outcomes]

    @property
    def status(self) -> str:
        return own_column("status", [*self.problem.inputs, *self.problem.all_outcomes])

    @property
    def noise(self) -> dict[str, str]:
        taken = [*self.problem.inputs, *self.problem.all_outcomes]
        return {k: own_column(f"noise_{k}", taken) for k in self.problem.all_outcomes}

    @property
    def optional(self) -> list[str]:
        fixed = [name for name in self.problem.parameters if name not in self.required]
        return [*fixed, *self.problem.derived, self.status, *self.noise.values()]


class RowReader:
    """Reads the rows under a header, with the one decimal mark that the table shows."""

    def __init__(self, problem: Problem, table: Table, wanted: Wanted, decimal: str | None) -> None:
        self._problem, self._table, self._wanted = problem, table, wanted
        self._knobs = self._problem.inputs
        names = Columns(problem)
        self._status, self._noise = names.status, names.noise
        self._columns = {k: place for k, place in table.columns.items() if k != self._status}
        self._rows = list(self._data_rows())
        check_room(len(self._rows), 0)
        self._forced = decimal is not None
        self._mark = _numbers.MARKS[decimal] if decimal else self._evident_mark()
        self.never_ran = 0

    def observations(self, noise: Mapping[str, Value]) -> list[Trial]:
        found, problem = [], self._problem
        for number, cells in self._rows:
            with located(f"Row {number}"):
                status = self._status_of(cells)
                if status in ("pending", "cancelled", "canceled"):
                    self.never_ran += 1
                    continue
                values = self._values(cells, failed=status == "failed")
                parts = (problem.parameters, problem.all_outcomes, problem.contexts)
                settings, readings, context = (
                    {name: values[name] for name in part if name in values} for part in parts
                )
                own = {k: values[column] for k, column in self._noise.items() if column in values}
                stated = problem.checked_noise(noise) | problem.checked_noise(own)
                found.append(
                    checked_observation(
                        problem, settings, readings, context, stated, status == "failed"
                    )
                )
        return found

    def _status_of(self, cells: list[Cell]) -> str:
        """What a failed experiment logged, often zeros, must not pass for a safe point."""
        text = str(_at(cells, self._table.columns.get(self._status)))
        if (status := fold(text)) != "failed" and _MISHAP.search(status):
            raise ValueError(
                f'its status is {text[:60]!r}, so it may be no valid measurement. Write "failed" '
                'there if it failed, "cancelled" to leave it out, or "completed" if it is sound.'
            )
        return status

    def _data_rows(self) -> Iterator[Row]:
        header, body = self._table.header[1], self._table.body
        titles = [fold(str(header[place])) for place in self._columns.values()]
        for place, (number, cells) in enumerate(body):
            texts = [str(_at(cells, column)).strip() for column in self._columns.values()]
            is_comment = str(cells[0]).startswith("# ") and not any(texts[1:])
            if not any(texts) or is_comment or [fold(text) for text in texts] == titles:
                continue
            if place == 0 and self._is_unit_row(number, texts):
                continue
            first = next(i for i, cell in enumerate(cells) if str(cell).strip())
            word = fold(str(cells[first])).rstrip(": ")
            if first not in self._columns.values() and _SUMMARY.fullmatch(word):
                raise ValueError(
                    f"Row {number} is labelled {cells[first]!r}, so it seems to be a summary and "
                    "no measurement. Delete the row, or its label."
                )
            self._check_width(number, cells)
            yield number, cells

    def _is_unit_row(self, number: int, texts: list[str]) -> bool:
        units = {name: text.strip("[]()") for name, text in zip(self._columns, texts, strict=True)}
        declared = self._wanted.units
        bracketed = all(text[0] in "[(" or text == "-" for text in texts if text)
        known = any(same_unit(units[k], unit) for k, unit in declared.items() if units.get(k))
        if any(map(_numbers.number_meanings, units.values())) or not (bracketed or known):
            return False
        for name, unit in units.items():
            check_unit(name, unit.strip("-"), self._wanted, number)
        return True

    def _check_width(self, number: int, cells: list[Cell]) -> None:
        """A stray delimiter, such as a decimal comma without quotes, shifts a row's values."""
        width, delimiter = len(self._table.header[1]), self._table.sheet.delimiter
        if not delimiter or len(cells) <= width:
            return
        padded = not any(map(str.strip, cells[width:]))
        if padded and (delimiter != "," or all(len(r) > width for _, r in self._table.body)):
            return
        raise ValueError(
            f"Row {number} has {len(cells)} cells, and the header has {width}. A value that "
            f"contains {delimiter!r} must be in quotes."
        )

    def _evident_mark(self) -> str | None:
        marks = set()
        for _, cells in self._rows:
            for name, column in self._columns.items():
                cell, knob = _at(cells, column), self._knobs.get(name)
                if isinstance(cell, str) and (not isinstance(knob, Choice) or is_numeric(knob)):
                    meanings = _numbers.number_meanings(self._bare(name, cell))
                    marks |= set(meanings) if len(meanings) == 1 else set()
        if not marks and self._table.sheet.delimiter == ",":
            # The usual CSV has decimal points, but in it "1,234" may still be either.
            texts = (_at(row, c) for _, row in self._rows for c in self._columns.values())
            return None if any("," in c and _numbers.number_meanings(c) for c in texts) else "."
        return marks.pop() if len(marks) == 1 else None

    def _values(self, cells: list[Cell], *, failed: bool) -> dict[str, Value]:
        values = {}
        for name, column in self._columns.items():
            cell, knob = _at(cells, column), self._knobs.get(name)
            choice = _choice(knob, cell) if isinstance(knob, Choice) else None
            if choice is not None:
                values[name] = choice
            elif isinstance(cell, str) and fold(cell) in _NO_VALUE:
                is_reading = name in self._problem.outcomes
                if name in self._wanted.required and not (failed and is_reading):
                    raise ValueError(self._gap(name, cell, is_reading))
            elif isinstance(knob, Choice) and any(isinstance(v, str) for v in knob.values):
                values[name] = _mixed(name, knob, cell)
            else:
                values[name] = self._number(name, cell)
        return values

    def _gap(self, name: str, cell: str, is_reading: bool) -> str:
        text = f"{name} has no value{f' ({cell!r})' if cell.strip() else ''}."
        if self._table.sheet.name and not cell:
            text += " A merged cell has none, nor has a formula that was never calculated."
        if is_reading:
            text += f' Mark a failed experiment with "failed" in a column {self._status!r}.'
        return text

    def _number(self, name: str, cell: Cell) -> float:
        if isinstance(cell, Percentage) and self._wanted.units.get(name) == "%":
            return float(f"{100 * cell:.15g}")
        if isinstance(cell, float):
            return float(cell)
        meanings = _numbers.number_meanings(self._bare(name, cell)) if isinstance(cell, str) else {}
        if not meanings:
            raise ValueError(f"{name} must be a number, got {str(cell)[:60]!r}.")
        if self._mark in meanings:
            return meanings[self._mark]
        if self._forced:
            raise ValueError(f"{name} is {cell!r}, which does not fit --decimal.")
        if len(set(meanings.values())) > 1:
            raise ValueError(
                f"{name} is {cell!r}, which may be {meanings['.']:.12g} or {meanings[',']:.12g}. "
                "Give --decimal point or --decimal comma."
            )
        return next(iter(meanings.values()))

    def _bare(self, name: str, text: str) -> str:
        """A number without the study's own unit, and without what keeps it text in Excel."""
        text = text.strip().removeprefix("'")
        if quoted := re.fullmatch(r'="(.*)"', text):
            text = quoted[1]
        unit = self._wanted.units.get(name, "")
        # A unit such as "1" or "1/s" has to stand apart, or it would take the last digit along.
        bare = text.removesuffix(unit)
        return text if unit[:1].isdigit() and not bare[-1:].isspace() else bare


def _at(cells: list[Cell], column: int | None) -> Cell:
    return cells[column] if column is not None and column < len(cells) else ""


def _choice(knob: Choice, cell: Cell) -> Value | None:
    text = text_of(cell, 15)
    exported = [v for v in knob.values if isinstance(v, str) and defused(v) == text != v]
    return (
        exported[0] if exported and text not in knob.values else _numbers.named_choice(knob, text)
    )


def _mixed(name: str, knob: Choice, cell: Cell) -> Value:
    """A number among choices that are otherwise words."""
    for number in _numbers.number_meanings(str(cell)).values():
        if number in knob.values:
            return number
    raise ValueError(f"{name} must be one of {list(knob.values)}, got {str(cell)[:60]!r}.")
