"""BoTorch's own optimizers: batches, and mixed and discrete searches."""

import copy
import math
import pickle

import pytest
import torch
from botorch.acquisition import qLogNoisyExpectedImprovement
from botorch.acquisition.objective import LinearMCObjective
from botorch.exceptions import CandidateGenerationError, OptimizationWarning, UnsupportedError
from botorch.optim import (
    optimize_acqf,
    optimize_acqf_discrete,
    optimize_acqf_discrete_local_search,
    optimize_acqf_mixed,
)

from botorch_vabo import (
    BudgetChanceConstraint,
    FallbackWarning,
    FinishedError,
    NoSafePointError,
    ViolationAwareEI,
    ViolationBudget,
    optimize_vabo,
)
from tests.problems import (
    DOUBLE,
    acquisition,
    budget_of,
    data,
    fixed_gp,
    stock_arguments,
    uniform,
    unit_box,
)

either_model = pytest.mark.parametrize("kind", ["gaussian", "cautious"])
may_retry = pytest.mark.filterwarnings("ignore:Optimization failed")  # SLSQP may, on some restart
FAR = torch.tensor([[1.0, 1.0], [0.9, 1.0]], **DOUBLE)


def shared_by(count, kind, horizon=20):
    budget = ViolationBudget(budget_of().limits, horizon, batch_size=count)
    return acquisition(kind, *data(), budget)


def sequence(source, q, restarts=4):
    return stock_arguments(source, restarts) | {"q": q, "sequential": True}


def risks(acqf, points, amount):
    """Of violations that cost more than `amount`, on the measured data alone."""
    return 1 - BudgetChanceConstraint(acqf.model, budget_of(amount)).probability(points)


@either_model
@pytest.mark.parametrize(("size", "shares"), [(1, [0.05, 0, 0]), (3, [0.05 / 3] * 3)])
def test_a_sequential_batch_shares_the_budget_and_delta_and_spreads_out(kind, size, shares):
    acqf = shared_by(size, kind)
    X, _ = optimize_acqf(acqf, unit_box(2), **sequence(acqf, 3))
    taken = [risks(acqf, x, share).item() for x, share in zip(X, shares, strict=True)]
    assert 0 < sum(taken) <= 1 - 0.95 ** (3 / 20)
    assert torch.pdist(X).min() > 0.005
    assert acqf.X_pending is None


@either_model
def test_pending_points_admit_nothing_new(kind):
    acqf, points = shared_by(4, kind), uniform(2000, 2)
    before, batch = acqf.chance_constraint.probability(points), points[:0]
    for _ in range(3):
        batch = torch.cat([batch, optimize_vabo(acqf, unit_box(2))[0]])
        acqf.set_X_pending(batch)
        torch.testing.assert_close(acqf.chance_constraint.probability(points), before)
    acqf.set_X_pending(FAR[:1])  # it needs all of the budget, and more
    found = 1 - acqf.chance_constraint.probability(points)
    torch.testing.assert_close(found, risks(acqf, points, 0.0))


def test_a_pending_point_scales_the_value_by_the_variance_that_it_leaves():
    (X, Y), pending, points = data(), 0.5 + uniform(2, 2) / 2, uniform(9, 1, 2, seed=2)
    acqf = acquisition("gaussian", X, Y, budget_of(math.inf))
    alone = acqf(points)
    acqf.set_X_pending(pending)
    read = fixed_gp(torch.cat([X, pending]), torch.cat([Y, 0 * Y[:2]]))
    after, before = (model.posterior(points).variance[:, 0, 0] for model in (read, acqf.model))
    torch.testing.assert_close((acqf(points) - alone).exp(), after / before, atol=1e-3, rtol=0)


def test_a_batch_beyond_the_horizon_is_refused():
    acqf = shared_by(2, "cautious", horizon=2)
    with pytest.raises(FinishedError, match="2 are pending"):
        optimize_acqf(acqf, unit_box(2), **sequence(acqf, 3))


def test_a_joint_batch_is_refused_with_or_without_the_constraint():
    acqf = shared_by(2, "cautious")
    for arguments in (stock_arguments(acqf), {"num_restarts": 2, "raw_samples": 4}):
        with pytest.raises(UnsupportedError, match="sequential=True"):
            optimize_acqf(acqf, unit_box(2), **arguments | {"q": 2})


def test_fallbacks_beside_each_other_use_up_delta():
    X, Y = torch.full((1, 2), 0.5, **DOUBLE), torch.tensor([[1.0, -0.22]], **DOUBLE)
    acqf = acquisition("gaussian", X, Y, budget_of(0.0, noise=0.1))
    for count in range(1, 4):  # each has a risk of 0.014
        with pytest.warns(FallbackWarning):
            optimize_vabo(acqf, unit_box(2))
        acqf.set_X_pending(X.repeat(count, 1))
    with pytest.raises(NoSafePointError, match="Pending points hold"):
        optimize_vabo(acqf, unit_box(2))


def test_pending_points_that_botorch_would_forget_are_refused():
    (X, Y), weights = data(), torch.tensor([-1.0, 0, 0], **DOUBLE)
    model = acquisition("cautious", X, Y, budget_of()).model
    acqf = qLogNoisyExpectedImprovement(
        model, X, objective=LinearMCObjective(weights), X_pending=X[:1], prune_baseline=False
    )
    constraint = BudgetChanceConstraint(model, budget_of())
    with pytest.raises(UnsupportedError, match="forgets the X_pending"):
        optimize_acqf(acqf, unit_box(2), **sequence(constraint, 2))


@pytest.mark.parametrize(
    "pending", [uniform(2), uniform(1, 3), uniform(1, 2) * math.nan, torch.ones(1, 2).long(), [0.1]]
)
def test_bad_pending_points_are_refused(pending):
    with pytest.raises(ValueError, match=r"X_pending must be .* `p x 2`"):
        ViolationAwareEI(fixed_gp(*data()), 0.0, 0, budget_of(), X_pending=pending)


@may_retry
@either_model
@pytest.mark.parametrize("fixed", [{0: 0.3}, {1: 0.25}, {2: 0.31, 0: 0.2}])
def test_the_constraint_sees_the_right_point_whichever_features_are_fixed(kind, fixed):
    X, Y = data()
    acqf = acquisition(kind, torch.cat([X, 0.3 + 0 * X[:, :1]], -1), Y, budget_of(0.001))
    x, value = optimize_acqf(acqf, unit_box(3), fixed_features=fixed, **stock_arguments(acqf))
    assert acqf.chance_constraint(x) >= 0
    assert value >= optimize_vabo(acqf, unit_box(3), fixed_features=fixed)[1] - 0.02


@may_retry
@either_model
@pytest.mark.parametrize("q", [1, 2])
def test_a_mixed_search_skips_a_level_where_nothing_is_admissible(kind, q):
    acqf, levels = shared_by(q, kind), [{0: 1.0}, {0: 0.2}, {0: 0.3}]
    arguments = stock_arguments(acqf, 2) | {"q": q}
    with pytest.warns(OptimizationWarning, match="failed for 1 comb"):
        X, value = optimize_acqf_mixed(acqf, unit_box(2), fixed_features_list=levels, **arguments)
    assert X.shape == (q, 2) and (acqf.chance_constraint(X) >= 0).all()
    best = max(optimize_vabo(acqf, unit_box(2), fixed_features=f)[1] for f in levels[1:])
    assert value >= best - 0.01
    with pytest.raises(CandidateGenerationError, match="failed for all"):
        optimize_acqf_mixed(acqf, unit_box(2), fixed_features_list=levels[:1], **arguments)


def test_a_point_that_is_fixed_in_every_input_is_checked():
    acqf = shared_by(1, "cautious")
    with pytest.raises(NoSafePointError, match="admissible"):
        optimize_acqf(acqf, unit_box(2), fixed_features={0: 1.0, 1: 1.0}, **stock_arguments(acqf))


@either_model
def test_a_discrete_search_prefers_any_admissible_point_to_one_just_outside(kind):
    acqf, poor = shared_by(1, kind), data()[0][:1]
    near = optimize_vabo(acqf, unit_box(2))[0] + 1e-3 * uniform(50, 2)
    outside = near[acqf.chance_constraint(near) < 0]
    assert acqf(outside.unsqueeze(-2)).max() > acqf(poor)
    choices = torch.cat([FAR, outside, poor])
    x, value = optimize_acqf_discrete(acqf, 1, choices, max_batch_size=2)
    assert x.equal(poor) and value.item() == pytest.approx(acqf(poor).item())
    for q, offered in ((1, choices[:-1]), (2, choices)):
        with pytest.raises(NoSafePointError, match="admissible"):
            optimize_acqf_discrete(acqf, q, offered, max_batch_size=2)


@either_model
def test_a_discrete_batch_shares_the_budget(kind):
    acqf = shared_by(1, kind)
    X, _ = optimize_acqf_discrete(acqf, 3, uniform(500, 2))
    epsilon = acqf.chance_constraint.budget.epsilon
    assert risks(acqf, X[0], 0.05) <= epsilon and (risks(acqf, X[1:], 0.0) <= epsilon).all()


@pytest.mark.parametrize("q", [1, 2])
def test_a_local_search_ends_admissible_or_is_refused(q):
    acqf, axis = shared_by(q, "cautious"), torch.linspace(0, 1, 11, **DOUBLE)
    with torch.random.fork_rng():
        X, _ = optimize_acqf_discrete_local_search(acqf, [axis, axis], q, num_restarts=2)
        assert (acqf.chance_constraint(X) >= 0).all()
        with pytest.raises(NoSafePointError, match="admissible"):
            optimize_acqf_discrete_local_search(acqf, [axis[8:], axis[8:]], q, num_restarts=2)


@may_retry
def test_it_can_be_copied_after_a_search():
    acqf = shared_by(1, "cautious")
    optimize_acqf(acqf, unit_box(2), **stock_arguments(acqf, 1))
    assert copy.deepcopy(acqf)(FAR[:1]) == pickle.loads(pickle.dumps(acqf))(FAR[:1])


@may_retry
def test_a_charge_counts_in_the_next_search():
    acqf = shared_by(1, "cautious")
    x, _ = optimize_acqf(acqf, unit_box(2), **stock_arguments(acqf))
    acqf.chance_constraint.budget.charge(torch.tensor([0.0, 0.22, 0.0]))
    assert acqf.chance_constraint(x.requires_grad_()) < 0
    _, value = optimize_acqf(acqf, unit_box(2), **stock_arguments(acqf))
    assert value.item() == pytest.approx(optimize_vabo(acqf, unit_box(2))[1].item(), abs=0.01)
