"""Named settings as coordinates: 0 to 1 across a numerical knob, one-hot for a categorical one."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from botorch_vabo.engine import _tuning
from botorch_vabo.models import Array
from botorch_vabo.problem import (
    Choice,
    Parameter,
    Problem,
    Value,
    is_continuous,
    is_fixed,
    is_numeric,
    last_step,
    nearest_setting,
)

GRAIN = 2.0**-28
"""What `on_grain` rounds to: far finer than any reading, and far coarser than float64."""

_ABOVE_ZERO = 1e-12  # keeps a logarithm finite


def on_grain(values: Array | float) -> Array:
    """Drop the last digits, in which the same quantity differs from one unit to another."""
    return np.rint(np.divide(values, GRAIN)) * GRAIN


@dataclass(frozen=True)
class Axis:
    """An ordered knob. Its positions are its values, or their places if they are not numbers."""

    name: str
    column: int
    knob: Parameter | Choice
    low: float
    high: float
    log: bool

    @property
    def continuous(self) -> bool:
        return is_continuous(self.knob)

    @property
    def last_rank(self) -> int:
        knob = self.knob
        return last_step(knob) if isinstance(knob, Parameter) else len(knob.values) - 1

    def position(self, value: Value) -> float:
        return float(self._places[value] if self._places else value)

    def coordinate(self, positions: Array | float) -> Array:
        if self.log:
            return np.log(np.divide(positions, self.low)) / math.log(self.high / self.low)
        return np.subtract(positions, self.low) / (self.high - self.low)

    def value(self, coordinate: float) -> Value:
        knob = self.knob
        if isinstance(knob, Parameter):
            return nearest_setting(knob, float(self._position_at(np.array(coordinate))))
        return self._ascending[int(self.rank(np.array(coordinate)))]

    def values(self, coordinates: Array) -> np.ndarray:
        """The settings, exactly; and where a number lies between two of them, that number."""
        if self.continuous:
            return self._position_at(coordinates)
        ranks = self.rank(coordinates)
        distinct, places = np.unique(ranks, return_inverse=True)
        settings = np.array(list(map(self.value, self.at_rank(distinct))), dtype=object)[places]
        if self._places:
            return settings
        on_a_step = np.abs(self.at_rank(ranks) - coordinates) <= GRAIN
        return np.where(on_a_step, settings.astype(float), self._position_at(coordinates))

    def rank(self, coordinates: Array) -> Array:
        """The place of the nearest setting of a discrete knob, counted from its lowest."""
        positions = self._position_at(coordinates)
        if isinstance(self.knob, Parameter) and self.knob.step:
            return np.rint((positions - self.low) / self.knob.step).clip(0, self.last_rank)
        listed = self._listed
        return np.searchsorted((listed[1:] + listed[:-1]) / 2, positions).astype(float)

    def at_rank(self, ranks: Array) -> Array:
        ranks = ranks.clip(0, self.last_rank)
        if isinstance(self.knob, Parameter) and self.knob.step:
            return self.coordinate(self.low + ranks * self.knob.step)
        return self.coordinate(self._listed[ranks.astype(int)])

    @cached_property
    def _places(self) -> dict[Value, int]:
        """Empty for a knob whose settings are numbers."""
        if isinstance(self.knob, Parameter) or is_numeric(self.knob):
            return {}
        return {value: place for place, value in enumerate(self.knob.values)}

    @cached_property
    def _ascending(self) -> list[Value]:
        assert isinstance(self.knob, Choice)
        return sorted(self.knob.values, key=self.position)

    @cached_property
    def _listed(self) -> Array:
        return np.array([self.position(value) for value in self._ascending])

    def _position_at(self, coordinates: Array) -> Array:
        if self.log:
            return self.low * (self.high / self.low) ** coordinates
        return self.low * (1 - coordinates) + self.high * coordinates


class Axes:
    """The coordinates of a problem's parameters and contexts. Fixed ones have none."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.ordered: dict[str, Axis] = {}
        self.categorical: dict[str, slice] = {}
        constrained = {name for rule in problem.rules.linear for name in rule.weights}
        self.size = 0
        for name, knob in problem.inputs.items():
            if is_fixed(knob):
                continue
            if isinstance(knob, Parameter):
                # A linear constraint is only linear in linear coordinates; see `for_model`.
                log = knob.log and name not in constrained
                self.ordered[name] = Axis(name, self.size, knob, knob.low, knob.high, log)
            elif knob.ordered:
                places = (
                    [float(v) for v in knob.values]
                    if is_numeric(knob)
                    else [0, len(knob.values) - 1]
                )
                self.ordered[name] = Axis(name, self.size, knob, min(places), max(places), False)
            else:
                self.categorical[name] = slice(self.size, self.size + len(knob.values))
                self.size += len(knob.values) - 1
            self.size += 1
        self._model_scale = np.ones(self.size)
        for columns in self.categorical.values():
            self._model_scale[columns] = _tuning.CATEGORY_SCALE
        for name in self.ordered.keys() & problem.contexts.keys():
            self._model_scale[self.ordered[name].column] = _tuning.CONTEXT_SCALE
        self._log_in_model = [
            axis for axis in self.ordered.values() if getattr(axis.knob, "log", False) != axis.log
        ]

    @property
    def parameter_columns(self) -> np.ndarray:
        """The columns that are no context's."""
        names = self.problem.parameters
        columns = [axis.column for name, axis in self.ordered.items() if name in names]
        spans = [span for name, span in self.categorical.items() if name in names]
        return np.array([*columns, *(c for span in spans for c in range(span.start, span.stop))])

    def encode(self, values: Mapping[str, Value]) -> Array:
        """The point of checked parameters and contexts; a missing one is left at 0."""
        point = np.zeros(self.size)
        for name, value in values.items():
            if (axis := self.ordered.get(name)) is not None:
                point[axis.column] = axis.coordinate(axis.position(value))
            elif name in self.categorical:
                point[self.categorical[name].start + self._values(name).index(value)] = 1.0
        return point

    def decode(self, point: Array) -> dict[str, Value]:
        """The parameters nearest to a point that the knobs can be set to."""
        return {name: self._decode(name, point) for name in self.problem.parameters}

    def decode_context(self, point: Array) -> dict[str, Value]:
        return {name: self._decode(name, point) for name in self.problem.contexts}

    def column(self, name: str, points: Array) -> np.ndarray:
        """The values of one parameter at `c x d` points."""
        if (axis := self.ordered.get(name)) is not None:
            return axis.values(points[:, axis.column])
        settings = np.array(self._values(name), dtype=object)
        return settings[points[:, self.categorical[name]].argmax(-1) if len(settings) > 1 else [0]]

    def for_model(self, points: Array) -> tuple[Array, Array]:
        """The model's inputs, in which every log-scale knob is logarithmic, and their slopes."""
        inputs, slopes = points * self._model_scale, np.tile(self._model_scale, (len(points), 1))
        for axis in self._log_in_model:
            growth, span = axis.high / axis.low - 1, math.log(axis.high / axis.low)
            ratio = np.maximum(1 + growth * points[:, axis.column], _ABOVE_ZERO)
            inputs[:, axis.column] = np.log(ratio) / span
            slopes[:, axis.column] = growth / (ratio * span)
        return inputs, slopes

    def lengthscales(self) -> list[float]:
        """The stated lengthscales in the model's inputs; NaN where there is none."""
        shares = [math.nan] * self.size
        for name, lengthscale in self.problem.lengthscales.items():
            axis = self.ordered[name]
            shares[axis.column] = (
                float(
                    on_grain(lengthscale / (axis.high - axis.low) * self._model_scale[axis.column])
                )
                or GRAIN
            )
        return shares

    def steps(self, points: Array) -> list[float]:
        """The smallest move that each of the model's inputs can make from any of these points.

        It is 0 for a continuous knob. A context makes moves that nobody chooses.
        """
        steps = np.zeros(self.size)
        for columns in self.categorical.values():
            steps[columns] = _tuning.CATEGORY_SCALE * math.sqrt(2)
        for name, axis in self.ordered.items():
            if name in self.problem.contexts:
                steps[axis.column] = _tuning.CONTEXT_SCALE * _tuning.CONTEXT_MOVE
            if not axis.continuous:
                ranks = np.unique(axis.rank(points[:, axis.column]))
                around = np.zeros((3, len(ranks), self.size))
                around[..., axis.column] = axis.at_rank(ranks + np.array([[-1], [0], [1]]))
                inputs = np.array([self.for_model(side)[0][:, axis.column] for side in around])
                gaps = np.diff(inputs, axis=0)
                steps[axis.column] = max(steps[axis.column], gaps[gaps > 0].min(initial=1), GRAIN)
        return on_grain(steps).tolist()

    def _decode(self, name: str, point: Array) -> Value:
        if (axis := self.ordered.get(name)) is not None:
            return axis.value(point[axis.column])
        place = int(point[self.categorical[name]].argmax()) if name in self.categorical else 0
        return self._values(name)[place]

    def _values(self, name: str) -> list[Value]:
        knob = self.problem.inputs[name]
        assert isinstance(knob, Choice)
        return list(knob.values)
