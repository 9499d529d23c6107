"""Readings that were recorded, but go against what the user has stated. Each is put in words."""

from collections.abc import Collection, Sequence

from botorch_vabo.budget import Limit
from botorch_vabo.problem._history import last_break_at
from botorch_vabo.problem._parameters import text_of
from botorch_vabo.problem._problem import Problem
from botorch_vabo.problem._sensors import contradictions
from botorch_vabo.problem._trial import Trial, TrialStatus, name_of
from botorch_vabo.problem._worst import gap_to_parts, unread_parts, worst_part


def doubts(problem: Problem, history: Sequence[Trial], new: Collection[Trial]) -> list[str]:
    """What the user should hear about the `new` entries of the history."""
    keys = {(trial.earlier, trial.index) for trial in new if trial.outcomes}
    fresh = [trial for trial in history if (trial.earlier, trial.index) in keys]
    if not fresh:
        return []
    found = _about_noise(problem, history, keys) + _about_parts(problem, fresh)
    if problem.home and (last := last_break_at(problem, history, problem.home)) and last in fresh:
        found.append(about_broken_home(problem, last))
    return found


def about_unread(problem: Problem, history: Sequence[Trial]) -> str:
    """A further sentence if completed experiments lack a limit that was added; else empty."""
    completed = [trial for trial in history if trial.status == TrialStatus.COMPLETED]
    unread = [name for name in problem.outcomes if not any(name in t.outcomes for t in completed)]
    if not (completed and unread):
        return ""
    return (
        f" No experiment has a reading of {unread[0]!r} yet. If you have one for an experiment so "
        "far, add it with `correct`."
    )


def about_broken_home(problem: Problem, trial: Trial) -> str:
    return (
        f"`home` broke a limit in {name_of(trial)}: {breach(problem, trial)}. "
        "It is still handed out when nothing else can be, and charged for what it reads. If "
        "you no longer vouch for it, stop and find the cause."
    )


def breach(problem: Problem, trial: Trial) -> str:
    """Which of its readings are beyond their limits, and by how much."""
    return "; ".join(
        f"{name!r} read {text_of(value)}{at_part(limit, trial)}, which is {size:.3g} beyond its "
        "limit"
        for name, limit in problem.limit_by_name.items()
        if (value := trial.outcomes.get(name)) is not None and (size := limit.violation(value)) > 0
    )


def at_part(limit: Limit, trial: Trial) -> str:
    """Words that name the part which gave a limit its outcome; empty if none did."""
    part = worst_part(limit, trial.outcomes) if limit.worst_of else None
    return f" at {part!r}" if part and gap_to_parts(limit, trial.outcomes) == 0 else ""


def _about_parts(problem: Problem, fresh: Sequence[Trial]) -> list[str]:
    """For each limit, the outcome that was given as furthest beyond all of its parts."""
    texts = []
    for name, limit in problem.derived.items():
        whole = [trial for trial in fresh if not unread_parts(limit, trial.outcomes)]
        gaps = [gap_to_parts(limit, trial.outcomes) for trial in whole]
        if max(gaps, default=0.0) > 0:
            trial = whole[gaps.index(max(gaps))]
            texts.append(
                f"{name!r} read {text_of(trial.outcomes[name])} in {name_of(trial)}, which is "
                f"{max(gaps):.3g} worse than any of its parts. It counts as it read, but the model "
                "can only put it down to the worst part, so the stated risks may be too low. If a "
                "reading is wrong, `correct` it. Otherwise one is missing from `worst_of`."
            )
    return texts


def _about_noise(
    problem: Problem, history: Sequence[Trial], keys: Collection[tuple[bool, int]]
) -> list[str]:
    """The worst contradiction of each outcome, since a table may hold hundreds."""
    worst = {
        found.outcome: found
        for found in sorted(contradictions(problem, history), key=lambda found: found.noise)
        if any((trial.earlier, trial.index) in keys for trial in (found.trial, found.first))
    }
    texts = []
    for name, found in worst.items():
        later, first = found.trial, found.first
        noise = later.noise.get(name, problem.stated_noise(name))
        basis = "scatter so far" if noise is None else f"stated noise of {noise:g}"
        texts.append(
            f"{name!r} read {text_of(later.outcomes[name])} in {name_of(later)}, but "
            f"{text_of(first.outcomes[name])} in {name_of(first)} at the same settings. Its "
            f"{basis} cannot explain that, so the model now takes its noise to be at least "
            f"{found.noise:.3g}. If a reading or a noise is wrong, `correct` it. Otherwise the "
            "plant has changed, or depends on a condition that is not recorded."
        )
    return texts
