"""Telling a plant that is down from settings that make it trip."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import takewhile

from botorch_vabo._errors import PlantDownError
from botorch_vabo.problem import Trial, TrialStatus, has_run, settings_text
from botorch_vabo.storage import Json, Record
from botorch_vabo.study import _corrections

FAILURES_BEFORE_A_CHECK = 2


def failures_in_a_row(record: Record) -> list[Trial]:
    """Those of runs since the plant last worked, oldest first. A sample that was lost is none."""

    def failed(trial: Trial) -> bool:
        worked = trial.outcomes and not trial.tripped and trial.trip is None
        by_a_run = not trial.earlier and trial.index in record.automatic
        return by_a_run and trial.status == TrialStatus.FAILED and not worked

    return list(takewhile(failed, filter(has_run, reversed(record.history))))[::-1]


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
