"""Repeats, `home` and refusals, which all draw on one δ."""

import math

import numpy as np
import pytest

from botorch_vabo import (
    FallbackWarning,
    LinearConstraint,
    NoSafePointError,
    Parameter,
    ReadingWarning,
    Study,
)
from botorch_vabo.acquisition._starts import Scored
from botorch_vabo.engine.choice import _choice
from tests.rig import SQUARE, START, advance, inside_by, plant, rig

pytestmark = pytest.mark.filterwarnings("ignore::botorch_vabo.FallbackWarning")
EDGE = inside_by(0.3)


def doubtful(**options):
    """Repeating the start has a risk of about 2 %: more than ε, and less than δ."""
    return rig(inside_by(0.88), budget=0, noise=0.3, **options)


def test_a_repeat_takes_its_risk_from_delta_and_the_later_trials_share_the_rest():
    study = doubtful()
    with pytest.warns(FallbackWarning, match="safest settings .* leaves .* of delta"):
        trial = study.ask()
    assert trial.fallback and trial.epsilon < trial.risk == trial.risk_taken < 0.05
    study.tell(trial, plant(trial.parameters))
    assert study.remaining_risk == pytest.approx(0.05 - trial.risk)
    study.add_observation(START, plant(START))
    assert study.ask().epsilon == pytest.approx((0.05 - trial.risk) / 19)


@pytest.mark.parametrize("batch", [1, 2])
def test_repeats_end_in_a_refusal_before_they_exceed_delta(batch):
    study = doubtful(horizon=40)
    with pytest.raises(NoSafePointError, match="Ways out"):
        while True:
            for trial in study.ask_batch(batch):
                study.tell(trial, plant(trial.parameters))
    assert len(study.trials) >= 2 and sum(trial.risk for trial in study.trials) <= 0.05


def test_a_batch_that_delta_does_not_cover_is_refused_whole():
    study = doubtful()
    with pytest.raises(NoSafePointError, match="fewer trials at once"):
        study.ask_batch(8)
    assert (study.trials, study.remaining_risk) == ([], 0.05)


def test_cancelling_gives_the_risk_back_until_the_trial_turns_out_to_have_run():
    study = doubtful()
    trial = study.cancel(study.ask())
    assert study.remaining_risk == 0.05
    study.correct(trial, plant(trial.parameters))
    assert study.remaining_risk == pytest.approx(0.05 - trial.risk)


WAYS_OUT = {
    "`add_observation`": lambda study: study.add_observation(START, plant(START)),
    "larger budget": lambda study: study.extend(budgets={"heat": 9}),
    "delta with `extend`": lambda study: study.extend(delta=0.5),
    "Name a `home`": lambda study: study.extend(home=START),
}


@pytest.mark.parametrize("way", WAYS_OUT)
def test_a_refusal_says_what_happened_and_each_way_out_works(way):
    study = rig(EDGE, budget=0, noise=0.3)
    with pytest.raises(NoSafePointError, match=way) as caught:
        study.ask()
    risk = study.predict(EDGE).risk
    assert risk > 0.158  # that of the noise alone
    assert f"(a = 0.535, b = 0.535) has a risk of {risk:.2g}" in str(caught.value)
    assert "'heat' may be broken by" in str(caught.value)
    WAYS_OUT[way](study)
    assert study.ask().index == 0


def test_with_delta_used_up_only_home_is_left():
    study = doubtful(delta=0.03)
    first = study.cancel(study.ask())
    for trial in (first, study.cancel(study.ask())):  # both ran after all
        study.correct(trial, plant(trial.parameters))
    study.add_observation(START, plant(START))
    assert study.remaining_risk == 0 and not study.predict(START).admissible
    with pytest.raises(NoSafePointError, match="used all of delta"):
        study.ask()
    with pytest.warns(UserWarning, match="raising delta"):
        study.extend(home=START)
    assert study.ask().home


def test_the_last_check_does_not_take_the_searchs_word(monkeypatch):
    search = _choice.search
    risky = Scored(np.array([[0.9, 0.9]]), np.array([1e9]), np.ones(1))
    monkeypatch.setattr(_choice, "search", lambda *arguments: risky + search(*arguments))
    trial = rig().ask()
    assert not trial.fallback and trial.risk <= trial.epsilon
    ruled = rig(budget=math.inf, constraints=[LinearConstraint({"a": 1, "b": 1}, upper=1)])
    assert sum(ruled.ask().parameters.values()) <= 1


def test_settings_known_to_break_a_limit_under_these_conditions_are_not_repeated():
    study = rig(None, {"a": Parameter(0, 1, step=1)}, budget=100, noise=0, contexts={"t": (0, 1)})
    for a, t, heat in [(0, 0, 325), (1, 0, 330), (0, 1, 327), (1, 1, 332)]:
        study.add_observation({"a": a}, {"power": -a, "heat": heat}, context={"t": t})
    assert study.predict({"a": 1}, {"t": 1}).admissible
    assert [study.cancel(study.ask({"t": t})).parameters["a"] for t in (0, 1)] == [1, 0]


class TestHome:
    def test_it_stands_in_for_a_refusal_and_takes_nothing_from_delta(self):
        study = rig(EDGE, budget=0, noise=0.3, home=EDGE, horizon=4)
        with pytest.warns(FallbackWarning, match="This is `home`"):
            advance(study, 4)
        assert all(t.home and t.fallback and t.risk > 0.05 for t in study.trials)
        assert (study.remaining_risk, study.finished) == (0.05, True)

    def test_it_is_not_chosen_while_something_new_is_admissible(self):
        with_home, without = advance(rig(home=START), 3), advance(rig(), 3)
        assert with_home.trials == without.trials

    def test_it_holds_under_conditions_that_were_never_seen(self):
        study = rig(contexts={"ambient": (0, 1)}, home=START)
        trial = study.ask({"ambient": 1})
        assert (trial.parameters, trial.context, trial.home) == (START, {"ambient": 1}, True)

    def test_a_break_there_is_named_charged_and_can_end_the_study(self):
        study = rig(EDGE, budget=0.05, noise=0.3, home=EDGE)
        for left in (0.01, -0.03):
            trial = study.ask()
            with pytest.warns(ReadingWarning, match=r"`home` broke a limit .* 0\.2 beyond"):
                study.tell(trial, {"power": 0.14, "heat": 331.2})
            assert trial.home and study.remaining["heat"] == pytest.approx(left)
        assert study.finished

    def test_without_data_it_is_the_first_trial(self):
        study = rig(None, home=START)
        (trial,) = study.ask_batch(3)
        assert (trial.parameters, trial.home, trial.risk) == (START, True, None)
        study.tell(trial, plant(START))
        assert not study.ask().fallback

    def test_if_it_last_broke_a_limit_its_trial_says_so(self):
        study = rig(None, home={"a": 2 / 3, "b": 0.5})
        with pytest.warns(ReadingWarning, match="`home` broke a limit"):
            study.add_observation({"a": 0.6667, "b": 0.5}, {"power": 1, "heat": 335})
        with pytest.warns(FallbackWarning, match="In observation 0 there, 'heat' read 335"):
            assert study.ask().home

    def test_a_run_measures_it_first_and_for_free(self):
        study = rig(None, home=START, horizon=2)
        study.run(plant, progress=False)
        assert [t.parameters for t in study.observations] == [START]
        assert not any(trial.home for trial in study.trials)

    def test_it_obeys_max_move(self):
        knobs = {**SQUARE, "a": Parameter(0, 1, max_move=0.05)}
        study = rig(EDGE, knobs, budget=0, noise=0.3, home=START)
        with pytest.raises(NoSafePointError, match="`home` is further away than `max_move`"):
            study.ask()
        assert study.ask(current=START).home

    @pytest.mark.parametrize(
        ("home", "cause"),
        [
            ({"a": 0.2}, "home: Missing parameter"),
            ({"a": 2, "b": 0.2}, "home: a = 2.0 is outside its range"),
            ({"a": 0.25, "b": 0.2}, "home: a = 0.25 is not one of"),
            ({"a": 0.9, "b": 0.9}, "home: It breaks a linear constraint"),
            ([0.2, 0.2], "home: The parameters must be a mapping"),
        ],
    )
    def test_a_wrong_one_is_refused(self, home, cause):
        knobs, rule = {**SQUARE, "a": Parameter(0, 1, step=0.1)}, {"a": 1, "b": 1}
        options = {"parameters": knobs, "constraints": [LinearConstraint(rule, upper=1)]}
        with pytest.raises(ValueError, match=cause):
            rig(home=home, **options)
        with pytest.raises(ValueError, match=cause):
            rig(**options).extend(home=home)

    def test_it_is_stored_and_no_extension_drops_it(self, tmp_path):
        study = rig(home=START, storage=tmp_path / "study.db")
        study.extend(horizon=30)
        assert Study.load(study.storage).home == START
        study.extend(home=EDGE)
        assert Study.load(study.storage).home == EDGE
        assert (study.amendments[1].old["home"], study.amendments[1].new["home"]) == (START, EDGE)
