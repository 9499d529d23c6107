"""How well each outcome was forecast of late, and how long a step that earns.

Length is earned by changes that were forecast. Level readings earn none, since a hinge or a second
peak may lie just ahead, and a forecast that missed takes it away. A log earns only enough of it to
close the gaps between its rows: it keeps to where the plant is usually run, and a search does not.

Notation: n points, d inputs, m outcomes, k draws, r recent rows. All is standardised.
"""

import math
from typing import NamedTuple, Protocol

import torch
from torch import Tensor

from botorch_vabo.models import RANGE_OF_NOISE, REMEMBERED, Array
from botorch_vabo.models.gp import Moments, StandardisedData
from botorch_vabo.risk import _tuning
from botorch_vabo.risk._stakes import Stakes
from botorch_vabo.risk._tested import doubt_of_log

_NO_STEPS = 1e-30  # divides a sum over no readings
_ROUNDING = 1e-7  # in prior deviations: readings that differ by less are level


class Judged(Protocol):
    """A model of the readings, with or without a twin."""

    def forecast_errors(self) -> tuple[Tensor, Tensor]: ...

    def moments(self, points: Array, with_slopes: bool) -> Moments: ...


class TrackRecord(NamedTuple):
    """What the readings of each outcome have shown.

    Attributes:
        reach: What they have earned, in lengthscales.
        barrier: The way to it from the nearest reading, in lengthscales.
        miss: The recent error of the forecasts, as a share of the range of the search's readings.
        skew: Up to a half, how far a few of those stand out from the others towards a limit.
        slope: The recent slope.
        error: The recent error beyond the noise, for each unit of distance.
        calm: From 0 to 1, the share of a twin's proof that the recent errors leave standing.
    """

    reach: Tensor
    barrier: Tensor
    miss: Tensor
    skew: Tensor
    slope: Tensor
    error: Tensor
    calm: Tensor

    def no_better_than(self, other: "TrackRecord") -> "TrackRecord":
        """The more cautious of each figure. A steeper slope adds more variance."""
        worse = TrackRecord._make(map(torch.maximum, self, other))
        least = TrackRecord._make(map(torch.minimum, self, other))
        return worse._replace(reach=least.reach, barrier=least.barrier, calm=least.calm)

    def with_proof(self, proof: Tensor) -> "TrackRecord":
        """A twin that has proved right foresees a rise that the readings have yet to show."""
        reach, barrier = (
            own * (_tuning.PROVEN_REACH / own).clamp_min(1.0) ** proof
            for own in (self.reach, self.barrier)
        )
        return self._replace(reach=reach, barrier=barrier, skew=self.skew * (1 - proof))


def track_record(
    data: StandardisedData,
    processes: Judged,
    chosen: Tensor,
    stakes: Stakes,
    lengthscale: float,
) -> TrackRecord:
    """Judge each recent reading against what the rows before it foretold.

    Args:
        data: The readings.
        processes: The model of them.
        chosen: `n` flags of the rows that the search chose.
        stakes: Those of the outcomes.
        lengthscale: The usual one.
    """
    reach = stakes.coefficients.reach
    level_slope, nil = _tuning.LEVEL_SLOPE * stakes.scale / lengthscale, 0 * stakes.scale
    rows = data.observed[stakes.scale > 0].any(0).nonzero()[-REMEMBERED:, 0]
    if len(rows) == 0:
        return TrackRecord(reach(nil + 1), _barrier(reach(nil + 1)), nil + 1, nil, nil, nil, nil)
    weights, moved, squared_steps = _weights_and_steps(data, rows)
    gap = _usual_gap(squared_steps, (weights > 0) & ~chosen[rows]) / lengthscale
    weights = torch.stack([weights, weights * chosen[rows]])  # of all rows, and of those alone
    moved = weights * moved
    errors, noise = (part[..., rows] for part in processes.forecast_errors())
    spans, skews = _spans_and_skews(data, chosen, stakes, noise[..., -1].mean(1).sqrt())
    misses = ((moved * errors.square().mean(1)).sum(-1) / moved.sum(-1)).sqrt()
    misses = (misses / spans).nan_to_num(1.0).clamp_max(1.0).where(spans > 0, 1.0)

    weights = weights * ((_tuning.LONGEST_STEP * lengthscale) ** 2 / squared_steps).clamp_max(1.0)
    total = (weights * squared_steps).sum(-1) + _NO_STEPS
    surprises = (errors.square() - _tuning.ERROR_OF_NOISE * noise).mean(1)
    error = ((weights * surprises).sum(-1).clamp_min(0.0) / total).sqrt()
    slopes = processes.moments(data.points[rows].cpu().numpy(), True).slopes
    assert slopes is not None
    steepness = torch.from_numpy(slopes[0].mean(1)).to(error).norm(dim=-1)
    slope = (weights * squared_steps * steepness).sum(-1) / total
    calm = (slope / (slope + level_slope + _tuning.CALM * error)).nan_to_num()
    # After a log even the first trial is well forecast, which shows little of what lies ahead.
    least = doubt_of_log(data.points[~chosen]) * _tuning.DOUBT_LEFT_BY_A_TRIAL ** int(chosen.sum())
    own, of_log = reach(miss := misses[1].clamp_min(least)), reach(misses[0])
    return TrackRecord(
        own.maximum(of_log.minimum(_tuning.GAPS_IN_A_REACH * gap)),
        _barrier(own).maximum(_barrier(of_log).minimum(_tuning.GAPS_TO_THE_BARRIER * gap)),
        miss,
        skews[1],
        slope.amax(0),
        error.amax(0),  # the log's many easy forecasts must not water down a trial's miss
        calm[0],
    )


def _barrier(reach: Tensor) -> Tensor:
    return (_tuning.REACHES_TO_THE_BARRIER * reach).clamp_max(_tuning.FURTHEST_BARRIER)


def _spans_and_skews(
    data: StandardisedData, chosen: Tensor, stakes: Stakes, noise: Tensor
) -> tuple[Tensor, Tensor]:
    """Those of all readings, and of the search's own with its start; `2 x m` each.

    The range counts up to the room, or one wild reading would make every later miss look small. The
    skew is how far the middle of the range lies from the mean, as a share of the range. Noise
    widens that range, so that a lucky reading counts for little. Repeats count as one reading.
    """
    read = data.observed > 0
    read = torch.stack([read, read & (chosen | (read.cumsum(-1) == 1))])
    high = data.values.where(read, -math.inf).amax(-1)
    low = data.values.where(read, math.inf).amin(-1)
    level = high - low <= _ROUNDING * stakes.scale
    place = data.points.unique(dim=0, return_inverse=True)[1]
    repeats = torch.zeros_like(read, dtype=high.dtype).index_add(-1, place, read.to(high))
    weights = read / repeats[..., place].clamp_min(1.0)
    skew = (high + low) / 2 - (data.values * weights).sum(-1) / weights.sum(-1)
    skew /= high - low + RANGE_OF_NOISE * noise
    skew = skew.abs().where(stakes.side == 0, (stakes.side * skew).clamp_min(_tuning.LEAST_SKEW))
    return (high - low).minimum(stakes.room).where(~level, 0.0), skew.where(~level, 0.0)


def _usual_gap(squared_steps: Tensor, logged: Tensor) -> Tensor:
    """That between the logged rows of each outcome; 0 if there are none."""
    gap = squared_steps.where(logged, math.nan).nanmedian(-1).values.nan_to_num().sqrt()
    return gap.clamp_max(_tuning.WIDEST_GAP)


def _weights_and_steps(data: StandardisedData, rows: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The weight of each reading, whether it moved, and its squared distance from all before it.

    All are `m x r`. A repeat or a nudge is easily forecast, so it does not make a miss fade.
    """
    earlier = torch.arange(len(data.points), device=rows.device) < rows.unsqueeze(-1)
    distances = (data.points[rows].unsqueeze(1) - data.points).square().sum(-1)
    squared = distances.where(earlier & (data.observed > 0).unsqueeze(1), math.inf).amin(-1)
    judged = (data.observed[:, rows] > 0) & squared.isfinite()
    nudge = min(_tuning.NUDGE * float(distances.max().sqrt()), _tuning.LONGEST_NUDGE)
    moved = judged & (squared > nudge**2)
    later = moved.sum(-1, keepdim=True) - moved.cumsum(-1)
    weights = judged * _tuning.MEMORY ** later.double()
    return weights, moved, squared.nan_to_num(posinf=0) + _tuning.SHORTEST_STEP**2
