"""The violation budget of a BoTorch loop."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from botorch_vabo import _checks
from botorch_vabo._errors import FinishedError
from botorch_vabo.budget._ledger import Entry, Ledger
from botorch_vabo.budget._limit import (
    Limit,
    allowance_for,
    as_limits,
    column_of,
    require_fit_for_a_loop,
)
from botorch_vabo.budget._risk import RiskPolicy, StepTerms, checked_schedule, default_betas

if TYPE_CHECKING:
    from torch import Tensor

_SCHEDULE_ROUNDING = 1e-9  # relative: a user's own formula may lose more digits than ours
_LARGER_SHARES = (1 / 8, 1 / 4, 1 / 2, 1.0)  # of what is unreserved; doubling wastes under half

RiskUnder = Callable[[StepTerms], float]
"""The chance that some point exceeds the allowances of these terms."""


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
        batch_size: How many experiments run at once. They share the remaining budget evenly;
            otherwise the first to be chosen holds all that `beta0` opens to it.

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
        batch_size: int = 1,
    ) -> None:
        self.limits = as_limits(limits)
        for limit in self.limits:
            require_fit_for_a_loop(limit)
        self.horizon, self.delta, self.beta0 = checked_schedule(horizon, delta, beta0)
        self.batch_size = _checks.whole_number("batch_size", batch_size, minimum=1)
        steps = range(1, self.horizon + 1)
        betas = default_betas(self.horizon, self.beta0)
        if beta is not None:
            betas = [_beta_at(beta, t) for t in steps]
        policy = RiskPolicy.even(self.delta, self.horizon, one_at_a_time=True)
        if epsilon is not None:
            policy = replace(policy, planned=[_epsilon_at(epsilon, t) for t in steps])
        if (risk := policy.combined(policy.planned)) > self.delta * (1 + _SCHEDULE_ROUNDING):
            raise ValueError(
                f"The epsilon schedule takes a total risk of {risk:.4g}, above delta = {delta}."
            )
        self._ledger = Ledger(self.limits, betas, policy)
        self._fallback_risks: dict[int, float] = {}  # by step, the largest that was handed out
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
        if len(rows) > self._ledger.steps_left:
            raise ValueError(
                f"Got {len(rows)} experiments, but the horizon has room for "
                f"{self._ledger.steps_left} more."
            )
        fallback = 0.0  # a row that was not asked for may repeat the one before it
        for readings in rows[:, columns].tolist():
            fallback = self._fallback_risks.pop(self.step, fallback)
            entry = Entry(readings, [None] * len(readings))
            self._ledger = _after(self._ledger, entry, fallback)
        self._num_outcomes = rows.shape[-1]

    @property
    def step(self) -> int:
        """The number t of the next experiment, counted from 1."""
        return len(self._ledger.entries) + 1

    @property
    def spent(self) -> Tensor:
        """The cost so far, one entry a limit."""
        return _tensor(self._ledger.spent)

    @property
    def remaining(self) -> Tensor:
        """The budget left, one entry a limit; negative after an overrun."""
        return _tensor(self._ledger.remaining)

    @property
    def remaining_risk(self) -> float:
        """What is left of `delta`. Each experiment takes its ε, or its risk as a fallback."""
        return self._ledger.remaining_risk

    @property
    def overrun(self) -> bool:
        """Whether any remaining budget is below zero."""
        return bool(self._ledger.overrun)

    @property
    def finished(self) -> bool:
        """Whether the run must stop: after `horizon` experiments, or on an overrun."""
        return self._ledger.steps_left == 0

    @property
    def beta(self) -> float:
        """The share of the remaining budget that the schedule opens to the next experiment."""
        self._require_open()
        return self._ledger.betas[self.step - 1]

    @property
    def epsilon(self) -> float:
        """The risk that the next experiment may take."""
        return next_terms(self).epsilon

    @property
    def allowance(self) -> Tensor:
        """The violation that the next experiment may cause, one entry a limit."""
        return _tensor(next_terms(self).allowances)

    def _require_open(self) -> None:
        if self.overrun:
            raise FinishedError(
                f"The run is finished: a budget is overrun (remaining: {self.remaining.tolist()})."
            )
        if self.finished:
            raise FinishedError(
                f"The run is finished: all {self.horizon} experiments of its horizon have run."
            )


def next_terms(budget: ViolationBudget, pending: Sequence[RiskUnder] = ()) -> StepTerms:
    """The terms of the experiment that follows the pending ones.

    Each of those uses a step, takes its risk from δ, and holds a share of the budgets.
    """
    ledger, survival = _with_pending(budget, pending)
    terms = ledger.next_terms(max(budget.batch_size - len(pending), 1))
    return replace(
        terms, epsilon=survival * terms.epsilon, remaining_risk=survival * terms.remaining_risk
    )


def book_fallback(budget: ViolationBudget, risk: float, pending: Sequence[RiskUnder] = ()) -> None:
    """Note the risk of a fallback that was handed out, or 0. Its step's `charge` takes it."""
    step, booked = budget.step + len(pending), budget._fallback_risks
    booked[step] = max(booked.get(step, 0.0), risk and risk / _with_pending(budget, pending)[1])


def _with_pending(budget: ViolationBudget, pending: Sequence[RiskUnder]) -> tuple[Ledger, float]:
    """The ledger with these entered, and the least chance that none exceeds what it holds.

    The policy multiplies chances, but points that run together may fail together. A risk that is
    scaled by that chance adds to theirs to give just the product.
    """
    budget._require_open()
    ledger = budget._ledger
    if len(pending) >= ledger.steps_left:
        raise FinishedError(
            f"The horizon has room for {ledger.steps_left} more experiments, and {len(pending)} "
            "are pending. Ask for fewer points."
        )
    for place, risk_under in enumerate(pending):
        fallback = budget._fallback_risks.get(budget.step + place, 0.0)
        terms = ledger.next_terms(max(budget.batch_size - place, 1))
        needed = _needed(ledger, terms, risk_under, max(terms.epsilon, fallback))
        held = ledger.reservation(needed)
        # One that no share covers takes its real risk, which may leave none for further points.
        risk = max(fallback, min(risk_under(needed), terms.remaining_risk))
        ledger = _after(ledger, Entry([None] * len(held), held, pending=True), risk)
    return ledger, 1 - ledger.policy.combined(ledger.risks_taken[budget.step - 1 :])


def _needed(ledger: Ledger, terms: StepTerms, risk_under: RiskUnder, risk: float) -> StepTerms:
    """The terms, widened until a pending point keeps them, or holds all that is unreserved.

    Nothing records what it was chosen under, and later readings may have shown that it needs more.
    """
    for share in _LARGER_SHARES:
        if risk_under(terms) <= risk:
            break
        wider = map(allowance_for, ledger.limits, (share * left for left in ledger.unreserved))
        terms = replace(terms, allowances=tuple(map(max, terms.allowances, wider)))
    return terms


def _after(ledger: Ledger, entry: Entry, fallback_risk: float) -> Ledger:
    # Any solver may have chosen the point, so it is taken to have used all of its share.
    risk = max(ledger.next_terms().epsilon, fallback_risk)
    return replace(
        ledger, entries=[*ledger.entries, entry], risks_taken=[*ledger.risks_taken, risk]
    )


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
