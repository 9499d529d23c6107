import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from botorch_vabo import Limit
from botorch_vabo.budget._repeats import Reading, broke_after, unexplained_noise
from botorch_vabo.budget._risk import RiskPolicy, StepTerms, choose_fallback

LIMIT = Limit(0, lower=0, upper=10, budget=1)
shares = st.lists(st.floats(0, 1), min_size=1, max_size=30)


def total(risks, one_at_a_time):
    return 1 - np.prod(1 - np.array(risks)) if one_at_a_time else math.fsum(risks)


@given(shares, st.floats(1e-4, 0.9), st.booleans(), st.data())
def test_new_points_and_repeats_together_never_take_more_than_delta(shares, delta, alone, data):
    policy, taken = RiskPolicy.even(delta, len(shares), one_at_a_time=alone), []
    for step, share in enumerate(shares):
        remaining = policy.remaining(taken)
        epsilon = policy.epsilon(step, remaining)
        assert 0 <= epsilon <= policy.planned[step]
        assert total([*taken, *[epsilon] * (len(shares) - step)], alone) <= delta * (1 + 1e-9)
        taken.append(share * (remaining if data.draw(st.booleans()) else epsilon))
    assert total(taken, alone) <= delta * (1 + 1e-9)


@given(st.lists(st.floats(0, 0.5), max_size=9), st.floats(1e-3, 0.4), st.floats(1, 2))
def test_raising_delta_never_lowers_epsilon(taken, delta, factor):
    policies = [RiskPolicy.even(d, 10, one_at_a_time=False) for d in (delta, delta * factor)]
    low, high = (p.epsilon(len(taken), p.remaining(taken)) for p in policies)
    assert high >= low * (1 - 1e-11)


@pytest.mark.parametrize(
    ("risks", "home", "expected"),
    [
        ([0.001, 0.002, 0.0], 2, 1),  # the best of the admissible
        ([0.04, 0.02, 0.03], 2, 2),  # home, which δ would cover, at no charge
        ([0.04, 0.02, 0.3], 2, 1),  # the safest that δ covers
        ([0.06, 0.07, 0.3], 2, 2),
        ([0.06, 0.07, 0.05], None, 2),
        ([0.06, 0.07, 0.0501], None, None),
        ([math.nan] * 3, None, None),
    ],
)
def test_the_order_of_fallbacks(risks, home, expected):
    terms = StepTerms((), (), epsilon=0.0025, remaining_risk=0.05)
    assert choose_fallback(terms, risks, [2.0, 1.0, 3.0], home) == expected


@pytest.mark.parametrize(
    ("values", "noise", "expected"),
    [
        ([9, 10.01, 9], None, [True, False, False]),
        ([9, -0.01], 0.0, [True, False]),
        ([9, 12.9], 1.0, [False, False]),
        ([9, 13.1, 5, 5], 1.0, [True, False, False, False]),
        ([9, 12, 12, 12], 1.0, [True, False, False, False]),  # 3.5 deviations of their mean
    ],
)
def test_which_readings_a_later_break_outranks(values, noise, expected):
    assert broke_after(LIMIT, [Reading(value, noise) for value in values]) == expected


def test_noise_that_is_as_stated_is_not_contradicted_and_tenfold_noise_is():
    values = 5 + 0.1 * np.random.default_rng(0).normal(size=1000)
    assert not any(unexplained_noise([Reading(v, 0.1) for v in values], [LIMIT]))
    found = unexplained_noise([Reading(v, 0.01) for v in values], [LIMIT])
    assert np.mean(np.array(found) > 0) == pytest.approx(0.617, abs=0.06)  # P(|Z| > 0.5)


@pytest.mark.parametrize(("last", "needed"), [(12, 4 / math.sqrt(2)), (4, 0)])
def test_without_a_stated_noise_only_a_break_contradicts_the_scatter(last, needed):
    repeats = [Reading(value, None) for value in (8.0, 8.1, 7.9, last)]
    assert unexplained_noise(repeats, [LIMIT]) == pytest.approx([0, 0, 0, needed])
