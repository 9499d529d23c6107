"""What holds a step back, and what lengthens it."""

import math
from itertools import product

import pytest
import torch

from botorch_vabo import CautiousGP, Choice, Limit, Parameter, Study
from botorch_vabo.engine.choice import _held_back
from botorch_vabo.risk.cautious_gp import predictor_of
from tests.problems import uniform, unit_box
from tests.rig import SQUARE, START, advance, inside_by, plant, rig, wild_readings


def length(study, trial):
    known = [t.parameters for t in (*study.observations, *study.trials) if t.outcomes]
    return min(math.dist(trial.parameters.values(), each.values()) for each in known)


def next_length(study):
    return length(study, study.cancel(study.ask()))


def test_it_names_the_limit_that_binds_and_its_advice_lengthens_the_step(tmp_path):
    limits = [Limit("flow", lower=0, budget=math.inf), Limit("heat", upper=331, budget=1)]
    study = Study(SQUARE, minimize="power", limits=limits, horizon=20, storage=tmp_path / "s.db")
    study.add_observation(at := dict.fromkeys("ab", 0.5), plant(at) | {"flow": 1})
    trial = study.cancel(study.ask())
    assert "limit on 'heat'" in trial.held_back_by and "`lengthscales`" in trial.held_back_by
    study.revise(lengthscales=dict.fromkeys("ab", 2), reason="it changes slowly")
    study = Study.load(study.storage)
    assert study.trials[0].held_back_by == trial.held_back_by
    assert next_length(study) > 1.2 * length(study, trial)


@pytest.mark.parametrize("log", [False, True])
def test_the_causes_add_up_to_the_variance_of_a_reading(log):
    X = 0.2 + 0.3 * uniform(9, 1 if log else 2).expand(-1, 2)
    Y = torch.stack([(5 * X[:, 0]).sin() - 2, (X[:, 0] > 0.4).double()], dim=-1)
    limits = [Limit(i, upper=0.5, budget=0.1) for i in range(2)]
    model = CautiousGP(X, Y, 0 * Y + 1e-4, bounds=unit_box(2), limits=limits, earlier=9 * log)
    for point, column in product(uniform(5, 2, seed=1), range(2)):
        parts = (predictor := predictor_of(model)).variance_by_cause(point, column)
        whole = predictor.marginals(point[None])[1][0, column] + predictor.next_noise[column]
        assert sum(parts.values()) == pytest.approx(float(whole.mean()))
        assert min(parts.values()) > -1e-9 and parts.keys() <= _held_back._REASONS.keys()


def test_nothing_holds_back_a_step_that_any_violation_fits_or_a_fallback():
    assert {trial.held_back_by for trial in advance(rig(budget=math.inf), 3).trials} == {None}
    with pytest.warns(UserWarning, match="repeats"):
        assert rig(inside_by(1.0), budget=0, noise=0.3).ask().held_back_by is None


def test_it_names_max_move():
    study = rig(parameters=SQUARE | {"a": Parameter(0, 1, max_move=0.001)}, budget=math.inf)
    assert "`max_move` of 'a'" in study.ask().held_back_by


def test_it_names_noise_and_the_part_of_a_worst():
    limits = [Limit("heat", upper=331, budget=0, noise=0.3, worst_of=["top", "foot"])]
    study = Study(SQUARE, minimize="power", limits=limits, horizon=5)
    for _ in range(6):
        study.add_observation(START, {"power": 1, "top": 329.9, "foot": 320})
    assert "'heat', at 'top': its noise" in study.ask().held_back_by


def test_a_long_stated_lengthscale_is_bolder_and_a_short_one_safer():
    stated = (dict.fromkeys("ab", each) for each in (0.05, 0.3, 3))
    short, middling, long = (next_length(rig(lengthscales=each)) for each in stated)
    assert 1.3 * short < middling < next_length(rig()) < long / 1.3


def test_a_long_lengthscale_of_one_knob_neither_frees_nor_freezes_another():
    def reach_of_a(**options):
        study = rig(None, **options)
        for a, b in [(0.2, 0.2), (0.23, 0.24), (0.28, 0.21), (0.33, 0.26)]:
            study.add_trial({"a": a, "b": b}, {"power": -a, "heat": 320 + 10 * a})
        ahead = study.predict([{"a": 0.33 + k / 200, "b": 0.26} for k in range(100)])
        return sum(each.admissible for each in ahead)

    assert 0.5 < reach_of_a(lengthscales={"b": 1e4}) / reach_of_a() < 2


@wild_readings
@pytest.mark.filterwarnings("ignore::botorch_vabo.CalibrationWarning")
def test_an_exceeded_allowance_raises_the_later_risks():
    def risk_after(cap):
        study = rig(inside_by(0.3), budget=100, limit={"max_violation": cap})
        study.ask()
        study.tell(0, {"power": 0.1, "heat": 331.2}, applied=inside_by(-0.2))
        study.revise(limits=[Limit("heat", upper=331, budget=100)], reason="to compare like terms")
        return study.predict(inside_by(0.5)).risk

    assert risk_after(0.1) > 1.5 * risk_after(5)


@pytest.mark.parametrize("seed", range(2))
def test_a_second_category_is_tried_at_more_risk_and_delta_still_holds(seed):
    def boosted(settings):
        read, on = plant(settings), settings["mode"] == "boost"
        return {"power": read["power"] - 0.3 * on, "heat": read["heat"] + on}

    knobs, home = SQUARE | {"mode": Choice(["eco", "boost"])}, START | {"mode": "eco"}
    study = rig(None, knobs, horizon=30, budget=100, home=home, seed=seed)
    study.run(boosted, progress=False)
    assert study.best.parameters["mode"] == "boost"
    new = [trial for trial in study.trials if not trial.fallback]
    assert all(t.risk <= t.epsilon and t.epsilon >= 0.99 * 2 / 3 * 0.05 / 30 for t in new)
    assert all((t.epsilon > 0.05 / 30) == ("even share" in t.note) for t in new)
    assert sum(trial.risk_taken for trial in study.trials) <= 0.05


def test_it_advises_smooth_only_until_that_is_said():
    plain, smooth = (rig(limit={"smooth": flag}) for flag in (False, True))
    assert next_length(smooth) > next_length(plain)
    assert "`smooth=True`" in plain.ask().held_back_by
    assert "`smooth=True`" not in smooth.ask().held_back_by


def test_a_very_short_stated_lengthscale_bounds_the_step():
    assert next_length(rig(lengthscales=dict.fromkeys("ab", 0.002))) < 0.002 / 4


@pytest.mark.parametrize("given", ["no", 1, None])
def test_only_true_or_false_can_vouch(given):
    with pytest.raises(ValueError, match="`smooth` of the limit on 'heat' must be True or False"):
        Limit("heat", upper=1, budget=1, smooth=given)
