"""Reading a log as the flags and the study file say, and saying what was left out."""

import re
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

from botorch_vabo.cli import _values, study_file
from botorch_vabo.cli.study_file import StudyFile
from botorch_vabo.logs import (
    Columns,
    Imported,
    Options,
    Period,
    Skipped,
    described,
    number_meanings,
    read_log,
    rows_text,
)
from botorch_vabo.study import Study, record_of

_MOST_PERIODS = 10  # in the message that says why none is steady


def read(args: Namespace, file: StudyFile, study: Study, *, simulated: bool = False) -> Imported:
    """It has at least one row."""
    given, usual = (replace(each, is_simulated=simulated) for each in _options(args, file, study))
    found = read_log(args.table, record_of(study).problem, given, usual)
    if not found.verdicts.observations:
        raise ValueError(f"{args.table}: {_why_nothing(found)}")
    return found


def left_out_data(found: Imported) -> dict[str, Any]:
    return {
        "left_out": found.never_ran,
        "unused_columns": found.unused,
        "skipped": [asdict(row) for row in found.verdicts.skipped],
        "summaries": list(found.summaries),
        "periods": [asdict(period) for period in found.verdicts.periods],
        "notes": found.notes,
    }


def _options(args: Namespace, file: StudyFile, study: Study) -> tuple[Options, Options]:
    """What the flags say, and that on top of the study file's [import]."""
    problem = record_of(study).problem
    names = Columns(problem)
    bands = _values.split(args.band, names.quantities)
    flags: dict[str, Any] = {
        "column": _values.split(args.column, names.names),
        "columns": args.columns and [name.strip() for name in args.columns.split(",")],
        "noise": _values.noise(study, getattr(args, "noise", [])),
        "no_reading": [_number("--no-reading", text) for text in args.no_reading],
        "band": {name: _number("--band", text) for name, text in bands.items()},
        "trust": [row for text in args.trust for row in _row_numbers(text)],
    }
    plain = "sheet decimal encoding skip_bad good ignore same_unit steady window time interval"
    flags |= {key: getattr(args, key) for key in plain.split()}
    flags = {key: value for key, value in flags.items() if value not in (None, [], {})}
    study_file.check_values(flags, problem, "--{}")
    problem.checked_noise(flags.get("noise"))
    merged = {**file.log, **flags}
    for key in file.log.keys() & flags.keys() - {"columns"}:
        if isinstance(flags[key], list | dict):
            stored = file.log[key]
            merged[key] = stored + flags[key] if isinstance(stored, list) else stored | flags[key]
    if not merged.get("steady") and (idle := sorted(flags.keys() & {"window", "band", "interval"})):
        raise ValueError(f"--{idle[0]} has no use without --steady.")
    return Options(units=file.units, **flags), Options(units=file.units, **merged)


def _number(flag: str, text: str) -> float:
    if "," in text or (number := number_meanings(text).get(".")) is None:
        raise ValueError(f"{flag} needs a number with a decimal point, got {text!r}.")
    return number


def _row_numbers(text: str) -> list[int]:
    if not re.fullmatch(r"\d+(, ?\d+)*", text):
        raise ValueError(f"--trust needs the numbers of rows, such as 4 or 4,9; got {text!r}.")
    return [int(number) for number in text.split(",")]


def _why_nothing(found: Imported) -> str:
    if found.is_steady:
        periods = found.verdicts.periods[:_MOST_PERIODS]
        lines = ["It has no steady period." if periods else "The settings are never held for long."]
        lines += [f"  {heading(period)}" for period in periods]
        lines.append(
            "--window SECONDS sets how long the readings must have been settled, and "
            "--band NAME=WIDTH how far a setting or a reading may move."
        )
    else:
        lines = ["No row is a measurement."]
    return "\n".join([*lines, *left_out(found)])


def left_out(found: Imported) -> list[str]:
    lines = _skipped(found.verdicts.skipped)
    if found.summaries:
        labels = ", ".join(map(repr, dict.fromkeys(found.summaries.values())))[:200]
        lines.append(f"Left out as summaries ({labels}): {rows_text(found.summaries).lower()}.")
    if found.never_ran:
        lines.append(f"Left out as never run: {found.never_ran}.")
    if found.unused:
        lines.append(f"Columns not used: {', '.join(found.unused)}.")
    return [*lines, *found.notes]


def advice(found: Imported) -> list[str]:
    return [*_skipped(found.verdicts.skipped), *found.notes]


def _skipped(bad: Sequence[Skipped]) -> list[str]:
    lines = [f"Skipped as bad: {len(bad):,}.", *described(bad)] if bad else []
    if kept := [row.row for row in bad if row.kept_as_failed]:
        lines.append(f"  Kept as failed, with the broken limit: {rows_text(kept).lower()}.")
    if unknown := [row.row for row in bad if row.unknown]:
        lines.append(f"  Not known to have met the limits: {rows_text(unknown).lower()}.")
    return lines


def heading(period: Period) -> str:
    when = f", {period.start} to {period.end}" if period.start else ""
    mean = f", mean of the last {period.settled:.0f} s" if period.settled else ""
    remark = f" ({period.remark})" if period.remark else ""
    return f"Rows {period.rows[0]}-{period.rows[1]}{when}{mean}: {period.verdict}{remark}"
