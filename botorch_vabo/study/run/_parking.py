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
    settings_text,
    trips_since,
)
from botorch_vabo.storage import Record
from botorch_vabo.study.run._routes import route

logger = logging.getLogger("botorch_vabo")
Settings = Mapping[str, Value]
_BAD_HOME = (
    "It broke a limit or tripped when it last ran, and no other settings are known to be safe. Do "
    "not leave the plant running unwatched."
)


@dataclass(frozen=True)
class Parking:
    """Settings to leave the plant at, and any cause to distrust them.

    `kind` is "recommendation", "home" or "safest".
    """

    settings: Settings
    kind: str
    doubt: str = ""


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
    known = _known_safe(record)
    try:
        context = record.problem.checked_context(conditions())
        parking = where_to_park(record, ended_well=ended_well, context=context, rounded=rounded)
    except Exception as error:  # noqa: BLE001 (what ended the run may have hit these too)
        logger.warning("The plant is parked without regard to the model or conditions: %r", error)
        parking = _without_model(record, known)
    if parking is None:
        raise NoSafePointError("The plant was not parked: no settings are known to be safe.")
    if parking.doubt:
        logger.warning("The plant is parked at `home`. %s", parking.doubt)
    reached, safe = None, [trial.parameters for trial in known]
    try:
        for stop in route(record.problem, record.history, standing, parking.settings, safe):
            park(dict(stop))
            reached = stop
    except Exception as error:
        where = settings_text(parking.settings, 12)
        error.add_note(f"The plant was not parked. Leave it at {where}.")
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
    parking = _without_model(record, known)
    # Where a new step has left nothing measured that can be set, only the model knows a safe place.
    if (ended_well or parking is None) and feasible_trials(
        problem, history, under_any_conditions=False
    ):
        from botorch_vabo.engine import recommend

        with suppress(NoSafePointError):
            pick = recommend(problem, history, record.seed, context=context, rounded=rounded)
            if trips_since(problem, history, [pick.parameters]) == [0]:
                return Parking(pick.parameters, "recommendation")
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
        if not (
            last_break_at(problem, history, home) or any(trips_since(problem, history, [home]))
        ):
            return Parking(home, "home")
        if not known:
            return Parking(home, "home", _BAD_HOME)
    return Parking(_roomiest(problem, known).parameters, "safest") if known else None


def _known_safe(record: Record) -> list[Trial]:
    """Feasible, and able to be set. What broke a limit under other conditions is a last resort."""
    problem, history = record.problem, record.history
    for strict in (True, False):
        feasible = feasible_trials(problem, history, under_any_conditions=strict)
        trips = trips_since(problem, history, [trial.parameters for trial in feasible])
        sound = (trial for trial, count in zip(feasible, trips, strict=True) if count == 0)
        if found := [trial for trial in sound if problem.can_apply(trial.parameters)]:
            return found
    return []


def _roomiest(problem: Problem, known: Sequence[Trial]) -> Trial:
    """That with the most room at its nearest limit, as a share of the most that was seen there."""
    margins = [
        [-excess_of(limit, trial.outcomes[name]) for trial in known]
        for name, limit in problem.limit_by_name.items()
    ]
    shares = [[margin / (max(row) or 1.0) for margin in row] for row in margins]
    least = [min(column) for column in zip(*shares, strict=True)] or [0.0] * len(known)
    return known[least.index(max(least))]
