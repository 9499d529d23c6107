"""A limit on one outcome, with the violation that its owner can afford."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import partial
from typing import Any

from botorch_vabo import _checks
from botorch_vabo.budget._costs import Cost, QuadraticCost

_NO_WORST_OF = (
    "The limit on {!r} has `worst_of`, which a BoTorch loop does not support. Name the outcomes "
    "and use a Study or Ax, or give each column a limit and a budget of its own."
)


@dataclass(frozen=True)
class Limit:
    """An upper, lower or two-sided limit on an outcome. Everything is in the outcome's own unit.

    Args:
        outcome: The outcome's name in a `Study`, or its column in a BoTorch loop.
        upper: The largest feasible value.
        lower: The smallest feasible value.
        budget: The total cost of violations that the run may spend; 0 and `math.inf` are allowed.
        cost: What one violation costs. The default is its square.
        max_violation: No single experiment may break the limit by more, whatever budget is left.
            The cap holds with the same probability as the budget.
        noise: The standard deviation of a measurement, 0 for an exact one. Inferred if not given.
        typical_range: The `(low, high)` values that the outcome takes over most of the box.
            Replaces the model's guess of how much the outcome varies.
        failure_cost: What a failed trial without a reading of this outcome is charged. By default
            it is all that the trial was allowed to spend, since its violation is unknown.
        worst_of: The names of readings, its parts, that share this limit and its budget. Each is
            modelled by itself, with this `noise` and `typical_range`. The one with the least
            margin is the outcome, and is charged once. Not for a BoTorch loop.
        smooth: Whether you vouch that the reading has no cliff, kink, plateau or exponential rise
            within the bounds. Steps then grow faster. With `worst_of`, it is said of each part.
        per: Seconds. The cost then accrues with time: `cost` is that of a violation that lasts so
            long. With `LinearCost()` and 60, a budget on a temperature is in K·min.
        duration: With `per`, the seconds that a trial lasts. A study goes by its traces where they
            are longer, and needs this only for readings that come as plain numbers.

    Example:
        >>> Limit("t_discharge", upper=331.0, budget=10.0, max_violation=2.0)
        >>> Limit("stress", upper=25, budget=25, worst_of=["bar_1", "bar_2", "bar_3"])
        >>> Limit("t_discharge", upper=331.0, budget=30.0, cost=LinearCost(), per=60)
    """

    outcome: int | str
    _: KW_ONLY
    upper: float | None = None
    lower: float | None = None
    budget: float
    cost: Cost = field(default_factory=QuadraticCost)
    max_violation: float | None = None
    noise: float | None = None
    typical_range: tuple[float, float] | None = None
    failure_cost: float | None = None
    worst_of: Sequence[str] | None = None
    smooth: bool = False
    per: float | None = None
    duration: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.outcome, str):
            column = _checks.whole_number("A limit's outcome column", self.outcome, minimum=0)
            object.__setattr__(self, "outcome", column)
        where = f"of the limit on {self.outcome!r}"
        budget = _checks.non_negative(f"The budget {where}", self.budget, infinite=True)
        object.__setattr__(self, "budget", budget)
        object.__setattr__(self, "smooth", _checks.flag(f"`smooth` {where}", self.smooth))
        for name, check in _OPTIONAL_FIELDS.items():
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, check(f"`{name}` {where}", value))
        if self.worst_of is not None:
            object.__setattr__(self, "worst_of", checked_parts(self.outcome, self.worst_of))
        if self.duration is not None and self.per is None:
            raise ValueError(f"`duration` {where} needs `per`: without it, time costs nothing.")
        if self.upper is None and self.lower is None:
            raise ValueError(f"The limit on {self.outcome!r} needs `upper`, `lower` or both.")
        if self.upper is not None and self.lower is not None and self.lower >= self.upper:
            raise ValueError(
                f"The bounds {where} are inverted or equal: "
                f"lower {self.lower} >= upper {self.upper}."
            )
        if not isinstance(self.cost, Cost):
            raise ValueError(
                f"The cost {where} must be a cost object such as QuadraticCost(), got "
                f"{self.cost!r}. Wrap a function in CustomCost(...)."
            )

    def violation(self, value: float) -> float:
        """By how much `value` breaks the limit; 0 if it is feasible."""
        return max(excess_of(self, _checks.number(f"Outcome {self.outcome!r}", value)), 0.0)


def excess_of(limit: Limit, value: float) -> float:
    """How far `value` lies beyond the nearer end of the limit; negative by its margin if inside."""
    low, high = band_of(limit)
    return max(value - high, low - value)


def parts_of(limit: Limit) -> tuple[str, ...]:
    """The names of the readings that a limit applies to."""
    return tuple(limit.worst_of or [str(limit.outcome)])


def checked_parts(outcome: int | str, given: Any) -> tuple[str, ...]:
    if not isinstance(outcome, str):
        raise ValueError(_NO_WORST_OF.format(outcome))
    where = f"`worst_of` of the limit on {outcome!r}"
    # A set has another order in each process, and the order decides the proposals.
    listed = isinstance(given, Iterable) and not isinstance(given, str | set | frozenset | Mapping)
    parts = tuple(given) if listed else ()
    if not parts or not all(isinstance(part, str) and part for part in parts):
        raise ValueError(f"{where} must be a list of the names of readings, got {given!r}.")
    if outcome in parts:
        raise ValueError(f"{where} lists {outcome!r} itself. Give the worst a name of its own.")
    if twice := [part for part, count in Counter(parts).items() if count > 1]:
        raise ValueError(f"{where} lists {twice[0]!r} twice.")
    return tuple(map(str, parts))


def band_of(limit: Limit, violation: float = 0.0) -> tuple[float, float]:
    """The lowest and the highest value that break the limit by at most `violation`."""
    return (
        -math.inf if limit.lower is None else limit.lower - violation,
        math.inf if limit.upper is None else limit.upper + violation,
    )


def allowance_for(limit: Limit, amount: float) -> float:
    """The largest violation that one experiment may cause with `amount` of the budget."""
    cap = math.inf if limit.max_violation is None else limit.max_violation
    if amount < math.inf:
        amount /= _periods(limit)
    return min(limit.cost.inverse(amount), cap)


def cost_of(limit: Limit, violation: float) -> float:
    """That of one experiment which breaks the limit by so much throughout."""
    cost = limit.cost(violation)
    return cost and cost * _periods(limit)


def _periods(limit: Limit) -> float:
    """How many times `per` an experiment lasts. If nothing says so, it may be any number."""
    return 1.0 if limit.per is None else (limit.duration or math.inf) / limit.per


_OPTIONAL_FIELDS: dict[str, Callable[[str, Any], Any]] = {
    "upper": _checks.number,
    "lower": _checks.number,
    "max_violation": partial(_checks.non_negative, infinite=True),
    "noise": _checks.non_negative,
    "typical_range": _checks.interval,
    "failure_cost": _checks.non_negative,
    "per": _checks.positive,
    "duration": _checks.positive,
}


def as_limits(limits: Iterable[Limit]) -> tuple[Limit, ...]:
    result = tuple(limits) if isinstance(limits, Iterable) else None
    if result is None or not all(isinstance(limit, Limit) for limit in result):
        raise ValueError(f"`limits` must be a list of Limit objects, got {limits!r}.")
    return result


def require_fit_for_a_loop(limit: Limit) -> None:
    if limit.worst_of:
        raise ValueError(_NO_WORST_OF.format(limit.outcome))
    if limit.per and not limit.duration:
        raise ValueError(
            f"The limit on {limit.outcome!r} has `per`, and a BoTorch loop has no traces. State "
            "the `duration` of an experiment, or use a Study."
        )


def column_of(limit: Limit, num_outcomes: int) -> int:
    """The column of an outcome tensor that `limit` applies to."""
    require_fit_for_a_loop(limit)
    if isinstance(limit.outcome, str):
        raise ValueError(
            f"In a BoTorch loop a limit names its outcome by column, not as {limit.outcome!r}."
        )
    if limit.outcome >= num_outcomes:
        raise ValueError(
            f"A limit is on outcome {limit.outcome}, but there are only {num_outcomes} outcomes "
            "(counted from 0)."
        )
    return limit.outcome
