"""The slope and the information of the likelihood, against autograd and Monte Carlo."""

import pytest
import torch

from botorch_vabo import CautiousGP, Limit
from botorch_vabo.models.gp._kernel import SPREAD, correlation, inverse_squares, matern
from botorch_vabo.models.gp._scoring import AverageScoring, FisherScoring
from botorch_vabo.models.gp._standardised import StandardisedData
from tests.problems import DOUBLE, uniform, unit_box

COUNT = 12
POINTS = uniform(COUNT, 2)
DIFFERENCES = (POINTS[:, None] - POINTS).square().flatten(0, 1).T.contiguous()
THETA = torch.tensor([0.4, 0.7, 1.2, 0.1, 0.02], **DOUBLE).log()


def warped(values, observed):
    times, observed = torch.arange(COUNT, **DOUBLE), observed.expand_as(values)
    data = StandardisedData(POINTS, times, values * observed, observed, 0 * observed, observed)
    return data.warped(torch.zeros(len(values), 1, **DOUBLE), drifting=True)


def covariance(data, theta):
    h = len(data.values)
    radii = (inverse_squares(theta[:SPREAD]) @ DIFFERENCES).view(COUNT, COUNT)
    return data.covariance(theta.expand(h, 1, -1), correlation(radii).expand(h, 1, -1, -1))


def scored(scoring, data):
    weights, variances = inverse_squares(THETA[:SPREAD]), THETA[SPREAD:].mul(2).exp()
    radii = (weights @ DIFFERENCES).view(COUNT, COUNT).repeat(len(data.values), 1, 1, 1)
    factor = torch.linalg.cholesky(covariance(data, THETA))
    rise, information = scoring(data, DIFFERENCES)(factor, *matern(radii))
    return rise[:, 0] * torch.cat([-weights * variances[0], variances]), information


@pytest.mark.parametrize("scoring", [FisherScoring, AverageScoring])
@pytest.mark.parametrize("missing", [[], [3, 7]])
def test_the_slope_is_that_of_the_likelihood(scoring, missing):
    observed = torch.ones(1, COUNT, **DOUBLE)
    observed[0, missing] = 0
    data, theta = warped((5 * POINTS).sin().sum(-1)[None], observed), THETA.clone().requires_grad_()
    normal = torch.distributions.MultivariateNormal(0 * observed[0], covariance(data, theta)[0, 0])
    (expected,) = torch.autograd.grad(normal.log_prob(data.values[0, 0]), theta)
    torch.testing.assert_close(scored(scoring, data)[0][0], expected, rtol=1e-5, atol=1e-6)


def test_the_average_information_is_fishers_on_average():
    observed = torch.ones(1, COUNT, **DOUBLE)
    one = warped(observed, observed)
    # Columns of the factor, scaled so that their outer products average to the covariance.
    draws = COUNT**0.5 * torch.linalg.cholesky(covariance(one, THETA))[0, 0].T
    average = scored(AverageScoring, warped(draws, observed))[1].mean(0)
    torch.testing.assert_close(average, scored(FisherScoring, one)[1][0])


@pytest.mark.parametrize("count", [20, 80])
def test_the_noise_of_one_outcome_leaves_the_fit_of_another_alone(count):
    X = uniform(count, 2)
    Y = torch.stack([(3 * X).sin().sum(-1), X.sum(-1) - 3], dim=-1)
    scatter = 0.2 * (uniform(count, 3)[:, 2:] - 0.5) * torch.tensor([1.0, 0.0])
    limits = [Limit(1, upper=0.0, budget=0.1)]
    exact, noisy = (CautiousGP(X, y, bounds=unit_box(2), limits=limits) for y in (Y, Y + scatter))
    assert not torch.allclose(exact.hyperparameters[0], noisy.hyperparameters[0])
    torch.testing.assert_close(exact.hyperparameters[1], noisy.hyperparameters[1])
