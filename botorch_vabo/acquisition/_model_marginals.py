"""The marginals of any BoTorch model, and the checks that its posterior must pass.

Notation: c points, m outcomes, k mixture components of one outcome, e members of an ensemble.
"""

import math

import torch
from botorch.exceptions import UnsupportedError
from botorch.models.model import Model
from botorch.posteriors import GPyTorchPosterior
from botorch.posteriors.fully_bayesian import GaussianMixturePosterior
from botorch.posteriors.multitask import MultitaskGPPosterior
from botorch.utils.probability.utils import log_ndtr, log_phi, ndtr, phi
from botorch.utils.transforms import is_ensemble
from torch import Tensor

from botorch_vabo.acquisition._bands import Marginals, at_least_stated, student_marginals
from botorch_vabo.acquisition._training_data import covariance_of_outcome
from botorch_vabo.budget import Limit
from botorch_vabo.risk.cautious_gp import CautiousGP, members_of, predictor_of

_MIN_VARIANCE = 1e-12  # as in BoTorch's analytic acquisition functions
_UNCORRELATED = 1e-6  # a correlation that is only rounding
_FAR_TAIL = -1e4  # in deviations: 1 / z² still has half of float64's digits there


class GaussianMarginals(Marginals):
    """Tensors are `c x m x 1`; an ensemble's, `c x e x m x 1`."""

    def log_cdf(self, z: Tensor) -> Tensor:
        return log_ndtr(z.squeeze(-1))

    def log_improvement(self, z: Tensor, deviation: Tensor) -> Tensor:
        near, tail = z.clamp_min(-1.0), z.clamp(_FAR_TAIL, -1.0)
        mills = math.sqrt(math.pi / 2) * torch.special.erfcx(-tail / math.sqrt(2))
        # Beyond the clamp, 1 + z · mills cancels to nothing and its limit 1 / z² takes over.
        far = torch.where(z > _FAR_TAIL, torch.log1p(tail * mills), -2 * (-z.clamp_max(-1.0)).log())
        value = torch.where(z > -1, (phi(near) + near * ndtr(near)).log(), log_phi(z) + far)
        return (value + deviation.log()).squeeze(-1)


def predict(
    model: Model, points: Tensor, limits: tuple[Limit, ...], observation_noise: bool
) -> Marginals:
    """The float64 marginals at `c x d` points."""
    if (predictor := predictor_of(model)) is not None:
        return student_marginals(predictor, points, limits)
    posterior = _gaussian_posterior(model, points)
    mean, variance = _columns(posterior.mean), _columns(posterior.variance).clamp_min(_MIN_VARIANCE)
    noise = variance.new_zeros(variance.shape[-2:])
    if observation_noise:
        noisy = model.posterior(points.unsqueeze(-2), observation_noise=True)
        noise = (_columns(noisy.variance) - variance).clamp_min(0.0)  # type: ignore[attr-defined]
    measured = variance + at_least_stated(noise, limits)
    return GaussianMarginals(mean, variance.sqrt(), measured.sqrt())


def covariances(model: Model, points: Tensor, column: int) -> Tensor:
    """Of one outcome among `c x q x d` points, by component or member: `c x k x q x q`."""
    if (predictor := predictor_of(model)) is not None:
        return predictor.covariance(points)[:, column]
    q = points.shape[-2]
    covariance = covariance_of_outcome(model.posterior(points), column)
    return covariance.double().reshape(len(points), -1, q, q)


def require_independent(model: Model, points: Tensor, columns: list[int]) -> None:
    """Refuse a model for which the product of the outcomes' probabilities would be wrong."""
    if predictor_of(model) is not None:
        return
    if any(isinstance(member, CautiousGP) for member in members_of(model)):
        raise UnsupportedError(
            "This list mixes CautiousGP with other models, whose tails differ. Use one kind for "
            "all, or give a BudgetChanceConstraint a CautiousGP of its own."
        )
    with torch.no_grad():
        posterior = _gaussian_posterior(model, points)
    covariance = posterior.distribution.covariance_matrix[..., columns, :][..., columns]
    variance = covariance.diagonal(dim1=-2, dim2=-1)
    between = (covariance - torch.diag_embed(variance)).square()
    correlated = (
        between > _UNCORRELATED**2 * (variance.unsqueeze(-1) * variance.unsqueeze(-2)).abs()
    ).any()
    # A Kronecker model's posterior reports only the diagonal of its covariance.
    if correlated or (isinstance(posterior, MultitaskGPPosterior) and len(columns) > 1):
        raise UnsupportedError(
            f"{type(model).__name__} predicts correlated outcomes, but their probabilities are "
            "multiplied as if independent. Use a ModelListGP, a SingleTaskGP or a CautiousGP."
        )


def _gaussian_posterior(model: Model, points: Tensor) -> GPyTorchPosterior:
    posterior = model.posterior(points.unsqueeze(-2))
    if not isinstance(posterior, GPyTorchPosterior):
        raise UnsupportedError(
            f"The posterior of {type(model).__name__} is a {type(posterior).__name__}, not a "
            "Gaussian, so its tail probabilities are unknown. A nonlinear outcome transform such "
            "as Log does this: model the outcome itself, or use CautiousGP. So does a ModelList "
            "of Gaussian processes: use a ModelListGP."
        )
    mixture = isinstance(posterior, GaussianMixturePosterior) or is_ensemble(model)
    if posterior.mean.ndim != 3 + mixture or len(posterior.mean) != len(points):
        raise UnsupportedError(f"{type(model).__name__} is a batch of models; pass a single one.")
    if posterior.mean.shape[-2] != 1:
        raise UnsupportedError("An input transform that turns one point into many is unsupported.")
    return posterior


def _columns(values: Tensor) -> Tensor:
    return values.squeeze(-2).unsqueeze(-1).double()
