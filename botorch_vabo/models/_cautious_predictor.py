"""The predictions that follow from readings and a fit: the smooth model plus the novelty.

Notation: c or q points, d inputs, m outcomes, k components. Results are float64, in physical units.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from botorch_vabo.budget import Limit
from botorch_vabo.models._conditioned import ConditionedProcesses, Moments
from botorch_vabo.models._fit import Fit, fit_to
from botorch_vabo.models._inputs import checked_points
from botorch_vabo.models._kernel import ABSENT, DRIFT, NOISE
from botorch_vabo.models._novelty import Novelty
from botorch_vabo.models._prior import affordable_violation, is_guarded
from botorch_vabo.models._readings import Readings
from botorch_vabo.models._standardised import StandardisedData
from botorch_vabo.models._trust import TrackRecord, track_record
from botorch_vabo.models.student_t import Array
from botorch_vabo.problem import Sensor


@dataclass(frozen=True, eq=False)
class CautiousPredictor:
    """The `Predictor` behind a `CautiousGP` and a study. It never changes, so it caches freely.

    Attributes:
        readings: The data.
        fitted: The scales and hyperparameters.
        vouched: How many rows, from the first, can earn trust; all by default. Any can lose it.
    """

    readings: Readings
    fitted: Fit
    vouched: int | None = None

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
        rows = Readings.checked(
            points, values, variances, ~values.isnan(), cube, steps, tuple(limits)
        )
        rows = replace(rows, given_sensors=sensors, given_times=times)
        return cls(rows, fit_to(rows, lengthscales, dimension))

    @cached_property
    def next_noise(self) -> Tensor:
        rows = [(max(s.stated, s.least) ** 2, s.inferred) for s in self.readings.sensors]
        known, inferred = self._scale.new_tensor(rows).unsqueeze(-1).unbind(-2)
        noise = torch.maximum(known, inferred * self.inferred_noise)
        for limit in self.readings.limits:
            if limit.noise is not None:
                noise[int(limit.outcome)].clamp_(min=limit.noise**2)
        return noise

    @property
    def inferred_noise(self) -> Tensor:
        return self._scale**2 * self._draws[..., :-1][..., NOISE].mul(2).exp()

    @property
    def drifting(self) -> Tensor:
        return self._draws[..., :-1][..., DRIFT] > ABSENT

    @property
    def two_valued(self) -> Tensor:
        return self.readings.two_valued

    def marginals(self, points: Tensor) -> tuple[Tensor, Tensor]:
        """The means and variances of the true outcomes at `... x d`, each `... x m x k`."""
        d = self.readings.bounds.shape[-1]
        inputs = self.readings.to_cube(checked_points(points, d)).reshape(-1, d)
        mean, variance = self._processes.marginals(inputs)
        variance = variance + self._novelty.variance(inputs).T.unsqueeze(-1)
        mean, variance = torch.addcmul(self._level, mean, self._scale), variance * self._scale**2
        shape = (*points.shape[:-1], *mean.shape[-2:])
        return mean.view(shape), variance.view(shape)

    def covariance(self, points: Tensor) -> Tensor:
        """Among `... x q x d` points, `... x m x k x q x q`, without the jitter."""
        inputs = self.readings.to_cube(points).reshape(-1, *points.shape[-2:])
        covariance = self._processes.covariance(inputs)
        covariance = covariance + self._novelty.covariance(inputs).unsqueeze(2)
        covariance = covariance * self._scale[..., None, None] ** 2
        return covariance.view(*points.shape[:-2], *covariance.shape[1:])

    def moments_over(self, origin: Array, width: Array) -> Callable[[Array, bool], Moments]:
        processes, novelty = self._processes, self._novelty
        low, high = self.readings.bounds.double().cpu().numpy()
        shift, stretch = (origin - low) / (high - low), width / (high - low)
        level, scale = (part.cpu().numpy()[..., None] for part in (self._level, self._scale))
        squared = scale**2
        slope_scale = np.array([scale, squared])[..., None] * stretch

        def moments(points: Array, with_slopes: bool) -> Moments:
            inputs = shift + stretch * points
            standard = novelty.added_to(processes.moments(inputs, with_slopes), inputs)
            slopes = None if standard.slopes is None else standard.slopes * slope_scale
            return Moments(level + scale * standard.mean, squared * standard.variance, slopes)

        return moments

    def remoteness(self, points: Tensor) -> Tensor:
        """The distance of `c x d` points from the nearest reading, in ranges."""
        inputs, rows = self.readings.to_cube(points), self._data.points
        return (inputs - rows[torch.cdist(inputs.detach(), rows).argmin(-1)]).norm(dim=-1)

    def supposing(self, points: Tensor, values: Tensor, observed: Tensor) -> "CautiousPredictor":
        return replace(self, readings=self.readings.extended(points, values, None, observed))

    @cached_property
    def _level(self) -> Tensor:
        return self.fitted.outcome_level.double()[:, None]

    @cached_property
    def _scale(self) -> Tensor:
        return self.fitted.outcome_scale.double()[:, None]

    @property
    def _draws(self) -> Tensor:
        return self.fitted.hyperparameters.double()

    @cached_property
    def _data(self) -> StandardisedData:
        return self.readings.standardised(self.fitted.outcome_level, self.fitted.outcome_scale)

    @cached_property
    def _processes(self) -> ConditionedProcesses:
        return ConditionedProcesses(self._data, self._draws, self.readings.times[-1])

    @cached_property
    def _novelty(self) -> Novelty:
        readings, usual = self.readings, self.fitted.novelty_scale.double()
        limits = [readings.limits_on(column) for column in range(len(usual))]
        scales = usual * usual.new_tensor([any(map(is_guarded, own)) for own in limits])
        violations = [max(map(affordable_violation, own), default=0.0) for own in limits]
        return Novelty(
            self._data,
            self._record(scales > 0),
            scales,
            scales.new_tensor(violations) / self._scale[:, 0],
            self.fitted.prior_lengthscales.double(),
            readings.steps.double() / readings.width,
            readings.two_valued,
        )

    def _record(self, limited: Tensor) -> TrackRecord:
        prior = self.fitted.novelty_scale.double(), float(self.fitted.prior_lengthscales.max())
        record = track_record(self._data, self._processes, limited, *prior)
        if self.vouched is None:
            return record
        data = self._data.select(slice(None), slice(self.vouched))
        processes = ConditionedProcesses(data, self._draws, self.readings.times[self.vouched])
        return record.no_better_than(track_record(data, processes, limited, *prior))
