"""A log, kept in step with the record that it stands for."""

import json
import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from copy import copy
from datetime import UTC, datetime

from botorch_vabo._version import __version__
from botorch_vabo.budget import Cost
from botorch_vabo.problem import Problem
from botorch_vabo.storage._codec import Json, decode_problem, encode_problem, strict_json
from botorch_vabo.storage._log import Cursor, FileLog, MemoryLog, Transaction
from botorch_vabo.storage._migrations import FORMAT_VERSION, upgraded
from botorch_vabo.storage._record import Record

Decide = Callable[[Record], Json | None]  # makes an event of the current record, or none


class Journal:
    """A log, and the record that it stands for. Only the log is ever written to."""

    def __init__(self, log: FileLog | MemoryLog, costs: Mapping[str, Cost] | None) -> None:
        self.log = log
        self._costs = dict(costs or {})
        # One attribute, so that neither an interrupt nor a thread can part the two.
        self._seen: tuple[Cursor, Record | None] = Cursor(), None
        self.read()

    @classmethod
    def create(cls, problem: Problem, seed: int, path: str | os.PathLike[str] | None) -> "Journal":
        definition = {"problem": encode_problem(problem), "seed": seed}
        first = _stamped({"kind": "study", **definition})
        costs = {name: limit.cost for name, limit in problem.limit_by_name.items()}
        if path is None:
            return cls(MemoryLog(first), costs)
        log = FileLog(path)
        log.create(first)
        return cls(log, costs)

    @classmethod
    def of_events(cls, events: Sequence[str]) -> "Journal":
        return cls(MemoryLog(*events), None)

    @property
    def events(self) -> list[str]:
        with self.log.transaction(Cursor(), write=False) as transaction:
            return list(transaction.events)

    def read(self) -> Record:
        """The record as of now, with whatever other processes have added."""
        cursor, record = self._seen
        with self.log.transaction(cursor, write=False) as transaction:
            record = self._catch_up(record, transaction)
        return record.after_unrecorded_move() if self.log.has_unrecorded_move else record

    @property
    def last_seen(self) -> Record:
        """The record as of the last call that could read it."""
        return self.fork()[0].read()

    def change(self, decide: Decide) -> tuple[Json, Record, Record]:
        """Add the event that `decide` makes of the current record, with no other writer between.

        Returns the event (empty if there was none) and the records before and after it.
        """
        cursor, record = self._seen
        with self.log.transaction(cursor, write=True) as transaction:
            stored, moved = self._catch_up(record, transaction), self.log.has_unrecorded_move
            before = stored.after_unrecorded_move() if moved else stored
            if (event := decide(before)) is None:
                return {}, before, before
            body = _stamped(event | ({"unrecorded_move": True} if moved else {}))
            record = stored.after(json.loads(body))  # never write what cannot be read back
            cursor = transaction.append(body)
        self._seen = cursor, record
        if moved:
            with suppress(OSError):  # the plant's position then stays unknown, and the event is in
                self.log.mark_unrecorded_move(False)
        return event, before, record

    def fork(self) -> tuple["Journal", str]:
        """A journal in memory that goes on from the record as last seen, and its checksum."""
        cursor, record = self._seen
        fork = copy(self)
        fork.log, fork._seen = MemoryLog(), (Cursor(), record)
        fork.log.mark_unrecorded_move(moved := self.log.has_unrecorded_move)
        return fork, cursor.checksum + " moved" * moved

    def _catch_up(self, record: Record | None, transaction: Transaction) -> Record:
        for body in transaction.events:
            event = upgraded(json.loads(body), record.problem.delta if record else None)
            if record is None:
                record = Record(decode_problem(event["problem"], self._costs), event["seed"])
            else:
                record = record.after(event)
        assert record is not None
        self._seen = transaction.end, record
        return record


def _stamped(event: Json) -> str:
    now = datetime.now(UTC).isoformat(timespec="milliseconds")
    return strict_json({**event, "time": now, "format": FORMAT_VERSION, "release": __version__})
