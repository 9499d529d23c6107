"""`CautiousGP` in the hands of BoTorch's own code."""

import gc
import json
import math
import pickle
from pathlib import Path

import numpy as np
import pytest
import torch
from botorch.acquisition import (
    qKnowledgeGradient,
    qLogExpectedImprovement,
    qLogNoisyExpectedImprovement,
)
from botorch.acquisition.multi_objective.logei import qLogNoisyExpectedHypervolumeImprovement
from botorch.acquisition.multi_objective.objective import WeightedMCMultiOutputObjective
from botorch.acquisition.objective import LinearMCObjective
from botorch.exceptions import UnsupportedError
from botorch.generation import MaxPosteriorSampling
from botorch.models import ModelList
from botorch.optim import optimize_acqf
from botorch.sampling import ListSampler, SobolQMCNormalSampler

from botorch_vabo import (
    BudgetChanceConstraint,
    CautiousGP,
    Limit,
    ViolationAwareEI,
    ViolationBudget,
    gen_candidates_vabo,
    optimize_vabo,
)
from botorch_vabo.risk.cautious_gp import predictor_of
from tests.problems import (
    DOUBLE,
    best_on_grid,
    budget_of,
    data,
    fixed_gp,
    outcomes,
    stock_arguments,
    uniform,
    unit_box,
)

LOWER_IS_BETTER = LinearMCObjective(torch.tensor([-1.0, 0, 0], **DOUBLE))


def cautious(X, Y, **options):
    return CautiousGP(X, Y, **{"bounds": unit_box(2), "limits": budget_of().limits, **options})


def as_list(model):
    return ModelList(*(model.subset_output([i]) for i in range(model.num_outputs)))


def sampler(count, seed=0):
    return SobolQMCNormalSampler(torch.Size([count]), seed=seed)


def assert_same_predictions(one, other, columns=slice(None)):
    found, expected = (m.posterior(uniform(9, 2), observation_noise=True) for m in (one, other))
    torch.testing.assert_close(found.mean, expected.mean[..., columns])
    torch.testing.assert_close(found.variance, expected.variance[..., columns])


@pytest.fixture(autouse=True)
def seeded():
    with torch.random.fork_rng():
        torch.manual_seed(0)
        yield


@pytest.mark.parametrize("columns", [[1], [2, 0], [-2, 1]])
def test_a_subset_predicts_as_its_columns_do_and_keeps_their_limits(columns):
    model = cautious(*data())
    subset = model.subset_output(columns)
    assert_same_predictions(subset, model, columns)
    assert [limit.outcome for limit in subset.limits] == [
        new for new, old in enumerate(columns) if old % 3 == 1
    ]


@pytest.mark.parametrize("columns", [[], [3], [0.5]])
def test_a_subset_of_outcomes_that_do_not_exist_is_refused(columns):
    with pytest.raises(ValueError, match="of the 3 outcomes"):
        cautious(*data()).subset_output(columns)


@pytest.mark.parametrize("rows", [8, 9, 110])
def test_a_state_brings_the_fit_and_leaves_the_data(rows):
    old, (X, Y) = cautious(*data()), data(rows, seed=1)
    new = cautious(X, Y)
    new.posterior(X)
    new.load_state_dict(old.state_dict())
    assert new.train_X.equal(X) and new.hyperparameters.equal(old.hyperparameters)
    torch.testing.assert_close(new.posterior(X).mean, Y, atol=1e-3, rtol=0)


def test_a_state_restores_a_model_of_the_same_data_also_in_a_list():
    old = cautious(*data(), lengthscales=[0.1, 3.0])
    new, listed = cautious(*data()), as_list(cautious(*data()))
    new.load_state_dict(old.state_dict())
    listed.load_state_dict(as_list(old).state_dict())
    assert_same_predictions(new, old)
    assert_same_predictions(listed, old)


def test_copies_share_no_state_and_outlive_the_original():
    model, x = cautious(*data()), uniform(1, 2)
    copies = [model.subset_output([0, 1, 2]), model.condition_on_observations(x, outcomes(x))]
    other = cautious(*data(seed=1), bounds=2 * unit_box(2)).state_dict()
    for copy in copies:
        copy.load_state_dict(other)
    assert_same_predictions(pickle.loads(pickle.dumps(model)), cautious(*data()))
    del model
    gc.collect()
    copies[1].load_state_dict(other)


def stored(version):
    saved = json.loads((Path(__file__).parent / "fixtures" / f"state-{version}.json").read_text())
    state = {key: torch.tensor(value, **DOUBLE) for key, value in saved["state"].items()}
    return state, torch.tensor(saved["points"], **DOUBLE), np.array(saved["mean"])


@pytest.mark.parametrize("version", [1, 2, 3, 4])
def test_the_state_of_each_version_still_loads(version):
    state, points, expected = stored(version)
    model = cautious(*data(3))
    assert model.posterior(points).mean.numpy() != pytest.approx(expected, rel=1e-3)
    model.load_state_dict(state)
    assert model.posterior(points).mean.numpy() == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("version", [1, 2])
def test_other_training_data_in_an_older_state_is_reported_and_not_taken(version):
    state, (X, Y) = stored(version)[0], data(3, seed=1)
    model = cautious(X, Y)
    with pytest.warns(UserWarning, match="keeps its own"):
        model.load_state_dict(state)
    assert model.train_Y.equal(Y) and "train_Y" in state


def test_a_fantasy_equals_conditioning_where_the_process_is_plain():
    """The two share no algebra: one updates the posterior, and one factorises all rows anew."""
    X, Y = data()
    model = cautious(X, Y, limits=[], train_Yvar=torch.full_like(Y, 1e-4))
    new, noise, points = uniform(2, 2, seed=1), torch.full((2, 3), 1e-3, **DOUBLE), uniform(4, 2)
    Y_new = outcomes(new) + 0.1 * uniform(5, 2, 3)
    observed = torch.tensor([[True, False, True], [True, True, True]])
    batch = model.condition_on_observations(new, Y_new, noise=noise, observed=observed)
    found = batch.posterior(points)
    assert batch.batch_shape == found.batch_shape == (5,)
    for i, y in enumerate(Y_new):
        single = model.condition_on_observations(new, y, noise=noise, observed=observed)
        expected = single.posterior(points)
        torch.testing.assert_close(found.mean[i], expected.mean, atol=1e-3, rtol=0)
        torch.testing.assert_close(found.variance[i], expected.variance, atol=0, rtol=0.01)


def test_fantasies_have_botorchs_shapes_and_pass_through_their_samples():
    model, gaussian, X = cautious(*data()), fixed_gp(*data()), uniform(3, 2, 2)
    fantasy, expected = (m.fantasize(X, sampler(4)) for m in (model, gaussian))
    assert fantasy.batch_shape == expected.batch_shape == (4, 3)
    for shape in [(5,), (4, 3, 1), (7, 1, 1, 2)]:
        found, wanted = (m.posterior(uniform(*shape, 2)) for m in (fantasy, expected))
        assert found.mean.shape == found.variance.shape == wanted.mean.shape
        assert sampler(2)(found).shape == (2, *wanted.mean.shape)
    exact = torch.zeros(1, 3, **DOUBLE)
    fantasy = model.fantasize(X, sampler(4), observation_noise=exact)
    torch.testing.assert_close(
        fantasy.posterior(X).mean, sampler(4)(model.posterior(X)), atol=1e-3, rtol=0
    )
    assert fantasy.fantasize(X[0], sampler(6)).batch_shape == (6, 4, 3)
    assert_same_predictions(fantasy.subset_output([2]), fantasy, [2])


def test_a_list_can_fantasize_some_outcomes_only():
    listed, x = as_list(cautious(*data())), uniform(1, 2)
    mask, samplers = torch.tensor([[True, False, True]]), ListSampler(*map(sampler, [4] * 3))
    fantasy = listed.fantasize(x, samplers, evaluation_mask=mask)
    ratio = fantasy.posterior(x).variance / listed.posterior(x).variance
    assert ratio.shape == (4, 1, 3)
    assert (ratio[..., 0] < 0.1).all() and ratio[..., 1].numpy() == pytest.approx(1)


def test_the_knowledge_gradient_is_differentiable_through_the_fantasies():
    acqf = qKnowledgeGradient(cautious(*data()).subset_output([0]), 3, sampler(3))
    assert torch.autograd.gradcheck(acqf, uniform(2, 4, 2).requires_grad_(), atol=1e-5)


@pytest.mark.parametrize("listed", [False, True])
def test_fantasies_change_no_risk(listed):
    model, points = cautious(*data()), uniform(300, 2)
    model = as_list(model) if listed else model
    path = torch.linspace(0.4, 0.9, 6, **DOUBLE)[:, None] * torch.tensor([0.2, 1.0])
    fantasy = model.fantasize(path[:3], sampler(4)).fantasize(path[3:], sampler(2))
    real, supposed = (BudgetChanceConstraint(m, budget_of())(points) for m in (model, fantasy))
    assert supposed.equal(real)
    with pytest.raises(UnsupportedError, match="X_pending"):
        ViolationAwareEI(fantasy, 0.0, 0, budget_of())


def test_conditioning_earns_no_trust_and_a_surprise_loses_it():
    def trust(model):
        return predictor_of(model)._record.reach[1].log()

    X, Y = data(12)
    model = believed = cautious(X[:3], Y[:3])
    for x in X[3:].split(1):
        believed = believed.condition_on_observations(x, believed.posterior(x).mean)
    assert trust(believed) <= trust(model) + 1e-6 < trust(cautious(X, Y)) - 0.1
    model, x = cautious(X, Y), X[-1:] + 0.01
    surprised = model.condition_on_observations(x, outcomes(x) + 1)
    assert trust(surprised) < trust(model) - 0.1
    assert BudgetChanceConstraint(model, budget_of())(x) > 0
    assert BudgetChanceConstraint(surprised, budget_of())(x) < 0


@pytest.mark.parametrize("Y", [torch.zeros(4, 2, 2), torch.full((4, 2, 3), math.nan)])
def test_a_bad_batch_of_outcomes_is_refused(Y):
    with pytest.raises(ValueError, match=r"do not match|finite"):
        cautious(*data()).condition_on_observations(uniform(2, 2), Y.double())


def test_a_list_gives_the_values_and_the_solution_of_the_whole_model():
    model, X = cautious(*data()), uniform(20, 1, 2)
    listed = ModelList(model.subset_output([0]), ModelList(model.subset_output([1, 2])))
    whole, parts = (ViolationAwareEI(m, 0.4, 0, budget_of(), False) for m in (model, listed))
    for pending in (None, uniform(1, 2) / 3):
        whole.X_pending = parts.X_pending = pending
        torch.testing.assert_close(parts(X), whole(X))
        best = [optimize_vabo(acqf, unit_box(2))[1].item() for acqf in (whole, parts)]
        assert best[1] == pytest.approx(best[0], abs=0.01)


def test_members_may_differ_in_their_data_and_number_of_draws():
    (X, Y), points = data(110), uniform(20, 2)
    limit = Limit(0, upper=0.0, budget=0.05)
    heat = cautious(X, Y[:, 1:2], limits=[limit])
    listed = ModelList(cautious(X[:5], Y[:5, :1], limits=[]), heat)
    acqf = ViolationAwareEI(listed, 0.4, 0, budget_of(), maximize=False)
    alone = BudgetChanceConstraint(heat, ViolationBudget([limit], 20))
    torch.testing.assert_close(
        acqf.chance_constraint.probability(points), alone.probability(points)
    )
    best, _ = best_on_grid(acqf, acqf.chance_constraint, 41)
    assert optimize_vabo(acqf, unit_box(2))[1] >= best - 0.01


def test_a_list_that_mixes_kinds_of_model_is_refused():
    X, Y = data()
    listed = ModelList(fixed_gp(X, Y[:, :1]), cautious(X, Y).subset_output([1]))
    with pytest.raises(UnsupportedError, match="mixes CautiousGP"):
        ViolationAwareEI(listed, 0.4, 0, budget_of())


def test_qlogei_agrees_with_the_closed_form():
    model, X = cautious(*data(4)), 0.4 + 0.2 * uniform(3, 1, 2)
    exact = ViolationAwareEI(model, 0.4, 0, budget_of(math.inf), maximize=False)
    sampled = qLogExpectedImprovement(
        model, -0.4, sampler(4096), LOWER_IS_BETTER, constraints=[lambda y: y[..., 1]], fat=False
    )
    torch.testing.assert_close(sampled(X), exact(X), atol=0.05, rtol=0)


def monte_carlo(name, model, X, Y):
    samples = sampler(32) if isinstance(model, CautiousGP) else None
    if name == "qLogEI":
        return qLogExpectedImprovement(model, -Y[:, 0].min(), samples, LOWER_IS_BETTER)
    if name == "qLogNEI":
        return qLogNoisyExpectedImprovement(model, X, samples, LOWER_IS_BETTER)
    both = WeightedMCMultiOutputObjective(torch.tensor([-1.0, 1.0], **DOUBLE), outcomes=[0, 2])
    return qLogNoisyExpectedHypervolumeImprovement(model, [-1.5, -0.5], X, samples, both)


@pytest.mark.parametrize("listed", [False, True])
@pytest.mark.parametrize("name", ["qLogEI", "qLogNEI", "qLogNEHVI"])
@pytest.mark.slow
def test_a_monte_carlo_batch_shares_the_budget(name, listed):
    X, Y = data()
    model = as_list(cautious(X, Y)) if listed else cautious(X, Y)
    budget = ViolationBudget(budget_of().limits, 20, batch_size=2)
    acqf, constraint = monte_carlo(name, model, X, Y), BudgetChanceConstraint(model, budget)
    arguments = stock_arguments(constraint, 2) | {"q": 2, "raw_samples": 32, "sequential": True}
    options = {"batch_limit": 2, "maxiter": 8}
    batch, values = optimize_acqf(
        acqf, unit_box(2), gen_candidates=gen_candidates_vabo, options=options, **arguments
    )
    half = BudgetChanceConstraint(model, budget_of(0.025))
    assert (half(batch) >= 0).all() and (constraint(batch) >= 0).all()
    assert torch.pdist(batch) > 1e-3
    assert values[0] > monte_carlo(name, model, X, Y)(X.unsqueeze(-2)).max()


@pytest.mark.parametrize("name", ["qLogEI", "qLogNEI", "qLogNEHVI"])
def test_the_pending_points_of_a_monte_carlo_acquisition_hold_their_share(name):
    X, Y = data()
    model, points = cautious(X, Y), uniform(50, 2)
    acqf, constraint = monte_carlo(name, model, X, Y), BudgetChanceConstraint(model, budget_of())
    acqf.set_X_pending(X[:1] + 0.01)
    constraint.ic_generator(acqf, unit_box(2), raw_samples=16)
    nothing_left = BudgetChanceConstraint(model, budget_of(0.0))
    torch.testing.assert_close(constraint.probability(points), nothing_left.probability(points))


def test_thompson_sampling_among_admissible_points_improves_within_the_budget():
    (X, Y), budget = data(3), ViolationBudget(budget_of().limits, 10, batch_size=2)
    while not budget.finished:
        model = cautious(X, Y)
        constraint, batch = BudgetChanceConstraint(model, budget), X[:0]
        pool = (X[Y[:, 0].argmin()] + 0.1 * torch.randn(200, 2, **DOUBLE)).clamp(0, 1)
        for _ in range(2):
            constraint.set_X_pending(batch)
            x = MaxPosteriorSampling(model, LOWER_IS_BETTER)(pool[constraint(pool) >= 0])
            batch = torch.cat([batch, x])
        budget.charge(outcomes(batch))
        X, Y = torch.cat([X, batch]), torch.cat([Y, outcomes(batch)])
    assert not budget.overrun
    assert Y[Y[:, 1] <= 0, 0].min() < 0.8 * Y[:3, 0].min()


def test_many_close_and_repeated_points_can_be_sampled_jointly():
    X, Y = data()
    points = torch.cat([X, X, X[0] + 1e-4 * uniform(150, 2), uniform(75, 2).repeat(2, 1)])
    samples = cautious(X, Y).posterior(points).rsample(torch.Size([3]))
    torch.testing.assert_close(samples[:, -75:], samples[:, -150:-75], atol=0.02, rtol=0)


def test_a_state_remembers_which_rows_may_earn_trust():
    (X, Y), points = data(), uniform(20, 2)
    conditioned = cautious(X[:3], Y[:3]).condition_on_observations(X[3:], Y[3:])
    again = cautious(X, Y)
    again.load_state_dict(conditioned.state_dict())
    assert torch.allclose(again.posterior(points).variance, conditioned.posterior(points).variance)
