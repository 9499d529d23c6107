import math

import numpy as np
import pytest
import torch
from botorch.acquisition import UpperConfidenceBound, qLogNoisyExpectedImprovement
from botorch.acquisition.objective import LinearMCObjective, ScalarizedPosteriorTransform
from botorch.exceptions import UnsupportedError
from botorch.models import GenericDeterministicModel, KroneckerMultiTaskGP, ModelListGP
from botorch.models.transforms import Log
from botorch.optim import optimize_acqf
from botorch.sampling import SobolQMCNormalSampler
from scipy.stats import norm

from botorch_vabo import (
    BudgetChanceConstraint,
    FinishedError,
    Limit,
    LinearCost,
    NoSafePointError,
    ViolationBudget,
    optimize_vabo,
)
from tests.problems import (
    DOUBLE,
    acquisition,
    best_on_grid,
    budget_of,
    data,
    fixed_gp,
    stock_arguments,
    uniform,
    unit_box,
)

KINDS = ["gaussian", "cautious"]
THREE_LIMITS = [
    Limit(0, lower=0.3, budget=0.1, cost=LinearCost()),
    Limit(1, upper=0.0, budget=0.04),
    Limit(2, lower=-0.1, upper=0.3, budget=0.01),
]


def moments(model, X, **options):
    with torch.no_grad():
        posterior = model.posterior(X.unsqueeze(-2), **options)
    return posterior.mean[:, 0].numpy().T, posterior.variance[:, 0].sqrt().numpy().T


def test_the_joint_probability_equals_scipys():
    model, X = fixed_gp(*data()), uniform(200, 2)
    mean, sd = moments(model, X)
    expected = (
        norm.sf(0.2, mean[0], sd[0])
        * norm.cdf(0.2, mean[1], sd[1])
        * (norm.cdf(0.4, mean[2], sd[2]) - norm.cdf(-0.2, mean[2], sd[2]))
    )
    budget = ViolationBudget(THREE_LIMITS, horizon=20)
    constraint = BudgetChanceConstraint(model, budget)
    assert constraint.probability(X).detach().numpy() == pytest.approx(expected, rel=1e-9)
    admissible = (constraint(X) >= 0).numpy()
    assert 0 < admissible.sum() < len(X)
    assert (admissible == (expected >= 1 - budget.epsilon)).all()


def test_two_limits_on_one_outcome_are_one_band_not_a_product():
    model, X = fixed_gp(*data()), uniform(20, 2)
    limits = [Limit(1, upper=0, budget=0.04), Limit(1, lower=-0.5, budget=0.01)]
    mean, sd = moments(model, X)
    found = BudgetChanceConstraint(model, ViolationBudget(limits, 5)).probability(X)
    expected = norm.cdf(0.2, mean[1], sd[1]) - norm.cdf(-0.6, mean[1], sd[1])
    assert found.detach().numpy() == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("stated", [True, False])
def test_the_noise_of_the_measurement_is_covered(stated):
    model, X = fixed_gp(*data(), noise=0.01), uniform(20, 2)
    budget = budget_of(0.04, noise=0.1 if stated else None)
    constraint = BudgetChanceConstraint(model, budget, observation_noise=not stated)
    mean, sd = moments(model, X)
    expected = norm.cdf(0.2, mean[1], np.hypot(sd[1], 0.1))
    assert constraint.probability(X).detach().numpy() == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("kind", KINDS)
def test_shapes_follow_the_input(kind):
    constraint = acquisition(kind, *data(), budget_of()).chance_constraint
    for shape in [(), (1,), (4, 1), (3, 4, 2)]:
        X = uniform(*shape, 2)
        assert constraint(X).shape == constraint.probability(X).shape == shape


@pytest.mark.parametrize("kind", KINDS)
def test_gradients_pass_gradcheck(kind):
    acqf = acquisition(kind, *data(), ViolationBudget(THREE_LIMITS, horizon=20))
    X = uniform(4, 1, 2, seed=3).requires_grad_()
    for function in (acqf, acqf.chance_constraint, acqf.chance_constraint.probability):
        assert torch.autograd.gradcheck(function, X, atol=1e-4)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("upper", [-1e4, -30, 0, 30, 1e4])
def test_values_are_well_scaled_with_gradients_in_both_tails_and_at_data(kind, upper):
    X, Y = data()
    model = acquisition(kind, X, Y, budget_of()).model
    constraint = BudgetChanceConstraint(
        model, ViolationBudget([Limit(1, upper=upper, budget=0)], 5)
    )
    points = torch.cat([X, uniform(8, 2)]).requires_grad_()
    values = constraint(points)
    (gradients,) = torch.autograd.grad(values.sum(), points)
    assert values.abs().max() < 50
    assert gradients.isfinite().all()
    assert (gradients[len(X) :].norm(dim=-1) > 1e-3).all()
    assert (gradients.norm(dim=-1) > 0).all()


def test_the_constraint_follows_its_budget():
    budget, x = budget_of(0.25, horizon=2), torch.tensor([0.55, 0.4], **DOUBLE)
    model = fixed_gp(*data())
    constraint = BudgetChanceConstraint(model, budget)
    before = constraint.probability(x)
    budget.charge(torch.tensor([0.0, 0.49, 0.0]))
    assert (
        constraint.probability(x) == BudgetChanceConstraint(model, budget).probability(x) < before
    )
    budget.charge(torch.zeros(3))
    with pytest.raises(FinishedError):
        constraint(x)


@pytest.mark.filterwarnings("ignore:Optimization failed")  # SLSQP may, on some restart
@pytest.mark.filterwarnings("ignore:A not p.d.")  # qLogNEI at its own baseline points
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", ["UCB", "qLogNEI"])
def test_it_constrains_other_acquisition_functions(kind, name):
    (X, Y), budget = data(), budget_of()
    model, weights = acquisition(kind, X, Y, budget).model, torch.tensor([-1.0, 0, 0], **DOUBLE)
    if name == "UCB":
        acqf = UpperConfidenceBound(model, 2.0, ScalarizedPosteriorTransform(weights))
    else:
        sampler = SobolQMCNormalSampler(torch.Size([32]), seed=0)
        acqf = qLogNoisyExpectedImprovement(
            model, X, sampler, LinearMCObjective(weights), prune_baseline=False, cache_root=False
        )
    constraint = BudgetChanceConstraint(model, budget)
    best, _ = best_on_grid(acqf, constraint, points=31)
    for x, value in (
        optimize_acqf(acqf, unit_box(2), **stock_arguments(constraint, restarts=8)),
        optimize_vabo(acqf, unit_box(2), constraint=constraint),
    ):
        assert 1 - budget.epsilon <= constraint.probability(x) < 1 - 0.9 * budget.epsilon
        assert value >= best - 0.01


@pytest.mark.parametrize("kind", KINDS)
def test_starts_are_found_in_a_tiny_ball_in_20_dimensions(kind):
    X, Y = uniform(1, 20), torch.tensor([[1.0, -0.01]], **DOUBLE)
    acqf = acquisition(kind, X, Y, budget_of(0.0))
    constraint = acqf.chance_constraint
    assert (constraint(X + 0.2 * (uniform(500, 20, seed=1) - 0.5)) < 0).all()
    starts = acqf.ic_generator(acqf, unit_box(20), q=1, num_restarts=10, raw_samples=512)
    assert starts.shape == (10, 1, 20)
    assert (constraint(starts) >= 0).all()
    assert len(starts.unique(dim=0)) == 10


def test_no_admissible_start_is_an_error_that_names_the_ways_out():
    X, Y = data()
    constraint = BudgetChanceConstraint(fixed_gp(X, Y + 9), budget_of())
    acqf = acquisition("gaussian", X, Y, budget_of())
    with pytest.raises(NoSafePointError, match="Add a measured point"):
        constraint.ic_generator(acqf, unit_box(2))


def test_a_batch_would_spend_the_allowance_twice_and_is_refused():
    acqf = acquisition("gaussian", *data(), budget_of())
    with pytest.raises(UnsupportedError, match="ask_batch"):
        acqf.ic_generator(acqf, unit_box(2), q=2)


def test_a_posterior_that_cannot_be_treated_exactly_is_refused():
    X, Y = data()
    logged = fixed_gp(X, Y[:, :1]), fixed_gp(X, Y[:, :1].exp(), noise=1e-2, outcome_transform=Log())
    for model, cause in [
        (ModelListGP(*logged), "not a Gaussian"),
        (KroneckerMultiTaskGP(X, Y).eval(), "correlated"),
        (fixed_gp(X.expand(2, -1, -1), Y.expand(2, -1, -1)), "batch of models"),
        (GenericDeterministicModel(lambda x: x, num_outputs=2), "not a Gaussian"),
    ]:
        with pytest.raises(UnsupportedError, match=cause):
            BudgetChanceConstraint(model, ViolationBudget(THREE_LIMITS[:2], 5))(X)


def test_an_infinite_budget_admits_everything():
    constraint = BudgetChanceConstraint(fixed_gp(*data()), budget_of(math.inf))
    assert (constraint.probability(uniform(9, 2)) == 1).all()
    assert (constraint(uniform(9, 2)) > 0).all()


def test_integer_points_are_refused_since_a_margin_would_be_truncated_to_zero():
    with pytest.raises(ValueError, match="floating-point"):
        BudgetChanceConstraint(fixed_gp(*data()), budget_of())(torch.tensor([1, 1]))
