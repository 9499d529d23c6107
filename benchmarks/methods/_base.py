"""What the harness asks of a method."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..problems import Array, Setup


@dataclass(frozen=True, eq=False)
class Proposal:
    """A point to try, whether it is a retreat to a known one, and the method's own trial."""

    x: Array
    fallback: bool = False
    trial: Any = None


class Method(ABC):
    """An optimizer that begins with one reading, at the start."""

    stops_on_overrun = False

    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self.X = setup.start[None]
        self.Y = np.hstack(setup.measure_start())[None]

    @abstractmethod
    def ask(self, count: int, ambient: float | None) -> list[Proposal]:
        """Up to `count` points; none ends the run."""

    def tell(self, proposal: Proposal, f: float, g: Array) -> None:
        self.X = np.vstack([self.X, proposal.x])
        self.Y = np.vstack([self.Y, np.r_[f, g]])

    def recommend(self) -> Array:
        return self.X[self.incumbent]

    @property
    def incumbent(self) -> int:
        """The row of the best feasible reading."""
        return int(np.where((self.Y[:, 1:] <= 0).all(axis=1), self.Y[:, 0], np.inf).argmin())


class Stay(Method):
    """Repeats the start. Under noise it shows the overruns that the readings alone cause."""

    stops_on_overrun = True

    def ask(self, count: int, ambient: float | None) -> list[Proposal]:
        return [Proposal(self.setup.start)]
