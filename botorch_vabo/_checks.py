"""Checks of single values, with errors that name the value."""

import math
import operator
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from typing import Any


def number(name: str, value: Any, *, infinite: bool = False) -> float:
    """Return `value` as a float; refuse text, NaN and, unless allowed, infinity."""
    try:
        if isinstance(value, str | bytes):
            raise TypeError
        result = float(value.item() if hasattr(value, "item") else value)
    except (TypeError, ValueError, RuntimeError, OverflowError):
        raise ValueError(f"{name} must be a number, got {value!r}.") from None
    if math.isnan(result):
        raise ValueError(f"{name} is NaN; it must be a number.")
    if math.isinf(result) and not infinite:
        raise ValueError(f"{name} must be finite, got {result}.")
    return result


def non_negative(name: str, value: Any, *, infinite: bool = False) -> float:
    result = number(name, value, infinite=infinite)
    if result < 0:
        raise ValueError(f"{name} must not be negative, got {result}.")
    return result


def positive(name: str, value: Any) -> float:
    result = number(name, value)
    if result <= 0:
        raise ValueError(f"{name} must be positive, got {result}.")
    return result


def flag(name: str, value: Any) -> bool:
    """Text such as "no" is refused, since it would count as true."""
    if not isinstance(result := value.item() if hasattr(value, "item") else value, bool):
        raise ValueError(f"{name} must be True or False, got {value!r}.")
    return result


def whole_number(name: str, value: Any, *, minimum: int) -> int:
    if isinstance(value, bool) or not hasattr(value, "__index__"):
        raise ValueError(f"{name} must be a whole number, got {value!r}.")
    result = operator.index(value)
    if result < minimum:
        raise ValueError(f"{name} must be at least {minimum}, got {result}.")
    return result


def interval(name: str, value: Any) -> tuple[float, float]:
    """Return a finite `(low, high)` pair with `low < high`."""
    try:
        first, second = value
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be a (low, high) pair, got {value!r}.") from None
    low, high = number(f"The low end of {name}", first), number(f"The high end of {name}", second)
    if low >= high:
        raise ValueError(f"The bounds of {name} are inverted or equal: low {low} >= high {high}.")
    return low, high


def known_names(kind: str, given: Iterable[Any], known: Collection[str]) -> None:
    """Refuse a name that is not known, and suggest the one that was probably meant."""
    for name in given:
        if name not in known:
            near = get_close_matches(str(name), list(known), n=1)
            hint = f" Did you mean {near[0]!r}?" if near else ""
            raise ValueError(f"Unknown {kind} {name!r}.{hint} Known: {list(known)}.")


def exact_names(kind: str, given: Collection[Any], expected: Collection[str]) -> None:
    known_names(kind, given, expected)
    if missing := [name for name in expected if name not in given]:
        raise ValueError(f"Missing {kind}: no value for {', '.join(map(repr, missing))}.")


@contextmanager
def located(where: object) -> Iterator[None]:
    """Put the place in front of what is wrong there."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{where}: {error}") from None
