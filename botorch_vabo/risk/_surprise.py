"""How far a limited outcome may stray from its forecast: the part of the risk that is fitted.

At a distance x from the nearest reading, in lengthscales, the forecast gains a variance of

    (room · exp(by_skew · skew) · x / reach / USUAL_TAIL)² + (by_error · error · x)²,
    reach = first_reach / (miss + least_miss)^by_miss.

The first term is for a rise that has not shown yet: at the usual risk, it keeps a step from the
safest reading to one reach. The second is for one that has, and comes again.

Notation: d inputs, m outcomes, c query points. All is standardised.
"""

import torch
from torch import Tensor

from botorch_vabo.risk import _tuning
from botorch_vabo.risk._coefficients import USUAL_TAIL
from botorch_vabo.risk._stakes import Stakes
from botorch_vabo.risk._track_record import TrackRecord


class Surprise:
    """That variance, for distances that are counted in the `m x 1` `unit`, in lengthscales.

    Args:
        record: What the readings have shown.
        stakes: Those of the outcomes.
        unit: Of the distances.
        lengthscale: The usual one.
        fineness: `m x 1 x d`, from 0 for an input that moves in leaps to 1 for one with no steps.
    """

    def __init__(
        self,
        record: TrackRecord,
        stakes: Stakes,
        unit: Tensor,
        lengthscale: float,
        fineness: Tensor,
    ) -> None:
        fit = stakes.coefficients
        hidden = stakes.room * (fit.by_skew * record.skew).exp() / (USUAL_TAIL * record.reach)
        repeated = fit.by_error * record.error * lengthscale * (stakes.scale > 0)
        hidden, self._repeated = (unit * torch.stack([hidden, repeated]).unsqueeze(-1)).square()
        # A coarse step cannot be made shorter. If it counted in full, it would never be taken.
        coarse = _tuning.COARSE_SURPRISE * (fit.first_reach / record.reach).clamp_max(1.0)[:, None]
        self._of_any = self._repeated + hidden * coarse
        self._of_fine = (hidden * (1 - coarse)).unsqueeze(-1) * fineness

    def variance(self, squared: Tensor, away: Tensor) -> Tensor:
        """`m x c`, from the squared distances and half their slopes, `m x c x d`."""
        return self._of_any * squared + (self._of_fine * away * away).sum(-1)

    def slope(self, away: Tensor) -> Tensor:
        """By the point, in the same unit."""
        return 2 * (self._of_any.unsqueeze(-1) + self._of_fine) * away

    def repeated(self, squared: Tensor) -> Tensor:
        """The second term alone."""
        return self._repeated * squared
