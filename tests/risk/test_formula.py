"""What holds of the risk whatever its coefficients are."""

import numpy as np
import pytest
import torch
from scipy import stats

from botorch_vabo import BudgetChanceConstraint, CautiousGP, Limit, ViolationBudget
from botorch_vabo.acquisition import Bands
from botorch_vabo.models import predictor_of
from botorch_vabo.risk import FIGURES, RECORD, Risk, _formula
from tests.problems import DOUBLE, uniform, unit_box

LIMITS = [Limit(0, upper=1.1, budget=0.1), Limit(1, lower=-0.5, upper=0.6, budget=0.1)]


def model_of(noise=0.0, steps=None):
    """Some readings break a limit, some are a log's, and one is missing."""
    X = 0.2 + 0.4 * uniform(9, 3)
    X[0] = 0.2
    Y = torch.stack([X.sum(-1), (3 * X[:, 0]).sin() - X[:, 1]], dim=-1)
    observed = torch.ones_like(Y, dtype=torch.bool)
    observed[4, 1] = False
    options = {"observed": observed, "steps": steps, "earlier": 4}
    return CautiousGP(X, Y, 0 * Y + noise**2, bounds=unit_box(3), limits=LIMITS, **options)


def risks(model, points, allowance):
    predictor, allowed = predictor_of(model), Bands(LIMITS, [allowance] * 2).ends
    moments = predictor.moments_over(np.zeros(3), np.ones(3))(points.numpy(), False)
    risk = Risk(predictor.experience, LIMITS, allowed, predictor.next_noise.numpy())
    log_odds, _ = risk.log_odds(points.numpy(), moments.mean, moments.variance)
    return torch.from_numpy(-log_odds).sigmoid().numpy()


@pytest.fixture
def every_figure_counts(monkeypatch):
    table = np.random.default_rng(0).uniform(0.05, 0.3, (2, 3, len(FIGURES)))
    monkeypatch.setattr(_formula, "coefficients", lambda: table)


@pytest.mark.usefixtures("every_figure_counts")
@pytest.mark.parametrize("steps", [None, [0, 0, 0.25], [0.05, 0.1, 0.25]])
def test_slopes_match_finite_differences(steps):
    constraint = BudgetChanceConstraint(model_of(0.02, steps), ViolationBudget(LIMITS, 20))
    points = (0.1 + 0.6 * uniform(12, 3, seed=1)).requires_grad_()
    assert torch.autograd.gradcheck(constraint.probability, points, eps=1e-7, atol=1e-6, rtol=1e-4)


def test_no_coefficient_lets_distance_lower_the_risk_or_room_raise_it():
    table = _formula.coefficients()
    by_room = table[..., [FIGURES.index("tightness"), FIGURES.index("heavy_tail")]]
    assert (table[..., len(RECORD) :] >= 0).all() and (by_room.sum(-1) > 0).all()


@pytest.mark.parametrize("noise", [0.0, 0.05])
def test_it_falls_with_the_allowance_and_vanishes(noise):
    model, points = model_of(noise), uniform(100, 3, seed=2)
    table = np.array([risks(model, points, a) for a in (0, 0.01, 0.1, 1, 100, 1e30)])
    assert (np.diff(table, axis=0) <= 0).all() and table[-1].max() < 1e-3 < table[0].min() + 0.01
    assert (risks(model, points, np.inf) == 0).all()


def test_it_is_never_below_what_the_noise_alone_implies():
    model = model_of(0.1)
    points = model.train_X
    highest = predictor_of(model).marginals(points)[0][:, 0].detach().numpy()
    for allowance in (0.0, 0.1, 0.3):
        by_noise = stats.norm.sf(1.1 + allowance, highest, 0.1).mean(-1)
        assert (risks(model, points, allowance) >= np.minimum(by_noise, 0.5)).all()


def test_it_rises_along_a_ray_over_level_readings():
    X, limits = 0.2 + 0.1 * uniform(8, 2), [Limit(0, upper=0, budget=1)]
    model = CautiousGP(X, torch.zeros(8, 1, **DOUBLE), bounds=unit_box(2), limits=limits)
    ray = 0.3 + torch.linspace(0, 0.7, 50, **DOUBLE)[:, None].repeat(1, 2)
    safe = BudgetChanceConstraint(model, ViolationBudget(limits, 20)).probability(ray)
    assert (safe.diff() < 0).all() and safe[-1] < 0.9


def test_a_further_limit_never_lowers_it():
    model, points = model_of(0.02), uniform(100, 3, seed=3)
    both, *each = (
        BudgetChanceConstraint(model, ViolationBudget(limits, 20)).probability(points)
        for limits in (LIMITS, LIMITS[:1], LIMITS[1:])
    )
    assert (both <= torch.minimum(*each) + 1e-12).all() and (
        both >= each[0] * each[1] - 1e-12
    ).all()


def test_an_exact_repeat_has_next_to_none_even_beyond_the_limit():
    model = model_of()
    assert (model.train_Y[:, 0] > 1.1).any()
    assert risks(model, model.train_X[model.observed.all(-1)], 1.0).max() < 1e-4
