"""A log as columns of numbers, with what is wrong in its rows."""

import math
from array import array
from dataclasses import dataclass, field
from enum import Enum, auto

from botorch_vabo.logs._options import Options
from botorch_vabo.logs.table import is_worded
from botorch_vabo.problem import Choice, Problem


class Kind(Enum):
    UNREADABLE = auto()  # the cell gives no value; the log may hold a number that it mentions
    MISPLACED = auto()  # the row's cells may not be in their columns
    CODE = auto()  # the number stands for no reading
    DOUBTFUL = auto()  # the number may be right
    MISHAP = auto()  # the plant was in trouble


@dataclass(frozen=True, slots=True)
class Fault:
    kind: Kind
    cause: str
    name: str = ""  # the column at fault; empty for the whole row


@dataclass
class Log:
    """Entries count from 0, and rows as in the file. A value that is missing is NaN."""

    problem: Problem
    options: Options
    values: dict[str, "array[float]"]  # a choice of words is held as its place in the list
    rows: "array[int]" = field(default_factory=lambda: array("q"))
    stamps: list[str] = field(default_factory=list)
    time_title: str = ""
    by_tag: bool = False
    failed: set[int] = field(default_factory=set)
    incomplete: set[int] = field(default_factory=set)  # ran well, and may lack readings
    faults: dict[int, list[Fault]] = field(default_factory=dict)
    summaries: dict[int, str] = field(default_factory=dict)  # entries that proved to be, by label
    never_ran: int = 0
    unused: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def outcomes(self) -> list[str]:
        """Those that have a column."""
        return [name for name in self.problem.outcomes if name in self.values]

    @property
    def readings(self) -> list[str]:
        """The same, with the worst of each `worst_of`."""
        return [name for name in self.problem.all_outcomes if name in self.values]

    def may_lack_readings(self, entry: int) -> bool:
        """Then it is no safe point either."""
        return entry in self.failed or entry in self.incomplete

    def blame(self, entry: int, fault: Fault) -> None:
        self.faults.setdefault(entry, []).append(fault)

    def is_sound(self, entry: int, name: str) -> bool:
        return all(fault.name not in ("", name) for fault in self.faults.get(entry, ()))

    def sound_values(self, name: str) -> "array[float]":
        """A column with NaN wherever it is not to be trusted."""
        column = self.values[name][:]
        for entry in self.faults:
            if not self.is_sound(entry, name):
                column[entry] = math.nan
        for entry in self.summaries:
            column[entry] = math.nan
        return column

    def broken_limits(self, entry: int) -> dict[str, float]:
        """The readings beyond a limit, trusted or not. A high code may mean "out of range"."""
        codes = {f.name for f in self.faults.get(entry, ()) if f.kind is Kind.CODE}
        numbers = {name: self.values[name][entry] for name in self.readings}
        return {
            name: value
            for name, value in numbers.items()
            if (value > 0 or name not in codes) and breaks(self.problem, name, value)
        }


def breaks(problem: Problem, name: str, value: float) -> bool:
    low, high = problem.band_for(name)
    return value < low or value > high


def bounds_of(problem: Problem, name: str) -> list[float]:
    """The ends of a knob's range, or the limits on a reading."""
    knob = problem.inputs.get(name)
    if knob is None:
        return [bound for bound in problem.band_for(name) if math.isfinite(bound)]
    if isinstance(knob, Choice):
        numbers = [] if is_worded(knob) else sorted(map(float, knob.values))
        return numbers[:1] + numbers[-1:]
    return [knob.low, knob.high]
