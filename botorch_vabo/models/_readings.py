"""The training data of a model, and what follows from it before any fit.

Notation: n points, d inputs, m outcomes.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from botorch_vabo.budget import Limit, Reading, column_of, unexplained_noise
from botorch_vabo.models._inputs import checked_bounds, checked_data, checked_steps
from botorch_vabo.models.gp import (
    StandardisedData,
    believed_variances,
    dropouts,
    is_pass_or_fail,
    without_outliers,
)
from botorch_vabo.models.twin import Simulated
from botorch_vabo.problem import Sensor, last_stated

_MOST_NOISE = 1e18  # its square is still a float32, as that of a code such as 1e50 is not


def sensors_of_rows(
    X: Tensor, Y: Tensor, Yvar: Tensor, observed: Tensor, limits: Sequence[Limit]
) -> list[Sensor]:
    """One for each outcome. The rows are in order of time, so the last is the live sensor's."""
    repeats: dict[tuple[float, ...], list[int]] = {}
    for row, point in enumerate(X.tolist()):
        repeats.setdefault(tuple(point), []).append(row)
    repeated = [rows for rows in repeats.values() if len(rows) > 1]
    sensors = []
    columns = zip(Y.T.tolist(), Yvar.T.double().sqrt().tolist(), observed.T.tolist(), strict=True)
    for column, (values, deviations, read) in enumerate(columns):
        noises = [None if math.isnan(deviation) else deviation for deviation in deviations]
        own = [limit for limit in limits if limit.outcome == column]
        series = ([Reading(values[i], noises[i]) for i in rows if read[i]] for rows in repeated)
        least = max((n for one in series for n in unexplained_noise(one, own)), default=0.0)
        noises = [noise for noise, is_read in zip(noises, read, strict=True) if is_read]
        sensors.append(Sensor(last_stated(noises), noises[-1] is None, min(least, _MOST_NOISE)))
    return sensors


@dataclass(frozen=True, eq=False)
class Readings:
    """Checked training data in physical units. The first seven fields are as in `CautiousGP`.

    Attributes:
        given_sensors: One for each outcome; by default they follow from the rows.
        given_times: The time of each row and then the time to predict for, in trials; by default
            a row is a trial.
        simulated: The runs of a twin, if there are any.
        unchosen: The rows that no search chose: earlier data, and trials run by hand.
    """

    train_X: Tensor
    train_Y: Tensor
    train_Yvar: Tensor
    observed: Tensor
    bounds: Tensor
    steps: Tensor
    limits: tuple[Limit, ...]
    given_sensors: Sequence[Sensor] | None = None
    given_times: Sequence[float] | None = None
    simulated: Simulated | None = None
    unchosen: Sequence[int] = ()

    @classmethod
    def checked(
        cls,
        X: Tensor,
        Y: Tensor,
        Yvar: Tensor | None,
        observed: Tensor | None,
        bounds: Tensor,
        steps: Tensor | Sequence[float] | None,
        limits: tuple[Limit, ...],
    ) -> "Readings":
        """A copy of what a user hands in."""
        X, Y, Yvar, observed = (t.detach().clone() for t in checked_data(X, Y, Yvar, observed))
        if not observed.any(0).all():
            raise ValueError("Every outcome needs at least one observed value.")
        for limit in limits:
            column = column_of(limit, Y.shape[-1])
            if limit.noise is not None:
                Yvar[:, column].nan_to_num_(nan=limit.noise**2)
        bounds = checked_bounds(bounds, X, flat=False).clone()
        return cls(X, Y, Yvar, observed, bounds, checked_steps(steps, bounds[0]), limits)

    def extended(
        self, X: Tensor, Y: Tensor, Yvar: Tensor | None, observed: Tensor | None
    ) -> "Readings":
        """With further rows, read at the time that was to be predicted for."""
        new = checked_data(X, Y, Yvar, observed)
        old = (self.train_X, self.train_Y, self.train_Yvar, self.observed)
        if any(a.shape[-1] != b.shape[-1] for a, b in zip(old, new, strict=True)):
            raise ValueError(f"X {X.shape} and Y {Y.shape} do not match the training data's shape.")
        X, Y, Yvar, observed = (torch.cat([a, b.to(a)]) for a, b in zip(old, new, strict=True))
        both = self.checked(X, Y, Yvar, observed, self.bounds, self.steps, self.limits)
        kept = ("given_sensors", "given_times", "simulated", "unchosen")
        return replace(both, **{name: getattr(self, name) for name in kept})

    def of_outcomes(self, columns: list[int]) -> "Readings":
        """These outcomes alone, with their limits renumbered."""
        tables = (table[:, columns] for table in (self.train_Y, self.train_Yvar, self.observed))
        Y, Yvar, observed = tables
        limits = tuple(
            replace(limit, outcome=new)
            for new, old in enumerate(columns)
            for limit in self.limits_on(old)
        )
        own = self.checked(self.train_X, Y, Yvar, observed, self.bounds, self.steps, limits)
        runs = self.simulated
        runs = runs and replace(runs, values=runs.values[:, columns], limits=limits)
        return replace(own, simulated=runs, unchosen=self.unchosen)

    @property
    def width(self) -> Tensor:
        return (self.bounds[1] - self.bounds[0]).double()

    @cached_property
    def sensors(self) -> Sequence[Sensor]:
        return self.given_sensors or sensors_of_rows(
            self.train_X,
            self.train_Y,
            self.train_Yvar,
            torch.from_numpy(self.cleaned[1].T),
            self.limits,
        )

    @cached_property
    def times(self) -> Tensor:
        """When each row was read, and then when the next will be, in trials."""
        count, given = len(self.train_X) + 1, self.given_times
        times = range(count) if given is None else [*given, *[given[-1]] * (count - len(given))]
        return torch.tensor(times, dtype=torch.float64, device=self.train_X.device)

    @cached_property
    def variances(self) -> Tensor:
        """`train_Yvar`, raised where repeats have shown it too low, and cut for a violation."""
        stated = self.train_Yvar.T.double().cpu().numpy().copy()
        for column, (row, values, read) in enumerate(zip(stated, *self.cleaned, strict=True)):
            row[read] = believed_variances(values[read], row[read], self.limits_on(column))
        least = self.train_Yvar.new_tensor([sensor.least for sensor in self.sensors])
        return torch.maximum(least.new_tensor(stated.T), least.square())  # NaN stays NaN

    @cached_property
    def cleaned(self) -> tuple[np.ndarray, np.ndarray]:
        """The `m x n` outcomes with outliers pulled in, and their mask without dropouts."""
        values = self.train_Y.T.double().cpu().numpy().copy()
        observed = self.observed.T.cpu().numpy().copy()
        points = self.to_cube(self.train_X).cpu().numpy()
        for column, (row, mask) in enumerate(zip(values, observed, strict=True)):
            mask[mask.copy()] = ~dropouts(points[mask], row[mask], self.limits_on(column))
            row[mask] = without_outliers(row[mask], self.limits_on(column))
        return values, observed

    @cached_property
    def two_valued(self) -> Tensor:
        """Which outcomes only ever read pass or fail."""
        columns = enumerate(zip(self.train_Y.T.cpu(), self.observed.T.cpu(), strict=True))
        flags = [is_pass_or_fail(y[read].numpy(), self.limits_on(i)) for i, (y, read) in columns]
        return torch.tensor(flags, device=self.train_Y.device)

    def limits_on(self, column: int) -> list[Limit]:
        return [limit for limit in self.limits if limit.outcome == column]

    def to_cube(self, X: Tensor) -> Tensor:
        low, high = self.bounds.double()
        return (X.double() - low) / (high - low)

    def standardised(self, level: Tensor, scale: Tensor) -> StandardisedData:
        """On the unit cube, and with each outcome counted from its `level` in its `scale`."""
        level, scale = level.double()[:, None], scale.double()[:, None]
        observed = torch.from_numpy(self.cleaned[1]).to(level.device)
        standardised = (torch.from_numpy(self.cleaned[0]).to(level) - level) / scale
        variance = self.variances.T.double() / scale**2
        return StandardisedData(
            points=self.to_cube(self.train_X),
            times=self.times[:-1],
            values=torch.where(observed, standardised, 0.0),
            observed=observed.double(),
            known_variance=variance.nan_to_num(0.0),
            noise_unknown=variance.isnan().double(),
        )
