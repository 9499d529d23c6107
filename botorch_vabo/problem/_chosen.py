"""Which experiments the search chose freely. The others earn no longer steps than a log does."""

from collections.abc import Mapping, Sequence

from botorch_vabo.problem._parameters import Knob, Parameter, Value
from botorch_vabo.problem._places import place_of, places_of, same_settings
from botorch_vabo.problem._problem import Problem
from botorch_vabo.problem._trial import Trial, was_moved

ROUNDED_BY_HAND = 0.02
"""A share of a range. Settings that were applied further from their proposal are the operator's."""

# A fixed knob may stand for the weather. It may go this many times as far as it has moved so far.
_STRIDE = 2.0


def freely_chosen(problem: Problem, ran: Sequence[Trial], fixed: Mapping[str, Value]) -> list[bool]:
    """Whether the model proposed each, with no less freedom than the next trial has.

    Args:
        problem: What is tuned now.
        ran: The experiments that have run.
        fixed: The settings that the next trial must keep.
    """
    fixed_again = {name for trial in ran for name in trial.fixed if name in fixed}
    still_fixed = {name for name in fixed_again if _has_been_set(problem, ran, name, fixed)}
    opened_at = max(
        (trials for trials, then in problem.past if _is_wider(problem, then)), default=0
    )
    return [
        _was_proposed(problem, trial)
        and trial.index >= opened_at
        and still_fixed.issuperset(trial.fixed)
        for trial in ran
    ]


def _was_proposed(problem: Problem, trial: Trial) -> bool:
    if trial.risk is None or trial.proposed is None:
        return trial.risk is not None
    return not was_moved(trial) or same_settings(
        problem, trial.proposed, trial.parameters, ROUNDED_BY_HAND
    )


def _has_been_set(
    problem: Problem, ran: Sequence[Trial], name: str, fixed: Mapping[str, Value]
) -> bool:
    """Whether the knob is fixed near its earlier settings. Further off, it is on the move."""
    knob = {name: problem.parameters[name]}
    earlier, (now,) = [place for (place,) in places_of(knob, ran)], place_of(knob, fixed)
    stride = _STRIDE * (max(earlier) - min(earlier)) + ROUNDED_BY_HAND
    return min(earlier) - stride <= now <= max(earlier) + stride


def _is_wider(now: Problem, then: Problem) -> bool:
    """Whether a rule has gone since, or a knob was added or given more room."""
    return any(rule not in now.constraints for rule in then.constraints) or any(
        name not in then.parameters or _has_more_room(knob, then.parameters[name])
        for name, knob in now.parameters.items()
    )


def _has_more_room(now: Knob, then: Knob) -> bool:
    if isinstance(now, Parameter) and isinstance(then, Parameter):
        return now.low < then.low or now.high > then.high
    if isinstance(now, Parameter) or isinstance(then, Parameter):
        return True
    return any(value not in then.values for value in now.values)
