"""The state of a study, rebuilt from the events in its log."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property
from typing import Any

from botorch_vabo.problem import RAN, Accounts, Problem, Trial, TrialStatus, Value, as_listed, meets
from botorch_vabo.storage._codec import Json, decode_numbers, decode_trial


@dataclass(frozen=True, kw_only=True)
class Amendment:
    """One call of `Study.correct` or `Study.extend`, kept in the record.

    Attributes:
        kind: "correction" or "extension".
        old: What was replaced. For a correction, the whole trial or observation. For an extension,
            a mapping with "horizon", "delta", "budgets" and, if there is one, "home".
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
    """Everything that a study knows at one moment. It is replaced, never changed.

    Attributes:
        experiments: By `earlier` and index, in the order in which they were learnt.
        moved_to: Where the plant has gone since the last trial ran, if that is known: to a safe
            point of a run, or to the `current` of an `ask`.
    """

    problem: Problem
    seed: int
    experiments: Mapping[tuple[bool, int], Trial] = field(default_factory=dict)
    amendments: tuple[Amendment, ...] = ()
    warned_of_overconfidence: bool = False
    moved_to: Mapping[str, Value] | None = None

    @cached_property
    def history(self) -> tuple[Trial, ...]:
        return tuple(self.experiments.values())

    @cached_property
    def observations(self) -> list[Trial]:
        return as_listed(trial for trial in self.history if trial.earlier)

    @cached_property
    def trials(self) -> list[Trial]:
        return as_listed(trial for trial in self.history if not trial.earlier)

    @cached_property
    def accounts(self) -> Accounts:
        return Accounts(self.problem, self.history)

    @property
    def standing(self) -> Mapping[str, Value] | None:
        """Where the plant is taken to stand, for `max_move`."""
        return self.moved_to or self.accounts.last_applied

    def with_trials(self, changed: Sequence[Trial], timestamp: str = "") -> "Record":
        """Enter each trial or observation as the latest, unless it tells nothing new."""
        experiments = dict(self.experiments)
        for trial in changed:
            old = experiments.get(key := (trial.earlier, trial.index))
            if old is not None and self._verdict(old) == self._verdict(trial):
                # Mending a typo in an old reading must not let it outrank a newer one.
                experiments[key] = replace(trial, timestamp=old.timestamp)
            else:
                experiments.pop(key, None)
                experiments[key] = replace(trial, timestamp=timestamp)
        return replace(self, experiments=experiments)

    def after(self, event: Json) -> "Record":
        kind = event["kind"]
        if kind == "extension":
            terms = {**event["terms"], "budgets": decode_numbers(event["terms"]["budgets"])}
            record = replace(self, problem=with_terms(self.problem, **terms))
            return record._amended(event, terms_of(self.problem), terms_of(record.problem))
        trials = [decode_trial(data) for data in event["trials"]]
        record = self.with_trials(trials, event["time"])
        if event.get("overconfident"):
            record = replace(record, warned_of_overconfidence=True)
        if event.get("safe_point"):
            record = replace(record, moved_to=trials[0].parameters)
        elif "current" in event:
            record = replace(record, moved_to=event["current"])
        elif self.moved_to and self._moves_the_plant(kind, trials[0]):
            record = replace(record, moved_to=None)
        if kind == "correction":
            key = trials[0].earlier, trials[0].index
            record = record._amended(event, self.experiments[key], record.experiments[key])
        return record

    def _moves_the_plant(self, kind: str, trial: Trial) -> bool:
        """Earlier data says where the plant stands only until a trial has run."""
        if kind == "observations":
            return not any(known.status in RAN for known in self.trials)
        return kind == "result" and trial.status in RAN

    def _verdict(self, trial: Trial) -> tuple[Any, ...]:
        """What it says of the plant's safety: whether it has run, and which limits it met."""
        met = [meets(limit, trial.outcomes) for limit in self.problem.limits]
        return trial.status == TrialStatus.PENDING, trial.status in RAN, trial.vetoed, met

    def _amended(self, event: Json, old: Any, new: Any) -> "Record":
        time = datetime.fromisoformat(event["time"])
        entry = Amendment(kind=event["kind"], old=old, new=new, reason=event["reason"], time=time)
        return replace(self, amendments=(*self.amendments, entry))


def terms_of(problem: Problem) -> dict[str, Any]:
    """The part of a problem that can be extended."""
    budgets = {name: limit.budget for name, limit in problem.limit_by_name.items()}
    home = {} if problem.home is None else {"home": dict(problem.home)}
    return {"horizon": problem.horizon, "delta": problem.delta, "budgets": budgets, **home}


def with_terms(
    problem: Problem,
    horizon: int,
    delta: float,
    budgets: Mapping[str, float],
    home: Mapping[str, Value] | None = None,
) -> Problem:
    limits = [replace(limit, budget=budgets[name]) for name, limit in problem.limit_by_name.items()]
    return replace(problem, horizon=horizon, delta=delta, limits=limits, home=home)
