import copy
import math

import numpy as np
import pytest
import torch
from botorch.acquisition.objective import ScalarizedPosteriorTransform
from botorch.models.model import Model
from scipy import integrate, stats

from botorch_vabo import BudgetChanceConstraint, CautiousGP, Limit, ViolationBudget
from botorch_vabo.models import student_t
from botorch_vabo.models._tuning import WANDERING
from botorch_vabo.models.gp._kernel import CONSTANT, JITTER
from tests.problems import DOUBLE, budget_of, data, outcomes, uniform, unit_box

UNIT_T = stats.t(4, scale=math.sqrt(0.5))


def model_of(X, Y, limits=None, **options):
    limits = budget_of().limits if limits is None else limits
    return CautiousGP(X, Y, bounds=unit_box(X.shape[-1]), limits=limits, **options)


def sample(posterior, count):
    with torch.random.fork_rng():
        torch.manual_seed(0)
        return posterior.rsample(torch.Size([count]))


def test_the_student_t_formulas_equal_scipys():
    z = np.array([-1e8, -300.0, -4.0, -0.3, 0.0, 0.7, 25.0])
    assert student_t.cdf(z) == pytest.approx(UNIT_T.cdf(z), rel=1e-12, abs=0)
    levels = np.array([1e-6, 0.025, 0.5, 0.9])
    assert student_t.quantile(levels) == pytest.approx(UNIT_T.ppf(levels), rel=1e-8, abs=1e-9)
    integrals = [integrate.quad(UNIT_T.cdf, -np.inf, end)[0] for end in z[2:]]
    assert student_t.improvement(z[2:]) == pytest.approx(integrals, rel=1e-7)


@pytest.mark.parametrize("drift", [0.0, 0.2])
def test_each_component_equals_a_textbook_gaussian_process(drift):
    (X, Y), points = data(12), uniform(5, 2, seed=1)
    Y = Y[:, :1] + drift * torch.arange(12)[:, None]
    model = model_of(X, Y, limits=[], train_Yvar=torch.full((12, 1), 1e-4, **DOUBLE))
    level, scale = model.outcome_level.item(), model.outcome_scale.item()
    both, times = torch.cat([X, points]).numpy(), np.arange(17).clip(max=12)
    in_time = np.outer(times, times) + WANDERING * np.minimum.outer(times, times)
    means, variances, rates = [], [], []
    for *lengthscales, spread, _, rate, _ in model.hyperparameters[0].exp().tolist():
        r = math.sqrt(5) * np.linalg.norm((both[:, None] - both) / lengthscales, axis=-1)
        in_space = (1 + r + r**2 / 3) * np.exp(-r) + CONSTANT + JITTER * np.eye(17)
        K = scale**2 * (spread**2 * in_space + rate**2 * in_time)
        noise = 1e-4 + JITTER * (scale * rate) ** 2 * in_time.diagonal()[:12]
        gain = np.linalg.solve(K[:12, :12] + np.diag(noise), K[:12, 12:]).T
        means.append(level + gain @ (Y[:, 0].numpy() - level))
        variances.append(np.diag(K[12:, 12:] - gain @ K[:12, 12:]))
        rates.append(rate)
    assert not drift or min(rates) > 1e-3, "the drift must be covered"
    posterior = model.posterior(points)
    assert posterior.mean[:, 0].numpy() == pytest.approx(np.mean(means, 0), rel=1e-7)
    expected = np.mean(variances, 0) + np.var(means, 0)
    assert posterior.variance[:, 0].numpy() == pytest.approx(expected, rel=1e-6)


def test_samples_agree_with_the_moments_quantiles_and_risk():
    model, X = model_of(*data(5)), torch.tensor([[0.45, 0.45], [0.46, 0.45]], **DOUBLE)
    posterior = model.posterior(X, observation_noise=True)
    samples = sample(posterior, 200_000)
    deviation = posterior.variance.sqrt()
    assert ((samples.mean(0) - posterior.mean).abs() < 0.02 * deviation).all()
    torch.testing.assert_close(samples.std(0), deviation, rtol=0.05, atol=0)
    below = (samples <= posterior.quantile(torch.tensor(0.9))).double().mean(0)
    assert below.numpy() == pytest.approx(0.9, abs=0.003)
    assert torch.corrcoef(samples[:, :, 0].T)[0, 1] > 0.9
    safe = BudgetChanceConstraint(model, budget_of(0.05)).probability(X)
    assert (safe < 0.995).all()
    seen_safe = (samples[..., 1] <= math.sqrt(0.05)).double().mean(0)
    assert seen_safe.numpy() == pytest.approx(safe.numpy(), abs=0.004)  # 3.6 standard errors


def test_it_is_a_botorch_model_from_one_observation():
    X, Y = data(1)
    model = model_of(X, Y)
    assert isinstance(model, Model) and model.num_outputs == 3
    torch.testing.assert_close(model.posterior(X).mean, Y)
    points = uniform(4, 3, 2)
    full = model.posterior(points)
    assert full.mean.shape == full.variance.shape == (4, 3, 3)
    assert full.rsample(torch.Size([7])).shape == (7, 4, 3, 3)
    assert model.posterior(points, output_indices=[2]).mean.equal(full.mean[..., 2:])
    transform = ScalarizedPosteriorTransform(torch.tensor([2.0, -1.0, 0.0], **DOUBLE), offset=1.0)
    scalar = model.posterior(points, posterior_transform=transform)
    torch.testing.assert_close(scalar.mean[..., 0], 2 * full.mean[..., 0] - full.mean[..., 1] + 1)


def test_it_follows_a_change_of_dtype():
    model, points = model_of(*data()), uniform(5, 2)
    expected = model.posterior(points).mean
    single = copy.deepcopy(model).to(torch.float32).posterior(points.float()).mean
    torch.testing.assert_close(single, expected.float(), atol=1e-2, rtol=0)


def test_conditioning_learns_the_new_point_and_leaves_the_original():
    model, x = model_of(*data()), torch.tensor([[0.9, 0.9]], **DOUBLE)
    before = model.posterior(x).variance
    after = model.condition_on_observations(x, outcomes(x)).posterior(x)
    torch.testing.assert_close(after.mean, outcomes(x), atol=1e-3, rtol=0)
    assert model.posterior(x).variance.equal(before)


def test_a_missing_reading_is_ignored_whatever_stands_in_its_place():
    (X, Y), points = data(), uniform(5, 2)
    observed = torch.ones_like(Y, dtype=torch.bool)
    observed[3, 1] = False
    found = model_of(X, Y.where(observed, math.nan), observed=observed).posterior(points)
    expected = model_of(X[observed[:, 1]], Y[observed[:, 1]]).posterior(points)
    torch.testing.assert_close(found.mean[:, 1], expected.mean[:, 1], atol=1e-4, rtol=1e-4)


def test_units_do_not_matter():
    (X, Y), points = data(), uniform(50, 2)
    budget = ViolationBudget([Limit(1, lower=273.15, budget=0.05 * 1e10)], horizon=20)
    scaled = CautiousGP(
        7 + X / 1e3, 273.15 - 1e5 * Y, bounds=7 + unit_box(2) / 1e3, limits=budget.limits
    )
    found = BudgetChanceConstraint(scaled, budget).probability(7 + points / 1e3)
    expected = BudgetChanceConstraint(model_of(X, Y), budget_of(0.05)).probability(points)
    torch.testing.assert_close(found, expected, atol=1e-5, rtol=0)


@pytest.mark.parametrize("noise", [0.0, 0.05])
def test_the_noise_is_inferred(noise):
    def inferred(seed):
        X, errors = uniform(60, 2, seed=seed), np.random.default_rng(seed).normal(size=(60, 3))
        model, x = model_of(X, outcomes(X) + noise * torch.from_numpy(errors)), X[:1]
        return model.posterior(x, observation_noise=True).variance - model.posterior(x).variance

    # Of an exact limited outcome, a draw or two may take up to 0.003 for noise.
    typical = torch.cat([inferred(seed) for seed in range(7)]).median(0).values
    assert typical.sqrt().numpy() == pytest.approx(noise, rel=0.35, abs=0.005)


@pytest.mark.parametrize("stated", [None, 0.1])
def test_scatter_among_close_points_does_not_pass_for_a_steep_slope(stated):
    limit, moves_on = Limit(0, upper=0.0, budget=0.1, noise=stated), []
    for seed in range(40):
        X = 0.5 + 0.003 * uniform(12, 2, seed=seed)
        Y = -1 + 0.1 * torch.from_numpy(np.random.default_rng(seed).normal(size=(12, 1)))
        constraint = BudgetChanceConstraint(model_of(X, Y, [limit]), ViolationBudget([limit], 20))
        moves_on.append(bool(constraint(X.mean(0) + torch.tensor([0.015, 0.0])) >= 0))
        assert constraint(X.mean(0) + torch.tensor([0.3, 0.0])) < 0
    assert np.mean(moves_on) >= 0.4  # five times as far as the data reaches


def test_an_outcome_that_steepens_is_not_extrapolated_as_if_it_did_not():
    X = torch.tensor([[0.1], [0.3], [0.5], [0.65], [0.75]], **DOUBLE)
    limit = Limit(0, upper=6.0, budget=0.25)
    constraint = BudgetChanceConstraint(
        model_of(X, 1 / (1 - X), [limit]), ViolationBudget([limit], 20)
    )
    grid = torch.linspace(0.75, 0.99, 200, **DOUBLE)[:, None]
    furthest = grid[constraint(grid) >= 0].max()
    assert 0.76 < furthest <= 1 - 1 / 6.5


def test_level_readings_along_one_line_do_not_license_a_long_jump():
    line = torch.linspace(0.1, 0.4, 5, **DOUBLE)
    X, Y = torch.stack([line, 0.5 - line], -1), torch.full((5, 2), -1.0, **DOUBLE)
    constraint = BudgetChanceConstraint(model_of(X, Y), budget_of())
    assert constraint(torch.tensor([0.258, 0.258], **DOUBLE)) > 0
    assert constraint(torch.tensor([0.28, 0.28], **DOUBLE)) < 0


@pytest.mark.parametrize(
    ("bolder", "safer"),
    [
        ({"typical_range": (-0.7, -0.3)}, {"typical_range": (-20, 20)}),
        ({"lengthscales": [3.0, 3.0]}, {"lengthscales": [0.1, 0.1]}),
    ],
)
def test_knowledge_makes_it_bolder_or_safer(bolder, safer):
    def admissible_share(lengthscales=None, **limit):
        budget = budget_of(**limit)
        model = model_of(*data(1), budget.limits, lengthscales=lengthscales)
        points = data(1)[0] + 0.3 * (uniform(20_000, 2) - 0.5)
        return (BudgetChanceConstraint(model, budget)(points) >= 0).double().mean()

    assert admissible_share(**bolder) > 2 * admissible_share() > 4 * admissible_share(**safer)


@pytest.mark.parametrize("case", ["constant", "duplicates", "contradiction", "1e50", "-1e300"])
def test_awkward_data_keeps_predictions_finite_and_known_points_admissible(case):
    X, Y = data()
    if case == "constant":
        Y = torch.full_like(Y, -1.0)
    elif case in ("duplicates", "contradiction"):
        X, Y = X.repeat(6, 1), Y.repeat(6, 1)
        Y[-1] += 0.01 * (case == "contradiction")
    else:
        X, Y = torch.cat([X, 0.9 + 0 * X[:1]]), torch.cat([Y, torch.full_like(Y[:1], float(case))])
    model = model_of(X, Y)
    posterior = model.posterior(uniform(20, 2))
    assert posterior.mean.isfinite().all() and posterior.variance.isfinite().all()
    assert (posterior.variance > 0).all()
    constraint = BudgetChanceConstraint(model, budget_of())
    assert constraint(X[0]) > 0
    assert (constraint(X[-1]) < 0) == (case == "1e50")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"train_X": data()[0] * math.nan}, "train_X must be finite"),
        ({"train_Y": data()[1] / 0}, "train_Y must be finite"),
        ({"train_Y": data(3)[1]}, "rows"),
        ({"train_Y": data()[1][:, 0]}, "n x m"),
        ({"train_X": data(0)[0], "train_Y": data(0)[1]}, "empty"),
        ({"train_Yvar": -torch.ones(8, 3)}, "negative"),
        ({"bounds": unit_box(2).flip(0)}, "inverted"),
        ({"bounds": unit_box(3)}, "shape"),
        ({"lengthscales": [1.0]}, "2 positive"),
        ({"steps": [0.1]}, "steps must be 2 numbers"),
        ({"steps": [0.1, -1]}, "from 0 up"),
        ({"limits": [Limit(3, upper=0, budget=0)]}, "outcome 3"),
    ],
)
def test_bad_input_is_refused(change, cause):
    X, Y = data()
    with pytest.raises(ValueError, match=cause):
        CautiousGP(**{"train_X": X, "train_Y": Y, "bounds": unit_box(2), **change})


def test_close_points_of_a_warped_outcome_can_be_sampled_jointly():
    X = torch.linspace(0.7, 0.3, 5, **DOUBLE)[:, None]
    model = model_of(X, (5 * X).exp(), [Limit(0, upper=40.0, budget=1)])
    samples = sample(model.posterior(torch.tensor([[0.2], [0.21]], **DOUBLE)), 2000)
    assert torch.corrcoef(samples[..., 0].T)[0, 1] > 0.5


def test_it_can_be_built_in_inference_mode():
    X, Y = data()
    expected = model_of(X, Y).posterior(X).mean
    with torch.inference_mode():
        assert model_of(X, Y).posterior(X).mean.equal(expected)


def next_noise(model, x):
    noisy, true = (model.posterior(x, observation_noise=flag).variance for flag in (True, False))
    return (noisy - true).sqrt().item()


@pytest.mark.parametrize(
    ("old", "last", "expected"), [(0, 0.5, 0.5), (2, 0.1, 0.1), (0.3, math.nan, 0.3)]
)
def test_the_next_reading_is_as_noisy_as_the_last_row_that_says(old, last, expected):
    X = uniform(30, 2)
    variances = torch.tensor([old] * 29 + [last], **DOUBLE).square()[:, None]
    model = CautiousGP(X, X.sum(-1, keepdim=True), variances, bounds=unit_box(2))
    assert next_noise(model, X[:1]) == pytest.approx(expected)


def test_repeats_that_contradict_their_stated_noise_raise_it():
    X, Y = torch.full((41, 1), 0.5, **DOUBLE), torch.tensor([[-1.0]] * 40 + [[3.0]], **DOUBLE)
    model = CautiousGP(X, Y, bounds=unit_box(1), limits=[Limit(0, upper=0, budget=1, noise=0.01)])
    assert next_noise(model, X[:1]) == pytest.approx(4 / math.sqrt(2))
    # The 41 readings are then worth no more than their mean under that noise.
    assert model.posterior(X[:1]).variance.sqrt().item() > 0.7 * 4 / math.sqrt(82)


def test_noise_that_grows_with_the_reading_is_not_understated_near_the_limit():
    found = []
    for seed in range(5):
        X = torch.linspace(0.2, 0.54, 30, **DOUBLE)[:, None].expand(-1, 2)
        truth = (6 * (X.sum(-1, keepdim=True) - 1.1)).exp()
        scatter = torch.tensor(np.random.default_rng(seed).lognormal(0, 0.15, truth.shape))
        limits = [Limit(0, upper=1, budget=0.04)]
        model = CautiousGP(X, truth * scatter, bounds=unit_box(2), limits=limits, earlier=0)
        found.append(next_noise(model, X[-1:]) / (0.15 * truth[-1].item()))
    assert 0.6 < np.median(found) < 1.5


def test_repeats_do_not_hide_that_the_readings_steepen():
    def risk(repeats):
        X = torch.tensor([0.2, 0.25, 0.3, 0.35, *[0.4] * repeats], **DOUBLE)[:, None]
        limits = [Limit(0, upper=1, budget=0.04, noise=0)]
        Y = (20 * (X - 0.45)).exp()
        model = CautiousGP(X, Y, bounds=unit_box(1), limits=limits, earlier=0)
        return model.posterior(X[-1:] + 0.01).variance.item()

    assert risk(8) > 0.8 * risk(1)
