"""The knobs of a plant."""

import math
import struct
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from decimal import Decimal
from functools import cached_property
from typing import Any

from botorch_vabo import _checks

_ROUGH, _MOST_TYPED = 3, 12  # digits

Value = float | int | str | bool

STEP_ROUNDING = 1e-9  # in steps: 0.1 + 0.2 lies on a step of 0.1, and no real setting is this near
_COPY_ERROR = 1e-3  # of a range; if 32 bits are coarser than this, a number is taken as it is
_LARGEST_SINGLE = 3.4e38
_FURTHEST = 1e20  # ranges away: the fit of the model breaks down before 1e48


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
        if self.step is not None and last_step(self) == 0:
            raise ValueError(f"A step of {self.step} does not fit between {low} and {high}.")
        if self.step is not None and self.max_move is not None and self.max_move < self.step:
            raise ValueError(
                f"With max_move {self.max_move} below the step {self.step}, the knob cannot move."
            )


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
            object.__setattr__(self, "ordered", is_numeric(self))

    # These are asked for at every turn, and a list may be long.
    @cached_property
    def _is_numeric(self) -> bool:
        return not any(isinstance(value, str | bool) for value in self.values)

    @cached_property
    def _ends(self) -> tuple[float, float]:
        return min(map(float, self.values)), max(map(float, self.values))


Knob = Parameter | Choice


def as_knob(name: str, spec: Any) -> Knob:
    """Read the short forms: a `(low, high)` pair is continuous, a single value is fixed."""
    if isinstance(spec, Parameter | Choice):
        return spec
    if isinstance(spec, Value):
        return Choice([spec])
    return Parameter(*_checks.interval(repr(name), spec))


def is_numeric(choice: Choice) -> bool:
    return choice._is_numeric


def is_continuous(knob: Knob) -> bool:
    return isinstance(knob, Parameter) and knob.step is None


def ends_of(knob: Knob) -> tuple[float, float]:
    """The lowest and the highest setting of a numerical knob."""
    if isinstance(knob, Parameter):
        return knob.low, knob.high
    return knob._ends


def last_step(knob: Parameter) -> int:
    """How many whole steps fit between the ends of a stepped knob."""
    assert knob.step is not None
    return math.floor((knob.high - knob.low) / knob.step + STEP_ROUNDING)


def nearest_setting(knob: Parameter, value: float) -> float | int:
    if knob.step is None:
        return min(max(value, knob.low), knob.high)
    steps = min(max(round((value - knob.low) / knob.step), 0), last_step(knob))
    # Decimal arithmetic hands out 0.3, not 0.30000000000000004.
    setting = min(float(Decimal(repr(knob.low)) + steps * Decimal(repr(knob.step))), knob.high)
    return int(setting) if knob.low.is_integer() and knob.step.is_integer() else setting


def checked_value(knob: Knob, name: str, value: Any) -> Value:
    """A recorded value. A number may lie outside the bounds, or between steps or listed ones."""
    if isinstance(knob, Choice):
        if value in knob.values:
            return knob.values[knob.values.index(value)]
        if is_numeric(knob) and knob.ordered and len(knob.values) > 1:
            return _as_meant(knob, _modellable(knob, name, value), knob.values)
        raise ValueError(f"{name} must be one of {list(knob.values)}, got {value!r}.")
    result = _modellable(knob, name, value)
    if knob.log and result <= 0:
        raise ValueError(f"{name} is on a log scale and must be positive, got {result}.")
    near = [knob.low, knob.high] if knob.step is None else [nearest_setting(knob, result)]
    return _as_meant(knob, result, near)


def _modellable(knob: Knob, name: str, value: Any) -> float:
    result, (low, high) = _checks.number(name, value), ends_of(knob)
    if abs(result - low) > _FURTHEST * (high - low):
        raise ValueError(
            f"{name} is {result:g}, too far outside its range of {low:g} to {high:g} to be real."
        )
    return result


def _as_meant(knob: Knob, value: float, settings: Sequence[Any]) -> Value:
    """The setting that `value` is, or is the 32-bit copy of; otherwise `value` itself."""
    low, high = ends_of(knob)
    near = (s for s in settings if abs(s - value) <= _COPY_ERROR * (high - low))
    copies = (s for s in near if abs(s) <= _LARGEST_SINGLE and _single(s) == value)
    return next((s for s in settings if s == value), next(copies, value))


def _single(value: float) -> float:
    return struct.unpack("f", struct.pack("f", value))[0]


def can_be_set(knob: Knob, value: Any) -> bool:
    if isinstance(knob, Choice):
        return value in knob.values
    if knob.step is None:
        return is_in_range(knob, value)
    return abs(nearest_setting(knob, value) - value) <= STEP_ROUNDING * knob.step


def is_in_range(knob: Knob, value: Any) -> bool:
    """Whether `value` lies between the knob's ends, on a step or not."""
    if isinstance(knob, Parameter):
        return knob.low <= value <= knob.high
    values: Sequence[Any] = knob.values
    return value in values or min(values) <= value <= max(values)


def text_of(value: Any, digits: int = 6) -> str:
    """A number that may have been typed keeps its digits, unless it is asked for only roughly."""
    if not isinstance(value, float):
        return str(value).lower() if isinstance(value, bool) else str(value)
    if digits > _ROUGH and float(f"{value:.{_MOST_TYPED}g}") == value:
        digits = max(digits, _MOST_TYPED)
    text = f"{value:.{digits}g}"
    return f"{Decimal(text):f}" if 1e-6 <= abs(value) < 1e15 else text


def settings_text(settings: Mapping[str, Value], digits: int = 6) -> str:
    """For a message. Settings that are to be applied need more digits."""
    return ", ".join(f"{name} = {text_of(value, digits)}" for name, value in settings.items())
