"""Which of the model's outcomes plays which part."""

from collections.abc import Sequence
from dataclasses import dataclass

from botorch_vabo.budget import parts_of
from botorch_vabo.problem import Problem


@dataclass(frozen=True)
class Roles:
    """The one place that knows the order of the model's columns.

    Attributes:
        names: The outcome in each column.
        objective: The column that is optimized. It may be limited too.
        limited: The column of each of the problem's `part_limits`.
        owners: For each of those, the place of the limit whose allowance it shares.
        sign: 1 if a larger objective is better, else -1.
    """

    names: Sequence[str]
    objective: int
    limited: list[int]
    owners: list[int]
    sign: float

    @classmethod
    def of(cls, problem: Problem) -> "Roles":
        names = problem.outcomes
        limited = [names.index(str(limit.outcome)) for limit in problem.part_limits]
        owners = [place for place, limit in enumerate(problem.limits) for _ in parts_of(limit)]
        sign = 1.0 if problem.maximize else -1.0
        return cls(names, names.index(problem.objective), limited, owners, sign)
