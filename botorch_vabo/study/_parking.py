"""Where to leave the plant when the tuning stops, and how to get there."""

import logging
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from botorch_vabo._errors import NoSafePointError
from botorch_vabo.budget import excess_of
from botorch_vabo.problem import (
    Problem,
    Trial,
    Value,
    Values,
    feasible_trials,
    has_run,
    is_vetoed,
    last_break_at,
    same_settings,
    settings_text,
    tripped,
)
from botorch_vabo.storage import Record
from botorch_vabo.study._routes import route

logger = logging.getLogger("botorch_vabo")
Settings = Mapping[str, Value]


@dataclass(frozen=True)
class Parking:
    """Settings to leave the plant at. `kind` is "recommendation", "home" or "safest"."""

    settings: Settings
    kind: str


def leave_plant(
    record: Record,
    park: Callable[[dict[str, Any]], object],
    standing: Settings | None,
    conditions: Callable[[], Values | None],
    note: Callable[[Settings], object],
    *,
    ended_well: bool,
    rounded: bool,
) -> None:
    """Take the plant to `where_to_park`, and `note` where it has got to."""
    try:
        context = record.problem.checked_context(conditions())
        parking = where_to_park(record, ended_well=ended_well, context=context, rounded=rounded)
    except Exception as error:  # noqa: BLE001 (what ended the run may have hit these too)
        logger.warning("The plant is parked without regard to the model or conditions: %r", error)
        parking = _without_model(record, _known_safe(record))
    if parking is None:
        raise NoSafePointError("The plant was not parked: no settings are known to be safe.")
    reached, stops = None, [trial.parameters for trial in _known_safe(record)]
    try:
        for stop in route(record.problem, standing, parking.settings, stops):
            park(dict(stop))
            reached = stop
    except Exception as error:
        error.add_note(
            f"The plant was not parked. Leave it at {settings_text(parking.settings, 12)}."
        )
        raise
    finally:
        if reached is not None:
            note(dict(reached))


def where_to_park(
    record: Record, *, ended_well: bool, context: Settings | None = None, rounded: bool = False
) -> Parking | None:
    """None if no settings are known to be safe. Without `context`, the latest conditions hold."""
    problem, history = record.problem, record.history
    if context is None:
        context = next((t.context for t in reversed(history) if has_run(t)), {})
    known = _known_safe(record)
    if ended_well and known:
        from botorch_vabo.engine import recommend

        with suppress(NoSafePointError):
            pick = recommend(problem, history, record.seed, context=context, rounded=rounded)
            if not _trips(record, pick.parameters):
                return Parking(pick.parameters, "recommendation")
    parking = _without_model(record, known)
    if parking and parking.kind == "safest" and any(trial.context != context for trial in known):
        from botorch_vabo.engine import forecast

        points = [trial.parameters for trial in known]
        outlooks = forecast(problem, history, record.seed, points, context=context)
        return Parking(max(outlooks, key=lambda o: o.probability_feasible).parameters, "safest")
    return parking


def _without_model(record: Record, known: Sequence[Trial]) -> Parking | None:
    """`home`, unless it did badly when it last ran and others did not."""
    problem, history, home = record.problem, record.history, record.problem.home
    if home is not None and not is_vetoed(problem, history, home):
        doubtful = last_break_at(problem, history, home) or _trips(record, home)
        if not (doubtful and known):
            return Parking(home, "home")
    return Parking(_roomiest(problem, known).parameters, "safest") if known else None


def _known_safe(record: Record) -> list[Trial]:
    """Feasible, and able to be set. What broke a limit under any conditions comes last."""
    problem, history = record.problem, record.history
    for strict in (True, False):
        feasible = feasible_trials(problem, history, under_any_conditions=strict)
        sound = [t for t in feasible if not _trips(record, t.parameters)]
        if found := [t for t in sound if problem.can_apply(t.parameters)] or sound:
            return found
    return []


def _trips(record: Record, settings: Settings) -> bool:
    """Whether the plant tripped when it last ran there."""
    if not any(map(tripped, record.history)):
        return False
    runs = (t for t in reversed(record.history) if has_run(t))
    last = next((t for t in runs if same_settings(record.problem, t.parameters, settings)), None)
    return last is not None and tripped(last)


def _roomiest(problem: Problem, known: Sequence[Trial]) -> Trial:
    """That with the most room at its nearest limit, as a share of the most that was seen there."""
    margins = [
        [-excess_of(limit, trial.outcomes[name]) for trial in known]
        for name, limit in problem.limit_by_name.items()
    ]
    shares = [[margin / (max(row) or 1.0) for margin in row] for row in margins]
    least = [min(column) for column in zip(*shares, strict=True)] or [0.0] * len(known)
    return known[least.index(max(least))]
