"""The state of a study, rebuilt from the events in its log."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property
from typing import Any

from botorch_vabo.problem import Accounts, Problem, Trial
from botorch_vabo.storage._codec import Json, decode_numbers, decode_trial


@dataclass(frozen=True, kw_only=True)
class Amendment:
    """One call of `Study.correct` or `Study.extend`, kept in the record.

    Attributes:
        kind: "correction" or "extension".
        old: What was replaced. For a correction, the whole trial or observation. For an extension,
            a mapping with "horizon", "delta" and "budgets".
        new: What replaced it, in the same form.
        reason: The reason that was given, if any.
        time: When the change was made, in UTC.
    """

    kind: str
    old: Any
    new: Any
    reason: str
    time: datetime


@dataclass(frozen=True)
class Record:
    """Everything that a study knows at one moment. It is replaced, never changed."""

    problem: Problem
    seed: int
    observations: tuple[Trial, ...] = ()
    trials: tuple[Trial, ...] = ()
    amendments: tuple[Amendment, ...] = ()
    warned_of_overconfidence: bool = False

    @property
    def history(self) -> tuple[Trial, ...]:
        return self.observations + self.trials

    @cached_property
    def accounts(self) -> Accounts:
        return Accounts(self.problem, self.history)

    def with_trials(self, changed: Sequence[Trial]) -> "Record":
        """Put each trial or observation at its index, which is an existing one or the next."""
        observations, trials = list(self.observations), list(self.trials)
        for trial in changed:
            (observations if trial.earlier else trials)[trial.index : trial.index + 1] = [trial]
        return replace(self, observations=tuple(observations), trials=tuple(trials))

    def after(self, event: Json) -> "Record":
        kind = event["kind"]
        if kind == "extension":
            terms = {**event["terms"], "budgets": decode_numbers(event["terms"]["budgets"])}
            record = replace(self, problem=with_terms(self.problem, **terms))
            return record._amended(event, terms_of(self.problem), terms_of(record.problem))
        trials = [decode_trial(data) for data in event["trials"]]
        record = self.with_trials(trials)
        if event.get("overconfident"):
            record = replace(record, warned_of_overconfidence=True)
        if kind == "correction":
            (new,) = trials
            old = (self.observations if new.earlier else self.trials)[new.index]
            record = record._amended(event, old, new)
        return record

    def _amended(self, event: Json, old: Any, new: Any) -> "Record":
        time = datetime.fromisoformat(event["time"])
        entry = Amendment(kind=event["kind"], old=old, new=new, reason=event["reason"], time=time)
        return replace(self, amendments=(*self.amendments, entry))


def terms_of(problem: Problem) -> dict[str, Any]:
    """The part of a problem that can be extended."""
    budgets = {name: limit.budget for name, limit in problem.limit_by_name.items()}
    return {"horizon": problem.horizon, "delta": problem.delta, "budgets": budgets}


def with_terms(
    problem: Problem, horizon: int, delta: float, budgets: Mapping[str, float]
) -> Problem:
    limits = [replace(limit, budget=budgets[name]) for name, limit in problem.limit_by_name.items()]
    return replace(problem, horizon=horizon, delta=delta, limits=limits)
