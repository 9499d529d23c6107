"""What a column of qualities or states says about each row."""

import re
from collections.abc import Collection, Iterator

from botorch_vabo.logs._text import fold, vocabulary, words_of
from botorch_vabo.logs.table import AFFIRMING, GRADING, WARNING

_GOOD = vocabulary(
    "good ok okay valid normal pass passed g gut gültig io bon bonne valide bueno buena válido "
    "buono buona bom goed норма 正常 良好"
)
_BAD = vocabulary(
    "bad uncertain questionable suspect doubtful invalid stale substituted missing offline "
    "disconnected overrange underrange nok ng nio poor schlecht unsicher ungültig ersatzwert "
    "mauvais mauvaise incertain invalide douteux malo mala incierto inválido cattivo ruim slecht "
    "плохо плохое недостоверно 坏 无效 不良 異常 异常"
)
_TRUE, _FALSE = (
    vocabulary("true yes y wahr ja vrai oui"),
    vocabulary("false no n falsch nein faux non"),
)
_MISHAP = re.compile(
    r"(?<!\bno )(?<!\bkein )(?<!\bkeine )\b(fail|error|abort|abandon|fault|invalid|crash|alarm"
    r"|timed? ?out|fehl|störung|abgebr|défaut|échec|erreur|panne|fallo|guasto|авария|ошибка|故障"
    r"|(trip(ped)?|bad|nok|not ok)\b)"
)
_LOST_SIGNAL = re.compile(
    r"\b(not (good|valid|connected)|no (data|value|signal)|out of (service|range)|comm\w* "
    r"(loss|lost)|last (known|usable))"
)
_OPC_DA_GOOD = range(192, 220)  # of the low byte: both quality bits are set
_OPC_DA_USUAL = (*range(0, 33, 4), 64, 68, 80, 84, 88, 192, 216)  # those that the standard names
_OPC_UA_UNCERTAIN = 0x40000000  # a status code from here up is uncertain or bad
_NEGATIVE = 2**32 - 2**16  # where small negative numbers lie, once read as unsigned
_MOST_FLAGS = 9  # schemes of flags have one digit
_ALL_GOOD = 100  # per cent, as historians grade an average


def is_mishap(text: str) -> bool:
    return bool(_MISHAP.search(fold(text)))


def says_ok(text: str) -> bool:
    """And nothing else. A mode may be "normal", and a shift G."""
    word = "".join(words_of(text))
    return text.strip(" \ufe0f") in ("✓", "✔", "✅") or (
        word in _GOOD and word not in ("normal", "g")
    )


def objections(
    kind: str, texts: Collection[str], good: Collection[str]
) -> Iterator[tuple[str, str]]:
    """Those of a column's different texts that do not vouch for a reading, each with why."""
    title = set(words_of(kind))
    is_grade, affirms, warns = (bool(title & words) for words in (GRADING, AFFIRMING, WARNING))
    vouched = {key_of(text) for text in good}
    codes = {text: code for text in texts if (code := code_of(text)) is not None}
    if not vouched & set(codes.values()) and _is_measured(title, list(codes.values())):
        codes = {}
    has_verdicts = any(key_of(t) in vouched or _verdict(t) is not None for t in texts)
    for text in texts:
        if not text.strip() or key_of(text) in vouched:
            continue
        verdict, words = _verdict(text), set(words_of(text))
        if text in codes:
            verdict = _code_verdict(int(codes[text]), set(map(int, codes.values())), title)
        elif (is_grade or affirms or warns) and words and (words <= _TRUE or words <= _FALSE):
            verdict = (words <= _TRUE) != warns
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


def _verdict(text: str) -> bool | None:
    words = words_of(text)
    if is_mishap(" ".join(words)) or is_mishap(text) or _LOST_SIGNAL.search(" ".join(words)):
        return False
    if _BAD.intersection(words):
        return False
    return True if words and not _GOOD.isdisjoint((words[0], words[-1], "".join(words))) else None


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


def code_of(text: str) -> int | float | None:
    text = text.strip().replace(",", ".")
    if re.fullmatch(r"0[xX][0-9a-fA-F]{1,8}", text):
        return int(text, 16)
    if not re.fullmatch(r"-?\d{1,15}(\.\d*)?", text, re.ASCII):
        return None
    number = float(text)
    return int(number) % 2**32 if number.is_integer() else number  # a signed copy of a code


def key_of(text: str) -> object:
    code = code_of(text)
    return fold(text) if code is None else code
