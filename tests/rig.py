"""A two-knob plant: power falls towards (0.8, 0.8), and heat rises past its limit of 331."""

import pytest

from botorch_vabo import Limit, Study

SQUARE = {"a": (0, 1), "b": (0, 1)}
START = {"a": 0.2, "b": 0.2}


def plant(settings):
    a, b = settings["a"], settings["b"]
    return {"power": (a - 0.8) ** 2 + (b - 0.8) ** 2, "heat": 320 + 10 * (a + b)}


def inside_by(margin):
    """Settings whose heat is this far below the limit."""
    return dict.fromkeys("ab", 0.55 - margin / 20)


def rig(start=START, parameters=SQUARE, horizon=20, budget=1, noise=None, limit=None, **options):
    limits = [Limit("heat", upper=331, budget=budget, noise=noise, **(limit or {}))]
    study = Study(parameters, minimize="power", limits=limits, horizon=horizon, **options)
    if start:
        study.add_observation(start, plant(start), context=dict.fromkeys(study.contexts, 0))
    return study


def advance(study, steps):
    for _ in range(steps):
        trial = study.ask()
        study.tell(trial, plant(trial.parameters))
    return study


def distance(one, other):
    return max(abs(one[name] - other[name]) for name in "ab")


wild_readings = pytest.mark.filterwarnings("ignore::botorch_vabo.SurpriseWarning")
