"""Reading the `state_dict` of an earlier `CautiousGP`."""

from typing import Any

import torch
from torch import Tensor

from botorch_vabo.models._kernel import ABSENT


def upgrade_state(model: torch.nn.Module, state: dict[str, Tensor], prefix: str, *_: Any) -> None:
    """Complete a state of version 1, whose model had no drift and no steps."""
    draws = state.get(f"{prefix}hyperparameters")
    if draws is not None and f"{prefix}novelty_scale" not in state:
        no_drift = torch.full_like(draws[..., :1], ABSENT)
        state[f"{prefix}hyperparameters"] = torch.cat(
            [draws[..., :-1], no_drift, draws[..., -1:]], dim=-1
        )
        state[f"{prefix}novelty_scale"] = torch.ones_like(draws[:, 0, 0])
        state[f"{prefix}steps"] = model.get_buffer("steps")
