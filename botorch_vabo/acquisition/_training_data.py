"""The points that a model has seen, in physical units. All private BoTorch hooks are here."""

from collections.abc import Sequence

import torch
from botorch.models.model import Model, ModelList
from torch import Tensor

from botorch_vabo.budget import Limit, Reading, broke_after
from botorch_vabo.models import CautiousGP


def seen_points(model: Model) -> Tensor | None:
    """The `n x d` training inputs, or None for a model that keeps none."""
    if isinstance(model, CautiousGP):
        return model.train_X
    inputs = [data[0] for data in _by_outcome(model) if data is not None]
    return torch.cat(inputs).unique(dim=0) if inputs else None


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
