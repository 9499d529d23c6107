"""`Study.add_simulations`, and what revisions and a clearing do to simulated data."""

import math

import pandas as pd
import pytest

from botorch_vabo import Choice, Limit, Simulation, Study
from botorch_vabo.study import record_of
from tests.study.studies import START, new_study, plant

ROW = {"x": 0.3, "y": 0.4, "f": 1.0, "g": -0.5}


@pytest.mark.parametrize("table", [list, iter, pd.DataFrame])
def test_rows_may_lack_outcomes_fail_or_lie_outside(table):
    rows = [
        ROW,
        {"x": 7, "y": -1, "g": 3},
        {"x": 0.5, "y": 0.5, "f": math.nan, "g": None},
        {"x": 0.6, "y": 0.5, "g": 9, "failed": True},
        {"x": 0.7, "y": 0.5, "f": 2, "status": "Failed"},
        {"x": 0.8, "y": 0.5, "failure": "surge"},
    ]
    study = new_study()
    added = study.add_simulations(table(rows))
    assert added == study.simulations and all(run.from_table for run in added)
    assert added[1].parameters == {"x": 7, "y": -1}
    assert [run.outcomes for run in added] == [
        {"f": 1, "g": -0.5},
        {"g": 3},
        {},
        {"g": 9},
        {"f": 2},
        {},
    ]
    assert [bool(run.failure) for run in added] == [False, False, True, True, True, True]
    assert added[-1].failure == "surge"
    assert study.add_simulations(table(rows)) == []
    assert len(study.observations) == 1 and study.best.parameters == START


@pytest.mark.parametrize(
    ("rows", "text"),
    [
        (ROW, "Expected a list of rows"),
        ("table.csv", "Expected a list of rows"),
        ([ROW, [0.1, 0.2]], "Row 2: "),
        ([ROW, {"x": 0.1, "f": 1}], r"Row 2: No value for \['y'\]"),
        ([ROW, {**ROW, "x": math.nan}], "Row 2: Parameter 'x' is NaN"),
        ([ROW, {**ROW, "f": "1,5"}], "Row 2: Outcome 'f' must be a number"),
        ([ROW, {**ROW, "g": math.inf}], "Row 2: Outcome 'g' must be finite"),
        ([ROW, {**ROW, "failed": "no"}], "`failed` must be True or False"),
        ([{**START, "f": 1, "G": 2}], "Did you mean 'g'"),
        ([{**START, "power": 1}], r"does not model its \['power'\]"),
        ([START], "No row has any of"),
        ([ROW] * 5001, "at most 5000"),
    ],
)
def test_a_wrong_row_adds_none(rows, text):
    study = new_study()
    with pytest.raises(ValueError, match=text):
        study.add_simulations(rows)
    assert study.simulations == []


def test_a_column_that_may_stand_for_a_missing_outcome_is_pointed_out():
    with pytest.warns(UserWarning, match=r"has no \['g'\].*\['heat'\]"):
        new_study().add_simulations([{**START, "f": 1, "heat": 2}])


def test_a_sister_machines_campaign_is_taken_as_it_is():
    sister = new_study()
    sister.add_trial({"x": 0.7, "y": 0.5}, {"f": 1, "g": 0.1})
    sister.add_trial({"x": 0.9, "y": 0.5}, failed=True, held=["g"])
    sister.add_trial({"x": 0.4, "y": 0.5}, {"g": -1}, lost=["f"])
    sister.cancel(sister.ask())
    study = new_study()
    added = study.add_simulations(sister.to_dataframe())
    assert [(run.parameters["x"], run.outcomes, bool(run.failure)) for run in added] == [
        (0.7, {"f": 1, "g": 0.1}, False),
        (0.9, {}, True),
        (0.4, {"g": -1}, False),
    ]
    assert new_study().add_simulations(study.simulations) == added


def test_a_worst_beyond_its_parts_is_put_down_to_the_worst_part():
    study = new_study(started=False, limits=[Limit("g", upper=0, budget=4, worst_of=["a", "b"])])
    (run,) = study.add_simulations([{**START, "f": 1, "a": -2, "b": -1, "g": 5}])
    assert (run.outcomes["a"], run.outcomes["b"]) == (-2, 5)
    with pytest.raises(ValueError, match="give the parts"):
        study.add_simulations([{**START, "g": 5}])


def test_the_data_outlasts_revisions_and_extensions(tmp_path):
    study = new_study(storage=tmp_path / "s.db")
    study.add_simulations([{**ROW, "noise": 60}])
    study.extend(horizon=9)
    study.revise(
        parameters={"x": (0, 0.25), "z": (0, 9)},
        contexts={"ambient": (20, 40)},
        so_far={"z": 4, "ambient": 25},
        limits=[Limit("noise", upper=70, budget=1)],
    )
    expected = Simulation(
        parameters={"x": 0.3, "y": 0.4, "z": 4},
        context={"ambient": 25},
        outcomes={"f": 1, "g": -0.5, "noise": 60},
        from_table=True,
    )
    assert Study.load(study.storage).simulations == study.simulations == [expected]
    assert [then.simulations for _, then in record_of(study).problem.past] == [()]


def test_a_category_that_a_run_has_stays_until_the_runs_are_cleared(tmp_path):
    parameters = {"x": (0, 1), "mode": Choice(["eco", "boost", "off"])}
    study = new_study(started=False, parameters=parameters, storage=tmp_path / "s.db")
    study.clear_simulations()
    study.add_simulations([{"x": 0.5, "mode": "off", "f": 1}])
    with pytest.raises(ValueError, match=r"in a simulated run.*`clear_simulations`"):
        study.revise(parameters={"mode": Choice(["eco", "boost"])})
    study.clear_simulations(reason="new mesh")
    (entry,) = study.amendments
    assert (entry.kind, entry.old, entry.reason) == ("clearing", {"simulations": 1}, "new mesh")
    study.revise(parameters={"mode": Choice(["eco", "boost"])})
    assert Study.load(study.storage).simulations == [] and study.twin_agreement() == {}


def test_corrected_settings_are_judged_by_the_runs_that_came_before():
    def judged(later):
        study = new_study()
        study.add_simulations(grid(0.0))
        study.tell(trial := study.ask(), plant(trial.parameters))
        study.add_simulations(later)
        problem, history = record_of(study).before(trial)
        assert (len(problem.simulations), list(history)) == (25, study.observations)
        return study.correct(trial, parameters={"x": 0.5}).predictions, study.remaining_risk

    def grid(shift):
        points = ({"x": i / 4 + shift, "y": j / 4} for i in range(5) for j in range(5))
        return [{**point, **plant(point), "g": point["x"] - 0.6 + 9 * shift} for point in points]

    assert judged(grid(0.1)) == judged([])
