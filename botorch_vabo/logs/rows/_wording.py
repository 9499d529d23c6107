"""The words in which people and controllers say how a run went."""

import re
from functools import lru_cache

from botorch_vabo.logs._text import vocabulary, words_of
from botorch_vabo.logs.rows._quality import is_mishap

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
ALL_CLEAR = vocabulary(
    "no n none false off ok okay good normal healthy clear cleared inactive nil null na nan "
    "nein kein keine falsch non aucun faux ninguno 无 なし 正常"
)
DENYING = vocabulary("no n false nein falsch non faux")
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
