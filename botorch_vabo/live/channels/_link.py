"""The one interface to a plant's channels. Every value is a number; a flag is 0 or 1."""

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

TIMEOUT = 2.0  # real seconds that any request may take


class Sample(NamedTuple):
    """What a channel read.

    Attributes:
        value: NaN if there is none.
        stamp: Its timestamp, in any form, if the protocol has one.
        fault: Why the value is not to be trusted; empty if it is.
    """

    value: float = math.nan
    stamp: Hashable = None
    fault: str = ""


@dataclass(frozen=True, kw_only=True)
class Channel:
    """What a channel can hold.

    Attributes:
        holds: Its type, in the protocol's own word.
        low: The least that it takes, and `high` the most.
        step: Between its values, counted from 0; 0 for floating point.
        single: Whether that has 32 bits.
        writable: None if only a write would show.
        unit: As the server states it.
        identity: The same for two spellings of one address.
    """

    holds: str = "number"
    low: float = -math.inf
    high: float = math.inf
    step: float = 0.0
    single: bool = False
    writable: bool | None = None
    unit: str = ""
    identity: str = ""

    def spacing_at(self, value: float) -> float:
        return self.step or (float(np.spacing(np.float32(abs(value)))) if self.single else 0.0)

    def nearest_within(self, value: float, low: float, high: float) -> float:
        """Of the values that it can hold. Rounding never leads outside the bounds."""
        value = self._held(min(max(value, low), high))
        if value < low:
            value = self._held(value + self.spacing_at(value))
        elif value > high:
            value = self._held(value - self.spacing_at(value))
        return value

    def _held(self, value: float) -> float:
        if self.step:  # without the digits that rounding adds: 0.3, and not 0.30000000000000004
            return float(f"{round(value / self.step) * self.step:.15g}")
        return float(np.float32(value)) if self.single else float(value)


def of_type(name: str) -> dict[str, float | bool]:
    """The fields of a `Channel` that follow from the NumPy name of its type."""
    if name == "bool":
        return {"low": 0.0, "high": 1.0, "step": 1.0}
    if "float" in name:
        return {"single": name == "float32"}
    return {"low": float(np.iinfo(name).min), "high": float(np.iinfo(name).max), "step": 1.0}


class Link(ABC):
    """A connection to a plant. Subclass it for a protocol of your own.

    Each method returns within a few seconds, and raises an `OSError` if the connection is down.
    `connect` is then called again. One thread calls at a time, though not always the same one.
    """

    @abstractmethod
    def connect(self) -> None: ...

    @abstractmethod
    def describe(self, address: str) -> Channel:
        """Raises a `ValueError` if there is no such channel, or it holds no single number."""

    @abstractmethod
    def read(self, addresses: Sequence[str]) -> list[Sample]:
        """From the plant itself, and never from a cache. All were described before."""

    @abstractmethod
    def write(self, values: Mapping[str, float]) -> dict[str, str]:
        """Returns the addresses that refused, each with the reason."""

    def mismatches(self, ranges: Mapping[str, tuple[float, float]]) -> list[str]:
        """What is wrong with the described channels as a whole. `ranges` are the set-points'."""
        return []

    @abstractmethod
    def close(self) -> None: ...
