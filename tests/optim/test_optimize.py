import copy
import math

import numpy as np
import pytest
import torch
from botorch.acquisition import AcquisitionFunction
from botorch.models import ModelListGP
from botorch.models.transforms import Normalize, Standardize
from botorch.optim import optimize_acqf
from scipy import stats
from scipy.optimize import minimize

from botorch_vabo import (
    BudgetChanceConstraint,
    CautiousGP,
    FallbackWarning,
    Limit,
    NoSafePointError,
    ViolationAwareEI,
    ViolationBudget,
    gen_candidates_vabo,
    optimize_vabo,
)
from botorch_vabo.acquisition._region import shortest_moves
from botorch_vabo.acquisition._starts import Scored
from botorch_vabo.optim import _gen_candidates, _sqp
from tests.problems import (
    DOUBLE,
    acquisition,
    best_on_grid,
    budget_of,
    data,
    fixed_gp,
    outcomes,
    stock_arguments,
    uniform,
    unit_box,
)

KINDS = ["gaussian", "cautious"]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("n", "seed", "amount"), [(1, 0, 0.05), (3, 1, 0), (6, 2, 0.01), (9, 3, 0.002)]
)
def test_the_solver_matches_a_dense_grid_where_the_constraint_binds(kind, n, seed, amount):
    budget = budget_of(amount)
    acqf = acquisition(kind, *data(n, seed), budget)
    result = optimize_vabo(acqf, unit_box(2))
    x, value = result
    assert (x.shape, value.shape) == ((1, 2), ())
    assert result.admissible and not result.fallback
    assert 0.9 * budget.epsilon < result.risk <= budget.epsilon
    assert result.risk == pytest.approx(1 - acqf.chance_constraint.probability(x).item())
    assert value >= best_on_grid(acqf, acqf.chance_constraint, 151)[0] - 0.01
    assert copy.deepcopy(result).risk == result.risk


@pytest.mark.parametrize("kind", KINDS)
def test_the_batched_solver_serves_optimize_acqf_as_well_as_slsqp(kind):
    X = 0.2 + 0.2 * uniform(12, 5)
    Y = outcomes(X) + 0.3 * (X[:, 2:] - 0.3).sum(-1, keepdim=True)
    acqf = acquisition(kind, X, Y, budget_of())
    arguments = stock_arguments(acqf)
    _, stock = optimize_acqf(acqf, unit_box(5), **arguments)
    x, value = optimize_acqf(
        acqf,
        unit_box(5),
        gen_candidates=gen_candidates_vabo,
        options={"batch_limit": 4},
        **arguments,
    )
    assert acqf.chance_constraint(x) >= 0
    assert value >= stock - 0.01


def test_a_grid_or_a_candidate_set_gives_its_best_admissible_point():
    acqf = acquisition("gaussian", *data(), budget_of())
    _, expected = best_on_grid(acqf, acqf.chance_constraint, 41)
    torch.testing.assert_close(optimize_vabo(acqf, unit_box(2), grid=41)[0][0], expected)
    candidates = torch.cat(
        [uniform(20, 2) / 5, expected[None], torch.ones(1, 2), 9 + uniform(1, 2)]
    )
    assert optimize_vabo(acqf, unit_box(2), candidates=candidates)[0][0].equal(expected)


@pytest.mark.parametrize("kind", KINDS)
def test_equalities_inequalities_and_fixed_features_hold_at_the_optimum(kind):
    X = 0.2 + 0.1 * uniform(10, 4)
    acqf = acquisition(kind, X, outcomes(X), budget_of())
    pair, opposite = torch.tensor([0, 2]), torch.tensor([1.0, -1.0], **DOUBLE)
    x, value = optimize_vabo(
        acqf,
        unit_box(4),
        equality_constraints=[(pair, opposite, 0.02)],
        inequality_constraints=[(torch.tensor([0, 1]), opposite, 0.05)],
        fixed_features={3: 0.25},
    )
    a, b, c, d = x[0].tolist()
    assert (a - c, d) == (pytest.approx(0.02, abs=1e-9), 0.25)
    assert a - b >= 0.05 - 1e-9
    a, b = uniform(2, 20_000)
    plane = torch.stack([a, b, a - 0.02, 0.25 + 0 * a], -1)[(a - b >= 0.05) & (a >= 0.02)]
    with torch.no_grad():
        assert value >= acqf(plane[acqf.chance_constraint(plane) >= 0].unsqueeze(-2)).max() - 0.01


OPPOSITE = torch.tensor([1.0, -1.0], **DOUBLE)
RULES = {
    "equality_constraints": [(torch.tensor([0, 2]), OPPOSITE, 0.02)],
    "inequality_constraints": [(torch.tensor([0, 1]), OPPOSITE, 0.05)],
    "fixed_features": {3: 0.25},
}


def ruled_acquisition(seed):
    X = 0.2 + 0.1 * uniform(10, 4, seed=seed)
    return acquisition("gaussian", X, outcomes(X), budget_of())


def obeys_the_rules(points):
    a, b, c, _ = points.reshape(-1, 4).T
    return bool(((a - b >= 0.05 - 1e-10) & ((a - c - 0.02).abs() <= 1e-10)).all())


def test_the_solver_never_leaves_the_region(monkeypatch):
    """Which data sets give a step across a constraint depends on the processor: about one in 5."""
    evaluate, visited = _sqp._evaluate, []
    monkeypatch.setattr(
        _sqp, "_evaluate", lambda *args: (visited.append(args[1].copy()), evaluate(*args))[1]
    )
    for seed in range(40):
        x, _ = optimize_vabo(ruled_acquisition(seed), unit_box(4), **RULES)
        points = torch.from_numpy(np.concatenate(visited))
        assert obeys_the_rules(x) and obeys_the_rules(points)


def deceived(monkeypatch, module, point):
    """Let the solver claim that `point` is admissible and better than any other."""

    def climb(scorer, region, starts, **options):
        points = np.vstack([point, starts[1:]])
        return Scored(points, 1e9 * (np.arange(len(points)) == 0), np.ones(len(points)))

    monkeypatch.setattr(module, "climb", climb)


@pytest.mark.parametrize("fault", ["breaks a rule", "is too risky"])
@pytest.mark.parametrize("route", ["optimize_vabo", "gen_candidates_vabo"])
def test_the_last_check_does_not_take_the_solvers_word(monkeypatch, route, fault):
    acqf = ruled_acquisition(0)
    point = [0.25, 0.25, 0.23, 0.0] if fault == "breaks a rule" else [1.0, 0.9, 0.98, 0.0]
    if route == "optimize_vabo":
        deceived(monkeypatch, _sqp, point)
        x, _ = optimize_vabo(acqf, unit_box(4), **RULES)
    else:
        deceived(monkeypatch, _gen_candidates, point)
        x, _ = gen_candidates_vabo(
            acqf.ic_generator(acqf, unit_box(4), num_restarts=3, **RULES),
            acqf,
            *unit_box(4),
            nonlinear_inequality_constraints=acqf.nonlinear_inequality_constraints,
            **RULES,
        )
    assert obeys_the_rules(x) and (acqf.chance_constraint(x) >= 0).all()


def test_neither_stock_hook_hands_on_a_start_that_is_not_admissible():
    budget = budget_of(0.0, noise=0.1)
    acqf = near_the_limit([-0.1], budget)
    with pytest.raises(NoSafePointError, match="to start from"):
        acqf.ic_generator(acqf, unit_box(2))
    with pytest.raises(NoSafePointError, match="No restart ended"):
        gen_candidates_vabo(
            uniform(2, 1, 2),
            acqf,
            *unit_box(2),
            nonlinear_inequality_constraints=acqf.nonlinear_inequality_constraints,
        )


def test_a_fallback_lies_within_the_bounds():
    acqf = near_the_limit([-0.22], budget_of(0.0, noise=0.1))
    with pytest.raises(NoSafePointError, match="in the search space"):
        optimize_vabo(acqf, 0.4 * unit_box(2))


def test_rules_hold_in_float32_on_a_range_far_from_zero():
    X, Y = (part.float() for part in data())
    bounds, budget = unit_box(2, torch.float32) + 1000, budget_of()
    model = CautiousGP(X + 1000, Y, bounds=bounds, limits=budget.limits)
    acqf = ViolationAwareEI(model, Y[:, 0].min(), 0, budget, maximize=False)
    rule = (torch.tensor([0, 1]), OPPOSITE.float(), 0.0123)
    result = optimize_vabo(acqf, bounds, equality_constraints=[rule])
    assert result.admissible
    assert (result[0] @ OPPOSITE.float()).item() == pytest.approx(0.0123, abs=2e-4)


@pytest.mark.parametrize("kind", ["transformed", "list", "cautious"])
def test_with_nothing_admissible_the_safest_feasible_point_is_marked(kind):
    X = torch.tensor([[0.1, 0.1], [0.5, 0.9], [0.9, 0.2]], **DOUBLE)
    Y = torch.tensor([[1.0, -0.01], [2.0, -0.2], [0.0, 0.5]], **DOUBLE)
    budget = ViolationBudget([Limit(1, upper=0, budget=0, noise=0.2)], horizon=20, delta=0.5)
    if kind == "cautious":
        model = acquisition(kind, X, Y, budget).model
    else:
        parts = [Y] if kind == "transformed" else Y.split(1, dim=-1)
        models = [
            fixed_gp(
                X,
                y,
                noise=1e-4,
                input_transform=Normalize(2),
                outcome_transform=Standardize(y.shape[-1]),
            )
            for y in parts
        ]
        model = ModelListGP(*models) if kind == "list" else models[0]
    with pytest.warns(FallbackWarning, match="safest point"):
        result = optimize_vabo(ViolationAwareEI(model, 1.0, 0, budget, False), unit_box(2))
    assert result[0].equal(X[1:2])
    assert result.fallback and not result.admissible
    assert budget.epsilon < result.risk <= 0.5
    strict = ViolationBudget(budget.limits, horizon=20, delta=0.99 * result.risk)
    with pytest.raises(NoSafePointError, match=r"safest point seen has a risk of .* is left"):
        optimize_vabo(ViolationAwareEI(model, 1.0, 0, strict, False), unit_box(2))


def near_the_limit(readings, budget):
    X = torch.full((len(readings), 2), 0.5, **DOUBLE)
    Y = torch.tensor([[1.0, reading] for reading in readings], **DOUBLE)
    return ViolationAwareEI(fixed_gp(X, Y), 1.0, 0, budget, maximize=False)


@pytest.mark.filterwarnings("ignore::botorch_vabo.FallbackWarning")
def test_fallbacks_use_up_delta_and_then_the_loop_refuses():
    budget, risks = budget_of(0.0, noise=0.1), []
    acqf, first = near_the_limit([-0.22], budget), budget.epsilon
    with pytest.raises(NoSafePointError):
        while not budget.finished:
            optimize_vabo(acqf, unit_box(2))  # a point that is not run costs nothing more
            risks.append(optimize_vabo(acqf, unit_box(2)).risk)
            budget.charge(torch.tensor([1.0, -0.22]))
    assert risks == pytest.approx([stats.norm.sf(2.2)] * 3, rel=1e-2)
    assert 1 - budget.remaining_risk == pytest.approx(0.95 / np.prod(1 - np.array(risks)))
    assert (1 - budget.epsilon) ** 17 == pytest.approx(1 - budget.remaining_risk)
    assert budget.epsilon < first / 4


@pytest.mark.filterwarnings("ignore::botorch_vabo.FallbackWarning")
def test_a_point_that_has_since_broken_the_limit_is_no_fallback():
    """On average it is safe, and that is all that the model sees."""
    budget, quiet = budget_of(0.0, noise=0.1), [-0.26] * 20
    assert optimize_vabo(near_the_limit([0.5, *quiet], budget), unit_box(2)).fallback
    with pytest.raises(NoSafePointError, match="since broken"):
        optimize_vabo(near_the_limit([*quiet, 0.5], budget), unit_box(2))


def test_with_no_feasible_point_either_it_is_an_error():
    X, Y = data()
    acqf = ViolationAwareEI(fixed_gp(X, Y + 9), 0.0, 0, budget_of())
    with pytest.raises(NoSafePointError, match="no feasible point"):
        optimize_vabo(acqf, unit_box(2))


class Faulty(AcquisitionFunction):
    """Its values are sound, and its gradients are NaN or raise."""

    def __init__(self, model, fault):
        super().__init__(model)
        self.fault = fault

    def forward(self, X):
        if X.requires_grad and self.fault == "raises":
            raise RuntimeError("no gradient here")
        if X.requires_grad:
            X.register_hook(lambda gradient: gradient * math.nan)
        return X.sum((-2, -1))


@pytest.mark.parametrize("fault", ["raises", "NaN"])
def test_a_solver_failure_leaves_the_best_admissible_sample(fault):
    (X, Y), budget = data(), budget_of()
    constraint = BudgetChanceConstraint(fixed_gp(X, Y), budget)
    with pytest.warns(RuntimeWarning, match="solver failed"):
        x, value = optimize_vabo(
            Faulty(constraint.model, fault), unit_box(2), constraint=constraint
        )
    assert constraint(x) >= 0
    assert value > X.sum(-1).max()


def test_it_repeats_and_leaves_global_random_state_alone():
    acqf = acquisition("cautious", *data(), budget_of())
    state = torch.get_rng_state()
    assert optimize_vabo(acqf, unit_box(2))[0].equal(optimize_vabo(acqf, unit_box(2))[0])
    assert torch.get_rng_state().equal(state)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"bounds": unit_box(2).flip(0)}, "inverted"),
        ({"bounds": unit_box(3)}, "shape"),
        ({"bounds": unit_box(2) * math.nan}, "NaN"),
        ({"bounds": unit_box(2).long()}, "floating-point"),
        ({"grid": 10_000}, "coarser"),
        ({"grid": 5, "candidates": uniform(3, 2)}, "not both"),
        ({"candidates": uniform(3, 3)}, "shape"),
        ({"candidates": 5 + uniform(3, 2)}, "within the bounds"),
        ({"fixed_features": {7: 0.0}}, "does not exist"),
    ],
)
def test_bad_arguments_are_refused(arguments, cause):
    acqf = acquisition("cautious", *data(), budget_of())
    with pytest.raises(ValueError, match=cause):
        optimize_vabo(acqf, **{"bounds": unit_box(2), **arguments})


def test_least_distance_moves_equal_slsqps():
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(10, 6, 4))
    floors = np.einsum("rce,re->rc", rows, rng.normal(size=(10, 4))) - rng.uniform(size=(10, 6))
    moves, multipliers = shortest_moves(rows, floors)
    for A, b, move, multiplier in zip(rows, floors, moves, multipliers, strict=True):
        rule = {"type": "ineq", "fun": lambda z, A=A, b=b: A @ z - b}
        expected = minimize(lambda z: z @ z, np.zeros(4), constraints=rule, tol=1e-14).x
        assert move == pytest.approx(expected, abs=1e-6)
        assert A.T @ multiplier == pytest.approx(move)
    assert np.isnan(shortest_moves(np.array([[[1.0], [-1.0]]]), np.ones((1, 2)))[0]).all()
