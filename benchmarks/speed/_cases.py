"""The slices that are timed, and the records of the measurements."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import NamedTuple

import numpy as np

from ..problems import Array, Problem, Setup, get_problem


class Size(NamedTuple):
    parameters: int
    limits: int
    observations: int


SMALL, MEDIUM, LARGE = Size(6, 1, 30), Size(6, 1, 200), Size(6, 1, 2000)
TENFOLD = Size(6, 1, 300)
SIZES = (
    Size(2, 1, 10),
    SMALL,
    MEDIUM,
    TENFOLD,
    LARGE,
    Size(6, 6, 30),
    Size(6, 20, 30),
    Size(20, 1, 200),
    Size(50, 1, 200),
    Size(20, 10, 30),
    Size(20, 10, 300),
)
FEATURE_SIZES = {
    "vabo_noise": (SMALL, MEDIUM),
    "optuna_noise": (SMALL, MEDIUM),
    "vabo_parts": (Size(6, 49, 30), Size(6, 49, 300)),
    "vabo_front": (SMALL, TENFOLD),
    "vabo_twin": (SMALL, TENFOLD),
    "vabo_large_twin": (SMALL, TENFOLD),
}


@dataclass(frozen=True)
class Timing:
    """Successive suggestions of one method.

    Attributes:
        seconds: The CPU time of each; empty if the first reached the cap.
        cap: The CPU seconds after which a suggestion was given up.
        megabytes: The peak resident memory of the process, libraries included.
        log_cei: The first suggestion's log CEI on the CautiousGP of the same data.
        admissible: Whether it meets the chance constraint there.
    """

    method: str
    size: list[int]
    seconds: list[float]
    cap: float
    megabytes: int
    log_cei: float | None
    admissible: bool | None

    @property
    def typical(self) -> float:
        """The median without the first, cold suggestion; the cap, a lower bound, if none ended."""
        return median(self.seconds[1:] or self.seconds or [self.cap])


@dataclass(frozen=True)
class Solve:
    """Both solvers on one model. `stock` is None if SLSQP gave no admissible point in time."""

    problem: str
    seed: int
    step: int
    ours: float
    admissible: bool
    stock: float | None
    our_seconds: float
    stock_seconds: float


def timings_file(folder: Path) -> Path:
    return folder / "speed" / "timings.jsonl"


def solves_file(folder: Path) -> Path:
    return folder / "speed" / "solves.jsonl"


def history(size: Size) -> tuple[Setup, Array, Array]:
    """Constrained Hartmann, stretched to a size, with data scattered round a feasible start."""
    dim, limits, count = size
    rng = np.random.default_rng(0)
    weights = np.vstack([np.ones(dim), rng.uniform(0.2, 1.5, (limits - 1, dim))]) * 6 / dim
    hartmann = get_problem("hartmann6").outcomes

    def outcomes(X: Array) -> Array:
        f = hartmann(X[..., np.arange(6) % dim])[..., :1]
        f += 0.1 * ((X[..., 6:] - 0.5) ** 2).sum(axis=-1, keepdims=True)
        return np.concatenate([f, X**2 @ weights.T - 1], axis=-1)

    problem = Problem(np.array([np.zeros(dim), np.ones(dim)]), outcomes, survey_size=2000)
    start = np.full(dim, 0.3)
    X = np.vstack([start, np.abs(rng.normal(start, 0.2, (count - 1, dim))).clip(max=1)])
    return Setup(problem, 0, start, (problem.sigma[1:] / 4) ** 2), X, outcomes(X)


class OutOfTime(BaseException):
    """Not an `Exception`, so that no library's retry loop swallows it."""


@contextmanager
def cpu_cap(seconds: float) -> Iterator[None]:
    def give_up(*_: object) -> None:
        raise OutOfTime

    previous = signal.signal(signal.SIGPROF, give_up)
    signal.setitimer(signal.ITIMER_PROF, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, previous)
