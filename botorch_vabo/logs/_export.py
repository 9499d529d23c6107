"""A study's experiments as CSV or as a workbook."""

import csv
import io
import math
import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any
from zipfile import BadZipFile, ZipFile

from botorch_vabo._extras import needs_extra
from botorch_vabo.problem import Problem, Trial, has_run, met_limits, text_of, was_moved
from botorch_vabo.storage import Record

INCOMPLETE = "incomplete"  # the status of an experiment that ran well, and lacks readings
_SHEET = "vabo export"
_FIRST_COLUMNS = ["kind", "number", "status"]
# Also inside a text, since a spreadsheet may part the columns at another mark than we did.
_FORMULA = re.compile(r'(^|[,;\t\r\n])(?=[\s"]*[-+=@－＋＝＠])')


def defused(text: str) -> str:
    """The text with an apostrophe wherever a spreadsheet could see a formula begin."""
    return _FORMULA.sub(r"\1'", text)


def own_column(name: str, taken: Collection[str]) -> str:
    """The header of one of our columns, which gives way to the user's names."""
    while name in taken:
        name += "_"
    return name


def is_export_header(titles: Sequence[str]) -> bool:
    return [title.rstrip("_") for title in titles[: len(_FIRST_COLUMNS)]] == _FIRST_COLUMNS


def experiments(record: Record) -> list[list[Any]]:
    """The header, then one row an experiment in the order of learning, which an import keeps."""
    problem, trials = record.problem, record.history
    limits, charges = problem.limit_by_name, record.accounts.charges
    further = [name for trial in trials for name in trial.outcomes]
    names = list(dict.fromkeys([*problem.inputs, *problem.all_outcomes, *further]))
    noisy = [name for name in names if any(name in trial.noise for trial in trials)]
    watched = [name for name in limits if any(name in trial.held for trial in trials)]
    moved = list(problem.parameters) if any(map(was_moved, trials)) else []
    after = [
        *(f"noise_{name}" for name in noisy),
        "feasible",
        *(f"cost_{name}" for name in limits),
        *("risk", "fallback", "note", "failure"),
        *(f"held_{name}" for name in watched),
        *(f"proposed_{name}" for name in moved),
    ]
    header = [
        *(own_column(k, names) for k in _FIRST_COLUMNS),
        *names,
        *(own_column(k, names) for k in after),
    ]
    rows = []
    for trial in trials:
        values = {**trial.parameters, **trial.context, **trial.outcomes}
        costs = {} if trial.earlier else charges.get(trial.index, {})
        rows.append(
            [
                *("observation" if trial.earlier else "trial", trial.index),
                _status(problem, trial),
                *(values.get(name) for name in names),
                *(trial.noise.get(name) for name in noisy),
                met_limits(problem.limit_by_name, trial),
                *(costs.get(name, 0.0) for name in limits),
                *(trial.risk, trial.fallback, _note(record, trial), trial.failure),
                *(name in trial.held for name in watched),
                *(trial.proposed and trial.proposed[name] for name in moved),
            ]
        )
    return [header, *rows]


def _note(record: Record, trial: Trial) -> str:
    kinds = {entry.kind for entry in record.amended.get((trial.earlier, trial.index), ())}
    marks = {"correction": "Corrected.", "withdrawal": "A result was withdrawn."}
    return " ".join([*(mark for kind, mark in marks.items() if kind in kinds), trial.note]).strip()


def _status(problem: Problem, trial: Trial) -> str:
    lacks_readings = trial.partial or trial.lost or set(problem.outcomes) - trial.outcomes.keys()
    ran_well = has_run(trial) and not trial.tripped
    return INCOMPLETE if ran_well and lacks_readings else trial.status.value


def as_csv(rows: list[list[Any]], mark: str) -> str:
    def cell(value: Any) -> str:
        if isinstance(value, str):
            return defused(value)
        if isinstance(value, float):
            return repr(value).replace(".", mark)
        return "" if value is None else text_of(value)

    text = io.StringIO()
    writer = csv.writer(text, delimiter="," if mark == "." else ";")
    writer.writerows([cell(value) for value in row] for row in rows)
    return text.getvalue()


def as_xlsx(rows: list[list[Any]]) -> bytes:
    with needs_extra("tables"):
        from openpyxl import Workbook
        from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

    book = Workbook(write_only=True)
    page = book.create_sheet(_SHEET)

    def cell(value: Any) -> Any:
        if not isinstance(value, str | float) or value == "":
            return value if value != "" else None
        # openpyxl would take "=1" for a formula, and keep only 16 digits of a number.
        text = ILLEGAL_CHARACTERS_RE.sub("\ufffd", str(value)).encode(errors="replace").decode()
        made = WriteOnlyCell(page, text)
        made.data_type = "n" if isinstance(value, float) and math.isfinite(value) else "s"
        return made

    for row in rows:
        page.append([cell(value) for value in row])
    book.save(file := io.BytesIO())
    return file.getvalue()


def is_ours_or_new(path: Path) -> bool:
    """Any other workbook may be the plant's only log, and is never overwritten."""
    with suppress(OSError, BadZipFile, KeyError), ZipFile(path) as archive:
        sheets = re.findall(
            r'<sheet [^>]*?name="([^"]*)"', archive.read("xl/workbook.xml").decode()
        )
        return sheets == [_SHEET]
    return not path.exists()
