"""The state of a study, rebuilt from the events in its log."""

import json
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import cached_property
from typing import Any

from botorch_vabo import __version__
from botorch_vabo.budget._costs import Cost
from botorch_vabo.study import _codec
from botorch_vabo.study._accounts import Accounts
from botorch_vabo.study._codec import Json
from botorch_vabo.study._problem import Problem
from botorch_vabo.study._storage import FileLog, MemoryLog, Position, Transaction
from botorch_vabo.study._trial import Trial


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
            terms = {**event["terms"], "budgets": _codec.decode_numbers(event["terms"]["budgets"])}
            record = replace(self, problem=with_terms(self.problem, **terms))
            return record._amended(event, terms_of(self.problem), terms_of(record.problem))
        trials = [_codec.decode_trial(data) for data in event["trials"]]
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


class Journal:
    """A log, and the record that it stands for. Only the log is ever written to."""

    def __init__(self, log: FileLog | MemoryLog, costs: Mapping[str, Cost] | None) -> None:
        self.log = log
        self._costs = dict(costs or {})
        # One attribute, so that neither an interrupt nor a thread can part the two.
        self._seen: tuple[Position, Record | None] = Position(), None
        self.read()

    @classmethod
    def create(cls, problem: Problem, seed: int, path: str | os.PathLike[str] | None) -> "Journal":
        definition = {"problem": _codec.encode_problem(problem), "seed": seed}
        first = _stamped({"kind": "study", **definition})
        costs = {name: limit.cost for name, limit in problem.limit_by_name.items()}
        if path is None:
            return cls(MemoryLog(first), costs)
        log = FileLog(path)
        log.create(first)
        return cls(log, costs)

    def read(self) -> Record:
        """The record as of now, with whatever other processes have added."""
        position, record = self._seen
        with self.log.transaction(position, write=False) as transaction:
            return self._catch_up(record, transaction)

    def change(self, decide: Callable[[Record], Json | None]) -> tuple[Json, Record]:
        """Add the event that `decide` makes of the current record, with no other writer between.

        Returns the event (empty if there was none) and the record after it.
        """
        position, record = self._seen
        with self.log.transaction(position, write=True) as transaction:
            record = self._catch_up(record, transaction)
            if (event := decide(record)) is None:
                return {}, record
            body = _stamped(event)
            record = record.after(json.loads(body))  # never write what cannot be read back
            position = transaction.append(body)
        self._seen = position, record
        return event, record

    def _catch_up(self, record: Record | None, transaction: Transaction) -> Record:
        for body in transaction.events:
            event = json.loads(body)
            if record is None:
                record = Record(_codec.decode_problem(event["problem"], self._costs), event["seed"])
            else:
                record = record.after(event)
        assert record is not None
        self._seen = transaction.end, record
        return record


def _stamped(event: Json) -> str:
    now = datetime.now(UTC).isoformat(timespec="milliseconds")
    return _codec.dumps({**event, "time": now, "release": __version__})
