"""The knobs of a plant, and the rules between them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from decimal import Decimal
from typing import Any

from botorch_vabo import _checks

Value = float | int | str | bool


@dataclass(frozen=True)
class Parameter:
    """A numerical knob between `low` and `high`.

    Args:
        low: The smallest setting.
        high: The largest setting.
        step: Settings are `low`, `low + step`, ... up to `high`. They are integers if `low` and
            `step` are whole numbers.
        log: Whether ratios matter rather than differences, as for a gain that spans decades.
        max_move: The largest change from the last applied setting, in the knob's own unit.
    """

    low: float
    high: float
    _: KW_ONLY
    step: float | None = None
    log: bool = False
    max_move: float | None = None

    def __post_init__(self) -> None:
        low, high = _checks.interval("a parameter", (self.low, self.high))
        object.__setattr__(self, "low", low)
        object.__setattr__(self, "high", high)
        for name in ("step", "max_move"):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, _checks.positive(f"`{name}`", value))
        if self.log and low <= 0:
            raise ValueError(f"A log-scale parameter needs low > 0, got {low}.")
        if self.step is not None and self._last_level == 0:
            raise ValueError(f"A step of {self.step} does not fit between {low} and {high}.")
        if self.step is not None and self.max_move is not None and self.max_move < self.step:
            raise ValueError(
                f"With max_move {self.max_move} below the step {self.step}, the knob cannot move."
            )

    @property
    def _last_level(self) -> int:
        assert self.step is not None
        return math.floor((self.high - self.low) / self.step + 1e-9)

    def _setting(self, value: float) -> float | int:
        """The setting nearest to `value` that the knob can take."""
        if self.step is None:
            return min(max(value, self.low), self.high)
        level = min(max(round((value - self.low) / self.step), 0), self._last_level)
        # Decimal arithmetic hands out 0.3, not 0.30000000000000004.
        setting = min(float(Decimal(repr(self.low)) + level * Decimal(repr(self.step))), self.high)
        return int(setting) if self.low.is_integer() and self.step.is_integer() else setting

    def _checked(self, name: str, value: Any) -> Value:
        """A recorded value, which may lie outside the bounds or between steps."""
        result = _checks.number(name, value)
        if self.log and result <= 0:
            raise ValueError(f"{name} is on a log scale and must be positive, got {result}.")
        setting = self._setting(result)
        return setting if setting == result else result

    def _offers(self, value: Any) -> bool:
        """Whether the knob can be set to `value`."""
        if self.step is None:
            return self._spans(value)
        return abs(self._setting(value) - value) <= 1e-9 * self.step

    def _spans(self, value: Any) -> bool:
        """Whether `value` lies between the knob's ends, on a step or not."""
        return self.low <= value <= self.high


@dataclass(frozen=True)
class Choice:
    """A knob with a list of settings. A list of one is a fixed parameter.

    Args:
        values: The settings: numbers, strings or booleans.
        ordered: Whether neighbours behave alike: numbers by their value, other settings by their
            place in the list. By default numbers are ordered and all else is categorical.
    """

    values: Sequence[Value]
    _: KW_ONLY
    ordered: bool | None = None

    def __post_init__(self) -> None:
        if isinstance(self.values, str) or len(self.values) == 0:
            raise ValueError(f"A Choice needs a list of one or more values, got {self.values!r}.")
        values = tuple(v.item() if hasattr(v, "item") else v for v in self.values)
        for value in values:
            if not isinstance(value, str):
                _checks.number("A Choice's value", value)
        if len(set(values)) < len(values):
            raise ValueError(f"A Choice lists a value twice: {list(values)}.")
        object.__setattr__(self, "values", values)
        if self.ordered is None:
            object.__setattr__(self, "ordered", self._numeric)

    @property
    def _numeric(self) -> bool:
        return not any(isinstance(value, str | bool) for value in self.values)

    def _checked(self, name: str, value: Any) -> Value:
        """A recorded value. Ordered numbers may lie between or outside the listed ones."""
        if value in self.values:
            return self.values[self.values.index(value)]
        if self._numeric and self.ordered and len(self.values) > 1:
            return _checks.number(name, value)
        raise ValueError(f"{name} must be one of {list(self.values)}, got {value!r}.")

    def _offers(self, value: Any) -> bool:
        return value in self.values

    def _spans(self, value: Any) -> bool:
        values: Sequence[Any] = self.values
        return value in values or min(values) <= value <= max(values)


Knob = Parameter | Choice


def as_knob(name: str, spec: Any) -> Knob:
    """Read the short forms: a `(low, high)` pair is continuous, a single value is fixed."""
    if isinstance(spec, Parameter | Choice):
        return spec
    if isinstance(spec, Value):
        return Choice([spec])
    return Parameter(*_checks.interval(repr(name), spec))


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

    def _holds(self, parameters: Mapping[str, Any]) -> bool:
        terms = [weight * parameters[name] for name, weight in self.weights.items()]
        tolerance = 1e-9 if self.lower == self.upper else 1e-14
        value, rounding = math.fsum(terms), tolerance * math.fsum(map(abs, terms))
        return (self.upper is None or value <= self.upper + rounding) and (
            self.lower is None or value >= self.lower - rounding
        )
