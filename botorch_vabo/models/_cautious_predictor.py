"""The predictions that follow from readings and a fit: the smooth model and its edges.

Notation: c or q points, d inputs, m outcomes, k components. Results are float64, in physical units.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from botorch_vabo.budget import Limit
from botorch_vabo.models import _tuning
from botorch_vabo.models._blend import Blend
from botorch_vabo.models._conditioned import ConditionedProcesses, Moments
from botorch_vabo.models._correction import Correction, gains, twin_terms, verdict
from botorch_vabo.models._edges import (
    SQUARED_SLOPE,
    AnyEdge,
    Edge,
    Edges,
    FailedRuns,
    UntestedDirections,
    barred_inputs,
)
from botorch_vabo.models._experience import Experience
from botorch_vabo.models._fit import Fit, fit_to
from botorch_vabo.models._inputs import checked_points
from botorch_vabo.models._kernel import ABSENT, DRIFT, NOISE, SPREAD
from botorch_vabo.models._prior import affordable_violation, is_guarded
from botorch_vabo.models._readings import Readings
from botorch_vabo.models._simulated import Simulated
from botorch_vabo.models._standardised import StandardisedData
from botorch_vabo.models.student_t import Array
from botorch_vabo.problem import Agreement, Sensor


@dataclass(frozen=True, eq=False)
class CautiousPredictor:
    """The `Predictor` behind a `CautiousGP` and a study. It never changes, so it caches freely.

    Attributes:
        readings: The data.
        fitted: The scales and hyperparameters.
        correction: The fit of the twin, if there is one.
        vouched: How many rows, from the first, can earn trust; all by default. Any can lose it.
        understated: As in an `Experience`.
    """

    readings: Readings
    fitted: Fit
    correction: Correction | None = None
    vouched: int | None = None
    understated: float = 1.0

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
        understated: float = 1.0,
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
        return cls(rows, *fit_to(rows, lengthscales, dimension), understated=understated)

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
        return self._scale**2 * self._likelier_draws[..., :-1][..., NOISE].mul(2).exp()

    @property
    def drifting(self) -> Tensor:
        return self._likelier_draws[..., :-1][..., DRIFT] > ABSENT

    @property
    def two_valued(self) -> Tensor:
        return self.readings.two_valued

    @property
    def heeds_failed_runs(self) -> bool:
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
        variance = variance + self._edges.variance(inputs).T.unsqueeze(-1)
        mean, variance = torch.addcmul(self._level, mean, self._scale), variance * self._scale**2
        shape = (*points.shape[:-1], *mean.shape[-2:])
        return mean.view(shape), variance.view(shape)

    def covariance(self, points: Tensor) -> Tensor:
        """Among `... x q x d` points, `... x m x k x q x q`, without the jitter."""
        inputs = self.readings.to_cube(points).reshape(-1, *points.shape[-2:])
        covariance = self._processes.covariance(inputs)
        covariance = covariance + self._edges.covariance(inputs).unsqueeze(2)
        covariance = covariance * self._scale[..., None, None] ** 2
        return covariance.view(*points.shape[:-2], *covariance.shape[1:])

    def moments_over(self, origin: Array, width: Array) -> Callable[[Array, bool], Moments]:
        processes, edges, device = self._processes, self._edges, self._scale.device
        low, high = self.readings.bounds.double().cpu().numpy()
        shift, stretch = (origin - low) / (high - low), width / (high - low)
        level, scale = (part.cpu().numpy()[..., None] for part in (self._level, self._scale))
        squared = scale**2
        slope_scale = np.array([scale, squared])[..., None] * stretch

        def moments(points: Array, with_slopes: bool) -> Moments:
            inputs = shift + stretch * points
            standard = edges.added_to(processes.moments(inputs, with_slopes), inputs, device)
            slopes = None if standard.slopes is None else standard.slopes * slope_scale
            return Moments(level + scale * standard.mean, squared * standard.variance, slopes)

        return moments

    @cached_property
    def experience(self) -> list[Experience]:
        return [self._experience_of(columns, self.vouched) for columns in self._read_together]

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
    def _twin(self) -> Correction | None:
        """The correction, for the outcomes whose twin is not rejected."""
        if self.correction is None or not (used := self.correction.trust > _tuning.REJECTED).any():
            return None
        return Correction._make(p.to(self._scale.device) for p in self.correction.where(used))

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
        stretch = twin.scale / scale
        return Blend(plain, corrected, columns, twin.trust, terms.data, stretch, -level / scale)

    @cached_property
    def _edges(self) -> Edges:
        data, readings = self._data, self.readings
        edges: list[tuple[list[int], AnyEdge]] = []
        for column in readings.two_valued.nonzero()[:, 0].tolist():
            read = data.observed[column] > 0
            points, values = data.points[read], data.values[column, read]
            first, size = values == values[0], values.max() - values.min()
            edges.append(([column], Edge(points[first], points[~first], size)))
        if (runs := readings.simulated) is not None and self.heeds_failed_runs:
            points = self._scale.new_tensor(runs.points)
            completed = torch.cat([data.points[data.observed.any(0)], points[~runs.failed]])
            for limit in filter(is_guarded, readings.limits):
                column = int(limit.outcome)
                usual = _tuning.AT_A_FAILED_RUN * self.fitted.novelty_scale[column].double()
                size = usual.hypot(affordable_violation(limit) / self._scale[column, 0])
                edges.append(([column], FailedRuns(completed, points[runs.failed], size)))
        for columns in self._read_together:
            if (untested := self._untested_directions(columns)) is not None:
                edges.append((columns, untested))
        return Edges(edges, len(self._scale))

    @cached_property
    def _read_together(self) -> list[list[int]]:
        """The outcomes, grouped by the rows in which they were read."""
        groups: dict[bytes, list[int]] = {}
        for column, read in enumerate(self._data.observed.cpu().numpy()):
            groups.setdefault(read.tobytes(), []).append(column)
        return list(groups.values())

    @cached_property
    def _unchosen(self) -> Tensor:
        flags = torch.zeros_like(self._data.times, dtype=torch.bool)
        flags[list(self.readings.unchosen)] = True
        return flags

    def _untested_directions(self, columns: list[int]) -> UntestedDirections | None:
        """None unless a log, a twin or a barred search has narrowed a guarded forecast."""
        read, readings = self._data.observed[columns[0]] > 0, self.readings
        points, unchosen = self._data.points[read], self._unchosen[read]
        log, earned = points[unchosen], 0 * self._scale
        barred = barred_inputs(points, readings.steps == 0)
        if len(log) <= 2 and self._twin is None and not barred.any():
            return None
        if (twin := self._twin) is not None:
            earned[twin.columns, 0] = (2 * twin.trust - 1).maximum(twin.proof)
        doubt = min(max(len(log.unique(dim=0)) - 2, 0) / _tuning.POINTS_FOR_SLOPES, 1.0)
        # Of an input that never moved, a log holds no false lesson. If the doubt stayed, a knob
        # with coarse steps could never take the one that would dispel it.
        steps = readings.steps / readings.width
        fades = (log == log[:1]).all(0) & (steps > 0) & (steps < _tuning.LEAP)
        left = torch.where(fades, _tuning.FADING ** (~unchosen).sum(), 1.0)
        guarded = [any(map(is_guarded, readings.limits_on(column))) for column in columns]
        usual = self.fitted.novelty_scale[columns].double() * earned.new_tensor(guarded)
        shares = earned[columns] + _tuning.MEAN_SQUARED_SLOPE * (doubt * left).maximum(barred)
        slopes = SQUARED_SLOPE * shares * (usual[:, None] / self.fitted.prior_lengthscales) ** 2
        return UntestedDirections(points, unchosen, slopes) if slopes.any() else None

    @torch.no_grad()
    def _experience_of(
        self, columns: list[int], vouched: int | None, count: int | None = None
    ) -> Experience:
        """From the first `count` rows. A twin has no part in it but its proof."""
        data, readings, draws = self._data, self.readings, self._draws[columns]
        rows = data.observed[columns[0], :count].nonzero()[:, 0]
        recent, unit = rows[-_tuning.REMEMBERED :], self.fitted.novelty_scale[columns].double()
        errors, noise = (
            part[columns][..., recent].mean(1) for part in self._plain.forecast_errors()
        )
        slopes = self._plain.moments(data.points[recent].cpu().numpy(), True).slopes
        assert slopes is not None
        steepness = unit.new_tensor(np.linalg.norm(slopes[0, columns].mean(1), axis=-1))
        level, proof = self._level[columns] / self._scale[columns], 0 * self._scale[:, 0]
        if (twin := self._twin) is not None:
            proof[twin.columns] = twin.proof
        tensors = {
            "bounds": readings.bounds,
            "points": data.points[rows],
            "lengthscales": self.fitted.prior_lengthscales,
            "steps": readings.steps / readings.width,
            "scale": unit * self._scale[columns, 0],
            "values": (level + data.values[columns][:, rows]) / unit[:, None],
            "errors": errors / unit[:, None],
            "noise": noise / unit[:, None] ** 2,
            "slopes": steepness / unit[:, None],
            "warped": (draws[..., -1] != 0).double().mean(-1),
            "edged": unit.new_tensor([column in self._edges.columns for column in columns]),
            "proof": proof[columns],
        }
        return Experience(
            tuple(columns),
            chosen=~self._unchosen[rows].cpu().numpy(),
            understated=self.understated,
            vouched=self._experience_of(columns, None, vouched) if vouched else None,
            **{name: part.double().cpu().numpy() for name, part in tensors.items()},
        )
