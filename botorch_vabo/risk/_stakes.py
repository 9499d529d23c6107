"""What its limits make of each of the m outcomes."""

from collections.abc import Sequence
from typing import NamedTuple

from torch import Tensor

from botorch_vabo.budget import Limit
from botorch_vabo.models import Array
from botorch_vabo.models.gp import affordable_violation, is_guarded, margins, side_of
from botorch_vabo.risk import _tuning
from botorch_vabo.risk._coefficients import Coefficients, coefficients_for


class Stakes(NamedTuple):
    """The first three are standardised, and 0 for an outcome that needs no guarding.

    Attributes:
        scale: Its prior deviation.
        affordable: The violation that its budget buys.
        room: The way from its safest reading to that violation.
        side: 1 if only high readings break a limit, -1 if only low ones do, or else 0.
        smooth: 1 if all its limits are vouched to be so, or else 0.
        coefficients: The fit to that kind of reading.
    """

    scale: Tensor
    affordable: Tensor
    room: Tensor
    side: Tensor
    smooth: Tensor
    coefficients: Coefficients[Tensor]

    @classmethod
    def of(
        cls, limits: Sequence[Sequence[Limit]], values: Sequence[Array], unit: Tensor, usual: Tensor
    ) -> "Stakes":
        """From the limits and readings of each, its `unit`, and its `usual` deviation in that."""
        limits, tensor = [list(filter(is_guarded, own)) for own in limits], unit.new_tensor
        scale = usual * tensor(list(map(bool, limits)))
        affordable = tensor([max(map(affordable_violation, own), default=0.0) for own in limits])
        room = (tensor(list(map(_room, limits, values))) / unit).minimum(_tuning.MOST_ROOM * scale)
        sides = tensor(list(map(side_of, limits)))
        smooth = [all(limit.smooth for limit in own) for own in limits]
        return cls(
            scale, affordable / unit, room, sides, tensor(smooth), coefficients_for(smooth, unit)
        )


def _room(limits: Sequence[Limit], values: Array) -> float:
    rooms = (abs(margins(values, limit).max()) + affordable_violation(limit) for limit in limits)
    return min(rooms, default=0.0)
