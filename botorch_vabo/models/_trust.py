"""How far the recent forecasts of each outcome can be trusted.

Trust is earned by a slope that was forecast. Level readings earn none, since a hinge or a second
peak may lie just ahead, and a forecast that missed takes it away. A log earns only enough of it to
close the gaps between its rows: it keeps to where the plant is usually run, and a search does not.

Notation: n points, d inputs, m outcomes, k draws, r recent rows. All is standardised.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from botorch_vabo.models import _tuning
from botorch_vabo.models._blend import Blend
from botorch_vabo.models._conditioned import ConditionedProcesses
from botorch_vabo.models._ground import doubt_of_log
from botorch_vabo.models._standardised import StandardisedData

_NO_STEPS = 1e-30  # divides a sum over no readings


class TrackRecord(NamedTuple):
    """For each outcome, its trust from 0 to 1, and its recent slope and error by distance.

    `calm`, from 0 to 1, is the share of a twin's proof that the recent errors leave standing.
    """

    trust: Tensor
    slope: Tensor
    error: Tensor
    calm: Tensor

    def no_better_than(self, other: "TrackRecord") -> "TrackRecord":
        """The more cautious of each figure. A steeper slope widens the novelty."""
        return TrackRecord(
            self.trust.minimum(other.trust),
            self.slope.maximum(other.slope),
            self.error.maximum(other.error),
            self.calm.minimum(other.calm),
        )


def track_record(
    data: StandardisedData,
    processes: ConditionedProcesses | Blend,
    chosen: Tensor,
    limited: Tensor,
    scales: Tensor,
    lengthscale: float,
) -> TrackRecord:
    """Judge each recent reading against what the rows before it foretold.

    Args:
        data: The readings.
        processes: The model of them.
        chosen: `n` flags of the rows that the search chose.
        limited: `m` flags of the outcomes that have a limit.
        scales: The prior deviation of each outcome.
        lengthscale: The usual one.
    """
    level_slope = _tuning.LEVEL_SLOPE * scales / lengthscale
    rows = data.observed[limited].any(0).nonzero()[-_tuning.REMEMBERED :, 0]
    if len(rows) == 0:
        return TrackRecord(*[0 * level_slope] * 4)
    weights, squared_steps = _weights_and_squared_steps(data, rows)
    for_gaps = _trust_for_gaps(squared_steps, (weights > 0) & ~chosen[rows], lengthscale)
    weights = weights * ((_tuning.LONGEST_STEP * lengthscale) ** 2 / squared_steps).clamp_max(1.0)
    weights = torch.stack([weights, weights * chosen[rows]])  # of all rows, and of those alone
    total = (weights * squared_steps).sum(-1) + _NO_STEPS
    errors, noise = (part[..., rows] for part in processes.forecast_errors())
    surprises = (errors.square() - _tuning.ERROR_OF_NOISE * noise).mean(1)
    error = ((weights * surprises).sum(-1).clamp_min(0.0) / total).sqrt()
    slopes = processes.moments(data.points[rows].cpu().numpy(), True).slopes
    assert slopes is not None
    steepness = torch.from_numpy(slopes[0].mean(1)).to(error).norm(dim=-1)
    slope = (weights * squared_steps * steepness).sum(-1) / total
    trust = slope / (slope + level_slope + _tuning.SLOPE_PER_ERROR * error)
    calm = slope / (slope + level_slope + _tuning.CALM * error)
    # After a log even the first trial is well forecast, which shows little of what lies ahead.
    most = 1 - doubt_of_log(data.points[~chosen]) + _tuning.TRUST_PER_TRIAL * chosen.sum()
    own = trust[1].minimum(most).maximum(for_gaps)
    # Nor may the log's many easy forecasts water down a trial's miss.
    return TrackRecord(trust[0].minimum(own), slope.amax(0), error.amax(0), calm[0])


def _trust_for_gaps(squared_steps: Tensor, logged: Tensor, lengthscale: float) -> Tensor:
    """That whose reach covers the usual gap between the logged rows of each outcome."""
    gap = squared_steps.where(logged, math.nan).nanmedian(-1).values.nan_to_num().sqrt()
    reach = _tuning.SHARE_OF_A_LOGS_GAP * gap.clamp_max(_tuning.WIDEST_GAP)
    growth = (reach / (_tuning.LEAST_REACH * lengthscale)).log()
    return (growth / math.log(_tuning.MOST_REACH / _tuning.LEAST_REACH)).clamp(0.0, 1.0)


def _weights_and_squared_steps(data: StandardisedData, rows: Tensor) -> tuple[Tensor, Tensor]:
    """The weight of each reading, and its squared distance from all before it; both `m x r`.

    Steps count by their squared length, so that a few tiny ones cannot restore the trust.
    """
    earlier = torch.arange(len(data.points), device=rows.device) < rows.unsqueeze(-1)
    distances = (data.points[rows].unsqueeze(1) - data.points).square().sum(-1)
    squared = distances.where(earlier & (data.observed > 0).unsqueeze(1), math.inf).amin(-1)
    judged = data.observed[:, rows] * squared.isfinite()
    later = judged.sum(-1, keepdim=True) - judged.cumsum(-1)
    return judged * _tuning.MEMORY**later, squared.nan_to_num(posinf=0) + _tuning.SHORTEST_STEP**2
