"""What a twin does to the steps: failed runs shorten them, and proven ones stand in for readings.

They stand in only within a stride of the plant's readings. The stride grows with the span of
those, so a twin is never believed much further out than it has been tested.

Notation: n readings, r runs, a anchors, d inputs, m outcomes.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from botorch_vabo.models import STRIDE
from botorch_vabo.models.gp import StandardisedData
from botorch_vabo.risk import _tuning


class Failures:
    """Where a twin failed: wherever one of its `f x d` failed runs is nearer than a completed one.

    A simulation may fail because the plant would, so such settings are as unknown as distant ones.
    The plant's own readings count as completed runs, so it can still enter them step by step.
    """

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


class Anchors(NamedTuple):
    """The `a x d` points from which distances are counted, and `m x a` of each other field.

    Attributes:
        points: The readings, then any runs of a twin.
        valid: Which of them count for each outcome.
        head_starts: How far each is taken to lie from the data, squared; the barrier is at 1.
    """

    points: Tensor
    valid: Tensor
    head_starts: Tensor

    @classmethod
    def of(cls, data: StandardisedData) -> "Anchors":
        return cls(data.points, data.observed > 0, torch.zeros_like(data.values))

    def extent(self) -> tuple[Tensor, Tensor]:
        """The lowest and the highest setting of each input, `m x 1 x d`."""
        valid = self.valid.unsqueeze(-1)
        return (
            self.points.where(valid, math.inf).amin(1, keepdim=True),
            self.points.where(valid, -math.inf).amax(1, keepdim=True),
        )


class Guide(NamedTuple):
    """The `r x d` runs of a twin, `m x r` flags of those that read each outcome, and its proof.

    `earned` is by how much the trust exceeds a half, from 0 to 1.
    """

    points: Tensor
    covered: Tensor
    proof: Tensor
    earned: Tensor

    def added_to(self, readings: Anchors) -> Anchors:
        low, high = readings.extent()
        longest = (STRIDE * (high - low).norm(dim=-1)).clamp_max(_tuning.LONGEST_STRIDE)
        stride = self.proof.unsqueeze(-1) * longest
        distances = torch.cdist(self.points, readings.points)
        gaps = torch.stack([distances[:, read].amin(-1) for read in readings.valid])
        near = self.covered & (gaps < stride)
        head_starts, kept = (gaps / stride).square().where(near, 0.0), near.any(0)
        return Anchors(
            torch.cat([readings.points, self.points[kept]]),
            torch.cat([readings.valid, near[:, kept]], dim=-1),
            torch.cat([readings.head_starts, head_starts[:, kept]], dim=-1),
        )
