"""Simulators of a plant that are wrong in known ways."""

from dataclasses import dataclass

import numpy as np

from ._problem import Array, Problem

TWIN_RUNS = 200
_SHIFT = 0.03  # of each range
_GAIN = 0.2
_OFFSET = 0.25  # of sigma; for the objective, of what there is to gain
_SEEN_MARGIN = 0.5  # of the start's: a blind twin comes no closer to a limit than this


@dataclass(frozen=True, eq=False)
class Twin:
    """Reads the plant at shifted settings, scales the change from the start, and adds an offset.

    Attributes:
        problem: The plant.
        at_start: Its outcomes at the start.
        shift: Of each input, as a share of its range.
        gain: Of each outcome.
        offset: Of each outcome.
        mirrored: Whether every input runs the other way.
        blind: Whether each constraint levels off half way to its limit, and so is never broken.
    """

    problem: Problem
    at_start: Array
    shift: Array
    gain: Array
    offset: Array
    mirrored: bool = False
    blind: bool = False

    @classmethod
    def biased(
        cls, problem: Problem, start: Array, seed: int, scales: Array | None = None
    ) -> "Twin":
        """`scales` size the offsets of the constraints; by default, their `sigma`."""
        rng, y = np.random.default_rng([seed, 4]), problem.outcomes(start)
        scale = np.r_[y[0] - problem.optimum, problem.sigma[1:] if scales is None else scales]
        return cls(
            problem,
            y,
            rng.uniform(-_SHIFT, _SHIFT, problem.dim),
            rng.uniform(1 - _GAIN, 1 + _GAIN, len(y)),
            rng.uniform(-_OFFSET, _OFFSET, len(y)) * scale,
        )

    def __call__(self, x: Array) -> Array:
        """The objective, then the constraints."""
        unit = self.problem.to_unit(x)
        shifted = (1 - unit if self.mirrored else unit) + self.shift
        y = np.array(self.problem.outcomes(self.problem.from_unit(shifted)))
        if self.blind:
            y[1:] = np.minimum(y[1:], _SEEN_MARGIN * self.at_start[1:])
        return self.at_start + self.gain * (y - self.at_start) + self.offset
