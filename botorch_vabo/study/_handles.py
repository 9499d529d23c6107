"""Ways into a study for a front end that shows it now, and changes it on request later."""

from collections.abc import Callable
from copy import copy

from botorch_vabo.problem import Trial
from botorch_vabo.storage import FileLog, Json, Record
from botorch_vabo.study._study import Study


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

    def _change(self, decide: Callable[[Record], Json | None]) -> list[Trial]:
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
