"""Columns that report on a run: its state, its alarms, a verdict on it, or a remark."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

from botorch_vabo.logs import _titles
from botorch_vabo.logs._options import Options
from botorch_vabo.logs._text import fold, words_of
from botorch_vabo.logs._titles import Role, is_quality, role_of
from botorch_vabo.logs.rows import _wording
from botorch_vabo.logs.rows._log import Kind, Log
from botorch_vabo.logs.rows._wording import FINISHED, HARMLESS, UNDER_WAY, code_of, key_of, says_ok
from botorch_vabo.logs.table import NO_VALUE, Row, Table, cell_at

_SIGNS = re.compile(r"\s*[^\w\s.,/–—-]+\s*")
_NUMERIC = re.compile(r"[\s±<>~+−-]*[.,]?\d")
_LETTER = re.compile(r"[^\W\d_]{2}|^\s*[^\W\d_]")
_NEGATIVE = 2**31  # and up, since codes are read as unsigned


@dataclass(frozen=True)
class Objection:
    why: str
    kind: Kind = Kind.DOUBTFUL
    may_mean_violation: bool = False  # then a reading beyond a limit explains it

    def is_explained(self, log: Log, entry: int) -> bool:
        """A row that is no safe point anyway needs no objection."""
        return log.may_lack_readings(entry) or (
            self.may_mean_violation and bool(log.broken_limits(entry))
        )


_NO_MEASUREMENT = Objection("so the row may be no measurement")
_TROUBLE = Objection("which tells of trouble", Kind.MISHAP, may_mean_violation=True)
_VOID = Objection(_TROUBLE.why, Kind.MISHAP)
_NOT_AS_USUAL = Objection("so the plant may not have run as it should", may_mean_violation=True)
_NOT_OK = Objection("while other rows say OK", may_mean_violation=True)
_UNFINISHED = Objection("while other runs have finished")
_UNKNOWN = Objection("which is not known to mean good", may_mean_violation=True)
UNJUDGED = Objection("which may or may not speak against the row")  # it is only shown


def reporting_columns(table: Table, rows: Sequence[Row], taken: Collection[int]) -> Iterator[int]:
    """Of the columns not `taken`, all but those of numbers and those that describe another."""
    options, titles = table.options, [words_of(title) for title in table.titles]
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
    """Those of a column's different texts that speak against their rows, or that may."""
    role, words = role_of(title), set(words_of(title))
    vouched = {key_of(text) for text in options.good}
    if options.is_simulated:  # nobody takes these rows for measurements
        if words - _titles.OF_THE_RUN == {"simulated"}:
            return {}
        own = (text for text in texts if _wording.names_a_model(text))
        vouched.update(key_of(text) for text in own if not _wording.tells_of_trouble(text))
    has_ok = any(map(says_ok, texts))
    if role is Role.ALARM:
        found = _of_alarms(words, texts)
    else:
        found = _of_runs(role, texts, has_ok, bool(options.steady))
    # Beside an OK, any other text counts against its row. Elsewhere, remarks are only shown.
    is_label = role is None and (len(texts) == 1 or all(re.search(r"\d", text) for text in texts))
    has_remarks = role is not Role.ALARM and not is_label
    for text in texts:
        is_open = text not in found and (has_ok or (has_remarks and _is_worded(text)))
        if is_open and not _is_fine(text, title, options):
            found[text] = _NOT_OK if has_ok else UNJUDGED
    return {text: why for text, why in found.items() if key_of(text) not in vouched}


def _of_alarms(title: set[str], texts: Collection[str]) -> dict[str, Objection]:
    raised = [text for text in texts if _has_letters(text) and not _is_clear(text)]
    codes = _wording.codes_in(texts)
    if _are_alarm_codes(title, set(codes.values()), "" in texts):
        raised += [text for text, code in codes.items() if code]
    return dict.fromkeys(raised, _VOID if title & _titles.VOIDING else _TROUBLE)


def _of_runs(
    role: Role | None, texts: Collection[str], has_ok: bool, is_trend: bool
) -> dict[str, Objection]:
    found = {text: _of_any_text(text) for text in texts if _has_letters(text)}
    if role in (Role.VERDICT, Role.STATE):
        states = [text for text, why in found.items() if not why]
        has_finished = has_ok or any(_words(text) & FINISHED for text in states)
        found |= {text: _of_state(text, has_finished, is_trend) for text in states}
    codes = _wording.codes_in(texts) if role is Role.VERDICT else {}
    if set(codes.values()) <= {0, 1}:
        found |= {text: _NOT_AS_USUAL for text, code in codes.items() if not code}
    return {text: why for text, why in found.items() if why}


def _of_any_text(text: str) -> Objection | None:
    if _wording.denies_measurement(text):
        return _NO_MEASUREMENT
    return _TROUBLE if _wording.tells_of_trouble(text) else None


def _of_state(text: str, has_finished: bool, is_trend: bool) -> Objection | None:
    words = set(words_of(text))
    if words & _wording.IDLE or words <= _wording.NO or "not" in words:
        return _NOT_AS_USUAL
    if not has_finished or fold(text).startswith("no "):
        return None
    if words & UNDER_WAY:  # in a trend, it is the plant that is running
        return None if is_trend else _UNFINISHED
    return None if words & FINISHED or says_ok(text) or _words(text) <= HARMLESS else _UNKNOWN


def _is_fine(text: str, title: str, options: Options) -> bool:
    """Whether all of it is known to say nothing against a row, in a column of this title."""
    role, words = role_of(title), words_of(text)
    is_blank = not text.strip("-–—/ ") or fold(text) in NO_VALUE
    if (is_blank and not _SIGNS.fullmatch(text)) or (says_ok(text) and "?" not in text):
        return True
    if not words or "?" in text or _of_any_text(text):
        return False
    if role is Role.ALARM:
        return code_of(text) == 0 if code_of(text) is not None else _is_clear(text)
    if is_quality(title, options) and words[0] == "good":  # OPC has many kinds of it
        return True
    known = FINISHED | {"true", "yes"}
    if role in (Role.STATE, Role.VERDICT) or says_ok(words[0]):
        known |= HARMLESS - {"x"} | (UNDER_WAY if options.steady else set())
    own = _words(text)
    return bool(own) and (own <= known or (len(words) > 1 and _wording.denies_trouble(text)))


def _words(text: str) -> set[str]:
    """Without the numbers, which may count runs."""
    return {word for word in words_of(text) if not word.isdigit()}


def _has_letters(text: str) -> bool:
    return code_of(text) is None and bool(_LETTER.search(text))


def _is_worded(text: str) -> bool:
    """A sign such as ✗ is a word too."""
    return bool(_LETTER.search(text) or _SIGNS.fullmatch(text))


def _is_clear(text: str) -> bool:
    is_quantity = _NUMERIC.match(text) and len(re.findall(r"[^\W\d]{2,}", text)) <= 1
    return bool(is_quantity) or says_ok(text) or _wording.denies_trouble(text)


def _are_alarm_codes(title: set[str], numbers: set[float], has_blanks: bool) -> bool:
    """Trips may be numbered, an error may be measured, and an alarm may have its level logged."""
    if any(isinstance(number, float) for number in numbers):
        return False
    if "code" in title:
        return True
    is_bare = title - _titles.OF_THE_RUN <= _titles.ALARMS | _titles.STATE
    if title & _titles.ERRORS:
        return is_bare and has_blanks and max(numbers, default=0) < _NEGATIVE
    return numbers <= {0, 1} or (is_bare and (0 in numbers or has_blanks))
