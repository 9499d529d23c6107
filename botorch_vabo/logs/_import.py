"""From a file to checked earlier data."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, pairwise
from pathlib import Path
from statistics import median

from botorch_vabo._checks import located
from botorch_vabo.logs import _text
from botorch_vabo.logs._export import is_export_header
from botorch_vabo.logs._options import Columns, Options
from botorch_vabo.logs.rows import (
    Log,
    RowReader,
    Verdicts,
    bounds_of,
    excuse,
    refusal,
    row_by_row,
    tag_table,
)
from botorch_vabo.logs.table import (
    NoHeader,
    Row,
    Sheet,
    Table,
    find_table,
    matches,
    seconds_of,
    text_sheets,
    workbook_sheets,
)
from botorch_vabo.problem import MAX_OBSERVATIONS, MAX_SIMULATIONS, Choice, Problem, Trace, text_of

MAX_BYTES = 2 * 2**30
MAX_SAMPLES = 5_000_000  # rows: eight weeks at one a second
_MOST_ROWS = 20_000  # without --steady; far more than a study takes, since some may be skipped
_ZIP, _OLD_OFFICE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_NOTE_CELLS = 3  # a wider row on another sheet belongs to another table
# A log is dense if it has this many rows, most within a share of the range of the one before.
_DENSE_ROWS, _DENSE_SHARE, _UNMOVED = 60, 0.9, 0.02
_DENSE_STEP = 60.0  # seconds; rows further apart may each have settled
_STEADY = "Give --steady to import each period of held settings and settled readings as one."


@dataclass(frozen=True)
class Imported:
    verdicts: Verdicts
    never_ran: int
    summaries: dict[int, str]  # the labels of those left out, by row
    unused: Sequence[str]
    notes: Sequence[str]
    is_steady: bool


def read_log(path: Path, problem: Problem, given: Options, usual: Options) -> Imported:
    """`given` is what was said about this file. `usual` adds how the plant's logs mostly are."""
    data = _text.read_bytes(path, MAX_BYTES)
    options = replace(given, is_export=True) if _is_export(data) else usual
    sheets = _sheets(path, data, problem, given, options)
    with located(path):
        tops = (cells for sheet in sheets if sheet.name for _, cells in sheet.start[0][:1])
        if any(is_export_header([*map(str, cells)]) for cells in tops):
            options = replace(given, is_export=True)
        if options.is_simulated:
            options = _without_absent(sheets, problem, options)
        table, options = _table(sheets, Columns(problem, options.lacks), options)
        most = MAX_SAMPLES if options.steady else _MOST_ROWS
        log = RowReader(problem, table, options).read(_notes(sheets, table), most + 1)
        if not len(log):
            where = f" below the header in row {table.header[0]}" if table.header[0] else ""
            raise ValueError(f"There is no measurement{where}.")
        excuse(log, options)
        verdicts = _by_period(log, options) if options.steady else _by_row(log, options)
        if verdicts.skipped and not options.skip_bad:
            raise refusal(log, verdicts.skipped)
    summaries = {log.rows[entry]: label for entry, label in log.summaries.items()}
    return Imported(verdicts, log.never_ran, summaries, log.unused, log.notes, bool(options.steady))


def read_traces(path: Path, problem: Problem, usual: Options) -> dict[str, Trace]:
    """The readings that a log of one trial has. It needs no column for the settings."""
    from botorch_vabo.logs.periods import traces_of  # NumPy is slow to import

    sheets = _sheets(path, _text.read_bytes(path, MAX_BYTES), problem, Options(), usual)
    with located(path):
        options = _without_absent(sheets, problem, replace(usual, steady=True), problem.inputs)
        table, options = _table(sheets, Columns(problem, options.lacks), options)
        log = RowReader(problem, table, options).read(_notes(sheets, table), MAX_SAMPLES + 1)
        if not 1 < len(log) <= MAX_SAMPLES:
            raise ValueError(f"A trace has 2 to {MAX_SAMPLES:,} rows.")
        excuse(log, options)
        return traces_of(log, options)


def _is_export(data: bytes) -> bool:
    first = data[:100].decode("utf-8-sig", errors="replace").replace(";", ",").split(",")
    return is_export_header(first)


def _sheets(
    path: Path, data: bytes, problem: Problem, given: Options, options: Options
) -> list[Sheet]:
    """The tables that the file may hold. Its content decides what it is, and not its name."""
    if data.startswith(_OLD_OFFICE):
        raise ValueError(
            f"{path} is an old .xls workbook, or has a password. Save it as plain xlsx or CSV."
        )
    if data.startswith(_ZIP):
        with located(path):
            return workbook_sheets(data, options.sheet)
    if given.sheet is not None:
        raise ValueError(f"{path} is not a workbook, so it has no sheet {given.sheet!r}.")
    encoding = _text.unicode_encoding(path, data, options.encoding)
    with located(path):
        return text_sheets(data, encoding or _text.code_page(data, _words(problem, options)))


def _words(problem: Problem, options: Options) -> list[str]:
    """The text that a table of this study is likely to hold, which tells its code page."""
    knobs = problem.inputs.values()
    choices = [v for k in knobs if isinstance(k, Choice) for v in k.values if isinstance(v, str)]
    named = [*Columns(problem).required, *options.renamed.values()]
    return [*named, *options.units.values(), *choices, "°F"]


def _without_absent(
    sheets: Sequence[Sheet], problem: Problem, options: Options, also: Collection[str] = ()
) -> Options:
    """Excuses the outcomes that have no column, unless that is all or one was named for it."""
    attempts: list[Collection[str]] = []
    for attempt in (options, replace(options, mapped={})):
        try:
            _table(sheets, Columns(problem), attempt)
            attempts.append(())
        except NoHeader as error:
            attempts.append(error.missing)
    fewest = min(attempts, key=len)
    lacks = {k for k in fewest if k in (*problem.outcomes, *also) and k not in options.column}
    if lacks.issuperset(problem.outcomes):
        return replace(options, lacks=also)
    mapped = {name: header for name, header in options.mapped.items() if name not in lacks}
    return replace(options, lacks=lacks, mapped=mapped)


def _table(sheets: Sequence[Sheet], names: Columns, options: Options) -> tuple[Table, Options]:
    try:
        return find_table(sheets, names, options), options
    except NoHeader as error:
        if table := tag_table(sheets, names, options):
            return table, options
        # A table with the study's own names needs no map, unless it has a part of the map too.
        plain = replace(options, mapped={})
        try:
            table = find_table(sheets, names, plain)
        except NoHeader:
            raise error from None
        found = matches(table.titles, names, options)
        if any(name in found for name, title in options.mapped.items() if title != name):
            raise
        return table, plain


def _notes(sheets: Sequence[Sheet], table: Table) -> list[tuple[str, Row]]:
    """The rows of a workbook's sheets of notes."""
    others = (sheet for sheet in sheets if sheet.name and sheet is not table.sheet)
    return [
        (sheet.name, row)
        for sheet in others
        for row in sheet.start[0]
        if len(row[1]) <= _NOTE_CELLS
    ]


def _by_period(log: Log, options: Options) -> Verdicts:
    if len(log) > MAX_SAMPLES:
        raise ValueError(f"It has too many rows: the limit is {MAX_SAMPLES:,}.")
    from botorch_vabo.logs.periods import by_period  # NumPy is slow to import

    return by_period(log, options)


def _by_row(log: Log, options: Options) -> Verdicts:
    most = MAX_SIMULATIONS if options.is_simulated else MAX_OBSERVATIONS
    if len(log) > _MOST_ROWS or len(log) - len(log.faults) > most:
        count = f"over {_MOST_ROWS:,}" if len(log) > _MOST_ROWS else f"{len(log):,}"
        what = "simulated runs" if options.is_simulated else "experiments"
        raise ValueError(f"It has {count} rows, and a study takes at most {most} {what}. {_STEADY}")
    if options.steady is None and len(log) >= _DENSE_ROWS:
        _question_dense(log)
    return row_by_row(log, options)


def _question_dense(log: Log) -> None:
    """Just after a change, a row pairs the new settings with the readings of the old ones."""
    problem, holds = log.problem, [0]
    bands = {
        k: _UNMOVED * (b[1] - b[0]) if (b := bounds_of(problem, k)) else 0 for k in problem.tuned
    }
    for entry in range(1, len(log)):
        moves = {k: abs(log.values[k][entry] - log.values[k][entry - 1]) for k in bands}
        holds.append(holds[-1] + any(move > bands[name] for name, move in moves.items()))
    times = (time for time in seconds_of(log.stamps, log.time_title) if not math.isnan(time))
    steps = [abs(later - time) for time, later in pairwise(times)]
    if holds[-1] > (1 - _DENSE_SHARE) * len(log) or (steps and median(steps) > _DENSE_STEP):
        return
    pace = f"a row every {text_of(median(steps), 3)} s" if steps else "many rows for each setting"
    text = f"It has {pace}, so its rows seem to be samples and not experiments. {_STEADY}"
    for _, entries in groupby(range(len(log)), key=holds.__getitem__) if steps else ():
        if len({bool(log.broken_limits(entry)) for entry in entries}) > 1:
            raise ValueError(
                f"{text} Settings that broke a limit would otherwise have feasible rows too. "
                "To import every row all the same, give --no-steady."
            )
    log.notes.append(text)
