"""A small study and its plant, for the tests of everything around the engine."""

import random
import sys
import types

import pytest

from botorch_vabo import Limit, Prediction, Study, Trial, TrialStatus
from botorch_vabo.problem import best_reading
from botorch_vabo.problem._accounts import Accounts

START = {"x": 0.2, "y": 0.5}


def plant(settings):
    x, y = settings["x"], settings["y"]
    return {"f": (x - 0.8) ** 2 + (y - 0.4) ** 2, "g": x - 0.6}


def new_study(*, started=True, **changes):
    definition = {
        "parameters": {"x": (0, 1), "y": (0, 1)},
        "minimize": "f",
        "limits": [Limit("g", upper=0, budget=4)],
        "horizon": 6,
    }
    study = Study(**{**definition, **changes})
    if started:
        study.add_observation(START, plant(START), context=dict.fromkeys(study.contexts, 20))
    return study


def propose_at_random(problem, history, seed, *, context=None, slots=1, **_):
    """Feasible settings under the real ledger's terms, in microseconds."""
    accounts = Accounts(problem, history)
    accounts.require_open()
    terms = accounts.ledger.next_terms(slots)
    index = sum(not trial.earlier for trial in history)
    draw = random.Random(f"{seed} {index} {[dict(t.outcomes) for t in history[-2:]]}")
    allowance = dict(zip(problem.limit_by_name, terms.allowances, strict=True))
    parameters = {name: draw.uniform(0, 0.5) for name in problem.parameters}
    return Trial(
        index=index,
        status=TrialStatus.PENDING,
        parameters=parameters,
        proposed=parameters,
        context=context,
        risk=terms.epsilon,
        epsilon=terms.epsilon,
        risk_taken=terms.epsilon,
        allowance=allowance,
        reserved=accounts.by_name(accounts.ledger.reservation(terms)),
        predictions={name: Prediction(0, -10, 10) for name in problem.outcomes},
    )


def quick_engine_module():
    module = types.ModuleType("botorch_vabo.engine")
    module.propose = propose_at_random
    module.best_experiment = lambda problem, history, feasible: best_reading(problem, feasible)
    module.cleared_to_rerun = lambda problem, history, trial, _: None if trial.context else trial
    return module


@pytest.fixture
def quick_engine(monkeypatch):
    """For tests of bookkeeping, where it does not matter which settings are chosen."""
    module = quick_engine_module()
    monkeypatch.setitem(sys.modules, module.__name__, module)
    return module


def snapshot(study):
    return study.observations, study.trials, study.amendments, study.limits, study.horizon
