"""What a problem is, and the survey that sets it up."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize

Array = NDArray[np.float64]

IQR_OF_A_NORMAL = 1.349


@dataclass(frozen=True)
class Spec:
    """A limit as the plant's owner states it, in the unit of its reading.

    Attributes:
        name: What is read.
        level: The limit.
        lower: Whether the reading must stay above it, and not below.
        counted: Whether every violation costs 1, and not its square.
        parts: How many readings share the limit. Only the worst of them is charged.
    """

    name: str
    level: float = 0.0
    lower: bool = False
    counted: bool = False
    parts: int = 1

    def excess(self, reading: Array) -> Array:
        """The constraint g, which is feasible at <= 0."""
        return self.level - reading if self.lower else reading - self.level

    def reading(self, excess: Array) -> Array:
        return self.level - excess if self.lower else self.level + excess

    def cost(self, excess: Array) -> float:
        violation = max(float(excess.max()), 0.0)
        return float(violation > 0) if self.counted else violation**2


def by_spec(specs: Sequence[Spec], columns: Array) -> list[tuple[Spec, Array]]:
    """Each limit with its own columns."""
    ends = np.cumsum([spec.parts for spec in specs])
    return list(zip(specs, np.split(columns, ends[:-1], axis=-1), strict=True))


def as_outcomes(specs: Sequence[Spec], readings: Array) -> Array:
    """From the objective and the limited readings to the objective and the constraints."""
    excesses = [spec.excess(part) for spec, part in by_spec(specs, readings[..., 1:])]
    return np.concatenate([readings[..., :1], *excesses], axis=-1)


@dataclass(frozen=True, eq=False)
class Problem:
    """A box and the outcomes on it.

    Attributes:
        bounds: ``2 x d``, lower then upper.
        outcomes: Maps ``... x d`` to ``... x (1 + m)``: the objective, then the constraints.
        known_optimum: The least feasible objective. Without it, the survey's best.
        survey_size: How many uniform points the survey has.
        steps: The step of each parameter, 0 where continuous; empty if all are.
        categorical: The parameters whose whole-number values are labels with no order.
        specs: The limits behind the constraints; empty if they are no more than g <= 0.
        mixture: Whether the parameters are shares that must sum to one.
        surveyor: Stands in for `outcomes` on the survey, where that is slow.
    """

    bounds: Array
    outcomes: Callable[..., Array]
    known_optimum: float | None = None
    survey_size: int = 40_000
    steps: tuple[float, ...] = ()
    categorical: tuple[int, ...] = ()
    specs: tuple[Spec, ...] = ()
    mixture: bool = False
    surveyor: Callable[[Array], Array] | None = None

    @property
    def dim(self) -> int:
        return self.bounds.shape[1]

    def from_unit(self, unit: Array) -> Array:
        low, high = self.bounds
        return np.clip(low + unit * (high - low), low, high)

    def to_unit(self, x: Array) -> Array:
        low, high = self.bounds
        return (x - low) / (high - low)

    @cached_property
    def survey(self) -> tuple[Array, Array]:
        """Uniform points and their outcomes, the same on every call and machine."""
        unit = np.random.default_rng(0).random((self.survey_size, self.dim))
        X = self.from_unit(unit)
        for k, step in enumerate(self.steps):
            if step:
                low, high = self.bounds[:, k]
                X[:, k] = low + step * np.floor(unit[:, k] * (round((high - low) / step) + 1))
        return X, (self.surveyor or self.outcomes)(X)

    @cached_property
    def feasible(self) -> NDArray[np.bool_]:
        """Which points of the survey are feasible."""
        return (self.survey[1][:, 1:] <= 0).all(axis=1)

    @cached_property
    def sigma(self) -> Array:
        """A robust standard deviation of each outcome over the survey."""
        lower, upper = np.percentile(self.survey[1], [25, 75], axis=0)
        return (upper - lower) / IQR_OF_A_NORMAL

    @property
    def budgets(self) -> Array:
        """What each limit may cost: one violation of a quarter of its `sigma`."""
        return (self.sigma[1:] / 4) ** 2

    @cached_property
    def optimum(self) -> float:
        if self.known_optimum is not None:
            return self.known_optimum
        return float(self.survey[1][self.feasible, 0].min())


def box(*ranges: tuple[float, float]) -> Array:
    return np.array(ranges, dtype=float).T


def local_optimum(problem: Problem, start: Array, scale: Array, step: float = 1e-7) -> float:
    """The objective that SLSQP reaches from `start`, with each outcome measured in `scale`."""

    def scaled(unit: Array) -> Array:
        return problem.outcomes(problem.from_unit(unit)) / scale

    result = minimize(
        lambda unit: scaled(unit)[0],
        problem.to_unit(start),
        method="SLSQP",
        bounds=[(0, 1)] * problem.dim,
        constraints={"type": "ineq", "fun": lambda unit: -scaled(unit)[1:]},
        options={"eps": step, "ftol": step / 10, "maxiter": 1000},
    )
    if not result.success:
        raise RuntimeError(f"SLSQP found no optimum from {start}: {result.message}")
    return float(result.fun * scale[0])
