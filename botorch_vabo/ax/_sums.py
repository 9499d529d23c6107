"""A weighted sum of metrics, which the engine sees as one outcome."""

import math
from collections.abc import Iterable, Mapping
from fractions import Fraction
from functools import lru_cache

from ax.exceptions.core import UserInputError
from ax.utils.common.sympy import (
    extract_metric_weights_from_objective_expr,
    parse_objective_expression,
)

Weights = Mapping[str, float]
"""The factor of each metric."""

UNPARSABLE = (UserInputError, ValueError, TypeError, AttributeError)
"""What Ax's parser raises on text that is not its kind of arithmetic."""

_SINGLE_PRECISION = 1e-6  # relative: a database may keep a weight as a 32-bit number


def text_of(weights: Weights) -> str:
    """One spelling, whatever the order in which Ax lists the terms."""
    text = ""
    for name, weight in sorted(weights.items(), key=lambda term: (term[1] < 0, term[0])):
        factor = "" if abs(weight) == 1 else f"{abs(weight):.12g}*"
        text += f" {'-' if weight < 0 else '+'} {factor}{name}"
    return text.strip().removeprefix("+ ")


@lru_cache
def spelt_by(key: str) -> Weights:
    """The sum that a user's key spells, in Ax's syntax; empty if it spells none."""
    try:
        terms = extract_metric_weights_from_objective_expr(parse_objective_expression(key))
    except UNPARSABLE:
        return {}
    return dict(terms) if len(terms) > 1 else {}


def negated(weights: Weights) -> Weights:
    return {name: -weight for name, weight in weights.items()}


def sign_between(one: Weights, other: Weights) -> int:
    """1 for the same sum, −1 for its negative, and 0 for any other."""
    for sign in (1, -1):
        if one.keys() == other.keys() and all(
            math.isclose(one[name], sign * other[name], rel_tol=_SINGLE_PRECISION) for name in one
        ):
            return sign
    return 0


def total(terms: Iterable[tuple[float, float]]) -> float:
    """The sum of some products, or NaN. It is as on paper: 0.1 + 0.2 meets a bound of 0.3."""
    try:
        return float(sum(as_written(weight) * as_written(value) for weight, value in terms))
    except (ValueError, OverflowError):
        return math.nan


def as_written(number: float) -> Fraction:
    return Fraction(str(number))
