"""What the pending points of a BoTorch loop leave to the next one."""

import math

import pytest
import torch

from botorch_vabo import CountCost, FinishedError, Limit, ViolationBudget
from botorch_vabo.budget import book_fallback, next_terms

LIMITS = [Limit(0, upper=0, budget=16)]


def needing(violation):
    return lambda terms: float(terms.allowances[0] < violation)


def batch(budget, count):
    return [next_terms(budget, [needing(0)] * place) for place in range(count)]


@pytest.mark.parametrize(
    ("options", "costs"),
    [
        ({}, [16, 0, 0, 0]),
        ({"batch_size": 4}, [4, 4, 4, 4]),
        ({"batch_size": 2}, [8, 8, 0, 0]),
        ({"beta0": 0.5}, [8, 4, 2, 1]),
        ({"batch_size": 9, "horizon": 4}, [4, 4, 4, 4]),
    ],
)
def test_a_batch_shares_one_budget(options, costs):
    budget = ViolationBudget(LIMITS, **{"horizon": 20, **options})
    assert [terms.allowances[0] ** 2 for terms in batch(budget, 4)] == pytest.approx(costs)
    assert budget.step == 1 and budget.remaining_risk == pytest.approx(0.05)


def test_a_count_is_not_promised_twice():
    budget = ViolationBudget([Limit(0, upper=0, budget=2, cost=CountCost())], 20)
    assert [terms.allowances[0] for terms in batch(budget, 3)] == [math.inf, math.inf, 0]


def test_the_risks_of_points_that_run_together_add_up_to_delta():
    terms = batch(ViolationBudget(LIMITS, horizon=5, delta=0.3), 5)
    assert sum(one.epsilon for one in terms) == pytest.approx(0.3)
    assert terms[3].remaining_risk == pytest.approx(0.3 - sum(one.epsilon for one in terms[:3]))


@pytest.mark.parametrize(("violation", "left"), [(2, 12), (2.5, 8), (3, 0), (99, 0)])
def test_a_pending_point_that_needs_more_than_its_share_holds_more(violation, left):
    budget = ViolationBudget(LIMITS, 20, batch_size=4)
    assert next_terms(budget, [needing(violation)]).allowances[0] ** 2 == pytest.approx(left / 3)


def test_each_fallback_of_a_batch_is_taken_from_delta_once():
    budget, pending = ViolationBudget(LIMITS, 20), [needing(0)] * 3
    book_fallback(budget, 0.01)
    book_fallback(budget, 0.02, pending[:1])
    book_fallback(budget, 0.0, pending[:2])
    third = next_terms(budget, pending[:2])
    assert third.remaining_risk == pytest.approx(0.02)
    budget.charge(torch.zeros(3, 1))
    assert (1 - 0.03 - third.epsilon) * (1 - budget.remaining_risk) == pytest.approx(0.95)


def test_pending_points_use_up_the_horizon():
    with pytest.raises(FinishedError, match="room for 2 more experiments, and 2 are pending"):
        batch(ViolationBudget(LIMITS, horizon=2), 3)


@pytest.mark.parametrize("size", [0, 1.5])
def test_a_bad_batch_size_is_refused(size):
    with pytest.raises(ValueError, match="batch_size"):
        ViolationBudget(LIMITS, 20, batch_size=size)
