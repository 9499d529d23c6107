"""`vabo import`: read earlier data from a log. `simulate` and `serve` read theirs likewise."""

import re
from argparse import Namespace
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

from botorch_vabo._checks import located
from botorch_vabo.cli import _show, _store, _values
from botorch_vabo.cli._reply import Reply
from botorch_vabo.cli.study_file import StudyFile, check_log_options
from botorch_vabo.logs import Columns, Imported, Options, Period, described, read_log, rows_text
from botorch_vabo.problem import Trial, read_feasible, text_of
from botorch_vabo.study import Study, add_unknown, record_of

_MOST_PERIODS = 10  # in the message that says why none is steady


def import_(args: Namespace) -> Reply:
    file, study = _store.opened(args.study)
    try:
        found, added = new_rows(args, file, study)
    except ValueError as error:
        error.add_note("Nothing was imported.")
        raise
    before, rows = record_of(study), found.verdicts.observations
    if not args.dry_run:
        _, added = _store.change(file, lambda study: add_unknown(study, rows))
    doubts = _show.surprising(
        file, before, before.with_trials(added), added, stored=not args.dry_run
    )

    lines = summary(study, found, added, file.units, dry_run=args.dry_run)
    if args.dry_run and not found.verdicts.periods:
        lines += [
            f"  {'incomplete' if trial.lost else trial.status}: {_inline(trial, file.units)}"
            for trial in added
        ]
    data = {
        "added": [asdict(trial) for trial in added],
        "known": len(rows) - len(added),
        **left_out_data(found),
    }
    return Reply("\n".join(filter(None, [*lines, doubts.text])), {**data, **doubts.data})


def new_rows(args: Namespace, file: StudyFile, study: Study) -> tuple[Imported, list[Trial]]:
    """What the log holds, and what of that the study lacks."""
    found = read(args, file, study)
    with located(args.table):
        return found, add_unknown(study, found.verdicts.observations, dry_run=True)


def read(args: Namespace, file: StudyFile, study: Study, *, simulated: bool = False) -> Imported:
    """The log, read as the flags and the study file say. It has at least one row."""
    given, usual = (replace(each, is_simulated=simulated) for each in _options(args, file, study))
    found = read_log(args.table, record_of(study).problem, given, usual)
    if not found.verdicts.observations:
        raise ValueError(f"{args.table}: {_why_nothing(found)}")
    return found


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
    check_log_options(flags, problem, "--{}")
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
    if (number := _values.number(text)) is None:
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
        lines += [f"  {period_text(period)}" for period in periods]
        lines.append(
            "--window SECONDS sets how long the readings must have been settled, and "
            "--band NAME=WIDTH how far a setting or a reading may move."
        )
    else:
        lines = ["No row is a measurement."]
    return "\n".join([*lines, *left_out(found)])


def summary(
    study: Study,
    found: Imported,
    added: Sequence[Trial],
    units: Mapping[str, str],
    *,
    dry_run: bool,
) -> list[str]:
    problem, rows = record_of(study).problem, found.verdicts.observations
    skipped = sum(not row.kept_as_failed for row in found.verdicts.skipped)
    all_rows = len(rows) + skipped + found.never_ran + len(found.summaries)
    count = len(found.verdicts.periods) or all_rows
    lines = [
        f"{'Would import' if dry_run else 'Imported'} {len(added)} of {count} "
        f"{'periods' if found.verdicts.periods else 'rows'} "
        f"({sum(read_feasible(problem, trial) for trial in added)} feasible)."
    ]
    if known := len(rows) - len(added):
        lines.append(f"Already in the study: {known}.")
    lines += left_out(found)
    return lines + (_periods(found, units, show_all=dry_run) if found.verdicts.periods else [])


def _periods(found: Imported, units: Mapping[str, str], *, show_all: bool) -> list[str]:
    """A real import shows only the periods about which there is something to say."""
    trials = dict(zip(found.verdicts.rows, found.verdicts.observations, strict=True))
    lines = []
    for period in found.verdicts.periods:
        if show_all or period.remark:
            lines.append(f"  {period_text(period)}")
            if trial := trials.get(period.rows[0]):
                noise = ", ".join(f"{k} {text_of(v, 2)}" for k, v in trial.noise.items())
                lines.append(f"    {_inline(trial, units)}" + f" (noise: {noise})" * bool(noise))
    return lines


def _inline(trial: Trial, units: Mapping[str, str]) -> str:
    return _show.inline({**trial.parameters, **trial.context, **trial.outcomes}, units)


def left_out(found: Imported) -> list[str]:
    lines = bad_rows(found)
    if found.summaries:
        labels = ", ".join(map(repr, dict.fromkeys(found.summaries.values())))[:200]
        lines.append(f"Left out as summaries ({labels}): {rows_text(found.summaries).lower()}.")
    if found.never_ran:
        lines.append(f"Left out as never run: {found.never_ran}.")
    if found.unused:
        lines.append(f"Columns not used: {', '.join(found.unused)}.")
    return [*lines, *found.notes]


def left_out_data(found: Imported) -> dict[str, Any]:
    return {
        "left_out": found.never_ran,
        "unused_columns": found.unused,
        "skipped": [asdict(row) for row in found.verdicts.skipped],
        "summaries": list(found.summaries),
        "periods": [asdict(period) for period in found.verdicts.periods],
        "notes": found.notes,
    }


def bad_rows(found: Imported) -> list[str]:
    bad = found.verdicts.skipped
    lines = [f"Skipped as bad: {len(bad):,}.", *described(bad)] if bad else []
    if kept := [row.row for row in bad if row.kept_as_failed]:
        lines.append(f"  Kept as failed, with the broken limit: {rows_text(kept).lower()}.")
    if unknown := [row.row for row in bad if row.unknown]:
        lines.append(f"  Not known to have met the limits: {rows_text(unknown).lower()}.")
    return lines


def period_text(period: Period) -> str:
    when = f", {period.start} to {period.end}" if period.start else ""
    mean = f", mean of the last {period.settled:.0f} s" if period.settled else ""
    remark = f" ({period.remark})" if period.remark else ""
    return f"Rows {period.rows[0]}-{period.rows[1]}{when}{mean}: {period.verdict}{remark}"
