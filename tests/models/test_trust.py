"""How long a step the model allows, given how its last forecasts turned out."""

import math

import numpy as np
import pytest
import torch

from botorch_vabo import BudgetChanceConstraint, CautiousGP, Limit, ViolationBudget
from tests.problems import DOUBLE, uniform, unit_box

LIMIT = Limit(0, upper=0.0, budget=1.0)


def zigzag(count=10, end=0.45):
    """A path up the diagonal that shows the slope in both directions."""
    along = torch.linspace(end - 0.3, end, count, **DOUBLE)[:, None]
    return along + 0.01 * torch.tensor([1.0, -1.0]) * (-1) ** torch.arange(count)[:, None]


def constraint_of(X, y, limit=LIMIT, **options):
    options.setdefault("bounds", unit_box(X.shape[-1]))
    model = CautiousGP(X, y[:, None], limits=[limit], **options)
    return BudgetChanceConstraint(model, ViolationBudget([limit], 30))


def longest_step(X, y, direction=(1.0, 1.0), **options):
    lengths = torch.linspace(0, 0.7, 701, **DOUBLE)[:, None]
    heading = torch.tensor(direction, **DOUBLE)
    admissible = constraint_of(X, y, **options)(X[-1] + lengths * heading / heading.norm()) >= 0
    return lengths[admissible].max().item()


def test_a_slope_that_was_forecast_earns_longer_steps_than_level_readings():
    X = zigzag()
    level = longest_step(X, torch.full((10,), -2.0, **DOUBLE))
    assert 0.01 < level < 0.03
    assert longest_step(X, -2 + 2 * (X - X[-1]).sum(-1)) > 2 * level


def test_a_surprise_shortens_the_step_and_is_forgiven_in_time():
    X = zigzag(16)
    y = -2 + 2 * (X - X[-1]).sum(-1)
    steady = longest_step(X, y)
    just_now, long_ago = (y + 20 * (X.sum(-1) - X[kink].sum()).clamp(0, 0.03) for kink in (-2, 1))
    after = longest_step(X, just_now - just_now[-1] - 2)
    assert after < 0.4 * steady
    assert longest_step(X, long_ago - long_ago[-1] - 2) > 1.5 * after


def test_tiny_steps_do_not_restore_the_trust():
    X = zigzag()
    y = -2 + 20 * (X.sum(-1) - X[-2].sum()).clamp_min(0)
    near = X[-1] - 1e-4 * torch.arange(1, 4)[:, None]
    polished = longest_step(
        torch.cat([X, near]), torch.cat([y, y[-1] + 20 * (near - X[-1]).sum(-1)])
    )
    assert polished < 0.05


def test_a_knob_advances_more_slowly_near_the_end_of_its_range():
    near_the_end = zigzag(end=0.9)
    y = -2 + (near_the_end - near_the_end[-1]).sum(-1)
    assert longest_step(near_the_end, y, (1, 0)) < 0.7 * longest_step(zigzag(), y, (1, 0))
    assert longest_step(near_the_end, y, (1, 0)) < longest_step(near_the_end, y, (-1, 0))


@pytest.mark.parametrize("start", [0.15, 0.3, 0.6])
def test_a_first_step_keeps_clear_of_a_pole_just_beyond_the_range(start):
    limit, bounds = Limit(0, upper=2.0, budget=1.0), torch.tensor([[0.1], [10.0]], **DOUBLE)
    X = torch.tensor([[start]], **DOUBLE)
    constraint = constraint_of(X, torch.ones(1, **DOUBLE), limit, bounds=bounds)
    grid = torch.linspace(0.1, start, 500, **DOUBLE)[:, None]
    nearest = grid[constraint(grid) >= 0].min()
    assert nearest < start and (start / nearest) ** 4 < 3


def test_a_forecast_that_runs_away_from_the_limit_licenses_no_jump():
    along = torch.linspace(0, 0.3, 14, **DOUBLE)
    X = torch.stack([0.45 + along, 0.42 - along + 0.003 * (-1) ** torch.arange(14)], -1)
    y = 4 * (torch.cos(6 * X.sum(-1)) - 0.52)
    assert (constraint_of(X, y)(0.15 * uniform(200, 2)) < 0).all()


def test_a_knob_with_coarse_steps_may_take_one_but_not_three():
    X = torch.stack([torch.linspace(0.2, 0.8, 12, **DOUBLE), torch.full((12,), 0.5, **DOUBLE)], -1)
    y = torch.full((12,), -2.0, **DOUBLE)
    assert longest_step(X, y, (0, 1)) < 0.1 <= longest_step(X, y, (0, 1), steps=[0, 0.1]) < 0.3


def test_a_limit_that_any_violation_fits_does_not_shorten_the_forecast():
    X = zigzag()
    y, far = X.sum(-1) - 2, torch.tensor([[0.9, 0.9]], **DOUBLE)
    free, capped = (
        constraint_of(X, y, Limit(0, upper=0, budget=math.inf, max_violation=cap)).model
        for cap in (None, 1.0)
    )
    assert 10 * free.posterior(far).variance < capped.posterior(far).variance


@pytest.mark.parametrize(("upper", "budget"), [(0.5, 0), (0.9, 0), (0, 0.9)])
@pytest.mark.parametrize("share", [0.001, 0.01, 0.05])
def test_between_a_pass_and_a_fail_the_risk_follows_the_share_of_the_way(share, upper, budget):
    X = torch.tensor([[0.2], [0.3], [0.4], [0.5], [0.6]], **DOUBLE)
    constraint = constraint_of(X, (X[:, 0] > 0.55).double(), Limit(0, upper=upper, budget=budget))
    assert 1 - constraint.probability(torch.tensor([0.5 + 0.1 * share], **DOUBLE)) > 0.5 * share
    assert constraint(X[3]) > 0


@pytest.mark.parametrize("noise", [0.0, 0.02])
def test_a_drift_is_followed_to_the_next_reading(noise):
    errors = []
    for seed in range(5):
        X, scatter = 0.3 + 0.2 * uniform(15, 2, seed=seed), np.random.default_rng(seed).normal
        y = X.sum(-1) - 3 + 0.1 * torch.arange(15) + noise * torch.from_numpy(scatter(size=15))
        expected = constraint_of(X, y).model.posterior(X[:1]).mean.item()
        errors.append(abs(expected - (X[0].sum().item() - 3 + 1.5)))
    assert np.median(errors) < 0.08  # the first reading there is 1.5 away by now


@pytest.mark.parametrize("stated", [0.02, 20.0])
def test_the_data_outvotes_a_stated_lengthscale_that_is_wrong(stated):
    X, points = uniform(25, 1), uniform(50, 1, seed=1)
    truth = lambda x: torch.sin(6 * x) - 2  # noqa: E731
    posterior = constraint_of(X, truth(X)[:, 0], lengthscales=[stated]).model.posterior(points)
    error, deviation = (posterior.mean - truth(points)).abs(), posterior.variance.sqrt()
    assert error.median() < 0.01 and deviation.median() < 0.05
    assert (error < 4 * deviation).double().mean() > 0.9


def test_a_steep_first_probe_is_not_taken_for_noise():
    X = torch.tensor([[0.5] * 4, [0.5, 0.5, 0.5, 0.499]], **DOUBLE)
    y = torch.tensor([-0.0127, -0.0027], **DOUBLE)
    assert constraint_of(X, y, Limit(0, upper=0, budget=0)).probability(X[0]) > 0.99


@pytest.mark.parametrize("knobs", [1, 2, 3, 4, 5, 6, 7, 8, 12, 20, 50])
def test_a_start_with_room_can_be_repeated_whatever_the_size(knobs):
    limits = [Limit(i, upper=0, budget=0) for i in range(10)]
    X, Y = uniform(1, knobs), -torch.ones(1, 10, **DOUBLE)
    model = CautiousGP(X, Y, bounds=unit_box(knobs), limits=limits)
    assert BudgetChanceConstraint(model, ViolationBudget(limits, 30))(X[0]) > 0


def test_a_large_budget_lengthens_the_step_over_level_readings_but_does_not_free_it():
    X, y = zigzag(), torch.full((10,), -0.1, **DOUBLE)
    small, large = (longest_step(X, y, limit=Limit(0, upper=0, budget=b)) for b in (0.01, 25))
    assert 2 * small < large < 0.3


def test_readings_that_shoot_up_shorten_the_step_while_they_are_still_tiny():
    X = zigzag()
    rise = (X - X[-1]).sum(-1)
    straight, steepening = (-2 + 1e-3 * y for y in (rise, (40 * rise).exp()))
    assert 4 * longest_step(X, steepening) < longest_step(X, straight)
    # The same rise is no warning for a lower limit.
    lower = Limit(0, lower=-4.0, budget=1.0)
    assert 3 * longest_step(X, steepening) < longest_step(X, steepening, limit=lower)
    assert longest_step(X, -4 - steepening, limit=lower) == pytest.approx(
        longest_step(X, steepening), abs=0.002
    )


def test_a_first_small_excess_does_not_pass_for_the_scale_of_the_reading():
    X, y = zigzag(), torch.zeros(10, **DOUBLE)
    level = longest_step(X, y)
    y[-1] = 1e-3
    assert longest_step(X, y) < level < 0.05


@pytest.mark.parametrize(("slope", "factor"), [(0.0, 1.0), (2.0, 1.5)])
def test_a_smooth_limit_takes_longer_steps(slope, factor):
    X, smooth = zigzag(), Limit(0, upper=0.0, budget=1.0, smooth=True)
    y = -2 + slope * (X - X[-1]).sum(-1)
    assert longest_step(X, y, limit=smooth) > factor * longest_step(X, y)


def test_an_outcome_is_smooth_only_if_all_its_limits_say_so():
    def variance(*flags):
        ends = ({"upper": 0}, {"lower": -9})
        limits = [Limit(0, **end, budget=1, smooth=f) for end, f in zip(ends, flags, strict=True)]
        model = CautiousGP(zigzag(), -2 + 0 * zigzag()[:, :1], bounds=unit_box(2), limits=limits)
        return model.posterior(torch.full((1, 2), 0.48, **DOUBLE)).variance.item()

    assert variance(True, True) < variance(True, False) == variance(False, False)


@pytest.mark.parametrize("count", [10, 30])
@pytest.mark.parametrize("nudge", [0, 1e-4])
def test_repeats_and_nudges_earn_no_trust(count, nudge):
    def step_after(X):
        return longest_step(X, -2 + 0.02 * X.sum(-1))

    X = zigzag()[-2:]
    assert step_after(
        torch.cat([X, X[-1] + nudge * torch.arange(1, count)[:, None]])
    ) < 2.5 * step_after(X)
