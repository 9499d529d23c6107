"""A study file's twin: as a function in the study's names, and what the commands say of it."""

import warnings
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import asdict, dataclass
from typing import Any

from botorch_vabo._checks import located
from botorch_vabo._errors import ExperimentFailed
from botorch_vabo._system import quoted
from botorch_vabo.cli._reply import Refusal, Reply, table
from botorch_vabo.cli.plants import FMU, Measure, open_plant
from botorch_vabo.cli.study_file import StudyFile
from botorch_vabo.report import facts
from botorch_vabo.study import MISTAKES, Study, TwinError, record_of, tracing

_MEANINGS = {
    "untested": "only its warnings count",
    "promising": "the plant's readings favour it",
    "trusted": "it may lengthen the steps",
    "rejected": "it is ignored",
}


def opened(file: StudyFile, study: Study, stack: ExitStack) -> Measure:
    """The twin, after every check that needs no run. It can be pickled, and `stack` closes it.

    It raises `ExperimentFailed` for a run that fails, and `TwinError` for a mistake in its code.
    """
    if (twin := file.twin) is None:
        raise ValueError(
            f"{file.path} names no twin. Add [twin.fmu], [twin.function] or [twin.program] to a "
            "study file."
        )
    knobs = {**study.parameters, **study.contexts}
    inputs = {own: knobs[name] for name, own in twin.inputs.items()}
    with located(f"{file.path}: [twin]"):
        try:
            model = open_plant(twin.model, inputs, (), stack)
        except ValueError as error:
            if not str(error).startswith(("Unknown {name}", "The FMU has no variable")):
                raise
            raise ValueError(
                f"{error} Give the twin's own names under [twin.names], and list what it does not "
                "have in `lacks`."
            ) from None
    # An FMU's outcomes are defined under the study's names.
    is_fmu = isinstance(twin.model, FMU)
    outcomes = {name: name if is_fmu else own for name, own in twin.outcomes.items()}
    lacks = frozenset(record_of(study).problem.outcomes) - outcomes.keys()
    return _Translated(tracing(record_of(study).problem, model), twin.inputs, outcomes, lacks)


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


def counts(study: Study) -> dict[str, Any]:
    problem = record_of(study).problem
    runs = problem.simulations
    rows, read = sum(run.from_table for run in runs), {k for run in runs for k in run.outcomes}
    return {
        "runs": len(runs) - rows,
        "rows": rows,
        "failed": sum(bool(run.failure) for run in runs),
        "lacks": [name for name in problem.outcomes if name not in read],
    }


def tally(study: Study) -> str:
    count = counts(study)
    parts = [
        f"{count[key]} {what.format('s' * (count[key] != 1))}"
        for key, what in (("runs", "simulated run{}"), ("rows", "row{} from tables"))
        if count[key]
    ]
    if not parts:
        return "Twin: no simulated data."
    failed = f", of which {count['failed']} failed" * bool(count["failed"])
    lacks = f" It says nothing of {', '.join(count['lacks'])}." * bool(count["lacks"])
    return f"Twin: {' and '.join(parts)}{failed}.{lacks}"


def changes(file: StudyFile, study: Study) -> list[str]:
    """What differs between the twin in the file and the one that made the stored runs."""
    known = record_of(study).twin
    if file.twin is None or known is None or not counts(study)["runs"]:
        return []
    return file.twin.changed_since(known)


def to_do(file: StudyFile, study: Study) -> str:
    """Why the study does not have the data of the file's twin; empty if it has."""
    command = f"vabo simulate {quoted(file.path)}"
    if changed := changes(file, study):
        return (
            f"The stored runs are of another twin than that in {file.path}: {', '.join(changed)} "
            f"changed. To drop all simulated data and run it anew: {command} --clear\n"
            f"If the change does not affect its readings: {command} --keep"
        )
    if file.twin is not None and not counts(study)["runs"]:
        return f"The [twin] in {file.path} is not used until it has been run: {command}"
    return ""


def remind(file: StudyFile, study: Study) -> None:
    if advice := to_do(file, study):
        warnings.warn(advice, stacklevel=1)


def described(file: StudyFile, study: Study) -> Reply:
    if file.twin is None and not record_of(study).problem.simulations:
        return Reply("", {"twin": None})
    agreements = study.twin_agreement()
    lines = [tally(study)]
    if agreements:
        rows = [
            [name, f"trust {facts.percent(a.trust)}", f"{a.verdict}: {_MEANINGS[a.verdict]}"]
            for name, a in agreements.items()
        ]
        lines.append(table(rows))
    elif record_of(study).problem.simulations and not facts.history(study):
        lines.append("  It is untested until the plant has been measured.")
    data = {
        **counts(study),
        "changed": changes(file, study),
        "agreement": {name: asdict(each) for name, each in agreements.items()},
    }
    return Reply("\n".join(filter(None, [*lines, to_do(file, study)])), {"twin": data})
