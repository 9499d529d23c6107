import itertools
import math
import warnings
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from botorch_vabo import (
    CalibrationWarning,
    Limit,
    Prediction,
    Study,
    SurpriseWarning,
    Trial,
    TrialStatus,
)
from botorch_vabo.problem._problem import Problem
from botorch_vabo.problem.checks._calibration import check_calibration
from botorch_vabo.storage._migrations import upgraded
from tests import rig
from tests.study.studies import START, new_study, plant
from tests.study.studies import quick_engine as quick_engine

PROBLEM = Problem(
    parameters={"x": (0, 1)},
    objective="f",
    maximize=False,
    limits=[Limit("g", upper=0, budget=9), Limit("h", upper=0, budget=9)],
    horizon=20,
)
Z = stats.norm.ppf(0.975)


def trial(risk=0.0025, allowance=100.0, **outcomes):
    """A trial whose outcomes were each predicted to be standard normal."""
    return Trial(
        index=0,
        status=TrialStatus.COMPLETED,
        parameters={"x": 0.5},
        outcomes=outcomes,
        risk=risk,
        allowance={"g": allowance, "h": allowance},
        predictions=dict.fromkeys("fgh", Prediction(0, -Z, Z)),
    )


@pytest.mark.parametrize(("below", "inside", "above"), [(0, 0, 0), (1, 16, 3), (90, 2800, 110)])
def test_counts_and_p_values_match_scipy(below, inside, above):
    history = [trial(f=-3)] * below + [trial(f=Z)] * inside + [trial(f=3)] * above
    calibration = check_calibration(PROBLEM, history)
    coverage = calibration.outcomes["f"]
    expected = stats.binom.sf(below + above - 1, len(history), 0.05)
    assert (coverage.below, coverage.inside, coverage.above) == (below, inside, above)
    assert coverage.p_value == pytest.approx(expected, rel=1e-9)


def test_exceeded_allowances_are_weighed_against_the_stated_risks():
    risks = [0.01, 0.2, 0.05, 0.4]
    history = [
        trial(risks[0], 1, g=1.0, h=0),
        trial(risks[1], 1, g=1.5, h=1.5),
        trial(risks[2], 1, h=1.5),
        trial(risks[3], 1, g=0, h=0),
        trial(0.9, 1, g=0),  # whether h kept its allowance is unknown
        trial(None, 1, g=1.5, h=0),
    ]
    calibration = check_calibration(PROBLEM, history)
    enumerated = sum(
        math.prod(risk if hit else 1 - risk for risk, hit in zip(risks, hits, strict=True))
        for hits in itertools.product([0, 1], repeat=4)
        if sum(hits) >= 2
    )
    assert (calibration.trials, calibration.exceeded) == (4, 2)
    assert calibration.expected_exceeded == pytest.approx(sum(risks))
    assert calibration.exceeded_p_value == pytest.approx(enumerated)


def test_a_first_batch_is_not_blamed_for_the_unknown_scale_of_the_objective():
    def in_watts(settings):
        return {**plant(settings), "f": 1e6 * plant(settings)["f"]}

    study = new_study(started=False, horizon=5)
    study.add_observation(START, in_watts(START))
    for count in (4, 1):
        for proposal in study.ask_batch(count):
            study.tell(proposal, in_watts(proposal.parameters))
    calibration = study.calibration()
    judged = {k: c.below + c.inside + c.above for k, c in calibration.outcomes.items()}
    assert judged == {"f": 1, "g": 5}
    assert not calibration.overconfident


def first_alarm(history, problem=PROBLEM):
    """The check that first finds overconfidence, when it is repeated after each result."""
    checks = (check_calibration(problem, history[: n + 1]) for n in range(len(history)))
    return next((check for check in checks if check.overconfident), None)


def spread_out(trials):
    """Numbered, and at settings far apart."""
    return [replace(t, index=i, parameters={"x": 0.37 * i % 1}) for i, t in enumerate(trials)]


def alarms(spread, runs, *, horizon=20, drift=0.0, batch=1):
    """The first alarms of studies whose errors are `spread` times as predicted, plus a drift.

    The trials of a batch have one and the same error.
    """
    risk, found = 0.05 / horizon, []
    allowance = stats.norm.ppf(math.sqrt(1 - risk))
    draws = np.random.default_rng(0).normal(0, spread, (runs, horizon // batch, 3))
    for errors in draws.repeat(batch, axis=1).tolist():
        history = spread_out(
            replace(
                trial(risk, allowance, f=f, g=g + drift * i, h=h),
                beside=tuple(range(i - i % batch, i)),
            )
            for i, (f, g, h) in enumerate(errors)
        )
        found.append(first_alarm(history))
    return [alarm for alarm in found if alarm]


@pytest.mark.parametrize(
    ("runs", "options"), [(400, {}), (400, {"batch": 5}), (60, {"horizon": 100})]
)
@pytest.mark.slow
def test_a_calibrated_model_is_seldom_doubted_however_often_it_is_checked(runs, options):
    assert len(alarms(1, runs, **options)) <= 0.05 * runs


def test_true_alarms_are_raised_and_tell_drift_from_noise():
    noisy, drifting = alarms(3, runs=100), alarms(1, runs=100, drift=0.25)
    assert len(noisy) >= 90 and len(drifting) >= 90
    assert sum(bool(alarm.drift) for alarm in noisy) <= 20
    assert sum("likely cause is drift in time" in str(alarm) for alarm in drifting) >= 75


@pytest.mark.parametrize(
    ("band", "reading", "doubted"),
    [
        ({"upper": 50}, -9, ()),
        ({"upper": 50}, 9, ("g",)),
        ({"lower": -50}, 9, ()),
        ({"lower": -50}, -9, ("g",)),
        ({"lower": -50, "upper": 50}, -9, ("g",)),
    ],
)
def test_only_misses_towards_a_limit_count(band, reading, doubted):
    problem = replace(PROBLEM, limits=[Limit("g", **band, budget=9), PROBLEM.limits[1]])
    calibration = check_calibration(problem, [trial(f=99, g=reading, h=0) for _ in range(20)])
    assert (calibration.overconfident, calibration.doubted) == (bool(doubted), doubted)
    assert calibration.outcomes["f"].above == 20 and "'f'" not in str(calibration)


def test_of_a_limit_with_parts_the_worst_is_judged_once_all_are_read():
    problem = replace(PROBLEM, limits=[Limit("g", upper=5, budget=9, worst_of=["h", "i"])])
    history = [trial(g=1, h=-9, i=1) for _ in range(9)] + [trial(g=9, h=9) for _ in range(9)]
    calibration = check_calibration(problem, history)
    assert (calibration.outcomes["g"].above, calibration.outcomes["h"].above) == (0, 9)
    assert not calibration.overconfident


def test_exceeded_allowances_alone_raise_the_alarm():
    alarm = first_alarm([trial(allowance=0.5, g=1, h=0) for _ in range(3)])
    assert "overconfident about the allowances" in str(alarm) and "drift" not in str(alarm)


def test_a_long_good_past_does_not_hide_a_change():
    history = spread_out(trial(g=g, h=0) for g in [-0.5] * 300 + [3] * 5)
    assert "the last 5 readings of 'g' were all above" in check_calibration(PROBLEM, history).drift


def test_repeats_that_move_one_way_point_to_drift():
    here = [replace(trial(g=g, h=0), parameters={"x": 0.5 + g / 1000}) for g in (2, 2.5, 3, 3.5)]
    elsewhere = replace(trial(g=-0.1, h=0), parameters={"x": 0.1})
    history = [entry for repeat in here for entry in (repeat, replace(elsewhere))]
    text = str(check_calibration(PROBLEM, history))
    assert "at nearly the same settings, 'g' rose from 2 to 3.5 over 4 readings" in text
    assert "measure your safe settings again" in text
    shuffled = check_calibration(PROBLEM, [history[i] for i in (2, 1, 0, 3, 6, 5, 4, 7)])
    assert shuffled.overconfident and not shuffled.drift
    renamed = check_calibration(replace(PROBLEM, parameters={"y": (0, 1)}), history)
    assert renamed.overconfident and not renamed.drift


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.slow
def test_the_real_model_is_left_alone_on_a_steady_plant_and_doubted_on_one_that_runs_away():
    def alarm_of(seed, drift):
        study, noise = rig.rig(seed=seed, budget=10, home=rig.START), np.random.default_rng(seed)
        while not study.finished:
            proposal = study.ask()
            readings = rig.plant(proposal.parameters)
            readings["heat"] += noise.normal(0, 0.03) + drift * 2**proposal.index
            readings["power"] += 5 * (proposal.parameters["a"] > 0.4)  # no model foresees this
            study.tell(proposal, readings)
            if (calibration := study.calibration()).overconfident:
                return calibration
        return None

    assert sum(alarm_of(seed, 0) is not None for seed in range(8)) <= 1
    # The model follows a steady drift, so only one that runs away can outrun its forecasts.
    alarms = [alarm for seed in range(16) if (alarm := alarm_of(seed, 0.002))]
    assert len(alarms) >= 2 and sum(bool(alarm.drift) for alarm in alarms) > len(alarms) / 2


def test_a_warning_of_format_1_may_have_been_about_the_objective_and_silences_no_other():
    event = {"kind": "result", "trials": [], "overconfident": True}
    assert not upgraded(event, 0.05)["overconfident"]
    assert upgraded({**event, "format": 2}, 0.05)["overconfident"]


def test_tell_warns_once_even_across_a_reload(tmp_path, quick_engine):
    study = new_study(storage=tmp_path / "study.db", limits=[Limit("g", upper=99, budget=4)])
    far_off = {"f": 50, "g": 20}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.simplefilter("ignore", SurpriseWarning)
        counts = []
        for _ in range(5):
            study.tell(study.ask(), far_off)
            counts.append(len(caught))
            study = Study.load(study.storage)
    assert counts == [0, 1, 1, 1, 1]
    assert (caught[0].category, caught[0].filename) == (CalibrationWarning, __file__)
    lines = str(study.calibration()).splitlines()
    assert [line.split() for line in lines[1:4]] == [
        ["outcome", "below", "inside", "above"],
        ["f", "0", "0", "5"],
        ["g", "0", "0", "5"],
    ]
    assert "is overconfident about 'g' (p = " in lines[-1]
