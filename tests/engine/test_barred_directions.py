"""Trust that was earned in one direction must not lengthen the first step in another."""

import numpy as np
import pytest
import torch

from botorch_vabo import (
    BudgetChanceConstraint,
    CautiousGP,
    Limit,
    LinearConstraint,
    NoSafePointError,
    Parameter,
    Study,
    ViolationBudget,
)
from botorch_vabo.risk.cautious_gp import predictor_of
from tests.problems import DOUBLE, uniform, unit_box

LIMITS = [Limit("g", upper=6, budget=0.5)]
KNOBS = {"a": (0, 1), "b": (0, 1)}
START = {"a": 0.2, "b": 0.2}


def plant(a, b=0.2):
    return {"f": (a - 0.6) ** 2 + (b - 0.6) ** 2, "g": 2 + 2 * a + 50 * (b - 0.2)}


def run(study, plant, trials, **options):
    for _ in range(trials):
        trial = study.ask(**options)
        study.tell(trial, plant(**trial.parameters))


@pytest.mark.parametrize(("held_for", "at"), [(3, 0.2), (8, 0.2), (7, 0.2001)])
def test_a_knob_that_was_held_starts_with_a_first_step(held_for, at):
    study = Study(KNOBS, minimize="f", limits=LIMITS, horizon=12)
    study.add_observation(START, plant(**START))
    run(study, plant, held_for, fixed={"b": at})
    run(study, plant, 3)
    assert study.spent["g"] < 0.5 and study.best.parameters["b"] > 0.202


def test_so_does_a_knob_that_is_added():
    study = Study({"a": (0, 1)}, minimize="f", limits=LIMITS, horizon=12)
    study.add_observation({"a": 0.2}, plant(0.2))
    run(study, plant, 8)
    study.revise(parameters={"b": (0, 1)}, so_far={"b": 0.2}, reason="it can be set now")
    run(study, plant, 3)
    assert study.spent["g"] < 0.5 and study.best.parameters["b"] > 0.202


@pytest.mark.parametrize(("slack", "log"), [(0, False), (0.001, False), (0, True)])
def test_so_do_knobs_that_a_rule_has_tied(slack, log):
    def across(a, b):
        return {"f": (a - 0.4) ** 2 + (b - 0.9) ** 2, "g": 2 + 2 * a + 30 * (b - a)}

    tied = [LinearConstraint({"a": 1, "b": -1}, lower=-slack, upper=slack)]
    knobs = KNOBS | {"b": Parameter(0.1, 1, log=log)}
    study = Study(knobs, minimize="f", limits=LIMITS, constraints=tied, horizon=12)
    study.add_observation(START, across(**START))
    run(study, across, 8)
    study.revise(remove=tied, reason="they are no longer ganged")
    run(study, across, 3)
    best = study.best.parameters
    assert study.spent["g"] < 0.5 and best["b"] > best["a"] + 0.01


def test_a_hold_that_lasts_does_not_slow_the_other_knobs():
    held = Study(KNOBS, minimize="f", limits=LIMITS, horizon=12)
    held.add_observation(START, plant(**START))
    run(held, plant, 8, fixed={"b": 0.2})
    assert held.best.parameters["a"] > 0.54


def test_a_held_knob_is_not_moved_far_on_the_trust_of_the_others():
    study = Study(KNOBS, minimize="f", limits=LIMITS, horizon=12)
    study.add_observation(START, plant(**START))
    run(study, plant, 7, fixed={"b": 0.2001})
    with pytest.raises(NoSafePointError, match="Hold b nearer"):
        study.ask(fixed={"b": 0.275})


def test_a_loop_that_never_moved_a_knob_takes_a_first_step_along_it():
    def furthest(X):
        Y = torch.stack([X.sum(-1), 2 + 2 * X[:, 0]], dim=-1)
        model = CautiousGP(X, Y, bounds=unit_box(2), limits=[Limit(1, upper=6.0, budget=0.5)])
        ahead = torch.arange(0, 0.3, 0.002, **DOUBLE)
        constraint = BudgetChanceConstraint(model, ViolationBudget(model.limits, 30))
        return ahead[constraint(X[0] + ahead[:, None] * torch.tensor([0, 1])) >= 0].max()

    X = torch.tensor([[a, 0.2] for a in (0.2, 0.24, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8)], **DOUBLE)
    assert 0 < furthest(X) < 1.5 * furthest(X[:1])


@pytest.mark.parametrize("tied", [False, True])
def test_slopes_match_autograd(tied):
    X = uniform(3 + 5 * tied, 4)
    X[:, 3] = X[:, 0] if tied else 0.5
    Y = torch.stack([X.sum(-1), 2 + 2 * X[:, 0]], dim=-1)
    limits = [Limit(1, upper=6.0, budget=0.5)]
    model = predictor_of(CautiousGP(X, Y, bounds=unit_box(4), limits=limits))
    points = (X + torch.tensor([0.0, 0.01, 0.0, 0.05], **DOUBLE)).requires_grad_()
    moments = model.moments_over(np.zeros(4), np.ones(4))(points.detach().numpy(), True)
    (expected,) = torch.autograd.grad(model.marginals(points)[1][:, 1].sum(), points)
    np.testing.assert_allclose(moments.slopes[1, 1].sum(0), expected, rtol=1e-5, atol=1e-8)
