"""The settings that one proposal may take: on the steps, within the rules and `max_move`."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import product

import numpy as np

from botorch_vabo.acquisition import Region
from botorch_vabo.engine import _tuning
from botorch_vabo.engine.space._axes import Axes, Axis, on_grain
from botorch_vabo.engine.space._exclusions import Exclusions, Vetoes
from botorch_vabo.models import Array
from botorch_vabo.problem import STEP_ROUNDING, Choice, Value, can_be_set

Settings = dict[str, Value]

_ON_A_STEP = 1e-12  # a share of the range: a move that ends this near a step includes it
_INSIDE = 1e-8  # keeps a solver's last digits, and `on_grain`, from crossing a linear constraint


class Space:
    """The search space under given conditions.

    Args:
        axes: The problem's coordinates.
        pinned: The contexts, and any parameters that this proposal must not change.
        vetoes: The settings that the operator has refused.
        applied: The settings that `max_move` counts from: the last ones applied, then any
            others that may come just before this one. Empty lifts the limit.
    """

    def __init__(
        self,
        axes: Axes,
        pinned: Mapping[str, Value],
        vetoes: Vetoes,
        applied: Sequence[Mapping[str, Value]] = (),
    ) -> None:
        self.axes, self.pinned, self.vetoes, self._applied = axes, pinned, vetoes, applied
        self.exclusions = Exclusions(axes, pinned, vetoes)
        tuned = [axis for name, axis in axes.ordered.items() if name not in pinned]
        self._discrete = [axis for axis in tuned if not axis.continuous]
        self._categorical = [s for name, s in axes.categorical.items() if name not in pinned]
        self.within_move: dict[str, tuple[float, float]] = {
            axis.name: _within_move([float(settings[axis.name]) for settings in applied], move)
            for axis in tuned
            if applied and (move := getattr(axis.knob, "max_move", None)) is not None
        }
        low = on_grain(axes.encode(pinned))
        high, free = low.copy(), np.zeros(axes.size, dtype=bool)
        for axis in tuned:
            low[axis.column], high[axis.column] = self._window(axis)
            free[axis.column] = True
        for columns in self._categorical:
            high[columns] = 1.0
        self.region = Region(low, high, free, *self._linear_constraints())
        free = free.copy()
        free[[axis.column for axis in self._discrete]] = False
        self.continuous_region = replace(self.region, free=free)

    @cached_property
    def without_max_move(self) -> "Space":
        return Space(self.axes, self.pinned, self.vetoes) if self.within_move else self

    @property
    def is_mixed(self) -> bool:
        return bool(self._discrete or self._categorical)

    @property
    def discrete_columns(self) -> dict[str, slice]:
        """The columns of each knob that moves in steps or between categories."""
        columns = {axis.name: slice(axis.column, axis.column + 1) for axis in self._discrete}
        columns |= {k: v for k, v in self.axes.categorical.items() if k not in self.pinned}
        return {name: columns[name] for name in self.axes.problem.parameters if name in columns}

    def position(self, default: Array) -> Array:
        """Where the plant stands in the knobs with a `max_move`; `default` in all others."""
        point = default.copy()
        for name in self.within_move:
            axis = self.axes.ordered[name]
            point[axis.column] = axis.coordinate(float(self._applied[0][name]))
        return point

    def settings(self, point: Array) -> Settings | None:
        """The parameters to hand out for a point; None if they break a rule after rounding."""
        parameters = self.axes.decode(point)
        for name, (low, high) in self.within_move.items():
            if self.axes.ordered[name].continuous:
                parameters[name] = min(max(float(parameters[name]), low), high)
        allowed = self.allows({**parameters, **self.pinned})
        return (
            {name: self.pinned.get(name, v) for name, v in parameters.items()} if allowed else None
        )

    def allows(self, parameters: Mapping[str, Value]) -> bool:
        return self.holds(parameters, strictly=True) and self.vetoes.allow(parameters)

    def holds(self, parameters: Mapping[str, Value], *, strictly: bool = False) -> bool:
        """Whether the plant can be set to these parameters now, vetoes aside."""
        problem = self.axes.problem
        for name, knob in problem.parameters.items():
            value = parameters[name]
            if not (value == self.pinned[name] if name in self.pinned else can_be_set(knob, value)):
                return False
        for name, (low, high) in self.within_move.items():
            slack = STEP_ROUNDING * (getattr(problem.parameters[name], "step", None) or 0.0)
            if not low - slack <= float(parameters[name]) <= high + slack:
                return False
        return not problem.rules.broken_by(parameters, strictly=strictly)

    def snap(self, points: Array) -> Array:
        """Round points to the steps and categories, and drop those that then break a rule."""
        if not self.is_mixed:
            return points
        points = points.copy()
        for axis in self._discrete:
            points[:, axis.column] = axis.at_rank(axis.rank(points[:, axis.column]))
        for columns in self._categorical:
            block = points[:, columns]
            points[:, columns] = np.eye(block.shape[-1])[block.argmax(-1)]
        return self.continuous_region.project(np.unique(points, axis=0))

    def scatter(self, origins: Array, offsets: Array) -> Array:
        """Move points; a large offset on another category's column switches to it."""
        points = self.region.move(origins, offsets)
        for columns in self._categorical:
            points[:, columns] = (
                _tuning.CATEGORY_LOYALTY * origins[:, columns] + offsets[:, columns]
            )
        return points

    def neighbours(self, points: Array) -> Array:
        """The points that differ from these by one step or one category."""
        moved = [points[:0]]
        for axis, shift in product(self._discrete, (-1, 1)):
            moved.append(points.copy())
            moved[-1][:, axis.column] = axis.at_rank(axis.rank(points[:, axis.column]) + shift)
        for columns in self._categorical:
            for one_hot in np.eye(columns.stop - columns.start):
                moved.append(points.copy())
                moved[-1][:, columns] = one_hot
        return self.snap(np.concatenate(moved).clip(self.region.low, self.region.high))

    def every_point(self) -> Array | None:
        """All points of a small discrete space; None for any other."""
        region = self.region
        ends = [a.rank(np.array([region.low, region.high])[:, a.column]) for a in self._discrete]
        counts = [int(last - first) + 1 for first, last in ends]
        counts += [columns.stop - columns.start for columns in self._categorical]
        if self.continuous_region.free.any() or math.prod(counts) > _tuning.MOST_ENUMERATED:
            return None
        places = np.array(list(product(*map(range, counts))), dtype=int).T
        points = np.tile(region.low, (math.prod(counts), 1))
        for axis, (first, _), place in zip(self._discrete, ends, places, strict=False):
            points[:, axis.column] = axis.at_rank(first + place)
        for columns, place in zip(self._categorical, places[len(ends) :], strict=True):
            points[np.arange(len(points)), columns.start + place] = 1.0
        return points[region.contains(points)]

    def _window(self, axis: Axis) -> tuple[float, float]:
        low, high = self.within_move.get(axis.name, (axis.low, axis.high))
        ends = axis.coordinate(np.clip([low, high], axis.low, axis.high))
        if axis.continuous:
            first, last = on_grain(ends)
            return first, last
        ranks = axis.rank(ends)
        nearest = axis.at_rank(ranks)
        inwards = np.array(
            [nearest[0] < ends[0] - _ON_A_STEP, nearest[1] > ends[1] + _ON_A_STEP]
        ) * [1, -1]
        first, last = axis.at_rank(ranks + inwards)
        return first, last

    def _linear_constraints(self) -> tuple[Array, Array, Array, Array]:
        inequalities, equalities = [], []
        for rule in self.axes.problem.rules.linear:
            row, constant, inside = np.zeros(self.axes.size), 0.0, 0.0
            for name, weight in rule.weights.items():
                knob, axis = self.axes.problem.parameters[name], self.axes.ordered.get(name)
                if name in self.pinned or axis is None:
                    assert name in self.pinned or isinstance(knob, Choice)
                    value = self.pinned[name] if name in self.pinned else knob.values[0]  # type: ignore[union-attr]
                    constant += weight * float(value)
                else:
                    row[axis.column] = weight * (axis.high - axis.low)
                    constant += weight * axis.low
                    inside = _INSIDE if axis.continuous and weight else inside
            if (norm := np.linalg.norm(row)) == 0:
                continue  # nothing that moves is in it; `allows` still checks it
            if rule.lower is not None and rule.lower == rule.upper:
                equalities.append(np.append(row, rule.lower - constant) / norm)
                continue
            for sign, end in ((1, rule.lower), (-1, rule.upper)):
                if end is not None:
                    inequalities.append(sign * np.append(row, end - constant) / norm)
                    inequalities[-1][-1] += inside
        unequal, equal = (
            np.reshape(t, (-1, self.axes.size + 1)) for t in (inequalities, equalities)
        )
        return unequal[:, :-1], unequal[:, -1], equal[:, :-1], equal[:, -1]


def _within_move(positions: list[float], move: float) -> tuple[float, float]:
    """The values no further than `move` from any position, not even by rounding."""
    highest, lowest = max(positions), min(positions)
    low, high = highest - move, lowest + move
    return (
        math.nextafter(low, highest) if highest - low > move else low,
        math.nextafter(high, lowest) if high - lowest > move else high,
    )
