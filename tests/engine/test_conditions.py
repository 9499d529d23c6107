"""A setting counts as known only under conditions, or in a category, like those of its reading."""

import numpy as np
import pytest
import torch

from botorch_vabo import CautiousGP, Choice, Limit, Study
from botorch_vabo.risk.cautious_gp import predictor_of
from tests.problems import uniform, unit_box

LIMITS = [Limit("g", upper=6, budget=0.5)]
MOST = 6 + 0.5**0.5


def study_of(plant, log, knobs=None, **options):
    study = Study({"a": (0, 1), **(knobs or {})}, minimize="f", limits=LIMITS, horizon=8, **options)
    rows = [row | {"f": 10 * (row["a"] - 0.95) ** 2, "g": plant(**row)} for row in log]
    study.add_observations(rows)
    return study


@pytest.mark.parametrize("slope", [10, 15, 20])
def test_a_knob_that_has_followed_the_weather_stays_near_it(slope):
    def plant(a, c):
        return 3 + slope * (a - c)

    log = [{"a": c, "c": c} for c in np.linspace(0.1, 0.8, 20).tolist()]
    study, now = study_of(plant, log, contexts={"c": (0, 1)}), {"c": 0.3}
    assert plant(**study.recommend(now).parameters, **now) < MOST
    assert plant(**study.ask(now).parameters, **now) < MOST


@pytest.mark.parametrize("coupling", [10, 20])
def test_a_sweep_on_a_mild_day_does_not_vouch_for_a_hot_one(coupling):
    def plant(a, c):
        return 2 + 4 * a + c + coupling * (a - 0.1) * (c - 0.2)

    log = [{"a": a, "c": 0.2} for a in (0.1, 0.25, 0.4, 0.55, 0.7)]
    log += [{"a": 0.1, "c": c} for c in (0.35, 0.5, 0.65, 0.8)]
    trial = study_of(plant, log, contexts={"c": (0, 1)}).ask({"c": 0.7})
    assert trial.parameters["a"] > 0.1 and plant(**trial.parameters, c=0.7) < MOST


def test_a_sweep_in_one_category_does_not_vouch_for_another():
    def plant(a, mode):
        return 2 + 4 * a + 6 * (mode == "fast") * (a - 0.1)

    log = [{"a": a, "mode": "slow"} for a in np.linspace(0.1, 0.75, 7).tolist()]
    study = study_of(plant, [*log, {"a": 0.1, "mode": "fast"}], {"mode": Choice(["slow", "fast"])})
    slow, fast = study.predict([{"a": 0.7, "mode": mode} for mode in ("slow", "fast")])
    assert slow.admissible and not fast.admissible


def test_slopes_with_a_leaping_input_match_autograd():
    X, points = 0.6 * uniform(7, 2), uniform(20, 2).flip(-1).requires_grad_()
    Y = torch.stack([X.sum(-1), (3 * X).sin().sum(-1) - 3], dim=-1)
    limits = [Limit(1, upper=0.0, budget=0.1)]
    model = predictor_of(CautiousGP(X, Y, bounds=unit_box(2), limits=limits, steps=[0, 0.25]))
    moments = model.moments_over(np.zeros(2), np.ones(2))(points.detach().numpy(), True)
    (expected,) = torch.autograd.grad(model.marginals(points)[1][:, 1].sum(), points)
    np.testing.assert_allclose(moments.slopes[1, 1].sum(0), expected, rtol=1e-5, atol=1e-8)
