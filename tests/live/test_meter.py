"""What noisy samples are charged, against the signal behind them."""

import numpy as np
import pytest

from botorch_vabo import Limit, LinearCost
from botorch_vabo.live.watch._meter import Meter

TIMES = np.arange(150.0)
BY_PEAK = Limit("y", upper=0, budget=1, cost=LinearCost())
BY_TIME = Limit("y", upper=0, budget=1, cost=LinearCost(), per=1)


def charged(limit, samples, stated=None):
    meter = Meter(limit, stated)
    for time, value in enumerate(samples):
        meter.add(time, value)
    return meter.cost


def usual(limit, truth, stated=None):
    """The median charge under a noise of 1."""
    draws = np.random.default_rng(0).normal(truth, 1, (21, len(truth)))
    return np.median([charged(limit, samples, stated) for samples in draws])


@pytest.mark.parametrize("limit", [BY_PEAK, BY_TIME])
def test_noise_about_a_level_inside_the_limit_costs_nothing_unless_it_is_said_to_be_real(limit):
    assert usual(limit, TIMES * 0 - 1) == 0
    assert usual(limit, TIMES * 0 - 1, stated=0) > 1


def test_a_level_beyond_the_limit_is_charged_a_little_over_its_own_cost():
    truth = np.minimum(0.3 * TIMES - 10, 4)
    assert 4 < usual(BY_PEAK, truth) < 4.7
    assert usual(BY_TIME, truth) == pytest.approx(1.02 * truth.clip(0).sum(), rel=0.03)


@pytest.mark.parametrize(
    "truth",
    [
        np.maximum(10 - 1.5 * abs(TIMES - 70), -20),
        np.maximum(3 - 0.5 * abs(TIMES - 70), -10),
        np.where(abs(TIMES - 70) < 2, 2.0, -3.0),
        np.where(abs(TIMES - 70) < 25, 10.0, -100.0),
        5 * np.sin(1.45 * TIMES) - 1,
        3 * np.sin(0.3 * TIMES) - 1,
    ],
)
def test_peaks_and_swings_are_not_smoothed_away(truth):
    assert usual(BY_PEAK, truth) > 0.95 * truth.max()
    assert usual(BY_TIME, truth) > 0.9 * charged(BY_TIME, truth, stated=0)


@pytest.mark.parametrize("count", [960, 1024, 1025, 5000])
def test_a_long_stretch_is_charged_whole_and_once(count):
    samples = 2 + np.sin(np.arange(count) / 50) + np.arange(count) / count
    assert charged(BY_TIME, samples, stated=0) == pytest.approx(np.trapezoid(samples))
    assert charged(BY_PEAK, samples[::-1], stated=0) == samples.max()


@pytest.mark.parametrize("period", [4.3, 6.3])
def test_a_ripple_after_a_quick_rise_is_no_noise(period):
    samples = np.sin(2 * np.pi * TIMES / period) - 0.4 - 20 * np.exp(-(TIMES - 60).clip(0) / 2)
    assert charged(BY_TIME, samples) == pytest.approx(charged(BY_TIME, samples, stated=0), rel=0.05)
