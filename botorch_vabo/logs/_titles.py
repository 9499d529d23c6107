"""What the title of a column says that it holds, if that is no quantity of the study."""

from enum import Enum, auto

from botorch_vabo.logs._options import Options
from botorch_vabo.logs._text import says_only, vocabulary, words_of

# By what a 1 in such a column means.
AFFIRMING = vocabulary("valid validity ok good gültig gültigkeit valide validité válido")
WARNING = vocabulary("flag flags questionable invalid bad error err fault fehler suspect")
GRADING = vocabulary(
    "quality qualities qual qc qf q opcquality qualität güte qualité calidad qualità qualidade "
    "kwaliteit kvalitet jakość kvalita качество 质量码 品質 품질"
)
STATE = vocabulary("status statuscode state sts stat zustand état statut estado stato статус 状态")
_QUALITY = AFFIRMING | WARNING | GRADING | STATE
_UNIT = vocabulary(
    "unit units uom eu engunits einheit unité unidad unidade unità eenheid единица 单位 単位"
)
_FILLERS = vocabulary("opc ua da data code is signal value tag row record eng engineering of")
ERRORS = vocabulary("error errors err fehler erreur")  # a number under these may be a deviation
VOIDING = vocabulary(
    "trip trips tripped abort aborted crashed estop exclude excluded discard discarded outlier "
    "skipped simulated cancelled canceled"
)
ALARMS = (
    ERRORS
    | VOIDING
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
OF_THE_RUN = vocabulary(
    "run trial test experiment batch job plant machine system process rig unit operating overall "
    "is was has code word flag active"
)


class Role(Enum):
    """How a column reports on a run."""

    STATE = auto()
    ALARM = auto()
    VERDICT = auto()
    REMARK = auto()


def role_of(title: str) -> Role | None:
    words = set(words_of(title))
    if says_only(title, _STATES, OF_THE_RUN) or words - OF_THE_RUN == {"pass", "fail"}:
        return Role.STATE
    if says_only(title, _VERDICTS | STATE, OF_THE_RUN):
        return Role.VERDICT
    if words & ALARMS and not words & (_ABOUT | GRADING | _REMARKS):
        return Role.ALARM
    return Role.REMARK if words & _REMARKS else None


def is_quality(title: str, options: Options) -> bool:
    return says_only(title, _QUALITY, _FILLERS) and not options.ignores(title)


def is_unit(title: str) -> bool:
    return says_only(title, _UNIT, _FILLERS)
