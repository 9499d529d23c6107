"""Optimistic locking: a form carries an ETag, and counts only while the record still has that.

Each ETag covers what its form changes, so no form counts twice. It covers little else, so that
the work of others does not void a form that is being filled in.
"""

import hashlib

from botorch_vabo.problem import Trial, is_unplanned, name_of
from botorch_vabo.storage import Record

NEXT, MEASUREMENT = "next", "measurement"


class Stale(Exception):
    """The record is no longer what the form was shown for."""


def key_of(trial: Trial) -> str:
    return name_of(trial).replace(" ", "-")


def find(record: Record, key: str) -> Trial | None:
    kind, _, index = key.partition("-")
    if kind not in ("trial", "observation") or not index.isdecimal() or len(index) > 9:
        return None
    return record.experiments.get((kind == "observation", int(index)))


def etag(record: Record, about: str) -> str:
    """`about` is NEXT, MEASUREMENT or the key of an experiment."""
    state: tuple[object, ...]
    if about == NEXT:
        latest = [trial.timestamp for trial in record.trials[-1:]]
        still_open = [trial.index for trial in record.accounts.open]
        position = record.position
        state = len(record.trials), latest, still_open, position.places, position.anywhere
    elif about == MEASUREMENT:
        unplanned = sum(map(is_unplanned, record.trials))
        state = record.observations[-1:], unplanned, record.problem.inputs
    else:
        # A second correction may bring the first values back, but not the count.
        trial = find(record, about)
        corrections = trial and len(record.amended.get((trial.earlier, trial.index), ()))
        state = trial, corrections, trial is not None and trial.index in record.automatic
    return digest(about, list(record.problem.inputs), record.problem.all_outcomes, state)


def require(record: Record, about: str, expected: str) -> None:
    if etag(record, about) != expected:
        raise Stale


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:24]
