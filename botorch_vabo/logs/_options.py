"""What the user has said about a log, and the columns that a study looks for in it."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from botorch_vabo.logs._export import own_column
from botorch_vabo.logs._text import fold
from botorch_vabo.problem import Problem, Value

WINDOW = 60.0  # seconds: enough samples at 1 Hz to tell a drift from noise


@dataclass(frozen=True, kw_only=True)
class Options:
    """Named after the flags of `vabo import`, which docs/log-reference.md explains."""

    units: Mapping[str, str] = field(default_factory=dict)
    column: Mapping[str, str] = field(default_factory=dict)  # headers given for this file
    mapped: Mapping[str, str] = field(default_factory=dict)  # and those in the study file
    columns: Sequence[str] = ()
    sheet: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    same_unit: Collection[str] = ()
    no_reading: Collection[float] = ()
    good: Collection[str] = ()
    ignore: Collection[str] = ()
    trust: Collection[int] = ()
    skip_bad: bool = False
    noise: Mapping[str, Value] = field(default_factory=dict)
    steady: bool | None = None  # None if nobody has said
    window: float = WINDOW
    band: Mapping[str, float] = field(default_factory=dict)
    time: str | None = None
    interval: float | None = None
    is_export: bool = False  # of `vabo export`, whose rows a study has accepted before
    is_simulated: bool = False  # a twin's data, which may lack some of the outcomes
    lacks: Collection[str] = ()  # the quantities for which it has no column

    @property
    def renamed(self) -> dict[str, str]:
        return {**self.mapped, **self.column}

    def ignores(self, title: str) -> bool:
        return any(fold(title) == fold(ignored) for ignored in self.ignore)


@dataclass(frozen=True)
class Columns:
    """The names that a study gives to the columns of a table, and what the user says of them."""

    problem: Problem
    options: Options = field(default_factory=Options)

    @property
    def required(self) -> list[str]:
        problem = self.problem
        names = (*problem.tuned, *problem.contexts, *problem.outcomes)
        return [name for name in names if name not in self.options.lacks]

    @property
    def needed(self) -> set[str]:
        """A header must also have every column that the user has named."""
        return {*self.required, *self.options.renamed}

    @property
    def status(self) -> str:
        return own_column("status", self.quantities)

    @property
    def noise(self) -> dict[str, str]:
        return {k: own_column(f"noise_{k}", self.quantities) for k in self.problem.all_outcomes}

    @property
    def quantities(self) -> list[str]:
        return [*self.problem.inputs, *self.problem.all_outcomes]

    @property
    def names(self) -> list[str]:
        return [*self.quantities, self.status, *self.noise.values()]
