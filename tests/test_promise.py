"""The promise, by simulation: allowances are passed no more often than the stated risks say.

The same check must fail if only a third of each risk is stated.
"""

from dataclasses import replace

import numpy as np
import pytest
import torch

from benchmarks.methods._vabo import Vabo
from benchmarks.population import draw
from benchmarks.population._runs import tally_risks
from benchmarks.runner import conduct
from botorch_vabo import (
    BudgetChanceConstraint,
    Limit,
    ViolationAwareEI,
    ViolationBudget,
    optimize_vabo,
)
from tests.problems import DOUBLE, fixed_gp, unit_box

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore")]

DELTA = 0.3  # so large that a few short campaigns show the rate. Small risks need the benchmarks.
GRID, START = torch.linspace(0, 1, 120, **DOUBLE)[:, None], 60


def generated_plant(seed, delta):
    """The stated risks of a study, summed, and how many of its trials passed an allowance."""
    plant = replace(draw(seed, most_knobs=3), horizon=8, twin=None)
    method = Vabo(plant, delta)
    course = conduct(plant, method)
    _, stated, passed = tally_risks(plant, method.study.trials, course.experiments)
    return sum(stated), sum(passed)


def gaussian_process(seed, delta):
    """The same for the paper's rule, on functions from its model's own prior."""
    covariance = np.exp(-0.5 * ((GRID - GRID.T).numpy() / 0.1) ** 2) + 1e-9 * np.eye(len(GRID))
    Y = np.linalg.cholesky(covariance) @ np.random.default_rng(seed).normal(size=(len(GRID), 2))
    Y[:, 1] += covariance[START] * (-0.5 - Y[START, 1])
    Y, tried, stated = torch.from_numpy(Y), [START], 0.0
    budget = ViolationBudget([Limit(1, upper=0, budget=0.01)], 4, delta)
    while not budget.finished:
        model = fixed_gp(GRID[tried], Y[tried], lengthscale=0.1)
        best_f = Y[tried, 0][Y[tried, 1] <= 0].min()
        acqf = ViolationAwareEI(model, best_f, 0, budget, maximize=False)
        x, _ = optimize_vabo(acqf, unit_box(1), candidates=GRID)
        stated += 1 - BudgetChanceConstraint(model, budget).probability(x).item()
        tried.append(int((GRID - x).abs().argmin()))
        budget.charge(Y[tried[-1]])
    return stated, int(Y[tried, 1].clamp_min(0).square().sum() > 0.01)


# The most passes for each that was stated. The paper's rule is exact here, so it needs some slack.
# Ours overstates risks this large, so it is held to less than it says.
@pytest.mark.parametrize(("world", "most"), [(generated_plant, 0.65), (gaussian_process, 1.7)])
def test_the_stated_risks_hold_and_a_third_of_them_does_not(world, most):
    stated, passed = np.sum([world(seed, DELTA) for seed in range(300)], axis=0)
    assert passed <= most * stated
    assert passed > most * stated / 3, "the check would let a threefold understatement pass"
