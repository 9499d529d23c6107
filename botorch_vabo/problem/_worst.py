"""The outcome of a limit with `worst_of`, from the readings of its parts.

It is recorded once every part is read, or as soon as one breaks the limit. The user may give it
too, and it then stands only where it is worse than the parts.
"""

import math
from collections.abc import Iterable, Mapping

from botorch_vabo.budget import Limit, excess_of, parts_of
from botorch_vabo.problem._parameters import text_of

Readings = Mapping[str, float]
_SINGLE_PRECISION = 1e-6  # relative: a logger may have kept one of the two as a 32-bit number
_TWO_DIGITS = 0.05  # relative: the most that rounding to two digits changes


def unread_parts(limit: Limit, readings: Readings) -> list[str]:
    return [name for name in parts_of(limit) if name not in readings]


def meets(limit: Limit, readings: Readings) -> bool | None:
    """Whether recorded readings meet the limit; None while one that is missing may break it."""
    if (name := str(limit.outcome)) in readings and limit.violation(readings[name]) > 0:
        return False
    return None if unread_parts(limit, readings) else True


def worst_part(limit: Limit, readings: Readings) -> str | None:
    """Of the parts that were read, the one with the least margin."""
    read = (name for name in parts_of(limit) if name in readings)
    return max(read, key=lambda name: excess_of(limit, readings[name]), default=None)


def with_worst(limits: Iterable[Limit], readings: Readings) -> dict[str, float]:
    """The readings as they are recorded: no outcome is milder than a part of it."""
    result = dict(readings)
    for limit in limits:
        if not limit.worst_of or (part := worst_part(limit, readings)) is None:
            continue
        name, worst = str(limit.outcome), readings[part]
        if name in readings:
            result[name] = max(worst, readings[name], key=lambda value: excess_of(limit, value))
        elif limit.violation(worst) > 0 or not unread_parts(limit, readings):
            result[name] = worst
    return result


def without_derived(limits: Iterable[Limit], readings: Readings) -> dict[str, float]:
    """Recorded readings, less those that merely repeat their worst part."""
    derived = {
        limit.outcome
        for limit in limits
        if limit.worst_of and worst_part(limit, readings) and gap_to_parts(limit, readings) == 0
    }
    return {name: value for name, value in readings.items() if name not in derived}


def as_modelled(limits: Iterable[Limit], readings: Readings) -> dict[str, float]:
    """A worst that was read beyond all its parts is put down to the worst of them."""
    result = dict(readings)
    for limit in limits:
        if gap_to_parts(limit, readings) > 0 and (part := worst_part(limit, readings)):
            result[part] = readings[str(limit.outcome)]
    return result


def refuse_milder(limits: Iterable[Limit], readings: Readings) -> None:
    """One of the two values is then wrong, and only the user knows which."""
    for limit in limits:
        if gap_to_parts(limit, readings) < 0 and (part := worst_part(limit, readings)):
            name = str(limit.outcome)
            raise ValueError(
                f"{name!r} is given as {text_of(readings[name], 12)}, but it is the worst of its "
                f"parts, and {part!r} reads {text_of(readings[part], 12)}. Mend the value that is "
                f"wrong, or leave {name!r} out: it is worked out from the parts."
            )


def gap_to_parts(limit: Limit, readings: Readings) -> float:
    """By how much the limit's outcome is worse than its worst part; 0 for a rounded copy of it."""
    given, part = readings.get(str(limit.outcome)), worst_part(limit, readings)
    if given is None or part is None or _rounded_copies(given, readings[part]):
        return 0.0
    return excess_of(limit, given) - excess_of(limit, readings[part])


def _rounded_copies(one: float, other: float) -> bool:
    if math.isclose(one, other, rel_tol=_SINGLE_PRECISION):
        return True
    return math.isclose(one, other, rel_tol=_TWO_DIGITS) and any(
        round(one, decimals) == other or round(other, decimals) == one for decimals in range(16)
    )
