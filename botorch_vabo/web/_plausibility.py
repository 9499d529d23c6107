"""What looks mistyped, in sentences. The page asks about these before it saves."""

from collections.abc import Iterator, Mapping, Sequence

from botorch_vabo.problem import (
    Trial,
    TrialStatus,
    Values,
    is_in_range,
    is_open,
    name_of,
    start_of,
    text_of,
)
from botorch_vabo.report import facts
from botorch_vabo.storage import Record
from botorch_vabo.study import new_surprises
from botorch_vabo.web._source import Snapshot

_RECENT = 3  # results, among which a double entry is looked for
_FAR_BEYOND = 0.1  # of a first reading: a violation that is questioned even if a budget affords it
_MOST_NAMED = 5


def doubts_of_trial(now: Snapshot, trial: Trial, after: Record) -> list[str]:
    """`after` is the record of a draft, on which the change has been tried."""
    before = now.record
    old = before.experiments.get((trial.earlier, trial.index))
    known = {**old.parameters, **old.context} if old else {}
    inputs = {k: v for k, v in {**trial.parameters, **trial.context}.items() if known.get(k) != v}
    found = [*map(str, new_surprises(before, after, [trial])), *out_of_range(before, inputs)]
    found += _copies(before, trial) if old is None or is_open(old) else []
    found += _far_start(now, trial, after) if old is None else []
    found += _wild_noise(after, trial, old.noise if old else {})
    if found and after.accounts.overrun and not before.accounts.overrun:
        found.append(f"If this is right, the study stops: {after.accounts.stop_reason}.")
    return found


def doubts_of_log(record: Record, new: Sequence[Trial]) -> Iterator[str]:
    surprises = new_surprises(record, record.with_trials(new), new)
    yield from (f"Check this: {surprise}" for surprise in surprises[:_MOST_NAMED])
    if more := surprises[_MOST_NAMED:]:
        yield f"Further readings that stand out: {len(more)}."
    for name, knob in record.problem.inputs.items():
        values = ({**trial.parameters, **trial.context}[name] for trial in new)
        if outside := [value for value in values if not is_in_range(knob, value)]:
            yield (
                f"Check this: {name} is outside its range in {len(outside)} of these, "
                f"such as {text_of(outside[0], 12)}."
            )


def out_of_range(record: Record, values: Values) -> Iterator[str]:
    for name, value in values.items():
        if not is_in_range(record.problem.inputs[name], value):
            yield f"{name} = {text_of(value, 12)} is outside its range."


def _copies(record: Record, trial: Trial) -> list[str]:
    """A result may be typed on two screens, or again into the form of the next trial."""
    before = [other for other in record.history if other.outcomes][-_RECENT:]
    is_repeat = trial.epsilon is not None
    return [
        f"These readings are already recorded, as those of {name_of(other)}."
        for other in before
        if other.outcomes == trial.outcomes
        and (other.parameters != trial.parameters if is_repeat else other.context == trial.context)
    ][-1:]


def _far_start(now: Snapshot, trial: Trial, after: Record) -> Iterator[str]:
    """With no other reading to hold it against, only its limit shows a slip."""
    problem = after.problem
    if trial.status != TrialStatus.COMPLETED or start_of(problem, now.record.history):
        return
    is_no_start = start_of(problem, after.history) is None
    for name, limit in problem.limit_by_name.items():
        size = limit.violation(value := trial.outcomes[name]) if name in trial.outcomes else 0.0
        if size and (is_no_start or size > _FAR_BEYOND * abs(value)):
            yield (
                f"{name} = {facts.quantity(name, value, now.units)} is far beyond its limit of "
                f"{facts.rule_of(limit, now.units)}. The start should be safe."
            )


def _wild_noise(after: Record, trial: Trial, known: Mapping[str, float]) -> Iterator[str]:
    """It would also excuse any reading from being questioned."""
    for name, noise in trial.noise.items():
        largest = max(abs(t.outcomes.get(name, 0.0)) for t in after.history)
        if noise != known.get(name) and noise >= largest > 0:
            yield f"A standard deviation of {noise:.12g} is as large as any reading of {name}."
