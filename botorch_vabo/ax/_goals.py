"""An experiment's objectives, thresholds and constraints, by the names of their outcomes.

An outcome is a metric, or a weighted sum of metrics, which the engine sees as one.
"""

import math
from collections.abc import Collection, Iterable, Mapping
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

from ax.core.objective import Objective
from ax.core.optimization_config import OptimizationConfig
from ax.core.outcome_constraint import OutcomeConstraint
from ax.core.types import ComparisonOp
from ax.exceptions.core import UserInputError
from ax.utils.common import sympy

from botorch_vabo.ax import _hooks
from botorch_vabo.ax._terms import Terms

Weights = Mapping[str, float]
"""The factor of each metric in a sum."""

# What Ax's parser raises on text that is not its kind of arithmetic.
_UNPARSABLE = (UserInputError, ValueError, TypeError, AttributeError)
_SINGLE_PRECISION = 1e-6  # relative: a database may keep a weight as a 32-bit number


class Bound(NamedTuple):
    """One inequality. If it is `relative`, its value is a percentage of the baseline's size."""

    outcome: str
    upper: bool
    value: float
    relative: bool


class Goals:
    """A limited sum is named as the user's terms spell it, since Ax rewrites its own expressions.

    Attributes:
        objectives: Whether each is maximised.
        limits: The outcome constraints.
        thresholds: The worst values of interest of several objectives.
        sums: The weights of each outcome that is a sum.
    """

    def __init__(self, config: OptimizationConfig | None, terms: Terms) -> None:
        if config is None:
            raise ValueError("The experiment has no objective. Call configure_optimization first.")
        parts = (part for parts in terms.worst_of.values() for part in parts)
        self._keys = list(dict.fromkeys([*terms.budgets, *parts]))
        self.sums: dict[str, Weights] = {}
        self.objectives = self._objectives(config.objective)
        self.limits = list(map(self._bound, config.outcome_constraints))
        thresholds = config.objective_thresholds if config.is_moo_problem else []
        self.thresholds = list(map(self._bound, thresholds))

    def metrics_of(self, outcomes: Collection[str]) -> list[str]:
        """What the user reports for these outcomes."""
        return list(dict.fromkeys(m for name in outcomes for m in self.sums.get(name, [name])))

    def by_outcome(self, noise: Mapping[str, float]) -> dict[str, float]:
        """The stated noise, with any spelling of a sum replaced by its name."""
        return {self._known_as(key): deviation for key, deviation in noise.items()}

    def _known_as(self, key: str) -> str:
        same = (k for k, sum_ in self.sums.items() if _sign_between(spelt_by(key), sum_))
        return next(same, key)

    def _objectives(self, objective: Objective) -> dict[str, bool]:
        weights = _weights_of(objective)
        if not objective.is_scalarized_objective:
            if _hooks.number_of_objectives(objective) != len(weights):
                raise ValueError(
                    "A sum cannot be one of several objectives, since Ax's SQL storage splits it "
                    f"up: {objective.expression!r}. Report the sum as a metric of its own."
                )
            return {name: weight > 0 for name, weight in weights.items()}
        maximize = any(weight > 0 for weight in weights.values())
        weights = weights if maximize else _negated(weights)
        self.sums[name := _text_of(weights)] = weights
        return {name: maximize}

    def _bound(self, constraint: OutcomeConstraint) -> Bound:
        weights, value = _weights_of(constraint), float(constraint.bound)
        upper, relative = constraint.op == ComparisonOp.LEQ, constraint.relative
        if relative:
            _require_a_multiple(constraint)
        if len(weights) == 1:  # Ax has divided by the weight
            return Bound(constraint.metric_names[0], upper, value, relative)
        if relative and value < -100 and min(weights.values()) < 0:
            # Ax turns `a - b >= 0.9 * baseline` into `b - a <= -0.9 * baseline`, or −190 %.
            weights, upper, value = _negated(weights), not upper, round(-value - 200, 10)
        name = self._name_of(weights)
        sign = _sign_between(self.sums[name], weights)
        return Bound(name, upper == (sign > 0), sign * value + 0.0, relative)

    def _name_of(self, weights: Weights) -> str:
        """A sum and its negative are one outcome, so that bounds on both sides share a budget."""
        for name, known in self.sums.items():
            if _sign_between(known, weights):
                return name
        signs = {key: s for key in self._keys if (s := _sign_between(spelt_by(key), weights))}
        name, *others = signs or [_text_of(weights)]
        if others:
            raise ValueError(
                f"{name!r} and {others[0]!r} are the same sum, which has one budget. "
                f"Call it {name!r} throughout."
            )
        self.sums[name] = weights if signs.get(name, 1) > 0 else _negated(weights)
        return name


def _weights_of(subject: Objective | OutcomeConstraint) -> Weights:
    """By name, where Ax's `metric_weights` are by signature."""
    weights = (float(weight) for _, weight in subject.metric_weights)
    return dict(zip(subject.metric_names, weights, strict=True))


def _require_a_multiple(constraint: OutcomeConstraint) -> None:
    """Ax reads `heat <= baseline + 3` as 4 baselines, and `baseline_heat <= 3` as 3."""
    try:
        terms = sympy.extract_coefficient_dict_from_inequality(constraint.expression)
    except _UNPARSABLE:
        return  # Ax was given the percentage itself, with a name that it cannot parse.
    if any(term.is_number and factor for term, factor in terms.items()):
        raise ValueError(
            f"Ax reads {constraint.expression!r} as a bound of {1 + constraint.bound / 100:g} "
            "times the baseline. Write a plain multiple such as `1.1 * baseline`, or else a "
            "number, with the word `baseline` in no metric's name."
        )


def _text_of(weights: Weights) -> str:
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
        parsed = sympy.parse_objective_expression(key)
        terms = sympy.extract_metric_weights_from_objective_expr(parsed)
    except _UNPARSABLE:
        return {}
    return dict(terms) if len(terms) > 1 else {}


def _negated(weights: Weights) -> Weights:
    return {name: -weight for name, weight in weights.items()}


def _sign_between(one: Weights, other: Weights) -> int:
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
