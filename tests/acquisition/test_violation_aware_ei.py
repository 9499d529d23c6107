import math

import pytest
import torch
from botorch.acquisition.analytic import LogConstrainedExpectedImprovement
from botorch.fit import fit_gpytorch_mll
from botorch.models import ModelListGP, SingleTaskGP
from botorch.models.fully_bayesian import SaasFullyBayesianSingleTaskGP
from botorch.models.transforms import Normalize, Standardize
from botorch.optim import optimize_acqf
from gpytorch.mlls import ExactMarginalLogLikelihood
from scipy.stats import norm

from botorch_vabo import CautiousGP, Limit, ViolationAwareEI, ViolationBudget, optimize_vabo
from botorch_vabo.acquisition._region import Box
from botorch_vabo.risk.cautious_gp import predictor_of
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
BOUNDS = torch.tensor([[200.0, 500.0], [300.0, 800.0]], **DOUBLE)


def physical(unit):
    return BOUNDS[0] + unit * (BOUNDS[1] - BOUNDS[0])


def fully_bayesian(X, y, seed):
    model = SaasFullyBayesianSingleTaskGP(
        X,
        y,
        torch.full_like(y, 1e-4),
        input_transform=Normalize(2, bounds=BOUNDS),
        outcome_transform=Standardize(1),
    )
    draws = uniform(4, 5, seed=seed)
    model.load_mcmc_samples(
        {
            "lengthscale": 0.5 + draws[:, None, :2],
            "outputscale": 1 + draws[:, 2],
            "mean": draws[:, 3],
        }
    )
    return model.eval()


def model_in_physical_units(name):
    unit, Y = data()
    X, Y = physical(unit), 5 * Y[:, :2] + 331
    if name == "fitted":
        model = SingleTaskGP(X, Y, input_transform=Normalize(2, bounds=BOUNDS))
        with torch.random.fork_rng():
            torch.manual_seed(0)
            fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
        return model
    if name == "list":
        return ModelListGP(
            *(
                fixed_gp(
                    X[i:],
                    Y[i:, i : i + 1],
                    noise=1e-4,
                    input_transform=Normalize(2, bounds=BOUNDS),
                    outcome_transform=Standardize(1),
                )
                for i in range(2)
            )
        )
    return ModelListGP(*(fully_bayesian(X, Y[:, i : i + 1], i) for i in range(2)))


@pytest.mark.parametrize("name", ["fitted", "list", "fully Bayesian"])
@pytest.mark.parametrize("maximize", [False, True])
def test_it_equals_botorchs_log_cei_where_admissible_and_solves(name, maximize):
    model = model_in_physical_units(name)
    budget = ViolationBudget([Limit(1, upper=329.5, budget=0.25)], horizon=20)
    acqf = ViolationAwareEI(model, 333.5, 0, budget, maximize=maximize)
    plain = LogConstrainedExpectedImprovement(model, 333.5, 0, {1: (None, 329.5)}, maximize)
    X = physical(uniform(200, 1, 2))
    admissible = acqf.chance_constraint(X[:, 0]) >= 0
    assert 0 < admissible.sum() < len(X)
    torch.testing.assert_close(acqf(X)[admissible], plain(X)[admissible], rtol=1e-9, atol=1e-9)
    assert (acqf(X)[~admissible] < plain(X)[~admissible]).all()
    x, value = optimize_vabo(acqf, BOUNDS)
    assert acqf.chance_constraint(x) >= 0
    assert value >= acqf(X)[admissible].max()


@pytest.mark.parametrize("name", ["fitted", "list", "fully Bayesian"])
def test_a_pending_point_acts_through_the_objectives_own_covariance(name):
    model, X = model_in_physical_units(name), physical(uniform(9, 1, 2))
    pending, budget = physical(uniform(1, 2, seed=1)), budget_of(math.inf)
    alone, beside = (
        ViolationAwareEI(model, 331.0, 1, budget, X_pending=p) for p in (None, pending)
    )
    pairs = torch.cat([X, pending.expand(9, 1, 2)], dim=-2)
    C = model.subset_output([1]).posterior(pairs).distribution.covariance_matrix.view(9, -1, 2, 2)
    left = (1 - C[..., 0, 1] ** 2 / (C[..., 0, 0] * C[..., 1, 1])).mean(-1)
    torch.testing.assert_close((beside(X) - alone(X)).exp(), left, atol=1e-5, rtol=0)


def test_a_fully_bayesian_risk_is_the_mixtures_own():
    model, X = model_in_physical_units("fully Bayesian"), physical(uniform(20, 2))
    budget = ViolationBudget([Limit(1, upper=329.5, budget=0.25)], horizon=20)
    with torch.no_grad():
        posterior = model.posterior(X.unsqueeze(-2))
        found = ViolationAwareEI(model, 0.0, 0, budget).chance_constraint.probability(X)
    each = norm.cdf(330, posterior.mean[..., 0, 1], posterior.variance[..., 0, 1].sqrt())
    assert found.numpy() == pytest.approx(each.mean(-1), rel=1e-9)


@pytest.mark.parametrize("best_f", [-1e5, -300.0, -5.0, 1e3])
def test_log_ei_matches_botorch_far_into_the_tail(best_f):
    model, X = fixed_gp(*data()), uniform(30, 1, 2)
    acqf = ViolationAwareEI(model, best_f, 0, budget_of(math.inf), maximize=False)
    plain = LogConstrainedExpectedImprovement(model, best_f, 0, {1: (None, 0.0)}, False)
    torch.testing.assert_close(acqf(X), plain(X), rtol=1e-9, atol=1e-9)


def test_on_a_cautious_gp_it_equals_monte_carlo():
    acqf, X = acquisition("cautious", *data(4), budget_of(math.inf)), 0.4 + 0.2 * uniform(3, 1, 2)
    with torch.random.fork_rng():
        torch.manual_seed(0)
        samples = acqf.model.posterior(X).rsample(torch.Size([100_000]))[..., 0, :]
    expected = ((acqf.best_f - samples[..., 0]).clamp_min(0) * (samples[..., 1] <= 0)).mean(0)
    torch.testing.assert_close(acqf(X).exp(), expected, rtol=0.04, atol=0)


@pytest.mark.parametrize("maximize", [False, True])
def test_the_closed_form_equals_autograd(maximize):
    unit, Y = data(10)
    Y = torch.cat([Y, (8 * unit[:, :1]).exp(), -(9 * unit[:, 1:]).exp()], dim=-1)
    passed, aged = unit[:, :1] > unit[:, 0].median(), Y[:, 1:2] + 0.05 * torch.arange(10)[:, None]
    Y = torch.cat([Y, (passed != passed[0]).double(), aged], dim=-1)
    limits = [
        Limit(1, upper=0, budget=0.05, noise=0.02),
        Limit(2, lower=-0.1, upper=0.5, budget=0.01),
        Limit(3, upper=40, budget=4),
        Limit(4, lower=-50, budget=math.inf),
        Limit(5, upper=0.5, budget=0),
        Limit(6, upper=0.5, budget=0.01),
    ]
    model = CautiousGP(physical(unit), Y, bounds=BOUNDS, limits=limits)
    assert predictor_of(model).drifting[6].any() and predictor_of(model).readings.two_valued[5]
    assert (model.hyperparameters[3:5, :, -1] != 0).any(-1).all(), "both warps must be covered"
    acqf = ViolationAwareEI(model, 0.5, 0, ViolationBudget(limits, 20), maximize=maximize)
    points = torch.cat([0.6 * uniform(30, 2), unit + 0.01]).requires_grad_()
    marginals = acqf.chance_constraint._predict(physical(points))
    scores = torch.stack([acqf._log_cei(marginals), acqf.chance_constraint._margin(marginals)], -1)
    slopes = [torch.autograd.grad(part.sum(), points, retain_graph=True)[0] for part in scores.T]
    scorer = acqf._scorer(Box(BOUNDS))
    found_scores, found_slopes = scorer.scores_and_slopes(points.detach().numpy())
    assert found_scores == pytest.approx(scores.detach().numpy(), rel=1e-6, abs=1e-7)
    assert found_slopes == pytest.approx(torch.stack(slopes, 1).numpy(), rel=1e-5, abs=1e-5)
    assert scorer.scores(points.detach().numpy()) == pytest.approx(found_scores, abs=1e-6)


@pytest.mark.parametrize("kind", KINDS)
def test_stock_optimize_acqf_matches_a_dense_grid(kind):
    budget = budget_of()
    acqf = acquisition(kind, *data(), budget)
    x, value = optimize_acqf(acqf, unit_box(2), **stock_arguments(acqf))
    probability = acqf.chance_constraint.probability(x)
    assert 1 - budget.epsilon <= probability < 1 - 0.99 * budget.epsilon, "it must bind"
    assert value >= best_on_grid(acqf, acqf.chance_constraint)[0] - 0.01


@pytest.mark.filterwarnings("ignore:Optimization failed")  # SLSQP may, on some restart
@pytest.mark.parametrize("kind", KINDS)
def test_stock_optimize_acqf_keeps_linear_constraints_and_fixed_features(kind):
    unit, Y = data()
    acqf = acquisition(kind, torch.cat([unit, 0.5 + 0 * unit[:, :1]], -1), Y, budget_of())
    options = {"fixed_features": {2: 0.51}}
    # A rule that cuts off the free optimum, half way from the data to it.
    free, centre = optimize_vabo(acqf, unit_box(3), **options)[0][0, :2], unit.mean(0)
    floor = float((centre - free) @ (centre + free) / 2)
    rule = (torch.tensor([0, 1]), centre - free, floor)
    x, _ = optimize_acqf(
        acqf,
        unit_box(3),
        inequality_constraints=[rule],
        **options,
        **stock_arguments(acqf, restarts=2),
    )
    assert free @ (centre - free) < floor <= x[0, :2] @ (centre - free) + 1e-6
    assert x[0, 2] == 0.51
    assert acqf.chance_constraint(x) >= 0


@pytest.mark.parametrize("kind", KINDS)
def test_forgetting_the_constraint_does_not_give_plain_cei(kind):
    budget = budget_of()
    acqf = acquisition(kind, *data(), budget)
    grid = uniform(5000, 1, 2)
    x = grid[acqf(grid).argmax()]
    assert 1 - acqf.chance_constraint.probability(x) < 1.05 * budget.epsilon


def test_an_infinite_budget_picks_what_plain_cei_picks():
    acqf = acquisition("gaussian", *data(), budget_of(math.inf))
    plain = LogConstrainedExpectedImprovement(acqf.model, acqf.best_f, 0, {1: (None, 0.0)}, False)
    with torch.random.fork_rng():
        torch.manual_seed(0)
        expected, _ = optimize_acqf(plain, unit_box(2), q=1, num_restarts=10, raw_samples=512)
    for x, _ in (
        optimize_vabo(acqf, unit_box(2)),
        optimize_acqf(acqf, unit_box(2), **stock_arguments(acqf, restarts=10)),
    ):
        torch.testing.assert_close(x, expected, atol=0.01, rtol=0)


@pytest.mark.filterwarnings("ignore::botorch.exceptions.warnings.InputDataWarning")
@pytest.mark.parametrize("kind", KINDS)
def test_it_follows_the_models_dtype(kind):
    X, Y = (part.float() for part in data())
    model = (
        fixed_gp(X, Y, noise=1e-3)
        if kind == "gaussian"
        else acquisition(kind, X, Y, budget_of()).model
    )
    acqf = ViolationAwareEI(model, Y[:, 0].min(), 0, budget_of(), maximize=False)
    x, value = optimize_vabo(acqf, unit_box(2, torch.float32))
    assert x.dtype == value.dtype == acqf.chance_constraint(x).dtype == torch.float32
    assert acqf.chance_constraint(x) >= 0
    assert value > acqf(X.unsqueeze(-2)).max()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"best_f": math.nan}, "best_f"),
        ({"best_f": math.inf}, "best_f"),
        ({"objective_index": 3}, "only 3 outcomes"),
        ({"budget": ViolationBudget([Limit(5, upper=0, budget=1)], 3)}, "outcome 5"),
        ({"budget": ViolationBudget([Limit("heat", upper=0, budget=1)], 3)}, "by column"),
    ],
)
def test_bad_arguments_are_refused(arguments, cause):
    defaults = {"best_f": 0.0, "objective_index": 0, "budget": budget_of()}
    with pytest.raises(ValueError, match=cause):
        ViolationAwareEI(fixed_gp(*data()), **{**defaults, **arguments})
