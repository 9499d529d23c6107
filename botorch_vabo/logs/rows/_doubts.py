"""Numbers that can be read, and yet may be no measurement."""

import math
import re
from collections.abc import Collection, Sequence
from statistics import median

from botorch_vabo.logs.rows._log import Fault, Kind, Log, bounds_of, breaks
from botorch_vabo.logs.table import is_percent
from botorch_vabo.problem import text_of

_NINES = [float(f"{'9' * whole}.{'9' * part}0") for whole in range(3, 11) for part in range(5)]
_FULL_SCALE = [n / scale for n in (32767, 32768, 65535) for scale in (1, 10, 100)]
_EITHER_SIGN = [*_NINES, *_FULL_SCALE, 6999, 7999, 8888, 888.8, 2**31 - 1, 2**31, 2**32 - 1]
# −127 is a lost one-wire probe, and absolute zero an open thermocouple.
_NEGATIVE = [99, 99.9, 99.99, 127, 888, 9998, 273, 273.1, 273.15, 273.2, 459.67]
_CODES = frozenset([*_EITHER_SIGN, *(-code for code in (*_EITHER_SIGN, *_NEGATIVE))])
_OVERFLOW = 1e30  # instruments send 9.9e37, and a 32-bit number ends at 3.4e38
_ALIKE = 2.0  # a code within this factor of other values, or of a limit, may well be a reading
_ORDINARY = 999.0  # with nothing to compare it with, a smaller code passes for a reading
_DROPOUTS = {0.0, -1.0}
# These are dropouts if the readings lie this many spans from zero; few readings need more.
_ZERO_SPANS, _ZERO_EVIDENCE = 2.0, 20.0
_FRACTION_UNITS = ("1", "-", "fraction")
_NEAR_BOUND = 5.0  # times: shares this near a bound below 1 are on its scale


def find_codes(log: Log, name: str) -> None:
    """Loggers write a number such as −9999 where they have no reading."""
    column, problem, declared = log.values[name], log.problem, log.options.no_reading
    present = {value for value in log.sound_values(name) if not math.isnan(value)}
    suspects = {v for v in present if v in _CODES or abs(v) >= _OVERFLOW or v in declared}
    others, bounds = sorted(present - suspects - _DROPOUTS), bounds_of(problem, name)
    ends = others[:1] + others[-1:]
    codes = {code for code in suspects if not _fits(code, ends, bounds, name in problem.inputs)}
    may_drop_out = name not in problem.inputs and not log.options.is_export
    # A lone reading shows no span, but its margin to the limit does.
    if may_drop_out and _is_far_from_zero(
        others if len(others) != 1 else sorted({*others, *bounds})
    ):
        codes |= {code for code in present & _DROPOUTS if code == 0 or others[0] > 0}
    if not (codes := codes.union(declared)):
        return
    for entry, value in enumerate(column):
        if value in declared:
            column[entry] = math.nan
            log.blame(entry, Fault(Kind.UNREADABLE, f"{name} has no value ({value:.12g}).", name))
        elif value in codes and log.is_sound(entry, name):
            cause = f"{name} is {value:.12g}, which looks like a logger's code for no reading."
            log.blame(entry, Fault(Kind.CODE, cause, name))


def _fits(code: float, ends: Sequence[float], bounds: Sequence[float], is_knob: bool) -> bool:
    if not ends and not bounds:
        return abs(code) <= _ORDINARY and code != -_ORDINARY
    ranges = [pair for pair in (ends, bounds if is_knob else ()) if pair]
    return any(low <= code <= high for low, high in ranges) or any(
        1 / _ALIKE <= value / code <= _ALIKE for value in (*ends, *bounds)
    )


def _is_far_from_zero(others: Sequence[float]) -> bool:
    if len(others) < 2:
        return False
    spans = max(_ZERO_SPANS, _ZERO_EVIDENCE / len(others))
    return max(others[0], -others[-1]) > spans * (others[-1] - others[0])


def find_cut(log: Log, entry: int, name: str, text: str, above: Sequence[str]) -> None:
    """A file that ends without a line end may have been copied while it was being written."""
    value, text = log.values[name][entry], text.strip()
    others = [v for i, v in enumerate(log.sound_values(name)) if i != entry and not math.isnan(v)]
    if not others or not above or math.isnan(value) or not log.is_sound(entry, name):
        return
    places = _places(text)
    lost_whole_digits = text.lstrip("+-").isdigit() and all(
        value * other >= 0 and abs(other) > _ALIKE * (abs(value) + 1) for other in others
    )
    longest = value + math.copysign(0.999 * 10.0**-places, value)
    lost_telling_decimals = (
        all(_places(other) > places for other in above)
        and name not in log.problem.inputs
        and breaks(log.problem, name, longest) > breaks(log.problem, name, value)
    )
    lost_exponent = all(_exponent(other) > _exponent(text) for other in above)
    ends_in_mark = text[-1] in ".," and not any(other[-1] in ".," for other in above)
    if lost_whole_digits or lost_telling_decimals or lost_exponent or ends_in_mark:
        cause = (
            f"the file ends in {name} = {text} without a line end, and the rows above have numbers "
            f"like {above[-1]}. It may have been cut short."
        )
        log.blame(entry, Fault(Kind.DOUBTFUL, cause, name))


def _places(text: str) -> int:
    return len(match[1]) if (match := re.search(r"[.,](\d*)$", text)) else 0


def _exponent(text: str) -> int:
    return len(match[1]) if (match := re.search(r"\d[eE][+-]?(\d+)$", text)) else 0


def check_percentages(log: Log, name: str, plain: Collection[int]) -> None:
    """A workbook keeps 5.5 % as 0.055. `plain` are the column's entries in another format."""
    column, bounds = log.values[name], bounds_of(log.problem, name)
    unit = log.options.units.get(name, "")
    for entry in plain:
        if column[entry] and is_percent(unit) == (abs(column[entry]) <= 1):
            cause = f"{name} is a plain {text_of(column[entry])} among cells shown as percentages."
            log.blame(entry, Fault(Kind.DOUBTFUL, cause, name))
    values = [abs(value) for value in log.sound_values(name) if not math.isnan(value)]
    if is_percent(unit) or unit in _FRACTION_UNITS or not values:
        return
    share, bound = median(values), max(map(abs, bounds), default=0.0)
    shown = f"{name} is shown as a percentage, such as {text_of(100 * share)} %"
    is_scale_of_shares = bound <= 1 if name in log.problem.inputs else bound < 1
    if not is_scale_of_shares or bound > _NEAR_BOUND * share:
        raise ValueError(
            f"{shown}, which may mean {text_of(100 * share)} or {text_of(share)} beside the "
            f'study\'s {text_of(bound)}. Under [units] in the study file, write {name} = "%" for '
            f'the first, or {name} = "1" for the second.'
        )
    log.notes.append(
        f'{shown}, and is read as {text_of(share)}. {name} = "%" under [units] changes that.'
    )
