"""The ledger of a study, derived from its recorded trials. Needs no torch."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from botorch_vabo._errors import FinishedError
from botorch_vabo.budget import Limit, StepTerms, allowance_for, default_beta, left_after, total
from botorch_vabo.problem._parameters import Value
from botorch_vabo.problem._problem import Problem
from botorch_vabo.problem._trial import Trial, TrialStatus


@dataclass(frozen=True)
class Accounts:
    """Spend, reservations and steps left, for a history of earlier data and trials."""

    problem: Problem
    history: Sequence[Trial]

    @cached_property
    def steps(self) -> list[Trial]:
        """The trials that use a step of the horizon, pending ones included."""
        return [t for t in self.history if not t.earlier and t.status != TrialStatus.CANCELLED]

    @cached_property
    def pending(self) -> list[Trial]:
        return [trial for trial in self.steps if trial.status == TrialStatus.PENDING]

    @cached_property
    def charges(self) -> dict[int, dict[str, float]]:
        """What each step has cost, by trial index and limit. A pending trial costs what was read.

        A failed trial without a reading costs the limit's `failure_cost`, or else all that it
        was allowed to spend. If the study did not choose it, that is the share open to its step.
        """
        charges: dict[int, dict[str, float]] = {trial.index: {} for trial in self.steps}
        for name, limit in self.problem.limit_by_name.items():
            costs: list[float] = []
            for step, trial in enumerate(self.steps, start=1):
                if name in trial.outcomes:
                    cost = limit.cost(limit.violation(trial.outcomes[name]))
                elif trial.status == TrialStatus.PENDING:
                    cost = 0.0
                elif limit.failure_cost is not None:
                    cost = limit.failure_cost
                else:
                    cost = self._held(trial, limit, step, costs)
                costs.append(cost)
                charges[trial.index][name] = cost
        return charges

    @cached_property
    def spent(self) -> dict[str, float]:
        return {name: total(self._costs(name)) for name in self.problem.limit_by_name}

    @cached_property
    def remaining(self) -> dict[str, float]:
        limits = self.problem.limit_by_name
        return {name: left_after(limit.budget, self._costs(name)) for name, limit in limits.items()}

    @cached_property
    def reserved(self) -> dict[str, float]:
        """What the pending trials may still spend or be charged for failing, by limit."""
        reserved = {}
        for name, limit in self.problem.limit_by_name.items():
            costs = self._costs(name)
            reserved[name] = total(
                max(self._held(trial, limit, i + 1, costs[:i]), limit.failure_cost or 0.0, costs[i])
                - costs[i]
                for i, trial in enumerate(self.steps)
                if trial.status == TrialStatus.PENDING
            )
        return reserved

    @property
    def overrun(self) -> list[str]:
        """The limits whose remaining budget is below zero."""
        return [name for name, left in self.remaining.items() if left < 0]

    @cached_property
    def unreserved(self) -> dict[str, float]:
        return {name: max(left - self.reserved[name], 0.0) for name, left in self.remaining.items()}

    @property
    def spare_risk(self) -> float:
        """δ minus the risks taken. A fallback riskier than δ itself is outside the promise."""
        delta = self.problem.delta
        return delta - math.fsum(t.risk for t in self.steps if t.risk and t.risk <= delta)

    @property
    def last_applied(self) -> Mapping[str, Value]:
        """The settings of the last trial that ran, or else of the last usable earlier data."""
        if ran := [trial for trial in self.steps if trial.status != TrialStatus.PENDING]:
            return ran[-1].parameters
        earlier = [trial.parameters for trial in self.history if trial.earlier]
        return next(filter(self.problem.can_apply, reversed(earlier)), earlier[-1])

    @property
    def steps_left(self) -> int:
        """How many more trials may be asked for."""
        return 0 if self.overrun else max(self.problem.horizon - len(self.steps), 0)

    @property
    def finished(self) -> bool:
        """Whether a budget is overrun, or every trial of the horizon is resolved."""
        return bool(self.overrun) or (self.steps_left == 0 and not self.pending)

    @property
    def stop_reason(self) -> str | None:
        """Why no further trial may be asked for; None while one may."""
        if self.overrun:
            name = self.overrun[0]
            budget = self.problem.limit_by_name[name].budget
            return f"the budget of {name!r} is overrun ({self.spent[name]:g} spent of {budget:g})"
        if self.steps_left == 0:
            waiting = f" ({len(self.pending)} still pending)" if self.pending else ""
            return f"all {self.problem.horizon} trials of the horizon are used{waiting}"
        return None

    def require_open(self) -> None:
        if self.stop_reason is not None:
            raise FinishedError(f"The study is finished: {self.stop_reason}.")

    def next_terms(self, slots: int = 1) -> StepTerms:
        """The terms of the next trial, if `slots` trials are to share the unreserved budget."""
        problem = self.problem
        beta = self._beta(len(self.steps) + 1)
        share = min(beta, 1 / min(slots, max(self.steps_left, 1)))
        allowances = tuple(
            allowance_for(limit, share * self.unreserved[name])
            for name, limit in problem.limit_by_name.items()
        )
        # Risks are added, not multiplied: pending trials are not independent of each other.
        # The second bound only binds after a risky fallback, or once the horizon is extended.
        unused = max(self.spare_risk, 1e-12) / max(self.steps_left, 1)
        return StepTerms(
            tuple(problem.limits), allowances, min(problem.delta / problem.horizon, unused)
        )

    def _costs(self, name: str) -> list[float]:
        return [charges[name] for charges in self.charges.values()]

    def _beta(self, step: int) -> float:
        horizon = self.problem.horizon
        return default_beta(min(step, horizon), horizon, self.problem.beta0)

    def _held(self, trial: Trial, limit: Limit, step: int, earlier_costs: list[float]) -> float:
        if limit.outcome in trial.reserved:
            return trial.reserved[str(limit.outcome)]
        left = max(left_after(limit.budget, earlier_costs), 0.0)
        return cost_of_allowance(limit, allowance_for(limit, self._beta(step) * left))


def cost_of_allowance(limit: Limit, allowance: float) -> float:
    """The most that a trial within its allowance can cost. An infinite budget reserves nothing."""
    return 0.0 if limit.budget == math.inf else limit.cost(allowance)
