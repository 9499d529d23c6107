"""What a generated plant truly does, and the best that can be had from it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize

from ..problems import Array
from ._fields import Field
from ._limits import DrawnLimit

_STEP = 1e-7  # of the finite differences
_SLACK = 1e-6  # of a load, that the solver is to leave


@dataclass(frozen=True, eq=False)
class Physics:
    """A point holds the knobs, each from 0 to 1, and then the number of any category.

    Attributes:
        dim: How many knobs there are, without the category.
        by_category: What each category adds to the objective, and then to each limit's loads.
        by_ambient: What one unit of ambient adds to the same.
        by_wear: What a whole campaign adds to each limit's loads.
    """

    dim: int
    objective: Field
    limits: tuple[DrawnLimit, ...]
    by_category: Array
    by_ambient: Array
    by_wear: Array

    def outcomes(self, X: Array, ambient: float = 0.0, wear: float = 1.0) -> Array:
        """The objective and the constraints; by default as they are when the campaign ends."""
        f, *loads = self._hidden(X, ambient, wear)
        constraints = map(DrawnLimit.constraints, self.limits, loads)
        return np.concatenate([f, *constraints], axis=-1)

    def _hidden(self, X: Array, ambient: float = 0.0, wear: float = 1.0) -> list[Array]:
        knobs = X[..., : self.dim]
        category = np.rint(X[..., self.dim :].sum(-1)).astype(int)
        shifts = self.by_category[category] + ambient * self.by_ambient
        shifts = shifts + wear * np.r_[0, self.by_wear]
        groups = [(self.objective,), *(limit.loads for limit in self.limits)]
        return [
            np.stack([field(knobs) for field in fields], axis=-1) + shifts[..., k, None]
            for k, fields in enumerate(groups)
        ]

    def best(self, start: Array, steps: Array) -> Array:
        """The best feasible point that SLSQP finds from the start, in any category.

        A campaign is not asked to change valleys.
        """
        found = [start]
        for category in range(len(self.by_category)):
            x = np.r_[start[: self.dim], [category] * (len(start) - self.dim)]
            x = self._descend(x, np.arange(self.dim))
            if not (stepped := np.flatnonzero(steps[: self.dim])).size:
                found.append(x)
                continue
            counts = (x - start)[stepped] / steps[stepped]
            for rounded in (np.round(counts), np.trunc(counts)):
                x[stepped] = (start[stepped] + rounded * steps[stepped]).clip(0, 1)
                found.append(self._descend(x, np.flatnonzero(steps[: self.dim] == 0)))
        y = self.outcomes(np.array(found))
        return found[int(np.where((y[:, 1:] <= 0).all(-1), y[:, 0], np.inf).argmin())]

    def _descend(self, x: Array, free: NDArray[np.intp]) -> Array:
        """It works on the loads, which are smooth whatever the readings' shapes."""

        def at(values: Array) -> Array:
            X = np.tile(x, (*values.shape[:-1], 1))
            X[..., free] = values
            return X

        def hidden(values: Array) -> Array:
            return np.concatenate(self._hidden(at(values)), axis=-1)

        def slopes(values: Array) -> Array:
            rises = hidden(values + _STEP * np.eye(len(values))) - hidden(values)
            return np.ascontiguousarray(rises.T) / _STEP  # SLSQP misreads a strided gradient

        if not free.size:
            return x.copy()
        result = minimize(
            lambda values: hidden(values)[0],
            x[free],
            jac=lambda values: slopes(values)[0],
            method="SLSQP",
            bounds=[(0, 1)] * len(free),
            constraints={
                "type": "ineq",
                "fun": lambda values: 1 - _SLACK - hidden(values)[1:],
                "jac": lambda values: -slopes(values)[1:],
            },
            options={"maxiter": 300, "ftol": 1e-9},
        )
        return at(result.x.clip(0, 1))
