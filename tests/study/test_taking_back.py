"""Withdrawing a result, taking back a reading, and saying whether the plant tripped."""

from dataclasses import replace

import pytest

from botorch_vabo import Limit, ReadingWarning, Study
from botorch_vabo.study import record_of
from tests.rig import START, advance, inside_by, plant, rig

pytestmark = pytest.mark.filterwarnings("ignore::botorch_vabo.ReadingWarning")
HOT = inside_by(-0.5)


class TestWithdraw:
    def test_a_proposed_trial_is_as_it_was_handed_out(self, tmp_path):
        study = advance(rig(storage=tmp_path / "s.db"), 2)
        asked = study.ask()
        before = study.remaining_risk, study.reserved
        told = study.tell(asked, {"power": 0, "heat": 350}, applied=HOT)
        assert study.finished
        study.withdraw(told, reason="It was another machine's.")
        study = Study.load(study.storage)
        assert study.pending == [replace(asked, withdrawn=True)]
        assert (study.remaining_risk, study.reserved) == before and study.spent == {"heat": 0}
        (entry,) = study.amendments
        assert (entry.kind, entry.old, entry.reason) == (
            "withdrawal",
            told,
            "It was another machine's.",
        )
        assert not study.tell(told, plant(asked.parameters)).withdrawn

    @pytest.mark.parametrize("add", [Study.add_trial, Study.add_observation])
    def test_anything_else_leaves_the_model_and_the_ledger(self, add):
        study, untouched = advance(rig(), 2), advance(rig(), 2)
        gone = study.withdraw(add(study, inside_by(3), {"power": -9, "heat": 331.5}))
        assert gone.withdrawn and gone in [*study.trials, *study.observations]
        assert (study.spent, study.best) == (untouched.spent, untouched.best)
        assert study.predict(HOT) == untouched.predict(HOT)
        assert len(study.to_dataframe(earlier=True)) == 4

    def test_a_correction_brings_it_back(self):
        study = rig()
        study.withdraw(study.add_trial(HOT, plant(HOT)))
        assert study.correct(0, plant(HOT)).status == "completed"
        assert study.spent["heat"] == pytest.approx(0.25)

    def test_importing_the_log_again_does_not(self):
        study, rows = rig(), [HOT | plant(HOT)]
        study.withdraw(study.add_observations(rows)[0])
        assert study.add_observations(rows, skip_known=True) == []

    def test_it_needs_a_result(self):
        study = rig()
        with pytest.raises(ValueError, match=r"no result to withdraw\. If it never ran, `cancel`"):
            study.withdraw(study.ask())
        with pytest.raises(ValueError, match="Trial 0 has no result"):
            study.withdraw(study.cancel(0))

    @pytest.mark.parametrize(
        ("news", "why"),
        [
            (lambda s, p: s.add_observation(p, {"power": 1, "heat": 335}), "broken a limit"),
            (lambda s, p: s.add_observation(p, {}, failed=True), "tripped"),
            (lambda s, p: s.add_trial(HOT, plant(HOT)), "been spent"),
            (lambda s, p: s.revise(limits=[Limit("heat", upper=324.1, budget=1)]), "revised"),
        ],
    )
    def test_what_came_meanwhile_bars_the_trial(self, news, why):
        study = advance(rig(), 1)
        news(study, study.trials[0].parameters)
        with pytest.warns(UserWarning, match=f"Trial 0 is pending, and .*{why}"):
            study.withdraw(0)


class TestLost:
    def test_an_objective_leaves_the_results_and_costs_nothing(self):
        study = advance(rig(), 2)
        trial = study.correct(1, lost=["power"])
        assert (trial.status, trial.tripped, list(trial.outcomes)) == ("failed", False, ["heat"])
        assert study.best.index == 0 and study.spent == {"heat": 0}
        assert study.correct(1, {"power": 0.1}).status == "completed"

    @pytest.mark.parametrize(("held", "cost"), [([], 1), (["heat"], 0)])
    def test_a_limit_is_then_charged_as_unread(self, held, cost):
        study = rig()
        study.tell(study.ask(), {"power": 0.7, "heat": 999})
        study.correct(0, lost=["heat"], held=held)
        assert study.spent["heat"] == pytest.approx(cost) and not study.finished

    @pytest.mark.parametrize(
        ("read", "lost", "left"),
        [
            ({"x": 331.5, "y": 320}, "x", {"y"}),
            ({"x": 320, "y": 331.5}, "x", {"y", "heat"}),
            ({"x": 331.5, "y": 320}, "heat", set()),
            ({"x": 331.5}, "heat", {"x", "heat"}),  # it stands for the part that was never read
        ],
    )
    def test_the_worst_follows_its_parts(self, read, lost, left):
        study = rig(None, limit={"worst_of": ["x", "y"]})
        study.add_trial(START, read, failed=True)
        assert set(study.correct(0, lost=[lost]).outcomes) == left

    def test_a_reading_cannot_be_both_given_and_lost(self):
        with pytest.raises(ValueError, match="'power' is said to be lost"):
            advance(rig(), 1).correct(0, {"power": 1}, lost=["power"])


class TestTripped:
    @pytest.mark.parametrize(
        "change",
        [{"outcomes": {"power": 0, "heat": 325}}, {"lost": ["power"]}, {"held": ["heat"]}],
    )
    def test_nothing_else_erases_a_trip(self, change, tmp_path):
        study = advance(rig(storage=tmp_path / "s.db"), 2)
        study.correct(study.fail(study.ask()), **change)
        study = Study.load(study.storage)
        assert study.trials[2].tripped and study.best.index == 1
        assert not study.correct(2, tripped=False).tripped

    def test_a_good_result_can_turn_out_a_trip_and_back(self):
        study = advance(rig(), 2)
        good = study.trials[1]
        assert study.correct(good, tripped=True).outcomes == good.outcomes
        assert good.parameters != study.recommend().parameters
        assert study.correct(good, tripped=False) == good == study.best

    def test_some_readings_of_a_cancelled_trial_make_no_trip(self):
        study = rig()
        trial = study.correct(study.cancel(study.ask()), {"heat": 325})
        assert (trial.status, trial.tripped, trial.risk_taken) == ("failed", False, trial.risk)

    @pytest.mark.parametrize("late", [{"outcomes": {"heat": 326}}, {"lost": ["power"]}])
    def test_mending_an_older_result_does_not_outrank_a_trip(self, late):
        study, spot = rig(), inside_by(5)
        study.add_trial(spot, plant(spot))
        study.add_trial(spot, {"power": plant(spot)["power"]}, held=["heat"])
        study.add_trial(spot, failed=True, held=["heat"])
        study.correct(1, **late)
        assert study.best.parameters == START and record_of(study).history[-1].tripped


@pytest.mark.parametrize("later", ["trip", "break"])
@pytest.mark.parametrize("kind", ["unplanned", "observation", "proposed", "cancelled"])
def test_a_result_that_is_put_back_outranks_nothing_later(kind, later):
    study = rig(budget=100)
    trial = study.ask()
    place, readings = trial.parameters, plant(trial.parameters)
    if kind == "proposed":
        study.tell(trial, readings)
    else:
        study.cancel(trial)
    if kind in ("unplanned", "observation"):
        trial = (study.add_trial if kind == "unplanned" else study.add_observation)(place, readings)
    if later == "trip":
        study.add_trial(place, failed=True, held=["heat"])
    else:
        study.add_trial(place, readings | {"heat": 332})
    if kind != "cancelled":
        study.withdraw(trial)
    (study.tell if kind == "proposed" else study.correct)(trial, readings)
    assert study.best_reading.parameters == START


class TestATrialThatRestsOnAFalseReading:
    @pytest.mark.parametrize("how", ["withdraw", "lost"])
    def test_it_is_barred(self, tmp_path, how):
        study = rig(storage=tmp_path / "s.db")
        false = study.add_observation(HOT, plant(HOT) | {"heat": 322})
        study.ask()
        with pytest.warns(ReadingWarning, match="taken back. Do not run it"):
            study.withdraw(false) if how == "withdraw" else study.correct(false, lost=["heat"])
        assert list(record_of(Study.load(study.storage)).overtaken) == [0]

    def test_one_that_was_chosen_before_is_not(self):
        study = rig()
        study.ask()
        study.withdraw(study.add_observation(HOT, plant(HOT) | {"heat": 322}))
        study.correct(study.observations[0], lost=["power"])
        assert not record_of(study).overtaken
