"""Ways through BoTorch that know nothing of the chance constraint, or pass it by."""

from contextlib import suppress
from itertools import count

import pytest
import torch
from botorch.acquisition import FixedFeatureAcquisitionFunction, qLogExpectedImprovement
from botorch.acquisition.objective import LinearMCObjective
from botorch.exceptions import CandidateGenerationError, UnsupportedError
from botorch.generation import gen
from botorch.models import SingleTaskGP
from botorch.optim import optimize as stock
from botorch.optim import optimize_acqf, optimize_acqf_cyclic, optimize_acqf_discrete
from botorch.optim.optimize_mixed import optimize_acqf_mixed_alternating

from botorch_vabo import (
    BudgetChanceConstraint,
    FinishedError,
    NoSafePointError,
    ViolationBudget,
    gen_candidates_vabo,
    optimize_vabo,
)
from tests.problems import DOUBLE, acquisition, budget_of, data, stock_arguments, uniform, unit_box


def ours(horizon=20):
    return acquisition("cautious", *data(), ViolationBudget(budget_of().limits, horizon))


def theirs(horizon=20, **options):
    """Another function, a constraint for it, and an admissible start."""
    own, lower = ours(horizon), LinearMCObjective(torch.tensor([-1.0, 0, 0], **DOUBLE))
    function = qLogExpectedImprovement(own.model, 0.0, objective=lower, **options)
    constraint, seen = BudgetChanceConstraint(own.model, own.chance_constraint.budget), data()[0]
    return function, constraint, seen[constraint(seen).argmax()].view(1, 1, 2)


def test_starts_without_the_constraint_are_refused():
    function, constraint, _ = theirs()
    with pytest.raises(UnsupportedError, match="nothing keeps it among them"):
        optimize_acqf(function, unit_box(2), 1, 2, 32, ic_generator=constraint.ic_generator)
    with pytest.raises(UnsupportedError, match="takes no nonlinear constraint"):
        optimize_acqf_cyclic(function, unit_box(2), **stock_arguments(constraint, 2) | {"q": 2})


def test_ones_own_starts_escape_neither_the_batch_nor_the_pending_points():
    def search(function, constraint, starts):
        optimize_acqf(
            function,
            unit_box(2),
            starts.shape[1],
            1,
            nonlinear_inequality_constraints=constraint.nonlinear_inequality_constraints,
            batch_initial_conditions=starts,
        )

    function, constraint, start = theirs()
    with pytest.raises(UnsupportedError, match="q = 3"):
        search(function, constraint, start.repeat(1, 3, 1))
    with pytest.raises(FinishedError, match="1 are pending"):
        search(*theirs(horizon=1, X_pending=start[0]))


@pytest.mark.parametrize("chunk", [1, 2048])
def test_a_wrapper_does_not_hide_a_discrete_search(chunk):
    acqf, (a, b) = ours(), theirs()[2].flatten().tolist()
    choices = torch.tensor([[1.0], [a], [0.98]], **DOUBLE)

    def search(second):
        wrapped = FixedFeatureAcquisitionFunction(acqf, 2, [1], [second])
        return optimize_acqf_discrete(wrapped, 1, choices, max_batch_size=chunk)[0]

    assert search(b).item() == a
    with pytest.raises(NoSafePointError, match="admissible"):
        search(5.0)


@pytest.mark.filterwarnings("ignore")  # BoTorch warns of each hard start
def test_an_alternating_search_returns_an_admissible_point_or_refuses():
    acqf, start = ours(), theirs()[2].flatten().tolist()
    steps = {i: [0.0, value, 1.0] for i, value in enumerate(start)}

    def search(**options):
        levels = {"discrete_dims": steps, "num_restarts": 2, "raw_samples": 128}
        return optimize_acqf_mixed_alternating(acqf, unit_box(2), **levels, **options)[0]

    assert acqf.chance_constraint(search()) >= 0
    with pytest.raises(NoSafePointError, match="admissible"):
        search(post_processing_func=torch.ones_like)
    with pytest.raises(UnsupportedError, match="return_acq_values"):
        search(return_acq_values=False)


def test_a_pending_point_that_no_share_covers_takes_its_risk_from_delta():
    acqf = ours()
    acqf.set_X_pending(torch.ones(1, 2, **DOUBLE))
    with pytest.raises(NoSafePointError, match="0 of delta"):
        optimize_vabo(acqf, unit_box(2))


def renamed(function, **changes):
    """The same code, as after a harmless refactoring of BoTorch."""
    code = function.__code__.replace(**changes or {"co_name": "_search"})
    moved = type(function)(code, function.__globals__, argdefs=function.__defaults__)
    moved.__kwdefaults__ = function.__kwdefaults__
    return moved


def test_a_search_that_is_not_known_gets_the_strictest_check():
    acqf, search = ours(), renamed(optimize_acqf_discrete)
    near = optimize_vabo(acqf, unit_box(2))[0] + 1e-3 * uniform(50, 2)
    outside, poor = near[acqf.chance_constraint(near) < 0], theirs()[2][0]
    assert search(acqf, 1, torch.cat([outside, poor]))[0].equal(poor)
    for function in (search, optimize_acqf_discrete):
        with pytest.raises(NoSafePointError, match="admissible"):
            function(acqf, 1, outside)


@pytest.mark.parametrize("change", ["name", "variable", "gone"])
def test_a_botorch_that_has_changed_is_refused_by_name(monkeypatch, change):
    acqf, function = ours(), stock._optimize_acqf_sequential_q
    names = tuple(name.replace("base_X", "own") for name in function.__code__.co_varnames)
    if change == "gone":
        monkeypatch.delattr(stock, function.__name__)
    else:
        changes = {"co_varnames": names} if change == "variable" else {}
        monkeypatch.setattr(stock, function.__name__, renamed(function, **changes))
    with pytest.raises(UnsupportedError, match="_optimize_acqf_sequential_q is not as"):
        optimize_acqf(acqf, unit_box(2), **stock_arguments(acqf))
    assert optimize_vabo(acqf, unit_box(2)).admissible


@pytest.fixture
def straying(monkeypatch):
    """Every second run of SLSQP ends far outside, as one that is cut short may."""
    minimize, runs = gen.minimize_with_timeout, count()

    def stray(*arguments, **options):
        result = minimize(*arguments, **options)
        result.x = 0 * result.x + 0.7 if next(runs) % 2 == 0 else result.x
        return result

    monkeypatch.setattr(gen, "minimize_with_timeout", stray)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("own", [True, False])
def test_a_restart_that_ends_outside_is_never_returned(straying, own):
    function, constraint = (acqf := ours(), acqf.chance_constraint) if own else theirs()[:2]
    arguments = stock_arguments(constraint, 2)
    every = arguments | {"return_best_only": False}
    with pytest.raises(NoSafePointError, match="return_best_only=False"):
        optimize_acqf(function, unit_box(2), **every)
    X, _ = optimize_acqf(function, unit_box(2), **every, gen_candidates=gen_candidates_vabo)
    assert len(X) == 2 and (constraint(X) >= 0).all()
    with suppress(*[] if own else [CandidateGenerationError]):
        levels = {"fixed_features_list": [{0: 0.25}]}
        assert (
            constraint(stock.optimize_acqf_mixed(function, unit_box(2), **levels, **arguments)[0])
            >= 0
        )


@pytest.mark.filterwarnings("ignore")
def test_botorchs_solver_by_itself_is_refused_if_it_ends_outside(straying):
    acqf = ours()
    given = {"nonlinear_inequality_constraints": acqf.nonlinear_inequality_constraints}
    with pytest.raises(NoSafePointError, match="admissible"):
        gen.gen_candidates_scipy(theirs()[2], acqf, 0.0, 1.0, **given)


def test_a_local_search_that_would_hide_its_result_is_refused():
    axis = torch.linspace(0, 1, 11, **DOUBLE)
    with pytest.raises(UnsupportedError, match="return_acq_values"):
        stock.optimize_acqf_discrete_local_search(ours(), [axis, axis], 1, return_acq_values=False)


@pytest.mark.filterwarnings("ignore:Data")  # BoTorch's own, on the scaling
@pytest.mark.parametrize("options", [{}, {"outcome_transform": None}])
def test_a_default_gp_on_too_few_points_is_warned_of_once(options):
    (X, Y), budget = data(), budget_of()
    BudgetChanceConstraint(SingleTaskGP(X, Y, **options).eval(), budget)
    acquisition("gaussian", X[:1], Y[:1], budget)  # its hyperparameters are stated
    with pytest.warns(UserWarning, match="Use CautiousGP"):
        BudgetChanceConstraint(SingleTaskGP(X[:1], Y[:1], **options).eval(), budget)
    BudgetChanceConstraint(SingleTaskGP(X[:2], Y[:2], **options).eval(), budget)


def test_neither_a_wrapper_nor_a_gradient_hides_a_choice():
    acqf, far = ours(), torch.linspace(0.8, 1, 3, **DOUBLE)
    wrapped = FixedFeatureAcquisitionFunction(acqf, 2, [1], [1.0])
    with pytest.raises(NoSafePointError, match="admissible"):
        stock.optimize_acqf_discrete_local_search(wrapped, [far], 1, num_restarts=2)
    with pytest.raises(NoSafePointError, match="admissible"):
        optimize_acqf_discrete(acqf, 1, far.expand(2, 3).T.clone().requires_grad_())


@pytest.mark.filterwarnings("ignore:Optimization failed")
def test_another_nonlinear_constraint_does_not_stand_in_for_the_chance_constraint():
    function, constraint, _ = theirs()

    def search(given):
        options = {"nonlinear_inequality_constraints": [(given, True)]}
        return optimize_acqf(function, unit_box(2), **stock_arguments(constraint, 1) | options)[0]

    assert constraint(search(lambda x: constraint(x))) >= 0
    with pytest.raises(UnsupportedError, match="nothing keeps it among them"):
        search(lambda x: 2 - x.sum())
