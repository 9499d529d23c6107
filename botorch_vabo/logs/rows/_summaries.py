"""Rows that sum up others, or that say what was aimed at. Neither was measured."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import lru_cache
from statistics import fmean, median

from botorch_vabo.logs._text import vocabulary, words_of
from botorch_vabo.logs.rows._log import Fault, Kind, Log
from botorch_vabo.logs.table import Cell, Row, Table, cell_at, decimals_of, is_worded

_MEANS = vocabulary(
    "mean means average averages avg mittel mittelwert mittelwerte durchschnitt moyenne moy media "
    "medio promedio média gemiddelde gemiddeld medel medelvärde gennemsnit gjennomsnitt keskiarvo "
    "średnia průměr átlag ortalama среднее средний средняя"
)
# These mark a label wherever they stand in it.
_TELLING = _MEANS | vocabulary(
    "total totals subtotal sum summary median stdev stddev statistics target targets setpoint "
    "setpoints goal forecast predicted summe gesamt insgesamt zusammenfassung soll sollwert "
    "sollwerte ziel zielwert vorgabe grenzwert totaux somme cible consigne objectif suma resumen "
    "objetivo consigna totale somma obiettivo soma totaal doel streefwaarde summa börvärde "
    "yhteensä razem celkem összesen toplam hedef итого итог всего сумма цель уставка"
)
# These are ordinary words too, so they count only with nothing but `_FILLERS` beside them.
_LONE = vocabulary(
    "min max minimum maximum minimo maximo massimo std sd dev deviation variance var range count "
    "peak overall limit limits spec specification usl lsl ucl lcl sp set nominal design rated "
    "plan planned budget expected desired aim threshold tolerance ave limite meta alvo ø écart "
    "standardabweichung mw desviación norm мин макс минимум максимум план норма"
)
_FILLERS = vocabulary(
    "daily day hourly weekly monthly shift grand upper lower high low standard point value values "
    "of the all per type estándar"
)
_COMPOUND = re.compile(
    r"mittel(wert)?e?$|durchschnitt|summe$|^gesamt|sollwert|^(tages|schicht)(min|max|ziel)|gemiddelde"
    r"|平均|合计|合計|总计|總計|小计|小計|目标|目標|设定值|設定値|最大|最小|평균|합계|목표|^σ$"
)
_RUN_WORDS = vocabulary(
    "baseline base start initial home default reference ref control repeat rerun retest check "
    "extra before after final best current centre center run test trial"
)
_PEOPLE = vocabulary("operator user author technician who by bediener prüfer opérateur")  # Max
_LONGEST_LABEL = 60  # characters
_LAST_ROWS = 20  # a summary further up is held only against the rows since the one before it
_FEWEST_UNLABELLED = 3  # rows whose mean is no coincidence


@lru_cache(maxsize=4096)
def _summary_word(text: str, is_label: bool) -> str:
    """The word that marks a summary or a target. Outside a label, it has to stand alone."""
    words = words_of(text) if len(text) <= _LONGEST_LABEL else []
    telling = [word for word in words if word in _TELLING or _COMPOUND.search(word)]
    if telling and is_label:
        return telling[0]
    marks = [word for word in words if word in telling or word in _LONE]
    return marks[0] if marks and all(w in marks or w in _FILLERS for w in words) else ""


class Labels:
    """Collects the labels of a table's rows, and judges them once all are read."""

    def __init__(self, table: Table, rows: Sequence[Row], described: Sequence[int]) -> None:
        used = set(table.columns.values())
        self._free = [
            place
            for place, title in enumerate(table.titles)
            if place not in used and place not in described and not _PEOPLE & set(words_of(title))
        ]
        self._width = len(table.titles)
        self._first_used = min(used)
        first = [str(cell_at(cells, 0)) for _, cells in rows]
        counted = sum(bool(re.match(r"\s*\d", text)) for text in first)
        self._is_counted = 0 in self._free and counted >= 2 and 2 * counted > len(first)
        self._found: dict[int, list[tuple[int, str, str]]] = defaultdict(list)
        self._heading = ""

    def heading(self, cells: list[Cell]) -> None:
        """A row of text may open a section of summaries, which lasts until the next such row."""
        texts = [text for cell in cells if (text := str(cell).strip())]
        if len(texts) == 1 and not texts[0].startswith("#"):
            self._heading = texts[0] if _summary_word(texts[0], False) else ""

    def see(self, entry: int, cells: list[Cell]) -> None:
        """`cells` are at least as many as the header's."""
        for place in self._free:
            text = cells[place]
            # Most cells are numbers or times, which begin and end with a digit.
            if (
                isinstance(text, str)
                and text
                and (text >= "A" or not text[-1].isdigit() or " " in text)
            ):
                if word := _summary_word(text, place < self._first_used):
                    self._found[place].append((entry, text, word))
                elif place == 0 and self._is_counted and _is_stranger(text):
                    self._found[place].append((entry, text, ""))
        if self._heading:
            self._found[self._width].append((entry, self._heading, ""))

    def judge(self, log: Log) -> None:
        labelled: dict[int, str] = {}
        for found in self._found.values():
            words = {word for _, _, word in found}
            # A historian says of every row that it is an average.
            if not (len(found) == len(log) > 1 and words <= _MEANS):
                labelled |= {entry: text for entry, text, _ in found if entry not in log.failed}
        start = 0
        for entry in sorted(labelled):
            ranges = [range(start, entry)] + [range(entry)] * (entry >= len(log) - _LAST_ROWS)
            groups = ([other for other in rows if other not in labelled] for rows in ranges)
            if any(_sums_up(log, entry, group, _STATISTICS) for group in groups):
                log.summaries[entry] = labelled[entry]
                log.faults.pop(entry, None)
            else:
                cause = (
                    f"it is labelled {labelled[entry]!r}, so it seems to be a summary or a target."
                )
                log.faults.setdefault(entry, []).insert(0, Fault(Kind.DOUBTFUL, cause))
            start = entry + 1
        last = len(log) - 1
        # In an export, only a label casts doubt on a row.
        is_known = log.options.is_export or last in labelled or log.may_lack_readings(last)
        if last >= _FEWEST_UNLABELLED and not is_known:
            _doubt_unlabelled(log, last, [entry for entry in range(last) if entry not in labelled])


def _doubt_unlabelled(log: Log, last: int, others: Sequence[int]) -> None:
    settings = [log.values[name] for name in log.problem.tuned if name in log.values]
    is_new = not any(all(c[entry] == c[last] for c in settings) for entry in others)
    for word, statistic in (("mean", fmean), ("sum", math.fsum)) if is_new else ():
        if _sums_up(log, last, others, [statistic]):
            cause = (
                f"each of its numbers is the {word} of those above, so it seems to be a summary."
            )
            log.blame(last, Fault(Kind.DOUBTFUL, cause))


def _is_stranger(text: str) -> bool:
    """A word among times or run numbers may be "average" in a language that we do not know."""
    words = words_of(text)
    return bool(words) and not any(word.isdigit() or word in _RUN_WORDS for word in words)


def _deviation(values: Sequence[float]) -> float:
    mean = fmean(values)
    return math.sqrt(math.fsum((value - mean) ** 2 for value in values) / (len(values) - 1))


Statistic = Callable[[Sequence[float]], float]
_STATISTICS: list[Statistic] = [math.fsum, fmean, min, max, median, _deviation]


def _sums_up(log: Log, entry: int, others: Sequence[int], statistics: Sequence[Statistic]) -> bool:
    """Whether each number of the entry is a statistic of the others, to its last digit."""
    knobs, checked = log.problem.inputs, 0
    for name, column in log.values.items():
        if is_worded(knobs.get(name)) or math.isnan(value := column[entry]):
            continue
        values = [column[other] for other in others if not math.isnan(column[other])]
        rounding = 0.501 * 10.0 ** -decimals_of(value) + 1e-9 * abs(value)
        if len(values) < 2 or all(abs(f(values) - value) > rounding for f in statistics):
            return False
        checked += 1
    return checked > 0
