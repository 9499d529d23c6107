"""Readings that share one limit: what is recorded and charged, wherever the trials lie."""

import math

import pytest
import torch

from botorch_vabo import (
    CautiousGP,
    ExperimentFailed,
    Limit,
    ReadingWarning,
    Study,
    TrialStatus,
    ViolationBudget,
)
from tests.rig import wild_readings
from tests.study.studies import quick_engine as quick_engine
from tests.study.studies import snapshot

pytestmark = [
    pytest.mark.usefixtures("quick_engine"),
    pytest.mark.filterwarnings("ignore::botorch_vabo.CalibrationWarning"),
]
BARS = ["a", "b", "c"]
SAFE = {"mass": 9, "a": 10, "b": 20, "c": 15}


def stress(**changes):
    return Limit("stress", **{"upper": 25, "budget": 100, "worst_of": BARS, **changes})


def truss(*limits, minimize="mass", **options):
    limits = limits or [stress()]
    study = Study({"x": (0, 1)}, minimize=minimize, limits=limits, horizon=6, **options)
    study.add_observation({"x": 0.9}, SAFE)
    return study


@pytest.mark.parametrize(
    ("band", "bars", "worst", "cost"),
    [
        ({}, (10, 24, 15), 24, 0),
        ({}, (27, 28, 26), 28, 9),
        ({"upper": None, "lower": 5}, (3, 4, 90), 3, 4),
        ({"lower": 5}, (6, 23, 15), 6, 0),
        ({"lower": 5}, (4, 27, 15), 27, 4),
        ({"lower": 5}, (2, 27, 15), 2, 9),
    ],
)
@wild_readings
def test_the_part_with_the_least_margin_is_charged_once(band, bars, worst, cost):
    study = truss(stress(**band))
    trial = study.tell(study.ask(), {"mass": 1, **dict(zip(BARS, bars, strict=True))})
    assert trial.outcomes["stress"] == worst
    assert study.spent == {"stress": cost}
    assert (study.best == trial) == (cost == 0)


@pytest.mark.parametrize(
    ("read", "failure_cost", "cost", "feasible"),
    [
        ({"a": 20}, None, 16, None),
        ({"a": 20, "b": 21, "stress": 21}, None, 16, None),
        ({"stress": 21}, 3, 3, None),
        ({"a": 26}, None, 16, False),
        ({"a": 30}, None, 25, False),
        ({"a": 26}, 3, 3, False),
        ({"a": 27}, 3, 4, False),
        ({"a": 20, "stress": 30}, 3, 25, False),
        ({"a": 26, "b": 20, "c": 20}, None, 1, False),
        ({"a": 20, "b": 20, "c": 20}, None, 0, True),
    ],
)
def test_a_gap_costs_no_less_than_a_failure_or_what_was_read(read, failure_cost, cost, feasible):
    study = truss(stress(max_violation=4, failure_cost=failure_cost))
    study.fail(study.ask(), read)
    assert study.spent == {"stress": cost}
    verdicts = study.to_dataframe()["feasible"]
    assert verdicts.isna()[0] if feasible is None else verdicts[0] == feasible


@pytest.mark.parametrize(
    ("readings", "cause"),
    [
        ({"mass": 1, "a": 1, "b": 1, "stress": 1}, r"no value for \['c'\]"),
        ({**SAFE, "b": 28, "stress": 24}, "'stress' is given as 24, .* 'b' reads 28"),
        ({**SAFE, "c": math.nan}, "'c' is NaN"),
    ],
)
def test_a_wrong_result_changes_nothing(readings, cause):
    study = truss()
    trial, before = study.ask(), snapshot(study)
    with pytest.raises(ValueError, match=cause):
        study.tell(trial, readings)
    with pytest.raises(ValueError, match=cause):
        study.add_observations([{"x": 0.1, **SAFE}, {"x": 0.2, **readings}])
    assert snapshot(study) == before


@pytest.mark.parametrize(("given", "kept"), [(27.26, 27.26), (27, 27.26), (27.3, 27.3)])
def test_a_rounded_copy_of_the_worst_never_lowers_the_charge(given, kept):
    study = truss()
    assert study.tell(study.ask(), {**SAFE, "b": 27.26, "stress": given}).outcomes["stress"] == kept


def test_a_worst_beyond_its_parts_is_charged_with_a_warning_and_outlasts_their_correction():
    study = truss()
    with pytest.warns(ReadingWarning, match="8 worse than any of its parts"):
        study.tell(study.ask(), {**SAFE, "mass": 1, "stress": 28})
    with pytest.warns(ReadingWarning, match="7 worse"):
        study.correct(0, {"b": 21})
    assert study.spent == {"stress": 9} and study.best.earlier
    study.correct(0, {"b": 29, "stress": 29})
    assert study.spent == {"stress": 16}


@wild_readings
def test_the_worst_follows_corrections_across_a_reload(tmp_path):
    study = truss(storage=tmp_path / "truss.db")
    study.tell(study.ask(), {**SAFE, "a": 52, "b": 26})
    assert study.finished
    study = Study.load(study.storage)
    assert study.limits == [stress()]
    with pytest.raises(ValueError, match="'a' reads 52"):
        study.correct(0, {"stress": 26})
    assert study.correct(0, {"a": 25.2}).outcomes["stress"] == 26
    assert study.spent == {"stress": 1} and not study.finished

    study.fail(study.ask(), {"mass": 1, "a": 26})
    assert "stress" not in study.correct(1, {"a": 16}).outcomes
    assert study.correct(1, {"b": 17}).status == TrialStatus.FAILED
    assert study.spent["stress"] == pytest.approx(100)
    whole = study.correct(1, {"c": 3}, tripped=False)
    assert (whole.status, whole.outcomes["stress"]) == (TrialStatus.COMPLETED, 17)
    assert Study.load(study.storage).spent == {"stress": 1}


def test_a_part_may_be_the_objective_and_under_other_limits():
    pair = Limit("pair", lower=8, budget=50, worst_of=["a", "b"])
    study = truss(stress(), pair, Limit("b", upper=22, budget=50), minimize="a")
    study.tell(study.ask(), {"a": 7, "b": 27, "c": 0})
    assert study.spent == {"stress": 4, "pair": 1, "b": 25}
    assert list(study.to_dataframe())[3:8] == ["a", "stress", "b", "c", "pair"]


def test_the_noise_of_the_worst_stands_for_parts_without_their_own():
    study = truss()
    trial = study.tell(study.ask(), SAFE, noise={"b": 0.1, "stress": 0.5})
    assert trial.noise == {"a": 0.5, "b": 0.1, "c": 0.5}
    assert study.correct(0, noise={"stress": 2}).noise == dict.fromkeys(BARS, 2)


@pytest.mark.filterwarnings("ignore::botorch_vabo.ReadingWarning")
@pytest.mark.parametrize(
    ("repeat", "noise", "still_best"),
    [
        ({"a": 26}, {"a": 1}, True),
        ({"a": 26}, {"b": 1}, False),
        ({"a": 26, "b": 25.5}, {"a": 1}, False),  # the milder break is the certain one
        ({"stress": 26}, {}, False),
    ],
)
def test_a_later_break_is_weighed_against_the_noise_of_its_own_part(repeat, noise, still_best):
    study = truss()
    study.add_observation({"x": 0.9}, {**SAFE, **repeat}, noise=noise)
    assert (study.best is not None) == still_best


def test_a_part_that_contradicts_the_limits_noise_is_named_although_it_is_not_the_worst():
    study = truss(stress(noise=0.1))
    with pytest.warns(ReadingWarning, match="'a' read 14 in observation 1, but 10") as caught:
        study.add_observation({"x": 0.9}, {**SAFE, "a": 14})
    assert len(caught) == 1


def test_a_run_records_whatever_the_plant_gives(caplog):
    results = iter(
        [
            SAFE,
            {**SAFE, "b": 26, "stress": 15},
            {**SAFE, "a": 27, "c": math.nan},
            ExperimentFailed("It buckled.", {"stress": 28}),
            {**SAFE, "stress": math.nan},
        ]
    )

    def measure(settings):
        if isinstance(result := next(results), Exception):
            raise result
        return result

    study = Study({"x": (0, 1)}, minimize="mass", limits=[stress(failure_cost=2)], horizon=4)
    study.run(measure, [{"x": 0.9}], progress=False)
    assert [t.outcomes["stress"] for t in study.observations + study.trials] == [20, 26, 27, 28, 20]
    assert [t.status for t in study.trials] == ["completed", "failed", "failed", "completed"]
    assert study.spent == {"stress": 1 + 4 + 9}
    assert "'stress' is milder than its worst part" in caplog.text


@pytest.mark.parametrize(
    ("define", "cause"),
    [
        (lambda: stress(worst_of="abc"), "must be a list of the names"),
        (lambda: stress(worst_of=[]), "must be a list of the names"),
        (lambda: stress(worst_of={"a", "b"}), "must be a list of the names"),
        (lambda: stress(worst_of=["a", 2]), "must be a list of the names"),
        (lambda: stress(worst_of=["a", "b", "a"]), "lists 'a' twice"),
        (lambda: stress(worst_of=["a", "stress"]), "lists 'stress' itself"),
        (lambda: truss(stress(worst_of=["a", "x"])), "'x' names more than one"),
        (lambda: truss(minimize="stress"), "objective 'stress' cannot be a limit with `worst_of`"),
        (
            lambda: truss(stress(), Limit("all", upper=1, budget=1, worst_of=["stress", "d"])),
            "'stress' has `worst_of`, so it cannot be a part",
        ),
        (lambda: truss(stress(), Limit("a", lower=25, budget=1)), "leave it no feasible value"),
        (
            lambda: truss(stress(worst_of=[f"bar_{i}" for i in range(50)])),
            "at most 50 modelled readings, the objective included, got 51",
        ),
        (lambda: Limit(1, upper=1, budget=1, worst_of=[1, 2]), "`worst_of`, which a BoTorch loop"),
        (lambda: ViolationBudget([stress()], horizon=3), "`worst_of`, which a BoTorch loop"),
        (
            lambda: CautiousGP(
                torch.zeros(1, 1).double(),
                torch.zeros(1, 4).double(),
                bounds=torch.tensor([[0.0], [1.0]]).double(),
                limits=[stress()],
            ),
            "`worst_of`, which a BoTorch loop",
        ),
    ],
)
def test_what_is_not_supported_is_refused_by_name(define, cause):
    with pytest.raises(ValueError, match=cause):
        define()
