"""The `safeopt` package on a grid.

It takes its kernels as given, so they are fitted here to points of the survey: knowledge of the
whole box that no other method gets.
"""

import collections
import collections.abc
from contextlib import AbstractContextManager
from unittest.mock import patch

import GPy
import numpy as np

from ..problems import Array, Setup
from ._base import Method, Proposal

_GRID_SIDE = {2: 170, 3: 30}
_KERNEL_POINTS = 150
_NOISE_VARIANCE = 1e-6


def _old_numpy() -> AbstractContextManager[object]:
    return patch.object(np, "float", float, create=True)


with patch.object(collections, "Sequence", collections.abc.Sequence, create=True):
    import safeopt


class SafeOpt(Method):
    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        problem = setup.problem
        X, Y = problem.survey
        # The prior mean is the typical objective, and the limit itself for each constraint.
        self.centre = np.r_[np.median(Y[:, 0]), np.zeros(len(setup.budgets))]
        # A pole or an unstable corner would otherwise set the kernel of the whole box.
        middle = np.median(Y, axis=0)
        Y = Y.clip(middle - 4 * problem.sigma, middle + 4 * problem.sigma)
        rng = np.random.default_rng([setup.seed, 5])
        rows = rng.choice(len(X), min(_KERNEL_POINTS, len(X) * 3 // 4), replace=False)
        kernels = [_fit_kernel(problem.to_unit(X[rows]), y) for y in self._signed(Y[rows]).T]

        start = problem.to_unit(self.X)
        models = [
            GPy.models.GPRegression(start, y[:, None], kernel, noise_var=_NOISE_VARIANCE)
            for kernel, y in zip(kernels, self._signed(self.Y).T, strict=True)
        ]
        grid = safeopt.linearly_spaced_combinations([(0, 1)] * problem.dim, _GRID_SIDE[problem.dim])
        with _old_numpy():
            self.optimizer = safeopt.SafeOpt(
                models,
                np.vstack([grid, start]),
                fmin=[-np.inf] + [0.0] * len(setup.budgets),
                scaling=[1.0] * len(models),
            )

    def ask(self, count: int, ambient: float | None) -> list[Proposal]:
        self.optimizer.update_confidence_intervals()
        self.optimizer.compute_sets()
        if not self.optimizer.S.any():
            return [Proposal(self.recommend(), fallback=True)]
        return [Proposal(self.setup.problem.from_unit(self.optimizer.get_new_query_point()))]

    def tell(self, proposal: Proposal, f: float, g: Array) -> None:
        super().tell(proposal, f, g)
        unit = self.setup.problem.to_unit(proposal.x)
        self.optimizer.add_new_data_point(unit, self._signed(self.Y[-1]))

    def _signed(self, Y: Array) -> Array:
        """SafeOpt maximises, and is safe above zero."""
        return (self.centre - Y) / self.setup.problem.sigma


def _fit_kernel(X: Array, y: Array) -> GPy.kern.Kern:
    kernel = GPy.kern.Matern52(X.shape[1], lengthscale=0.5, ARD=True)
    model = GPy.models.GPRegression(X, y[:, None], kernel, noise_var=1e-3)
    model.likelihood.variance.constrain_bounded(_NOISE_VARIANCE, 0.1, warning=False)
    model.optimize(max_iters=60)
    return GPy.kern.Matern52(X.shape[1], kernel.variance[0], np.array(kernel.lengthscale), ARD=True)
