"""The promise, by simulation: on functions from a model's own prior, overruns are at most δ."""

import contextlib
import math

import numpy as np
import pytest
import torch
from scipy import stats

from botorch_vabo import (
    CautiousGP,
    Limit,
    NoSafePointError,
    Study,
    ViolationAwareEI,
    ViolationBudget,
    optimize_vabo,
)
from botorch_vabo.models import _tuning as prior
from tests.problems import DOUBLE, fixed_gp, unit_box

GRID = torch.linspace(0, 1, 120, **DOUBLE)[:, None]
DISTANCE = (GRID - GRID.T).abs().numpy()
START, HORIZON, DELTA, BUDGET = 60, 4, 0.3, 0.01
SCALE = prior.SCALE_PER_MARGIN * math.hypot(0.5, prior.MARGINS_PER_VIOLATION * math.sqrt(BUDGET))


def gaussian_world(rng):
    """Unit-variance RBF functions, conditioned on a safe start, and the model that knows this."""
    covariance = np.exp(-0.5 * (DISTANCE / 0.1) ** 2)
    return draw(rng, covariance), lambda X, Y, limits: fixed_gp(X, Y, lengthscale=0.1)


def cautious_world(rng):
    """Matérn functions whose lengthscale and spread come from the prior of `CautiousGP`."""
    shared = prior.SHARED_LENGTHSCALE_SPREAD * rng.normal()
    factor = math.exp(shared + prior.LENGTHSCALE_SPREAD * rng.normal())
    r = math.sqrt(5) * DISTANCE / (prior.LENGTHSCALE_IN_TWO_DIMENSIONS * math.sqrt(0.5) * factor)
    spread = SCALE * math.exp(
        prior.DEVIATION_WITH_LENGTHSCALE * shared + prior.DEVIATION_SPREAD * rng.normal()
    )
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


def study_overruns(seed, believed_budget, stated_noise):
    """Whether it overran; None if it refused. Without a stated noise, the prior's own is drawn."""
    rng = np.random.default_rng(seed)
    Y = cautious_world(rng)[0].numpy()
    drawn = prior.LIKELY_NOISE * SCALE * math.exp(prior.NOISE_SPREAD * rng.normal())
    noise = stated_noise or drawn * (rng.random() < prior.CHANCE_NOISY)

    def measure(settings):
        f, g = (np.interp(settings["x"], GRID[:, 0], column) for column in Y.T)
        return {"f": f, "g": g + noise * rng.normal()}

    limits = [Limit("g", upper=0, budget=believed_budget, noise=stated_noise)]
    study = Study(
        {"x": (0, 1)}, minimize="f", limits=limits, horizon=HORIZON, delta=DELTA, seed=seed
    )
    with contextlib.suppress(NoSafePointError):
        study.run(measure, [{"x": GRID[START].item()}], progress=False)
    overran = sum(max(trial.outcomes["g"], 0) ** 2 for trial in study.trials) > BUDGET
    return overran or (False if study.finished else None)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("noise", [None, 0.1, 0.25])
def test_a_study_overruns_at_most_delta_of_the_time_noise_included(noise):
    ends = [study_overruns(seed, BUDGET, noise) for seed in range(100)]
    ran = [overran for overran in ends if overran is not None]
    assert len(ran) >= 50, "a refusal keeps no promise"
    assert stats.binomtest(sum(ran), len(ran), DELTA, alternative="greater").pvalue > 0.01


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_study_without_the_budget_overruns_more_often():
    overran = sum(study_overruns(seed, math.inf, 0.1) for seed in range(60))
    assert stats.binomtest(overran, 60, DELTA, alternative="greater").pvalue < 0.01
