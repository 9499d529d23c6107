"""What becomes of each row: an observation, or a bad row that is named."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from botorch_vabo.logs._options import Columns
from botorch_vabo.logs.rows._log import Fault, Kind, Log, breaks
from botorch_vabo.logs.table import is_worded
from botorch_vabo.problem import Choice, Problem, Trial, Value, checked_observation, text_of

_MOST_CAUSES = 50  # lines of a message; the rows of one cause share a line
_MOST_RANGES = 20  # of rows on one line


@dataclass(frozen=True)
class Skipped:
    """A row that is no measurement, or not a whole one."""

    row: int
    cause: str
    broke: Mapping[str, float]  # its readings beyond a limit, trusted or not
    unknown: Sequence[str]  # the limited readings that it does not give soundly
    kept_as_failed: bool = False


@dataclass(frozen=True, kw_only=True)
class Period:
    """A time during which the settings were held."""

    rows: tuple[int, int]
    start: str  # as the log spells it
    end: str
    held: float  # seconds
    settled: float  # the seconds at its end that are averaged
    verdict: str = ""  # feasible, infeasible, failed or left out
    remark: str = ""


@dataclass
class Verdicts:
    observations: list[Trial] = field(default_factory=list)
    rows: list[int] = field(default_factory=list)  # of each observation, its first in the file
    skipped: list[Skipped] = field(default_factory=list)
    periods: list[Period] = field(default_factory=list)

    def add(self, row: int, observation: Trial) -> None:
        self.rows.append(row)
        self.observations.append(observation)


def waive_doubts(log: Log) -> None:
    """Drops those about the rows that the user trusts, and readings that a failed row never had."""
    trusted = set(log.options.trust)
    for entry, faults in list(log.faults.items()):
        if log.rows[entry] in trusted:
            faults = [fault for fault in faults if fault.kind is Kind.UNREADABLE]
        for fault in list(faults) if entry in log.failed else ():
            if fault.kind in (Kind.CODE, Kind.DOUBTFUL) and fault.name in log.problem.all_outcomes:
                column = log.values[fault.name]
                if fault.kind is Kind.CODE or not breaks(log.problem, fault.name, column[entry]):
                    column[entry] = math.nan
                faults.remove(fault)
        log.faults[entry] = faults
        if not faults:
            del log.faults[entry]
    for entry in [entry for entry in log.summaries if log.rows[entry] in trusted]:
        del log.summaries[entry]


def row_by_row(log: Log) -> Verdicts:
    problem, verdicts, kept = log.problem, Verdicts(), set()
    noise_columns = Columns(problem).noise
    for entry, row in enumerate(log.rows):
        if entry in log.summaries:
            continue
        sound = {k: column[entry] for k, column in log.values.items() if log.is_sound(entry, k)}
        values = {name: value for name, value in sound.items() if not math.isnan(value)}
        is_bad = entry in log.faults
        # What else is wrong with a row does not undo a limit that it soundly shows to be broken.
        if is_bad and not (log.broken_limits(entry).keys() & values.keys()):
            continue
        own = {name: values[column] for name, column in noise_columns.items() if column in values}
        try:
            noise = problem.checked_noise(log.options.noise) | problem.checked_noise(own)
            # Of simulated data, a row without any reading is a run that failed.
            is_blank = entry not in log.incomplete and values.keys().isdisjoint(problem.outcomes)
            failed = is_bad or entry in log.failed or is_blank
            verdicts.add(row, observation(problem, values, noise, failed))
            kept.add(entry)
        except ValueError as error:
            if not is_bad:
                log.blame(entry, Fault(Kind.UNREADABLE, str(error)))
    verdicts.skipped = [skipped(log, entry, entry in kept) for entry in sorted(log.faults)]
    return verdicts


def observation(
    problem: Problem, numbers: Mapping[str, float], noise: Mapping[str, float], failed: bool
) -> Trial:
    """Unless it has `failed`, the readings that it lacks are lost."""
    values: dict[str, Value] = dict(numbers)
    for name, knob in problem.inputs.items():
        if name in numbers and isinstance(knob, Choice) and is_worded(knob):
            values[name] = knob.values[int(numbers[name])]
    lost = () if failed else tuple(name for name in problem.outcomes if name not in values)
    settings, readings, context = (
        {name: values[name] for name in part if name in values}
        for part in (problem.parameters, problem.all_outcomes, problem.contexts)
    )
    trial = checked_observation(problem, settings, readings, context, noise, failed or bool(lost))
    return replace(trial, lost=lost)


def skipped(log: Log, entry: int, kept_as_failed: bool = False) -> Skipped:
    problem, faults, broke = log.problem, log.faults[entry], log.broken_limits(entry)
    if misplaced := [fault for fault in faults if fault.kind is Kind.MISPLACED]:
        faults = misplaced  # whatever else is wrong follows from that
    unknown = [
        name
        for name in log.outcomes
        if name not in broke
        and problem.band_for(name) != (-math.inf, math.inf)
        and (not log.is_sound(entry, name) or math.isnan(log.values[name][entry]))
    ]
    cause = " ".join(dict.fromkeys(fault.cause for fault in faults))
    return Skipped(log.rows[entry], cause, broke, unknown, kept_as_failed)


def refusal(log: Log, bad: Sequence[Skipped]) -> ValueError:
    faults = [fault for faults in log.faults.values() for fault in faults]
    several = len(bad) > 1
    lines = [f"{len(bad):,} rows cannot be used." if several else "A row cannot be used."]
    lines += described(bad)
    lines.append(f"Mend {'them' if several else 'it'}, or give --skip-bad to import the rest.")
    if any(fault.kind is not Kind.UNREADABLE for fault in faults):
        lines.append("If you know a doubted row to be a sound measurement, give --trust ROW.")
    if any(fault.name in log.problem.outcomes for fault in faults):
        status = Columns(log.problem).status
        lines.append(f'Mark a failed experiment with "failed" in a column {status!r}.')
    return ValueError("\n".join(lines))


def described(bad: Sequence[Skipped]) -> list[str]:
    """A line for each cause, and one for each limit that these rows show to be broken."""
    by_cause, by_limit = defaultdict(list), defaultdict(list)
    for row in bad:
        by_cause[row.cause].append(row.row)
        for name in row.broke:
            by_limit[name].append(row)
    # "Row 4 has 3 cells" and "Row 4 is labelled" read better without the colon.
    lines = [
        f"  {rows_text(rows)} {cause[3:]}"
        if cause.startswith("it ") and len(rows) == 1
        else f"  {rows_text(rows)}: {cause}"
        for cause, rows in list(by_cause.items())[:_MOST_CAUSES]
    ]
    if rest := [row for rows in list(by_cause.values())[_MOST_CAUSES:] for row in rows]:
        lines.append(f"  {rows_text(sorted(rest))}: other causes.")
    for name, broken in by_limit.items():
        lines.append(
            f"  BEYOND THE LIMIT on {name}, as in {name} = {text_of(broken[0].broke[name])}: "
            f"{rows_text(row.row for row in broken).lower()}."
        )
    return lines


def rows_text(rows: Iterable[int]) -> str:
    runs: list[list[int]] = []
    for row in rows:
        if runs and row == runs[-1][1] + 1:
            runs[-1][1] = row
        else:
            runs.append([row, row])
    parts = [f"{a}" if a == b else f"{a}-{b}" for a, b in runs[:_MOST_RANGES]]
    more = sum(b - a + 1 for a, b in runs[_MOST_RANGES:])
    word = "Row" if len(runs) == 1 and runs[0][0] == runs[0][1] else "Rows"
    return f"{word} {', '.join(parts)}" + (f" and {more:,} more" if more else "")
