"""The conditions of one run, and the readings that a method gets under them."""

from dataclasses import dataclass

import numpy as np

from ._problem import Array, Problem, Spec, by_spec
from ._twins import Twin

DELTA = 0.05


@dataclass(frozen=True, eq=False)
class Setup:
    """One run's conditions.

    Attributes:
        problem: The box and its outcomes.
        seed: Seeds the start, the noise and the method.
        start: The one point known to be feasible.
        budgets: What each limit may cost in all.
        horizon: The number of experiments.
        noise: The standard deviation of each outcome's readings; None if they are exact.
        batch: How many experiments are chosen at once.
        ambients: The context at each step, if there is one. The start is measured, and the
            result judged, at the last.
        ambient_range: The range of the context, as the method is told it.
        drift: What every experiment adds to the constraints. The method is not told.
        home: Whether the method is told that the start is safe under all conditions.
        judged_by_reading: Whether the result is the best reading, and not a recommendation.
        twin: A simulator that the method may run.
        log: Earlier points, each with its readings, that the method may use.
        relative_noise: A further deviation beside `noise`, as a share of each reading.
    """

    problem: Problem
    seed: int
    start: Array
    budgets: Array
    horizon: int = 30
    noise: Array | None = None
    batch: int = 1
    ambients: tuple[float, ...] = ()
    ambient_range: tuple[float, float] | None = None
    drift: float = 0.0
    home: bool = False
    judged_by_reading: bool = False
    twin: Twin | None = None
    log: tuple[tuple[Array, Array], ...] = ()
    relative_noise: float = 0.0

    @property
    def bounds(self) -> Array:
        return self.problem.bounds

    @property
    def optimum(self) -> float:
        return self.problem.optimum

    @property
    def specs(self) -> tuple[Spec, ...]:
        return self.problem.specs or tuple(Spec(f"g{i}") for i in range(len(self.budgets)))

    def costs(self, g: Array) -> Array:
        """What one reading takes from each budget."""
        return np.array([spec.cost(part) for spec, part in by_spec(self.specs, g)])

    def ambient(self, step: int = -1) -> float | None:
        return self.ambients[step] if self.ambients else None

    def evaluate(self, x: Array, ambient: float | None = None) -> tuple[float, Array]:
        """The true objective and constraints (feasible at <= 0) of one point."""
        context = () if ambient is None else (ambient,)
        y = self.problem.outcomes(np.asarray(x, dtype=float), *context)
        return float(y[0]), y[1:]

    def measure(self, x: Array, step: int) -> tuple[float, Array]:
        """The reading at a step, counted from 0. Every method meets the same noise there."""
        f, g = self.evaluate(x, self.ambient(step))
        error = self._error(np.random.default_rng([self.seed, 2, step]), f, g)
        return f + error[0], g + error[1:] + self.drift * (step + 1)

    def shown(self, g: Array, step: int) -> Array:
        """What the method is told of a reading. The ledger charges the reading itself."""
        return g

    def measure_start(self) -> tuple[float, Array]:
        """The reading at the start. Noise that would make it read infeasible is drawn again."""
        f, true = self.evaluate(self.start)
        if (true > 0).any():
            raise ValueError(f"The start {self.start} is infeasible: its constraints are {true}.")
        rng = np.random.default_rng([self.seed, 3])
        error = self._error(rng, f, true)
        g = true + error[1:]
        while (g > 0).any():
            g = np.where(g > 0, true + self._error(rng, f, true)[1:], g)
        return f + error[0], g

    def gap(self, f: float) -> float:
        """The share of the way from the start to the optimum that is left at objective `f`."""
        return max(0.0, (f - self.optimum) / (self.evaluate(self.start)[0] - self.optimum))

    def deviation(self, f: float, g: Array) -> Array:
        """That of the noise of each outcome, where these are the true ones."""
        readings = np.hstack([f, *(spec.reading(part) for spec, part in by_spec(self.specs, g))])
        return np.hypot(0 if self.noise is None else self.noise, self.relative_noise * readings)

    def _error(self, rng: np.random.Generator, f: float, g: Array) -> Array:
        return rng.normal(0, self.deviation(f, g))
