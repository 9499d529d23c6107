"""The column that says when a row was logged, and its times as seconds."""

import math
import re
from calendar import month_abbr
from collections.abc import Collection, Iterator, Mapping, Sequence
from datetime import datetime
from itertools import pairwise, product
from statistics import median

from botorch_vabo.logs._text import fold, says_only, vocabulary
from botorch_vabo.logs.table._header import Table
from botorch_vabo.logs.table._numbers import number_meanings
from botorch_vabo.logs.table._sheets import Row, cell_at
from botorch_vabo.logs.table._units import name_and_unit, same_unit

_DAY = 86_400.0
_SECONDS_IN = {"ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": _DAY}
_TIME_WORDS = vocabulary(
    "time timestamp stamp date datetime elapsed epoch unix utc local ts seconds zeit zeitstempel "
    "uhrzeit datum heure horodatage temps fecha hora tiempo ora tijd время 时间 時刻 時間"
)
_CLOCK = re.compile(
    r"(?P<date>.*?)[T\s_,]*(?<![\d:])(?P<h>\d{1,6}):(?P<m>\d\d)(?::(?P<s>\d\d(?:[.,]\d+)?))?"
    r"\s*(?P<half>[AaPp][Mm])?\s*(?:[A-Z]{1,4}|(?P<zone>[+-]\d\d):?(?P<zone_m>\d\d)?)?"
)
# C and `date` put the year last: Mon Jan  4 10:00:00 2027.
_CTIME = re.compile(r"^[A-Z][a-z]{2} ([A-Z][a-z]{2} +\d\d?) ([\d:.]+(?: [A-Z]{1,4})?) (\d{4})$")
_CALENDAR = re.compile(r"\d{1,4}([-./ ])(\d\d?|[^\W\d]{3,9})\1\d{1,4}")
_ORDERS = ("%d %m %Y", "%m %d %Y", "%Y %m %d", "%d %b %Y", "%b %d %Y", "%Y %b %d", "%Y%m%d")
_DATE_FORMS = [form.replace("Y", year) for year in "Yy" for form in _ORDERS]
_WITHOUT_YEAR = ("%d %m", "%m %d", "%d %b", "%b %d")
_WORD = re.compile(r"[^\W\d_]+")
_EPOCH_MILLISECONDS = 1e11  # a count of seconds gets there in the year 5138
_SERIAL_DAYS = (25_000, 80_000)  # a spreadsheet's dates, from 1968 to 2119
_SAMPLE = 200  # rows that show what a column holds


def time_columns(table: Table, rows: Sequence[Row]) -> list[int]:
    """The column of the time, after that of the date if it has its own."""
    titles, used = table.titles, set(table.columns.values())
    free = [place for place in range(len(titles)) if place not in used]
    below = [cells for number, cells in rows if number > table.header[0]][:_SAMPLE]

    def mostly(pattern: re.Pattern[str], place: int) -> bool:
        cells = (str(cell_at(cells, place)).strip() for cells in below)
        return 2 * sum(bool(pattern.search(cell)) for cell in cells) >= max(len(below), 1)

    clocks = [place for place in free if mostly(re.compile(r"\d:\d\d"), place)]
    dates = [place for place in free if mostly(_CALENDAR, place)]
    if named := table.options.time:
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
        text = stamp.strip()
        match = _CLOCK.fullmatch(text) or _CLOCK.fullmatch(_CTIME.sub(r"\1 \3 \2", text))
        date = match["date"] if match else ""
        date_of.append(dates.setdefault(date, date))
        times.append(_time_of_day(match) if match else math.nan)
    if not any(dates):
        # A count of hours that passes 24 does not start again.
        return times if any(time > _DAY for time in times) else _unwrapped(times, _DAY)
    days = _days(list(dates))
    return [days[date] * _DAY + time for date, time in zip(date_of, times, strict=True)]


def _is_time(title: str, place: int) -> bool:
    name = name_and_unit(title)[0]
    return says_only(name, _TIME_WORDS, {"s"}) or (place == 0 and says_only(name, {"t"}, {"s"}))


def _time_of_day(match: re.Match[str]) -> float:
    hours = int(match["h"])
    if match["half"]:
        hours = hours % 12 + 12 * (match["half"].lower() == "pm")
    seconds = 3600 * hours + 60 * int(match["m"]) + float((match["s"] or "0").replace(",", "."))
    if zone := match["zone"]:
        seconds -= 3600 * int(zone) + 60 * int(zone[0] + (match["zone_m"] or "0"))
    return seconds


def _unwrapped(times: Sequence[float], period: float) -> list[float]:
    """Across midnight, or the new year."""
    result, last = [], math.nan
    for time in times:
        if not math.isnan(time + last):
            time += period * round((last - time) / period)
        result.append(time)
        last = last if math.isnan(time) else time
    return result


def _days(dates: Sequence[str]) -> dict[str, float]:
    """Only differences matter, so 01/02 is read in the way that keeps the log shortest."""

    def misfit(days: list[float]) -> tuple[int, float]:
        read = [day for day in days if not math.isnan(day)]
        return -len(read), max(read, default=0) - min(read, default=0)

    def readings(months: Mapping[str, int]) -> Iterator[list[float]]:
        texts = [_in_english(date.removesuffix("00:00:00"), months) for date in dates]
        for form in _DATE_FORMS:
            yield [_day(text, form) for text in texts]
        for form, (year, length) in product(_WITHOUT_YEAR, ((2001, 365), (2000, 366))):
            yield _unwrapped([_day(f"{text} {year}", f"{form} %Y") for text in texts], length)

    words = {word.casefold() for date in dates for word in _WORD.findall(date)}
    languages = _months_among(words) if words else []
    found = (days for months in [*languages, {}] for days in readings(months))
    return dict(zip(dates, min(found, key=misfit), strict=True))


def _day(text: str, form: str) -> float:
    try:
        return datetime.strptime(text, form).toordinal()
    except ValueError:
        return math.nan


def _in_english(date: str, months: Mapping[str, int]) -> str:
    """Its numbers and its month, without any other word. The last month counts: mar. 3 mar."""
    parts = re.findall(r"\d+|[^\W\d_]+", date.casefold())
    last = max((place for place, part in enumerate(parts) if part in months), default=None)
    if last is None and any(len(part) > 1 for part in _WORD.findall(date)):
        parts = parts if sum(map(str.isdigit, parts)) > 2 else []  # it may be an unknown month
    return " ".join(
        month_abbr[months[part]] if place == last else part
        for place, part in enumerate(parts)
        if place == last or part.isdigit()
    )


def _months_among(words: Collection[str]) -> list[dict[str, int]]:
    """For each language that has the most of these words among its months, their numbers."""
    from babel import Locale, localedata

    def months(language: str) -> dict[str, int]:
        names = [
            (name.casefold().rstrip("."), number)
            for widths in Locale.parse(language).months.values()
            for width in ("abbreviated", "wide")
            for number, name in widths[width].items()
        ]
        if language == "de":
            names.append(("mrz", 3))  # as Windows has it
        # Spreadsheets cut a month to three letters.
        return {k: n for name, n in names for k in (name[:3], name[:4], name) if k in words}

    if (english := months("en")).keys() == words:  # the others take a second to load
        return [english]
    found = [months(name) for name in localedata.locale_identifiers() if name.isalpha()]
    most = max(map(len, found))
    return [dict(each) for each in sorted({(*sorted(m.items()),) for m in found if len(m) == most})]


def _counted(stamps: Sequence[str], title: str) -> list[float]:
    meanings = map(number_meanings, stamps)
    mark = "." if all("." in m for m in map(number_meanings, stamps[:_SAMPLE]) if m) else ","
    if all(re.fullmatch(r"\d+,\d{3}", stamp) for stamp in stamps[:_SAMPLE]):
        mark = ","
    counts = [meaning.get(mark, math.nan) for meaning in meanings]
    first = [count for count in counts[:_SAMPLE] if not math.isnan(count)]
    unit = name_and_unit(title)[1] or title.replace("_", " ").rpartition(" ")[2]
    scale = _SECONDS_IN.get(unit) or next(
        (s for name, s in _SECONDS_IN.items() if same_unit(unit, name)), None
    )
    if scale is None and len(first) > 1:
        step = median(abs(b - a) for a, b in pairwise(first))
        if first[0] > _EPOCH_MILLISECONDS:
            scale = _SECONDS_IN["ms"]
        elif _SERIAL_DAYS[0] < first[0] < _SERIAL_DAYS[1] and step < 600 / _DAY:
            scale = _DAY
    return [round(count * (scale or 1.0), 3) for count in counts]
