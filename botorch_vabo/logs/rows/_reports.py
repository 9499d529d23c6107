"""Columns that report on a run: its state, its alarms, a verdict on it, or a remark."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from enum import Enum, auto

from botorch_vabo.logs._options import Options
from botorch_vabo.logs._text import fold, vocabulary, words_of
from botorch_vabo.logs.rows import _wording
from botorch_vabo.logs.rows._cells import NO_VALUE
from botorch_vabo.logs.rows._log import Kind
from botorch_vabo.logs.rows._quality import code_of, key_of, says_ok
from botorch_vabo.logs.table import AFFIRMING, GRADING, STATE, Row, Table, cell_at, is_quality

_ERRORS = vocabulary("error errors err fehler erreur")  # a number under these may be a deviation
_VOIDING = vocabulary(
    "trip trips tripped abort aborted crashed estop exclude excluded discard discarded outlier "
    "skipped simulated cancelled canceled"
)
_ALARMS = (
    _ERRORS
    | _VOIDING
    | vocabulary(
        "alarm alarms alm fault faults faulted fail failed failure rejected violation violated "
        "infeasible unsafe störung alarme défaut alarma fallo allarme авария 报警 故障"
    )
)
# With one of these, a header names something about an alarm, and not the alarm itself.
_ABOUT = vocabulary(
    "limit threshold setpoint sp count counter total enable enabled armed delay rate time reset "
    "no not ok free id number margin mode type unit units round"
)
_VERDICTS = AFFIRMING | vocabulary(
    "feasible pass passed success successful succeeded completed complete done finished converged "
    "safe stable settled steady measured accepted running bestanden"
)
_STATES = STATE | vocabulary("result outcome verdict ergebnis résultat resultado betriebszustand")
_REMARKS = vocabulary(
    "comment comments remark remarks note notes message event bemerkung kommentar commentaire"
)
_OF_THE_RUN = vocabulary(
    "run trial test experiment batch job plant machine system process rig unit operating overall "
    "is was has code word flag active"
)
_OF_ALARMS = vocabulary("a or and active present raised reported detected warning warnings")
_SIGNS = re.compile(r"\s*[^\w\s.,/–—-]+\s*")
_NUMERIC = re.compile(r"[\s±<>~+−-]*[.,]?\d")
_LETTER = re.compile(r"[^\W\d_]{2}|^\s*[^\W\d_]")
_NEGATIVE = 2**31  # and up, since codes are read as unsigned


class Role(Enum):
    STATE = auto()
    ALARM = auto()
    VERDICT = auto()
    REMARK = auto()


@dataclass(frozen=True)
class Objection:
    why: str
    kind: Kind = Kind.DOUBTFUL
    may_mean_violation: bool = False  # then a reading beyond a limit explains it


_NO_MEASUREMENT = Objection("so the row may be no measurement")
_TROUBLE = Objection("which tells of trouble", Kind.MISHAP, may_mean_violation=True)
_VOID = Objection(_TROUBLE.why, Kind.MISHAP)
_NOT_AS_USUAL = Objection("so the plant may not have run as it should", may_mean_violation=True)
_NOT_OK = Objection("while other rows say OK", may_mean_violation=True)
_UNFINISHED = Objection("while other runs have finished")
_UNKNOWN = Objection("which is not known to mean good", may_mean_violation=True)


def role_of(title: str) -> Role | None:
    words = set(words_of(title))
    own = words - _OF_THE_RUN
    if (own and own <= _STATES) or own == {"pass", "fail"}:
        return Role.STATE
    if own and own <= _VERDICTS | STATE:
        return Role.VERDICT
    if words & _ALARMS and not words & (_ABOUT | GRADING | _REMARKS):
        return Role.ALARM
    return Role.REMARK if words & _REMARKS else None


def reporting_columns(
    table: Table, rows: Sequence[Row], options: Options, taken: Collection[int]
) -> Iterator[int]:
    """Of the columns not `taken`, all but those of numbers and those that describe another."""
    titles = [words_of(title) for title in table.titles]
    for place, title in enumerate(table.titles):
        if place in taken or is_quality(title, options):
            continue
        words = titles[place]
        if (
            len(words) > 1
            and is_quality(words[-1], options)
            and any(other == words[:-1] and p not in taken for p, other in enumerate(titles))
        ):
            continue
        cells = (cell_at(cells, place) for _, cells in rows)
        texts = [cell for cell in cells if cell != ""]
        has_words = any(isinstance(text, str) and _is_worded(text) for text in texts)
        if role_of(title) or has_words or not texts:
            yield place


def reported(title: str, texts: Collection[str], options: Options) -> dict[str, Objection]:
    """Those of a column's different texts that speak against their rows."""
    role, words = role_of(title), set(words_of(title))
    vouched = {key_of(text) for text in options.good}
    if options.is_simulated:  # nobody takes these rows for measurements
        if words - _OF_THE_RUN == {"simulated"}:
            return {}
        own = (text for text in texts if _wording.names_a_model(text))
        vouched.update(key_of(text) for text in own if not _wording.tells_of_trouble(text))
    codes = {text: code for text in texts if (code := code_of(text)) is not None}
    said = {t: set(words_of(t)) for t in texts if t not in codes and _LETTER.search(t)}
    found: dict[str, Objection | None]
    if role is Role.ALARM:
        raised = [t for t in said if not _is_clear(t)]
        if _are_alarm_codes(words, set(codes.values()), "" in texts):
            raised += [text for text, code in codes.items() if code]
        found = dict.fromkeys(raised, _VOID if words & _VOIDING else _TROUBLE)
    else:
        found = {text: _of_any_text(text) for text in said}
    if role is Role.VERDICT and set(codes.values()) <= {0, 1}:
        found |= {text: _NOT_AS_USUAL for text, code in codes.items() if not code}
    has_ok = any(map(says_ok, texts))
    if role in (Role.VERDICT, Role.STATE):
        has_finished = has_ok or any(said[t] & _wording.FINISHED for t in said if not found[t])
        for text in said:
            found[text] = found[text] or _of_state(text, has_finished, bool(options.steady))
    if has_ok:
        odd = (t for t in texts if _says_more(t) and not _is_fine(t, title, options))
        found |= {text: found.get(text) or _NOT_OK for text in odd}
    return {text: why for text, why in found.items() if why and key_of(text) not in vouched}


def unjudged(title: str, texts: Collection[str], options: Options) -> list[str]:
    """Of the texts to which nothing objects, those that may yet speak against their rows."""
    role, vouched = role_of(title), {key_of(text) for text in options.good}
    worded = [text for text in texts if _is_worded(text) and key_of(text) not in vouched]
    is_label = len(texts) == 1 or all(re.search(r"\d", text) for text in texts)
    if role is Role.ALARM or (role is None and is_label):
        return []
    return [text for text in worded if _says_more(text) and not _is_fine(text, title, options)]


def _is_worded(text: str) -> bool:
    """A sign such as ✗ is a word too."""
    return bool(_LETTER.search(text) or _SIGNS.fullmatch(text))


def _says_more(text: str) -> bool:
    return bool(_SIGNS.fullmatch(text) or (text.strip("-–—/ ") and fold(text) not in NO_VALUE))


def _is_fine(text: str, title: str, options: Options) -> bool:
    """Whether all of it is known to say nothing against a row, in a column of this title."""
    role, words = role_of(title), words_of(text)
    if says_ok(text) and "?" not in text:
        return True
    if not words or "?" in text or _of_any_text(text):
        return False
    if role is Role.ALARM:
        return code_of(text) == 0 if code_of(text) is not None else _is_clear(text)
    if is_quality(title, options) and words[0] == "good":  # OPC has many kinds of it
        return True
    known = _wording.FINISHED | {"true", "yes"}
    if role in (Role.STATE, Role.VERDICT) or says_ok(words[0]):
        known |= _wording.HARMLESS - {"x"} | (_wording.UNDER_WAY if options.steady else set())
    own = {word for word in words if not word.isdigit()}
    return bool(own) and (own <= known or (len(words) > 1 and _denies_trouble(words)))


def _is_clear(text: str) -> bool:
    is_quantity = _NUMERIC.match(text) and len(re.findall(r"[^\W\d]{2,}", text)) <= 1
    return bool(is_quantity) or says_ok(text) or _denies_trouble(words_of(text))


def _denies_trouble(words: Sequence[str]) -> bool:
    """As "no active alarms" does, and "no flow" does not."""
    if words[0] == "not":
        return bool(_ALARMS.union(["active"]).intersection(words))
    return words[0] in _wording.ALL_CLEAR and {*words} <= _wording.ALL_CLEAR | _ALARMS | _OF_ALARMS


def _are_alarm_codes(title: set[str], numbers: set[float], has_blanks: bool) -> bool:
    """Trips may be numbered, an error may be measured, and an alarm may have its level logged."""
    if any(isinstance(number, float) for number in numbers):
        return False
    if "code" in title:
        return True
    is_bare = title - _OF_THE_RUN <= _ALARMS | STATE
    if title & _ERRORS:
        return is_bare and has_blanks and max(numbers, default=0) < _NEGATIVE
    return numbers <= {0, 1} or (is_bare and (0 in numbers or has_blanks))


def _of_any_text(text: str) -> Objection | None:
    if _wording.denies_measurement(text):
        return _NO_MEASUREMENT
    return _TROUBLE if _wording.tells_of_trouble(text) else None


def _of_state(text: str, has_finished: bool, is_trend: bool) -> Objection | None:
    words = set(words_of(text))
    if words & _wording.IDLE or words <= _wording.DENYING or "not" in words:
        return _NOT_AS_USUAL
    if not has_finished or fold(text).startswith("no "):
        return None
    if words & _wording.UNDER_WAY:  # in a trend, it is the plant that is running
        return None if is_trend else _UNFINISHED
    is_harmless = all(word in _wording.HARMLESS or word.isdigit() for word in words)
    return None if is_harmless or says_ok(text) or words & _wording.FINISHED else _UNKNOWN
