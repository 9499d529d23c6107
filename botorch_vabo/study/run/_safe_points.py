"""The settings that a run measures before its first trial. No model checks them, so this does."""

from collections.abc import Iterable, Mapping, Sequence

from botorch_vabo import _checks
from botorch_vabo.problem import (
    LEAST_VETO,
    SAME_POINT,
    Problem,
    Trial,
    TrialStatus,
    Value,
    Values,
    check_room,
    is_home,
    is_vetoed,
    last_break_at,
    name_of,
    settings_text,
    too_far,
)
from botorch_vabo.problem.checks import breach
from botorch_vabo.storage import Record


def safe_points_to_measure(
    record: Record,
    safe_points: Iterable[Values] | None,
    current: Mapping[str, Value] | None = None,
    label: str = "Safe point",
    *,
    walks_home: bool = False,
) -> tuple[list[dict[str, Value]], list[str]]:
    """Those not yet among the earlier data, in an order that obeys `max_move`; and any doubts.

    One listed twice counts twice. With none, and no completed experiment, `home` is measured.
    With `walks_home`, that may lie at any distance.
    """
    problem = record.problem
    if isinstance(safe_points, Mapping):
        safe_points = [safe_points]
    listed = [] if safe_points is None else list(safe_points)
    completed = [trial for trial in record.history if trial.status == TrialStatus.COMPLETED]
    if not listed and not completed and problem.home is not None:
        listed, label = [problem.home], "`home`, as safe point"
    measured = [trial.parameters for trial in completed if trial.earlier]
    unmeasured, doubts = [], []
    for number, point in enumerate(listed, start=1):
        with _checks.located(f"{label} {number}"):
            settings = problem.checked_parameters(point)
            reach = SAME_POINT if is_home(problem, settings) else LEAST_VETO
            if last := last_break_at(problem, record.history, settings):
                doubts.append(f"{not_safe(problem, last)} It is not measured again.")
            elif settings in measured:
                measured.remove(settings)
            elif is_vetoed(problem, record.trials, settings, reach):
                doubts.append(
                    f"{label} {number} was vetoed, or is next to a veto, and is not measured."
                )
            elif fault := problem.why_ruled_out(settings):
                raise ValueError(
                    f"{fault} If that is meant, measure it yourself and record it with "
                    "`add_observation`."
                )
            else:
                unmeasured.append(settings)
    check_room(len(record.observations) + len(unmeasured), problem.horizon)
    if record.accounts.finished:
        return [], doubts
    # A trial that was left pending may have run, unless the user says where the plant stands.
    if unmeasured and not current:
        record.position.require()
    origins = [current] if current else record.position.origins(record.accounts.open)
    return _within_reach(problem, origins, unmeasured, walks_home), doubts


def not_safe(problem: Problem, trial: Trial) -> str:
    return (
        f"The safe point {settings_text(trial.parameters)} is not safe: in {name_of(trial)}, "
        f"{breach(problem, trial)}."
    )


def about_failed(settings: str, reason: str) -> str:
    return (
        f"The safe point {settings} failed. {reason} That is not recorded. If the settings were "
        "the cause, record it as failed with `add_observation`."
    )


def _within_reach(
    problem: Problem,
    positions: Sequence[Mapping[str, Value]],
    points: list[dict[str, Value]],
    walks_home: bool,
) -> list[dict[str, Value]]:
    """As listed, except that a point out of reach waits until the others have led towards it."""
    waiting, route = list(points), []
    while waiting:
        barred_by = [[p for p in positions if too_far(problem, p, point)] for point in waiting]
        if all(barred_by) and walks_home:
            barred_by = [
                [] if is_home(problem, p) else b for p, b in zip(waiting, barred_by, strict=True)
            ]
        if all(barred_by):
            start, point = barred_by[0][0], waiting[0]
            raise ValueError(
                f"The safe point {settings_text(point)} cannot be reached within the `max_move` "
                f"of {too_far(problem, start, point)}, from {settings_text(start)}, where the "
                "plant may stand. List safe points in between, twice if one is already measured; "
                "or measure it yourself and record it with `add_observation`; or say where the "
                "plant stands with `run(current=...)`."
            )
        route.append(waiting.pop(barred_by.index([])))
        positions = route[-1:]
    return route
