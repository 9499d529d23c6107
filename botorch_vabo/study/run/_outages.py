"""Telling a plant that is down from settings that make it trip."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise

from botorch_vabo._errors import PlantDownError
from botorch_vabo.problem import Trial, TrialStatus, has_run, same_settings, settings_text
from botorch_vabo.storage import Decide, Record
from botorch_vabo.study import changes

FAILURES_BEFORE_A_CHECK = 2
_NEXT_TO = 0.1  # of each range, as far as a veto can reach


def failures_in_a_row(record: Record) -> list[Trial]:
    """Those of runs since the plant last worked, oldest first.

    It works if it merely loses a sample, or gives one reading after another between its failures.
    """
    failed: list[Trial] = []
    never_read = outcomes = set(record.problem.outcomes)
    for trial in filter(has_run, reversed(record.history)):
        by_a_run = not trial.earlier and trial.index in record.automatic
        ran_well = trial.outcomes and not trial.tripped and trial.trip is None
        if trial.traces.keys() & trial.parameters:  # it was watched, and the plant seen to answer
            break
        if outcomes - trial.outcomes.keys():  # a trip with every reading is a failure all the same
            never_read = never_read - trial.outcomes.keys()
        if trial.status != TrialStatus.FAILED or ran_well or not (by_a_run and never_read):
            break
        failed.append(trial)
    return failed[::-1]


def give_up(
    record: Record, failed: Sequence[Trial], change: Callable[[Decide], object]
) -> PlantDownError:
    """Clear the settings of these failures, of which the last was the check."""
    check = failed[-1]
    reason = f"Trial {check.index} failed too, at settings that were known to be good."
    suspect = _began_an_outage_before(record, failed)
    for trial in failed[suspect:]:
        if (False, trial.index) not in record.amended:  # what a person has said of it stands
            change(partial(changes.blame_outage, trial=trial, reason=reason))
    numbers = [trial.index for trial in failed]
    verdict = (
        f"It went down next to the settings of trial {numbers[0]} before, so that one stays a trip."
        if suspect
        else f"If the first was the cause, say so with `correct({numbers[0]}, tripped=True)`."
    )
    return PlantDownError(
        f"The plant seems to be down. Trials {numbers} failed in a row, the last at settings that "
        f"are known to be good ({settings_text(check.parameters)}). {check.failure} These failures "
        f"are not held against their settings, but stay charged. {verdict} Run again once the "
        "plant works."
    )


def _began_an_outage_before(record: Record, failed: Sequence[Trial]) -> bool:
    """Settings that latch an interlock would otherwise be tried again after every reset."""
    first, ran = failed[0], [trial for trial in record.history if has_run(trial)]
    earlier = ran[: len(ran) - len(failed)]
    return not first.fallback and any(
        trial.trip is False
        and before.trip is not False
        and same_settings(record.problem, trial.parameters, first.parameters, _NEXT_TO)
        for before, trial in pairwise(earlier)
    )
