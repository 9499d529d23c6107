"""The violation budget of a BoTorch loop."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING

from botorch_vabo import _checks
from botorch_vabo._errors import FinishedError
from botorch_vabo.budget._limit import Limit, allowance_for, as_limits, column_of
from botorch_vabo.budget._schedule import (
    StepTerms,
    checked_schedule,
    default_beta,
    even_epsilon,
    left_after,
    total,
)

if TYPE_CHECKING:
    from torch import Tensor


class ViolationBudget:
    """The ledger of a run: what each limit may spend, and what the experiments have spent.

    Every figure is derived from the outcomes passed to `charge`. Do not charge the safe start or
    other earlier data: it is free.

    Args:
        limits: The limits, each naming its outcome by column.
        horizon: The number of experiments, T.
        delta: The accepted probability that any budget is overrun during the run.
        beta0: Step t may spend the share max(beta0, 1 / (T − t + 1)) of the remaining budget.
        beta: Your own schedule of that share, as a function of t = 1..T with values in [0, 1].
        epsilon: Your own risk of step t, as a function of t = 1..T. It must keep
            ∏(1 − ε_t) >= 1 − delta. The default splits the risk evenly.

    Example:
        >>> budget = ViolationBudget([Limit(1, upper=331.0, budget=10.0)], horizon=20)
        >>> budget.charge(torch.tensor([[1480.0, 333.0]]))
        >>> budget.remaining
        tensor([6.], dtype=torch.float64)
    """

    def __init__(
        self,
        limits: Iterable[Limit],
        horizon: int,
        delta: float = 0.05,
        beta0: float = 1.0,
        *,
        beta: Callable[[int], float] | None = None,
        epsilon: Callable[[int], float] | None = None,
    ) -> None:
        self.limits = as_limits(limits)
        self.horizon, self.delta, self.beta0 = checked_schedule(horizon, delta, beta0)
        steps = range(1, self.horizon + 1)
        self._betas = [
            default_beta(t, self.horizon, self.beta0) if beta is None else _beta_at(beta, t)
            for t in steps
        ]
        even = even_epsilon(self.horizon, self.delta)
        self._epsilons = [even if epsilon is None else _epsilon_at(epsilon, t) for t in steps]
        risk = -math.expm1(math.fsum(math.log1p(-value) for value in self._epsilons))
        if risk > self.delta * (1 + 1e-9):
            raise ValueError(
                f"The epsilon schedule takes a total risk of {risk:.4g}, above delta = {delta}."
            )
        self._readings: list[tuple[float, ...]] = []
        self._num_outcomes: int | None = None

    def charge(self, outcomes: Tensor) -> None:
        """Record experiments: an `m` or `n x m` tensor with all outcomes of each."""
        import torch

        outcomes = torch.as_tensor(outcomes, dtype=torch.float64)
        if outcomes.ndim not in (1, 2) or outcomes.numel() == 0:
            raise ValueError(f"outcomes must have shape `m` or `n x m`, got {outcomes.shape}.")
        rows = torch.atleast_2d(outcomes)
        if self._num_outcomes not in (None, rows.shape[-1]):
            raise ValueError(
                f"outcomes has shape {outcomes.shape}, but earlier experiments had "
                f"{self._num_outcomes} outcomes each."
            )
        columns = [column_of(limit, rows.shape[-1]) for limit in self.limits]
        if not rows.isfinite().all():
            raise ValueError(f"outcomes must be finite, without NaN; got {rows.tolist()}.")
        self._require_open()
        if len(rows) > self.horizon - len(self._readings):
            raise ValueError(
                f"Got {len(rows)} experiments, but the horizon has room for "
                f"{self.horizon - len(self._readings)} more."
            )
        self._readings.extend(map(tuple, rows[:, columns].tolist()))
        self._num_outcomes = rows.shape[-1]

    @property
    def step(self) -> int:
        """The number t of the next experiment, counted from 1."""
        return len(self._readings) + 1

    @property
    def spent(self) -> Tensor:
        """The cost so far, one entry a limit."""
        return _tensor([total(costs) for costs in self._costs()])

    @property
    def remaining(self) -> Tensor:
        """The budget left, one entry a limit; negative after an overrun."""
        pairs = zip(self.limits, self._costs(), strict=True)
        left = [left_after(limit.budget, costs) for limit, costs in pairs]
        return _tensor(left)

    @property
    def overrun(self) -> bool:
        """Whether any remaining budget is below zero."""
        return bool((self.remaining < 0).any())

    @property
    def finished(self) -> bool:
        """Whether the run must stop: after `horizon` experiments, or on an overrun."""
        return self.step > self.horizon or self.overrun

    @property
    def beta(self) -> float:
        """The share of the remaining budget that is open to the next experiment."""
        self._require_open()
        return self._betas[self.step - 1]

    @property
    def epsilon(self) -> float:
        """The risk that the next experiment may take."""
        self._require_open()
        return self._epsilons[self.step - 1]

    @property
    def allowance(self) -> Tensor:
        """The violation that the next experiment may cause, one entry a limit."""
        return _tensor(self._terms().allowances)

    def _terms(self) -> StepTerms:
        beta = self.beta
        allowances = tuple(
            allowance_for(limit, beta * left if beta > 0 else 0.0)
            for limit, left in zip(self.limits, self.remaining.tolist(), strict=True)
        )
        return StepTerms(self.limits, allowances, self.epsilon)

    def _costs(self) -> list[list[float]]:
        return [
            [limit.cost(limit.violation(reading[i])) for reading in self._readings]
            for i, limit in enumerate(self.limits)
        ]

    def _require_open(self) -> None:
        if self.overrun:
            raise FinishedError(
                f"The run is finished: a budget is overrun (remaining: {self.remaining.tolist()})."
            )
        if self.step > self.horizon:
            raise FinishedError(
                f"The run is finished: all {self.horizon} experiments of its horizon have run."
            )


def next_terms(budget: ViolationBudget) -> StepTerms:
    return budget._terms()


def _tensor(values: Iterable[float]) -> Tensor:
    import torch  # late, since the rest of this package serves commands that never load it

    return torch.tensor(list(values), dtype=torch.float64)


def _beta_at(schedule: Callable[[int], float], step: int) -> float:
    value = _checks.number(f"beta({step})", schedule(step))
    if not 0 <= value <= 1:
        raise ValueError(f"beta({step}) must lie between 0 and 1, got {value}.")
    return value


def _epsilon_at(schedule: Callable[[int], float], step: int) -> float:
    value = _checks.number(f"epsilon({step})", schedule(step))
    if not 0 < value < 1:
        raise ValueError(f"epsilon({step}) must lie strictly between 0 and 1, got {value}.")
    return value
