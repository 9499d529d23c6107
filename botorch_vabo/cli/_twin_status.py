"""What the commands say of a study's twin: its runs, its trust, and what is left to do."""

import warnings
from dataclasses import asdict
from typing import Any

from botorch_vabo._system import quoted
from botorch_vabo.cli._reply import Reply, table
from botorch_vabo.cli.study_file import StudyFile
from botorch_vabo.problem import Agreement
from botorch_vabo.report import facts
from botorch_vabo.study import Study, record_of

_MEANINGS = {
    "untested": "only its warnings count",
    "promising": "the plant's readings favour it",
    "trusted": "it may lengthen the steps",
    "rejected": "it is ignored",
}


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
        lines.append(table([_row(name, each) for name, each in agreements.items()]))
    elif record_of(study).problem.simulations and not facts.history(study):
        lines.append("  It is untested until the plant has been measured.")
    data = {
        **counts(study),
        "changed": changes(file, study),
        "agreement": {name: asdict(each) for name, each in agreements.items()},
    }
    return Reply("\n".join(filter(None, [*lines, to_do(file, study)])), {"twin": data})


def _row(name: str, agreement: Agreement) -> list[str]:
    trust = f"trust {facts.percent(agreement.trust)}"
    return [name, trust, f"{agreement.verdict}: {_MEANINGS[agreement.verdict]}"]
