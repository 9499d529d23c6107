"""A surrogate whose probabilities can be trusted from the first observation on."""

import copy
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import torch
from botorch.acquisition.objective import PosteriorTransform, ScalarizedPosteriorTransform
from botorch.models.model import Model
from botorch.posteriors import Posterior
from torch import Tensor

from botorch_vabo.budget import Limit, as_limits, column_of
from botorch_vabo.models import _tuning
from botorch_vabo.models._conditioned import ConditionedProcesses, Moments
from botorch_vabo.models._hyperparameters import Prior, draw_hyperparameters
from botorch_vabo.models._inputs import (
    checked_bounds,
    checked_data,
    checked_lengthscales,
    checked_points,
    checked_steps,
)
from botorch_vabo.models._kernel import ABSENT, DRIFT, NOISE, SPREAD
from botorch_vabo.models._novelty import Novelty
from botorch_vabo.models._posterior import MixturePosterior
from botorch_vabo.models._prior import (
    Exploration,
    affordable_violation,
    assumptions,
    is_guarded,
    is_pass_or_fail,
    typical_lengthscale,
    without_outliers,
)
from botorch_vabo.models._saved_state import upgrade_state
from botorch_vabo.models._sensors import sensors_of_rows
from botorch_vabo.models._standardised import StandardisedData
from botorch_vabo.models._trust import track_record
from botorch_vabo.models.student_t import Array
from botorch_vabo.problem import Sensor


class CautiousGP(Model):
    """Independent Gaussian processes with averaged hyperparameters and heavy-tailed predictions.

    The model is ready to use when built; there is nothing to fit. It works from one observation,
    in physical units, and is deterministic. Each outcome's prediction is an equal mixture of
    Student-t distributions, one for each draw of its lengthscales, spread, noise and drift. A
    limited outcome is further held to be uncertain beyond the data, the more so the worse its last
    readings were foretold.

    Args:
        train_X: `n x d` settings in the order in which they were measured, the known safe point
            first. They may lie outside the bounds. Predictions are for the next row in time.
        train_Y: `n x m` outcomes.
        train_Yvar: `n x m` variances of the measurements. Where this and `Limit.noise` are not
            given, or an entry is NaN, the noise is inferred. The next reading is taken to be as
            noisy as the one in the last row.
        bounds: The `2 x d` box that is searched.
        limits: The limits. Their margins and budgets set the prior scale of their outcomes.
        lengthscales: For each input, roughly how far it must move, in its own unit, for the
            outcomes to change substantially. NaN where that is not known.
        observed: An `n x m` mask that is False where `train_Y` holds no reading.
        steps: For each input, the smallest move that it can make, in its own unit; 0 if it is
            continuous. Without it, a coarse step may count as too long ever to be tried.

    Example:
        >>> model = CautiousGP(train_X, train_Y, bounds=bounds, limits=limits)
        >>> model.posterior(X).mean
    """

    train_X: Tensor
    train_Y: Tensor
    train_Yvar: Tensor
    observed: Tensor
    bounds: Tensor
    outcome_level: Tensor
    outcome_scale: Tensor
    hyperparameters: Tensor
    prior_lengthscales: Tensor
    novelty_scale: Tensor
    steps: Tensor

    def __init__(
        self,
        train_X: Tensor,
        train_Y: Tensor,
        train_Yvar: Tensor | None = None,
        *,
        bounds: Tensor,
        limits: Iterable[Limit] = (),
        lengthscales: Tensor | Sequence[float] | None = None,
        observed: Tensor | None = None,
        steps: Tensor | Sequence[float] | None = None,
        _dimension: int | None = None,
        _sensors: Sequence[Sensor] | None = None,
        _times: Sequence[float] | None = None,
    ) -> None:
        super().__init__()
        train_X, train_Y, train_Yvar, observed = checked_data(
            train_X, train_Y, train_Yvar, observed
        )
        if not observed.any(0).all():
            raise ValueError("Every outcome needs at least one observed value.")
        self.limits = as_limits(limits)
        for limit in self.limits:
            column_of(limit, train_Y.shape[-1])
        self.register_buffer("bounds", checked_bounds(bounds, train_X, flat=False).clone())
        self.register_buffer("steps", checked_steps(steps, self.bounds[0]))
        self._given_sensors, self._given_times = _sensors, _times
        self._set_data(train_X, train_Y, train_Yvar, observed)
        self._fit(lengthscales, _dimension or train_X.shape[-1])
        self.register_load_state_dict_pre_hook(upgrade_state)
        self.eval()

    @property
    def num_outputs(self) -> int:
        return self.train_Y.shape[-1]

    @property
    def batch_shape(self) -> torch.Size:
        return torch.Size()

    def posterior(
        self,
        X: Tensor,
        output_indices: list[int] | None = None,
        observation_noise: bool | Tensor = False,
        posterior_transform: PosteriorTransform | None = None,
    ) -> Posterior:
        """The joint posterior at `... x q x d` points.

        Args:
            X: The points, in physical units.
            output_indices: The outcomes to predict; all by default.
            observation_noise: Whether to predict a measurement rather than the true value, or
                the measurement's variance as a `... x q x m` tensor.
            posterior_transform: A transform of the result, such as a scalarization.
        """
        X = torch.atleast_2d(X)
        mean, variance = self._marginals(X)
        if isinstance(observation_noise, Tensor):
            noise = observation_noise.to(mean).unsqueeze(-1)
        else:
            noise = self._noise_variance() * bool(observation_noise)
        readout = torch.eye(self.num_outputs).to(mean)[:, output_indices or slice(None)]
        offset = 0.0
        if isinstance(posterior_transform, ScalarizedPosteriorTransform):
            weights = posterior_transform.get_buffer("weights")
            readout = readout @ weights.to(mean).unsqueeze(-1)
            offset, posterior_transform = posterior_transform.offset, None
        posterior = MixturePosterior(
            mean, variance + noise, lambda: self._covariance(X), readout, offset, X.dtype
        )
        return posterior if posterior_transform is None else posterior_transform(posterior, X=X)

    def condition_on_observations(self, X: Tensor, Y: Tensor, **kwargs: Any) -> "CautiousGP":
        """A copy with `n x d` further points and their `n x m` outcomes, hyperparameters kept.

        The keywords `noise` (variances) and `observed` are as `train_Yvar` and `observed`.
        """
        new = checked_data(X, Y, kwargs.get("noise"), kwargs.get("observed"))
        old = (self.train_X, self.train_Y, self.train_Yvar, self.observed)
        if any(a.shape[-1] != b.shape[-1] for a, b in zip(old, new, strict=True)):
            raise ValueError(f"X {X.shape} and Y {Y.shape} do not match the training data's shape.")
        model = copy.copy(self)
        model._buffers = dict(self._buffers)
        model._set_data(*(torch.cat([a, b.to(a)]) for a, b in zip(old, new, strict=True)))
        return model

    def _marginals(self, X: Tensor) -> tuple[Tensor, Tensor]:
        """The float64 means and variances of the true outcomes at `... x d`, `... x m x k`."""
        points = self._to_cube(checked_points(X, self.train_X.shape[-1])).reshape(-1, X.shape[-1])
        mean, variance = self._processes().marginals(points)
        variance = variance + self._novelty.variance(points).T.unsqueeze(-1)
        shape = (*X.shape[:-1], *mean.shape[-2:])
        level, scale = self._output_map
        return torch.addcmul(level, mean, scale).view(shape), (variance * scale**2).view(shape)

    def _moments_over(self, origin: Array, width: Array) -> Callable[[Array, bool], Moments]:
        """Fast moments in physical units, as a function of u, at the points origin + width · u."""
        processes, novelty = self._processes(), self._novelty
        low, high = self.bounds.double().cpu().numpy()
        shift, stretch = (origin - low) / (high - low), width / (high - low)
        level, scale = (part.cpu().numpy()[..., None] for part in self._output_map)
        squared = scale**2
        slope_scale = np.array([scale, squared])[..., None] * stretch

        def moments(points: Array, with_slopes: bool) -> Moments:
            inputs = shift + stretch * points
            standard = novelty.added_to(processes.moments(inputs, with_slopes), inputs)
            slopes = None if standard.slopes is None else standard.slopes * slope_scale
            return Moments(level + scale * standard.mean, squared * standard.variance, slopes)

        return moments

    def _remoteness(self, X: Tensor) -> Tensor:
        """The distance of `c x d` points from the nearest row, in ranges."""
        points, rows = self._to_cube(X), self._to_cube(self.train_X)
        return (points - rows[torch.cdist(points.detach(), rows).argmin(-1)]).norm(dim=-1)

    def _covariance(self, X: Tensor) -> Tensor:
        """Among `... x q x d` points, `... x m x k x q x q`."""
        points = self._to_cube(X).reshape(-1, *X.shape[-2:])
        covariance = self._processes().covariance(points)
        covariance = covariance + self._novelty.covariance(points).unsqueeze(2)
        covariance = covariance * self._output_map[1][..., None, None] ** 2
        return covariance.view(*X.shape[:-2], *covariance.shape[1:])

    def _noise_variance(self) -> Tensor:
        """The variance of a new measurement, `m x k`."""
        self._processes()
        return self._new_noise

    def _set_data(self, X: Tensor, Y: Tensor, Yvar: Tensor, observed: Tensor) -> None:
        Yvar = Yvar.detach().clone()
        for limit in self.limits:
            if limit.noise is not None:
                Yvar[:, int(limit.outcome)].nan_to_num_(nan=limit.noise**2)
        self.register_buffer("train_X", X.detach().clone())
        self.register_buffer("train_Y", Y.detach().clone())
        self.register_buffer("train_Yvar", Yvar)
        self.register_buffer("observed", observed.clone())
        self._cache_key: list[tuple[Tensor, int]] = []

    def _sensors(self) -> Sequence[Sensor]:
        return self._given_sensors or sensors_of_rows(
            self.train_X, self.train_Y, self.train_Yvar, self.observed, self.limits
        )

    def _times(self) -> Tensor:
        """When each row was read, and then when the next will be, in trials."""
        count, given = len(self.train_X) + 1, self._given_times
        times = range(count) if given is None else [*given, *[given[-1]] * (count - len(given))]
        return torch.tensor(times, dtype=torch.float64, device=self.train_X.device)

    def _variances(self) -> Tensor:
        """`train_Yvar`, raised where repeated readings have shown it to be too low."""
        least = self.train_Yvar.new_tensor([sensor.least for sensor in self._sensors()])
        return torch.maximum(self.train_Yvar, least.square())  # NaN stays NaN

    def _inferred_noise(self) -> Tensor:
        """The variance of a reading that came without one, `m x k`."""
        scale = self.outcome_scale.double()[:, None]
        return scale**2 * self.hyperparameters.double()[..., :-1][..., NOISE].mul(2).exp()

    def _drifting(self) -> Tensor:
        """Which draws hold that their outcome drifts, `m x k`."""
        return self.hyperparameters[..., :-1][..., DRIFT] > ABSENT

    def _limits_on(self, column: int) -> list[Limit]:
        return [limit for limit in self.limits if limit.outcome == column]

    def _tamed_outcomes(self) -> tuple[np.ndarray, np.ndarray]:
        """The `m x n` outcomes with outliers pulled in, and their mask."""
        values = self.train_Y.T.double().cpu().numpy().copy()
        observed = self.observed.T.cpu().numpy()
        for column, (row, mask) in enumerate(zip(values, observed, strict=True)):
            row[mask] = without_outliers(row[mask], self._limits_on(column))
        return values, observed

    def _two_valued(self) -> Tensor:
        """Which outcomes only ever read pass or fail."""
        columns = enumerate(zip(self.train_Y.T.cpu(), self.observed.T.cpu(), strict=True))
        flags = [is_pass_or_fail(y[read].numpy(), self._limits_on(i)) for i, (y, read) in columns]
        return torch.tensor(flags, device=self.train_Y.device)

    @torch.no_grad()
    def _fit(self, lengthscales: Tensor | Sequence[float] | None, dimension: int) -> None:
        """Set the scales and draw the hyperparameters.

        The engine counts a categorical knob as one `dimension`, although it has a column for each
        category.
        """
        width = (self.bounds[1] - self.bounds[0]).double()
        stated = checked_lengthscales(lengthscales, width) / width
        guess, fine = typical_lengthscale(dimension), self.steps == 0
        typical = stated.nan_to_num(nan=guess)
        level, scale, noisy_scale, noise, warps, caution = self._assumptions(typical, fine)
        prior = Prior.of(guess, stated, noisy_scale, noise, warps, self._two_valued())
        self.register_buffer("outcome_level", level.to(self.train_X))
        self.register_buffer("outcome_scale", scale.to(self.train_X))
        self.register_buffer("novelty_scale", noisy_scale.to(self.train_X))
        draws = draw_hyperparameters(self._standardised(), prior).clone()
        logs = draws[..., :-1][..., :SPREAD]
        # A stated lengthscale shortens the steps for as long as the data does not outvote it.
        fitted = (_tuning.REACH_OF_STATED * logs.mean(1).amin(0).exp()).clamp_max(guess)
        self.register_buffer(
            "prior_lengthscales", typical.where(stated.isnan(), fitted).to(self.train_X)
        )
        logs -= caution.log()[:, None, None] * fine
        self.register_buffer("hyperparameters", draws.to(self.train_X))

    def _assumptions(self, lengthscales: Tensor, fine: Tensor) -> tuple[Tensor, ...]:
        """The fields of `Assumptions`, each for all outcomes."""
        noise = self._variances().nan_to_num(0.0).amin(0).sqrt().tolist()
        points = self._to_cube(self.train_X).cpu().numpy()
        inputs = (lengthscales.cpu().numpy(), fine.cpu().numpy())
        usual, rows = Exploration.of(points, *inputs), []
        for column, (row, mask) in enumerate(zip(*self._tamed_outcomes(), strict=True)):
            seen = usual if mask.all() else Exploration.of(points[mask], *inputs)
            rows.append(assumptions(row[mask], self._limits_on(column), noise[column], seen))
        return lengthscales.new_tensor(rows).unbind(-1)

    def _standardised(self) -> StandardisedData:
        values, _ = self._tamed_outcomes()
        level, scale = self.outcome_level.double()[:, None], self.outcome_scale.double()[:, None]
        observed = self.observed.T
        standardised = (torch.from_numpy(values).to(level) - level) / scale
        variance = self._variances().T.double() / scale**2
        return StandardisedData(
            points=self._to_cube(self.train_X),
            times=self._times()[:-1],
            values=torch.where(observed, standardised, 0.0),
            observed=observed.double(),
            known_variance=variance.nan_to_num(0.0),
            noise_unknown=variance.isnan().double(),
        )

    def _novelty_of(self, data: StandardisedData, processes: ConditionedProcesses) -> Novelty:
        limits = [self._limits_on(column) for column in range(self.num_outputs)]
        limited = [any(map(is_guarded, own)) for own in limits]
        scales = self.novelty_scale.double() * self.novelty_scale.new_tensor(limited)
        lengthscales = self.prior_lengthscales.double()
        usual = float(lengthscales.max())
        record = track_record(data, processes, scales > 0, self.novelty_scale.double(), usual)
        steps = self.steps.double() / (self.bounds[1] - self.bounds[0]).double()
        violations = [max(map(affordable_violation, own), default=0.0) for own in limits]
        affordable = scales.new_tensor(violations) / self.outcome_scale.double()
        return Novelty(data, record, scales, affordable, lengthscales, steps, self._two_valued())

    def _to_cube(self, X: Tensor) -> Tensor:
        low, high = self.bounds.double()
        return (X.double() - low) / (high - low)

    def _processes(self) -> ConditionedProcesses:
        """The float64 factors, rebuilt after `.to()` or `load_state_dict` changed a buffer."""
        key = [
            (b, 0 if b.is_inference() else b._version)
            for b in self._buffers.values()
            if b is not None
        ]
        if not self._cache_key or any(
            a is not b or v != w for (a, v), (b, w) in zip(key, self._cache_key, strict=True)
        ):
            data, theta = self._standardised(), self.hyperparameters.double()
            scale = self.outcome_scale.double()[:, None]
            self._cached = ConditionedProcesses(data, theta, self._times()[-1])
            self._novelty = self._novelty_of(data, self._cached)
            self._output_map = (self.outcome_level.double()[:, None], scale)
            rows = [(max(s.stated, s.least) ** 2, s.inferred) for s in self._sensors()]
            known, inferred = scale.new_tensor(rows).unsqueeze(-1).unbind(-2)
            self._new_noise = torch.maximum(known, inferred * self._inferred_noise())
            for limit in self.limits:
                if limit.noise is not None:
                    self._new_noise[int(limit.outcome)].clamp_(min=limit.noise**2)
            self._cache_key = key
        return self._cached
