"""What a violation costs, and the largest violation that an amount of budget buys.

Costs work on plain floats without importing torch, so that a ledger can be read quickly.
"""

from __future__ import annotations

import math
import struct
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, Any, TypeVar

from botorch_vabo import _checks

if TYPE_CHECKING:
    from torch import Tensor

Amount = TypeVar("Amount", float, "Tensor")


class Cost(ABC):
    """The cost c(s) of breaking a limit by s: c(0) = 0, non-decreasing, left-continuous."""

    def __call__(self, violation: Amount) -> Amount:
        """The cost of each violation. A violation at or below zero costs nothing."""
        return _elementwise(self._checked_cost, violation)

    def inverse(self, amount: Amount) -> Amount:
        """The largest violation that each amount pays for, sup{s >= 0 : c(s) <= amount}."""
        return _elementwise(self._checked_inverse, amount)

    def _checked_cost(self, violation: float) -> float:
        violation = _checks.number("The violation", violation, infinite=True)
        return self._cost(violation) if violation > 0 else 0.0

    def _checked_inverse(self, amount: float) -> float:
        amount = _checks.non_negative("The amount of budget", amount, infinite=True)
        return math.inf if amount == math.inf else self._inverse(amount)

    @abstractmethod
    def _cost(self, violation: float) -> float: ...

    @abstractmethod
    def _inverse(self, amount: float) -> float: ...


@dataclass(frozen=True)
class _ScaledCost(Cost):
    scale: float = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "scale", _checks.positive("The scale of a cost", self.scale))


class LinearCost(_ScaledCost):
    """c(s) = scale · s. With the default scale of 1, the budget is the sum of the violations."""

    def _cost(self, violation: float) -> float:
        return self.scale * violation

    def _inverse(self, amount: float) -> float:
        return amount / self.scale


class QuadraticCost(_ScaledCost):
    """c(s) = scale · s². One large violation costs more than several small ones."""

    def _cost(self, violation: float) -> float:
        return self.scale * violation * violation

    def _inverse(self, amount: float) -> float:
        return math.sqrt(amount / self.scale)


class CountCost(_ScaledCost):
    """c(s) = scale for any s > 0. With the default scale of 1, the budget counts violations.

    While one more violation is affordable it may be of any size, unless the limit has a
    `max_violation`.
    """

    def _cost(self, violation: float) -> float:
        return self.scale

    def _inverse(self, amount: float) -> float:
        return math.inf if amount >= self.scale else 0.0


COSTS: dict[str, Callable[[float], Cost]] = {
    "quadratic": QuadraticCost,
    "linear": LinearCost,
    "count": CountCost,
}
"""By their names in stored studies, study files and Xopt. A new one raises the stored version."""


@dataclass(frozen=True)
class CustomCost(Cost):
    """A cost of your own, inverted numerically. Flat stretches and jumps are allowed.

    The function is probed when the cost is built, and refused if it is not zero at zero, falls
    anywhere, gives NaN, or takes the higher value at a jump (write `s > 2`, not `s >= 2`).

    Args:
        fn: Maps a violation, given as a scalar float64 tensor, to its cost.

    Example:
        >>> dead_band = CustomCost(lambda s: (s - 0.5).clamp_min(0) ** 2)
    """

    fn: Callable[[Any], Any]

    def __post_init__(self) -> None:
        if not callable(self.fn):
            raise ValueError(f"A custom cost needs a function, got {self.fn!r}.")
        at_zero = self._cost(0.0)
        if at_zero != 0:
            raise ValueError(f"A cost must be zero at zero violation, but c(0) = {at_zero}.")
        probes = [0.0, *sorted({float(f"{k}e{e}") for k in range(1, 100) for e in range(-7, 7)})]
        costs = [self._cost(s) for s in probes]
        for (s0, c0), (s1, c1) in pairwise(zip(probes, costs, strict=True)):
            if c1 < c0 * (1 - _ROUNDING):
                raise ValueError(
                    f"A cost must be non-decreasing, but c({s0:g}) = {c0:g} and c({s1:g}) = {c1:g}."
                )
        self._check_left_continuous(probes, costs)

    def _check_left_continuous(self, probes: list[float], costs: list[float]) -> None:
        # Rounding can move one step of a staircase by an ulp, so the first jump decides.
        for s, cost, next_cost in zip(probes, costs, costs[1:], strict=False):
            if s > 0 and cost - self._cost(math.nextafter(s, 0)) > _JUMP * cost:
                raise ValueError(
                    f"A cost must be left-continuous, but it has already jumped at s = {s:g}. "
                    f"Let it jump just after: write s > {s:g}, not s >= {s:g}."
                )
            if self._cost(math.nextafter(s, math.inf)) - cost > _JUMP * next_cost:
                return

    def _cost(self, violation: float) -> float:
        import torch

        try:
            # The engine runs in inference mode, under which a user's own autograd would fail.
            with torch.inference_mode(False), torch.no_grad():
                value = self.fn(torch.tensor(min(violation, _UNBOUNDED), dtype=torch.float64))
        except OverflowError:
            return math.inf
        return _checks.non_negative(f"The cost c({violation:g})", value, infinite=True)

    def _inverse(self, amount: float) -> float:
        if self._cost(_UNBOUNDED) <= amount:
            return math.inf
        # Non-negative floats are ordered like their bit patterns, so this ends on the exact float.
        affordable, too_dear = 0, _bits(_UNBOUNDED)
        while too_dear - affordable > 1:
            middle = (affordable + too_dear) // 2
            if self._cost(_from_bits(middle)) <= amount:
                affordable = middle
            else:
                too_dear = middle
        violation = _from_bits(affordable)
        return violation if violation > 1 / _UNBOUNDED else 0.0  # s**3 underflows; it is not free


# Both relative to the cost.
_ROUNDING = 1e-12  # a fall this small comes from the function's own arithmetic
_JUMP = 1e-6  # no continuous cost rises so much from one float to the next
# Larger than any physical violation, yet its powers up to the fifth neither overflow nor vanish.
_UNBOUNDED = 1e60


def _bits(value: float) -> int:
    return struct.unpack("q", struct.pack("d", value))[0]


def _from_bits(bits: int) -> float:
    return struct.unpack("d", struct.pack("q", bits))[0]


def _elementwise(function: Callable[[float], float], values: Any) -> Any:
    torch = sys.modules.get("torch")
    if torch is None or not isinstance(values, torch.Tensor):
        return function(values)
    dtype = values.dtype if values.is_floating_point() else torch.float64
    results = [function(value) for value in values.detach().flatten().tolist()]
    return torch.tensor(results, dtype=dtype, device=values.device).reshape(values.shape)
