"""Ways through BoTorch that know nothing of the chance constraint, or pass it by."""

import pytest
import torch
from botorch.acquisition import FixedFeatureAcquisitionFunction, qLogExpectedImprovement
from botorch.acquisition.objective import LinearMCObjective
from botorch.exceptions import UnsupportedError
from botorch.optim import optimize_acqf, optimize_acqf_cyclic, optimize_acqf_discrete
from botorch.optim.optimize_mixed import optimize_acqf_mixed_alternating

from botorch_vabo import (
    BudgetChanceConstraint,
    FinishedError,
    NoSafePointError,
    ViolationBudget,
    optimize_vabo,
)
from tests.problems import DOUBLE, acquisition, budget_of, data, stock_arguments, unit_box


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
