"""Loading the `state_dict` of a `CautiousGP`, which brings its fit and never its training data.

Versions 1 and 2 hold the training data too. Version 1 has no drift, novelty scale or steps. Up to
version 3, an inferred noise is the same for all readings.
"""

import warnings

import torch
from torch import Tensor

from botorch_vabo.models.gp import ABSENT

TRAINING_DATA = ("train_X", "train_Y", "train_Yvar", "observed")


def prepare_to_load(model: torch.nn.Module, state: dict[str, Tensor], prefix: str) -> None:
    """Bring the state up to date, and make room in the model for its number of draws."""
    stored = {name: state.pop(prefix + name, None) for name in TRAINING_DATA}
    if any(_differs(stored[name], model.get_buffer(name)) for name in ("train_X", "train_Y")):
        warnings.warn(
            "This state holds other training data than the model, which keeps its own. For the "
            "stored model, build a CautiousGP from the state's train_X, train_Y, train_Yvar and "
            "observed, and load the state into that.",
            UserWarning,
            stacklevel=2,
        )
    draws, own = state.get(f"{prefix}hyperparameters"), model.get_buffer("hyperparameters")
    if draws is None:
        return
    if f"{prefix}novelty_scale" not in state:
        no_drift = torch.full_like(draws[..., :1], ABSENT)
        draws = torch.cat([draws[..., :-1], no_drift, draws[..., -1:]], dim=-1)
        state[f"{prefix}hyperparameters"] = draws
        state[f"{prefix}novelty_scale"] = torch.ones_like(draws[:, 0, 0])
        state[f"{prefix}steps"] = model.get_buffer("steps")
    state.setdefault(f"{prefix}noise_grows", torch.zeros_like(draws[:, 0, 0]))
    if draws.shape[::2] == own.shape[::2]:  # more rows are fitted with fewer draws
        model.register_buffer("hyperparameters", draws.detach().to(own, copy=True))


def require_same_bounds(model: torch.nn.Module, state: dict[str, Tensor], prefix: str) -> None:
    """A state holds nothing of a twin, whose fit the model keeps, and which is for its own box."""
    if _differs(state.get(f"{prefix}bounds"), model.get_buffer("bounds")):
        raise ValueError("A model with `simulations` cannot load a state that has other bounds.")


def _differs(stored: Tensor | None, own: Tensor) -> bool:
    if stored is None:
        return False
    return stored.shape != own.shape or not torch.allclose(stored.to(own), own, equal_nan=True)
