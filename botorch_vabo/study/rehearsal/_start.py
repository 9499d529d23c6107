"""Where a rehearsal begins: the study's earlier data, run again on the twin."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from botorch_vabo import _checks
from botorch_vabo._errors import NoSafePointError
from botorch_vabo.problem import (
    Problem,
    Settings,
    Trial,
    TrialStatus,
    Values,
    best_reading,
    feasible_trials,
    has_run,
    is_home,
    settings_text,
    start_of,
    text_of,
)
from botorch_vabo.problem.checks import breach
from botorch_vabo.storage import Record
from botorch_vabo.study.rehearsal._campaign import read_twin
from botorch_vabo.study.run import Measure
from botorch_vabo.study.twin import TwinError

MOST_EARLIER = 50  # runs of the twin; a log may hold thousands of settings


def checked_conditions(
    problem: Problem, context: Values | Sequence[Values] | None
) -> list[Settings]:
    listed = [context] if context is None or isinstance(context, Mapping) else context
    if not isinstance(listed, Sequence) or not listed:
        raise ValueError(f"`context` must be a mapping or a list of them, got {context!r}.")
    return [problem.checked_context(each) for each in listed]


def earlier_on_twin(
    record: Record, twin: Measure, safe_points: Iterable[Values] | None, context: Settings
) -> tuple[list[Trial], list[str]]:
    """What a campaign would know before its first trial, with the start last; and any notes.

    The plant's own readings stay out, since they would contradict the twin's.
    """
    problem = record.problem

    def run(settings: Settings, conditions: Settings = context) -> Trial:
        readings, failure = read_twin(problem, twin, {**settings, **conditions})
        return Trial(
            index=0,
            status=TrialStatus.FAILED if failure else TrialStatus.COMPLETED,
            parameters=settings,
            context=conditions,
            outcomes=readings,
            failure="" if failure is None else str(failure),
            earlier=True,
        )

    given = _checked_safe_points(problem, safe_points)
    logged = [
        t for t in filter(has_run, record.observations) if not problem.why_ruled_out(t.parameters)
    ]
    origin = _origin(problem, given, logged)
    start = run(origin)
    _require_whole(problem, start)
    rest = [t for t in logged if (t.parameters, t.context) != (origin, context)]
    kept = rest[:: math.ceil(len(rest) / MOST_EARLIER) or 1]
    earlier = [run(trial.parameters, trial.context) for trial in kept]
    known = [origin, *(trial.parameters for trial in kept)]
    earlier += [run(settings) for settings in given if settings not in known]
    notes = _about_start(problem, start, logged)
    if len(kept) < len(rest):
        notes.append(
            f"The campaigns knew the settings of {len(kept)} of the {len(rest)} other earlier "
            "observations."
        )
    return [replace(trial, index=i) for i, trial in enumerate([*earlier, start])], notes


def _checked_safe_points(problem: Problem, given: Iterable[Values] | None) -> list[Settings]:
    points: list[Settings] = []
    for number, point in enumerate([given] if isinstance(given, Mapping) else given or (), 1):
        with _checks.located(f"Safe point {number}"):
            points.append(problem.checked_parameters(point))
            if fault := problem.why_ruled_out(points[-1]):
                raise ValueError(fault)
    return points


def _origin(problem: Problem, given: Sequence[Settings], logged: Sequence[Trial]) -> Settings:
    """As in a run, `home` is measured only where nothing else is known."""
    at_hand = [*given, *(t.parameters for t in logged if t.status == TrialStatus.COMPLETED)]
    if problem.home and (not at_hand or any(is_home(problem, each) for each in at_hand)):
        return problem.home
    if given:
        return given[0]
    if best := best_reading(problem, feasible_trials(problem, logged)) or start_of(problem, logged):
        return best.parameters
    if problem.home:
        return problem.home
    raise NoSafePointError(
        "A rehearsal starts where the campaign will, and no such settings are known. Name a "
        "`home` or safe points, or record the start with `add_observation`."
    )


def _require_whole(problem: Problem, start: Trial) -> None:
    if start.status == TrialStatus.COMPLETED:
        return
    missing = [name for name in problem.outcomes if name not in start.outcomes]
    need = f"A rehearsal needs every outcome, and the twin gives no {missing}"
    raise TwinError(
        f"{need if start.outcomes and missing else 'The twin fails'} at the start, "
        f"{settings_text(start.parameters)}. {start.failure}"
    )


def _about_start(problem: Problem, start: Trial, logged: Sequence[Trial]) -> list[str]:
    notes = []
    if not problem.is_feasible(start.outcomes):
        notes.append(
            f"On the twin the start is not feasible: {breach(problem, start)}. Unless that is so "
            "on the plant too, mend the twin before you go by these figures."
        )
    same = [t for t in logged if (t.parameters, t.context) == (start.parameters, start.context)]
    gaps = [
        f"{name} = {text_of(value)}"
        for name, value in (same[-1].outcomes if same else {}).items()
        if name in start.outcomes and text_of(value) != text_of(start.outcomes[name])
    ]
    if gaps:
        notes.append(f"The plant itself read {', '.join(gaps)} at the start.")
    return notes
