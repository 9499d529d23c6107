import math

import pytest
import torch

from botorch_vabo import CountCost, FinishedError, Limit, LinearCost, ViolationBudget

UPPER = Limit(1, upper=331, budget=10)


def reading(*values):
    return torch.tensor([[0.0, *values]], dtype=torch.float64)


def test_each_kind_of_limit_is_charged_its_own_cost():
    limits = [
        UPPER,
        Limit(2, lower=5, budget=4, cost=LinearCost()),
        Limit(3, lower=-1, upper=1, budget=3, cost=CountCost()),
    ]
    budget = ViolationBudget(limits, horizon=5)
    budget.charge(reading(333, 4.5, 2))
    budget.charge(torch.cat([reading(331, 9, -7), reading(332, 3, 0)]))
    assert budget.spent.tolist() == [5, 2.5, 2]
    assert budget.remaining.tolist() == [5, 1.5, 1]
    assert budget.allowance.tolist() == [math.sqrt(5), 1.5, math.inf]
    assert budget.step == 4


def test_zero_left_goes_on_and_less_stops():
    budget = ViolationBudget([Limit(1, upper=0, budget=0.3, cost=LinearCost())], horizon=9)
    budget.charge(torch.cat([reading(0.1), reading(0.2)]))
    assert (budget.finished, budget.remaining.item(), budget.allowance.item()) == (False, 0, 0)
    budget.charge(reading(1e-9))
    assert budget.finished and budget.overrun
    with pytest.raises(FinishedError, match="overrun"):
        budget.charge(reading(0))


def test_an_infinite_budget_ends_with_the_horizon_alone():
    budget = ViolationBudget([Limit(1, upper=0, budget=math.inf)], horizon=2)
    budget.charge(reading(1e200))
    assert (budget.remaining.item(), budget.allowance.item()) == (math.inf, math.inf)
    budget.charge(reading(1))
    assert budget.finished and not budget.overrun
    with pytest.raises(FinishedError, match="horizon"):
        _ = budget.epsilon


def test_the_default_schedules_are_the_papers():
    budget = ViolationBudget([UPPER], horizon=4, delta=0.1, beta0=0.3)
    betas, success = [], 1.0
    while not budget.finished:
        betas.append(budget.beta)
        assert budget.allowance.item() == pytest.approx(math.sqrt(10 * budget.beta))
        success *= 1 - budget.epsilon
        budget.charge(reading(300))
    assert betas == pytest.approx([0.3, 1 / 3, 1 / 2, 1])
    assert success == pytest.approx(0.9, abs=1e-14)


def test_schedules_may_be_callables():
    budget = ViolationBudget([UPPER], horizon=3, beta=lambda t: t / 10, epsilon=lambda t: 0.02 / t)
    budget.charge(reading(300))
    assert (budget.beta, budget.epsilon) == (0.2, 0.01)


def test_the_cap_bounds_the_allowance():
    limit = Limit(1, upper=0, budget=math.inf, max_violation=2)
    assert ViolationBudget([limit], horizon=3).allowance.item() == 2


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"delta": 0}, "delta"),
        ({"delta": 1}, "delta"),
        ({"horizon": 0}, "horizon"),
        ({"horizon": 2.5}, "horizon"),
        ({"beta0": 1.1}, "beta0"),
        ({"beta": lambda t: 2}, r"beta\(1\)"),
        ({"epsilon": lambda t: 0.05}, "total risk"),
        ({"limits": UPPER}, "list of Limit"),
    ],
)
def test_a_bad_schedule_is_refused(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        ViolationBudget(**{"limits": [UPPER], "horizon": 5, **arguments})


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"budget": -1}, "negative"),
        ({"upper": math.nan}, "NaN"),
        ({"upper": None}, "upper"),
        ({"lower": 2}, "inverted"),
        ({"cost": abs}, "CustomCost"),
        ({"typical_range": (3, 1)}, "inverted"),
        ({"noise": -1}, "noise"),
    ],
)
def test_a_bad_limit_is_refused(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        Limit(1, **{"upper": 1, "budget": 1, **arguments})


@pytest.mark.parametrize(
    ("outcomes", "cause"),
    [
        (torch.cat([reading(333), reading(math.nan)]), "NaN"),
        (reading(math.inf), "finite"),
        (reading(), "only 1 outcomes"),
        (torch.zeros(1, 1, 2), "shape"),
        (reading(333).repeat(3, 1), "room for 2"),
    ],
)
def test_a_bad_reading_changes_nothing(outcomes, cause):
    budget = ViolationBudget([UPPER], horizon=2)
    with pytest.raises(ValueError, match=cause):
        budget.charge(outcomes)
    assert (budget.step, budget.spent.item()) == (1, 0)
