"""All that the engine and the acquisition function ask of a model.

Notation: c points, d inputs, m outcomes, k components of an equal mixture of Student-t's.
"""

from collections.abc import Callable
from typing import Protocol

from torch import Tensor

from botorch_vabo.models.gp import Moments
from botorch_vabo.models.student_t import Array
from botorch_vabo.problem import Agreement


class Forecaster(Protocol):
    """Independent outcomes, each predicted as a mixture. Everything is float64."""

    @property
    def next_noise(self) -> Tensor:
        """The variance that the sensor adds to the next reading, `m x k`."""

    def marginals(self, points: Tensor) -> tuple[Tensor, Tensor]:
        """The means and variances of the true outcomes at `c x d` points, each `c x m x k`."""

    def moments_over(self, origin: Array, width: Array) -> Callable[[Array, bool], Moments]:
        """The same, fast and with slopes if asked for, as a function of u at origin + width · u."""


class Predictor(Forecaster, Protocol):
    """What the engine asks beyond what the acquisition function does."""

    @property
    def inferred_noise(self) -> Tensor:
        """The variance of the recorded readings whose noise was not stated, `m x k`."""

    @property
    def drifting(self) -> Tensor:
        """Which components hold that their outcome changes with time, `m x k`."""

    @property
    def two_valued(self) -> Tensor:
        """Which of the `m` outcomes only ever read pass or fail."""

    @property
    def heeds_failed_runs(self) -> bool:
        """Whether a twin has failed runs, and is not rejected for every outcome."""

    def doubts(self, point: Tensor, column: int) -> dict[str, float]:
        """The parts of the variance of an outcome's next reading at a point, by their cause."""

    def agreement(self) -> dict[int, Agreement]:
        """For each outcome that a twin has, by its column."""

    def supposing(self, points: Tensor, values: Tensor, observed: Tensor) -> "Predictor":
        """As if the `c x m` values that `observed` marks had been read too, with no new fit."""
