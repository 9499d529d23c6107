"""The rules between parameters that are known beforehand, and are never broken."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

from botorch_vabo import _checks
from botorch_vabo.problem._parameters import (
    Choice,
    Knob,
    ends_of,
    is_continuous,
    is_numeric,
    text_of,
)
from botorch_vabo.problem.rules._formulas import Formula, parse

# Both relative to the size of a rule's terms. A solver meets an equality only to its own precision,
# while an inequality can be met outright, bar the rounding of the sum.
_EQUALITY_ROUNDING = 1e-9
_INEQUALITY_ROUNDING = 1e-14
Band = tuple[Mapping[str, float], float | None, float | None]
"""The weights of a sum, and its lower and upper end."""

_NO_ROOM = 1e-10  # a share of the ranges: rounding, where the ends were meant to meet


def binding_ends(
    bands: Sequence[Band], ranges: Mapping[str, tuple[float, float]]
) -> list[float | None]:
    """For each band, the end at which the bands and ranges hold its sum; None if it has room."""
    found: list[float | None] = [low if low == high else None for _, low, high in bands]
    if None not in found:
        return found
    import numpy as np
    from scipy.optimize import linprog

    origin, top = np.array(list(ranges.values())).T
    sides, rows, ceilings = [], [], []
    for place, (weights, lower, upper) in enumerate(bands):
        slopes = np.array([weights.get(name, 0.0) for name in ranges])
        norm = np.linalg.norm(slopes * (top - origin))
        for sign, end in ((-1, lower), (1, upper)):
            if end is not None and norm > 0:
                sides.append((place, end))
                rows.append(sign * slopes * (top - origin) / norm)
                ceilings.append(sign * (end - slopes @ origin) / norm)
    roomy = np.zeros(len(sides), dtype=bool)
    for side, (place, end) in enumerate(sides):
        if found[place] is None and not roomy[side]:
            furthest = linprog(rows[side], np.array(rows), ceilings, bounds=(0, 1))
            if not furthest.success:  # they contradict each other, and no proposal will be found
                break
            roomy |= ceilings - np.array(rows) @ furthest.x > _NO_ROOM
            found[place] = None if roomy[side] else end
    return found


@dataclass(frozen=True)
class LinearConstraint:
    """A known rule between parameters, never broken: lower <= Σ weight · parameter <= upper.

    Example:
        >>> LinearConstraint({"outdoor_fan": 1.0, "indoor_fan": -2.0}, upper=0.0)
    """

    weights: Mapping[str, float]
    _: KW_ONLY
    upper: float | None = None
    lower: float | None = None

    def __post_init__(self) -> None:
        weights = {k: _checks.number(f"The weight of {k!r}", w) for k, w in self.weights.items()}
        if not any(weights.values()):
            raise ValueError("A linear constraint needs at least one weight that is not zero.")
        object.__setattr__(self, "weights", weights)
        for name in ("upper", "lower"):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, _checks.number(f"`{name}`", value))
        if self.upper is None and self.lower is None:
            raise ValueError("A linear constraint needs `upper`, `lower` or both.")
        if self.upper is not None and self.lower is not None and self.lower > self.upper:
            raise ValueError(
                f"A linear constraint is inverted: lower {self.lower} > upper {self.upper}."
            )


@dataclass(frozen=True)
class Rule:
    """A known rule between parameters, never broken, written as text.

    It compares arithmetic on the parameters' names: `+ - * / **`, `abs`, `min`, `max`, `sqrt`,
    `exp`, `log`, `log10`, `hypot`, `sin`, `cos` and `tan`. Comparisons may be joined by `and` and
    `or`. Settings at which it is undefined break it. The text is parsed, and never run as code.

    Example:
        >>> Rule("valve * fan <= 160000")
        >>> Rule("mode != 'boost' or fan >= 600")
    """

    text: str

    def __post_init__(self) -> None:
        if not isinstance(self.text, str):
            raise ValueError(f'A Rule is a text such as "a * b <= 1", got {self.text!r}.')
        object.__setattr__(self, "text", self.text.strip())
        with _checks.located(f"The rule {self.text[:200]!r}"):
            parse(self.text)


Constraint = LinearConstraint | Rule


def rule_text(rule: Constraint) -> str:
    if isinstance(rule, Rule):
        return rule.text
    terms = (f"{text_of(weight, 15)} * {name}" for name, weight in sorted(rule.weights.items()))
    lower, upper = (None if end is None else text_of(end, 15) for end in (rule.lower, rule.upper))
    return " <= ".join(filter(None, [lower, " + ".join(terms), upper]))


class Rules:
    """A problem's constraints, checked against its parameters and sorted by how they are met.

    Attributes:
        curved: The parts of rules that are not linear.
    """

    def __init__(self, constraints: Sequence[Constraint], parameters: Mapping[str, Knob]) -> None:
        self._parameters = parameters
        self._parts: list[tuple[Constraint, LinearConstraint | Formula]] = []
        for rule in constraints:
            if isinstance(rule, LinearConstraint):
                self._check_numerical(list(rule.weights), "be in a linear constraint")
                self._parts.append((rule, rule))
            elif isinstance(rule, Rule):
                with _checks.located(f"The rule {rule.text[:200]!r}"):
                    self._parts += [(rule, self._checked(part)) for part in parse(rule.text)]
            else:
                raise ValueError(f"Expected a LinearConstraint or a Rule, got {rule!r}.")
        self.curved = [part for _, part in self._parts if isinstance(part, Formula)]
        self._stated = [part for _, part in self._parts if isinstance(part, LinearConstraint)]

    @cached_property
    def linear(self) -> list[LinearConstraint]:
        """The linear parts. One that the others and the bounds leave no room is an equality."""
        names = dict.fromkeys(name for rule in self._stated for name in rule.weights)
        bands = [(rule.weights, rule.lower, rule.upper) for rule in self._stated]
        ends = binding_ends(bands, {name: ends_of(self._parameters[name]) for name in names})
        return [
            rule if end is None else LinearConstraint(rule.weights, lower=end, upper=end)
            for rule, end in zip(self._stated, ends, strict=True)
        ]

    def broken_by(
        self, settings: Mapping[str, Any], *, strictly: bool = False
    ) -> Constraint | None:
        """The first rule that these break. `strictly` forgives a curved one no rounding."""
        give = 0.0 if strictly else _INEQUALITY_ROUNDING
        for rule, part in self._parts:
            if isinstance(part, Formula):
                holds = part.slack(settings, give) >= 0
            else:  # in an order that seldom has to look for hidden equalities
                holds = _holds(part, settings, _INEQUALITY_ROUNDING) or (
                    _holds(part, settings, _EQUALITY_ROUNDING) and self._is_equality(part)
                )
            if not holds:
                return rule
        return None

    def _is_equality(self, part: LinearConstraint) -> bool:
        met_as = part if part.lower == part.upper else self.linear[self._stated.index(part)]
        return met_as.lower == met_as.upper

    def _checked(self, formula: Formula) -> LinearConstraint | Formula:
        knobs = self._parameters
        _checks.known_names("parameter", formula.names, knobs)
        self._check_numerical(formula.calculated, "be calculated with: test it with == or !=")
        for name, setting in formula.tested:
            knob = knobs[name]
            listed = isinstance(knob, Choice) and setting in knob.values
            if not listed and (isinstance(knob, Choice) or isinstance(setting, str | bool)):
                raise ValueError(f"{setting!r} is not a setting of {name!r}.")
        if all(_is_numerical(knobs[name]) for name in formula.names) and (
            line := formula.as_linear()
        ):
            return LinearConstraint(line[0], lower=line[1], upper=line[2])
        if fine := [name for name in formula.equated if is_continuous(knobs[name])]:
            raise ValueError(
                f"{fine[0]!r} has no steps, so it can stand beside == only in a linear rule, and "
                "never beside !=. Give a band such as 0.99 <= a * b <= 1.01, or tune one knob "
                "fewer and work the other out from it."
            )
        return formula

    def _check_numerical(self, names: Sequence[str], use: str) -> None:
        _checks.known_names("parameter", names, self._parameters)
        if odd := [name for name in names if not _is_numerical(self._parameters[name])]:
            raise ValueError(f"Categorical {odd[0]!r} cannot {use}.")


def _is_numerical(knob: Knob) -> bool:
    return not isinstance(knob, Choice) or bool(is_numeric(knob) and knob.ordered)


def _holds(rule: LinearConstraint, settings: Mapping[str, Any], tolerance: float) -> bool:
    terms = [weight * settings[name] for name, weight in rule.weights.items()]
    value, rounding = math.fsum(terms), tolerance * math.fsum(map(abs, terms))
    return (rule.upper is None or value <= rule.upper + rounding) and (
        rule.lower is None or value >= rule.lower - rounding
    )
