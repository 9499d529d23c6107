"""A history of named trials, entered in the ledger."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

from botorch_vabo._errors import FinishedError
from botorch_vabo.budget import Entry, Ledger, RiskPolicy, default_betas
from botorch_vabo.problem._parameters import text_of
from botorch_vabo.problem._problem import Problem
from botorch_vabo.problem._trial import (
    Trial,
    TrialStatus,
    as_listed,
    is_open,
    timed,
)
from botorch_vabo.problem._worst import unread_parts, with_worst


@dataclass(frozen=True)
class Accounts:
    """The `Ledger` of a history, with its amounts by the limits' names."""

    problem: Problem
    history: Sequence[Trial]

    @cached_property
    def steps(self) -> list[Trial]:
        """The trials that use a step of the horizon, pending ones included, as handed out."""
        trials = (trial for trial in self.history if not trial.earlier)
        return as_listed(trial for trial in trials if trial.status != TrialStatus.CANCELLED)

    @cached_property
    def pending(self) -> list[Trial]:
        return [trial for trial in self.steps if trial.status == TrialStatus.PENDING]

    @cached_property
    def open(self) -> list[Trial]:
        """The pending trials that may yet be run. The others only await readings."""
        return list(filter(is_open, self.steps))

    @cached_property
    def ledger(self) -> Ledger:
        problem = self.problem
        return Ledger(
            [timed(limit, self.history) for limit in problem.limits],
            default_betas(problem.horizon, problem.beta0),
            RiskPolicy.even(problem.delta, problem.horizon, one_at_a_time=False),
            list(map(self._entry, self.steps)),
            [trial.risk_taken for trial in self.history],
        )

    def _entry(self, trial: Trial) -> Entry:
        names, then = list(self.problem.limit_by_name), self.problem.in_force(trial.index)
        limits = list(map(then.limit_by_name.get, names))
        readings = (
            trial.outcomes if then is self.problem else with_worst(then.limits, trial.outcomes)
        )
        gaps = [i for i, limit in enumerate(limits) if limit and unread_parts(limit, readings)]
        return Entry(
            [readings.get(name) for name in names],
            [trial.reserved.get(name) for name in names],
            pending=trial.status == TrialStatus.PENDING,
            partial=gaps,
            settled=[
                i
                for i, name in enumerate(names)
                if name in trial.held or (trial.partial and i not in gaps)
            ],
            limits=limits,
            budgets=[trial.budgets.get(name, 0.0) for name in names] if trial.budgets else None,
            accrued={names.index(name): cost for name, cost in trial.accrued.items()},
            afterwards={names.index(name): cost for name, cost in trial.afterwards.items()},
        )

    @cached_property
    def charges(self) -> dict[int, dict[str, float]]:
        """What each step has cost, by trial index and limit."""
        return {
            trial.index: self.by_name(costs[step] for costs in self.ledger.costs)
            for step, trial in enumerate(self.steps)
        }

    @property
    def spent(self) -> dict[str, float]:
        return self.by_name(self.ledger.spent)

    @property
    def remaining(self) -> dict[str, float]:
        return self.by_name(self.ledger.remaining)

    @property
    def reserved(self) -> dict[str, float]:
        return self.by_name(self.ledger.reserved)

    @property
    def overrun(self) -> list[str]:
        """The limits whose remaining budget is below zero."""
        return [str(limit.outcome) for limit in self.ledger.overrun]

    @property
    def steps_left(self) -> int:
        """How many more trials may be asked for."""
        return self.ledger.steps_left

    @property
    def finished(self) -> bool:
        """Whether a budget is overrun, or every trial of the horizon is resolved."""
        return bool(self.overrun) or (self.steps_left == 0 and not self.pending)

    @property
    def stop_reason(self) -> str | None:
        """Why no further trial may be asked for; None while one may."""
        if self.overrun:
            name = self.overrun[0]
            spent, budget = self.spent[name], self.problem.limit_by_name[name].budget
            share = f"{text_of(spent)} spent of {text_of(budget)}"
            return f"the budget of {name!r} is overrun ({share})"
        if self.steps_left == 0:
            waiting = f" ({len(self.pending)} still pending)" if self.pending else ""
            return f"all {self.problem.horizon} trials of the horizon are used{waiting}"
        return None

    def require_open(self) -> None:
        if self.stop_reason is not None:
            raise FinishedError(f"The study is finished: {self.stop_reason}.")

    def by_name(self, amounts: Iterable[float]) -> dict[str, float]:
        return dict(zip(self.problem.limit_by_name, amounts, strict=True))
