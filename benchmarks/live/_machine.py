"""A generated plant in time: its own link and clock, and its own account of what it suffered."""

import math
from collections import deque
from collections.abc import Mapping, Sequence

import numpy as np

from botorch_vabo.live import Channel, Clock, Link, Sample

from ..population import Plant
from ..problems import Array, by_spec


class Machine(Link, Clock):
    """Its readings trail by `lag` seconds, of which up to 40 % is dead time.

    In half of the plants the lag comes before the shape, so that a cliff shows late and then in
    full. A reading that only passes or fails has it there always.

    Attributes:
        cost_seconds: The integral of each limit's cost over time.
        by_peak: The sum of its cost at the worst moment of each trial.
    """

    runs_by_itself = False

    def __init__(self, plant: Plant, lag: float, start: Array, readings: Sequence[str]) -> None:
        self._plant, self._readings = plant, list(readings)
        self._rng = rng = np.random.default_rng([plant.seed, 9])
        dead = round(lag * rng.uniform(0, 0.4))
        self._left = math.exp(-1 / (lag - dead)) if lag > dead else 0.0
        self._before_shape = rng.random() < 0.5 or "pass_fail" in plant.shapes
        self._time, self._x = 0.0, start.copy()
        self._pipe = deque([self._x.copy()] * (dead + 1), maxlen=dead + 1)
        self._felt = self._evaluated = self._x.copy()
        self._y = self._steady = plant.physics.outcomes(self._x)
        self.cost_seconds, self.by_peak, self._peak = np.zeros((3, len(plant.specs)))
        self._rates = self._costs()

    def now(self) -> float:
        return self._time

    def sleep(self, seconds: float) -> None:
        assert seconds == 1
        self._time += 1
        self._pipe.append(self._x.copy())
        before, after = (self._left, 0.0) if self._before_shape else (0.0, self._left)
        self._felt = self._pipe[0] + before * (self._felt - self._pipe[0])
        if np.abs(self._felt - self._evaluated).max() > 1e-9:
            self._evaluated, self._steady = self._felt, self._plant.physics.outcomes(self._felt)
        self._y = self._steady + after * (self._y - self._steady)
        earlier, self._rates = self._rates, self._costs()
        self.cost_seconds += (earlier + self._rates) / 2
        self._peak = np.maximum(self._peak, self._rates)

    def end_trial(self) -> None:
        self.by_peak += self._peak
        self._peak = 0 * self._peak

    def _costs(self) -> Array:
        g = self._y[1:]
        return self._plant.costs(g) if g.max() > 0 else np.zeros(len(self._plant.specs))

    def connect(self) -> None:
        pass

    def describe(self, address: str) -> Channel:
        return Channel()

    def read(self, addresses: Sequence[str]) -> list[Sample]:
        f, g = self._plant.sensed(self._y, self._rng)
        limited = (spec.reading(part).tolist() for spec, part in by_spec(self._plant.specs, g))
        values = dict(zip(self._readings, [f, *(v for own in limited for v in own)], strict=True))
        values |= {f"x{k}": value for k, value in enumerate(self._x.tolist())}
        return [Sample(values[address]) for address in addresses]

    def write(self, values: Mapping[str, float]) -> dict[str, str]:
        for address, value in values.items():
            self._x[int(address[1:])] = value
        return {}

    def close(self) -> None:
        pass
