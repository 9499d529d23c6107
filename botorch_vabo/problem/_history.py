"""What a history says. It lists the experiments in the order in which they were learnt."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import takewhile

from botorch_vabo.budget import Limit, Reading, allowance_for, broke_after
from botorch_vabo.problem._parameters import Value
from botorch_vabo.problem._places import Place, Places, is_vetoed, place_of, precision_of, ran_at
from botorch_vabo.problem._problem import Problem
from botorch_vabo.problem._trial import (
    Trial,
    TrialStatus,
    as_listed,
    has_run,
    timed,
    tried_its_settings,
)
from botorch_vabo.problem._worst import meets, unread_parts, without_derived

TRIPS_TO_BLAME = 2
"""In a row, at settings that once completed. One alone may have been the logger."""


def reading_of(problem: Problem, trial: Trial, name: str) -> Reading | None:
    if name not in trial.outcomes:
        return None
    return Reading(trial.outcomes[name], trial.noise.get(name, problem.stated_noise(name)))


def read_feasible(problem: Problem, trial: Trial) -> bool:
    """Whether the experiment completed and met every limit, whatever was learnt since."""
    return trial.status == TrialStatus.COMPLETED and problem.is_feasible(trial.outcomes)


def broken_since(
    problem: Problem, history: Sequence[Trial], *, under_any_conditions: bool = True
) -> list[bool]:
    """For each entry, whether its settings later broke a limit by more than noise explains."""
    broken = [False] * len(history)
    breaking = [row for row, trial in enumerate(history) if problem.breaks_a_limit(trial.outcomes)]
    if not breaking:
        return broken
    places = Places(problem.parameters if under_any_conditions else problem.inputs, history)
    # By place: the breaks a little way off that were typed in, and may be rounded copies.
    copies: dict[Place, set[int]] = {}
    for row in breaking:
        for other in places.near(places.of[row], precision_of(history[row])):
            copies.setdefault(places.of[other], set()).add(row)
    for place, breaks in copies.items():
        if len(rows := sorted({*places.near(place), *breaks})) == 1:
            continue
        for limit, readings in _series(problem, [history[row] for row in rows]):
            verdicts = broke_after(limit, readings)
            for row, verdict in zip(rows, verdicts, strict=True):
                broken[row] |= verdict and places.of[row] == place
    return broken


def _series(
    problem: Problem, repeats: Sequence[Trial]
) -> Iterator[tuple[Limit, list[Reading | None]]]:
    """Each sensor's readings under each limit on it. A worst that only repeats a part has none."""
    for limit in problem.part_limits:
        yield limit, [reading_of(problem, trial, str(limit.outcome)) for trial in repeats]
    for name, limit in problem.derived.items():
        own = (replace(t, outcomes=without_derived([limit], t.outcomes)) for t in repeats)
        yield limit, [reading_of(problem, trial, name) for trial in own]


def feasible_trials(
    problem: Problem, history: Sequence[Trial], *, under_any_conditions: bool = True
) -> list[Trial]:
    """The experiments that met every limit, at settings that have not broken one since.

    Only settings within today's ranges and rules that were not vetoed, and have not tripped since,
    count. They may lie between
    today's steps if the study has run them, or once could have. They are in the order of
    `as_listed`.
    """
    broken = broken_since(problem, history, under_any_conditions=under_any_conditions)
    vetoes = [trial for trial in history if trial.vetoed]
    feasible = as_listed(
        trial
        for trial, since in zip(history, broken, strict=True)
        if not since
        and read_feasible(problem, trial)
        and is_in_sight(problem, trial)
        and not is_vetoed(problem, vetoes, trial.parameters)
    )
    trips = trips_since(problem, history, [trial.parameters for trial in feasible])
    # One trip may have been the logger, so it counts only while there are other settings.
    most = min(min(trips, default=0), TRIPS_TO_BLAME - 1)
    return [trial for trial, count in zip(feasible, trips, strict=True) if count <= most]


def trips_since(
    problem: Problem, history: Sequence[Trial], settings: Sequence[Mapping[str, Value]]
) -> list[int]:
    """For each of the settings, how often the plant has tripped there since it last ran well."""
    if not any(trial.tripped for trial in history):
        return [0] * len(settings)
    ran = list(filter(tried_its_settings, history))
    places = Places(problem.parameters, ran)
    rows = (places.near(place_of(problem.parameters, each)) for each in settings)
    return [len(list(takewhile(lambda row: ran[row].tripped, reversed(there)))) for there in rows]


def is_in_sight(problem: Problem, trial: Trial) -> bool:
    """A new step must not hide results, while a log need never have kept to the steps."""
    settings = trial.parameters
    if problem.can_apply(settings):
        return True
    if problem.why_ruled_out(settings):
        return False
    return not trial.earlier or any(then.can_apply(settings) for _, then in problem.past)


def start_of(problem: Problem, ran: Sequence[Trial]) -> Trial | None:
    """The experiment that the model starts from: the first that is feasible.

    Failing that, it is the first that breaks each limit by less than its whole budget affords.
    """
    limits = problem.limit_by_name
    afforded = {name: allowance_for(timed(v, ran), v.budget) for name, v in limits.items()}

    def affordable(trial: Trial) -> bool:
        return trial.status == TrialStatus.COMPLETED and all(
            (met := meets(limit, trial.outcomes))
            or (
                met is False
                and not unread_parts(limit, trial.outcomes)
                and limit.violation(trial.outcomes[name]) < afforded[name]
            )
            for name, limit in limits.items()
        )

    feasible = (trial for trial in ran if read_feasible(problem, trial))
    return next(feasible, None) or next(filter(affordable, ran), None)


def last_break_at(
    problem: Problem, history: Sequence[Trial], settings: Mapping[str, Value]
) -> Trial | None:
    """The latest experiment at these settings with a verdict, if it broke a limit."""
    judged = (t for t in reversed(history) if met_limits(problem.limit_by_name, t) is not None)
    last = next((trial for trial in judged if ran_at(problem, trial, settings)), None)
    return last if last and problem.breaks_a_limit(last.outcomes) else None


def did_badly(problem: Problem, history: Sequence[Trial], settings: Mapping[str, Value]) -> bool:
    """Whether these settings broke a limit or tripped when they last ran."""
    return bool(
        last_break_at(problem, history, settings) or trips_since(problem, history, [settings])[0]
    )


def met_limits(by_name: Mapping[str, Limit], trial: Trial) -> bool | None:
    """Whether the readings meet these limits; None if that is not known."""
    verdicts = [meets(limit, trial.outcomes) for limit in by_name.values()]
    if False in verdicts:
        return False
    return True if has_run(trial) and all(verdicts) else None
