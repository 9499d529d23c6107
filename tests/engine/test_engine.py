"""The engine's behaviour, through `Study`."""

import math
import random
import warnings
from itertools import product

import numpy as np
import pytest
import torch
from scipy.spatial.distance import pdist

from botorch_vabo import (
    Choice,
    CustomCost,
    ExperimentFailed,
    FallbackWarning,
    Limit,
    LinearConstraint,
    NoSafePointError,
    Parameter,
    QuadraticCost,
    Study,
)
from tests.rig import wild_readings

# Whether a run gives one depends on its path, and no test here is about it.
pytestmark = pytest.mark.filterwarnings("ignore::botorch_vabo.CalibrationWarning")

SQUARE = {"a": (0, 1), "b": (0, 1)}
START = {"a": 0.2, "b": 0.2}


def bowl(p):
    """The optimum within the limit is (0.55, 0.45), with a loss of 0.245."""
    return {"loss": (p["a"] - 0.9) ** 2 + (p["b"] - 0.8) ** 2, "heat": p["a"] + p["b"] - 1}


def study_of(parameters=SQUARE, horizon=12, budget=0.01, limit=None, **options):
    limits = [Limit("heat", upper=0, budget=budget, **(limit or {}))]
    return Study(parameters, minimize="loss", limits=limits, horizon=horizon, **options)


def tuned(plant=bowl, start=START, **options):
    """A finished study, each of whose points was admissible exactly as it was handed out."""
    study = study_of(**options)
    study.add_observation(start, plant(start))
    while not study.finished:
        trial = study.ask()
        assert trial.fallback or trial.risk <= trial.epsilon
        try:
            study.tell(trial, plant(trial.parameters))
        except ExperimentFailed:
            study.fail(trial)
    return study


def path(study, names=("a", "b")):
    return np.array([[trial.parameters[name] for name in names] for trial in study.trials])


def median_loss(studies):
    """One run may stall, and which does depends on the processor's rounding."""
    return np.median([study.best.outcomes["loss"] for study in studies])


@pytest.mark.parametrize(("budget", "horizon"), [(0, 40), (0.01, 16), (math.inf, 16)])
def test_it_finds_the_constrained_optimum_within_the_budget(budget, horizon):
    studies = [tuned(budget=budget, horizon=horizon, seed=seed) for seed in range(3)]
    assert median_loss(studies) < 0.255
    for study in studies:
        assert study.remaining["heat"] >= 0 and len(study.trials) == horizon
        assert sum(trial.risk for trial in study.trials) <= 0.05


def test_the_stated_risk_is_that_of_the_settings_handed_out():
    study = study_of({"a": Parameter(0, 1, step=0.01), "b": (0, 1)})
    study.add_observation(START, bowl(START))
    trial = study.ask()
    study.cancel(trial)
    assert study.predict(trial.parameters).risk == trial.risk


def test_units_and_direction_do_not_change_the_proposals():
    def plant(p):
        reading = bowl({"a": (p["a"] - 200) / 100, "b": p["b"] * 1e6})
        return {"gain": 5e4 - 3e3 * reading["loss"], "cold": 273.15 - 0.01 * reading["heat"]}

    limits = [Limit("cold", lower=273.15, budget=0.01 * 0.01**2)]
    other = Study({"a": (200, 300), "b": (0, 1e-6)}, maximize="gain", limits=limits, horizon=12)
    other.run(plant, [{"a": 220, "b": 2e-7}], progress=False)
    assert (path(other) - [200, 0]) / [100, 1e-6] == pytest.approx(path(tuned()), abs=1e-6)


def test_the_seed_decides_and_global_state_is_left_alone():
    def state():
        generators = (
            torch.get_rng_state().tolist(),
            np.random.get_state()[1].tolist(),
            random.getstate(),
        )
        return generators, torch.get_default_dtype(), torch.get_num_threads(), warnings.filters[:]

    first, before = path(tuned(horizon=3)), state()
    with torch.inference_mode():
        assert (path(tuned(horizon=3)) == first).all()
    assert (path(tuned(horizon=3, seed=1)) != first).any()
    assert state() == before


def test_every_kind_of_parameter_is_handed_out_as_declared():
    parameters = {
        "a": Parameter(0, 1, step=0.02),
        "b": Parameter(1e-3, 1, log=True),
        "count": Parameter(1, 40, step=1),
        "size": Choice([1.0, 1.1, 1.2, 1.3, 1.45, 1.6, 2.0, 9.0]),
        "mode": Choice(["eco", "boost"]),
        "firmware": "v2",
    }

    def plant(p):
        return {
            **bowl(p),
            "loss": bowl(p)["loss"] - p["count"] / 100 - 0.3 * (p["mode"] == "boost"),
        }

    start = {**START, "count": 5, "size": 1.2, "mode": "eco"}
    study = tuned(plant, start, parameters=parameters, horizon=18, budget=100)
    for p in (trial.parameters for trial in study.trials):
        assert p["a"] == round(round(p["a"] / 0.02) * 0.02, 2) and 1e-3 <= p["b"] <= 1
        assert type(p["count"]) is int and 1 <= p["count"] <= 40
        assert p["size"] in parameters["size"].values and p["firmware"] == "v2"
    assert study.best.parameters["mode"] == "boost" and study.best.parameters["count"] > 20
    assert study.remaining["heat"] >= 0


@pytest.mark.parametrize("b", [(0, 1), Parameter(0.01, 1, log=True), Parameter(0, 1, step=0.01)])
def test_linear_constraints_hold_and_are_reached(b):
    rule = LinearConstraint({"a": 2, "b": 1}, upper=1.0)
    study = tuned(parameters={"a": (0, 1), "b": b}, constraints=[rule])
    assert (path(study) @ [2, 1] <= 1).all()
    assert study.best.outcomes["loss"] < 0.512 + 0.01  # at (0.26, 0.48)


def test_a_linear_equality_holds():
    study = tuned(constraints=[LinearConstraint({"a": 1, "b": -1}, lower=0, upper=0)], horizon=10)
    assert path(study)[:, 0] == pytest.approx(path(study)[:, 1], abs=1e-9)
    assert study.best.parameters["a"] > 0.48


@pytest.mark.parametrize("step", [None, 0.02])
def test_max_move_bounds_each_change(step):
    knobs = {"a": Parameter(0, 1, step=step, max_move=0.05), "b": (0, 1)}
    studies = [tuned(parameters=knobs, horizon=14, seed=seed) for seed in range(5)]
    for study in studies:
        assert 0.04 - 1e-9 <= np.abs(np.diff([0.2, *path(study)[:, 0]])).max() <= 0.05
    assert median_loss(studies) < 0.27


def test_max_move_travels_over_known_ground_to_a_distant_optimum():
    study = study_of({"a": Parameter(0, 20, step=1, max_move=2)}, horizon=8, budget=1)
    for a in range(15, -1, -1):
        study.add_observation({"a": a}, {"loss": -a, "heat": a - 30})
    study.run(lambda p: {"loss": -p["a"], "heat": p["a"] - 30}, progress=False)
    assert path(study, "a").ravel().tolist() == [2, 4, 6, 8, 10, 12, 14, 16]


@pytest.mark.filterwarnings("ignore::botorch_vabo.FallbackWarning")
def test_a_small_discrete_space_is_not_repeated_while_untried_points_are_admissible():
    grid = {name: Parameter(0, 1, step=0.1) for name in "ab"}
    study = tuned(parameters=grid, horizon=20, limit={"typical_range": (-1, 1)}, budget=0.09)
    fresh = [trial.parameters for trial in study.trials if not trial.fallback]
    assert len(fresh) >= 15 and len({(p["a"], p["b"]) for p in fresh}) == len(fresh)
    assert study.best.outcomes["loss"] == pytest.approx(0.25)


def test_a_neighbour_that_is_too_risky_is_named_and_the_advice_works():
    grid = {name: Parameter(0, 1, step=0.2) for name in "ab"}
    locked, unlocked = study_of(grid), study_of(grid, lengthscales={"a": 5, "b": 5})
    for study in (locked, unlocked):
        study.add_observation(START, bowl(START))
    with pytest.warns(FallbackWarning, match=r"least risky.*'heat' may be broken by.*lengthscales"):
        trial = locked.ask()
    assert trial.fallback and trial.parameters == START
    assert not unlocked.ask().fallback


def test_a_knob_that_is_locked_is_named_while_the_others_move():
    study = study_of({**SQUARE, "mode": Choice(["eco", "boost"]), "gear": Parameter(1, 3, step=1)})
    study.add_observation({**START, "mode": "eco", "gear": 1}, bowl(START))
    trial = study.ask()
    assert not trial.fallback and trial.parameters["a"] != START["a"]
    assert "'mode', 'gear'" in trial.note and "add_observation" in trial.note


def test_earlier_data_informs_from_outside_the_bounds_and_from_beyond_the_limit():
    study = study_of({"a": (0.3, 1), "b": (0.3, 1)}, horizon=8, delta=0.1)
    for a, b in product(np.linspace(-0.15, 1.15, 14), repeat=2):
        if min(a, b) < 0.3 or a + b > 1.05:
            study.add_observation({"a": a, "b": b}, bowl({"a": a, "b": b}))
    assert study.best is None and study.spent["heat"] == 0
    assert study.run(bowl, progress=False).outcomes["loss"] < 0.27


def test_without_a_feasible_start_the_error_says_so():
    study = study_of()
    study.add_observation({"a": 1, "b": 1}, bowl({"a": 1, "b": 1}))
    with pytest.raises(NoSafePointError, match="No feasible start"):
        study.ask()
    assert not study.trials


def warm(p):
    return {**bowl(p), "heat": bowl(p)["heat"] + 0.5 * p["ambient"]}


def test_a_point_that_was_safe_in_one_context_is_not_assumed_safe_in_another():
    study = study_of(contexts={"ambient": (0, 1)})
    study.add_observation(START, warm({**START, "ambient": 0}), context={"ambient": 0})
    for refuse in (study.ask, study.recommend):
        with pytest.raises(NoSafePointError, match="add_observation"):
            refuse(context={"ambient": 1})
    assert not study.ask(context={"ambient": 0}).fallback


@pytest.mark.filterwarnings("ignore::botorch_vabo.FallbackWarning")
def test_the_recommendation_follows_the_context():
    study = study_of(contexts={"ambient": (0, 1)}, horizon=24)
    for ambient in (0, 0.5, 1):
        study.add_observation(
            START, warm({**START, "ambient": ambient}), context={"ambient": ambient}
        )
    weather = ({"ambient": 0.5 - 0.5 * math.cos(math.pi * t / 6)} for t in range(24))
    study.run(warm, context=weather.__next__, progress=False)
    assert study.remaining["heat"] >= 0
    for ambient in (0, 1):
        reading = warm(
            {**study.recommend(context={"ambient": ambient}).parameters, "ambient": ambient}
        )
        optimum = (0.7 + 0.5 * ambient) ** 2 / 2
        assert reading["heat"] <= 0 and reading["loss"] < optimum + 0.05


@pytest.mark.parametrize("seed", range(2))
def test_it_stops_going_where_the_plant_trips(seed):
    def plant(p):
        if math.hypot(p["a"] - 0.6, p["b"] - 0.5) < 0.22:
            raise ExperimentFailed("tripped")
        return bowl(p)

    study = tuned(plant, horizon=25, seed=seed, limit={"failure_cost": 0})
    failed = path(study)[[trial.status == "failed" for trial in study.trials]]
    assert 2 <= len(failed) <= 5 and pdist(failed).min() > 0.02
    assert study.best.outcomes["loss"] < 0.4


def test_a_batch_shares_the_budget_and_the_risk_and_its_points_differ():
    study = study_of(budget=0.04)
    for a, b in [(0.2, 0.2), (0.3, 0.25), (0.25, 0.4)]:
        study.add_observation({"a": a, "b": b}, bowl({"a": a, "b": b}))
    batch = study.ask_batch(4)
    assert [trial.allowance["heat"] for trial in batch] == pytest.approx([0.1] * 4)
    assert sum(trial.risk for trial in batch) <= 4 * 0.05 / 12
    assert pdist(path(study)).min() > 0.005
    assert study.ask().allowance["heat"] == pytest.approx(0, abs=1e-8)


def test_under_noise_the_luckiest_reading_is_not_the_recommendation():
    study = study_of({"a": (0, 1)}, objective_noise=0.1, limit={"noise": 0.01})
    rng = np.random.default_rng(0)
    for a in np.linspace(0, 1, 40):
        study.add_observation({"a": a}, {"loss": (a - 0.7) ** 2 + rng.normal(0, 0.03), "heat": -1})
    study.add_observation({"a": 0.3}, {"loss": -0.15, "heat": -1})
    assert study.best_reading.parameters == {"a": 0.3}
    assert study.recommend().parameters == study.best.parameters
    assert study.best.parameters["a"] == pytest.approx(0.7, abs=0.15)


def test_the_cap_on_one_violation_holds_under_an_infinite_budget():
    study = tuned(budget=math.inf, limit={"max_violation": 0.02})
    assert max(trial.outcomes["heat"] for trial in study.trials) <= 0.02
    assert {trial.allowance["heat"] for trial in study.trials} == {0.02}


@pytest.mark.parametrize("outcome", ["loss", "heat"])
@wild_readings
def test_an_outlier_or_a_constant_outcome_does_not_stop_the_search(outcome):
    study = study_of()
    study.add_observation(START, bowl(START))
    study.add_observation({"a": 0.25, "b": 0.2}, bowl({"a": 0.25, "b": 0.2}))
    study.add_observation({"a": 1, "b": 1}, {**bowl({"a": 1, "b": 1}), outcome: 1e50})
    assert study.run(bowl, progress=False).outcomes["loss"] < 0.6
    flat = tuned(lambda p: {**bowl(p), outcome: -1.0}, horizon=5)
    assert pdist(path(flat)).min() > 0


def test_a_limited_objective_and_no_limits_at_all():
    for limits, floor in [([Limit("loss", lower=0.4, budget=0.01)], 0.4), ([], 0.0)]:
        study = Study(SQUARE, minimize="loss", limits=limits, horizon=20)
        study.add_observation(START, bowl(START))
        while not study.finished:
            for trial in study.ask_batch(2):
                study.tell(trial, bowl(trial.parameters))
        assert floor <= study.best.outcomes["loss"] < floor + 0.05


def line(high, budget, horizon=12, **knob):
    """A study of one integer knob that is better the higher it is."""
    return study_of({"a": Parameter(0, high, step=1, **knob)}, horizon=horizon, budget=budget)


def trips_above(edge):
    def plant(p):
        if p["a"] > edge:
            raise ExperimentFailed("tripped")
        return {"loss": -p["a"], "heat": -1.0}

    return plant


@pytest.mark.filterwarnings("ignore::botorch_vabo.FallbackWarning")
@pytest.mark.parametrize("max_move", [None, 1])
def test_a_discrete_search_does_not_run_out_onto_settings_that_trip(max_move):
    study = line(20, math.inf, horizon=20, max_move=max_move)
    study.run(trips_above(8), [{"a": 5}], progress=False)
    assert sum(trial.status == "failed" for trial in study.trials) <= 3
    assert study.trials[-1].status == "completed" and study.best.parameters["a"] >= 7


@pytest.mark.filterwarnings("ignore::botorch_vabo.FallbackWarning")
def test_a_discrete_search_does_not_spend_its_budget_on_sure_violations():
    study = line(20, 1, horizon=24, max_move=1)
    study.run(lambda p: {"loss": -p["a"], "heat": p["a"] / 6.5 - 1}, [{"a": 3}], progress=False)
    assert path(study, "a").max() <= 8 and study.best.parameters == {"a": 6}
    assert study.spent["heat"] < 0.1


@pytest.mark.filterwarnings("ignore::botorch_vabo.FallbackWarning")
def test_a_fallback_that_keeps_failing_is_given_up():
    study = line(5, 0, horizon=6)
    for a in (0, 5):
        study.add_observation({"a": a}, {"loss": -a, "heat": -1.0})
    study.run(trips_above(4), progress=False)
    assert sum(trial.status == "failed" for trial in study.trials) == 2


def test_a_generous_budget_unlocks_a_coarse_grid():
    study = line(5, 1e6)
    study.add_observation({"a": 1}, {"loss": -1, "heat": -0.86})
    assert not study.ask().fallback


@pytest.mark.parametrize("current", [None, {"a": 0.15}])
def test_max_move_holds_in_whatever_order_a_batch_is_run(current):
    study = study_of({"a": Parameter(0, 1, max_move=0.05)}, budget=math.inf)
    for a in (0.1, 0.15, 3.0):  # the last is an old log entry, and not where the plant stands
        study.add_observation({"a": a}, {"loss": -a, "heat": -1})
    study.ask_batch(4, current=current)
    assert np.ptp([0.15, *path(study, "a").ravel()]) <= 0.05
    assert pdist(path(study, "a")).min() > 0


def test_an_observation_out_of_reach_asks_where_the_plant_stands():
    study = tuned(parameters={"a": Parameter(0, 1, max_move=0.05), "b": (0, 1)}, horizon=1)
    with pytest.warns(UserWarning, match=r"ask\(current"):
        study.add_observation({"a": 0.8, "b": 0}, bowl({"a": 0.8, "b": 0}))


def test_extending_without_risk_to_spare_says_so():
    study = tuned(horizon=3, budget=0)
    with pytest.warns(UserWarning, match="raising delta"):
        study.extend(horizon=10)


@pytest.mark.parametrize("cost", [QuadraticCost(), CustomCost(lambda s: 5 * s / (1 + s))])
def test_a_failure_is_charged_no_more_than_there_is(cost):
    study = study_of(budget=10, limit={"cost": cost})
    study.add_observation(START, bowl(START))
    study.fail(study.ask())
    assert study.spent["heat"] == min(cost(1e30), 10)


def test_pending_trials_reserve_what_their_failure_would_cost():
    study = study_of(budget=10, limit={"failure_cost": 4, "noise": 0})
    study.add_observation(START, bowl(START))
    assert [trial.allowance["heat"] ** 2 for trial in study.ask_batch(4)] == pytest.approx(
        [2.5, 2, 1, 0]
    )


@pytest.mark.parametrize(
    "rows",
    [
        [{"a": 1, "b": 1, "loss": 0.05, "heat": 9999}],
        [{"a": 1e4 + k / 100, "b": 0, "loss": 1, "heat": -0.5} for k in range(6)],
    ],
)
@wild_readings
def test_a_sentinel_or_far_away_data_does_not_freeze_the_search(rows):
    study = study_of(horizon=16)
    study.add_observations([{**START, **bowl(START)}, *rows])
    assert study.run(bowl, progress=False).outcomes["loss"] < 0.5


def test_the_default_dtype_does_not_matter():
    expected = path(tuned(horizon=4))
    torch.set_default_dtype(torch.float64)
    try:
        assert (path(tuned(horizon=4)) == expected).all()
    finally:
        torch.set_default_dtype(torch.float32)


def test_run_hands_the_conditions_to_the_plant():
    study = study_of(contexts={"ambient": (0, 1)}, horizon=1)
    study.run(warm, [START], context=lambda: {"ambient": 0.5}, progress=False)
    assert study.observations[0].outcomes["heat"] == pytest.approx(-0.35)


def test_a_choice_of_many_numbers_is_searched_like_a_stepped_range():
    def first_trial(knob):
        limits = [Limit("g", upper=1, budget=1)]
        study = Study({"a": knob}, minimize="f", limits=limits, horizon=5)
        for a in (5000, 4900):
            study.add_observation({"a": a}, {"f": a, "g": 1 - a / 10_000})
        return study.ask().parameters["a"]

    stepped = first_trial(Parameter(0, 9999, step=1))
    assert first_trial(Choice(list(range(10_000))[::-1])) == stepped < 4900
