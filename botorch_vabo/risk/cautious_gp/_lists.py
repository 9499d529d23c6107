"""The `Forecaster` of a `CautiousGP`, or of a `ModelList` of them.

Notation: m outcomes, k components.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from botorch.models.model import Model, ModelList
from torch import Tensor

from botorch_vabo.models import Array
from botorch_vabo.models.gp import Moments
from botorch_vabo.risk._predictor import CautiousPredictor
from botorch_vabo.risk.cautious_gp._cautious_gp import CautiousGP
from botorch_vabo.risk.cautious_gp._mixture_model import FantasyModel


def members_of(model: Model) -> list[Model]:
    """The models in a list and in the lists within it, or else the model itself."""
    if not isinstance(model, ModelList):
        return [model]
    return [member for part in model.models for member in members_of(part)]  # type: ignore[arg-type]


def without_fantasies(model: Model) -> Model:
    """The model of the measured data alone. It is the same object if nothing was supposed."""
    members = members_of(model)
    if not any(isinstance(member, FantasyModel) for member in members):
        return model
    measured = [
        member.measured if isinstance(member, FantasyModel) else member for member in members
    ]
    return measured[0] if len(measured) == 1 else ModelList(*measured)


def predictor_of(model: Model) -> "CautiousPredictor | JoinedPredictor | None":
    """None unless every outcome is that of a `CautiousGP`."""
    members = members_of(model)
    parts = [member._predictor() for member in members if isinstance(member, CautiousGP)]
    if len(parts) < len(members):
        return None
    return parts[0] if len(parts) == 1 else JoinedPredictor(parts)


@dataclass(frozen=True)
class JoinedPredictor:
    """The outcomes of several predictors side by side.

    A part with fewer components has each of them several times, which is the same mixture.
    """

    parts: Sequence[CautiousPredictor]

    @property
    def next_noise(self) -> Tensor:
        return _joined((part.next_noise for part in self.parts), -2)

    def marginals(self, points: Tensor) -> tuple[Tensor, Tensor]:
        means, variances = zip(*(part.marginals(points) for part in self.parts), strict=True)
        return _joined(means, -2), _joined(variances, -2)

    def covariance(self, points: Tensor) -> Tensor:
        return _joined((part.covariance(points) for part in self.parts), -4)

    def moments_over(self, origin: Array, width: Array) -> Callable[[Array, bool], Moments]:
        functions = [part.moments_over(origin, width) for part in self.parts]

        def moments(points: Array, with_slopes: bool) -> Moments:
            each = [function(points, with_slopes) for function in functions]
            return Moments(
                _joined_arrays((one.mean for one in each), 0),
                _joined_arrays((one.variance for one in each), 0),
                _joined_arrays((np.asarray(one.slopes) for one in each), 1)
                if with_slopes
                else None,
            )

        return moments

    def remoteness(self, points: Tensor) -> Tensor:
        return torch.stack([part.remoteness(points) for part in self.parts]).amax(0)


def _joined(tensors: Iterable[Tensor], axis: int) -> Tensor:
    """Join along m, which is at `axis` and followed by k."""
    parts = list(tensors)
    count = math.lcm(*(part.shape[axis + 1] for part in parts))
    return torch.cat(
        [part.repeat_interleave(count // part.shape[axis + 1], axis + 1) for part in parts], axis
    )


def _joined_arrays(arrays: Iterable[Array], axis: int) -> Array:
    return _joined(map(torch.from_numpy, arrays), axis).numpy()
