"""What the command, the page and the adapters need of a study, beyond its public methods."""

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from functools import partial

from botorch_vabo.problem import Problem, Simulation, Trial, Values
from botorch_vabo.storage import Decide, FileLog, Journal, Json, Record, decode_trial
from botorch_vabo.study import changes
from botorch_vabo.study._study import Study
from botorch_vabo.study.twin import add_rows


class Guarded(Study):
    """The same stored study, with a check before each change that no other writer can come behind.

    Its warnings are kept in `advice`, since threads cannot each catch their own.

    Args:
        study: The study.
        require: Raises an error if the record must not be changed.
        confirmed: Whether the user was asked about the readings, and has stood by them.
    """

    def __init__(
        self, study: Study, require: Callable[[Record], None], *, confirmed: bool = False
    ) -> None:
        self._marks = {"confirmed": True} if confirmed else {}
        self.advice: list[Warning] = []
        self._journal, self._require = copy(study._journal), require
        assert study.storage is not None
        self._journal.log = FileLog(study.storage, self.advice.append)

    def _change(self, decide: Decide) -> list[Trial]:
        def checked(record: Record) -> Json | None:
            self._require(record)
            return (event := decide(record)) and event | self._marks

        trials, advice = self._commit(checked)
        self.advice += advice
        return trials


class Draft(Study):
    """A study as it is now, in memory. It follows no writer, and its changes reach nothing.

    It gives no warnings. `version` names the stored state that it began with, and is empty for a
    study in memory. Without `catch_up` it begins where the study's last call ended, which takes
    no look at the file, and so cannot fail.
    """

    def __init__(self, study: Study, *, catch_up: bool = True) -> None:
        if catch_up:
            study._journal.read()
        self._journal, self.version = study._journal.fork()
        self._warns = False


def record_of(study: Study) -> Record:
    """All that a study knows at this moment, for the packages that show or export it."""
    return study._record


def events_of(study: Study) -> list[str]:
    """All that a study in memory is, for a host that stores it in a file of its own."""
    return study._journal.events


def study_of(events: Sequence[str]) -> Study:
    return Study._of(Journal.of_events(events))


def add_unknown(study: Study, observations: list[Trial], *, dry_run: bool = False) -> list[Trial]:
    """Add those of some checked observations that the study lacks, all or none. Returns them."""
    add = partial(changes.add, observations=observations, table=True, skip_known=True)
    if not dry_run:
        return study._change(add)
    return [decode_trial(data) for data in (add(study._record) or {}).get("trials", [])]


def add_simulated(study: Study, rows: Sequence[Simulation]) -> list[Simulation]:
    """Like `Study.add_simulations`, given rows that are checked."""
    return add_rows(study._journal, rows)


def revise_to(study: Study, problem: Problem, so_far: Values, reason: str) -> None:
    """Like `Study.revise`, given all of the terms that are to hold."""
    study._change(lambda record: changes.revise(record, problem, so_far, reason))


def note_refusal(study: Study, context: Values | None, current: Values | None) -> None:
    study._change(lambda record: changes.refusal(record, context, current))


def note_plant(study: Study, plant: Mapping[str, str]) -> list[str]:
    """Record the plant that is about to be tuned. Returns the keys in which it is another."""
    before, event = study._record.plant or plant, {"kind": "plant", "plant": plant, "reason": ""}
    study._change(lambda record: None if record.plant == plant else event)
    return [key for key in {**before, **plant} if before.get(key) != plant.get(key)]


def note_twin(study: Study, twin: Mapping[str, str]) -> None:
    """Record the twin that the stored runs, and those to come, are taken to be of."""
    event = {"kind": "twin", "twin": twin, "reason": ""}
    study._journal.change(lambda record: None if record.twin == twin else event)
