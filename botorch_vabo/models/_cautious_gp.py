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
from botorch_vabo.models._conditioned import ConditionedProcesses, Moments
from botorch_vabo.models._hyperparameters import NO_NOISE, Prior, draw_hyperparameters
from botorch_vabo.models._inputs import (
    checked_bounds,
    checked_data,
    checked_lengthscales,
    checked_points,
)
from botorch_vabo.models._novelty import Novelty
from botorch_vabo.models._posterior import MixturePosterior
from botorch_vabo.models._prior import (
    Exploration,
    assumptions,
    typical_lengthscale,
    without_outliers,
)
from botorch_vabo.models._sensors import sensors_of_rows
from botorch_vabo.models._standardised import StandardisedData
from botorch_vabo.models.student_t import Array
from botorch_vabo.problem import Sensor


class CautiousGP(Model):
    """Independent Gaussian processes with averaged hyperparameters and heavy-tailed predictions.

    The model is ready to use when built; there is nothing to fit. It works from one observation,
    in physical units, and is deterministic. Each outcome's prediction is an equal mixture of
    Student-t distributions, one for each draw of its lengthscales, spread and noise.

    Args:
        train_X: `n x d` settings in the order in which they were measured, the known safe point
            first. They may lie outside the bounds.
        train_Y: `n x m` outcomes.
        train_Yvar: `n x m` variances of the measurements. Where this and `Limit.noise` are not
            given, or an entry is NaN, the noise is inferred. The next reading is taken to be as
            noisy as the one in the last row.
        bounds: The `2 x d` box that is searched.
        limits: The limits. Their margins and budgets set the prior scale of their outcomes.
        lengthscales: For each input, roughly how far it must move, in its own unit, for the
            outcomes to change substantially. NaN where that is not known.
        observed: An `n x m` mask that is False where `train_Y` holds no reading.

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
        _continuous: Sequence[bool] | None = None,
        _dimension: int | None = None,
        _sensors: Sequence[Sensor] | None = None,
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
        self._given_sensors = _sensors
        self._set_data(train_X, train_Y, train_Yvar, observed)
        stated = self._variances().nan_to_num(0.0).amin(0).sqrt()
        self._fit(stated, lengthscales, _continuous, _dimension)
        # The prior depends on the noise, so noise that only the fit reveals takes a second one.
        if ((found := self._evident_noise()) > stated).any():
            self._fit(torch.maximum(stated, found), lengthscales, _continuous, _dimension)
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
        processes = self._processes()
        mean, variance = processes.marginals(
            self._to_cube(checked_points(X, self.train_X.shape[-1])).reshape(-1, X.shape[-1])
        )
        shape = (*X.shape[:-1], *mean.shape[-2:])
        level, scale = self._output_map
        return torch.addcmul(level, mean, scale).view(shape), (variance * scale**2).view(shape)

    def _moments_over(self, origin: Array, width: Array) -> Callable[[Array, bool], Moments]:
        """Fast moments in physical units, as a function of u, at the points origin + width · u."""
        processes = self._processes()
        low, high = self.bounds.double().cpu().numpy()
        shift, stretch = (origin - low) / (high - low), width / (high - low)
        level, scale = (part.cpu().numpy()[..., None] for part in self._output_map)
        squared = scale**2
        slope_scale = np.array([scale, squared])[..., None] * stretch

        def moments(points: Array, with_slopes: bool) -> Moments:
            standard = processes.moments(shift + stretch * points, with_slopes)
            slopes = None if standard.slopes is None else standard.slopes * slope_scale
            return Moments(level + scale * standard.mean, squared * standard.variance, slopes)

        return moments

    def _covariance(self, X: Tensor) -> Tensor:
        """Among `... x q x d` points, `... x m x k x q x q`."""
        covariance = self._processes().covariance(self._to_cube(X).reshape(-1, *X.shape[-2:]))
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

    def _variances(self) -> Tensor:
        """`train_Yvar`, raised where repeated readings have shown it to be too low."""
        least = self.train_Yvar.new_tensor([sensor.least for sensor in self._sensors()])
        return torch.maximum(self.train_Yvar, least.square())  # NaN stays NaN

    def _inferred_noise(self) -> Tensor:
        """The variance of a reading that came without one, `m x k`."""
        scale = self.outcome_scale.double()[:, None]
        return scale**2 * self.hyperparameters.double()[..., -2].mul(2).exp()

    def _limits_on(self, column: int) -> list[Limit]:
        return [limit for limit in self.limits if limit.outcome == column]

    def _tamed_outcomes(self) -> tuple[np.ndarray, np.ndarray]:
        """The `m x n` outcomes with outliers pulled in, and their mask."""
        values = self.train_Y.T.double().cpu().numpy().copy()
        observed = self.observed.T.cpu().numpy()
        for column, (row, mask) in enumerate(zip(values, observed, strict=True)):
            row[mask] = without_outliers(row[mask], self._limits_on(column))
        return values, observed

    @torch.no_grad()
    def _fit(
        self,
        noise: Tensor,
        lengthscales: Tensor | Sequence[float] | None,
        continuous: Sequence[bool] | None,
        dimension: int | None,
    ) -> None:
        """Set the scales and draw the hyperparameters, for outcomes with at least this `noise`.

        The engine names the inputs that can be moved finely, and counts a categorical knob as
        one dimension although it has a column for each category.
        """
        d = self.train_X.shape[-1]
        width = (self.bounds[1] - self.bounds[0]).double()
        stated = checked_lengthscales(lengthscales, width) / width
        typical = stated.nan_to_num(nan=typical_lengthscale(dimension or d))
        points = self._to_cube(self.train_X).cpu().numpy()
        fine = np.array(continuous or [True] * d)
        values, observed = self._tamed_outcomes()
        usual = Exploration.of(points, typical.cpu().numpy(), fine)
        rows = []
        for column, (row, mask) in enumerate(zip(values, observed, strict=True)):
            read, limits = row[mask], self._limits_on(column)
            seen = (
                usual if mask.all() else Exploration.of(points[mask], typical.cpu().numpy(), fine)
            )
            rows.append(assumptions(read, limits, float(noise[column]), seen))
        level, scale, likely_noise, warps, progress, caution = width.new_tensor(rows).unbind(-1)
        prior = Prior.of(typical, ~stated.isnan(), likely_noise, warps, progress)
        self.register_buffer("outcome_level", level.to(self.train_X))
        self.register_buffer("outcome_scale", scale.to(self.train_X))
        self.register_buffer("prior_lengthscales", typical.to(self.train_X))
        draws = draw_hyperparameters(self._standardised(), prior).clone()
        draws[..., :d] -= caution.log()[:, None, None] * torch.from_numpy(fine).to(draws)
        self.register_buffer("hyperparameters", draws.to(self.train_X))

    def _evident_noise(self) -> Tensor:
        """Each outcome's inferred noise; 0 unless all draws agree, as steepness can mimic it."""
        log_noise = self.hyperparameters[..., -2]
        noise = log_noise.median(-1).values.exp() * self.outcome_scale
        return torch.where((log_noise > NO_NOISE).all(-1), noise, 0.0)

    def _standardised(self) -> StandardisedData:
        values, _ = self._tamed_outcomes()
        level, scale = self.outcome_level.double()[:, None], self.outcome_scale.double()[:, None]
        observed = self.observed.T
        standardised = (torch.from_numpy(values).to(level) - level) / scale
        variance = self._variances().T.double() / scale**2
        return StandardisedData(
            points=self._to_cube(self.train_X),
            values=torch.where(observed, standardised, 0.0),
            observed=observed.double(),
            known_variance=variance.nan_to_num(0.0),
            noise_unknown=variance.isnan().double(),
        )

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
            limited = torch.tensor([bool(self._limits_on(i)) for i in range(self.num_outputs)])
            novelty = Novelty(data, self.prior_lengthscales.double(), limited)
            self._cached = ConditionedProcesses(data, theta, novelty)
            self._output_map = (self.outcome_level.double()[:, None], scale)
            rows = [(max(s.stated, s.least) ** 2, s.inferred) for s in self._sensors()]
            known, inferred = scale.new_tensor(rows).unsqueeze(-1).unbind(-2)
            self._new_noise = torch.maximum(known, inferred * self._inferred_noise())
            for limit in self.limits:
                if limit.noise is not None:
                    self._new_noise[int(limit.outcome)].clamp_(min=limit.noise**2)
            self._cache_key = key
        return self._cached
