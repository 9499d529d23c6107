"""The predictions that follow from readings and a fit: the smooth model plus the added variance.

Notation: c or q points, d inputs, m outcomes, k components. Results are float64, in physical units.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np
import torch
from torch import Tensor

from botorch_vabo.budget import Limit
from botorch_vabo.models import (
    Array,
    Correction,
    Fit,
    Readings,
    checked_points,
    fit_to,
    gains,
    twin_terms,
    verdict,
)
from botorch_vabo.models.gp import (
    ABSENT,
    DRIFT,
    NOISE,
    SPREAD,
    ConditionedProcesses,
    Moments,
    StandardisedData,
    usual_lengthscale,
)
from botorch_vabo.models.twin import Simulated
from botorch_vabo.problem import Agreement, Sensor
from botorch_vabo.risk._added_variance import AddedVariance
from botorch_vabo.risk._blend import Blend
from botorch_vabo.risk._guide import Failures, Guide
from botorch_vabo.risk._stakes import Stakes
from botorch_vabo.risk._tested import TestedInputs
from botorch_vabo.risk._track_record import TrackRecord, track_record


class Forecaster(Protocol):
    """What the acquisition function asks of one `CautiousPredictor`, or of several side by side."""

    @property
    def next_noise(self) -> Tensor: ...
    def marginals(self, points: Tensor) -> tuple[Tensor, Tensor]: ...
    def moments_over(self, origin: Array, width: Array) -> Callable[[Array, bool], Moments]: ...


@dataclass(frozen=True, eq=False)
class CautiousPredictor:
    """The model behind a `CautiousGP` and a study. It never changes, so it caches freely.

    Attributes:
        readings: The data.
        fitted: The scales and hyperparameters.
        correction: The fit of the twin, if there is one.
        vouched: How many rows, from the first, can lengthen steps; by default all. Any can shorten.
    """

    readings: Readings
    fitted: Fit
    correction: Correction | None = None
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
        simulated: Simulated | None = None,
        unchosen: Sequence[int] = (),
    ) -> "CautiousPredictor":
        """A model over the unit cube. NaN marks a missing value, or an unknown variance.

        `steps` holds the smallest move of each input. `dimension` counts a categorical knob once,
        although it has an input for each category. `times` holds the time of each row, in trials,
        and then the time to predict for. `unchosen` lists the rows that no search chose.
        """
        cube = points.new_tensor([[0.0], [1.0]]).repeat(1, points.shape[-1])
        rows = Readings.checked(
            points, values, variances, ~values.isnan(), cube, steps, tuple(limits)
        )
        rows = replace(
            rows, given_sensors=sensors, given_times=times, simulated=simulated, unchosen=unchosen
        )
        return cls(rows, *fit_to(rows, lengthscales, dimension))

    @cached_property
    def next_noise(self) -> Tensor:
        """The variance that the sensor adds to the next reading, `m x k`."""
        rows = [(max(s.stated, s.least) ** 2, s.inferred) for s in self.readings.sensors]
        known, inferred = self._scale.new_tensor(rows).unsqueeze(-1).unbind(-2)
        noise = torch.maximum(known, inferred * self.inferred_noise)
        for limit in self.readings.limits:
            if limit.noise is not None:
                noise[int(limit.outcome)].clamp_(min=limit.noise**2)
        return noise

    @property
    def inferred_noise(self) -> Tensor:
        """The variance of the recorded readings whose noise was not stated, `m x k`."""
        return self._scale**2 * self._likelier_draws[..., :-1][..., NOISE].mul(2).exp()

    @property
    def drifting(self) -> Tensor:
        """Which components hold that their outcome changes with time, `m x k`."""
        return self._likelier_draws[..., :-1][..., DRIFT] > ABSENT

    @property
    def heeds_failed_runs(self) -> bool:
        """Whether a twin has failed runs, and is not rejected for every outcome."""
        rejected = self.correction is not None and self._twin is None
        runs = self.readings.simulated
        return runs is not None and bool(runs.failed.any()) and not rejected

    def agreement(self) -> dict[int, Agreement]:
        readings, twin = self.readings, self.correction
        if twin is None or readings.simulated is None:
            return {}
        values = readings.simulated.interpolated(self._data.points.cpu().numpy())
        found = {}
        each = (part.tolist() for part in (twin.columns, twin.trust, gains(readings, twin)))
        for column, trust, gain in zip(*each, strict=True):
            read = readings.observed[:, column]
            measured = readings.train_Y[read, column].tolist()
            simulated = values[read.cpu().numpy(), column].tolist()
            found[column] = Agreement(
                verdict=verdict(trust),
                trust=trust,
                offset=measured[0] - simulated[0],
                gain=gain,
                measured=tuple(measured),
                simulated=tuple(simulated),
            )
        return found

    def marginals(self, points: Tensor) -> tuple[Tensor, Tensor]:
        """The means and variances of the true outcomes at `... x d`, each `... x m x k`."""
        d = self.readings.bounds.shape[-1]
        inputs = self.readings.to_cube(checked_points(points, d)).reshape(-1, d)
        mean, variance = self._processes.marginals(inputs)
        variance = variance + self._added_variance.variance(inputs).T.unsqueeze(-1)
        mean, variance = torch.addcmul(self._level, mean, self._scale), variance * self._scale**2
        shape = (*points.shape[:-1], *mean.shape[-2:])
        return mean.view(shape), variance.view(shape)

    def covariance(self, points: Tensor) -> Tensor:
        """Among `... x q x d` points, `... x m x k x q x q`, without the jitter."""
        inputs = self.readings.to_cube(points).reshape(-1, *points.shape[-2:])
        covariance = self._processes.covariance(inputs)
        covariance = covariance + self._added_variance.covariance(inputs).unsqueeze(2)
        covariance = covariance * self._scale[..., None, None] ** 2
        return covariance.view(*points.shape[:-2], *covariance.shape[1:])

    def moments_over(self, origin: Array, width: Array) -> Callable[[Array, bool], Moments]:
        """`marginals`, fast and with slopes if wanted, as a function of u at origin + width · u."""
        processes, added = self._processes, self._added_variance
        low, high = self.readings.bounds.double().cpu().numpy()
        shift, stretch = (origin - low) / (high - low), width / (high - low)
        level, scale = (part.cpu().numpy()[..., None] for part in (self._level, self._scale))
        squared = scale**2
        slope_scale = np.array([scale, squared])[..., None] * stretch

        def moments(points: Array, with_slopes: bool) -> Moments:
            inputs = shift + stretch * points
            standard = added.added_to(processes.moments(inputs, with_slopes), inputs)
            slopes = None if standard.slopes is None else standard.slopes * slope_scale
            return Moments(level + scale * standard.mean, squared * standard.variance, slopes)

        return moments

    def variance_by_cause(self, point: Tensor, column: int) -> dict[str, float]:
        """The parts of the variance of an outcome's next reading at a point."""
        inputs, squared = self.readings.to_cube(point[None]), float(self._scale[column]) ** 2
        parts = self._added_variance.by_cause(inputs, column)
        parts["forecast"] = float(self._processes.marginals(inputs)[1][0, column].mean())
        noise = float(self.next_noise[column].mean())
        return {"noise": noise} | {cause: part * squared for cause, part in parts.items()}

    def remoteness(self, points: Tensor) -> Tensor:
        """The distance of `c x d` points from the nearest reading, in ranges."""
        inputs, rows = self.readings.to_cube(points), self._data.points
        return (inputs - rows[torch.cdist(inputs.detach(), rows).argmin(-1)]).norm(dim=-1)

    def supposing(self, points: Tensor, values: Tensor, observed: Tensor) -> "CautiousPredictor":
        """As if the `c x m` values that `observed` marks had been read too, with no new fit."""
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
        data = self.readings.standardised(self.fitted.outcome_level, self.fitted.outcome_scale)
        return replace(data, noise_grows=bool(self.fitted.noise_grows.all()))

    @cached_property
    def _twin(self) -> Correction | None:
        """The correction, for the outcomes whose twin is not rejected."""
        used = self.correction and self.correction.unrejected()
        return used and Correction._make(part.to(self._scale.device) for part in used)

    @cached_property
    def _likelier_draws(self) -> Tensor:
        """Of each outcome, those of the plain model or of the twin's remainder; in one unit."""
        if (twin := self._twin) is None:
            return self._draws
        twin, draws = twin.where(twin.trust > 0.5), self._draws.clone()
        places = torch.arange(draws.shape[1]) * twin.hyperparameters.shape[1] // draws.shape[1]
        theta = twin.hyperparameters[:, places, :-1]
        sizes = (
            theta[..., SPREAD:] + (twin.scale[:, None] / self._scale[twin.columns]).log()[..., None]
        )
        draws[twin.columns, :, SPREAD - 1 : -1] = sizes.where(theta[..., SPREAD:] > ABSENT, ABSENT)
        return draws

    @cached_property
    def _plain(self) -> ConditionedProcesses:
        return ConditionedProcesses(self._data, self._draws, self.readings.times[-1])

    @cached_property
    def _processes(self) -> ConditionedProcesses | Blend:
        now, plain = self.readings.times[-1], self._plain
        if (twin := self._twin) is None:
            return plain
        columns = twin.columns.tolist()
        terms = twin_terms(self.readings, columns, twin.scale)
        corrected = ConditionedProcesses(terms.data, twin.hyperparameters, now, terms)
        level, scale = self._level[columns, 0], self._scale[columns, 0]
        tested, stretch = TestedInputs(terms.data), twin.scale / scale
        return Blend(plain, corrected, columns, twin.trust, tested, stretch, -level / scale)

    @cached_property
    def _added_variance(self) -> AddedVariance:
        readings = self.readings
        return AddedVariance(
            self._data,
            self._unchosen,
            self._record,
            self._stakes,
            self.fitted.prior_lengthscales.double(),
            readings.steps.double() / readings.width,
            readings.two_valued,
            self._guide,
            self._failures,
        )

    @cached_property
    def _unchosen(self) -> Tensor:
        flags = torch.zeros_like(self._data.times, dtype=torch.bool)
        flags[list(self.readings.unchosen)] = True
        return flags

    @cached_property
    def _guide(self) -> Guide | None:
        if (twin := self._twin) is None or (simulated := self.readings.simulated) is None:
            return None
        proof, earned = (
            torch.zeros_like(self._scale[:, 0]).index_copy(0, twin.columns, each)
            for each in (twin.proof, (2 * twin.trust - 1).maximum(twin.proof))
        )
        covered = torch.from_numpy(~np.isnan(simulated.values.T) & ~simulated.failed)
        return Guide(proof.new_tensor(simulated.points), covered.to(proof.device), proof, earned)

    @cached_property
    def _failures(self) -> Failures | None:
        if (runs := self.readings.simulated) is None or not self.heeds_failed_runs:
            return None
        own, points = self._data.points, self._scale.new_tensor(runs.points)
        completed = torch.cat([own[self._data.observed.any(0)], points[~runs.failed]])
        return Failures(points[runs.failed], completed)

    @cached_property
    def _stakes(self) -> Stakes:
        values = [row[read] for row, read in zip(*self.readings.cleaned, strict=True)]
        limits = list(map(self.readings.limits_on, range(len(values))))
        return Stakes.of(limits, values, self._scale[:, 0], self.fitted.novelty_scale.double())

    @cached_property
    def _record(self) -> TrackRecord:
        usual = usual_lengthscale(self.fitted.prior_lengthscales)

        def judged(data: StandardisedData, model: ConditionedProcesses | Blend) -> TrackRecord:
            chosen = ~self._unchosen[: len(data.points)]
            return track_record(data, model, chosen, self._stakes, usual)

        record = judged(self._data, self._processes)
        if self._guide is not None:  # a slope that only an unproven twin sees must earn nothing
            alone = record.no_better_than(judged(self._data, self._plain))
            pairs = zip(alone, record, strict=True)
            record = TrackRecord._make(a.lerp(b, self._guide.earned) for a, b in pairs)
        if self.vouched is None:
            return record
        data = self._data.select(slice(None), slice(self.vouched))
        processes = ConditionedProcesses(data, self._draws, self.readings.times[self.vouched])
        return record.no_better_than(judged(data, processes))
