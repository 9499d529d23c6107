"""The posterior of `CautiousGP`, in the form that BoTorch's acquisition functions expect.

Notation: q points, m outcomes, k mixture components.
"""

from collections.abc import Callable

import torch
from botorch.posteriors import Posterior
from botorch.sampling import IIDNormalSampler, MCSampler, SobolQMCNormalSampler
from botorch.sampling.get_sampler import GetSampler
from torch import Tensor
from torch.quasirandom import SobolEngine

from botorch_vabo.models import student_t

# Beside one normal a point, a sample needs one to pick the component and four for its t scale.
_EXTRA_NORMALS = 1 + student_t.DEGREES_OF_FREEDOM


class MixturePosterior(Posterior):
    """Independent outcomes, each an equal mixture of multivariate Student-t distributions.

    Args:
        means: The components' means, `... x q x m x k`.
        variances: Their variances, of the same shape.
        covariances: Gives their `... x m x k x q x q` covariances; only sampling needs them.
        readout: An `m x m'` matrix that selects or scalarizes the outcomes.
        offset: Added after the readout.
        dtype: The dtype of all results.
    """

    def __init__(
        self,
        means: Tensor,
        variances: Tensor,
        covariances: Callable[[], Tensor],
        readout: Tensor,
        offset: float,
        dtype: torch.dtype,
    ) -> None:
        self._means, self._variances, self._covariances = means, variances, covariances
        self._readout, self._offset, self._dtype = readout, offset, dtype

    @property
    def device(self) -> torch.device:
        return self._means.device

    @property
    def dtype(self) -> torch.dtype:
        return self._dtype

    @property
    def mean(self) -> Tensor:
        return self._read(self._means.mean(-1))

    @property
    def variance(self) -> Tensor:
        variance = self._variances.mean(-1) + self._means.var(-1, correction=0)
        return (variance @ self._readout.square()).to(self.dtype)

    def quantile(self, value: Tensor) -> Tensor:
        if value.numel() > 1:
            return torch.stack([self.quantile(level) for level in value])
        if ((self._readout != 0).sum(0) > 1).any() or (self._readout < 0).any():
            raise NotImplementedError("A scalarized mixture has no quantile; draw samples.")
        parts = (self._means, self._variances.sqrt(), value.double().reshape(()))
        quantile = student_t.mixture_quantile(*(part.detach().cpu().numpy() for part in parts))
        return self._read(torch.from_numpy(quantile).to(self.device))

    @property
    def batch_shape(self) -> torch.Size:
        return self._means.shape[:-3]

    @property
    def base_sample_shape(self) -> torch.Size:
        *batch, q, m, _ = self._means.shape
        return torch.Size([*batch, q + _EXTRA_NORMALS, m])

    @property
    def batch_range(self) -> tuple[int, int]:
        return 0, -2

    def _extended_shape(self, sample_shape: torch.Size = torch.Size()) -> torch.Size:  # noqa: B008
        return torch.Size([*sample_shape, *self._means.shape[:-2], self._readout.shape[-1]])

    def rsample(self, sample_shape: torch.Size | None = None) -> Tensor:
        shape = torch.Size([1] if sample_shape is None else sample_shape)
        normals = torch.randn(shape + self.base_sample_shape, dtype=self.dtype, device=self.device)
        return self.rsample_from_base_samples(shape, normals)

    def rsample_from_base_samples(self, sample_shape: torch.Size, base_samples: Tensor) -> Tensor:
        normals = base_samples.to(self._means).expand(sample_shape + self.base_sample_shape)
        normals = normals.reshape(-1, *self.base_sample_shape).movedim(0, -1)  # ... x (q+5) x m x s
        count = self._means.shape[-1]
        component = (torch.special.ndtr(normals[..., :1, :, :]) * count).long().clamp_max(count - 1)
        chi_squared = normals[..., 1:_EXTRA_NORMALS, :, :].square().sum(-3, keepdim=True)
        scale = ((student_t.DEGREES_OF_FREEDOM - 2) / chi_squared).sqrt()
        shocks = (normals[..., _EXTRA_NORMALS:, :, :] * scale).transpose(-3, -2)
        roots = torch.linalg.cholesky(with_variances(self._covariances(), self._variances))
        samples = torch.zeros_like(shocks).transpose(-3, -2)
        for k in range(count):
            drawn = self._means[..., k, None] + (roots[..., k, :, :] @ shocks).transpose(-3, -2)
            samples = torch.where(component == k, drawn, samples)
        return self._read(samples.movedim(-1, 0)).reshape(self._extended_shape(sample_shape))

    def _read(self, outcomes: Tensor) -> Tensor:
        return (outcomes @ self._readout + self._offset).to(self.dtype)


def with_variances(covariances: Tensor, variances: Tensor) -> Tensor:
    """`... x m x k x q x q` covariances, with `... x q x m x k` variances as their diagonal."""
    missing = variances.movedim(-3, -1) - covariances.diagonal(dim1=-2, dim2=-1)
    return covariances + torch.diag_embed(missing)


@GetSampler.register(MixturePosterior)
def _default_sampler(
    posterior: MixturePosterior, sample_shape: torch.Size, *, seed: int | None = None
) -> MCSampler:
    fits_sobol = posterior.base_sample_shape[-2:].numel() <= SobolEngine.MAXDIM
    sampler = SobolQMCNormalSampler if fits_sobol else IIDNormalSampler
    return sampler(sample_shape=sample_shape, seed=seed)
