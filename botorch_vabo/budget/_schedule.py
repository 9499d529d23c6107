"""How the budget and the risk are spread over the steps t = 1..T of a run."""

import math
import sys
from collections.abc import Iterable
from dataclasses import dataclass

from botorch_vabo import _checks
from botorch_vabo.budget._limit import Limit


@dataclass(frozen=True)
class StepTerms:
    """What one experiment may do: exceed its allowances with probability `epsilon` at most."""

    limits: tuple[Limit, ...]
    allowances: tuple[float, ...]
    epsilon: float


def checked_schedule(horizon: int, delta: float, beta0: float) -> tuple[int, float, float]:
    horizon = _checks.whole_number("horizon", horizon, minimum=1)
    delta, beta0 = _checks.number("delta", delta), _checks.number("beta0", beta0)
    if not 0 < delta < 1:
        raise ValueError(f"delta must lie strictly between 0 and 1, got {delta}.")
    if not 0 <= beta0 <= 1:
        raise ValueError(f"beta0 must lie between 0 and 1, got {beta0}.")
    return horizon, delta, beta0


def default_beta(step: int, horizon: int, beta0: float) -> float:
    """β_t = max(β0, 1 / (T − t + 1)), the share of the remaining budget open to step t."""
    return max(beta0, 1 / (horizon - step + 1))


def even_epsilon(horizon: int, delta: float) -> float:
    """The ε with (1 − ε)^T = 1 − δ."""
    return -math.expm1(math.log1p(-delta) / horizon)


def left_after(budget: float, costs: Iterable[float]) -> float:
    """The budget minus the costs. Spending it exactly leaves zero, not a rounding error."""
    if budget == math.inf:
        return budget
    left = budget - total(costs)
    return 0.0 if abs(left) <= 4 * sys.float_info.epsilon * budget else left


def total(costs: Iterable[float]) -> float:
    try:
        return math.fsum(costs)
    except OverflowError:
        return math.inf
