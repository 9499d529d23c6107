"""What the columns beside the numbers say against a row."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from sys import intern

from botorch_vabo.logs._export import is_export_header
from botorch_vabo.logs._options import Options
from botorch_vabo.logs._text import fold
from botorch_vabo.logs.rows._log import Fault, Kind, Log
from botorch_vabo.logs.rows._quality import is_mishap, objections
from botorch_vabo.logs.rows._reports import reported, reporting_columns, unjudged
from botorch_vabo.logs.rows._verdicts import rows_text
from botorch_vabo.logs.table import Cell, Row, Table, companions, is_quality

_LONGEST_SHOWN = 60  # characters of a cell
_MOST_REMARKS = 20  # of a column


class SideColumns:
    """Collects a table's qualities, states, alarms and remarks, and judges them at the end."""

    def __init__(
        self,
        table: Table,
        rows: Sequence[Row],
        options: Options,
        status: int | None,
        taken: Sequence[int],
    ) -> None:
        """`taken` are the columns of times and units."""
        self._titles, self._options, self._status = table.titles, options, status
        graded = list(companions(table, options, partial(is_quality, options=options)))
        if status is not None:
            graded.append((status, "status", ""))
        self.qualities = [place for place, _, _ in graded]
        known = {*table.columns.values(), *taken, *self.qualities}
        others = reporting_columns(table, rows, options, known)
        self._columns = [*graded, *((place, table.titles[place], "") for place in others)]
        self._texts: dict[int, list[str]] = {place: [] for place, _, _ in self._columns}

    def see(self, cells: list[Cell]) -> None:
        for place, texts in self._texts.items():
            texts.append(intern(f"{cells[place]!s}".strip()))

    def tells_of_mishap(self, cells: list[Cell]) -> bool:
        said = (reported(kind, {str(cells[p])}, self._options) for p, kind, _ in self._columns)
        return any(why.kind is Kind.MISHAP for found in said for why in found.values())

    def judge(self, log: Log) -> None:
        ignored = {fold(title) for title in self._options.ignore}
        is_export = is_export_header(self._titles)  # its notes are on the study, not on the plant
        for place, kind, name in self._columns:
            title, texts = self._titles[place], self._texts[place]
            faults = self._bad_qualities(place, kind, name) if place in self.qualities else {}
            is_heard = fold(title) not in ignored and (place == self._status or not is_export)
            reports = reported(kind, set(texts), self._options) if is_heard else {}
            for entry, text in enumerate(texts) if faults or reports else ():
                is_no_safe_point = entry in log.failed or entry in log.incomplete
                if entry in log.summaries or (place == self._status and is_no_safe_point):
                    continue
                if text in faults:
                    log.blame(entry, faults[text])
                elif (report := reports.get(text)) and not (
                    is_no_safe_point or (report.may_mean_violation and log.broken_limits(entry))
                ):
                    log.blame(entry, Fault(report.kind, _cause(title, text, report.why), name))
            if is_heard and not self._options.is_simulated:
                remarks = {*unjudged(kind, set(texts), self._options)} - faults.keys()
                log.notes += _shown_with_rows(log, title, texts, remarks - reports.keys())

    def _bad_qualities(self, place: int, kind: str, name: str) -> dict[str, Fault]:
        faults = {}
        for text, why in objections(kind, set(self._texts[place]), self._options.good):
            faults[text] = Fault(Kind.DOUBTFUL, _cause(self._titles[place], text, why), name)
            if place == self._status and is_mishap(text):
                cause = (
                    f"its status is {_shown(text)}, so it may be no valid measurement. Write "
                    '"failed" there if it failed, "cancelled" to leave it out, or "completed" '
                    "if it is sound."
                )
                faults[text] = Fault(Kind.MISHAP, cause)
        return faults


def _shown_with_rows(log: Log, title: str, texts: Sequence[str], remarks: set[str]) -> list[str]:
    rows = defaultdict(list)
    for entry, text in enumerate(texts) if remarks else ():
        if text in remarks and not any(entry in own for own in (log.failed, log.summaries)):
            rows[text].append(log.rows[entry])
    # The rarest first, since that is the likeliest to tell of a mishap.
    ranked = sorted(rows, key=lambda text: len(rows[text]))
    listed = [
        f"{_shown(text)} ({rows_text(rows[text]).lower()})" for text in ranked[:_MOST_REMARKS]
    ]
    if more := sorted(row for text in ranked[_MOST_REMARKS:] for row in rows[text]):
        listed.append(f"more ({rows_text(more).lower()})")
    advice = "That cannot be judged here, so check that it says nothing against those rows."
    return [f"{title!r} says {'; '.join(listed)}. {advice}"] * bool(listed)


def _cause(title: str, text: str, why: str) -> str:
    if not why:
        return f"{title!r} says {_shown(text)}."
    value = _shown(text) if len(text) <= _LONGEST_SHOWN else "with that text"
    return (
        f"{title!r} says {_shown(text)}, {why}. If such a row is sound, give --good {value}; if "
        f"the column says nothing of that, give --ignore {title!r}."
    )


def _shown(text: str) -> str:
    return repr(text.removesuffix(".0")[:_LONGEST_SHOWN])
