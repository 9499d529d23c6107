"""Readings that share one limit, under the real model."""

import warnings

import numpy as np
import pytest
from scipy import stats

from botorch_vabo import FallbackWarning, Limit, Study
from botorch_vabo.engine.surrogate._worst import worst_quantiles
from botorch_vabo.models import student_t

pytestmark = pytest.mark.filterwarnings("ignore::botorch_vabo.CalibrationWarning")
BARS = ["a", "b", "c"]
PLACES = [(0.5, 0.5), (0.6, 0.5), (0.5, 0.6), (0.42, 0.45)]


def plant(settings):
    x, y = settings["x"], settings["y"]
    return {"mass": x + y, "a": 30 - 16 * x, "b": 29 - 14 * y, "c": 12 + 5 * x * y}


def truss(*limits, minimize="mass"):
    study = Study({"x": (0, 1), "y": (0, 1)}, minimize=minimize, limits=limits, horizon=5)
    for x, y in PLACES:
        study.add_observation({"x": x, "y": y}, plant({"x": x, "y": y}))
    return study


@pytest.mark.parametrize("band", [{"upper": 25}, {"lower": 10}, {"lower": 10, "upper": 25}])
@pytest.mark.parametrize("objective", ["mass", "b"])
def test_the_risk_is_that_of_a_limit_on_each_part_with_the_same_allowance(band, objective):
    terms = {**band, "budget": 4, "noise": 0.1}
    other = Limit("mass", upper=1.5, budget=0.01)
    shared = truss(Limit("stress", **terms, worst_of=BARS), other, minimize=objective)
    apart = truss(*(Limit(name, **terms) for name in BARS), other, minimize=objective)
    points = [{"x": x, "y": y} for x in (0.1, 0.4, 0.9) for y in (0.2, 0.5)]
    for one, each in zip(shared.predict(points), apart.predict(points), strict=True):
        assert one.risk == pytest.approx(each.risk)
        assert one.probability_feasible == pytest.approx(each.probability_feasible)
        assert {name: one.predictions[name] for name in each.predictions} == each.predictions
    trial = shared.ask()
    assert trial.allowance == {"stress": 2, "mass": pytest.approx(0.1)}
    assert trial.risk == pytest.approx(apart.predict(trial.parameters).risk)
    assert trial.risk <= trial.epsilon


@pytest.mark.parametrize("band", [{"upper": 3}, {"lower": -3}, {"lower": -3, "upper": 4}])
def test_the_quantiles_of_the_worst_match_a_simulation_with_scipy(band):
    rng, limit = np.random.default_rng(1), Limit("worst", **band, budget=0)
    mean, deviation = rng.normal(0, 1.5, (3, 4, 8)), rng.uniform(0.2, 1, (3, 4, 8))
    levels = [0.025, 0.5, 0.975]
    found = worst_quantiles(limit, mean, deviation, levels)
    freedom, shape = student_t.DEGREES_OF_FREEDOM, (4, 100_000)
    for point in range(3):
        component = rng.integers(8, size=shape)
        centre, spread = (np.take_along_axis(a[point], component, 1) for a in (mean, deviation))
        errors = stats.t.rvs(freedom, size=shape, random_state=rng) / stats.t.std(freedom)
        draws = centre + spread * errors
        excess = np.maximum(draws - band.get("upper", np.inf), band.get("lower", -np.inf) - draws)
        worst = np.take_along_axis(draws, excess.argmax(0)[None], 0)
        reached = [(worst < quantile).mean() for quantile in found[:, point]]
        assert np.all(np.abs(np.subtract(reached, levels)) < [0.01, 0.03, 0.01])


def test_the_worst_is_predicted_as_no_milder_than_any_part_and_is_checked_like_them():
    study = truss(Limit("stress", upper=25, budget=4, worst_of=BARS))
    for forecast in study.predict([{"x": x / 299, "y": 0.5} for x in range(300)]):
        for end in ("lower", "median", "upper"):
            values = {name: getattr(span, end) for name, span in forecast.predictions.items()}
            assert values["stress"] >= max(values[name] for name in BARS) - 1e-9
    trial = study.ask()
    study.tell(trial, plant(trial.parameters))
    counts = {k: c.below + c.inside + c.above for k, c in study.calibration().outcomes.items()}
    assert counts == dict.fromkeys(["mass", "stress", *BARS], 1)
    assert max(plant(study.recommend().parameters)[name] for name in BARS) <= 25


def test_a_fallback_is_explained_for_a_limit_with_parts():
    limit = Limit("stress", upper=22.1, budget=0, noise=1, worst_of=BARS)
    home = {"x": 0.5, "y": 0.5}
    study = Study(
        dict.fromkeys(home, (0, 1)), minimize="mass", limits=[limit], horizon=5, home=home
    )
    study.add_observation(home, {**plant(home), "a": 21, "b": 20})
    with pytest.warns(FallbackWarning, match="No untried settings are admissible"):
        assert study.ask().home


def test_fifty_readings_are_modelled():
    bars = [f"bar_{i}" for i in range(49)]
    limit = Limit("stress", upper=25, budget=25, worst_of=bars)
    study = Study({"x": (0, 1)}, minimize="mass", limits=[limit], horizon=2)

    def measure(settings):
        return {"mass": settings["x"], **{k: i / 4 - settings["x"] for i, k in enumerate(bars)}}

    study.run(measure, [{"x": 0.8}], progress=False)
    assert [len(trial.predictions) for trial in study.trials] == [51, 51]
    assert study.best.outcomes["stress"] == study.best.outcomes["bar_48"]


def with_worst_given(**readings):
    limits = [Limit("s", upper=25, budget=100, worst_of=["b1", "b2"])]
    study = Study({"x": (0, 1)}, minimize="f", limits=limits, horizon=5)
    study.add_observation({"x": 0.5}, {"f": 1, "b1": 19, "b2": 19})
    with warnings.catch_warnings(action="ignore"):
        study.tell(study.ask(), {"f": 0.9, **readings})
    return study


def test_correcting_a_part_cannot_erase_a_worst_that_was_read_by_itself():
    study = with_worst_given(b1=20, b2=20, s=30)
    with pytest.raises(ValueError, match="Correct 's' in the same call"):
        study.correct(0, {"b1": 31})
    assert study.spent == {"s": 25}


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_rounded_copy_follows_its_part_and_no_other_correction():
    study = with_worst_given(b1=20, b2=29.96, s=30)
    study.correct(0, {"f": 0.8})
    assert study.spent == {"s": 25}
    study.correct(0, {"b2": 19.96})
    assert study.spent == {"s": 0}


def test_the_model_learns_from_a_worst_beyond_its_parts():
    study = with_worst_given(b1=20, b2=20, s=27)
    assert study.predict([study.trials[0].parameters])[0].probability_feasible < 0.5
