"""Trust that was earned in one direction must not lengthen the first step in another."""

import numpy as np
import pytest
import torch

from botorch_vabo import CautiousGP, Limit, LinearConstraint, Study
from botorch_vabo.models import predictor_of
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


@pytest.mark.parametrize("held_for", [3, 8])
def test_a_knob_that_was_held_starts_with_a_first_step(held_for):
    study = Study(KNOBS, minimize="f", limits=LIMITS, horizon=12)
    study.add_observation(START, plant(**START))
    run(study, plant, held_for, fixed={"b": 0.2})
    run(study, plant, 3)
    assert study.spent["g"] < 0.5 and study.best.parameters["b"] > 0.21


def test_so_does_a_knob_that_is_added():
    study = Study({"a": (0, 1)}, minimize="f", limits=LIMITS, horizon=12)
    study.add_observation({"a": 0.2}, plant(0.2))
    run(study, plant, 8)
    study.revise(parameters={"b": (0, 1)}, so_far={"b": 0.2}, reason="it can be set now")
    run(study, plant, 3)
    assert study.spent["g"] < 0.5 and study.best.parameters["b"] > 0.21


def test_so_do_knobs_that_a_rule_has_tied():
    def across(a, b):
        return {"f": (a - 0.4) ** 2 + (b - 0.9) ** 2, "g": 2 + 2 * a + 30 * (b - a)}

    tied = [LinearConstraint({"a": 1, "b": -1}, lower=0, upper=0)]
    study = Study(KNOBS, minimize="f", limits=LIMITS, constraints=tied, horizon=12)
    study.add_observation(START, across(**START))
    run(study, across, 8)
    study.revise(remove=tied, reason="they are no longer ganged")
    run(study, across, 3)
    best = study.best.parameters
    assert study.spent["g"] < 0.5 and best["b"] > best["a"] + 0.01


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
