"""The points that a model has seen and that are pending, in physical units.

All private attributes of BoTorch are read here.
"""

from collections.abc import Sequence
from contextlib import suppress

import torch
from botorch.models.model import Model, ModelList
from botorch.posteriors import GPyTorchPosterior, Posterior
from gpytorch.distributions import MultitaskMultivariateNormal
from gpytorch.kernels import Kernel
from torch import Tensor

from botorch_vabo.budget import Limit, Reading, broke_after
from botorch_vabo.risk.cautious_gp import CautiousGP


def seen_points(model: Model) -> Tensor | None:
    """The `n x d` training inputs, or None for a model that keeps none."""
    if isinstance(model, CautiousGP):
        return model.train_X
    inputs = [data[0] for data in _by_outcome(model) if data is not None]
    return torch.cat(inputs).unique(dim=0) if inputs else None


def scales_by_data(model: Model) -> bool:
    """Whether it standardises its outcomes or has priors to fit, as BoTorch's defaults do."""
    return any(
        getattr(part, "outcome_transform", None) is not None
        or (isinstance(part, Kernel) and any(part.named_priors()))
        for part in model.modules()
    )


def feasible_points(model: Model, limits: Sequence[Limit]) -> Tensor | None:
    """The training inputs that met every limit, and have not broken one in a later row."""
    points = seen_points(model)
    if points is None:
        return None
    outcomes = _by_outcome(model)
    for limit in limits:
        data = outcomes[int(limit.outcome)]
        if data is None:
            return points[:0]
        repeats: dict[tuple[float, ...], list[Reading]] = {}
        for point, value in zip(*(part.tolist() for part in data), strict=True):
            repeats.setdefault(tuple(point), []).append(Reading(value, limit.noise))
        points = points[[_stands(limit, repeats.get(tuple(p), [])) for p in points.tolist()]]
    return points


def _stands(limit: Limit, repeats: Sequence[Reading]) -> bool:
    pairs = zip(repeats, broke_after(limit, repeats), strict=True)
    return any(limit.violation(reading.value) == 0 and not since for reading, since in pairs)


def pending_points(acquisition: object) -> Tensor | None:
    """The pending points of one of BoTorch's acquisition functions, wherever it keeps them."""
    with suppress(AttributeError, ValueError):  # a wrapper raises the latter if its base has none
        if (pending := acquisition.X_pending) is not None:  # type: ignore[attr-defined]
            return pending
    return pending_in_baseline(acquisition)


def pending_in_baseline(acquisition: object) -> Tensor | None:
    """qLogNEI adds pending points to its baseline, and leaves `X_pending` at None."""
    full, own = (getattr(acquisition, name, None) for name in ("_full_X_baseline", "_X_baseline"))
    if full is None or own is None or full.shape[-2] == own.shape[-2]:
        return None
    return full[..., own.shape[-2] :, :]


def covariance_of_outcome(posterior: Posterior, column: int) -> Tensor:
    """`... x q x q`, of a Gaussian posterior. Indexing that makes torch warn of sparse tensors."""
    assert isinstance(posterior, GPyTorchPosterior)
    joint = posterior.distribution
    if not isinstance(joint, MultitaskMultivariateNormal):
        return joint.covariance_matrix
    q, m = joint.event_shape
    own = slice(column, None, m) if joint._interleaved else slice(column * q, (column + 1) * q)
    return joint.covariance_matrix[..., own, own]


def is_log_valued(acquisition: object) -> bool:
    return bool(getattr(acquisition, "_log", False))


def _by_outcome(model: Model) -> list[tuple[Tensor, Tensor] | None]:
    if isinstance(model, CautiousGP):
        pairs = zip(model.train_Y.T, model.observed.T, strict=True)
        return [(model.train_X[mask], values[mask]) for values, mask in pairs]
    if isinstance(model, ModelList):
        return [data for member in model.models for data in _by_outcome(member)]  # type: ignore[arg-type]
    train_inputs, targets = (
        getattr(model, "train_inputs", None),
        getattr(model, "train_targets", None),
    )
    if not train_inputs or targets is None:
        return [None] * model.num_outputs
    # In eval mode `train_inputs` holds transformed points, and not every transform has an inverse.
    original = model._original_train_inputs if model._has_transformed_inputs else None
    inputs = train_inputs[0] if original is None else original
    inputs = inputs.detach().reshape(-1, *inputs.shape[-2:])[0]
    if targets.numel() != len(inputs) * model.num_outputs:
        return [None] * model.num_outputs
    values = targets.detach().reshape(model.num_outputs, len(inputs)).T
    if (transform := getattr(model, "outcome_transform", None)) is not None:
        values = transform.untransform(values, X=inputs)[0]
    return [(inputs, column) for column in values.unbind(-1)]
