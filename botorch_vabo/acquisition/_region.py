"""Where a point may lie whatever the model says: the box, linear constraints, fixed features."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.linalg import null_space
from scipy.optimize import nnls
from torch import Tensor

from botorch_vabo import _checks
from botorch_vabo.models import Array, checked_bounds

LinearConstraints = Sequence[tuple[Tensor, Tensor, float]] | None

# All in shares of the range.
_TOLERANCE = 1e-9  # how far outside a point still counts as inside: below any knob's resolution
_DRIFT = 1e-11  # how far a solver's rounding may carry a point out before it is brought back
_SLACK = 1e-12  # given to an equality, since rounding can leave two exact inequalities no room

_BLOCKED = 0.1  # the share of a move below which it slides along the boundary, not stops at it
_LAST_PLACES = 10  # of a dtype, lost on the way from the solver's coordinates to the user's
_NOT_ZERO = 1e-150  # added to a divisor; its square is still a normal float64
_NEVER_BINDS = -1e8  # a floor this many times the largest is cut off, to keep the system scaled
_NO_SOLUTION = 1e-6  # a residual that leaves no digits in the move, which is divided by its square
_SWAPS_PER_ROW = 30  # ten times SciPy's default, which degenerate corners exceed


@dataclass(frozen=True)
class Region:
    """The points u with low <= u <= high, `rows` u >= `floors` and `equal_rows` u = `targets`.

    Coordinates are scaled so that a distance of 1 is large. Only those in `free` are moved.
    """

    low: Array
    high: Array
    free: NDArray[np.bool_]
    rows: Array
    floors: Array
    equal_rows: Array
    targets: Array

    @cached_property
    def directions(self) -> Array:
        """An orthonormal `d x e` basis of the moves that keep the equalities."""
        axes = np.eye(len(self.low))[:, self.free]
        return (
            axes @ null_space(self.equal_rows @ axes) if len(self.targets) and axes.size else axes
        )

    @cached_property
    def inequalities(self) -> tuple[Array, Array]:
        """The linear constraints and the free coordinates' bounds, as rows and floors."""
        axes = np.eye(len(self.low))[self.free]
        return (
            np.concatenate([self.rows, axes, -axes]),
            np.concatenate([self.floors, self.low[self.free], -self.high[self.free]]),
        )

    def contains(self, points: Array, tolerance: float = _TOLERANCE) -> NDArray[np.bool_]:
        return np.asarray(
            ((points >= self.low - tolerance) & (points <= self.high + tolerance)).all(-1)
            & (points @ self.rows.T >= self.floors - tolerance).all(-1)
            & (np.abs(points @ self.equal_rows.T - self.targets) <= tolerance).all(-1)
        )

    def project(self, points: Array) -> Array:
        """Nearby points of the region; those that moving `free` cannot bring in are dropped."""
        points = self._brought_in(points)
        return points[self.contains(points)].clip(self.low, self.high)

    def step(self, origins: Array, steps: Array) -> Array:
        """Take steps from points of the region. One that ends outside is brought back in."""
        ends = (origins + steps).clip(self.low, self.high)
        if (outside := ~self.contains(ends, _DRIFT)).any():
            inside = self._brought_in(ends[outside])
            arrived = self.contains(inside)[:, None]
            ends[outside] = np.where(arrived, inside.clip(self.low, self.high), origins[outside])
        return ends

    def move(self, origins: Array, moves: Array) -> Array:
        """Go from points of the region along `moves`, as far as its boundary or along it."""
        if len(self.targets):
            moves = moves @ self.directions @ self.directions.T
            rows, floors = self.inequalities
        else:
            moves = (origins + moves * self.free).clip(self.low, self.high) - origins
            rows, floors = self.rows, self.floors
        slack, approach = np.maximum(origins @ rows.T - floors, 0.0), -moves @ rows.T
        share = np.divide(slack, approach, out=np.ones_like(slack), where=approach > slack)
        share = share.min(-1, initial=1.0, keepdims=True)
        ends = (origins + share * moves).clip(self.low, self.high)
        # From a corner, such as one pure ingredient of a mixture, nearly every direction leads out.
        if (blocked := share[:, 0] < _BLOCKED).any():
            ends[blocked] = self.step(origins[blocked], moves[blocked])
        return ends

    def _brought_in(self, points: Array) -> Array:
        """The points, each moved into the region if `free` allows."""
        points = points.clip(self.low, self.high)
        if len(self.floors) + len(self.targets) == 0:
            return points
        rows, floors = self.inequalities
        rows = np.concatenate([rows, self.equal_rows, -self.equal_rows])
        floors = np.concatenate([floors, self.targets - _SLACK, -self.targets - _SLACK])
        outside = np.flatnonzero(~self.contains(points, 2 * _SLACK))
        if self.free.any() and len(outside):
            movable = np.tile(rows[:, self.free], (len(outside), 1, 1))
            shortfall = floors - points[outside] @ rows.T
            shortfall[(shortfall < _TOLERANCE) & ~movable.any(-1)] = -1.0  # met, and cannot move
            points[np.ix_(outside, self.free)] += shortest_moves(movable, shortfall)[0]
        return points


def shortest_moves(rows: Array, floors: Array) -> tuple[Array, Array]:
    """For `r x c x e` rows, the shortest z with `rows` z >= `floors`, and its multipliers.

    Both are NaN where there is no such z. This is Lawson and Hanson's reduction of a least-distance
    problem to non-negative least squares.
    """
    norms = np.sqrt(np.einsum("rce,rce->rc", rows, rows)) + _NOT_ZERO
    distances = floors / norms
    scale = distances.max(-1, initial=_NOT_ZERO, keepdims=True)
    systems = np.empty((len(rows), rows.shape[2] + 1, rows.shape[1]))
    systems[:, :-1] = rows.transpose(0, 2, 1) / norms[:, None]
    systems[:, -1] = np.maximum(distances, _NEVER_BINDS * scale) / scale
    target = np.zeros(systems.shape[1])
    target[-1] = 1.0
    weights = np.zeros(floors.shape)
    for i in np.flatnonzero(scale > _NOT_ZERO):
        solution, residual = nnls(systems[i], target, maxiter=_SWAPS_PER_ROW * rows.shape[1])
        weights[i] = solution / residual**2 if residual > _NO_SOLUTION else np.nan
    weights *= scale
    return np.einsum("rec,rc->re", systems[:, :-1], weights), weights / norms


class Box:
    """BoTorch's description of a search space, and the map between it and a `Region`."""

    def __init__(
        self,
        bounds: Tensor,
        fixed_features: Mapping[int, float | Tensor] | None = None,
        inequality_constraints: LinearConstraints = None,
        equality_constraints: LinearConstraints = None,
    ) -> None:
        if not (isinstance(bounds, Tensor) and bounds.is_floating_point() and bounds.ndim == 2):
            raise ValueError(f"bounds must be a floating-point tensor of shape 2 x d: {bounds!r}.")
        self.bounds = checked_bounds(bounds, bounds).detach().clone()
        d = self.bounds.shape[-1]
        for index, value in (fixed_features or {}).items():
            if not -d <= index < d:
                raise ValueError(f"Fixed feature {index} does not exist among {d} inputs.")
            self.bounds[:, index] = _checks.number(f"Fixed feature {index}", value)
        self.origin, end = self.bounds.double().cpu().numpy()
        free = end > self.origin
        self.width = np.where(free, end - self.origin, 1.0)
        self.region = Region(
            np.zeros(d),
            free.astype(float),
            free,
            *self._scaled(inequality_constraints),
            *self._scaled(equality_constraints),
        )

    def to_region(self, points: Tensor) -> Array:
        return (points.detach().double().cpu().numpy() - self.origin) / self.width

    def from_region(self, points: Tensor) -> Tensor:
        """Physical points in the bounds' dtype; differentiable."""
        origin, width = (
            torch.from_numpy(a).to(self.bounds.device) for a in (self.origin, self.width)
        )
        return torch.addcmul(origin, points.to(origin), width).to(self.bounds.dtype)

    def handed_out(self, points: Array) -> Tensor:
        """Physical points that rounding has not pushed past a bound."""
        return self.from_region(torch.from_numpy(points)).clamp(self.bounds[0], self.bounds[1])

    def holds(self, points: Tensor) -> Tensor:
        """Which physical points lie in the search space, to within their dtype's rounding."""
        # A coordinate is rounded in proportion to its size, which may be many times its range.
        sizes = (np.abs(self.origin) / self.width + 1)[self.region.free]
        tolerance = max(
            _TOLERANCE, torch.finfo(points.dtype).eps * (_LAST_PLACES + np.linalg.norm(sizes))
        )
        linear = torch.from_numpy(self.region.contains(self.to_region(points), tolerance))
        return linear.to(points.device) & (
            (points >= self.bounds[0]) & (points <= self.bounds[1])
        ).all(-1)

    def _scaled(self, constraints: LinearConstraints) -> tuple[Array, Array]:
        rows = np.zeros((len(constraints or ()), len(self.origin)))
        floors = np.zeros(len(rows))
        for i, (indices, coefficients, floor) in enumerate(constraints or ()):
            if indices.ndim != 1:
                raise ValueError("Linear constraints between several points are not supported.")
            np.add.at(rows[i], indices.cpu().numpy(), coefficients.double().cpu().numpy())
            floors[i] = _checks.number("A linear constraint's right-hand side", floor)
        floors, rows = floors - rows @ self.origin, rows * self.width
        norms = np.linalg.norm(rows, axis=-1) + _NOT_ZERO
        return rows / norms[:, None], floors / norms
