"""Telling a plant that is down from settings that make it trip."""

from collections.abc import Callable, Sequence
from functools import partial

from botorch_vabo._errors import PlantDownError
from botorch_vabo.problem import Trial, TrialStatus, has_run, settings_text
from botorch_vabo.storage import Json, Record
from botorch_vabo.study import _corrections

FAILURES_BEFORE_A_CHECK = 2


def failures_in_a_row(record: Record) -> list[Trial]:
    """Those of runs since the plant last worked, oldest first.

    It works if it merely loses a sample, or gives one reading after another between its failures.
    """
    failed: list[Trial] = []
    never_read = outcomes = set(record.problem.outcomes)
    for trial in filter(has_run, reversed(record.history)):
        by_a_run = not trial.earlier and trial.index in record.automatic
        ran_well = trial.outcomes and not trial.tripped and trial.trip is None
        if outcomes - trial.outcomes.keys():  # a trip with every reading is a failure all the same
            never_read = never_read - trial.outcomes.keys()
        if trial.status != TrialStatus.FAILED or ran_well or not (by_a_run and never_read):
            break
        failed.append(trial)
    return failed[::-1]


def give_up(
    record: Record,
    failed: Sequence[Trial],
    change: Callable[[Callable[[Record], Json]], object],
) -> PlantDownError:
    """Clear the settings of these failures, of which the last was the check."""
    check = failed[-1]
    reason = f"Trial {check.index} failed too, at settings that were known to be good."
    for trial in failed:
        if (False, trial.index) not in record.amended:  # what a person has said of it stands
            change(partial(_corrections.excuse, trial=trial, reason=reason))
    numbers = [trial.index for trial in failed]
    return PlantDownError(
        f"The plant seems to be down. Trials {numbers} failed in a row, the last at settings that "
        f"are known to be good ({settings_text(check.parameters)}). {check.failure} These failures "
        "are not held against their settings, but stay charged. If the first was the cause, say so "
        f"with `correct({numbers[0]}, tripped=True)`. Run again once the plant works."
    )
