"""Where a twin's runs failed: wherever a failed run is nearer than any that completed.

A simulation may fail because the plant would, so such settings are as unknown as distant ones.
The plant's own readings count as completed runs, so it can still enter them step by step.
"""

import torch
from torch import Tensor

from botorch_vabo.models import _tuning


class Failures:
    """The `f x d` points of the failed runs, and those of the completed ones."""

    def __init__(self, failed: Tensor, completed: Tensor) -> None:
        self._sides = (completed, failed)

    def nearness(self, points: Tensor) -> tuple[Tensor, Tensor]:
        """The weighted ratio of squared distances to a completed and a failed run; its slope."""
        to_completed, to_failed = (
            points - side[torch.cdist(points.detach(), side).argmin(-1)] for side in self._sides
        )
        clearance = to_failed.square().sum(-1, keepdim=True) + _tuning.EDGE_WIDTH**2
        ratio = to_completed.square().sum(-1, keepdim=True) / clearance
        slope = 2 * (to_completed - ratio * to_failed) / clearance
        return _tuning.FAILED_RUN_WEIGHT * ratio[:, 0], _tuning.FAILED_RUN_WEIGHT * slope
