"""A study file's twin as a function in the study's names."""

from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

from botorch_vabo._checks import located
from botorch_vabo._errors import ExperimentFailed
from botorch_vabo.cli._opening import Measure, opened
from botorch_vabo.cli._reply import Refusal
from botorch_vabo.cli.study_file import FMUTable, StudyFile
from botorch_vabo.study import MISTAKES, Study, TwinError, record_of, tracing


def open_twin(file: StudyFile, study: Study, stack: ExitStack) -> Measure:
    """The twin, after every check that needs no run. It can be pickled, and `stack` closes it.

    It raises `ExperimentFailed` for a run that fails, and `TwinError` for a mistake in its code.
    """
    if (table := file.twin) is None:
        raise ValueError(
            f"{file.path} names no twin. Add [twin.fmu], [twin.function] or [twin.program] to a "
            "study file."
        )
    knobs = {**study.parameters, **study.contexts}
    with located(f"{file.path}: [twin]"):
        try:
            model = opened(table.model, {v: knobs[k] for k, v in table.inputs.items()}, (), stack)
        except ValueError as error:
            if not str(error).startswith(("Unknown {name}", "The FMU has no variable")):
                raise
            raise ValueError(
                f"{error} Give the twin's own names under [twin.names], and list what it does not "
                "have in `lacks`."
            ) from None
    # An FMU's outcomes are defined under the study's names.
    is_fmu = isinstance(table.model, FMUTable)
    outcomes = {name: name if is_fmu else own for name, own in table.outcomes.items()}
    lacks = frozenset(record_of(study).problem.outcomes) - outcomes.keys()
    return _Translated(tracing(record_of(study).problem, model), table.inputs, outcomes, lacks)


@dataclass(frozen=True)
class _Translated:
    model: Measure
    inputs: Mapping[str, str]
    outcomes: Mapping[str, str]
    lacks: frozenset[str]

    def __call__(self, settings: Mapping[str, Any]) -> Any:
        try:
            result = self.model({v: settings[k] for k, v in self.inputs.items() if k in settings})
        except ExperimentFailed as failure:
            readings = self._renamed(failure.outcomes)
            raise ExperimentFailed(str(failure), readings, tripped=failure.tripped) from None
        except Refusal as refusal:
            if refusal.__cause__ is None or isinstance(refusal.__cause__, MISTAKES):
                raise TwinError(str(refusal)) from None
            raise ExperimentFailed(str(refusal)) from None
        if not isinstance(result, Mapping):
            return result  # the study judges that
        # Only other names in its place show a missing one to be misspelt.
        if result.keys() - set(self.outcomes.values()):
            for name, own in self.outcomes.items():
                if own != name and own not in result:
                    raise TwinError(
                        f"[twin.names] says that the twin calls {name!r} {own!r}, but it gave "
                        f"{list(result)!r:.200}."
                    )
        return self._renamed(result)

    def _renamed(self, readings: Mapping[str, Any]) -> dict[str, Any]:
        taken = {*self.outcomes, *self.outcomes.values(), *self.lacks}
        further = {name: value for name, value in readings.items() if name not in taken}
        return {k: readings[own] for k, own in self.outcomes.items() if own in readings} | further
