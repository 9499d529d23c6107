"""Rows whose cells may not be in their columns."""

from collections.abc import Sequence

from botorch_vabo.logs.rows._log import bounds_of
from botorch_vabo.logs.table import SPACES, Cell, Row, Table, cell_at, number_meanings

_SAMPLE = 200  # full rows that show what each column holds
_NEARER = 3.0  # times: how much better a number must fit the next column to seem to belong there


class Shape:
    """What the rows of a table look like, learnt from its first ones."""

    def __init__(self, table: Table, rows: Sequence[Row]) -> None:
        names, problem = table.names, table.names.problem
        self._table, self._titles = table, table.titles
        self._width, self._delimiter = len(table.titles), table.sheet.delimiter
        self._last_used = max(table.columns[name] for name in names.required)
        self._knobs = {
            column: bounds
            for name, column in table.columns.items()
            if name in problem.parameters and (bounds := bounds_of(problem, name))
        }
        data = [
            c
            for _, c in rows
            if any(_number(cell_at(c, p)) is not None for p in table.columns.values())
        ]
        self._all_padded = all(len(cells) > self._width for cells in data)
        self._rows = sorted(data, key=_last_filled, reverse=True)[:_SAMPLE]
        self._is_filled = any(len(cells) >= self._width for cells in data)
        self._numeric = [place for place in range(self._width) if self._is_numeric(place)]
        self._last_numeric = max(self._numeric, default=0)
        self._ranges: dict[int, list[tuple[float, float]]] = {}

    def fault(self, cells: list[Cell], failed: bool) -> str:
        count = len(cells)
        if self._table.by_tag or (count == self._width and cells[self._last_numeric] != ""):
            return ""
        if self._delimiter and count > self._width and not self._may_be_longer(cells):
            return (
                f"it has {count} cells, and the header has {self._width}. A value that contains "
                f"{self._delimiter[0]!r} must be in quotes."
            )
        if self._delimiter and count < self._width and not self._may_be_shorter(cells, failed):
            had = f"{count} cells" if count > 1 else "1 cell"
            return f"it has {had}, and the header has {self._width}, so a cell may be lost."
        if not failed and self._has_slipped(cells):
            last = _last_filled(cells)
            return (
                f"its last number, {cells[last]}, is like those under {self._titles[last + 1]!r}, "
                "which is empty. A cell may be lost."
            )
        return ""

    def _may_be_longer(self, cells: list[Cell]) -> bool:
        """A stray delimiter, such as a decimal comma without quotes, shifts a row's values."""
        if self._delimiter in SPACES:  # a remark in the last column
            last = self._width - 1
            return (
                last > self._last_used
                and last not in self._numeric
                and _number(cells[last]) is None
            )
        is_padded = not any(map(str.strip, cells[self._width :]))
        return is_padded and (self._delimiter != "," or self._all_padded)

    def _may_be_shorter(self, cells: list[Cell], failed: bool) -> bool:
        """People leave out an empty remark at the end. With spaces, a header may have split."""
        if self._delimiter in SPACES or not self._table.header[0]:
            if not self._is_filled or self._last_numeric == self._width - 1:
                return False
        elif failed:
            return True
        if len(cells) <= max(self._last_used, self._last_numeric):
            return False
        if any(_number(cells[p]) is None for p in self._numeric if p > self._last_used):
            return False
        # A lone row has no others to show which columns hold numbers.
        numbers = ((_number(cells[p]), ends) for p, ends in self._knobs.items() if p < len(cells))
        in_range = all(n is None or ends[0] <= n <= ends[1] for n, ends in numbers)
        return in_range or len(self._rows) > 1

    def _has_slipped(self, cells: list[Cell]) -> bool:
        """A spreadsheet fills a row up again after a cell was deleted from it."""
        last = _last_filled(cells)
        if last < self._last_used or last + 1 not in self._numeric:
            return False
        if (number := _number(cells[last])) is None:
            return False
        if last not in self._ranges:
            pairs = [[_number(cell_at(row, last + i)) for row in self._rows] for i in (0, 1)]
            both = [pair for pair in zip(*pairs, strict=True) if None not in pair]
            self._ranges[last] = [(min(column), max(column)) for column in zip(*both, strict=True)]
        if not self._ranges[last]:
            return False
        own, next_one = (max(low - number, number - high, 0) for low, high in self._ranges[last])
        low, high = self._ranges[last][0]
        return own > max(_NEARER * next_one, high - low)

    def _is_numeric(self, place: int) -> bool:
        filled = [cell for row in self._rows if (cell := cell_at(row, place)) != ""]
        return 2 * sum(_number(cell) is not None for cell in filled) >= max(len(filled), 1)


def _number(cell: Cell) -> float | None:
    return (
        cell if isinstance(cell, float) else min(number_meanings(str(cell)).values(), default=None)
    )


def _last_filled(cells: list[Cell]) -> int:
    return next((p for p in range(len(cells) - 1, 0, -1) if str(cells[p]).strip()), 0)
