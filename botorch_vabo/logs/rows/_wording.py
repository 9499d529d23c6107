"""The words and codes in which people and controllers say how a run or a reading went."""

import re
from collections.abc import Collection
from functools import lru_cache

from botorch_vabo.logs._text import fold, vocabulary, words_of
from botorch_vabo.logs._titles import ALARMS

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
FINISHED = vocabulary(
    "completed complete done finished success successful succeeded measured ok okay good pass "
    "passed valid normal accepted approved fertig abgeschlossen erledigt gemessen gut terminé "
    "completado terminado completato 完成 完了"
)
UNDER_WAY = vocabulary("running started active progress ongoing measuring läuft laufend cours")
# Beside "completed", these say nothing against a run.
HARMLESS = vocabulary(
    "baseline base default reference ref home initial best final repeat repeated rerun retest "
    "replicate run ran checked verified confirmed reviewed recorded logged tested executed closed "
    "feasible safe stable steady settled converged fine nominal healthy auto automatic manual on "
    "online new old yes y true x"
)
IDLE = vocabulary(
    "stop stopped stopping halt halted off offline down idle standby shutdown startup starting "
    "warmup warming cooldown paused interrupted killed terminated maintenance cleaning purge "
    "defrost calibration calibrating incomplete partial unfinished unstable unsafe infeasible "
    "rejected aus stopp stillstand wartung anfahren arrêt parado paro fermo 停止 停机"
)
_ALL_CLEAR = vocabulary(
    "no n none false off ok okay good normal healthy clear cleared inactive nil null na nan "
    "nein kein keine falsch non aucun faux ninguno 无 なし 正常"
)
_IN_AN_ALL_CLEAR = (
    _ALL_CLEAR
    | ALARMS
    | vocabulary("a or and active present raised reported detected warning warnings")
)
YES = vocabulary("true yes y wahr ja vrai oui")
NO = vocabulary("false no n falsch nein faux non")
_MISHAP = re.compile(
    r"(?<!\bno )(?<!\bkein )(?<!\bkeine )\b(fail|error|abort|abandon|fault|invalid|crash|alarm"
    r"|timed? ?out|fehl|störung|abgebr|défaut|échec|erreur|panne|fallo|guasto|авария|ошибка|故障"
    r"|(trip(ped)?|bad|nok|not ok)\b)"
)
_LOST_SIGNAL = re.compile(
    r"\b(not (good|valid|connected)|no (data|value|signal)|out of (service|range)|comm\w* "
    r"(loss|lost)|last (known|usable))"
)
_NEVER_RAN = re.compile(
    r"(pending|cancell?ed|planned|skip(ped)?|scheduled|queued|postponed|proposed|suggested|staged"
    r"|candidate|to ?do|tbd|not (yet )?(run|started|done|measured|tested)( yet)?|geplant|storniert"
    r"|ubersprungen|ausstehend|prevu|annule|planificado|pendiente|cancelado)\b"
)
# At the beginning of a text only: "better than predicted" is said of a measurement.
_NOT_MEASURED = re.compile(
    r"((values?|data|readings?) )?(simulat(ed|ion)|sim$|predict(ed|ion)|estimated?|model(l?ed|$)"
    r"|(inter|extra)polated|imputed|synthetic|dummy|placeholder|guess(ed)?|assumed|simuliert"
    r"|geschatzt|simule|simulado)\b"
)
_UNSOUND = re.compile(
    r"\b(disconnected|unplugged|broken|stuck|frozen|froze|defect(ive)?|defekt|malfunction\w*"
    r"|(fell|came) (off|out|loose)|unreliable|suspect|outlier|discard(ed)?|ignore|excluded?"
    r"|do(n t| not) (use|trust)|e ?stop|emergency|not aus|no (signal|reading|data)"
    r"|(not|never) (yet )?(run|ran|measured|settled|steady|valid|connected|working|ok))\b"
)
_BENIGN = re.compile(
    r"\b(no|not(?! ok)|without|zero|never|keine?|ohne|sans|sin|aucune?) \w+( (alarms?|errors?"
    r"|faults?|trips?|failures?))?( (n?or|and) \w+)*"
    r"|\b\w+ free\b|\bfehlerfrei|\bfail ?safe|\bround trip|\b(standard|tracking|control|rms) error"
    r"|\b(alarm|trip|error) (bars?|limits?|levels?|thresholds?|set ?points?|margins?)"
)
_CLAUSES = re.compile(r"[,;.!()]| - ")


def is_mishap(text: str) -> bool:
    return bool(_MISHAP.search(fold(text)))


def says_ok(text: str) -> bool:
    """And nothing else. A mode may be "normal", and a shift G."""
    word = "".join(words_of(text))
    return text.strip(" \ufe0f") in ("✓", "✔", "✅") or (
        word in _GOOD and word not in ("normal", "g")
    )


def is_good(text: str) -> bool | None:
    """Of a quality; None if the words do not tell."""
    words = words_of(text)
    if is_mishap(" ".join(words)) or is_mishap(text) or _LOST_SIGNAL.search(" ".join(words)):
        return False
    if _BAD.intersection(words):
        return False
    return True if words and not _GOOD.isdisjoint((words[0], words[-1], "".join(words))) else None


@lru_cache(maxsize=256)  # it is asked of every row
def never_ran(status: str) -> bool:
    return bool(_NEVER_RAN.fullmatch(" ".join(words_of(status))))


def denies_measurement(text: str) -> bool:
    spaced = " ".join(words_of(text))
    return bool(_NEVER_RAN.match(spaced) or _NOT_MEASURED.match(spaced))


def names_a_model(text: str) -> bool:
    return bool(_NOT_MEASURED.match(" ".join(words_of(text))))


def tells_of_trouble(text: str) -> bool:
    """As "sensor fault" does, and "no alarms or trips" does not."""
    for clause in _CLAUSES.split(text):
        spaced = " ".join(words_of(clause))
        rest = _BENIGN.sub("", spaced)
        # A word with an accent is known only as it is written.
        if is_mishap(clause if rest == spaced else rest) or _UNSOUND.search(rest):
            return True
        if any(match[0].startswith(("no", "never", "do")) for match in _UNSOUND.finditer(spaced)):
            return True
    return False


def denies_trouble(text: str) -> bool:
    """As "no active alarms" does, and "no flow" does not."""
    words = words_of(text)
    if words[0] == "not":
        return bool(ALARMS.union(["active"]).intersection(words))
    return words[0] in _ALL_CLEAR and _IN_AN_ALL_CLEAR.issuperset(words)


def code_of(text: str) -> int | float | None:
    text = text.strip().replace(",", ".")
    if re.fullmatch(r"0[xX][0-9a-fA-F]{1,8}", text):
        return int(text, 16)
    if not re.fullmatch(r"-?\d{1,15}(\.\d*)?", text, re.ASCII):
        return None
    number = float(text)
    return int(number) % 2**32 if number.is_integer() else number  # a signed copy of a code


def codes_in(texts: Collection[str]) -> dict[str, int | float]:
    return {text: code for text in texts if (code := code_of(text)) is not None}


def key_of(text: str) -> object:
    code = code_of(text)
    return fold(text) if code is None else code
