"""The slope of the log likelihood by θ, and the information that scales a step up that slope.

Notation: h hypotheses, n points, d inputs, p = d + 3. With α = K⁻¹y, and D_i the derivative of K by
θ_i less a factor that the caller applies, twice the slope is αᵀD_iα − tr(K⁻¹D_i).
"""

import torch
from torch import Tensor

from botorch_vabo.models.gp._kernel import DRIFT, JITTER, NOISE, SPREAD
from botorch_vabo.models.gp._standardised import Warped


class _Scoring:
    """For some readings, and the `d x n²` squared differences between their points.

    A call takes the Cholesky factors of K and both results of `matern`, all `h x 1 x n x n`. It
    returns twice the slope, `h x 1 x p`, and twice the information, `h x p x p`.
    """

    def __init__(self, data: Warped, differences: Tensor) -> None:
        self._data, self._differences = data, differences
        self._identity = torch.eye(data.values.shape[-1]).to(differences)

    def _inverse(self, factor: Tensor) -> Tensor:
        inverse, observed = torch.cholesky_inverse(factor[:, 0]).mT, self._data.observed
        return inverse if self._data.complete else inverse.mul_(observed.mT * observed)


class FisherScoring(_Scoring):
    """With the expected information tr(K⁻¹D_i K⁻¹D_j), which takes p products of matrices."""

    def __init__(self, data: Warped, differences: Tensor) -> None:
        super().__init__(data, differences)
        h, _, n = data.values.shape
        self._derivatives = differences.new_empty(h, len(differences) + 3, n, n)
        self._derivatives[:, NOISE] = torch.diag_embed(data.noise_unknown[:, 0])
        self._derivatives[:, DRIFT] = 0.0 if data.drift is None else data.drift

    def __call__(
        self, factor: Tensor, correlations: Tensor, slopes: Tensor
    ) -> tuple[Tensor, Tensor]:
        inverse, derivatives = self._inverse(factor), self._derivatives
        torch.mul(
            slopes, self._differences.view(-1, *slopes.shape[2:]), out=derivatives[:, :SPREAD]
        )
        torch.add(correlations[:, 0], self._identity, alpha=JITTER, out=derivatives[:, SPREAD])
        alpha = self._data.values @ inverse
        residual = (alpha.mT * alpha - inverse).reshape(len(alpha), 1, -1)
        products = (derivatives.flatten(1, 2) @ inverse).view_as(derivatives)
        information = products.flatten(-2) @ products.mT.flatten(-2).mT
        return residual @ derivatives.flatten(-2).mT, information


class AverageScoring(_Scoring):
    """With the average information (D_iα)ᵀK⁻¹(D_jα), which takes no such product.

    Its expectation is Fisher's information, and with many points it is close to that.
    """

    def __call__(
        self, factor: Tensor, correlations: Tensor, slopes: Tensor
    ) -> tuple[Tensor, Tensor]:
        data, inverse = self._data, self._inverse(factor)
        alpha, correlations, slopes = data.values @ inverse, correlations[:, 0], slopes[:, 0]
        drift = 0 * self._identity if data.drift is None else data.drift
        by_point = self._differences.view(-1, *drift.shape).permute(1, 2, 0)
        pulls = torch.cat(
            [
                ((slopes * alpha).transpose(0, 1) @ by_point).permute(1, 2, 0),
                alpha @ correlations + JITTER * alpha,
                alpha * data.noise_unknown,
                alpha @ drift,
            ],
            dim=1,
        )
        flat, diagonal = inverse.flatten(1), inverse.diagonal(dim1=-2, dim2=-1)
        others = (
            torch.linalg.vecdot(flat, correlations.flatten(1)) + JITTER * diagonal.sum(-1),
            torch.linalg.vecdot(diagonal, data.noise_unknown[:, 0]),
            flat @ drift.flatten(),
        )
        by_length = (flat * slopes.flatten(1)) @ self._differences.T
        traces = torch.cat([by_length, torch.stack(others, dim=-1)], dim=-1)
        return alpha @ pulls.mT - traces.unsqueeze(1), pulls @ inverse @ pulls.mT
