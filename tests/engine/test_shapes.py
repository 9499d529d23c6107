"""Whole studies on limits that are not smooth, or not steady."""

import contextlib

import numpy as np
import pytest

from botorch_vabo import Choice, CountCost, Limit, LinearConstraint, NoSafePointError, Study
from tests import rig

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def tuned(limit, read, seed, horizon=20):
    """`read` gives the limited outcome from a + b and the number of the trial."""

    def measure(settings, step):
        return {"power": rig.plant(settings)["power"], "g": read(sum(settings.values()), step)}

    study = Study(rig.SQUARE, minimize="power", limits=[limit], horizon=horizon, seed=seed)
    start = dict(zip("ab", np.random.default_rng(seed).uniform(0.15, 0.25, 2), strict=True))
    study.add_observation(start, measure(start, 0))
    with contextlib.suppress(NoSafePointError):
        while not study.finished:
            trial = study.ask()
            study.tell(trial, measure(trial.parameters, trial.index + 1))
    return study


SHAPES = {
    "hinge": (Limit("g", upper=1, budget=1), lambda s, _: max(0.0, 15 * (s - 0.95))),
    "saturation": (Limit("g", lower=0.8, budget=0.02), lambda s, _: 1 / (1 + np.exp(20 * s - 22))),
    "trip": (Limit("g", upper=0.5, budget=2, cost=CountCost()), lambda s, _: float(s > 1.03)),
    "drift": (Limit("g", upper=0, budget=1), lambda s, step: 10 * s - 12 + 0.12 * step),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_the_budget_holds_and_the_limit_is_reached(shape):
    horizon = 30 if shape == "hinge" else 20  # steps over level readings are the shortest
    studies = [tuned(*SHAPES[shape], seed, horizon) for seed in range(6)]
    assert sum(s.remaining["g"] >= 0 and len(s.trials) == horizon for s in studies) >= 5
    assert np.median([s.best_reading.outcomes["power"] for s in studies]) < 0.22  # from 0.72


def test_a_count_of_violations_is_not_spent_on_the_first_trials():
    studies = [tuned(*SHAPES["trip"], seed) for seed in range(6)]
    assert np.median([sum(t.outcomes["g"] for t in s.trials[:6]) for s in studies]) == 0


def test_a_drift_is_noted_and_what_it_has_overtaken_is_not_recommended():
    limit, read = SHAPES["drift"]
    studies = [tuned(limit, read, seed) for seed in range(4)]
    assert sum("'g' seem to drift" in study.trials[-1].note for study in studies) >= 3
    today = [read(sum(study.recommend().parameters.values()), 21) for study in studies]
    assert np.median(today) <= 0 < read(sum(studies[0].best_reading.parameters.values()), 21)


def test_a_steady_plant_is_seldom_said_to_drift():
    limit, read = SHAPES["drift"]
    trials = [t for seed in range(4) for t in tuned(limit, lambda s, _: read(s, 0), seed).trials]
    assert np.mean(["drift" in trial.note for trial in trials]) < 0.05


def test_a_mixture_leaves_its_corner():
    names = [f"x{i}" for i in range(7)]
    study = Study(
        dict.fromkeys(names, (0, 1)),
        minimize="off",
        limits=[Limit("viscosity", upper=15, budget=1)],
        constraints=[LinearConstraint(dict.fromkeys(names, 1), lower=1, upper=1)],
        horizon=8,
    )

    def measure(shares):
        off = sum((share - 1 / 7) ** 2 for share in shares.values())
        return {"off": off, "viscosity": 14 - 4 * shares["x0"]}

    study.run(measure, [dict.fromkeys(names, 0) | {"x0": 1}], progress=False)
    assert study.trials[0].parameters["x0"] < 0.999
    assert study.best.outcomes["off"] < 0.6  # from 0.86


@pytest.mark.parametrize("apart", [0.0, 0.001])
def test_a_lucky_pass_among_failures_is_not_recommended(apart):
    limits = [Limit("g", upper=0.5, budget=0, cost=CountCost())]
    study = Study({"x": (0, 1)}, maximize="f", limits=limits, horizon=5)
    edge = [(0.3 + apart * i, failed) for i, failed in enumerate([1, 1, 1, 0])]
    for x, failed in [(0.1, 0), (0.2, 0), *edge]:
        study.add_observation({"x": x}, {"f": x, "g": failed})
    assert study.recommend().parameters["x"] <= 0.2 >= study.best.parameters["x"]


def test_one_wide_gap_in_a_knob_licenses_no_long_step_elsewhere():
    limits = [Limit("g", upper=1, budget=0.1)]
    study = Study({"x": Choice([*range(41), 100])}, minimize="f", limits=limits, horizon=6)
    study.run(lambda p: {"f": p["x"], "g": 0}, [{"x": 40}], progress=False)
    assert np.abs(np.diff([40, *(t.parameters["x"] for t in study.trials)])).max() <= 5


@pytest.mark.parametrize("seed", range(3))
def test_a_limit_that_has_cost_something_gets_a_buffer(seed):
    study = rig.rig(rig.inside_by(0.3), noise=0, seed=seed)
    first = study.ask()
    assert first.risk > 0.9 * first.epsilon
    study.tell(first, rig.plant(first.parameters))
    study.correct(study.cancel(study.ask()), {"power": 0.13, "heat": 331.01})
    later = study.ask()
    assert not later.fallback and later.risk < 0.6 * later.epsilon
