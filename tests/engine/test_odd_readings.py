"""Readings that are no measurement of a smooth plant, and knobs that a rule keeps in place."""

from functools import partial

import numpy as np
import pytest
import torch

from botorch_vabo import BudgetChanceConstraint, CautiousGP, Limit, Rule, Study, ViolationBudget
from botorch_vabo.models.gp import dropouts, without_penalties
from tests import rig
from tests.problems import DOUBLE, uniform, unit_box

pytestmark = pytest.mark.filterwarnings("ignore::botorch_vabo.ReadingWarning")
HEATS = [324.0, 324.5, 325.0, 326.0, 327.0, 328.0, 329.0, 329.5]


def tuned(plant, study):
    while not study.finished:
        trial = study.ask()
        study.tell(trial, plant(trial.parameters, trial.index))
    return study


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([*HEATS, 0], [8]),
        ([324, 0, *HEATS, 0], [1, 10]),
        ([*HEATS, 0.1], []),  # only 0 is a sensor's doing
        ([*HEATS, 290, 0], []),  # within ten times the spread
        ([*HEATS[:3], 0], []),  # too few others
        ([*HEATS, 0, 0, 0], []),  # too many: this is the plant
        ([0, *HEATS], []),
    ],
)
def test_which_readings_are_dropouts(values, expected):
    values = np.array(values, dtype=float)
    upper, lower = Limit(0, upper=331, budget=1), Limit(0, lower=-331, budget=1)
    found = partial(dropouts, uniform(len(values), 2).numpy())
    assert np.flatnonzero(found(values, [upper])).tolist() == expected
    assert np.flatnonzero(found(-values, [lower])).tolist() == expected
    assert not found(values, [Limit(0, lower=320, upper=331, budget=1)]).any()
    assert not found(values, [Limit(0, lower=320, budget=1)]).any()  # a violation is never ignored
    assert not found(values, [Limit(0, upper=331, budget=1e4)]).any()  # within ten times the room
    assert not found(values, []).any()


@pytest.mark.parametrize("least", [0.0, -np.inf])
@pytest.mark.parametrize("turned", [False, True])
def test_the_only_reading_in_a_steep_direction_is_believed(least, turned):
    def plant(settings):
        across = settings["b"] - (settings["a"] if turned else 0.5)
        return {"f": -across, "g": max(99 + 0.5 * (settings["a"] - 0.5) + 400 * across, least)}

    study = Study(rig.SQUARE, minimize="f", limits=[Limit("g", upper=100, budget=1)], horizon=10)
    log = [{"a": a, "b": a if turned else 0.5} for a in (0.5, 0.4, 0.6, 0.3, 0.7)]
    study.add_observations(row | plant(row) for row in [*log, {"a": 0.5, "b": 0.2}])
    assert not study.predict([{"a": 0.5, "b": 0.51}])[0].admissible


def test_a_dropout_at_a_repeat_does_not_contradict_the_stated_noise():
    study = rig.advance(rig.rig(noise=0.1), 5)
    study.add_observation(rig.START, rig.plant(rig.START) | {"heat": 0.0})
    assert not (trial := study.ask()).fallback and "dropout" in trial.note


def test_a_twin_is_compared_with_the_other_readings():
    study = rig.advance(rig.rig(), 6)
    study.add_observation(rig.START, rig.plant(rig.START) | {"heat": 0.0})
    study.simulate(rig.plant, runs=20, progress=False)
    agreement = study.twin_agreement()["heat"]
    assert len(agreement.measured) == 7
    assert agreement.measured == pytest.approx(agreement.simulated, abs=0.2)


@pytest.mark.parametrize(("seed", "when"), [(0, 3), (1, 7), (2, 12)])
def test_a_dropout_is_named_and_the_campaign_goes_on(seed, when):
    def plant(settings, index):
        return rig.plant(settings) | ({"heat": 0.0} if index == when else {})

    study = tuned(plant, rig.rig(seed=seed))
    assert rig.plant(study.recommend().parameters)["power"] < 0.18  # from 0.72 towards 0.125
    assert f"'heat' in trial {when} " in study.trials[-1].note
    assert "dropout" not in study.trials[when].note and study.remaining["heat"] >= 0


def test_a_dropout_vouches_for_nothing():
    study, hot = rig.advance(rig.rig(), 8), {"a": 0.8, "b": 0.8}
    study.add_observation(hot, rig.plant(hot) | {"heat": 0.0})
    assert not study.predict([hot])[0].admissible
    assert study.recommend().parameters != hot != study.best.parameters


def test_a_loop_takes_a_dropout_for_no_reading():
    X, limits = 0.2 + 0.2 * uniform(9, 2), [Limit(0, upper=331, budget=1)]
    Y = 320 + 10 * X.sum(-1, keepdim=True)
    Y[5] = 0
    dropped, unread = (
        CautiousGP(X, Y, bounds=unit_box(2), limits=limits, observed=observed)
        for observed in (None, Y > 0)
    )
    points = uniform(20, 2)
    torch.testing.assert_close(dropped.posterior(points).mean, unread.posterior(points).mean)


@pytest.mark.parametrize(
    ("last", "expected"),
    [([30, 30], [0.7, 0.7]), ([30], [30]), ([30, 31], [30, 31]), ([2, 2], [2, 2])],
)
def test_only_a_repeated_and_distant_loss_is_a_penalty(last, expected):
    real = [0.7, 0.6, 0.5, 0.45, 0.4]
    assert without_penalties(np.array(real + last)).tolist() == real + expected


@pytest.mark.parametrize(("goal", "sign"), [("minimize", 1), ("maximize", -1)])
def test_a_penalty_does_not_hide_the_best_reading(goal, sign):
    def plant(settings, _):
        works = settings["a"] < 0.5 and settings["b"] < 0.45
        power = rig.plant(settings)["power"] if works else 30.0
        return {"f": sign * power, "heat": 320 + 2 * sum(settings.values())}

    study = Study(
        rig.SQUARE, **{goal: "f"}, limits=[Limit("heat", upper=331, budget=1)], horizon=25
    )
    study.add_observation(rig.START, plant(rig.START, 0))
    losses = [sign * trial.outcomes["f"] for trial in tuned(plant, study).trials]
    assert 2 <= losses.count(30.0) <= 8
    assert sign * plant(study.recommend().parameters, 0)["f"] < min(losses) + 0.02


@pytest.mark.parametrize("penalty", [30, 1e9])
def test_penalised_settings_never_win(penalty):
    rows = [
        {"a": a, "settle": 1 + a if a < 0.7 else penalty, "energy": 10 - 10 * a, "g": a}
        for a in (0.5, 0.1, 0.2, 0.3, 0.4, 0.8, 0.9)
    ]
    terms = {"limits": [Limit("g", upper=10, budget=1)], "horizon": 10}
    both = Study(
        {"a": (0, 1)}, minimize=["settle", "energy"], thresholds={"settle": 5, "energy": 6}, **terms
    )
    both.add_observations(rows)
    assert both.recommend().parameters == {"a": 0.5}
    one = Study({"a": (0, 1)}, minimize="settle", **terms)
    one.add_observations({k: row[k] for k in ("a", "settle", "g")} for row in rows)
    assert one.predict([{"a": 0.8}])[0].predictions["settle"].median == pytest.approx(1.8, abs=0.2)


def test_readings_that_are_zero_while_all_is_well_earn_no_long_step():
    def plant(settings, _):
        return {"f": -sum(settings.values()), "above": 50 * max(sum(settings.values()) - 1, 0)}

    for seed in range(3):
        limits = [Limit("above", upper=0, budget=100)]
        study = Study(rig.SQUARE, minimize="f", limits=limits, horizon=30, seed=seed)
        study.add_observation(rig.START, plant(rig.START, 0))
        assert tuned(plant, study).remaining["above"] >= 0
        assert -study.best.outcomes["f"] > 0.9


@pytest.mark.parametrize("off", [0.0, 1e-12])
def test_nor_do_they_in_a_loop(off):
    X, limits = 0.2 + 0.1 * uniform(9, 2), [Limit(0, upper=off, budget=100)]
    model = CautiousGP(X, torch.zeros(9, 1, **DOUBLE), bounds=unit_box(2), limits=limits)
    constraint = BudgetChanceConstraint(model, ViolationBudget(limits, 20))
    assert constraint(X[0] + 0.005) > 0 > constraint(X[0] + 0.5)


@pytest.mark.parametrize(
    ("rule", "named"), [("dose * (0.5 - dose) <= 0", True), ("dose * a <= 3", False)]
)
def test_a_knob_behind_a_gap_in_the_rules_is_named(rule, named):
    study = Study(
        {"a": (0, 1), "dose": (0, 2)},
        minimize="y",
        limits=[Limit("g", upper=10, budget=0.1)],
        constraints=[Rule(rule)],
        horizon=8,
        home={"a": 0.2, "dose": 0},
    )
    study.run(lambda p: {"y": (p["a"] - 0.9) ** 2 + p["dose"], "g": p["a"]}, progress=False)
    assert max(trial.parameters["dose"] for trial in study.trials[:4]) < 0.5
    assert any("No trial has moved 'dose'" in trial.note for trial in study.trials) == named
