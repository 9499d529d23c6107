"""BoTorch's model interface for predictions that are mixtures, and fantasies of such a model.

Notation: q points, s supposed points, d inputs, m outcomes, k components.
"""

import math
from abc import abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from botorch.acquisition.objective import PosteriorTransform, ScalarizedPosteriorTransform
from botorch.models.model import FantasizeMixin, Model
from botorch.posteriors import Posterior
from botorch.sampling import MCSampler
from torch import Tensor

from botorch_vabo.models import checked_outputs, checked_points
from botorch_vabo.risk.cautious_gp._posterior import MixturePosterior, with_variances

_NOT_READ = 1e200  # a variance under which a value says nothing, and which still factorises


class Mixture(NamedTuple):
    """The components at `... x q` points, in float64, as `MixturePosterior` takes them."""

    means: Tensor
    variances: Tensor
    covariances: Callable[[], Tensor]


class MixtureModel(Model, FantasizeMixin):  # type: ignore[misc]
    """A model of independent outcomes, each an equal mixture of Student-t processes."""

    @abstractmethod
    def _mixture(self, X: Tensor) -> Mixture:
        """Of the true outcomes at `... x q x d` points."""

    @abstractmethod
    def _next_noise(self) -> Tensor:
        """The variance of a new measurement, `m x k`."""

    def posterior(  # type: ignore[override]
        self,
        X: Tensor,
        output_indices: list[int] | None = None,
        observation_noise: bool | Tensor = False,
        posterior_transform: PosteriorTransform | None = None,
    ) -> Posterior:
        """The joint posterior at `... x q x d` points.

        Args:
            X: The points, in physical units.
            output_indices: The outcomes to predict; all by default.
            observation_noise: Whether to predict a measurement rather than the true value, or
                the measurement's variance as a `... x q x m` tensor.
            posterior_transform: A transform of the result, such as a scalarization.
        """
        X = torch.atleast_2d(X)
        mean, variance, covariances = self._mixture(X)
        readout = torch.eye(self.num_outputs).to(mean)
        if output_indices:
            readout = readout[:, checked_outputs(output_indices, self.num_outputs)]
        if isinstance(observation_noise, Tensor):
            noise = torch.atleast_1d(observation_noise).to(mean)
            if noise.shape[-1] == readout.shape[-1] < self.num_outputs:  # as a `ModelList` gives it
                noise = noise @ readout.T
            noise = noise.unsqueeze(-1)
        else:
            noise = self._next_noise() * bool(observation_noise)
        offset = 0.0
        if isinstance(posterior_transform, ScalarizedPosteriorTransform):
            weights = posterior_transform.get_buffer("weights")
            readout = readout @ weights.to(mean).unsqueeze(-1)
            offset, posterior_transform = posterior_transform.offset, None
        posterior = MixturePosterior(mean, variance + noise, covariances, readout, offset, X.dtype)
        return posterior if posterior_transform is None else posterior_transform(posterior, X=X)

    def fantasize(
        self, X: Tensor, sampler: MCSampler, observation_noise: Tensor | None = None, **_: Any
    ) -> "FantasyModel":
        """A batch of models, each supposing one sample of the measurements at `... x s x d`.

        The chance constraint ignores what they suppose, and goes by the measured data.

        Args:
            X: The points. Predictions can be differentiated by them.
            sampler: Its sample shape goes in front of the batch shape.
            observation_noise: The variances of the measurements; by default the sensors' own.
        """
        if X.shape[-2] == 0:  # an outcome that a decoupled acquisition function leaves out
            batch = torch.broadcast_shapes(X.shape[:-2], self.batch_shape)
            Y = X.new_empty(*sampler.sample_shape, *batch, 0, self.num_outputs)
        else:
            noise = True if observation_noise is None else observation_noise
            Y = sampler(self.posterior(X, observation_noise=noise))
        return FantasyModel(self, X, Y, observation_noise)


class FantasyModel(MixtureModel):
    """A model that supposes further readings, by a Gaussian update of each component.

    The weights, the hyperparameters and the trust stay those of the measured data.

    Args:
        base: The model without them.
        X: `... x s x d` points.
        Y: `... x s x m` outcomes. The batch shapes broadcast.
        noise: Their variances; the sensor's own where NaN or not given.
        observed: False where `Y` holds no reading.
    """

    X: Tensor
    Y: Tensor
    noise: Tensor

    def __init__(
        self,
        base: MixtureModel,
        X: Tensor,
        Y: Tensor,
        noise: Tensor | None = None,
        observed: Tensor | None = None,
    ) -> None:
        super().__init__()
        self.base = base
        checked_points(X, self.measured.get_buffer("bounds").shape[-1])
        if X.ndim < 2 or Y.shape[-2:] != (X.shape[-2], base.num_outputs):
            raise ValueError(f"X {X.shape} and Y {Y.shape} do not match the training data's shape.")
        noise = (X.new_tensor(math.nan) if noise is None else noise).double()
        noise = noise.expand(torch.broadcast_shapes(noise.shape, Y.shape[-2:]))
        if observed is not None:
            Y, noise = Y.where(observed, 0.0), noise.where(observed, _NOT_READ)
        if not (X.isfinite().all() and Y.isfinite().all()) or (noise < 0).any():
            raise ValueError("X and Y must be finite, and their noise not negative.")
        batches = (part.shape[:-2] for part in (X, Y, noise))
        self._batch_shape = torch.broadcast_shapes(base.batch_shape, *batches)
        for name, part in (("X", X), ("Y", Y), ("noise", noise)):
            self.register_buffer(name, part, persistent=False)
        self.eval()

    @property
    def measured(self) -> MixtureModel:
        """The model of the real data alone."""
        return self.base.measured if isinstance(self.base, FantasyModel) else self.base

    @property
    def num_outputs(self) -> int:
        return self.base.num_outputs

    @property
    def batch_shape(self) -> torch.Size:
        return self._batch_shape

    def condition_on_observations(self, X: Tensor, Y: Tensor, **kwargs: Any) -> "FantasyModel":
        """A model that supposes these too."""
        return FantasyModel(self, X, Y, kwargs.get("noise"), kwargs.get("observed"))

    def subset_output(self, idcs: list[int]) -> "FantasyModel":
        """The fantasies of these outcomes alone."""
        base = self.base.subset_output(idcs)
        assert isinstance(base, MixtureModel)
        return FantasyModel(base, self.X, self.Y[..., idcs], self.noise[..., idcs])

    def _next_noise(self) -> Tensor:
        return self.base._next_noise()

    def _mixture(self, X: Tensor) -> Mixture:
        s, batch = self.X.shape[-2], torch.broadcast_shapes(X.shape[:-2], self.X.shape[:-2])
        parts = (self.X, checked_points(X, self.X.shape[-1]))
        means, variances, covariances = self.base._mixture(
            torch.cat([part.double().expand(*batch, -1, -1) for part in parts], dim=-2)
        )
        joint, noise = with_variances(covariances(), variances), self.noise.double().unsqueeze(-1)
        noise = torch.where(noise.isnan(), self._next_noise(), noise).movedim(-3, -1)
        root = torch.linalg.cholesky(joint[..., :s, :s] + torch.diag_embed(noise))
        errors = (self.Y.unsqueeze(-1) - means[..., :s, :, :]).movedim(-3, -1).unsqueeze(-1)
        gain, whitened = (
            torch.linalg.solve_triangular(root, part, upper=False)
            for part in (joint[..., :s, s:], errors)
        )
        mean = means[..., s:, :, :] + (gain * whitened).sum(-2).movedim(-1, -3)
        variance = variances[..., s:, :, :] - gain.square().sum(-2).movedim(-1, -3)
        return Mixture(mean, variance.expand_as(mean), lambda: joint[..., s:, s:] - gain.mT @ gain)
