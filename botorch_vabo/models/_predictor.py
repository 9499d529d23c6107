"""All that the engine and the acquisition function ask of a model.

Notation: c points, d inputs, m outcomes, k components of an equal mixture of Student-t's.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

from torch import Tensor

from botorch_vabo.budget import Limit
from botorch_vabo.models._cautious_gp import CautiousGP
from botorch_vabo.models._conditioned import Moments
from botorch_vabo.models.student_t import Array
from botorch_vabo.problem import Sensor


class Predictor(Protocol):
    """Independent outcomes, each predicted as a mixture. Everything is float64."""

    @property
    def next_noise(self) -> Tensor:
        """The variance that the sensor adds to the next reading, `m x k`."""

    @property
    def inferred_noise(self) -> Tensor:
        """The variance of the recorded readings whose noise was not stated, `m x k`."""

    @property
    def drifting(self) -> Tensor:
        """Which components hold that their outcome changes with time, `m x k`."""

    @property
    def two_valued(self) -> Tensor:
        """Which of the `m` outcomes only ever read pass or fail."""

    def marginals(self, points: Tensor) -> tuple[Tensor, Tensor]:
        """The means and variances of the true outcomes at `c x d` points, each `c x m x k`."""

    def moments_over(self, origin: Array, width: Array) -> Callable[[Array, bool], Moments]:
        """The same, fast and with slopes if asked for, as a function of u at origin + width · u."""

    def supposing(self, points: Tensor, values: Tensor, observed: Tensor) -> "Predictor":
        """As if the `c x m` values that `observed` marks had been read too, with no new fit."""


@dataclass(frozen=True)
class CautiousPredictor:
    """A `CautiousGP` as a `Predictor`."""

    model: CautiousGP

    @classmethod
    def fit(
        cls,
        points: Tensor,
        values: Tensor,
        variances: Tensor,
        *,
        limits: Sequence[Limit],
        lengthscales: Sequence[float],
        steps: Sequence[float],
        dimension: int,
        sensors: Sequence[Sensor],
        times: Sequence[float],
    ) -> "CautiousPredictor":
        """A model over the unit cube. NaN marks a missing value, or an unknown variance.

        `steps` holds the smallest move of each input. `dimension` counts a categorical knob once,
        although it has an input for each category. `times` holds the time of each row, in trials,
        and then the time to predict for.
        """
        cube = points.new_tensor([[0.0], [1.0]]).repeat(1, points.shape[-1])
        return cls(
            CautiousGP(
                points,
                values,
                variances,
                bounds=cube,
                limits=limits,
                lengthscales=lengthscales,
                observed=~values.isnan(),
                steps=steps,
                _dimension=dimension,
                _sensors=sensors,
                _times=times,
            )
        )

    @property
    def next_noise(self) -> Tensor:
        return self.model._noise_variance()

    @property
    def inferred_noise(self) -> Tensor:
        return self.model._inferred_noise()

    @property
    def drifting(self) -> Tensor:
        return self.model._drifting()

    @property
    def two_valued(self) -> Tensor:
        return self.model._two_valued()

    def marginals(self, points: Tensor) -> tuple[Tensor, Tensor]:
        return self.model._marginals(points)

    def moments_over(self, origin: Array, width: Array) -> Callable[[Array, bool], Moments]:
        return self.model._moments_over(origin, width)

    def remoteness(self, points: Tensor) -> Tensor:
        """The distance of `c x d` points from the nearest reading, in ranges."""
        return self.model._remoteness(points)

    def supposing(self, points: Tensor, values: Tensor, observed: Tensor) -> "CautiousPredictor":
        return replace(
            self, model=self.model.condition_on_observations(points, values, observed=observed)
        )
