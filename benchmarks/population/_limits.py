"""One limit of a generated plant: its loads, its sensor and its budget."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from ..problems import Array, Spec
from . import _fields
from ._fields import Field
from ._random import chance, log_uniform
from ._shapes import SHAPES, Curve

_DROPOUTS = 0.04  # of the readings
_NARROWEST = 0.015  # of a range: the least way from a limit to its allowance, at the mean slope


@dataclass(frozen=True)
class Sensor:
    """Its figures are in the unit of the reading.

    Attributes:
        noise: A standard deviation.
        relative: A further one, as a share of the reading's distance from `floor`.
        floor: The constraint at which the curve behind the reading is zero.
        resolution: The step of its display, which has the limit on a step; 0 for none.
        dropouts: The share of its readings that are shown as zero.
    """

    noise: float = 0.0
    relative: float = 0.0
    floor: float = 0.0
    resolution: float = 0.0
    dropouts: float = 0.0

    def read(self, g: Array, rng: Generator) -> Array:
        read = g + rng.normal(0, self.deviation(g))
        return self.resolution * np.round(read / self.resolution) if self.resolution else read

    def deviation(self, g: Array) -> Array:
        return np.hypot(self.noise, self.relative * (g - self.floor))

    @property
    def tolerance(self) -> float:
        """How far beyond the limit it cannot tell from the limit itself."""
        return float(np.hypot(self.noise, self.relative * self.floor)) + self.resolution / 2


@dataclass(frozen=True)
class DrawnLimit:
    """The limit is met while all of its `loads` are at most 1.

    Attributes:
        unit: What turns the curve into the reading.
        scale: The start's margin or, where the reading is zero up to the limit, its rise beyond.
    """

    shape: str
    loads: tuple[Field, ...]
    curve: Curve
    unit: float
    scale: float
    spec: Spec
    sensor: Sensor
    budget: float

    def constraints(self, loads: Array) -> Array:
        """From ``... x loads`` to ``... x parts``."""
        shown = loads if self.spec.parts > 1 else loads.max(-1, keepdims=True)
        at_limit = 0.5 if self.spec.counted else self.curve(np.array(1.0))
        return self.unit * (self.curve(shown) - at_limit)


def draw_limit(
    rng: Generator, name: str, shape: str, start: Array, end: Array, traits: Collection[str]
) -> DrawnLimit:
    """On the straight way from `start`, the limit is reached by `end`."""
    count = int(rng.integers(2, 13)) if shape == "worst" else 1
    loads = [_fields.load(rng, start, end) for _ in range(count)]
    if "valley" in traits:
        first, walls = loads[0], _fields.valley(rng, start)
        loads[0] = lambda X: first(X) + walls(X)
    curve = SHAPES[shape][1](rng)
    if shape == "pass_fail":
        spec, trips = Spec(name, 0.5, counted=True), float(rng.integers(1, 6))
        return DrawnLimit(shape, tuple(loads), curve, 1.0, 0.5, spec, Sensor(), trips)
    at_start, at_limit, beyond = curve(np.arange(3.0))
    scale = log_uniform(rng, 0.01, 1000)
    unit = scale / (at_limit - at_start or beyond)
    # Most readings keep their natural zero. Others are in kelvin, or a yield that must stay high.
    offset = 0.0 if shape == "excess" or chance(rng, 0.6) else scale * log_uniform(rng, 3, 100)
    lower = bool(offset) and chance(rng, 0.5)
    parts = count if chance(rng, 0.25) else 1
    spec = Spec(name, float(offset + unit * at_limit), lower, parts=parts)
    margin = unit * (at_limit - at_start)
    # No sensor makes the start look unsafe: its margin is at least five deviations.
    most_relative = 0.15 * margin / (unit * at_start) if at_start > 0 else np.inf
    sensor = Sensor(
        noise=("noise" in traits) * margin * log_uniform(rng, 0.005, 0.1),
        relative=("relative_noise" in traits) * min(log_uniform(rng, 0.02, 0.15), most_relative),
        floor=-unit * at_limit,
        resolution=("coarse" in traits) * scale * log_uniform(rng, 0.02, 0.2),
        # On a lower limit a zero would be a violation that no method can avoid.
        dropouts=_DROPOUTS * ("dropouts" in traits and not lower),
    )
    allowance = scale * log_uniform(rng, 0.02, 2)
    if shape not in ("plain", "worst", "jump"):  # or most of these would be jumps too
        a_little_further = 1 + _NARROWEST / np.linalg.norm(end - start)
        allowance = max(allowance, float(unit * (curve(np.array(a_little_further)) - at_limit)))
    return DrawnLimit(shape, tuple(loads), curve, unit, scale, spec, sensor, allowance**2)
