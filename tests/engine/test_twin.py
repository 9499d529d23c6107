"""Where a twin is run, and what it does to a campaign."""

import warnings

import numpy as np
import pytest

from botorch_vabo import (
    Choice,
    ExperimentFailed,
    FallbackWarning,
    Limit,
    LinearConstraint,
    Parameter,
    Study,
)

BOX = {"x": (0.0, 1.0), "y": (0.0, 1.0)}
START = {"x": 0.1, "y": 0.15}
BEST = np.array([0.7, 0.6])  # on the limit, where f is 0.08


def plant(settings):
    x, y = settings["x"], settings["y"]
    return {"f": (x - 0.9) ** 2 + (y - 0.8) ** 2, "g": x + y - 1.3}


def biased(settings):
    read = plant({"x": settings["x"] + 0.02, "y": settings["y"] - 0.02})
    return {"f": 0.85 * read["f"] + 0.1, "g": 1.1 * read["g"] - 0.1}


def mirrored(settings):
    return plant({"x": 1 - settings["x"], "y": 1 - settings["y"]})


def study_with(twin, runs=60, *, start=START, context=None, **options):
    goal = {"parameters": BOX, "minimize": "f", "horizon": 7} | options
    study = Study(limits=[Limit("g", upper=0.0, budget=0.01)], **goal)
    study.add_observation(start, plant(start), **({"context": context} if context else {}))
    if twin:
        study.simulate(twin, runs, progress=False)
    return study


def points(runs):
    return np.array([[run.parameters["x"], run.parameters["y"]] for run in runs])


def finish(study):
    while not study.finished:
        trial = study.ask()
        study.tell(trial, plant(trial.parameters))
    assert len(study.trials) == 7 and study.spent["g"] <= 0.01
    return plant(study.recommend().parameters)["f"] - 0.08


def test_runs_cover_the_box_and_crowd_at_the_limit_and_the_best():
    X = points(study_with(plant, 100).simulations)
    assert X[0] == pytest.approx([0.1, 0.15])
    assert np.histogram2d(*X.T, bins=3, range=[(0, 1), (0, 1)])[0].min() >= 2
    # Evenly spread runs would put 7 % in each.
    assert np.mean(np.abs(X.sum(-1) - 1.3) < 0.05) > 0.18
    assert np.mean(np.linalg.norm(X - BEST, axis=-1) < 0.15) > 0.18


def test_runs_keep_rules_steps_and_categories_and_vary_the_conditions():
    study = study_with(
        plant,
        parameters={
            "x": Parameter(0.0, 1.0, step=0.05),
            "y": (0.0, 1.0),
            "mode": Choice(["a", "b"]),
        },
        constraints=[LinearConstraint({"x": 1, "y": 1}, upper=1.5)],
        contexts={"ambient": (20.0, 40.0)},
        start={**START, "mode": "a"},
        context={"ambient": 30.0},
    )
    X = points(runs := study.simulations)
    assert len(runs) == 60 and X.sum(-1).max() <= 1.5 + 1e-9
    np.testing.assert_allclose(X[:, 0] / 0.05, (X[:, 0] / 0.05).round(), atol=1e-9)
    assert {run.parameters["mode"] for run in runs} == {"a", "b"}
    ambients = [run.context["ambient"] for run in runs]
    assert 20 <= min(ambients) < 24 and 36 < max(ambients) <= 40
    assert study.ask(context={"ambient": 30.0}).parameters != {**START, "mode": "a"}


def test_runs_of_a_mixture_sum_to_one():
    study = study_with(
        plant,
        30,
        parameters={**BOX, "z": (0.0, 1.0)},
        constraints=[LinearConstraint({"x": 1, "y": 1, "z": 1}, lower=1, upper=1)],
        start={**START, "z": 0.75},
    )
    sums = [sum(run.parameters.values()) for run in study.simulations]
    assert sums == pytest.approx([1.0] * 30)


def test_runs_for_two_objectives_spread_along_their_front():
    def both(settings):
        return plant(settings) | {"h": (settings["x"] - 0.1) ** 2 + (settings["y"] - 0.8) ** 2}

    study = Study(
        parameters=BOX, minimize=["f", "h"], limits=[Limit("g", upper=0.0, budget=0.01)], horizon=7
    )
    study.add_observation(START, both(START))
    study.simulate(both, 100, progress=False)
    X = points(study.simulations)
    on_the_front = X[(np.abs(X[:, 1] - 0.8) < 0.08) & (X[:, 0] < 0.55)]  # 9 % of the box
    assert len(on_the_front) > 13 and np.ptp(on_the_front[:, 0]) > 0.3
    assert not study.ask().fallback


@pytest.mark.parametrize("seed", range(3))
def test_a_biased_twin_saves_trials_and_a_misleading_one_costs_little(seed):
    alone, helped, misled = (study_with(twin, seed=seed) for twin in (None, biased, mirrored))
    gap = finish(alone)
    assert finish(helped) <= gap / 2 + 0.005 and finish(misled) < 2 * gap + 0.05
    assert helped.twin_agreement()["g"].verdict == "trusted"
    assert misled.twin_agreement()["g"].verdict == "rejected"


def test_a_campaign_keeps_out_of_where_the_twin_failed():
    def failing(settings):
        if settings["x"] > 0.4:
            raise ExperimentFailed("no convergence")
        return biased(settings)

    furthest = []
    for seed in range(3):
        finish(study := study_with(failing, 100, seed=seed))
        furthest.append(points(study.trials).max(0))
    x, y = np.median(furthest, axis=0)
    assert x < 0.47 and y > 0.4  # without the failures, x comes to 0.67


def test_a_cleared_twin_leaves_no_trace_in_the_proposal():
    study = study_with(biased)
    study.clear_simulations()
    assert study.ask().parameters == study_with(None).ask().parameters


def earn_trust(study, start, plant, **context):
    """Only trials that the study chose can do that."""
    study.add_observation(start, plant(start), **context)
    for _ in range(7):
        trial = study.ask(**context)
        study.tell(trial, plant(trial.parameters))


@pytest.mark.parametrize("added_later", [False, True])
def test_a_trusted_twin_does_not_vouch_for_conditions_that_were_never_met(added_later):
    def plant(x, effect=5.0):
        heat = 2 + 6 * x["a"] + effect * (x.get("weather", 0.2) - 0.2)
        return {"cost": 10 * (x["a"] - 0.95) ** 2, "heat": heat}

    weather = {"weather": (0, 1)}
    study = Study(
        {"a": (0, 1)},
        minimize="cost",
        limits=[Limit("heat", upper=6, budget=0.5)],
        contexts=None if added_later else weather,
        horizon=12,
        home={"a": 0.1},
    )
    usual = {} if added_later else {"context": {"weather": 0.2}}
    earn_trust(study, {"a": 0.1}, plant, **usual)
    study.simulate(lambda x: plant(x, effect=0.0), runs=40, progress=False)
    assert study.twin_agreement()["heat"].verdict == "trusted"
    if added_later:
        study.revise(contexts=weather, so_far={"weather": 0.2}, reason="it matters")
    with warnings.catch_warnings(action="ignore", category=FallbackWarning):
        trial = study.ask(context={"weather": 0.5})
    assert plant(trial.parameters | trial.context)["heat"] < 6 + 0.5**0.5


@pytest.mark.parametrize("share", [0.25, 0.5])
@pytest.mark.parametrize("slope", [15.0, 25.0])
def test_a_twin_that_fits_knobs_that_were_moved_together_is_not_trusted_across_it(share, slope):
    def plant(x, share=1.0):
        cost = 10 * ((x["x"] - 0.95) ** 2 + (x["y"] - 0.2) ** 2)
        return {"f": cost, "g": 2 + 2 * x["y"] + share * slope * (x["x"] - x["y"])}

    ganged = [LinearConstraint({"x": 1, "y": -1}, lower=0, upper=0)]
    limits = [Limit("g", upper=6, budget=0.5)]
    study = Study(BOX, minimize="f", limits=limits, constraints=ganged, horizon=12)
    earn_trust(study, {"x": 0.1, "y": 0.1}, plant)
    study.simulate(lambda x: plant(x, share), runs=60, progress=False)
    assert study.twin_agreement()["g"].verdict == "trusted"
    study.revise(remove=ganged, reason="the knobs are no longer ganged")
    across = np.linspace(0, 0.3, 151).tolist()
    last = study.trials[-1].parameters["x"]
    outlooks = study.predict([{"x": last + each, "y": last - each} for each in across])
    allowed = [plant(each.parameters)["g"] for each in outlooks if each.admissible]
    assert len(allowed) > 1 and max(allowed) < 6 + 0.5**0.5


@pytest.mark.parametrize("share", [0.0, 0.5])
@pytest.mark.parametrize("coupling", [12.0, 22.0])
def test_a_log_that_moves_one_knob_at_a_time_earns_a_twin_no_longer_steps(share, coupling):
    def plant(settings, share=1.0):
        x, y = settings["x"], settings["y"]
        heat = 2 + 2 * x + 2 * y + share * coupling * (x - 0.1) * (y - 0.1)
        return {"f": 10 * ((x - 0.95) ** 2 + (y - 0.9) ** 2), "g": heat}

    study = Study(BOX, minimize="f", limits=[Limit("g", upper=6, budget=0.5)], horizon=8)
    start = {"x": 0.1, "y": 0.1}
    log = [start, *(start | {name: to} for name in "xy" for to in (0.25, 0.4, 0.55, 0.7))]
    study.add_observations([row | plant(row) for row in log])
    study.simulate(lambda x: plant(x, share), runs=60, progress=False)
    assert study.twin_agreement()["g"].verdict == "untested"
    assert plant(study.ask().parameters)["g"] < 6 + 0.5**0.5


def test_a_log_can_speak_against_a_twin():
    study = Study(BOX, minimize="f", limits=[Limit("g", upper=0, budget=0.01)], horizon=8)
    rows = [{"x": x, "y": y} for x in (0.1, 0.3, 0.5) for y in (0.15, 0.35, 0.55)]
    study.add_observations([row | plant(row) for row in rows])
    study.simulate(mirrored, runs=40, progress=False)
    assert study.twin_agreement()["g"].verdict == "rejected"
