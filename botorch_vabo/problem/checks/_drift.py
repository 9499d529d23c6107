"""Signs that a model misses because the plant changes with time."""

from collections.abc import Sequence
from itertools import pairwise, takewhile

from botorch_vabo.problem._parameters import text_of
from botorch_vabo.problem._places import Places
from botorch_vabo.problem._problem import Problem
from botorch_vabo.problem._trial import Trial, side_of

_NEARLY_THE_SAME = 0.02  # of each range: too short a way to explain a miss, on most plants
_LEAST_REPEATS = 4  # noise alone puts that many in one given order once in 24 times
_LASTING = 3  # misses in one run of errors on a side; one fewer will do if the errors grow
_RECENT = 10  # readings, among which a miss on the other side points to noise instead


def sign_of_drift(
    problem: Problem, history: Sequence[Trial], name: str, judged: Sequence[Trial]
) -> str:
    """What points to drift in one outcome, in words; empty if nothing does.

    `judged` are the trials that have both a reading and a prediction of it, in order.
    """
    missed = [trial for trial in judged if side_of(trial, name)]
    if not missed:
        return ""
    return _moving_repeats(problem, history, name, missed[-1]) or _lasting_misses(name, judged)


def _moving_repeats(problem: Problem, history: Sequence[Trial], name: str, miss: Trial) -> str:
    """The readings near a miss go its way, one after the other. Tables may be in any order."""
    read = [t for t in history if name in t.outcomes and not t.from_table and _fits(problem, t)]
    if miss not in read:
        return ""
    places, side = Places(problem.inputs, read), side_of(miss, name)
    near = places.near(places.of[read.index(miss)], _NEARLY_THE_SAME)
    values = [read[row].outcomes[name] for row in near[-_LEAST_REPEATS:]]
    if len(values) < _LEAST_REPEATS or not _moves(side, values):
        return ""
    return (
        f"at nearly the same settings, {name!r} {'rose' if side > 0 else 'fell'} from "
        f"{text_of(values[0])} to {text_of(values[-1])} over {len(values)} readings"
    )


def _fits(problem: Problem, trial: Trial) -> bool:
    """Ax's ledger also holds trials from a search space that has since changed."""
    try:
        return problem.checked_parameters(trial.parameters) == trial.parameters
    except ValueError:
        return False


def _lasting_misses(name: str, judged: Sequence[Trial]) -> str:
    """The latest errors share a side, although the model learnt from each of them."""
    errors = [trial.outcomes[name] - trial.predictions[name].median for trial in judged]
    side = 1 if errors[-1] > 0 else -1
    count = len(list(takewhile(lambda error: side * error > 0, reversed(errors))))
    sides = [side_of(trial, name) for trial in judged]
    misses = sides[len(sides) - count :].count(side)
    growing = count >= _LASTING and _moves(side, errors[-_LASTING:])
    if misses + growing < _LASTING or -side in sides[-_RECENT:]:
        return ""
    return (
        f"the last {count} readings of {name!r} were all {'above' if side > 0 else 'below'} "
        f"what was predicted{', lately by more each time' * growing}"
    )


def _moves(side: int, values: Sequence[float]) -> bool:
    return all(side * (later - earlier) > 0 for earlier, later in pairwise(values))
