"""Where the plant trips: wherever the nearest experiment failed, and some way beyond."""

import math

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import expit, log_expit

from botorch_vabo.engine import _tuning
from botorch_vabo.engine.surrogate import Surrogate
from botorch_vabo.models import Array, Simulated
from botorch_vabo.problem import SAME_POINT, TRIPS_TO_BLAME, tried_its_settings


class Trips:
    """Shuns a point unless it is several times closer to a completed trial than to a failed one.

    Each failure raises that factor, from 2 to 5, so the edge of a trip is not probed for ever. A
    trip is a jump, which a Gaussian process would smooth over; distances make no such assumption.
    A penalty value of the objective is one too.
    """

    def __init__(self, surrogate: Surrogate) -> None:
        tried = np.array([tried_its_settings(trial) for trial in surrogate.trials])
        inputs = surrogate.inputs(surrogate.points).numpy()[tried]
        failed = (surrogate.penalised | [trial.tripped for trial in surrogate.trials])[tried]
        self._completed, self._failed = inputs[~failed], inputs[:0]
        if not failed.any():
            return
        # Settings that completed are not blamed for one failure, but are for two since.
        same = cdist(inputs[failed], inputs) <= SAME_POINT
        order = surrogate.learnt[tried]
        last_completed = np.where(same & ~failed, order, -1).max(-1, keepdims=True)
        since = (same & failed & (order > last_completed)).sum(-1)
        blamed = (last_completed[:, 0] < 0) | (since >= TRIPS_TO_BLAME)
        self._failed = inputs[failed][blamed]
        self._completed = inputs[~failed & ~same[blamed].any(0)]

    def __bool__(self) -> bool:
        return len(self._failed) > 0

    def clear(self, inputs: Array) -> np.ndarray:
        """Which inputs are at least about twice as far from a failure as from a completed trial."""
        to_failed, to_completed = (
            cdist(inputs, others).min(-1, initial=np.inf)
            for others in (self._failed, self._completed)
        )
        return to_failed > _tuning.CLEAR_OF_A_TRIP * to_completed + SAME_POINT

    def log_success(self, inputs: Array) -> tuple[Array, Array]:
        """The log chance that experiments at the model's `c x d` inputs complete, and its slope."""
        if not self:
            return np.zeros(len(inputs)), np.zeros_like(inputs)
        if len(self._completed) == 0:
            return np.full(len(inputs), -_tuning.TRIP_STEEPNESS, dtype=float), np.zeros_like(inputs)
        to_completed, completed_slope = _log_distance(
            inputs, self._completed, _tuning.NEAREST_SUCCESS
        )
        to_failed, failed_slope = _log_distance(inputs, self._failed, SAME_POINT)
        ratio = 1 + min(len(self._failed), _tuning.MOST_FAILURES_COUNTED)
        odds = _tuning.TRIP_STEEPNESS * (to_failed - to_completed - math.log(ratio))
        return log_expit(odds), _tuning.TRIP_STEEPNESS * expit(-odds)[:, None] * (
            failed_slope - completed_slope
        )


class FailedRuns:
    """Shuns a point that is closer to a failed run of the twin than to anything that completed.

    Simulations also fail for reasons of their own, so this is a handicap and not a barrier.
    """

    def __init__(self, surrogate: Surrogate, runs: Simulated) -> None:
        completed = surrogate.points[[not trial.tripped for trial in surrogate.trials]]
        self._completed = np.vstack(
            [surrogate.inputs(completed).numpy(), runs.points[~runs.failed]]
        )
        self._failed = runs.points[runs.failed]

    def log_success(self, inputs: Array) -> tuple[Array, Array]:
        """As `Trips.log_success`."""
        (to_completed, completed_slope), (to_failed, failed_slope) = (
            _log_distance(inputs, others, _tuning.NEAREST_SUCCESS)
            for others in (self._completed, self._failed)
        )
        inside = expit(_tuning.TRIP_STEEPNESS * (to_completed - to_failed))
        rise = _tuning.TRIP_STEEPNESS * inside * (1 - inside)
        handicap = _tuning.FAILED_RUN_HANDICAP
        return -handicap * inside, handicap * rise[:, None] * (failed_slope - completed_slope)


def _log_distance(points: Array, others: Array, floor: float) -> tuple[Array, Array]:
    """A smooth log of the distance to the nearest of the others, and its slope."""
    squared = cdist(points, others, "sqeuclidean") + floor**2
    closeness = squared**-_tuning.TRIP_SHARPNESS
    total = closeness.sum(-1, keepdims=True)
    pull = closeness / (total * squared)
    return np.log(total[:, 0]) / (-2 * _tuning.TRIP_SHARPNESS), pull.sum(
        -1, keepdims=True
    ) * points - pull @ others
