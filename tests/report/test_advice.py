"""Where to leave the plant."""

import numpy as np
import pytest

from botorch_vabo import Choice, Limit, Study
from botorch_vabo.report.advice import where_it_stands, where_to_leave
from tests.rig import SQUARE, START, advance, plant, rig

pytestmark = pytest.mark.filterwarnings("ignore::botorch_vabo.FallbackWarning")


def logged(power, parameters=SQUARE, **fixed):
    limits = [Limit("heat", upper=331, budget=1)]
    study = Study(parameters, minimize="power", limits=limits, horizon=9, contexts={"t": (0, 1)})
    rng = np.random.default_rng(0)
    for a, b, t in rng.uniform(0.1, 0.5, (20, 3)):
        settings = {"a": a, "b": b, **fixed}
        readings = {"power": power(settings) + t, "heat": plant(settings)["heat"] - 5}
        study.add_observation(settings, readings, context={"t": t})
    return study


def test_it_follows_the_conditions_last_given():
    study = rig(contexts={"t": (0, 1)}, home=START, delta=0.02)
    for _ in range(5):
        trial = study.ask({"t": 0})
        study.tell(trial, plant(trial.parameters))
    assert where_to_leave(study, {}).parking.settings != START
    assert study.ask({"t": 1}).home
    study.add_observations([{**START, **plant(START), "t": 0}])  # a log is not the present
    advice = where_to_leave(study, {"t": "K"})
    assert advice.parking.settings == START and "That holds for t = 1 K." in advice.text


def test_settings_that_never_ran_are_marked_with_their_risk():
    study = logged(lambda settings: plant(settings)["power"])
    advice = where_to_leave(study, {})
    parking, conditions = advice.parking, study.observations[-1].context
    chance = study.predict(parking.settings, conditions).probability_feasible
    assert not parking.measured and parking.risk == pytest.approx(1 - chance)
    assert "have not been measured under those; the risk that they break a limit is" in advice.text


def test_measured_ones_are_not():
    study = rig()
    assert where_to_leave(study, {}).parking.measured
    assert "not been measured" not in where_to_leave(study, {}).text


def test_none_are_advised_for_no_gain():
    study = logged(lambda settings: 0.0)
    assert study.recommend({"t": 0.3}).parameters in [t.parameters for t in study.observations]


def test_none_are_advised_in_a_category_that_never_ran():
    knobs = {**SQUARE, "mode": Choice(["eco", "boost"])}
    study = logged(lambda settings: plant(settings)["power"], knobs, mode="eco")
    study.extend(delta=0.6)
    assert {study.recommend({"t": t}).parameters["mode"] for t in (0.1, 0.3, 0.5)} == {"eco"}


@pytest.mark.parametrize(
    ("changed", "home", "kind"),
    [
        ({"limits"}, START, "home"),
        ({"limits"}, None, None),
        ({"limits", "home"}, START, None),
        ({"home"}, START, "recommendation"),
    ],
)
def test_only_what_a_changed_study_file_still_vouches_for_is_advised(changed, home, kind):
    parking = where_to_leave(advance(rig(home=home), 3), {}, changed=changed).parking
    assert (parking and parking.kind) == kind


def test_an_unknown_position_is_said_with_its_candidates():
    study = rig()
    for trial in study.ask_batch(2):
        study.tell(trial, plant(trial.parameters))
    assert where_it_stands(study, {}).count("a = ") == 2 and study.standing is None
