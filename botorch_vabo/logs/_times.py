"""The column that says when a row was logged, and its times as seconds."""

import math
import re
from collections.abc import Sequence
from datetime import datetime
from itertools import pairwise
from statistics import median

from botorch_vabo.logs._header import Table
from botorch_vabo.logs._numbers import number_meanings
from botorch_vabo.logs._sheets import Row, cell_at
from botorch_vabo.logs._text import fold, vocabulary, words_of
from botorch_vabo.logs._units import name_and_unit, same_unit

_DAY = 86_400.0
_SECONDS_IN = {"ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": _DAY}
_TIME_WORDS = vocabulary(
    "time timestamp stamp date datetime elapsed epoch unix utc local ts seconds zeit zeitstempel "
    "uhrzeit datum heure horodatage temps fecha hora tiempo ora tijd время 时间 時刻 時間"
)
_CLOCK = re.compile(
    r"(?P<date>.*?)[T\s_,]*(?<![\d:])(?P<h>\d{1,3}):(?P<m>\d\d)(?::(?P<s>\d\d(?:[.,]\d+)?))?"
    r"\s*(?P<half>[AaPp][Mm])?\s*(?:[A-Z]{1,4}|(?P<zone>[+-]\d\d):?(?P<zone_m>\d\d)?)?"
)
_CALENDAR = re.compile(r"\d{1,4}([-./ ])(\d\d?|[^\W\d]{3,9})\1\d{1,4}")
_DATE_FORMS = [
    form.replace("Y", year)
    for year in "Yy"
    for form in ("%d %m %Y", "%m %d %Y", "%Y %m %d", "%d %b %Y", "%b %d %Y", "%d %B %Y", "%Y%m%d")
]
_EPOCH_MILLISECONDS = 1e11  # a count of seconds gets there in the year 5138
_SERIAL_DAYS = (25_000, 80_000)  # a spreadsheet's dates, from 1968 to 2119
_SAMPLE = 200  # rows that show what a column holds


def time_columns(table: Table, rows: Sequence[Row], named: str | None) -> list[int]:
    """The column of the time, after that of the date if it has its own."""
    titles, used = table.titles, set(table.columns.values())
    free = [place for place in range(len(titles)) if place not in used]
    below = [cells for number, cells in rows if number > table.header[0]][:_SAMPLE]

    def mostly(pattern: re.Pattern[str], place: int) -> bool:
        cells = (str(cell_at(cells, place)).strip() for cells in below)
        return 2 * sum(bool(pattern.search(cell)) for cell in cells) >= max(len(below), 1)

    clocks = [place for place in free if mostly(re.compile(r"\d:\d\d"), place)]
    dates = [place for place in free if mostly(_CALENDAR, place)]
    if named:
        if not (chosen := [place for place in free if fold(titles[place]) == fold(named)]):
            raise ValueError(f"There is no column {named!r} for the time. There are {titles[:30]}.")
    else:
        titled = [place for place in free if _is_time(titles[place], place)]
        # A workbook's date reads as midnight, so a bare time of day comes first.
        bare = [place for place in clocks if place not in dates and dates and place in titled]
        chosen = bare or [p for p in clocks if p in titled] or clocks or titled or dates
    if chosen and chosen[0] in clocks and chosen[0] not in dates:
        return [*dates[:1], chosen[0]]
    return chosen[:1]


def seconds_of(stamps: Sequence[str], title: str) -> list[float]:
    """From any origin. NaN for a stamp that is no time."""
    if not any(":" in stamp for stamp in stamps[:_SAMPLE]):
        return _counted(stamps, title)
    dates: dict[str, str] = {}
    date_of, times = [], []
    for stamp in stamps:
        match = _CLOCK.fullmatch(stamp.strip())
        date = match["date"] if match else ""
        date_of.append(dates.setdefault(date, date))
        times.append(_time_of_day(match) if match else math.nan)
    if not any(dates):
        return _across_midnight(times)
    days = _days(list(dates))
    return [days[date] * _DAY + time for date, time in zip(date_of, times, strict=True)]


def _is_time(title: str, place: int) -> bool:
    words = set(words_of(name_and_unit(title)[0])) - {"s"}
    return bool(words) and (words <= _TIME_WORDS or (words == {"t"} and place == 0))


def _time_of_day(match: re.Match[str]) -> float:
    hours = int(match["h"])
    if match["half"]:
        hours = hours % 12 + 12 * (match["half"].lower() == "pm")
    seconds = 3600 * hours + 60 * int(match["m"]) + float((match["s"] or "0").replace(",", "."))
    if zone := match["zone"]:
        seconds -= 3600 * int(zone) + 60 * int(zone[0] + (match["zone_m"] or "0"))
    return seconds


def _across_midnight(times: list[float]) -> list[float]:
    result, last = [], math.nan
    for time in times:
        if not math.isnan(time + last):
            time += _DAY * round((last - time) / _DAY)
        result.append(time)
        last = last if math.isnan(time) else time
    return result


def _days(dates: Sequence[str]) -> dict[str, float]:
    """Only differences matter, so 01/02 is read in the way that keeps the log shortest."""

    def day(date: str, form: str) -> float:
        text = " ".join(re.findall(r"[^\W_]+", date.removesuffix("00:00:00")))
        try:
            return datetime.strptime(text, form).toordinal()
        except ValueError:
            return math.nan

    def misfit(days: list[float]) -> tuple[int, float]:
        read = [day for day in days if not math.isnan(day)]
        return -len(read), max(read, default=0) - min(read, default=0)

    readings = ([day(date, form) for date in dates] for form in _DATE_FORMS)
    return dict(zip(dates, min(readings, key=misfit), strict=True))


def _counted(stamps: Sequence[str], title: str) -> list[float]:
    meanings = map(number_meanings, stamps)
    mark = "." if all("." in m for m in map(number_meanings, stamps[:_SAMPLE]) if m) else ","
    if all(re.fullmatch(r"\d+,\d{3}", stamp) for stamp in stamps[:_SAMPLE]):
        mark = ","
    counts = [meaning.get(mark, math.nan) for meaning in meanings]
    first = [count for count in counts[:_SAMPLE] if not math.isnan(count)]
    unit = name_and_unit(title)[1] or title.replace("_", " ").rpartition(" ")[2]
    scale = next((s for name, s in _SECONDS_IN.items() if same_unit(unit, name)), None)
    if scale is None and len(first) > 1:
        step = median(abs(b - a) for a, b in pairwise(first))
        if first[0] > _EPOCH_MILLISECONDS:
            scale = _SECONDS_IN["ms"]
        elif _SERIAL_DAYS[0] < first[0] < _SERIAL_DAYS[1] and step < 600 / _DAY:
            scale = _DAY
    return [round(count * (scale or 1.0), 3) for count in counts]
