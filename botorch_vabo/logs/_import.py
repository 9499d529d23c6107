"""From a file to checked earlier data."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby, pairwise
from pathlib import Path
from statistics import median

from botorch_vabo._checks import located
from botorch_vabo.logs._export import is_export_header
from botorch_vabo.logs._options import Columns, Options
from botorch_vabo.logs._text import read_bytes
from botorch_vabo.logs.rows import Log, RowReader, Verdicts, bounds_of, refusal, row_by_row
from botorch_vabo.logs.table import find_table, seconds_of, sheets_of, without_absent
from botorch_vabo.problem import MAX_OBSERVATIONS, MAX_SIMULATIONS, Problem, Trace, text_of

MAX_BYTES = 2 * 2**30
MAX_SAMPLES = 5_000_000  # rows: eight weeks at one a second
_MOST_ROWS = 20_000  # without --steady; far more than a study takes, since some may be skipped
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
    data = read_bytes(path, MAX_BYTES)
    of_export = Columns(problem, replace(given, is_export=True))
    names = of_export if _is_export(data) else Columns(problem, usual)
    sheets = sheets_of(path, data, names, given.sheet)
    tops = (sheet.head[0][1] for sheet in sheets if sheet.name and sheet.head)
    if any(is_export_header([*map(str, cells)]) for cells in tops):
        names = of_export
    options = names.options
    with located(path):
        table = find_table(sheets, without_absent(sheets, names) if options.is_simulated else names)
        log = RowReader(table).read((MAX_SAMPLES if options.steady else _MOST_ROWS) + 1)
        if not len(log):
            where = f" below the header in row {table.header[0]}" if table.header[0] else ""
            raise ValueError(f"There is no measurement{where}.")
        verdicts = _by_period(log) if options.steady else _by_row(log)
        if verdicts.skipped and not options.skip_bad:
            raise refusal(log, verdicts.skipped)
    summaries = {log.rows[entry]: label for entry, label in log.summaries.items()}
    return Imported(verdicts, log.never_ran, summaries, log.unused, log.notes, bool(options.steady))


def read_traces(path: Path, problem: Problem, usual: Options) -> dict[str, Trace]:
    """The readings that a log of one trial has. It needs no column for the settings."""
    from botorch_vabo.logs.periods import traces_of  # NumPy is slow to import

    names = Columns(problem, replace(usual, steady=True))
    sheets = sheets_of(path, read_bytes(path, MAX_BYTES), names, None)
    with located(path):
        table = find_table(sheets, without_absent(sheets, names, problem.inputs))
        log = RowReader(table).read(MAX_SAMPLES + 1)
        if not 1 < len(log) <= MAX_SAMPLES:
            raise ValueError(f"A trace has 2 to {MAX_SAMPLES:,} rows.")
        return traces_of(log)


def _is_export(data: bytes) -> bool:
    first = data[:100].decode("utf-8-sig", errors="replace").replace(";", ",").split(",")
    return is_export_header(first)


def _by_period(log: Log) -> Verdicts:
    if len(log) > MAX_SAMPLES:
        raise ValueError(f"It has too many rows: the limit is {MAX_SAMPLES:,}.")
    from botorch_vabo.logs.periods import by_period  # NumPy is slow to import

    return by_period(log)


def _by_row(log: Log) -> Verdicts:
    options = log.options
    most = MAX_SIMULATIONS if options.is_simulated else MAX_OBSERVATIONS
    if len(log) > _MOST_ROWS or len(log) - len(log.faults) > most:
        count = f"over {_MOST_ROWS:,}" if len(log) > _MOST_ROWS else f"{len(log):,}"
        what = "simulated runs" if options.is_simulated else "experiments"
        raise ValueError(f"It has {count} rows, and a study takes at most {most} {what}. {_STEADY}")
    if options.steady is None and len(log) >= _DENSE_ROWS:
        _question_dense(log)
    return row_by_row(log)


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
