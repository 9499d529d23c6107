"""The bookkeeping of a study. Tests that take `quick_engine` do not depend on the proposals."""

import copy
import dataclasses
import math
import pickle
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

from botorch_vabo import (
    Choice,
    FallbackWarning,
    FinishedError,
    Limit,
    LinearConstraint,
    NoSafePointError,
    Parameter,
    Study,
)
from tests.study.studies import START, new_study, plant, propose_at_random, snapshot
from tests.study.studies import quick_engine as quick_engine

FINE = {"f": 1.0, "g": -1.0}


@pytest.fixture(params=["memory", "file"])
def study(request, tmp_path, quick_engine):
    return new_study(storage=tmp_path / "study.db" if request.param == "file" else None)


def test_the_ledger_follows_the_results(study):
    assert (study.spent, study.remaining) == ({"g": 0}, {"g": 4})
    told = study.tell(study.ask(), {"f": 0.0, "g": 1.5, "note": 7})
    assert (told.status, told.outcomes["note"]) == ("completed", 7)
    study.tell(study.ask().index, {"f": 0.1, "g": 0.0})
    assert (study.spent, study.remaining) == ({"g": 2.25}, {"g": 1.75})
    assert study.best == study.best_reading == study.trials[1]
    assert "2 of 6 trials done, 'g' spent 2.25 of 4" in repr(study)
    while not study.finished:
        assert study.stop_reason is None
        study.tell(study.ask(), FINE)
    assert [trial.index for trial in study.trials] == list(range(6))
    with pytest.raises(FinishedError, match="all 6 trials"):
        study.ask()


def test_pending_results_are_accepted_after_an_overrun(study):
    first, second = study.ask_batch(2)
    assert study.reserved == {"g": pytest.approx(4)}
    study.tell(second, {"f": 0, "g": 3})
    assert study.finished
    with pytest.raises(FinishedError, match="overrun"):
        study.ask()
    study.tell(first, {"f": 0, "g": 1})
    assert study.remaining == {"g": -6}


def test_failing_is_charged_and_cancelling_is_not(study):
    blind, partial, unrun, _ = study.ask_batch(4)
    assert study.fail(blind, reason="trip").failure == "trip"
    study.fail(partial, {"g": 0.5})
    study.cancel(unrun)
    assert study.spent == {"g": 1 + 0.25}
    assert [trial.index for trial in study.pending] == [3]
    assert len(study.ask_batch(10)) == 3


def test_a_batch_is_all_or_nothing(study, quick_engine):
    def give_up_on_the_last(*arguments, slots, **options):
        if slots == 1:
            raise NoSafePointError
        return propose_at_random(*arguments, slots=slots, **options)

    quick_engine.propose = give_up_on_the_last
    with pytest.raises(NoSafePointError):
        study.ask_batch(3)
    assert study.trials == []


def test_a_fallback_warns_at_the_callers_line(study, quick_engine):
    quick_engine.propose = lambda *arguments, **options: dataclasses.replace(
        propose_at_random(*arguments, **options), fallback=True, note="Nothing is admissible."
    )
    with pytest.warns(FallbackWarning, match="Nothing is admissible") as caught:
        study.tell(study.ask(), FINE)
    assert [warning.filename for warning in caught] == [__file__]


BAD_CALLS = [
    (lambda s: s.tell(0, FINE), "already completed"),
    (lambda s: s.fail(0), "already completed"),
    (lambda s: s.cancel(0), "already completed"),
    (lambda s: s.tell(s.observations[0], FINE), "Observation 0 is already"),
    (lambda s: s.tell(2, FINE), "Unknown trial 2: the last is trial 1"),
    (lambda s: s.tell(-1, FINE), "at least 0"),
    (lambda s: s.tell(True, FINE), "whole number"),
    (lambda s: s.tell(new_study(seed=1).ask_batch(2)[1], FINE), "another study"),
    (lambda s: s.tell(1, {"f": 1.0}), "Missing outcome"),
    (lambda s: s.tell(1, {"f": 1.0, "g": math.nan}), "'g' is NaN"),
    (lambda s: s.tell(1, {"f": math.inf, "g": 0}), "'f' must be finite"),
    (lambda s: s.tell(1, [1.0, 0.0]), "mapping"),
    (lambda s: s.tell(1, FINE, noise={"g": -1}), "negative"),
    (lambda s: s.tell(1, FINE, context={"wind": 1}), "Unknown context"),
    (lambda s: s.fail(1, {"gg": 1}), "Did you mean 'g'"),
    (lambda s: s.fail(1, "tripped"), "mapping"),
    (lambda s: s.fail(1, reason=RuntimeError()), "must be text"),
    (lambda s: s.ask({"wind": 1}), "Unknown context"),
    (lambda s: s.ask(current={"x": 1}), "Missing parameter"),
    (lambda s: s.ask_batch(0), "at least 1"),
    (lambda s: s.add_observation({"x": 0.1}, FINE), "Missing parameter"),
    (lambda s: s.add_observations([{**START, **FINE}, START]), "Row 2: Missing outcome"),
    (lambda s: s.add_observations({**START, **FINE}), "list of rows"),
    (lambda s: s.add_observations([{**START, **FINE}], noise=[]), "0 entries"),
    (lambda s: s.add_observations([{**START, **FINE}] * 2994), "at most 3000"),
    (lambda s: s.add_observations(iter(dict, None)), "at most 3000"),
    (lambda s: s.correct(1, FINE), "is pending"),
    (lambda s: s.correct(0, FINE), "nothing to correct"),
    (lambda s: s.correct(0, {"gg": 1}), "Did you mean 'g'"),
    (lambda s: s.correct(0, {"g": math.nan}), "NaN"),
    (lambda s: s.correct(0, parameters={"z": 1}), "Unknown parameter"),
    (lambda s: s.extend(), "Nothing to extend"),
    (lambda s: s.extend(horizon=5), "Cannot lower horizon from 6 to 5"),
    (lambda s: s.extend(horizon=9, budgets={"g": 1}), "Cannot lower the budget of 'g'"),
    (lambda s: s.extend(budgets={"f": 9}), "Unknown limit"),
    (lambda s: s.extend(delta=1), "between 0 and 1"),
    (lambda s: s.extend(horizon=3000), "at most 3000"),
    (lambda s: s.predict({"x": 0.1, "z": 0}), "Unknown parameter"),
]


@pytest.mark.parametrize(("call", "message"), BAD_CALLS)
def test_bad_input_names_its_cause_and_changes_nothing(quick_engine, call, message):
    study = new_study()
    study.tell(study.ask(), FINE)
    study.ask()
    before = snapshot(study)
    with pytest.raises(ValueError, match=message):
        call(study)
    assert snapshot(study) == before


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"maximize": "f"}, "exactly one"),
        ({"minimize": None}, "exactly one"),
        ({"seed": 0.5}, "seed must be a whole number"),
        ({"horizon": 3000}, "at most 3000"),
        ({"lengthscales": [1]}, "mapping"),
        ({"constraints": LinearConstraint({"x": 1}, upper=1)}, "must be a list"),
    ],
)
def test_a_bad_definition_leaves_no_file(tmp_path, changes, message):
    with pytest.raises(ValueError, match=message):
        new_study(**changes, storage=tmp_path / "study.db")
    assert list(tmp_path.iterdir()) == []


def test_nothing_that_is_handed_in_or_out_can_change_the_record(quick_engine):
    rule, outcomes = LinearConstraint({"x": 1}, upper=1), dict(FINE)
    study = new_study(constraints=[rule])
    told = study.tell(study.ask(), outcomes)
    corrected = study.correct(told, {"g": -2})
    asked = study.ask()
    before = copy.deepcopy((snapshot(study), study.constraints, study.parameters, study.remaining))
    entry = study.amendments[0]
    held = [told, corrected, asked, entry.old, entry.new, study.best, study.best_reading]
    for trial in [*held, *study.trials, *study.observations, *study.pending]:
        for values in (trial.parameters, trial.outcomes, trial.reserved, trial.predictions):
            values.clear()
    for values in (outcomes, rule.weights, study.constraints[0].weights, study.parameters):
        values.clear()
    for values in (study.remaining, study.spent, study.trials, study.limits):
        values.clear()
    assert (snapshot(study), study.constraints, study.parameters, study.remaining) == before
    with pytest.raises(ValueError, match="changed after it was handed out"):
        study.tell(asked, FINE)
    with pytest.raises(AttributeError):
        study.horizon = 100


def test_the_context_can_be_corrected_when_telling(quick_engine):
    study = new_study(contexts={"ambient": (0, 40), "wind": (0, 30)})
    told = study.tell(study.ask({"ambient": 21, "wind": 3}), FINE, context={"wind": 9})
    assert told.context == {"ambient": 21, "wind": 9}


def test_a_correction_reopens_the_study_and_stays_in_the_record(study):
    wrong = study.tell(study.ask(), {"f": 0.5, "g": 10, "extra": 1})
    assert study.finished
    right = study.correct(wrong, {"g": 1.0, "extra": 2}, reason="decimal point")
    assert right.outcomes == {"f": 0.5, "g": 1.0, "extra": 2}
    assert (study.finished, study.remaining) == (False, {"g": 3})
    (entry,) = study.amendments
    assert (entry.kind, entry.reason) == ("correction", "decimal point")
    assert (entry.old, entry.new) == (wrong, right)


def test_earlier_data_can_be_corrected(study):
    study.correct(study.observations[0], {"g": 1}, parameters={"x": 0.3})
    assert study.observations[0].parameters == {"x": 0.3, "y": 0.5}
    assert (study.best, study.spent) == (None, {"g": 0})


def test_a_reading_that_turns_up_replaces_the_failure_charge(study):
    failed = study.fail(study.ask(), reason="logger down")
    assert study.spent == {"g": 4}
    assert study.correct(failed, {"g": 1}).status == "failed"
    assert study.spent == {"g": 1}
    assert study.correct(failed, {"f": 1}).tripped
    whole = study.correct(failed, tripped=False)
    assert (whole.status, whole.failure) == ("completed", "")


def test_correcting_a_reading_does_not_undo_a_trip(study):
    tripped = study.fail(study.ask(), FINE, reason="trip")
    assert study.correct(tripped, {"f": 2}).status == "failed"


def test_a_cancelled_trial_that_ran_after_all_is_charged(study):
    study.correct(study.cancel(study.ask()), {"f": 0, "g": 1})
    assert (study.trials[0].status, study.spent) == ("completed", {"g": 1})


def test_an_extension_reopens_the_study_and_stays_in_the_record(study):
    study.tell(study.ask(), {"f": 0, "g": 3})
    study.extend(horizon=8, budgets={"g": 10}, delta=0.1, reason="agreed")
    assert (study.finished, study.remaining, study.horizon) == (False, {"g": 1}, 8)
    study.extend(budgets={"g": math.inf})
    first, second = study.amendments
    assert first.old == {"horizon": 6, "delta": 0.05, "budgets": {"g": 4}}
    assert first.new == second.old == {"horizon": 8, "delta": 0.1, "budgets": {"g": 10}}
    assert study.limits[0].budget == math.inf
    assert len(study.ask_batch(20)) == 7


def test_importing_again_adds_only_the_new_rows(study):
    rows = [{"x": x, "y": 2.0, "f": 1.0, "g": 5.0} for x in (0.1, 0.1, 0.3)]
    added = study.add_observations(rows, noise={"g": 0.1}, skip_known=True)
    assert [(trial.index, trial.noise["g"]) for trial in added] == [(1, 0.1), (2, 0.1), (3, 0.1)]
    study.correct(added[2], {"g": 0.5})
    assert study.add_observations(pd.DataFrame(rows[::-1]), skip_known=True) == []
    assert len(study.add_observations([*rows, rows[0]], skip_known=True)) == 1
    assert len(study.add_observations(rows)) == 3
    assert study.spent == {"g": 0}


def test_the_best_is_inside_the_bounds_feasible_and_in_the_right_direction():
    study = new_study(minimize=None, maximize="f", started=False)
    assert study.best is None
    for x, f, g in [(0.1, 1, 0), (0.2, 2, -1), (1.5, 9, -1), (0.4, 9, 0.1)]:
        study.add_observation({"x": x, "y": np.float32(0)}, {"f": f, "g": g})
    study.add_observation(START, {"f": 9, "g": -1}, failed=True)
    assert study.best.parameters == {"x": 0.2, "y": 0}


def test_the_table(study):
    over, failed, cancelled, _ = study.ask_batch(4)
    study.tell(over, {"f": 1, "g": 0.5, "status": 3})
    study.fail(failed, reason="trip")
    study.cancel(cancelled)
    table = study.to_dataframe()
    assert list(table["status_"]) == ["completed", "failed", "cancelled", "pending"]
    assert list(table["x"]) == [trial.parameters["x"] for trial in study.trials]
    assert list(table["cost_g"]) == [0.25, 1, 0, 0]
    assert list(table["feasible"]) == [False, pd.NA, pd.NA, pd.NA]
    assert (table["status"][0], table["failure"][1]) == (3, "trip")
    assert list(study.to_dataframe(earlier=True)["trial"].isna()) == [True] + [False] * 4
    assert list(new_study().to_dataframe().columns[:6]) == ["trial", "status", "x", "y", "f", "g"]


def test_threads_can_share_a_study(study):
    with ThreadPoolExecutor(6) as pool:
        list(pool.map(lambda _: study.tell(study.ask(), FINE), range(6)))
    assert [(t.index, t.status) for t in study.trials] == [(i, "completed") for i in range(6)]


def test_a_copy_of_a_study_in_memory_goes_its_own_way(quick_engine):
    study = new_study()
    copies = [copy.deepcopy(study), pickle.loads(pickle.dumps(study))]
    assert [other.ask() for other in copies] == [study.ask()] * 2


def test_reading_a_stored_study_needs_no_torch(tmp_path, quick_engine):
    study = new_study(storage=tmp_path / "study.db", objective_noise=0.1)
    study.ask()
    script = (
        "import sys; from botorch_vabo import Study; s = Study.load(sys.argv[1]);"
        "s.tell(0, {'f': 1, 'g': 1}); s.best_reading, s.trials, s.calibration(), repr(s);"
        "print(s.remaining, {'torch', 'numpy', 'pandas'} & set(sys.modules))"
    )
    output = subprocess.check_output([sys.executable, "-c", script, study.storage], text=True)
    assert output == "{'g': 3.0} set()\n"


class TestWithTheEngine:
    def test_a_study_improves_on_its_start_and_repeats_with_its_seed(self):
        first, second = new_study(horizon=4), new_study(horizon=4)
        for study in (first, second):
            study.run(plant, progress=False)
        assert first.trials == second.trials
        assert first.best.outcomes["f"] < plant(START)["f"]
        assert first.recommend().parameters in [t.parameters for t in first.trials]

    def test_asking_needs_a_feasible_start(self):
        study = new_study(started=False)
        with pytest.raises(NoSafePointError):
            study.ask()
        assert study.trials == []

    def test_predictions_come_singly_or_as_a_list(self):
        study, far = new_study(), {"x": 1.0, "y": 0.0}
        near, distant = study.predict([START, far])
        assert study.predict(far).risk == pytest.approx(distant.risk)
        assert near.predictions["g"].median == pytest.approx(plant(START)["g"], abs=1e-3)
        assert near.probability_feasible > distant.probability_feasible
        assert study.predict([]) == []

    def test_under_noise_the_best_is_not_the_luckiest_reading(self):
        study = new_study(started=False, objective_noise=1.0)
        for x, readings in [(0.1, [5.0, 5.5, 2.5, 6.0, 5.5, 5.5]), (0.9, [2.6, 3.0, 3.4] * 2)]:
            study.add_observations([{"x": x, "y": 0, "f": f, "g": -1} for f in readings])
        assert study.best_reading.parameters["x"] == 0.1
        assert study.best.parameters["x"] == 0.9
        assert study.best.outcomes["f"] > 2.6

    def test_settings_keep_their_types_and_the_move_starts_from_current(self):
        knobs = {"n": Parameter(0, 100, step=1, max_move=2), "mode": Choice(["a", "b"]), "k": 3}
        study = Study(knobs, minimize="f", limits=[Limit("g", upper=0, budget=math.inf)], horizon=3)
        study.add_observation({"n": 10, "mode": "a"}, FINE)
        settings = study.ask(current={"n": 50, "mode": "a"}).parameters
        assert [type(value) for value in settings.values()] == [int, str, int]
        assert abs(settings["n"] - 50) <= 2


@pytest.mark.parametrize("slope", [0, 1e-3])
@pytest.mark.parametrize("usual", [None, 0.0, 0.01])
def test_a_violation_beside_precise_readings_is_not_put_down_to_its_own_noise(slope, usual):
    limit = Limit("g", upper=0.5, budget=0)
    study = Study({"a": (0, 1), "b": (0, 1)}, minimize="f", limits=[limit], horizon=20)
    for k in range(6):
        noise = None if usual is None else {"g": usual}
        study.add_observation({"a": k / 40, "b": 0.5}, {"f": -k, "g": slope * k}, noise=noise)
    failed = {"a": 0.15, "b": 0.5}
    with warnings.catch_warnings(action="ignore"):
        study.add_observation(failed, {"f": -6, "g": 1}, noise={"g": 0.3})
    assert study.predict(failed).risk > 0.3
