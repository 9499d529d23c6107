import math

import pytest

from botorch_vabo import (
    Choice,
    CustomCost,
    Limit,
    LinearCost,
    NoSafePointError,
    Parameter,
    ReadingWarning,
    Rule,
    Study,
)
from tests.rig import SQUARE, START, advance, inside_by, plant, rig, wild_readings
from tests.study.studies import snapshot

HOT = inside_by(-0.5)


def heat(upper=331, budget=1, **options):
    return [Limit("heat", upper=upper, budget=budget, **options)]


@pytest.fixture
def study(tmp_path):
    """It has spent 0.25 on one violation, and 0.01 on a failure."""
    study = rig(limit={"failure_cost": 0.01}, storage=tmp_path / "s.db")
    study.add_trial(HOT, plant(HOT))
    study.add_trial(inside_by(2), plant(inside_by(2)))
    study.add_trial({"a": 0.0, "b": 0.9}, failed=True)
    return study


@pytest.mark.parametrize(
    "limits",
    [heat(335), heat(328), heat(cost=LinearCost(0.1)), heat(failure_cost=0), heat(budget=0.5)],
)
def test_no_change_of_a_limit_changes_what_is_spent(study, limits):
    study.revise(limits=limits, reason="The vendor has answered.")
    again = Study.load(study.storage)
    assert again.spent["heat"] == pytest.approx(0.26) and again.limits == limits
    assert again.amendments == study.amendments and study.amendments[0].kind == "revision"


def test_todays_limit_judges_and_charges_from_now_on(study):
    study.revise(limits=heat(328, budget=5, failure_cost=0.01))
    (entry,) = study.amendments
    assert entry.old == {"limits.heat.upper": 331, "limits.heat.budget": 1}
    assert entry.new == {"limits.heat.upper": 328, "limits.heat.budget": 5}
    assert study.best.parameters == START
    study.add_trial(inside_by(2), plant(inside_by(2)))
    study.correct(0, {"heat": 331.6})
    assert study.spent["heat"] == pytest.approx(0.36 + 0.01 + 1)


def test_a_part_that_was_not_read_stays_charged_under_a_milder_limit():
    study = rig(None, limit={"worst_of": ["p", "q"], "failure_cost": 0})
    study.add_trial(HOT, {"p": 331.5}, failed=True)
    study.revise(limits=heat(335, worst_of=["p", "q"], failure_cost=0))
    study.correct(0, {"p": 331.6})
    assert study.spent["heat"] == pytest.approx(0.36)


def test_a_new_limit_needs_a_reading_and_costs_the_old_trials_nothing(study):
    study.revise(limits=[Limit("dust", upper=5, budget=1)])
    assert study.spent == pytest.approx({"heat": 0.26, "dust": 0}) and study.best is None
    with pytest.raises(NoSafePointError):
        study.ask()
    study.correct(study.observations[0], {"dust": 1})
    trial = study.ask()
    assert study.tell(trial, plant(trial.parameters) | {"dust": 1.1}).status == "completed"


def test_a_new_knob_has_its_value_so_far_everywhere(tmp_path):
    study = rig(home=START, storage=tmp_path / "s.db")
    asked = advance(study, 3).ask()
    study.revise(parameters={"c": (0, 1)}, contexts={"t": (0, 40)}, so_far={"c": 0.5, "t": 20})
    study.tell(asked, plant(asked.parameters))
    study = Study.load(tmp_path / "s.db")
    assert study.home == START | {"c": 0.5}
    assert {(t.parameters["c"], t.proposed["c"], t.context["t"]) for t in study.trials} == {
        (0.5, 0.5, 20)
    }
    row = START | plant(START) | {"c": 0.5, "t": 20}
    assert study.add_observations([row], skip_known=True) == []
    assert study.ask({"t": 20}).parameters.keys() == {"a", "b", "c"}


def test_a_narrower_range_binds_and_a_wider_one_is_used():
    study = advance(rig(parameters={"a": (0, 0.3), "b": (0, 1)}), 5)
    study.revise(parameters={"a": (0, 1), "b": (0, 0.25)})
    later = advance(study, 12).trials[5:]
    assert max(t.parameters["b"] for t in later) <= 0.25
    assert study.best.parameters["a"] > 0.6 and study.best.parameters["b"] <= 0.25


def test_a_new_step_keeps_the_best_in_sight_and_recommends_what_can_be_set():
    study = advance(rig(), 10)
    best = study.best
    study.revise(parameters=dict.fromkeys("ab", Parameter(0, 1, step=0.03)))
    pick = study.recommend().parameters
    assert study.best == best and plant(pick)["heat"] <= 331
    assert all(round(value / 0.03, 9) % 1 == 0 for value in pick.values())
    assert plant(pick)["power"] < best.outcomes["power"] + 0.06


def test_rules_and_choices_come_and_go():
    study = Study(SQUARE | {"mode": Choice(["eco", "x"])}, minimize="power", limits=[], horizon=9)
    study.add_observation(START | {"mode": "eco"}, plant(START))
    study.revise(parameters={"mode": Choice(["boost", "eco"])}, constraints=[Rule("a <= b")])
    study.revise(constraints=[Rule("a * b <= 0.1")])
    study.revise(remove=[Rule("a <= b")])
    assert study.constraints == [Rule("a * b <= 0.1")]
    assert study.amendments[-1].new == {"constraints.a <= b": None}
    with pytest.raises(ValueError, match="'mode' was 'eco' in observation 0"):
        study.revise(parameters={"mode": "boost"})


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({}, "Nothing to revise"),
        ({"constraints": []}, "dropped with `remove`"),
        ({"remove": [Rule("a <= 1")]}, "Unknown rule"),
        ({"constraints": ["a <= 1"]}, "list of Rule"),
        ({"parameters": {"c": (0, 1)}}, "so_far={'c'"),
        ({"parameters": {"a": (0, 2)}, "so_far": {"a": 1}}, "Unknown new parameter"),
        ({"parameters": {"a": 0.2}}, "'a' was 0.575 in trial 0"),
        ({"parameters": {"a": Parameter(0.1, 1, log=True)}}, "'a' was 0 in trial 2"),
        ({"limits": heat(budget=0.2)}, "0.26 is spent"),
        ({"limits": heat(worst_of=["p", "q"])}, "`worst_of` of 'heat' cannot change"),
        ({"limits": heat(cost=CustomCost(lambda s: s**3))}, "custom cost"),
        ({"horizon": 2}, "below the 3 trials"),
    ],
)
def test_a_revision_that_cannot_be_made_changes_nothing(study, changes, cause):
    before = snapshot(study)
    with pytest.raises(ValueError, match=cause):
        study.revise(**changes)
    assert snapshot(Study.load(study.storage)) == before


@pytest.mark.parametrize(
    "changes",
    [
        {"limits": heat(330)},
        {"parameters": {"a": Parameter(0, 1, max_move=0.001)}},
        {"parameters": {"a": (0.9, 1)}},
        {"constraints": [Rule("a > 0.9")]},
    ],
)
def test_a_pending_trial_is_not_left_under_terms_that_it_was_not_checked_for(changes):
    study = rig()
    trial = study.ask()
    study.revise(limits=heat(budget=2), parameters={"b": (0, 2)})
    with pytest.raises(ValueError, match="Trial 0 is pending"):
        study.revise(**changes)
    study.cancel(trial)
    study.revise(**changes)


@wild_readings
def test_home_follows_only_where_it_still_can():
    study = rig(home=START)
    with pytest.raises(ValueError, match="Give another `home`"):
        study.revise(parameters={"a": (0.3, 1)})
    with pytest.warns(ReadingWarning, match="`home` broke a limit in observation 0"):
        study.revise(limits=heat(323.5))


def test_a_custom_cost_outlasts_a_revision(tmp_path):
    cubic = CustomCost(lambda s: s**3)
    study = rig(limit={"cost": cubic}, storage=tmp_path / "s.db")
    study.add_trial(HOT, plant(HOT))
    study.revise(limits=heat(332, budget=math.inf, cost=cubic))
    study.add_trial(inside_by(-3), plant(inside_by(-3)))
    spent = Study.load(tmp_path / "s.db", costs={"heat": cubic}).spent
    assert spent["heat"] == pytest.approx(0.125 + 8)
