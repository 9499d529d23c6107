import math

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from botorch_vabo import CountCost, CustomCost, LinearCost, QuadraticCost

DEAD_BAND = CustomCost(lambda s: (s - 0.5).clamp_min(0) ** 2)
STAIRS = CustomCost(lambda s: torch.ceil(s / 0.7))
FINE = CustomCost(lambda s: s + 10 * (s > 2))
CAPPED = CustomCost(lambda s: min(s, 3.0))
COSTS = [LinearCost(2), QuadraticCost(), CountCost(), DEAD_BAND, STAIRS, FINE, CAPPED]


@pytest.mark.parametrize(
    ("cost", "amounts", "violations"),
    [
        (LinearCost(2), [0, 3, math.inf], [0, 1.5, math.inf]),
        (QuadraticCost(), [0, 9, math.inf], [0, 3, math.inf]),
        (CountCost(), [0, 0.99, 1, 5], [0, 0, math.inf, math.inf]),
        (DEAD_BAND, [0, 4], [0.5, 2.5]),
        (STAIRS, [0, 0.5, 1, 2.9], [0, 0, 0.7, 1.4]),
        (FINE, [1, 2, 11.9, 13], [1, 2, 2, 3]),
        (CAPPED, [2, 3], [2, math.inf]),
        (CustomCost(lambda s: s**3), [0, 8], [0, 2]),
        (CustomCost(math.expm1), [math.e - 1], [1]),
    ],
)
def test_inverse_is_the_largest_affordable_violation(cost, amounts, violations):
    found = cost.inverse(torch.tensor(amounts, dtype=torch.float64))
    assert found.tolist() == pytest.approx(violations, rel=1e-12, abs=0)


@given(st.sampled_from(COSTS), st.floats(1e-6, 50))
def test_the_inverse_is_affordable_and_more_is_not(cost, amount):
    violation = cost.inverse(amount)
    if math.isfinite(violation):
        assert cost(violation) <= amount * (1 + 1e-15)
        assert cost(violation * (1 + 1e-9) + 1e-12) > amount
    else:
        assert cost(1e12) <= amount


def test_tensors_keep_their_shape_and_dtype():
    costs = QuadraticCost()(torch.tensor([[-1.0, 0.0], [2.0, 3.0]]))
    assert costs.dtype == torch.float32
    assert costs.tolist() == [[0, 0], [4, 9]]


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda s: s + 1, "zero at zero"),
        (lambda s: -s, "negative"),
        (lambda s: s.sin().abs(), "non-decreasing"),
        (lambda s: s * (2 - s).sqrt(), "NaN"),
        (lambda s: 1.0 * (s >= 0.3), "left-continuous"),
        (lambda s: s + s.floor(), "left-continuous"),
        (3, "function"),
    ],
)
def test_a_cost_that_breaks_the_assumptions_is_refused(function, cause):
    with pytest.raises(ValueError, match=cause):
        CustomCost(function)


@pytest.mark.parametrize(("amount", "cause"), [(-1.0, "negative"), (math.nan, "NaN")])
def test_an_impossible_amount_is_refused(amount, cause):
    with pytest.raises(ValueError, match=cause):
        QuadraticCost().inverse(torch.tensor(amount))


def test_a_cost_may_use_autograd_whatever_mode_it_is_called_in():
    def squared(violation):
        with torch.enable_grad():
            leaf = violation.clone().requires_grad_()
            return torch.autograd.grad(leaf**3 / 3, leaf)[0]

    with torch.inference_mode():
        assert CustomCost(squared)(2.0) == pytest.approx(4.0)
