"""Where to leave the plant when the tuning stops. Every front end takes its advice from here."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from botorch_vabo._errors import NoSafePointError
from botorch_vabo.budget import excess_of
from botorch_vabo.problem import (
    Problem,
    Settings,
    Trial,
    did_badly,
    feasible_trials,
    is_home,
    is_vetoed,
    last_break_at,
    read_feasible,
    same_settings,
    trips_since,
)
from botorch_vabo.storage import Record

_BAD_HOME = (
    "It broke a limit or tripped when it last ran, and no other settings are known to be safe. Do "
    "not leave the plant running unwatched."
)


@dataclass(frozen=True)
class Parking:
    """Settings to leave the plant at, and any cause to distrust them.

    Attributes:
        kind: "recommendation", "home" or "safest".
        conditions: Those that they were chosen for.
        measured: Whether they have met every limit, as they are and under those conditions.
        risk: If not, the model's probability that they break a limit. `home` has none.
    """

    settings: Settings
    kind: str
    doubt: str = ""
    conditions: Settings | None = None
    measured: bool = True
    risk: float | None = None

    @property
    def name(self) -> str:
        return {
            "recommendation": "the recommended settings",
            "home": "home",
            "safest": "the safest settings known",
        }[self.kind]


def where_to_park(
    record: Record,
    *,
    ended_well: bool = True,
    context: Settings | None = None,
    rounded: bool = False,
) -> Parking | None:
    """None if no settings are known to be safe.

    Args:
        record: The study.
        ended_well: False after a refusal or an error. An overrun never ends well.
        context: The conditions; by default those last given.
        rounded: As in `Study.recommend`.
    """
    problem, history = record.problem, record.history
    context = record.conditions if context is None else context
    known = known_safe(record)
    parking = without_model(record, known, context)
    if context is None:
        return parking and replace(parking, measured=False)
    best_wanted = ended_well and not record.accounts.overrun
    # Where a new step has left nothing measured that can be set, only the model knows a safe place.
    if (best_wanted or parking is None) and feasible_trials(
        problem, history, under_any_conditions=False
    ):
        from botorch_vabo.engine import recommend

        with suppress(NoSafePointError):
            pick = recommend(problem, history, record.seed, context=context, rounded=rounded)
            if trips_since(problem, history, [pick.parameters]) == [0]:
                kind = "home" if is_home(problem, pick.parameters) else "recommendation"
                best = Parking(pick.parameters, kind)
                return _under(context, record, best, pick.probability_feasible)
    if parking and parking.kind == "safest" and any(trial.context != context for trial in known):
        from botorch_vabo.engine import forecast

        points = [t.parameters for t in known if not is_home(problem, t.parameters)]
        outlooks = forecast(problem, history, record.seed, points, context=context)
        pick = max(outlooks, key=lambda outlook: outlook.probability_feasible)
        safest = Parking(pick.parameters, "safest")
        return _under(context, record, safest, pick.probability_feasible)
    return parking and _under(context, record, parking, None)


def _under(context: Settings, record: Record, parking: Parking, chance: float | None) -> Parking:
    problem = record.problem
    alike = [trial for trial in record.history if trial.context == context]
    measured = not last_break_at(problem, alike, parking.settings) and any(
        read_feasible(problem, trial) and same_settings(problem, trial.parameters, parking.settings)
        for trial in reversed(alike)
    )
    risk = None if measured or chance is None or parking.kind == "home" else 1 - chance
    return replace(parking, conditions=dict(context), measured=measured, risk=risk)


def without_model(
    record: Record, known: Sequence[Trial], context: Settings | None = None
) -> Parking | None:
    """`home`, unless it did badly when it last ran, or last under `context`, and others did not."""
    problem, history, home = record.problem, record.history, record.problem.home
    if home is not None and not is_vetoed(problem, history, home):
        alike = [trial for trial in history if trial.context == context]
        if not (did_badly(problem, history, home) or did_badly(problem, alike, home)):
            return Parking(home, "home")
        known = [trial for trial in known if not is_home(problem, trial.parameters)]
        if not known:
            return Parking(home, "home", _BAD_HOME)
    return Parking(_roomiest(problem, known).parameters, "safest") if known else None


def known_safe(record: Record) -> list[Trial]:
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
