"""The promise, by simulation: on functions from a model's own prior, overruns are at most δ."""

import math

import numpy as np
import pytest
import torch
from scipy import stats

from botorch_vabo import CautiousGP, Limit, ViolationAwareEI, ViolationBudget, optimize_vabo
from tests.problems import DOUBLE, fixed_gp, unit_box

GRID = torch.linspace(0, 1, 120, **DOUBLE)[:, None]
DISTANCE = (GRID - GRID.T).abs().numpy()
START, HORIZON, DELTA, BUDGET = 60, 4, 0.3, 0.01


def gaussian_world(rng):
    """Unit-variance RBF functions, conditioned on a safe start, and the model that knows this."""
    covariance = np.exp(-0.5 * (DISTANCE / 0.1) ** 2)
    return draw(rng, covariance), lambda X, Y, limits: fixed_gp(X, Y, lengthscale=0.1)


def cautious_world(rng):
    """Matérn functions whose lengthscale and spread come from the prior of `CautiousGP`."""
    r = (
        math.sqrt(5)
        * DISTANCE
        / (0.5 * math.sqrt(0.5) * math.exp(math.hypot(0.7, 0.6) * rng.normal()))
    )
    spread = 2.3 * math.hypot(0.5, math.sqrt(BUDGET)) * math.exp(rng.normal())
    covariance = spread**2 * ((1 + r + r**2 / 3) * np.exp(-r) + 1)
    return draw(rng, covariance), lambda X, Y, limits: CautiousGP(
        X, Y, bounds=unit_box(1), limits=limits
    )


def draw(rng, covariance):
    root = np.linalg.cholesky(covariance + 1e-9 * covariance[0, 0] * np.eye(len(GRID)))
    Y = root @ rng.normal(size=(len(GRID), 2))
    Y[:, 1] += covariance[START] / covariance[START, START] * (-0.5 - Y[START, 1])
    return torch.from_numpy(Y)


def overruns(world, seed, believed_budget):
    Y, make_model = world(np.random.default_rng(seed))
    budget = ViolationBudget([Limit(1, upper=0, budget=believed_budget)], HORIZON, DELTA)
    tried = [START]
    while not budget.finished:
        model = make_model(GRID[tried], Y[tried], budget.limits)
        best_f = Y[tried, 0][Y[tried, 1] <= 0].min()
        acqf = ViolationAwareEI(model, best_f, 0, budget, maximize=False)
        x, _ = optimize_vabo(acqf, unit_box(1), candidates=GRID)
        tried.append(int((GRID - x).abs().argmin()))
        budget.charge(Y[tried[-1]])
    return bool(Y[tried, 1].clamp_min(0).square().sum() > BUDGET)


@pytest.mark.filterwarnings("ignore::botorch.exceptions.warnings.InputDataWarning")
@pytest.mark.parametrize("world", [gaussian_world, cautious_world])
def test_the_overrun_rate_is_at_most_delta_and_is_not_without_the_budget(world):
    kept = sum(overruns(world, seed, BUDGET) for seed in range(100))
    assert stats.binomtest(kept, 100, DELTA, alternative="greater").pvalue > 0.01
    ignored = sum(overruns(world, seed, math.inf) for seed in range(100))
    assert stats.binomtest(ignored, 100, DELTA, alternative="greater").pvalue < 0.01
