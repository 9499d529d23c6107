"""What a model has seen of some outcomes and how well it foretold that, for judging its forecasts.

Notation: n readings, r recent ones, d inputs, m outcomes.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from botorch_vabo.models.student_t import Array


@dataclass(frozen=True, eq=False)
class Experience:
    """Of outcomes that were read at the same points. Readings are in units of `scale`.

    Attributes:
        columns: Which `m` outcomes these are.
        bounds: The `2 x d` box, of which points, lengthscales and steps are shares.
        points: `n x d`, in the order of time.
        chosen: `n` flags of those that the search chose.
        lengthscales: The `d` prior ones.
        steps: The smallest move of each input; 0 if it can be moved by any amount.
        scale: The prior deviation of each outcome, in its own unit.
        values: The `m x n` readings.
        errors: By how much the `m x r` latest exceeded what those before them foretold.
        noise: The variances of their noise.
        slopes: The steepness of the forecast there, over a whole range.
        warped: For each outcome, the probability that it steepens towards its limit.
        edged: Whether its forecast allows for a pass-or-fail edge, a log or a twin.
        proof: From 0 to 1, how well a twin has proved itself on it.
        understated: The factor by which the risks that were stated so far have proved too low.
        vouched: The experience before any rows that may lose trust, but earn none.
    """

    columns: tuple[int, ...]
    bounds: Array
    points: Array
    chosen: NDArray[np.bool_]
    lengthscales: Array
    steps: Array
    scale: Array
    values: Array
    errors: Array
    noise: Array
    slopes: Array
    warped: Array
    edged: Array
    proof: Array
    understated: float = 1.0
    vouched: "Experience | None" = None
