"""Checks of the tensors that users hand in."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor


def checked_data(
    X: Tensor, Y: Tensor, Yvar: Tensor | None, observed: Tensor | None
) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """Training data, with NaN for unknown variances and a full mask by default."""
    for name, tensor, shape in (("train_X", X, "n x d"), ("train_Y", Y, "n x m")):
        if not isinstance(tensor, Tensor) or not tensor.is_floating_point():
            raise ValueError(f"{name} must be a floating-point tensor, got {tensor!r}.")
        if tensor.ndim != 2 or tensor.numel() == 0:
            raise ValueError(f"{name} must have shape `{shape}`, not empty; got {tensor.shape}.")
    if len(X) != len(Y):
        raise ValueError(f"train_X has {len(X)} rows but train_Y has {len(Y)}; shapes must match.")
    Y = Y.to(X)
    Yvar = torch.full_like(Y, math.nan) if Yvar is None else Yvar.to(X)
    observed = torch.ones_like(Y, dtype=torch.bool) if observed is None else observed.to(X).bool()
    for name, tensor in (("train_Yvar", Yvar), ("observed", observed)):
        if tensor.shape != Y.shape:
            raise ValueError(f"{name} must have train_Y's shape {Y.shape}, got {tensor.shape}.")
    for name, bad in (("train_X", ~X.isfinite()), ("train_Y", ~Y.isfinite() & observed)):
        if bad.any():
            row = int(bad.nonzero()[0, 0])
            raise ValueError(f"{name} must be finite, but row {row} has a NaN or infinite value.")
    if (Yvar < 0).any() or Yvar.isinf().any():
        raise ValueError("train_Yvar must be finite and not negative.")
    return X, Y, Yvar, observed


def checked_bounds(bounds: Tensor, like: Tensor, *, flat: bool = True) -> Tensor:
    """`2 x d` bounds in the dtype of the `... x d` tensor `like`. If `flat`, low may equal high."""
    bounds = torch.as_tensor(bounds, dtype=like.dtype, device=like.device)
    if bounds.shape != (2, like.shape[-1]):
        raise ValueError(f"bounds must have shape 2 x {like.shape[-1]}, got {bounds.shape}.")
    if not bounds.isfinite().all():
        raise ValueError(f"bounds must be finite, without NaN; got {bounds.tolist()}.")
    inverted = bounds[0] > bounds[1] if flat else bounds[0] >= bounds[1]
    if inverted.any():
        index = int(inverted.nonzero()[0])
        low, high = bounds[:, index].tolist()
        raise ValueError(f"The bounds of input {index} are inverted or equal: {low} >= {high}.")
    return bounds


def checked_points(X: Tensor, dimension: int) -> Tensor:
    if X.ndim == 0 or X.shape[-1] != dimension:
        raise ValueError(f"X must have shape `... x {dimension}`, got {X.shape}.")
    return X


def checked_lengthscales(lengthscales: Tensor | Sequence[float] | None, width: Tensor) -> Tensor:
    """One lengthscale for each of the box's `d` widths, NaN where it is not known."""
    if lengthscales is None:
        return torch.full_like(width, math.nan)
    known = torch.as_tensor(lengthscales, dtype=width.dtype, device=width.device)
    if known.shape != width.shape or (known <= 0).any() or known.isinf().any():
        raise ValueError(f"lengthscales must be {len(width)} positive numbers, got {lengthscales}.")
    return known


def checked_steps(steps: Tensor | Sequence[float] | None, like: Tensor) -> Tensor:
    """The smallest move of each of the `d` inputs that `like` has, 0 by default."""
    if steps is None:
        return torch.zeros_like(like)
    known = torch.as_tensor(steps, dtype=like.dtype, device=like.device)
    if known.shape != like.shape or not (known.isfinite() & (known >= 0)).all():
        raise ValueError(f"steps must be {len(like)} numbers from 0 up, got {steps}.")
    return known.clone()


def checked_outputs(indices: Sequence[int], count: int) -> list[int]:
    """Columns among `count` outcomes, counted from 0; a negative one counts from the end."""
    if len(indices) == 0 or not all(i in range(-count, count) for i in indices):
        raise ValueError(f"Choose one or more of the {count} outcomes, got {list(indices)}.")
    return [int(i) % count for i in indices]
