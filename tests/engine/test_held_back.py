"""What holds a step back, and what lengthens it."""

import math

import pytest

from botorch_vabo import Choice, Limit, Parameter, Study
from tests.rig import SQUARE, START, advance, inside_by, plant, rig, wild_readings


def length(study, trial):
    known = [t.parameters for t in (*study.observations, *study.trials) if t.outcomes]
    return min(math.dist(trial.parameters.values(), each.values()) for each in known)


def next_length(study):
    return length(study, study.cancel(study.ask()))


def test_it_names_the_limit_that_binds_and_its_advice_lengthens_the_step(tmp_path):
    limits = [Limit("flow", lower=0, budget=math.inf), Limit("heat", upper=331, budget=1)]
    study = Study(SQUARE, minimize="power", limits=limits, horizon=20, storage=tmp_path / "s.db")
    study.add_observation(START, plant(START) | {"flow": 1})
    for _ in range(3):
        trial = study.ask()
        study.tell(trial, plant(trial.parameters) | {"flow": 1})
    trial = study.cancel(study.ask())
    assert "limit on 'heat'" in trial.held_back_by and "`smooth=True`" in trial.held_back_by
    study.revise(limits=[Limit("heat", upper=331, budget=1, smooth=True)], reason="it is smooth")
    study = Study.load(study.storage)
    assert study.trials[3].held_back_by == trial.held_back_by
    longer = study.ask()
    assert length(study, longer) > 1.2 * length(study, trial)
    assert "smooth" not in longer.held_back_by and "larger budget" in longer.held_back_by


def test_nothing_holds_back_a_step_that_any_violation_fits_or_a_fallback():
    assert {trial.held_back_by for trial in advance(rig(budget=math.inf), 3).trials} == {None}
    with pytest.warns(UserWarning, match="repeats"):
        assert rig(inside_by(0.88), budget=0, noise=0.3).ask().held_back_by is None


def test_it_names_max_move():
    study = rig(parameters=SQUARE | {"a": Parameter(0, 1, max_move=0.001)}, budget=math.inf)
    assert "`max_move` of 'a'" in study.ask().held_back_by


def test_it_names_noise_and_the_part_of_a_worst():
    limits = [Limit("heat", upper=331, budget=0, noise=0.3, worst_of=["top", "foot"])]
    study = Study(SQUARE, minimize="power", limits=limits, horizon=5)
    for _ in range(6):
        study.add_observation(START, {"power": 1, "top": 330.1, "foot": 320})
    assert "'heat', at 'top': its noise" in study.ask().held_back_by


@pytest.mark.parametrize("given", ["no", 1, None])
def test_only_true_vouches_for_a_limit(given):
    with pytest.raises(ValueError, match="`smooth` of the limit on 'heat' must be True or False"):
        Limit("heat", upper=1, budget=1, smooth=given)


def test_a_long_stated_lengthscale_is_bolder_and_a_short_one_safer():
    stated = (dict.fromkeys("ab", each) for each in (0.05, 0.3, 3))
    short, middling, long = (next_length(rig(lengthscales=each)) for each in stated)
    assert 1.3 * short < middling < next_length(rig()) < long / 1.3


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
