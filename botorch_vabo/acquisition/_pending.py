"""Points that have been handed out, and whose readings are not in yet.

Notation: c points, p pending points, d inputs, k mixture components or ensemble members.
"""

import torch
from botorch.models.model import Model
from torch import Tensor

from botorch_vabo.acquisition._model_marginals import covariances
from botorch_vabo.acquisition._training_data import seen_points

_NUGGET = 1e-6  # added to a correlation of 1: above rounding, and the least share that is left


def checked_pending(X_pending: Tensor | None, model: Model) -> Tensor | None:
    """A copy of `p x d` points; None if there are none."""
    if X_pending is None:
        return None
    seen = seen_points(model)
    if (
        not isinstance(X_pending, Tensor)
        or not X_pending.is_floating_point()
        or X_pending.ndim != 2
        or not X_pending.isfinite().all()
        or (seen is not None and X_pending.shape[-1] != seen.shape[-1])
    ):
        inputs = "d" if seen is None else seen.shape[-1]
        raise ValueError(
            f"X_pending must be a finite floating-point tensor of shape `p x {inputs}`, got "
            f"{X_pending!r}."
        )
    return X_pending.detach().clone() if len(X_pending) else None


def log_share_left(model: Model, column: int, points: Tensor, pending: Tensor) -> Tensor:
    """For `c x d` points, the log share of an outcome's variance that the pending ones leave.

    It is 0 where they will teach nothing, and far below it at a pending point. It needs no
    supposed reading, so it holds whatever they read, and whether or not they turn out feasible.
    """
    both = torch.cat([points.unsqueeze(-2), pending.to(points).expand(len(points), -1, -1)], -2)
    covariance = covariances(model, both, column)
    variance = covariance.diagonal(dim1=-2, dim2=-1)
    deviation = variance.clamp_min(torch.finfo(variance.dtype).tiny ** 0.5).sqrt()
    correlation = (covariance / deviation.unsqueeze(-1) / deviation.unsqueeze(-2)).clamp(-1, 1)
    among = correlation[..., 1:, 1:] + _NUGGET * torch.eye(len(pending)).to(correlation)
    between = correlation[..., 1:, :1]
    taught = (between * torch.linalg.solve(among, between)).sum((-2, -1))
    return ((1 - taught).clamp(0.0, 1.0) + _NUGGET).mean(-1).log()
