"""`Limit(per=...)` and `Trace`, against closed forms and a dense grid."""

import math
import pickle

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from botorch_vabo import (
    CountCost,
    CustomCost,
    ExperimentFailed,
    Limit,
    LinearCost,
    QuadraticCost,
    Study,
    Trace,
    ViolationBudget,
    rehearse,
)
from botorch_vabo.traces import accrued

pytestmark = pytest.mark.filterwarnings(
    "ignore::botorch_vabo.ReadingWarning", "ignore::botorch_vabo.CalibrationWarning"
)
PEAK = Trace([0, 60, 120], [329, 333, 329])  # a triangle of 2 K by 60 s beyond 331


def kelvin_minutes(budget=30, **options):
    return Limit("t", upper=331, budget=budget, cost=LinearCost(), per=60, **options)


def started(limit=None, start=325, horizon=10, **options):
    study = Study(
        {"x": (0, 1)}, minimize="f", limits=[limit or kelvin_minutes()], horizon=horizon, **options
    )
    study.add_observation({"x": 0.2}, {"f": 1, "t": start})
    return study


def told(study, reading, **more):
    return study.tell(study.ask(), {"f": 0.9, "t": reading}, **more)


@pytest.mark.parametrize(
    ("cost", "expected"), [(LinearCost(), 1.0), (QuadraticCost(), 4 / 3), (CountCost(), 1.0)]
)
def test_a_trial_is_charged_the_integral_of_its_cost(cost, expected):
    study = started(Limit("t", upper=331, budget=30, cost=cost, per=60))
    trial = told(study, PEAK)
    assert study.spent["t"] == pytest.approx(expected) and trial.outcomes["t"] == 333
    assert trial.traces == {"t": PEAK} and type(trial.outcomes["t"]) is float


samples = st.lists(st.tuples(st.floats(0.5, 30), st.floats(-3, 3)), min_size=2, max_size=12)


@given(samples, st.sampled_from([LinearCost(2), QuadraticCost(), CountCost()]))
def test_a_two_sided_limit_agrees_with_a_dense_grid(rows, cost):
    steps, values = np.array(rows).T
    seconds, limit = np.cumsum(steps), Limit("t", lower=-1, upper=0.5, budget=1, cost=cost, per=7)
    grid = np.linspace(seconds[0], seconds[-1], 200_001)
    between = np.interp(grid, seconds, values)
    beyond = np.maximum(np.maximum(between - 0.5, -1 - between), 0)
    costs = {LinearCost: 2 * beyond, QuadraticCost: beyond**2, CountCost: 1.0 * (beyond > 0)}
    expected = np.trapezoid(costs[type(cost)], grid) / 7
    assert accrued(limit, [Trace(seconds, values)]) == pytest.approx(expected, abs=5e-3)


def test_a_jump_and_a_dead_band_are_charged_as_they_are():
    step = Trace([0, 60, 60, 180, 180, 200], [320, 320, 334, 334, 320, 320])
    assert accrued(kelvin_minutes(), [step]) == pytest.approx(6)
    dead_band = CustomCost(lambda s: (s - 1).clamp_min(0))
    limit = Limit("t", upper=331, budget=1, cost=dead_band, per=60)
    assert accrued(limit, [PEAK]) == pytest.approx(0.25, rel=1e-3)


def test_of_several_parts_the_worst_at_each_moment_is_charged_once():
    limit = kelvin_minutes(worst_of=["left", "right"])
    study = Study({"x": (0, 1)}, minimize="f", limits=[limit], horizon=5)
    study.add_observation({"x": 0.2}, {"f": 1, "left": 320, "right": 320})
    left = Trace([0, 60, 60, 180], [333, 333, 320, 320])
    right = Trace([0, 30, 30, 120, 120, 180], [320, 320, 332, 332, 320, 320])
    trial = study.tell(study.ask(), {"f": 0.9, "left": left}, partial=True)
    assert study.spent["t"] == pytest.approx(2)
    study.tell(trial, {"right": right})
    assert study.spent["t"] == pytest.approx(3)


def test_the_allowance_follows_the_length_of_the_trials():
    study = started()
    assert study.ask().allowance == {"t": 0}, "nothing says yet how long it takes"
    study.tell(0, {"f": 0.9, "t": Trace([0, 600], [325, 326])})
    assert study.ask().allowance == {"t": pytest.approx(3)}
    study.tell(1, {"f": 0.8, "t": Trace([0, 1800], [326, 327])})
    assert study.ask().allowance == {"t": pytest.approx(1)}
    assert started(kelvin_minutes(duration=900)).ask().allowance == {"t": pytest.approx(2)}
    assert started(start=Trace([0, 300], [325, 325])).ask().allowance == {"t": pytest.approx(6)}


def test_a_plain_number_held_for_the_whole_trial():
    study = started(kelvin_minutes(duration=600))
    told(study, 331.5)
    assert study.spent["t"] == pytest.approx(5)
    study = started()
    told(study, 330)
    with pytest.raises(ValueError, match="for how long it was broken"):
        told(study, 331.5)
    study.tell(1, {"f": Trace([0, 240], [1, 0.8]), "t": 331.5})
    assert study.spent["t"] == pytest.approx(2)


def test_a_failure_of_unknown_length_costs_its_share_or_what_was_seen():
    study = started()
    study.fail(study.ask())
    assert study.spent == {"t": 30}
    study = started()
    study.fail(study.ask(), {"t": PEAK})
    assert study.spent["t"] == pytest.approx(1)
    study.add_trial({"x": 0.5}, failed=True)
    assert study.spent["t"] == pytest.approx(30)


def test_corrections_and_withdrawals_take_the_charge_along():
    study = started()
    told(study, PEAK)
    study.correct(0, {"f": 0.7})
    assert study.spent["t"] == pytest.approx(1) and study.trials[0].traces == {"t": PEAK}
    study.correct(0, {"t": Trace([0, 120, 240], [329, 333, 329])})
    assert study.spent["t"] == pytest.approx(2)
    study.correct(0, {"t": 332})
    assert study.spent["t"] == pytest.approx(2) and study.trials[0].outcomes["t"] == 332
    study.correct(0, lost=["t"])
    assert study.spent["t"] == pytest.approx(30)
    study.withdraw(0)
    assert study.spent["t"] == 0


def test_a_trial_stays_charged_under_the_limit_of_its_time():
    study = started(Limit("t", upper=331, budget=30, cost=LinearCost()))
    told(study, PEAK)
    study.revise(limits=[kelvin_minutes()])
    told(study, PEAK)
    assert study.spent["t"] == pytest.approx(2 + 1)


def test_a_long_trace_is_charged_whole_and_kept_small(tmp_path):
    seconds = np.arange(50_000.0)
    values = 330.9 + 0.2 * np.sin(seconds / 3) + (seconds == 31_111)
    study = started(kelvin_minutes(100), storage=tmp_path / "study.db")
    kept = told(study, Trace(seconds, values)).traces["t"]
    assert len(kept.values) <= 200 and max(kept.values) == values.max() and kept.duration == 49_999
    dense = np.interp(np.arange(0, 49_999, 0.02), seconds, values)
    assert study.spent["t"] == pytest.approx(np.maximum(dense - 331, 0).sum() / 3000, rel=1e-3)
    loaded = Study.load(study.storage)
    assert loaded.spent == study.spent and loaded.trials == study.trials
    assert loaded.limits == study.limits and pickle.loads(pickle.dumps(kept)) == kept


@pytest.mark.parametrize(
    ("values", "per", "without"),
    [
        ([320, 325, 327, 327], 327, 327),
        ([320, 330, 326, 326], 330, 330),  # an overshoot
        ([330, 328, 326, 326], 326, 326),  # what the trial before left
        ([335, 330, 326, 326], 326, 335),
        ([328, 330, 326, 326], 330, 330),
    ],
)
def test_the_model_learns_the_peak_that_the_settings_caused(values, per, without):
    trace = Trace([0, 10, 20, 30], values)
    assert told(started(), trace).outcomes["t"] == per
    assert told(started(Limit("t", upper=331, budget=30)), trace).outcomes["t"] == without
    assert told(started(), Trace(trace.seconds, values, reading=300)).outcomes["t"] == 300


def test_noise_is_averaged_and_not_taken_for_a_peak():
    values = np.random.default_rng(0).normal(328, 0.2, 1000)
    assert told(started(), Trace(range(1000), values)).outcomes["t"] == pytest.approx(328, abs=0.05)


def transient(settings):
    """It settles well inside the limit, after a peak that grows with x."""
    seconds = np.linspace(0, 1200, 121)
    peak = 30 * settings["x"] ** 2 * seconds / 200 * np.exp(1 - seconds / 200)
    return {"f": 1 - settings["x"], "t": Trace(seconds, 320 + peak)}


def test_a_campaign_keeps_a_budget_that_only_the_transient_spends():
    study = Study({"x": (0, 1)}, minimize="f", limits=[kelvin_minutes(5)], horizon=18)
    best = study.run(transient, [{"x": 0.2}], progress=False)
    assert 0.58 < best.parameters["x"] < math.sqrt(11 / 30) and 0 <= study.spent["t"] < 5
    assert study.trials[0].allowance["t"] == pytest.approx(0.25)


def test_a_twin_and_a_rehearsal_take_traces():
    study = Study({"x": (0, 1)}, minimize="f", limits=[kelvin_minutes(5)], horizon=6)
    study.add_observation({"x": 0.58}, transient({"x": 0.58}))
    (campaign,) = rehearse(
        study, transient, budgets=[5], horizons=[6], seeds=1, noise={"t": 0.01}, progress=False
    ).campaigns
    assert campaign.trials == 6 and 0 <= campaign.spent["t"] < 5
    study.simulate(transient, 5, progress=False)
    for run in study.simulations:
        assert run.outcomes["t"] == pytest.approx(320 + 30 * run.parameters["x"] ** 2)


def test_a_run_charges_the_trace_of_a_trial_that_failed():
    def trips(settings):
        raise ExperimentFailed("tripped", {"t": PEAK})

    study = started(horizon=1)
    study.run(trips, progress=False)
    assert study.trials[0].tripped and study.spent["t"] == pytest.approx(1)


def test_a_botorch_loop_needs_the_duration():
    with pytest.raises(ValueError, match="State the `duration`"):
        ViolationBudget([Limit(0, upper=1, budget=30, per=60)], 5)
    budget = ViolationBudget([Limit(0, upper=1, budget=30, per=60, duration=300)], 5)
    budget.charge(torch.tensor([3.0]))
    assert budget.remaining.item() == pytest.approx(10)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Trace([0, 1], [1]), "2 `seconds`, but 1 `values`"),
        (lambda: Trace([0], [1]), "two different times"),
        (lambda: Trace([5, 5], [1, 2]), "two different times"),
        (lambda: Trace([0, 2, 1], [1, 1, 1]), "backwards in time, from 2 to 1"),
        (lambda: Trace([0, 1], [1, math.nan]), "is NaN"),
        (lambda: Trace(3, 4), "must be a list of numbers"),
        (lambda: Trace(np.array([0, 1], "m8[ms]"), [1, 2]), "not dates or durations"),
        (lambda: Limit("t", upper=1, budget=1, per=0), "`per` .* must be positive"),
        (lambda: Limit("t", upper=1, budget=1, duration=60), "needs `per`"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_a_short_trace_of_another_reading_does_not_shorten_a_violation():
    study = started(kelvin_minutes(duration=600))
    study.tell(study.ask(), {"f": Trace([0, 5], [1, 1]), "t": 332})
    assert study.spent["t"] == pytest.approx(10)
    study.tell(study.ask(), {"t": 331.5}, partial=True)
    study.tell(1, {"f": Trace([0, 1200], [1, 1])})
    assert study.spent["t"] == pytest.approx(10 + 10)


def test_without_per_a_reading_of_ones_own_does_not_hide_the_peak():
    study = started(Limit("t", upper=331, budget=30))
    assert told(study, Trace(PEAK.seconds, PEAK.values, reading=329)).outcomes["t"] == 329
    assert study.spent["t"] == 4


def test_parts_on_different_clocks_are_refused():
    limits = [kelvin_minutes(worst_of=["left", "right"])]
    study = Study({"x": (0, 1)}, minimize="f", limits=limits, horizon=5)
    with pytest.raises(ValueError, match="do not overlap in time"):
        study.add_trial({"x": 0.5}, {"f": 1, "left": PEAK, "right": Trace([1e9, 2e9], [320, 320])})
