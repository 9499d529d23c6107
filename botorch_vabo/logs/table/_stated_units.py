"""Every place where a file may state a unit, held against the study's units."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence

from botorch_vabo.logs._text import fold, words_of
from botorch_vabo.logs._titles import is_unit
from botorch_vabo.logs.table._header import Table, companions
from botorch_vabo.logs.table._sheets import Cell, cell_at
from botorch_vabo.logs.table._units import kind_of, name_and_unit, rival_units, same_unit
from botorch_vabo.logs.table._workbook import Format

_TOKEN = re.compile(r"[^\s()\[\]{},;:=|\"']+")
_INTRODUCTION = re.compile(
    r"(?:(?P<in>\b(?:in|en|em|в)\s+)|(?P<open>[(\[]\s*)|[:=|]\s*|^\s*)$", re.I
)
_VALUE_BEFORE = re.compile(r"(?<![\w:./-])[-+]?[\d.,]*\d\s*$")
_VALUE_AFTER = re.compile(r"[)\]]\s*[:=|]\s*[-+]?[\d.,]+\s*($|\|)")
_PLAINLY_A_UNIT = re.compile(r"[°º˚℃℉]|deg|celsius|fahrenheit|kelvin|^(k|M)(W|Pa)|^psi", re.I)
_LONGEST_REMARK = 1000  # characters that are searched
_NO_UNIT = ("", "-", "–", "—")


class UnitCheck:
    """A wrong unit concerns whole columns, so it stops the import and cannot be skipped."""

    def __init__(self, table: Table) -> None:
        self._table, self._options = table, table.options
        self._units = {
            name: unit
            for name, unit in table.options.units.items()
            if unit and name in table.columns and name not in table.options.same_unit
        }
        self._confirmed: set[str] = set()  # names whose own column states the study's unit
        self.notes: list[str] = []
        self.columns = {place: name for place, _, name in companions(table, is_unit)}
        self._listed_in: dict[int, set[str]] = {place: set() for place in self.columns}

    def see(self, cells: list[Cell]) -> None:
        for place, units in self._listed_in.items():
            units.add(str(cells[place]).strip())

    def finish(self, formats: Mapping[str, Collection[Format]]) -> None:
        """What the columns say comes first, since a remark yields to it."""
        for place, name in self.columns.items():
            self._listed(self._table.titles[place], name, sorted(self._listed_in[place]))
        for name, own in formats.items():
            self._formats(name, sorted(own))
        for number, cells in self._table.above:
            self.row(number, cells, may_be_units=False)
        for sheet, (number, cells) in self._table.notes:
            self._remark(f"Row {number} of the sheet {sheet!r}", cells)

    def header(self, number: int, cells: list[Cell]) -> None:
        for name in self._units:
            title = str(cell_at(cells, self._table.columns[name])).strip()
            if fold(title) == fold(name) or not (unit := name_and_unit(title)[1].strip()):
                continue
            if title != self._options.column.get(name):
                self._column(f"Row {number}", name, unit)
            elif rival_units(unit, self._units[name]):  # --column vouches for what it spells out
                self.notes.append(
                    f"The column {title!r} is taken to be in {self._units[name]}, since --column "
                    "names it. Nothing is converted."
                )

    def _column(self, where: str, name: str, unit: str, *, surely: bool = True) -> None:
        """What is not `surely` a unit counts only if it is a known one of the same kind."""
        if name not in self._units or (unit := unit.strip()) in _NO_UNIT:
            return
        if same_unit(unit, self._units[name]):
            self._confirmed.add(name)
        elif rival_units(unit, self._units[name]) or (surely and name not in self._options.renamed):
            raise ValueError(
                f"{where}: {name} is in {unit!r} here, but in {self._units[name]!r} in the study. "
                f"Convert the column or, if it is in {self._units[name]}, give --same-unit {name}."
            )

    def _formats(self, name: str, formats: Sequence[Format]) -> None:
        """Those that a workbook gives the cells of a column."""
        for label in (label for shown in formats for label in shown.labels):
            is_whole = kind_of(label) or same_unit(label, self._units.get(name, ""))
            unit = label if is_whole else label.split()[0]  # as in "kW el"
            surely = bool(kind_of(unit)) or "/" in unit
            self._column("In the format of its cells", name, unit, surely=surely)
        if any(shown.is_scaled for shown in formats) and name not in self._options.same_unit:
            scaled = f"The cells of {name} show thousands or millions of the numbers that they hold"
            if name in self._units:
                raise ValueError(
                    f"{scaled}. If what they hold is in {self._units[name]}, give --same-unit "
                    f"{name}. Otherwise convert the column."
                )
            self.notes.append(f"{scaled}. What they hold is read.")

    def row(self, number: int, cells: list[Cell], *, may_be_units: bool) -> None:
        """A row of text. One that `may_be_units` stands in the table, under its columns."""
        texts = {k: str(cell_at(cells, c)).strip() for k, c in self._table.columns.items()}
        bare = {name: text.strip("[]()") for name, text in texts.items()}
        known = [text for text in bare.values() if kind_of(text) and text.lower() != "min"]
        bracketed = all(text[0] in "[(" or text in _NO_UNIT for text in texts.values() if text)
        declared = any(same_unit(bare[name], unit) for name, unit in self._units.items())
        is_aligned = len(cells) > max(self._table.columns.values())
        surely = may_be_units and is_aligned and (bool(known) or bracketed or declared)
        for name, text in bare.items() if is_aligned else ():
            self._column(f"Row {number}", name, text, surely=surely)
            self._column(f"Row {number}", name, name_and_unit(texts[name])[1], surely=False)
        if not (surely or (is_aligned and len(known) > 1)):
            self._remark(f"Row {number}", cells, is_later=number > self._table.header[0])

    def _listed(self, title: str, name: str, units: Collection[str]) -> None:
        """The different texts in a column of units. "Unit" may also number the plant's units."""
        where = f"The column {title!r}"
        for unit in units:
            if name:
                self._column(where, name, unit, surely=kind_of(unit) is not None)
            elif all(kind_of(other) for other in units if other.strip()):
                self._remark(where, [f"in {unit}"], is_later=True)

    def _remark(self, where: str, cells: Sequence[Cell], *, is_later: bool = False) -> None:
        """Free text, such as "Temperatures in °F". It yields to a column's own unit above it."""
        text = " | ".join(str(cell) for cell in cells if str(cell).strip())[:_LONGEST_REMARK]
        titles, columns = self._table.titles, self._table.columns
        for subject, unit in _statements(text):
            named = [k for k in columns if _mentions(subject, k, titles[columns[k]])]
            others = (t for place, t in enumerate(titles) if place not in columns.values())
            if not named and (
                kind_of(unit) == kind_of("s")  # mostly that of the clock
                or any(_mentions(subject, title) for title in others if not is_unit(title))
                or any(same_unit(unit, own) for own in self._options.units.values())
            ):
                continue
            for name in named or self._units:
                is_open = is_later or name not in self._confirmed
                if is_open and rival_units(unit, self._units.get(name, "")):
                    self._column(f"{where} says {text[:80]!r}", name, unit)


def _statements(text: str) -> Iterator[tuple[str, str]]:
    """Each unit that the text states, with the words before it. "75 °F" states a value."""
    tokens, start = list(_TOKEN.finditer(text)), 0
    for place, token in enumerate(tokens):
        ends = (other.end() for other in reversed(tokens[place : place + 2]))
        end = next((e for e in ends if kind_of(text[token.start() : e].rstrip("."))), None)
        if end is None or token.start() < start:
            continue
        before, unit = text[start : token.start()], text[token.start() : end].rstrip(".")
        introduced = _INTRODUCTION.search(before)
        is_called_unit = any(is_unit(word) for word in words_of(before)[-3:])
        if _VALUE_BEFORE.search(before) or _VALUE_AFTER.match(text[end:]):
            start = end
        elif unit.lower() in ("in", "at", "are") and end < len(text.rstrip(" .)]")):
            continue  # more often a word than a unit
        elif (
            # "Shift: C" and "Unit F" state none.
            introduced and (introduced["in"] or introduced["open"] or is_called_unit)
            if len(unit) == 1
            else introduced or is_called_unit or _PLAINLY_A_UNIT.search(unit)
        ):
            start = end
            yield before, unit


def _mentions(text: str, *titles: str) -> bool:
    said = f" {' '.join(words_of(text))} "
    names = (" ".join(words_of(name_and_unit(title)[0])) for title in titles)
    return any(f" {name} " in said for name in names if name)
