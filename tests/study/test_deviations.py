"""Trials that do not go as they were planned."""

import math

import numpy as np
import pytest

from botorch_vabo import (
    Choice,
    ExperimentFailed,
    FallbackWarning,
    Limit,
    NoSafePointError,
    Parameter,
    ReadingWarning,
    Study,
    SurpriseWarning,
)
from tests.rig import SQUARE, START, advance, distance, inside_by, plant, rig, wild_readings

HOT = inside_by(-0.5)
SLOW = dict.fromkeys("ab", Parameter(0, 1, max_move=0.1))


def two_limits(**options):
    limits = [Limit("heat", upper=331, budget=1), Limit("dust", upper=5, budget=4)]
    study = Study(SQUARE, minimize="power", limits=limits, horizon=20, **options)
    study.add_observation(START, plant(START) | {"dust": 1})
    return study


class TestApplied:
    def test_it_is_modelled_and_charged_as_if_it_had_been_proposed(self, tmp_path):
        study = advance(rig(storage=tmp_path / "s.db"), 3)
        asked, expected = study.ask(), study.predict(HOT)
        done = study.tell(asked, plant(HOT), applied=HOT)
        assert (done.parameters, done.proposed) == (HOT, asked.parameters)
        assert done.predictions == expected.predictions and done.risk > asked.risk
        assert done.risk_taken == asked.risk_taken
        again = Study.load(tmp_path / "s.db")
        assert again.trials[-1] == done and again.spent["heat"] == pytest.approx(0.25)
        assert again.predict(HOT).predictions["heat"].median == pytest.approx(331.5, abs=0.01)

    def test_one_knob_is_enough_and_the_trial_as_handed_out_is_still_known(self):
        study = rig()
        asked = study.ask()
        real = {**asked.parameters, "a": 0.25}
        assert study.tell(asked, plant(real), applied={"a": 0.25}).parameters == real
        assert study.correct(asked, parameters={"a": 0.26}).parameters["a"] == 0.26
        with pytest.raises(ValueError, match="Unknown parameter 'c'"):
            study.tell(study.ask(), plant(START), applied={"c": 1})

    def test_max_move_counts_from_there(self):
        study, far = rig(parameters=SLOW), {"a": 0.4, "b": 0.4}
        first, second = study.ask_batch(2)
        with pytest.warns(ReadingWarning, match="Trial 1 is pending, and the plant has since been"):
            study.tell(first, plant(far), applied=far)
        study.cancel(second)
        assert distance(study.ask().parameters, far) <= 0.1

    def test_home_that_was_not_applied_is_not_home(self):
        study = rig(None, home=START)
        assert not study.tell(study.ask(), plant(inside_by(5)), applied=inside_by(5)).home


class TestUnplanned:
    def test_it_uses_a_step_and_is_charged_but_takes_no_risk(self):
        study = rig(horizon=2)
        trial = study.add_trial(HOT, plant(HOT))
        assert (trial.proposed, trial.risk, study.remaining_risk) == (None, None, 0.05)
        assert study.spent["heat"] == pytest.approx(0.25)
        assert advance(study, 1).finished

    def test_a_finished_study_records_it_too(self):
        study = advance(rig(horizon=1), 1)
        study.add_trial(inside_by(-2), plant(inside_by(-2)))
        assert study.remaining["heat"] == pytest.approx(-3) and "overrun" in study.stop_reason

    def test_an_unread_one_is_charged_although_a_pending_trial_holds_the_budget(self):
        study = rig()
        study.ask()
        with pytest.warns(ReadingWarning, match="the budget that it was allowed has since been"):
            study.add_trial(HOT, failed=True, reason="tripped")
        study.extend(budgets={"heat": 5})
        assert study.spent["heat"] == pytest.approx(1)

    def test_a_trial_that_was_pending_may_have_run_before_it_or_after(self):
        study, near = rig(parameters=SLOW), {"a": 0.15, "b": 0.15}
        asked = study.ask()
        study.add_trial(near, plant(near))
        study.tell(asked, plant(asked.parameters))
        assert study.standing is None
        after = study.ask().parameters
        assert max(distance(after, near), distance(after, asked.parameters)) <= 0.1


class TestParts:
    def test_a_limit_that_is_read_is_charged_and_frees_the_rest(self, tmp_path):
        study = two_limits(storage=tmp_path / "s.db")
        trial = study.tell(study.ask(), {"heat": 331.5}, partial=True)
        study = Study.load(tmp_path / "s.db")
        assert study.pending == [trial] and trial.partial
        assert (study.spent, study.reserved) == ({"heat": 0.25, "dust": 0}, {"heat": 0, "dust": 4})
        study.tell(trial, {"dust": 6}, partial=True)
        done = study.tell(trial, {"power": 0.7, "dust": 6}, partial=True)
        assert (done.status, done.partial) == ("completed", False)
        assert study.spent == {"heat": 0.25, "dust": 1}

    def test_the_model_learns_of_a_part_at_once(self):
        study = rig()
        trial = study.tell(study.ask(), {"heat": 331.5}, partial=True)
        heat = study.predict(trial.parameters).predictions["heat"]
        assert heat.median == pytest.approx(331.5, abs=0.5)

    def test_a_part_cannot_be_taken_back(self):
        study = rig()
        trial = study.tell(study.ask(), {"heat": 331.5}, partial=True)
        for call, cause in [
            (lambda: study.cancel(trial), "has run"),
            (lambda: study.tell(trial, {"heat": 324, "power": 0.7}), "already has heat = 331.5"),
            (lambda: study.tell(trial, {"powr": 0.7}, partial=True), "Did you mean 'power'"),
            (lambda: study.tell(trial, {}), "Missing outcome"),
            (lambda: study.tell(trial, {"power": 1}, applied={"a": 0.5}), "other settings"),
        ]:
            with pytest.raises(ValueError, match=cause):
                call()
        assert study.fail(trial).outcomes == {"heat": 331.5} and study.spent["heat"] == 0.25

    @wild_readings
    def test_a_late_part_does_not_outrank_a_break_since(self):
        study = rig()
        trial = study.ask()
        study.tell(trial, {"heat": plant(trial.parameters)["heat"]}, partial=True)
        study.add_observation(trial.parameters, {"power": 0.7, "heat": 332})
        study.tell(trial, {"power": 0.6})
        assert study.best_reading.parameters == START

    def test_a_further_part_never_lowers_the_worst(self):
        study = rig(None, limit={"worst_of": ["p", "q"]})
        trial = study.add_trial(HOT, {"p": 331.26, "heat": 331.3}, partial=True)
        study.tell(trial, {"q": 330, "power": 0.1})
        assert study.spent["heat"] == pytest.approx(0.09)

    def test_a_run_goes_on_beside_it_and_does_not_repeat_it(self):
        study, ran = rig(horizon=3), []
        waiting = study.tell(study.ask(), {"heat": 324.1}, partial=True)
        study.run(lambda p: ran.append(p) or plant(p), progress=False, on_pending="rerun")
        assert len(ran) == 2 and waiting.parameters not in ran and study.pending == [waiting]


class TestLostSamples:
    @pytest.mark.parametrize(
        ("said", "spent"),
        [
            ({"held": ["heat"]}, {"heat": 0, "dust": 0}),
            ({"lost": ["heat"]}, {"heat": 1, "dust": 0}),
        ],
    )
    def test_only_a_limit_that_nobody_watched_is_charged(self, said, spent):
        study = two_limits()
        trial = study.tell(study.ask(), {"power": 0.7, "dust": 1}, **said)
        assert (trial.status, trial.lost) == ("failed", ("heat",))
        assert study.spent == pytest.approx(spent) and study.best.earlier

    def test_the_search_goes_on_through_a_lost_sample_and_round_a_trip(self):
        def reach(resolve):
            study = advance(rig(), 3)
            trial = study.ask()
            resolve(study, trial)
            return distance(study.ask().parameters, trial.parameters)

        lost = reach(lambda study, trial: study.tell(trial, {}, lost=["power"], held=["heat"]))
        assert lost < reach(lambda study, trial: study.fail(trial, held=["heat"])) / 2

    def test_it_can_be_said_afterwards_and_a_reading_outranks_it(self):
        study = rig()
        trial = study.fail(study.ask())
        study.correct(trial, held=["heat"])
        assert study.spent["heat"] == 0
        assert study.correct(trial, {"heat": 331.5}).held == () and study.spent["heat"] == 0.25
        with pytest.raises(ValueError, match="said to have held, but a reading breaks it"):
            study.correct(trial, held=["heat"])

    @pytest.mark.parametrize(("tripped", "lost"), [(True, ()), (False, ("heat",))])
    def test_a_plant_can_say_it(self, tripped, lost):
        def measure(settings):
            raise ExperimentFailed("no sample", {"power": 0.7}, held=["heat"], tripped=tripped)

        study = rig(horizon=1)
        study.run(measure, progress=False)
        assert (study.trials[0].lost, study.trials[0].failure) == (lost, "no sample")
        assert study.spent["heat"] == 0


class TestFixed:
    def test_the_others_move_and_the_next_trial_is_free_again(self):
        study = advance(rig(), 4)
        trial = study.ask(fixed={"a": 0.2})
        assert trial.parameters["a"] == 0.2 and trial.parameters["b"] > 0.2
        assert trial.fixed == ("a",) and trial.risk <= trial.epsilon
        study.tell(trial, plant(trial.parameters))
        assert study.ask().parameters["a"] != 0.2

    def test_all_knobs_may_be_held_and_are_still_checked(self):
        study = rig()
        assert study.cancel(study.ask(fixed={"a": 0.201, "b": 0.2})).parameters["a"] == 0.201
        with pytest.raises(NoSafePointError, match="Hold a and b nearer"):
            study.ask(fixed={"a": 0.9, "b": 0.9})

    @pytest.mark.parametrize(
        ("fixed", "cause"),
        [({"a": 1.5}, "outside its range"), ({"a": 0.4}, "max_move"), ({"c": 1}, "Unknown")],
    )
    def test_settings_that_cannot_be_had_are_refused(self, fixed, cause):
        with pytest.raises(ValueError, match=cause):
            rig(parameters=SLOW).ask(fixed=fixed)


class TestInfeasibleStart:
    @pytest.mark.parametrize("beyond", [0.1, 0.5, 1.0])
    @pytest.mark.parametrize("home", [False, True])
    def test_it_is_led_back_under_the_chance_constraint(self, beyond, home, recwarn):
        start = inside_by(-beyond)
        study = advance(rig(start, budget=10, home=start if home else None), 10)
        assert study.best is not None and study.remaining["heat"] >= 0
        assert all(trial.risk <= trial.epsilon for trial in study.trials)
        assert "looks for settings that do" in study.trials[0].note
        assert not [w for w in recwarn if w.category is FallbackWarning]

    @pytest.mark.parametrize("budget", [0, 0.2])
    def test_one_that_the_budget_does_not_afford_is_refused(self, budget):
        with pytest.raises(NoSafePointError, match="less than their budgets afford"):
            rig(HOT, budget=budget).ask()


class TestRounded:
    @pytest.mark.parametrize("budget", [0, 1])
    def test_the_risk_is_that_of_the_few_digits(self, budget):
        study = rig(budget=budget)
        for _ in range(10):
            trial = study.cancel(study.ask(rounded=True))
            assert all(value == round(value, 5) for value in trial.parameters.values())
            assert trial.risk == pytest.approx(study.predict(trial.parameters).risk)
            assert trial.risk <= trial.epsilon
            study.correct(trial, plant(trial.parameters))

    def test_a_recommendation_stays_on_the_safe_side(self):
        study = advance(rig(budget=0, horizon=30), 30)
        pick = study.recommend(rounded=True).parameters
        assert plant(pick)["heat"] <= 331 and distance(pick, study.best.parameters) <= 1e-3
        assert all(value == round(value, 6) for value in pick.values())


class TestSurprises:
    @pytest.mark.parametrize("steps", [0, 1, 5])
    @pytest.mark.parametrize("name", ["power", "heat"])
    @pytest.mark.parametrize("factor", [0.1, 10])
    def test_a_slipped_decimal_point_is_recorded_and_questioned(self, steps, name, factor):
        def measure(settings):
            return {**plant(settings), "power": 1400 + 200 * plant(settings)["power"]}

        study = rig(None, budget=math.inf, limit={"max_violation": 1})
        study.add_observation(START, measure(START))
        for _ in range(steps):
            study.tell(trial := study.ask(), measure(trial.parameters))
        trial = study.ask()
        readings = measure(trial.parameters)
        readings[name] *= factor
        with pytest.warns(SurpriseWarning, match=rf"correct\({steps}, {{'{name}': "):
            study.tell(trial, readings)
        assert study.trials[-1].outcomes == readings
        study.correct(trial, measure(trial.parameters))  # without a further warning

    def test_only_the_odd_rows_of_a_table_are_named(self):
        rng = np.random.default_rng(0)
        points = [dict(zip("ab", pair, strict=True)) for pair in rng.random((60, 2))]
        rows = [point | plant(point) for point in points]
        rig(None).add_observations(rows)
        rows[7]["heat"], rows[30]["heat"] = 32.9, 33.1
        with pytest.warns(SurpriseWarning) as caught:
            rig(None).add_observations(rows)
        assert str(caught[0].message).count("in observation") == 2


@pytest.mark.parametrize(
    ("knob", "setting"),
    [
        ((0.1, 0.3), 0.3),
        ((0.7, 0.9), 0.7),
        (Parameter(0, 1, step=0.1), 0.3),
        (Choice([0.1, 1]), 0.1),
    ],
)
@pytest.mark.parametrize("through", [np.float32, lambda value: float(np.float32(value))])
def test_a_setting_that_went_through_float32_is_that_setting(knob, setting, through):
    study = Study({"a": knob}, minimize="y", limits=[], horizon=1, home={"a": through(setting)})
    assert study.home == {"a": setting}
    assert study.add_observation({"a": setting + 1e-6}, {"y": 1}).parameters["a"] != setting


@pytest.mark.parametrize("step", [None, 10])
def test_a_narrow_range_far_from_zero_keeps_its_digits(step):
    knob = Parameter(499_653_900, 499_654_020, step=step)
    study = Study({"hertz": knob}, minimize="y", limits=[], horizon=1)
    value = float(np.float32(knob.high))
    assert value != knob.high
    assert study.add_observation({"hertz": value}, {"y": 1}).parameters == {"hertz": value}


def test_a_studys_own_table_is_earlier_data_to_another():
    study = advance(rig(), 1)
    study.tell(study.ask(), plant(HOT) | {"status": 3.0}, applied=HOT)
    study.fail(study.ask(), {"power": 0.6}, held=["heat"])
    study.cancel(study.ask())
    study.tell(study.ask(), {"heat": 331.1}, partial=True, applied=inside_by(-0.1))
    study.ask()
    added = rig(None).add_observations(study.to_dataframe(earlier=True))
    ran = [*study.observations, *(study.trials[index] for index in (0, 1, 2, 4))]
    assert [(t.parameters, t.outcomes) for t in added] == [(t.parameters, t.outcomes) for t in ran]
    assert [t.status for t in added] == ["completed"] * 3 + ["failed"] * 2


def test_rows_that_lack_a_reading_come_back_as_such_and_not_as_trips():
    study = rig()
    study.tell(study.ask(), {"heat": 324.2}, lost=["power"])
    study.revise(limits=[Limit("dust", upper=5, budget=4)])
    with pytest.raises(NoSafePointError, match="No experiment has a reading of 'dust'"):
        study.ask()
    added = two_limits().add_observations(study.to_dataframe(earlier=True))
    assert [trial.lost for trial in added] == [("dust",), ("power", "dust")]


def test_a_batch_that_ran_far_apart_needs_to_be_told_where_the_plant_stands():
    study, far = rig(parameters=SLOW), {"a": 0.4, "b": 0.4}
    first, second = study.ask_batch(2)
    study.tell(second, plant(second.parameters))
    study.tell(first, plant(far), applied=far)
    with pytest.raises(ValueError, match="Say where the plant stands"):
        study.ask()
    assert distance(study.ask(current=far).parameters, far) <= 0.1


def test_an_unread_unplanned_trial_takes_what_an_earlier_one_gives_back():
    study = rig()
    study.fail(study.ask())
    study.add_trial(HOT, failed=True)
    study.extend(budgets={"heat": 5})
    study.correct(0, held=["heat"])
    assert study.spent["heat"] == pytest.approx(1)


def test_settings_that_have_tripped_are_neither_run_nor_recommended():
    study = advance(rig(limit={"failure_cost": 0}), 3)
    best, pending = study.best, study.ask()
    with pytest.warns(ReadingWarning, match="since tripped at its settings"):
        study.add_trial(pending.parameters, failed=True)
    study.add_trial(best.parameters, failed=True)
    assert best.parameters not in (study.best.parameters, study.recommend().parameters)
    lone = rig()
    for expected in (START, None):
        lone.add_observation(START, {}, failed=True)
        assert (lone.best and lone.best.parameters) == expected
