"""What every change of a study needs: its arguments checked, and its trial found."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from botorch_vabo import _checks
from botorch_vabo.problem import Trial, TrialStatus, Values, name_of, was_moved
from botorch_vabo.storage import Json, Record, encode_trial


def event(kind: str, trials: Sequence[Trial]) -> Json:
    return {"kind": kind, "trials": [encode_trial(trial) for trial in trials]}


def pending(record: Record, trial: Trial | int) -> Trial:
    found = find(record, trial)
    if found.earlier or found.status != TrialStatus.PENDING:
        raise ValueError(
            f"{name_of(found).capitalize()} is already {found.status}; a result is told once. "
            "To change it, use `correct`."
        )
    return found


def find(record: Record, trial: Trial | int) -> Trial:
    if not isinstance(trial, Trial):
        index = _checks.whole_number("A trial's index", trial, minimum=0)
        if index >= len(record.trials):
            last = f"the last is trial {len(record.trials) - 1}" if record.trials else "none exists"
            raise ValueError(f"Unknown trial {index}: {last}.")
        return record.trials[index]
    known = record.experiments.get((trial.earlier, trial.index))
    if known is None or not _is_copy(trial, known):
        raise ValueError(
            f"{name_of(trial).capitalize()} at {dict(trial.parameters)} is not one of this "
            "study's: it belongs to another study, or it was changed after it was handed out."
        )
    return known


def _is_copy(given: Trial, known: Trial) -> bool:
    """It may be from before a knob was added, or before the applied settings were told."""
    if known.withdrawn and was_moved(given):  # a copy from while it had its result
        return _is_part(given.proposed or {}, known.parameters)
    if was_moved(known) and given.parameters.items() <= (known.proposed or {}).items():
        known = replace(given, allowance=known.allowance, epsilon=known.epsilon)
    same_terms = all(
        getattr(given, key) == getattr(known, key)
        for key in ("risk", "epsilon", "allowance", "predictions")
    )
    return same_terms and _is_part(given.parameters, known.parameters)


def _is_part(some: Values, settings: Values) -> bool:
    return bool(some) and some.items() <= settings.items()


def mapping(what: str, values: Values | None) -> Values:
    if values is not None and not isinstance(values, Mapping):
        raise ValueError(f"The {what} must be a mapping from names to values, got {values!r}.")
    return {} if values is None else values


def flag(name: str, value: bool) -> bool:
    if not isinstance(value, bool):
        raise ValueError(f"`{name}` must be True or False, got {value!r}.")
    return value


def text(reason: str) -> str:
    if not isinstance(reason, str):
        raise ValueError(f"The reason must be text, got {reason!r}.")
    return reason


def names(what: str, given: Iterable[str] | str) -> list[Any]:
    if not isinstance(given, Iterable) or isinstance(given, Mapping):
        raise ValueError(f"`{what}` must be a list of names, got {given!r}.")
    return [given] if isinstance(given, str) else list(given)
