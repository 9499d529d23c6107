"""What the columns beside the numbers say against a row."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import partial
from sys import intern

from botorch_vabo.logs._export import is_export_header
from botorch_vabo.logs._text import words_of
from botorch_vabo.logs._titles import AFFIRMING, GRADING, WARNING, is_quality
from botorch_vabo.logs.rows._log import Fault, Kind, Log
from botorch_vabo.logs.rows._reports import UNJUDGED, reported, reporting_columns
from botorch_vabo.logs.rows._verdicts import rows_text
from botorch_vabo.logs.rows._wording import NO, YES, codes_in, is_good, is_mishap, key_of
from botorch_vabo.logs.table import Cell, Row, Table, companions

_LONGEST_SHOWN = 60  # characters of a cell
_MOST_REMARKS = 20  # of a column
_OPC_DA_GOOD = range(192, 220)  # of the low byte: both quality bits are set
_OPC_DA_USUAL = (*range(0, 33, 4), 64, 68, 80, 84, 88, 192, 216)  # those that the standard names
_OPC_UA_UNCERTAIN = 0x40000000  # a status code from here up is uncertain or bad
_NEGATIVE = 2**32 - 2**16  # where small negative numbers lie, once read as unsigned
_MOST_FLAGS = 9  # schemes of flags have one digit
_ALL_GOOD = 100  # per cent, as historians grade an average


class SideColumns:
    """Collects a table's qualities, states, alarms and remarks, and judges them at the end."""

    def __init__(self, table: Table, rows: Sequence[Row], taken: Collection[int]) -> None:
        """`taken` are the columns of times and units."""
        self._titles, self._options = table.titles, table.options
        self._status = table.columns.get(table.names.status)
        graded = list(companions(table, partial(is_quality, options=table.options)))
        if self._status is not None:
            graded.append((self._status, "status", ""))
        self.qualities = [place for place, _, _ in graded]
        others = reporting_columns(table, rows, {*table.columns.values(), *taken, *self.qualities})
        self._columns = [*graded, *((place, table.titles[place], "") for place in others)]
        self._texts: dict[int, list[str]] = {place: [] for place, _, _ in self._columns}

    def see(self, cells: list[Cell]) -> None:
        for place, texts in self._texts.items():
            texts.append(intern(f"{cells[place]!s}".strip()))

    def tells_of_mishap(self, cells: list[Cell]) -> bool:
        said = (reported(kind, {str(cells[p])}, self._options) for p, kind, _ in self._columns)
        return any(why.kind is Kind.MISHAP for found in said for why in found.values())

    def judge(self, log: Log) -> None:
        is_export = is_export_header(self._titles)  # its notes are on the study, not on the plant
        for place, kind, name in self._columns:
            title, texts, is_status = self._titles[place], self._texts[place], place == self._status
            faults = self._bad_qualities(place, kind, name) if place in self.qualities else {}
            is_heard = not self._options.ignores(title) and (is_status or not is_export)
            reports = reported(kind, set(texts), self._options) if is_heard else {}
            remarks = defaultdict(list)
            for entry, text in enumerate(texts) if faults or reports else ():
                if entry in log.summaries:
                    continue
                if text in faults:
                    if not (is_status and log.may_lack_readings(entry)):
                        log.blame(entry, faults[text])
                elif (report := reports.get(text)) is UNJUDGED:
                    if entry not in log.failed:
                        remarks[text].append(log.rows[entry])
                elif report and not report.is_explained(log, entry):
                    log.blame(entry, Fault(report.kind, _cause(title, text, report.why), name))
            if remarks and not self._options.is_simulated:
                log.notes.append(_note(title, remarks))

    def _bad_qualities(self, place: int, kind: str, name: str) -> dict[str, Fault]:
        faults = {}
        for text, why in _doubted_qualities(kind, set(self._texts[place]), self._options.good):
            faults[text] = Fault(Kind.DOUBTFUL, _cause(self._titles[place], text, why), name)
            if place == self._status and is_mishap(text):
                cause = (
                    f"its status is {_shown(text)}, so it may be no valid measurement. Write "
                    '"failed" there if it failed, "cancelled" to leave it out, or "completed" '
                    "if it is sound."
                )
                faults[text] = Fault(Kind.MISHAP, cause)
        return faults


def _doubted_qualities(
    kind: str, texts: Collection[str], good: Collection[str]
) -> Iterator[tuple[str, str]]:
    """Those of a column's different texts that do not vouch for a reading, each with why."""
    title = set(words_of(kind))
    is_grade, affirms, warns = (bool(title & words) for words in (GRADING, AFFIRMING, WARNING))
    vouched = {key_of(text) for text in good}
    codes = codes_in(texts)
    if not vouched & set(codes.values()) and _is_measured(title, list(codes.values())):
        codes = {}
    has_verdicts = any(key_of(t) in vouched or is_good(t) is not None for t in texts)
    for text in texts:
        if not text.strip() or key_of(text) in vouched:
            continue
        verdict, words = is_good(text), set(words_of(text))
        if text in codes:
            verdict = _code_verdict(int(codes[text]), set(map(int, codes.values())), title)
        elif (is_grade or affirms or warns) and words and (words <= YES or words <= NO):
            verdict = (words <= YES) != warns
        if verdict is False:
            yield text, ""
        elif verdict is None and (is_grade or affirms) and (has_verdicts or text in codes):
            yield text, "which is not known to mean good"


def _is_measured(title: set[str], numbers: Collection[float]) -> bool:
    """The quality of steam, a flow Q, a control error or a score are no codes."""
    if any(isinstance(number, float) for number in numbers):
        return True
    if title == {"q"}:
        return any(number not in (0, 1) and not _is_opc(number) for number in numbers)
    if title <= {"error", "err"}:
        return 0 not in numbers or max(numbers) >= _NEGATIVE
    is_graded = _ALL_GOOD in numbers or _OPC_DA_GOOD[0] in numbers
    is_score = any(_MOST_FLAGS < number < _ALL_GOOD and not _is_opc(number) for number in numbers)
    return bool(title & GRADING) and is_score and not is_graded


def _is_opc(code: float) -> bool:
    return code in _OPC_DA_USUAL or code >= _OPC_UA_UNCERTAIN


def _code_verdict(code: int, codes: Collection[int], title: set[str]) -> bool | None:
    """0 is bad in OPC DA and good in OPC UA, so the column's other codes have to tell which."""
    if any(other >= _OPC_UA_UNCERTAIN for other in codes):
        return code < _OPC_UA_UNCERTAIN
    if any(other & 0xFF in _OPC_DA_GOOD for other in codes):
        return code & 0xFF in _OPC_DA_GOOD
    if title & WARNING:
        return code == 0
    if title & AFFIRMING:
        return code != 0
    return True if code == _ALL_GOOD else None


def _note(title: str, rows: Mapping[str, list[int]]) -> str:
    # The rarest first, since that is the likeliest to tell of a mishap.
    ranked = sorted(rows, key=lambda text: len(rows[text]))
    listed = [
        f"{_shown(text)} ({rows_text(rows[text]).lower()})" for text in ranked[:_MOST_REMARKS]
    ]
    if more := sorted(row for text in ranked[_MOST_REMARKS:] for row in rows[text]):
        listed.append(f"more ({rows_text(more).lower()})")
    advice = "That cannot be judged here, so check that it says nothing against those rows."
    return f"{title!r} says {'; '.join(listed)}. {advice}"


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
