"""The one ledger, of a BoTorch loop and of the engine alike. Every figure in it is derived."""

import math
import sys
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from botorch_vabo.budget._limit import Limit, allowance_for, cost_of
from botorch_vabo.budget._risk import RiskPolicy, StepTerms

_ROUNDING = 4 * sys.float_info.epsilon  # relative: what a few exact costs can lose in their sum


@dataclass(frozen=True)
class Entry:
    """An experiment that uses a step. Each sequence has one item for each limit.

    Attributes:
        readings: What was read; None where nothing was.
        reserved: What it was allowed to spend; None where that was not recorded.
        pending: Whether further readings may still come.
        partial: The places of the limits whose reading is the worst of only some of their parts.
        settled: The places of the limits that cost what is read so far, and will cost no more.
        limits: What it is charged under, if the limits have moved since; None for one added later.
        budgets: If nobody chose it, the budgets at its time. It then counts as allowed its share of
            them, also of what an earlier entry has since given back.
        accrued: By place, what was seen to build up while it ran. With `per` it stands in for the
            cost of the reading.
        afterwards: By place, what the plant cost between its end and the next experiment.
    """

    readings: Sequence[float | None]
    reserved: Sequence[float | None]
    pending: bool = False
    partial: Collection[int] = ()
    settled: Collection[int] = ()
    limits: Sequence[Limit | None] | None = None
    budgets: Sequence[float] | None = None
    accrued: Mapping[int, float] = field(default_factory=dict)
    afterwards: Mapping[int, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Ledger:
    """Spend, reservations, risk and steps left. Amounts are lists with one item for each limit.

    Attributes:
        limits: The limits.
        betas: The share of the remaining budget that is open to each step of the horizon.
        policy: How δ is shared out.
        entries: The experiments, in the order in which they were handed out.
        risks_taken: What has been taken from δ.
    """

    limits: Sequence[Limit]
    betas: Sequence[float]
    policy: RiskPolicy
    entries: Sequence[Entry] = ()
    risks_taken: Sequence[float] = ()

    @cached_property
    def costs(self) -> list[list[float]]:
        """What each entry has cost, by limit. A pending one costs what has been read so far.

        One that ended without a reading costs the limit's `failure_cost`, or else all that it was
        allowed to spend. So does a partial reading, unless it costs more by itself.
        """
        table: list[list[float]] = [[] for _ in self.limits]
        for i, costs in enumerate(table):
            for entry in self.entries:
                costs.append(self._cost(entry, i, costs) + entry.afterwards.get(i, 0.0))
        return table

    @cached_property
    def spent(self) -> list[float]:
        return [_total(costs) for costs in self.costs]

    @cached_property
    def remaining(self) -> list[float]:
        """Negative after an overrun. It includes what is reserved."""
        pairs = zip(self.limits, self.costs, strict=True)
        return [left_after(limit.budget, costs) for limit, costs in pairs]

    @cached_property
    def reserved(self) -> list[float]:
        """What the pending entries may still spend, or be charged for failing."""
        waiting = [(n, entry) for n, entry in enumerate(self.entries) if entry.pending]
        return [
            _total(self._held(entry, i, costs[: n + 1]) for n, entry in waiting)
            for i, costs in enumerate(self.costs)
        ]

    @cached_property
    def unreserved(self) -> list[float]:
        pairs = zip(self.remaining, self.reserved, strict=True)
        return [left if left == math.inf else max(left - held, 0.0) for left, held in pairs]

    @cached_property
    def remaining_risk(self) -> float:
        return self.policy.remaining(self.risks_taken)

    @property
    def overrun(self) -> list[Limit]:
        """The limits whose remaining budget is below zero."""
        return [limit for limit, left in zip(self.limits, self.remaining, strict=True) if left < 0]

    @property
    def steps_left(self) -> int:
        """How many more experiments may be handed out."""
        return 0 if self.overrun else max(len(self.betas) - len(self.entries), 0)

    def next_terms(self, slots: int = 1) -> StepTerms:
        """The terms of the next experiment, if `slots` of them are to share what is unreserved."""
        used = len(self.entries)
        share = min(self._beta(used), 1 / min(slots, max(self.steps_left, 1)))
        shares = tuple(_share_of(share, amount) for amount in self.unreserved)
        allowances = tuple(map(allowance_for, self.limits, shares))
        epsilon = self.policy.epsilon(used, self.remaining_risk)
        return StepTerms(tuple(self.limits), allowances, epsilon, self.remaining_risk, shares)

    def reservation(self, terms: StepTerms) -> list[float]:
        """What an experiment under these terms holds until it is resolved."""
        # The cost of an inverse may round to a hair above what there is.
        costs = map(_most_spent, self.limits, terms.allowances, terms.shares)
        return [min(pair) for pair in zip(costs, self.unreserved, strict=True)]

    @property
    def open_share(self) -> list[float]:
        """What a further experiment that nobody chose counts as having been allowed to spend."""
        unchosen = Entry([None] * len(self.limits), [None] * len(self.limits))
        return [self._allowed_cost(unchosen, i, costs) for i, costs in enumerate(self.costs)]

    def _cost(self, entry: Entry, i: int, earlier_costs: Sequence[float]) -> float:
        limit, reading = (entry.limits or self.limits)[i], entry.readings[i]
        if limit is None:
            return 0.0
        seen = entry.accrued.get(i, 0.0)
        if reading is not None and not (limit.per and i in entry.accrued):
            seen = max(seen, cost_of(limit, limit.violation(reading)))
        if entry.pending or i in entry.settled or (reading is not None and i not in entry.partial):
            return seen
        if limit.failure_cost is not None:
            return max(seen, limit.failure_cost)
        return max(seen, self._allowed_cost(entry, i, earlier_costs))

    def _held(self, entry: Entry, i: int, costs: Sequence[float]) -> float:
        """Of limit i, by a pending entry whose own cost is the last of `costs`."""
        limit = (entry.limits or self.limits)[i]
        if limit is None or i in entry.settled:
            return 0.0
        most = max(self._allowed_cost(entry, i, costs[:-1]), limit.failure_cost or 0.0)
        return most - costs[-1] if most > costs[-1] else 0.0

    def _beta(self, steps_used: int) -> float:
        return self.betas[min(steps_used, len(self.betas) - 1)]

    def _allowed_cost(self, entry: Entry, i: int, earlier_costs: Sequence[float]) -> float:
        """What it reserved of limit i or, if nobody chose it, the share open to its step."""
        if (reserved := entry.reserved[i]) is not None and entry.budgets is None:
            return reserved
        limit = (entry.limits or self.limits)[i] or self.limits[i]
        budget = limit.budget if entry.budgets is None else entry.budgets[i]
        if budget == math.inf:
            return 0.0
        left = max(left_after(budget, earlier_costs), 0.0)
        share = _share_of(self._beta(len(earlier_costs)), left)
        return max(_most_spent(limit, allowance_for(limit, share), share), reserved or 0.0)


def left_after(budget: float, costs: Iterable[float]) -> float:
    """The budget minus the costs. Spending it exactly leaves zero, not a rounding error."""
    if budget == math.inf:
        return budget
    left = budget - _total(costs)
    return 0.0 if abs(left) <= _ROUNDING * budget else left


def _total(costs: Iterable[float]) -> float:
    try:
        return math.fsum(costs)
    except OverflowError:
        return math.inf


def _share_of(share: float, amount: float) -> float:
    return share * amount if share > 0 else 0.0  # 0 · ∞ is NaN


def _most_spent(limit: Limit, allowance: float, share: float) -> float:
    """The most that an experiment within its allowance can cost. No budget reserves infinity."""
    if limit.budget == math.inf:
        return 0.0
    # A share that pays for no violation throughout may still pay for a brief one.
    return cost_of(limit, allowance) or (share if limit.per else 0.0)
