"""The runs of a twin, checked and put in a form that depends on neither their order nor units.

Notation: r runs, d inputs, m outcomes.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from botorch_vabo.budget import Limit, band_of
from botorch_vabo.models import _tuning
from botorch_vabo.models.gp import without_outliers
from botorch_vabo.models.student_t import Array
from botorch_vabo.models.twin._emulator import Emulator, emulator_of

_GRAIN = 2.0**-24  # in spreads: below the emulator's jitter, and far above a change of unit
_WHITENER_ELEMENTS = 2**23.6  # 100 MB: 2,000 runs of three outcomes


@dataclass(frozen=True, eq=False)
class Simulated:
    """What a twin read.

    Attributes:
        points: `r x d`, on the unit cube.
        values: `r x m`, in the units of the plant's readings; NaN where there is none.
        failed: Which runs failed.
        limits: The limits, which tell a violation from a code for no reading.
    """

    points: Array
    values: Array
    failed: np.ndarray
    limits: Sequence[Limit]

    @cached_property
    def columns(self) -> list[int]:
        """The outcomes that it says something about. One that never varies shows no limit."""
        read = (column[~np.isnan(column)] for column in self._rows[1].T)
        return [i for i, y in enumerate(read) if len(y) >= _tuning.FEWEST_RUNS and np.ptp(y) > 0]

    @property
    def median(self) -> Array:
        """Of each of the `columns`."""
        return self._normalised[1]

    @property
    def spread(self) -> Array:
        """How much each of the `columns` varies, wild corners aside."""
        return self._normalised[2]

    @cached_property
    def emulator(self) -> Emulator:
        """Of the `columns`, which must not be empty."""
        return emulator_of(self._rows[0], self._normalised[0])

    def interpolated(self, points: Array) -> Array:
        """What it would read at `c x d` points, `c x m`; NaN for an outcome that it lacks."""
        values = np.full((len(points), self.values.shape[-1]), math.nan)
        if self.columns:
            means = [self.emulator.at(part).mean for part in torch.from_numpy(points).split(256)]
            values[:, self.columns] = self.median + self.spread * torch.cat(means, -1).T.numpy()
        return values

    @cached_property
    def _rows(self) -> tuple[Array, Array]:
        """The points and values of the runs that read anything, sorted, and thinned if many."""
        kept = ~np.isnan(self.values).all(-1)
        points, values = _rounded(self.points[kept]), self.values[kept]
        order = np.lexsort([*np.nan_to_num(values).T, *points.T])
        outcomes = max((~np.isnan(values)).any(0).sum(), 1)
        most = min(len(order), int(math.sqrt(_WHITENER_ELEMENTS / outcomes)))
        order = order[np.linspace(0, len(order) - 1, most).round().astype(int)]
        return points[order], values[order]

    @cached_property
    def _normalised(self) -> tuple[Array, Array, Array]:
        table, pairs = self._rows[1].T[self.columns], []
        for column, row in zip(self.columns, table, strict=True):
            read = ~np.isnan(row)
            own = [limit for limit in self.limits if limit.outcome == column]
            row[read] = without_outliers(row[read], own)
            median = np.median(row[read])
            distances = np.abs(row[read] - median)
            usual = np.quantile(distances, _tuning.USUAL_SHARE)
            pairs.append((median, max(usual, _tuning.LEAST_SPREAD * distances.max())))
        median, spread = np.reshape(pairs, (-1, 2)).T
        self._drop_far_objectives(table, spread)
        return _rounded((table - median[:, None]) / spread[:, None]), median, spread

    def _drop_far_objectives(self, table: Array, spread: Array) -> None:
        """Far beyond a limit, as in an unstable loop, an objective is wild and of no interest."""
        far, unlimited = np.zeros(table.shape[-1], bool), np.ones(len(table), bool)
        for limit in (limit for limit in self.limits if limit.outcome in self.columns):
            row, (low, high) = self.columns.index(int(limit.outcome)), band_of(limit)
            excess = np.maximum(table[row] - high, low - table[row]) / spread[row]
            far, unlimited[row] = far | (excess > _tuning.FAR_BEYOND_A_LIMIT), False
        for row in unlimited.nonzero()[0].tolist():
            read = table[row, ~np.isnan(table[row])]
            kept = table[row, ~far & ~np.isnan(table[row])]
            if len(kept) >= max(len(read) / 2, _tuning.FEWEST_RUNS) and np.ptp(kept) > 0:
                table[row, far] = np.nan


def checked_runs(
    simulations: tuple[Tensor, Tensor], bounds: Tensor, m: int, limits: Sequence[Limit]
) -> Simulated:
    """A copy of what a user hands in."""
    if not isinstance(simulations, tuple | list) or len(simulations) != 2:
        raise ValueError("`simulations` must be a pair of tensors: the settings and the outcomes.")
    X, Y = simulations
    for name, tensor, width in (("X", X, bounds.shape[-1]), ("Y", Y, m)):
        if not isinstance(tensor, Tensor) or tensor.ndim != 2 or tensor.shape[-1] != width:
            got = tuple(tensor.shape) if isinstance(tensor, Tensor) else type(tensor).__name__
            raise ValueError(f"The simulated {name} must be an `r x {width}` tensor, got {got}.")
    if len(X) != len(Y):
        raise ValueError(f"The simulated X has {len(X)} rows but Y has {len(Y)}.")
    if not X.isfinite().all() or Y.isinf().any():
        raise ValueError("The simulated X must be finite, and Y finite or NaN where it is missing.")
    settings, values, (low, high) = (t.detach().double().cpu().numpy() for t in (X, Y, bounds))
    points = (settings - low) / (high - low)
    return Simulated(points, values.copy(), np.isnan(values).all(-1), limits)


def _rounded(values: Array) -> Array:
    return np.rint(values / _GRAIN) * _GRAIN + 0.0  # adding 0 makes −0 the same bytes as 0
