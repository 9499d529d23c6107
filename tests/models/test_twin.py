"""A `CautiousGP` with simulated data: what it learns of a twin, and what it lets a twin do."""

import copy
import math
import pickle

import numpy as np
import pytest
import torch

from botorch_vabo import BudgetChanceConstraint, CautiousGP, Limit, ViolationBudget
from botorch_vabo.models.twin._simulated import checked_runs
from botorch_vabo.problem import Sensor
from botorch_vabo.risk._predictor import CautiousPredictor
from botorch_vabo.risk.cautious_gp import predictor_of
from tests.problems import DOUBLE, uniform, unit_box

LIMIT = Limit(1, upper=0.0, budget=0.1)
RUNS = torch.quasirandom.SobolEngine(2, scramble=True, seed=0).draw(96, dtype=torch.float64)


def plant(X):
    x, y = X.unbind(-1)
    return torch.stack([(3 * x).cos() + (y - 0.8) ** 2, x + 0.5 * (3 * y).sin() - 1.6], dim=-1)


def biased(X):
    return 1.15 * plant(X + 0.01) + 0.2


def mirrored(X):
    return plant(1 - X)


def path(count):
    """From the start towards the middle, with a change of direction at each step."""
    along = 0.15 + 0.045 * torch.arange(count, **DOUBLE)[:, None]
    return along + 0.03 * torch.tensor([1.0, -1.0]) * (-1) ** torch.arange(count)[:, None]


def model_of(X, twin=None, Y=None, runs=RUNS):
    simulations = None if twin is None else (runs, twin(runs))
    Y = plant(X) if Y is None else Y
    return CautiousGP(X, Y, bounds=unit_box(2), limits=[LIMIT], simulations=simulations)


def admissible(model, points):
    return BudgetChanceConstraint(model, ViolationBudget([LIMIT], 10))(points) >= 0


def grid(centre=0.5, radius=0.5):
    axis = torch.linspace(-radius, radius, 61, **DOUBLE)
    return (torch.cartesian_prod(axis, axis) + centre).clamp(0, 1)


def trust(model):
    return [each.trust for each in model.twin_agreement().values()]


def failing(X):
    return biased(X).where(X[:, :1] < 0.55, math.nan)


def alarming(X):
    return plant(X) + torch.tensor([0.0, 60.0]) * (X[:, :1] - 0.18)


def test_a_twin_starts_untested_with_its_offset_known():
    X = path(1)
    for column, found in model_of(X, biased).twin_agreement().items():
        assert (found.verdict, found.trust) == ("untested", pytest.approx(0.5))
        assert found.offset == pytest.approx(float((plant(X) - biased(X))[0, column]), abs=0.01)
        assert found.measured == (plant(X)[0, column],)


@pytest.mark.parametrize("count", [1, 2])
def test_even_a_perfect_twin_does_not_lengthen_the_first_steps(count):
    X = path(count)
    points = grid(X[-1], 0.2)
    alone, helped = (admissible(model_of(X, twin), points) for twin in (None, plant))
    assert alone.sum() > 8
    reach = [torch.cdist(points[inside], X).amin(-1).max() for inside in (alone, helped)]
    assert reach[1] < 1.1 * reach[0]


def test_a_warning_counts_before_any_test():
    X = path(1)
    steps = torch.linspace(0, 0.05, 201, **DOUBLE)[:, None] * torch.tensor([1.0, 0.0])
    alone, warned = model_of(X), model_of(X, alarming)
    assert admissible(warned, X + steps).sum() < 0.8 * admissible(alone, X + steps).sum()
    assert admissible(warned, X - steps).sum() > admissible(warned, X + steps).sum()


def test_a_twin_that_proves_right_sharpens_forecasts_and_lengthens_safe_steps():
    X, points = path(7), grid()
    alone, helped = model_of(X), model_of(X, biased)
    assert {each.verdict for each in helped.twin_agreement().values()} == {"trusted"}
    errors = [(m.posterior(points).mean - plant(points)).abs().mean(0) for m in (alone, helped)]
    assert (errors[1] < errors[0] / 3).all()
    inside = admissible(helped, points)
    assert inside.sum() > 1.3 * admissible(alone, points).sum()
    assert plant(points[inside])[:, 1].max() < 0.1


def test_a_misleading_twin_is_rejected_and_then_changes_nothing():
    X, points = path(7), uniform(50, 2)
    misled = model_of(X, mirrored)
    assert {each.verdict for each in misled.twin_agreement().values()} == {"rejected"}
    ours, plain = misled.posterior(points[:, None]), model_of(X).posterior(points[:, None])
    assert ours.mean.equal(plain.mean) and ours.variance.equal(plain.variance)


def test_repeats_earn_no_trust():
    X = path(1).repeat(8, 1)
    assert trust(model_of(X, biased)) == pytest.approx([0.5, 0.5])


def test_a_surprise_takes_the_longer_steps_away():
    X = path(8)
    Y, points = plant(X), grid()
    surprising = Y.clone()
    surprising[-1, 1] += 0.4
    steady, shaken = model_of(X, biased), model_of(X, biased, surprising)
    assert trust(shaken)[1] < trust(steady)[1]
    assert admissible(shaken, points).sum() < 0.5 * admissible(steady, points).sum()


def test_conditioning_can_lose_trust_and_cannot_earn_it():
    X = path(8)
    young, trusting = model_of(X[:1], biased), model_of(X[:5], biased)
    assert max(trust(young.condition_on_observations(X[1:], plant(X[1:])))) <= 0.5 + 1e-9
    turned = 3 * plant(X[4:5]) - 2 * plant(X[5:])
    assert min(trust(trusting)) > 0.9
    assert max(trust(trusting.condition_on_observations(X[5:], turned))) < 0.5


@pytest.mark.parametrize("gain", [0.8, 1.25])
def test_the_gain_is_learnt(gain):
    model = model_of(uniform(25, 2), lambda X: plant(X) / gain + 5)
    assert [each.gain for each in model.twin_agreement().values()] == pytest.approx(
        [gain, gain], rel=0.06
    )


def test_a_twin_of_the_objective_alone_leaves_the_limit_as_it_was():
    X, points = path(7), uniform(50, 2)[:, None]
    partial = model_of(X, lambda X: biased(X) * torch.tensor([1, math.nan]))
    assert list(partial.twin_agreement()) == [0]
    ours, plain = partial.posterior(points), model_of(X).posterior(points)
    torch.testing.assert_close(ours.variance[..., 1], plain.variance[..., 1])
    assert (ours.variance[..., 0] < plain.variance[..., 0]).float().mean() > 0.9


def test_failed_runs_bar_steps_that_completed_ones_would_allow():
    X, points = path(7), grid()
    beyond = points[points[:, 0] > 0.61]
    assert admissible(model_of(X, biased), beyond).sum() > 20
    assert not admissible(model_of(X, failing), beyond).any()


def test_wild_objectives_far_beyond_a_limit_do_not_spoil_the_rest():
    def unstable(X):
        wild = torch.stack([1e3 * (2 + (500 * X.sum(-1)).sin()), 5 + 0 * X[:, 0]], dim=-1)
        return plant(X).where(X[:, :1] < 0.8, wild)

    X, points = path(7), 0.1 + 0.5 * uniform(50, 2)
    error = model_of(X, unstable).posterior(points).mean - plant(points)
    assert error[:, 0].abs().max() < 0.05


@pytest.mark.parametrize(
    ("count", "twin"), [(1, biased), (3, biased), (4, biased), (7, biased), (7, failing)]
)
def test_slopes_match_autograd(count, twin):
    predictor = predictor_of(model_of(path(count), twin))
    points = uniform(12, 2).requires_grad_()
    moments = predictor.moments_over(np.zeros(2), np.ones(2))(points.detach().numpy(), True)
    for value, ours, slopes in zip(
        predictor.marginals(points), (moments.mean, moments.variance), moments.slopes, strict=True
    ):
        np.testing.assert_allclose(ours, value.detach().permute(1, 2, 0), rtol=1e-6, atol=1e-9)
        for outcome in range(2):
            (expected,) = torch.autograd.grad(value[:, outcome].sum(), points, retain_graph=True)
            np.testing.assert_allclose(slopes[outcome].sum(0), expected, rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("count", [1, 3, 7])
def test_the_joint_covariance_is_one_and_agrees_with_the_marginals(count):
    predictor, points = predictor_of(model_of(path(count), biased)), uniform(9, 2)
    covariance = predictor.covariance(points)
    variance = predictor.marginals(points)[1].permute(1, 2, 0)
    torch.testing.assert_close(covariance.diagonal(0, -2, -1), variance, rtol=1e-4, atol=1e-7)
    assert torch.linalg.eigvalsh(covariance).min() > -1e-7


def test_neither_units_nor_the_order_of_the_runs_matter():
    X, points = path(5), uniform(20, 2)[:, None]
    width, unit = torch.tensor([300.0, 0.01], **DOUBLE), torch.tensor([1e4, 1e-3], **DOUBLE)
    other = CautiousGP(
        7 + width * X,
        unit * plant(X),
        bounds=7 + width * unit_box(2),
        limits=[Limit(1, upper=0.0, budget=0.1e-6)],
        simulations=(7 + width * RUNS.flip(0), unit * biased(RUNS).flip(0)),
    ).posterior(7 + width * points)
    ours = model_of(X, biased).posterior(points)
    torch.testing.assert_close(other.mean / unit, ours.mean, rtol=1e-3, atol=1e-4)
    torch.testing.assert_close(other.variance / unit**2, ours.variance, rtol=1e-2, atol=1e-8)


def reloaded(model):
    fresh = model_of(model.train_X, biased)
    fresh.load_state_dict(model.state_dict())
    return fresh


@pytest.mark.parametrize(
    "again", [copy.deepcopy, lambda m: pickle.loads(pickle.dumps(m)), reloaded]
)
def test_a_copy_keeps_the_twin(again):
    model, points = model_of(path(5), biased), uniform(5, 2)
    torch.testing.assert_close(again(model).posterior(points).mean, model.posterior(points).mean)


def test_a_subset_keeps_the_twin_of_its_outcomes():
    model, points = model_of(path(5), biased), uniform(5, 2)[:, None]
    whole, part = model.posterior(points), model.subset_output([1]).posterior(points)
    torch.testing.assert_close(part.mean, whole.mean[..., 1:])
    torch.testing.assert_close(part.variance, whole.variance[..., 1:])


def test_a_state_with_other_bounds_is_refused():
    X = path(3)
    state = CautiousGP(X, plant(X), bounds=2 * unit_box(2), limits=[LIMIT]).state_dict()
    with pytest.raises(ValueError, match="bounds"):
        model_of(X, biased).load_state_dict(state)


@pytest.mark.parametrize(
    "runs", [RUNS[:0], RUNS[:2], RUNS[:1].repeat(5, 1)], ids=["none", "too few", "all alike"]
)
def test_runs_that_show_no_shape_change_nothing(runs):
    X, points = path(3), uniform(5, 2)
    model = model_of(X, biased, runs=runs)
    assert model.twin_agreement() == {}
    assert model.posterior(points).variance.equal(model_of(X).posterior(points).variance)


@pytest.mark.parametrize(
    ("simulations", "text"),
    [
        (RUNS, "a pair of tensors"),
        ((RUNS[:, :1], plant(RUNS)), "simulated X must be an `r x 2`"),
        ((RUNS, plant(RUNS).numpy()), "simulated Y must be an `r x 2` tensor, got ndarray"),
        ((RUNS, plant(RUNS)[1:]), "96 rows but Y has 95"),
        ((RUNS * math.nan, plant(RUNS)), "must be finite"),
        ((RUNS, plant(RUNS) / 0), "finite or NaN"),
    ],
)
def test_bad_simulations(simulations, text):
    with pytest.raises(ValueError, match=text):
        CautiousGP(path(1), plant(path(1)), bounds=unit_box(2), simulations=simulations)


def along_the_second_knob():
    return torch.stack([torch.full((7,), 0.2), torch.linspace(0.1, 0.8, 7)], dim=-1).double()


@pytest.mark.parametrize("share", [-0.5, 0.0, 0.5, 1.0])
def test_trust_earned_along_one_knob_does_not_lengthen_steps_along_another(share):
    def ramp(X, share=1.0):
        x, y = X.unbind(-1)
        return torch.stack([(y - 0.8) ** 2 - x, 2 * y - 4 + share * 20 * (x - 0.2)], dim=-1)

    X = along_the_second_knob()
    alone, helped = model_of(X, Y=ramp(X)), model_of(X, lambda X: ramp(X, share), ramp(X))
    assert helped.twin_agreement()[1].verdict == "trusted"
    points = torch.cat([grid(), grid(X[-1], 0.05)])
    reach = [points[admissible(model, points), 0].max() - 0.2 for model in (alone, helped)]
    assert 0 < reach[1] <= reach[0] + 0.01


def test_a_limit_that_was_read_once_gains_nothing_from_the_other_outcomes():
    X = path(7)
    Y = plant(X)
    Y[1:, 1] = math.nan
    observed = ~Y.isnan()
    variances = [
        CautiousPredictor.fit(
            X,
            Y,
            torch.zeros_like(Y).where(observed, math.nan),
            limits=[LIMIT],
            lengthscales=[math.nan] * 2,
            steps=[0.0] * 2,
            dimension=2,
            sensors=[Sensor(0.0, False, 0.0)] * 2,
            times=list(range(8)),
            simulated=simulated,
        ).marginals(X[:1] + 0.02)[1][0, 1]
        for simulated in (None, checked_runs((RUNS, plant(RUNS)), unit_box(2), 2, [LIMIT]))
    ]
    assert (variances[1] > 0.9 * variances[0]).all()


def test_earlier_rows_earn_no_trust_and_the_rows_after_them_do():
    X = path(9)
    options = {"bounds": unit_box(2), "limits": [LIMIT], "simulations": (RUNS, biased(RUNS))}
    logged, tried = (CautiousGP(X, plant(X), earlier=count, **options) for count in (9, 4))
    assert max(trust(logged)) == pytest.approx(0.5) and min(trust(tried)) > 0.9
    with pytest.raises(ValueError, match="earlier"):
        CautiousGP(X, plant(X), earlier=-1, **options)
