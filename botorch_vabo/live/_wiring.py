"""What a user says of a live plant: which channel is what, and how long things take."""

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from itertools import pairwise
from typing import Any, Self

from botorch_vabo import _checks
from botorch_vabo.problem import (
    Choice,
    Knob,
    Parameter,
    Problem,
    Value,
    ends_of,
    is_numeric,
    text_of,
)
from botorch_vabo.traces import FEWEST_SAMPLES

PERMIT, HEARTBEAT = "the permit", "the heartbeat"
_USUAL_TOLERANCE, _MOST_TOLERANCE = 0.005, 0.1  # of a range
_WINDOWS_FOR_A_RANGE = 10  # without a rate: a short step then takes about as long as one window


@dataclass(frozen=True)
class Signal:
    """The channel of an outcome or a context.

    Args:
        read: Its address.
        band: A drift in one `window` that does not matter. By default, 1 % of what the reading has
            covered in the trial.
        stale: Seconds after which it is stale if neither its value nor its timestamp has changed.
            Without it, only a signal that has been noisy or regularly stamped is judged.
        codes: For a context with categories, the number that stands for each.
    """

    read: str
    _: KW_ONLY
    band: float | None = None
    stale: float | None = None
    codes: Mapping[Any, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        require_address("read", self.read)
        _set(self, "band", _checks.non_negative)
        if self.stale != math.inf:
            _set(self, "stale", _checks.positive)


@dataclass(frozen=True)
class Setpoint:
    """The channels of a knob.

    Args:
        write: The address of its set-point, which must be readable too.
        read: That of its readback. By default, the set-point itself.
        rate: The most that it may move in a second. By default, its range in ten `window`s.
        tolerance: How far the readback may lie from the set-point. By default, 0.5 % of its range
            or a third of a step, whichever is less.
        codes: For a knob with categories, the number that stands for each.
    """

    write: str
    read: str | None = None
    _: KW_ONLY
    rate: float | None = None
    tolerance: float | None = None
    codes: Mapping[Any, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        require_address("write", self.write)
        if self.read is not None:
            require_address("read", self.read)
        if self.rate != math.inf:
            _set(self, "rate", _checks.positive)
        _set(self, "tolerance", _checks.non_negative)


def require_address(key: str, address: Any) -> None:
    if not isinstance(address, str) or not address.strip():
        raise ValueError(f"`{key}` must be the address of a channel, got {address!r}.")


def _set(owner: Any, key: str, check: Any) -> None:
    if (value := getattr(owner, key)) is not None:
        object.__setattr__(owner, key, check(f"`{key}`", value))


@dataclass(frozen=True, kw_only=True)
class Timing:
    """In seconds, as in `LivePlant`."""

    sample: float
    window: float
    timeout: float
    average: float
    lag: float | None
    reconnect: float

    @classmethod
    def checked(
        cls,
        sample: float,
        window: float,
        timeout: float | None,
        average: float | None,
        lag: float | None,
        reconnect: float | None,
    ) -> Self:
        sample = _checks.positive("`sample`", sample)
        # With fewer samples, noise cannot be told from a drift.
        window = max(_checks.positive("`window`", window), FEWEST_SAMPLES * sample)
        timeout = 30 * window if timeout is None else _checks.positive("`timeout`", timeout)
        if timeout < 2 * window:
            raise ValueError(
                f"Nothing could settle in a `timeout` of {timeout:g} s. It must be at least twice "
                f"the window, which is {window:g} s and holds at least {FEWEST_SAMPLES} samples."
            )
        return cls(
            sample=sample,
            window=window,
            timeout=timeout,
            average=window if average is None else _checks.non_negative("`average`", average),
            lag=None if lag is None else _checks.non_negative("`lag`", lag),
            reconnect=window if reconnect is None else _checks.positive("`reconnect`", reconnect),
        )

    @property
    def first_lag(self) -> float:
        """Until one is measured. The window is meant to be longer than the plant's lag."""
        return self.window / 2 if self.lag is None else self.lag

    def samples_in(self, seconds: float) -> int:
        return max(round(seconds / self.sample), 1)


@dataclass(frozen=True)
class Coding:
    """Between a study's settings and the numbers on a channel."""

    knob: Knob
    codes: Mapping[Value, float]

    @classmethod
    def of(cls, knob: Knob, given: Mapping[Any, float]) -> Self:
        if isinstance(knob, Parameter) or (is_numeric(knob) and knob.ordered):
            if given:
                raise ValueError("`codes` are for categories, and this has none.")
            listed = knob.values if isinstance(knob, Choice) else ()
            return cls(knob, {value: float(value) for value in listed})
        # The keys of a file are always text.
        by_text = {text_of(k): _checks.number(f"The code of {k!r}", v) for k, v in given.items()}
        _checks.known_names("category", by_text, list(map(text_of, knob.values)))
        codes = {
            value: by_text[text_of(value)] if text_of(value) in by_text else float(value)
            for value in knob.values
            if text_of(value) in by_text or not isinstance(value, str)
        }
        if missing := [value for value in knob.values if value not in codes]:
            raise ValueError(f"Give the number that stands for {missing[0]!r}, under `codes`.")
        if len({*codes.values()}) < len(codes):
            raise ValueError("Two of its categories have the same code.")
        return cls(knob, codes)

    @property
    def is_category(self) -> bool:
        knob = self.knob
        return isinstance(knob, Choice) and not (is_numeric(knob) and knob.ordered)

    @property
    def ends(self) -> tuple[float, float]:
        numbers = self.codes.values()
        return (min(numbers), max(numbers)) if numbers else ends_of(self.knob)

    @property
    def spacing(self) -> float:
        """The least distance between two settings; 0 for a knob without steps."""
        if isinstance(self.knob, Parameter):
            return self.knob.step or 0.0
        numbers = sorted(self.codes.values())
        return min((b - a for a, b in pairwise(numbers)), default=0.0)

    def number(self, setting: Value) -> float:
        return self.codes[setting] if self.is_category else float(setting)

    def setting(self, number: float, tolerance: float) -> Value | None:
        """None for a number that stands for no category."""
        if not self.codes:
            return number
        nearest = min(self.codes, key=lambda value: abs(self.codes[value] - number))
        if abs(self.codes[nearest] - number) <= tolerance:
            return nearest
        return None if self.is_category or len(self.codes) == 1 else number


@dataclass(frozen=True, kw_only=True)
class Actuator:
    """A `Setpoint` with all its defaults filled in."""

    write: str
    read: str
    rate: float
    tolerance: float
    coding: Coding

    @classmethod
    def of(cls, given: Setpoint, knob: Knob, timing: Timing) -> Self:
        coding = Coding.of(knob, given.codes)
        low, high = coding.ends
        width = high - low or abs(high) or 1.0
        tolerance = min(_USUAL_TOLERANCE * width, (coding.spacing or math.inf) / 3)
        if coding.is_category and given.rate is not None:
            raise ValueError("It has categories, which change at once, and so takes no `rate`.")
        rate = given.rate or width / (_WINDOWS_FOR_A_RANGE * timing.window)
        own = cls(
            write=given.write,
            read=given.read or given.write,
            rate=math.inf if coding.is_category else rate,
            tolerance=tolerance,
            coding=coding,
        )
        if coding.is_category and (given.tolerance or 0.0) >= coding.spacing / 2 > 0:
            raise ValueError("Within its `tolerance`, one category would pass for another.")
        if (given.tolerance or 0.0) > max(_MOST_TOLERANCE * width, coding.spacing / 2):
            raise ValueError(
                "Its `tolerance` is over a tenth of its range, and would hide a fault."
            )
        return own if given.tolerance is None else replace(own, tolerance=given.tolerance)

    def travel(self, seconds: float) -> float:
        """The most of its range that it can cover in so long, with one whole step."""
        knob, (low, high) = self.coding.knob, self.coding.ends
        numbers = sorted(self.coding.codes.values())
        step = max((b - a for a, b in pairwise(numbers)), default=self.coding.spacing)
        way = self.rate * seconds + step
        if isinstance(knob, Parameter) and knob.log:  # at its low end
            return min(math.log1p(way / low) / math.log(high / low), 1.0)
        return min(way / (high - low), 1.0)


@dataclass(frozen=True, kw_only=True)
class Wiring:
    """The channels of one study's plant."""

    problem: Problem
    timing: Timing
    knobs: Mapping[str, Actuator]
    outcomes: Mapping[str, Signal]
    contexts: Mapping[str, Signal]
    codings: Mapping[str, Coding]  # of the contexts
    permit: str | None
    heartbeat: str | None

    @classmethod
    def of(
        cls,
        problem: Problem,
        timing: Timing,
        parameters: Mapping[str, Setpoint],
        outcomes: Mapping[str, Signal],
        contexts: Mapping[str, Signal],
        permit: str | None,
        heartbeat: str | None,
    ) -> Self:
        """A fixed parameter needs no channel. One that has one is checked, but never moved."""
        for kind, given, known, needed in (
            ("parameter", parameters, problem.parameters, problem.tuned),
            ("outcome", outcomes, problem.outcomes, problem.outcomes),
            ("context", contexts, problem.contexts, problem.contexts),
        ):
            _checks.known_names(kind, given, known)
            if missing := [name for name in needed if name not in given]:
                raise ValueError(f"The {kind} {missing[0]!r} has no channel.")
        knobs, codings = {}, {}
        for name, setpoint in parameters.items():
            with _checks.located(f"The channel of {name!r}"):
                knobs[name] = Actuator.of(setpoint, problem.parameters[name], timing)
        for name, signal in contexts.items():
            with _checks.located(f"The channel of {name!r}"):
                codings[name] = Coding.of(problem.contexts[name], signal.codes)
        if coded := [name for name, signal in outcomes.items() if signal.codes]:
            raise ValueError(f"The outcome {coded[0]!r} is a number, and takes no `codes`.")
        wiring = cls(
            problem=problem,
            timing=timing,
            knobs=knobs,
            outcomes=outcomes,
            contexts=contexts,
            codings=codings,
            permit=permit,
            heartbeat=heartbeat,
        )
        wiring.require_distinct(str)
        return wiring

    @property
    def signals(self) -> dict[str, Signal]:
        return {**self.outcomes, **self.contexts}

    @property
    def uses(self) -> list[tuple[str, str, bool]]:
        """Each address, what it is in words, and whether it is written."""
        uses = []
        for name, knob in self.knobs.items():
            uses.append((knob.write, f"the set-point of {name}", name in self.problem.tuned))
            if knob.read != knob.write:
                uses.append((knob.read, f"the readback of {name}", False))
        uses += [(signal.read, name, False) for name, signal in self.signals.items()]
        uses += [(self.permit, PERMIT, False)] if self.permit else []
        return uses + ([(self.heartbeat, HEARTBEAT, True)] if self.heartbeat else [])

    def require_distinct(self, identity: Any) -> None:
        """`identity` gives the same for two spellings of one address."""
        uses = [(identity(address), *rest) for address, *rest in self.uses]
        aims = {*self.problem.objectives} - {str(v.outcome) for v in self.problem.part_limits}
        for place, (address, what, written) in enumerate(uses):
            for other, named, too in uses[:place]:
                # An objective may well be a set-point, but nothing else that we write is a reading.
                is_aim = {what, named} & aims and HEARTBEAT not in (what, named)
                if other == address and (written or too) and not is_aim:
                    raise ValueError(f"One channel cannot be both {named} and {what}: {address}.")
