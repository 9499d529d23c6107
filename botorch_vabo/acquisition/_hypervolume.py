"""The expected hypervolume improvement of a mixture of Student-t's, with its slope.

BoTorch cuts the region that the front does not dominate into boxes [l, u]. Since the objectives are
independent, the improvement to expect is then, exactly,

    Σ_boxes Π_objectives (E[(y − l)₊] − E[(y − u)₊]).

Notation: c points, k mixture components, b boxes, e distinct edges. Larger is better.
"""

from collections.abc import Sequence

import numpy as np
import torch

from botorch_vabo.acquisition._bands import TINY
from botorch_vabo.models import Array, Moments, student_t


class HypervolumeGain:
    """log EHVI, as a function of a model's moments.

    Args:
        columns: The model's column of each objective.
        signs: 1 for each that is maximised, else -1.
        front: The points to improve on, one a row, with the signs applied. It may be empty.
        reference: The corner from which the volume counts, likewise.
    """

    def __init__(
        self, columns: Sequence[int], signs: Array, front: Array, reference: Array
    ) -> None:
        from botorch.utils.multi_objective.box_decompositions.non_dominated import (
            FastNondominatedPartitioning,
        )

        self._columns, self._signs = columns, signs
        boxes = FastNondominatedPartitioning(torch.from_numpy(reference), torch.from_numpy(front))
        corners = boxes.get_hypercell_bounds().numpy()  # `2 x b x objectives`
        # Many boxes share an edge. The largest is infinite, and nothing improves on it.
        found = [np.unique(side, return_inverse=True) for side in np.moveaxis(corners, -1, 0)]
        self._edges = [edges[:-1] for edges, _ in found]
        self._places = [places.reshape(2, -1) for _, places in found]

    def __call__(self, moments: Moments) -> tuple[Array, Array | None]:
        """The `c` values and, if the moments have slopes, theirs."""
        sides, changes = zip(
            *(self._sides(j, moments) for j in range(len(self._columns))), strict=True
        )
        volume = np.prod(sides, axis=0).sum(0) + TINY
        if moments.slopes is None:
            return np.log(volume), None
        slopes = np.zeros(moments.slopes.shape[-2:])
        for j, change in enumerate(changes):
            others = np.prod([side for i, side in enumerate(sides) if i != j], axis=0)
            slopes += np.einsum("bc,bcd->cd", others, change)
        return np.log(volume), slopes / volume[:, None]

    def _sides(self, j: int, moments: Moments) -> tuple[Array, Array | None]:
        """How much of each box's side objective j is expected to cover, `b x c`, and the slopes."""
        column, sign = self._columns[j], self._signs[j]
        deviation = np.sqrt(moments.variance[column])
        z = (sign * moments.mean[column] - self._edges[j][:, None, None]) / deviation
        radius, weight = student_t.radius_and_weight(z)
        sides = self._across(j, (deviation * radius * weight * weight).mean(1)).clip(min=0.0)
        if moments.slopes is None:
            return sides, None
        by_moment = np.array([sign * student_t.cdf_from(weight), radius**-3 / (2 * deviation)])
        slopes = np.einsum("mekc,mkcd->ecd", by_moment, moments.slopes[:, column]) / len(deviation)
        return sides, self._across(j, slopes)

    def _across(self, j: int, at_edges: Array) -> Array:
        padded = np.concatenate([at_edges, np.zeros_like(at_edges[:1])])
        return padded[self._places[j][0]] - padded[self._places[j][1]]
