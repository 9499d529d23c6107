"""A history of named trials, entered in the ledger."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from botorch_vabo._errors import FinishedError
from botorch_vabo.budget import Entry, Ledger, RiskPolicy, default_betas
from botorch_vabo.problem._parameters import Value
from botorch_vabo.problem._places import too_far
from botorch_vabo.problem._problem import Problem
from botorch_vabo.problem._trial import (
    Trial,
    TrialStatus,
    as_listed,
    has_run,
    is_open,
    is_unplanned,
    was_moved,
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
            problem.limits,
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
    def last_applied(self) -> Mapping[str, Value] | None:
        """Where the plant is taken to stand: at the last trial that ran.

        Before any, it is at the last earlier data that can be applied; without data, at `home`.
        """
        if last := self._last_run:
            return last.parameters
        if earlier := [trial.parameters for trial in as_listed(self.history) if trial.earlier]:
            return next(filter(self.problem.can_apply, reversed(earlier)), earlier[-1])
        return self.problem.home

    @cached_property
    def _last_run(self) -> Trial | None:
        """The highest-numbered. An unplanned one ran before those that were still open then."""
        ran = list(filter(has_run, self.steps))
        if ran and is_unplanned(ran[-1]):
            ran = [trial for trial in ran if trial.index in ran[-1].beside] or ran
        return ran[-1] if ran else None

    def positions(self, current: Mapping[str, Value] | None) -> list[Mapping[str, Value]]:
        """Everywhere that the plant may stand just before the next trial, the likeliest first.

        `current` is where it stands now, if that is known. Pending trials may yet run first.
        """
        pending = [trial.parameters for trial in self.open]
        if (standing := current or self.last_applied) is None:
            return pending
        others = self._withdrawn_lately() + ([] if current else self._maybe_run_last())
        return [standing, *pending, *(p for p in others if not too_far(self.problem, standing, p))]

    def require_position(self, current: Mapping[str, Value] | None) -> None:
        """Refuse to guess where `max_move` counts from, if a batch was applied far apart."""
        last = self._last_run
        if current or last is None or is_unplanned(last):
            return
        for trial in self._run_with(last):
            apart = too_far(self.problem, last.parameters, trial.parameters)
            if apart and (was_moved(trial) or was_moved(last)):
                raise ValueError(
                    f"Trials {trial.index} and {last.index} were in flight together, and ran "
                    f"further apart than the `max_move` of {apart[0]!r}. Say where the plant "
                    "stands now, with `ask(current=...)` or `run(current=...)`."
                )

    def _run_with(self, last: Trial) -> list[Trial]:
        """The trials that ran, and were in flight together with it."""
        later = self.history[self.history.index(last) :]
        together = {*last.beside} | {trial.index for trial in later if not trial.earlier}
        return [trial for trial in self.steps if has_run(trial) and trial.index in together]

    def _withdrawn_lately(self) -> list[Mapping[str, Value]]:
        """Trials that were cancelled although they may have run, with none run after them."""
        found = []
        for trial in reversed([trial for trial in self.history if not trial.earlier]):
            if has_run(trial):
                break
            if trial.failure:
                found.append(trial.parameters)
        return found

    def _maybe_run_last(self) -> list[Mapping[str, Value]]:
        """Where else than at the last trial that ran the plant may have been left.

        That is at any trial in flight together with it; and, if it gave no reading and so may
        never have been applied, where the plant stood before.
        """
        if (last := self._last_run) is None:
            return []
        found = [trial.parameters for trial in self._run_with(last)]
        if not (last.outcomes or last.lost or last.partial):
            before = Accounts(self.problem, [t for t in self.history if t is not last]).last_applied
            found += [before] if before else []
        return found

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
            budget = self.problem.limit_by_name[name].budget
            return f"the budget of {name!r} is overrun ({self.spent[name]:g} spent of {budget:g})"
        if self.steps_left == 0:
            waiting = f" ({len(self.pending)} still pending)" if self.pending else ""
            return f"all {self.problem.horizon} trials of the horizon are used{waiting}"
        return None

    def require_open(self) -> None:
        if self.stop_reason is not None:
            raise FinishedError(f"The study is finished: {self.stop_reason}.")

    def by_name(self, amounts: Iterable[float]) -> dict[str, float]:
        return dict(zip(self.problem.limit_by_name, amounts, strict=True))
