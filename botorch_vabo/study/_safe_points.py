"""The settings that a run measures before its first trial. No model checks them, so this does."""

from collections.abc import Iterable, Mapping

from botorch_vabo import _checks
from botorch_vabo.problem import (
    STEP_ROUNDING,
    Parameter,
    Problem,
    Trial,
    TrialStatus,
    Value,
    Values,
    breach,
    check_room,
    last_run_at,
    name_of,
    same_settings,
    settings_text,
)
from botorch_vabo.storage import Record


def safe_points_to_measure(
    record: Record,
    safe_points: Iterable[Values] | None,
    current: Mapping[str, Value] | None = None,
    label: str = "Safe point",
) -> tuple[list[dict[str, Value]], list[str]]:
    """Those not yet among the earlier data, in an order that obeys `max_move`; and any doubts.

    One listed twice counts twice. With none, and no completed experiment, `home` is measured.
    """
    problem = record.problem
    if isinstance(safe_points, Mapping):
        safe_points = [safe_points]
    listed = [] if safe_points is None else list(safe_points)
    completed = [trial for trial in record.history if trial.status == TrialStatus.COMPLETED]
    if not listed and not completed and problem.home is not None:
        listed, label = [problem.home], "`home`, as safe point"
    measured = [trial.parameters for trial in completed if trial.earlier]
    vetoed = [trial.parameters for trial in record.trials if trial.vetoed]
    unmeasured, doubts = [], []
    for number, point in enumerate(listed, start=1):
        with _checks.located(f"{label} {number}"):
            settings = problem.checked_parameters(point)
            last = last_run_at(problem, record.history, settings)
            if last is not None and problem.breaks_a_limit(last.outcomes):
                doubts.append(f"{not_safe(problem, last)} It is not measured again.")
            elif settings in measured:
                measured.remove(settings)
            elif any(same_settings(problem, settings, other) for other in vetoed):
                doubts.append(f"{label} {number} was vetoed, and is not measured.")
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
    return _within_reach(problem, current or record.standing, unmeasured), doubts


def not_safe(problem: Problem, trial: Trial) -> str:
    return (
        f"The safe point {settings_text(trial.parameters)} is not safe: in {name_of(trial)}, "
        f"{breach(problem, trial)}."
    )


def _within_reach(
    problem: Problem, standing: Mapping[str, Value] | None, points: list[dict[str, Value]]
) -> list[dict[str, Value]]:
    """As listed, except that a point out of reach waits until the others have led towards it."""
    waiting, route = list(points), []
    while waiting:
        point = next((p for p in waiting if not (standing and too_far(problem, standing, p))), None)
        if point is None:
            assert standing is not None
            raise ValueError(
                f"The safe point {settings_text(waiting[0])} cannot be reached within the "
                f"`max_move` of {too_far(problem, standing, waiting[0])}, from "
                f"{settings_text(standing)}. List safe points in between; or measure it yourself "
                "and record it with `add_observation`; or, if the plant stands elsewhere, say so "
                "with `run(current=...)`."
            )
        waiting.remove(point)
        route.append(standing := point)
    return route


def too_far(problem: Problem, start: Mapping[str, Value], end: Mapping[str, Value]) -> list[str]:
    """The knobs that this move would change by more than their `max_move`."""
    return [
        name
        for name, knob in problem.parameters.items()
        if isinstance(knob, Parameter)
        and knob.max_move is not None
        and abs(float(end[name]) - float(start[name])) > knob.max_move * (1 + STEP_ROUNDING)
    ]
