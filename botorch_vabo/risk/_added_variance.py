"""The variance that a limited outcome gains beyond the data, where a smooth model cannot see.

Real limits have kinks, hinges and poles that the readings so far do not hint at. With r the
distance from the nearest reading and e_j how far knob j lies past all its earlier settings, each
in units of the way to its barrier, the variance is

    far² t / (1 + t) + surprise,    t = VARIANCE_AT_BARRIER · (scale / far)² (r⁶ + Σ e_j⁶).

The first part is a soft barrier that limits the length of a step and little else; it levels off at
a deviation `far`. The second grows from the first bit of distance on, and usually decides; see
`_surprise`. A twin may move the barrier out. Its failed runs add a term to t, and so do directions
in which it is untested. Those, and any that a log never took, have an unknown slope. A direction
from which the search was barred adds a term to t alone.

Notation: n points, d inputs, m outcomes, c query points. All is standardised.
"""

import math
from dataclasses import replace

import torch
from torch import Tensor

from botorch_vabo.models import Array
from botorch_vabo.models.gp import (
    CONSTANT,
    Moments,
    StandardisedData,
    correlation,
    inverse_squares,
    squared_differences,
    usual_lengthscale,
)
from botorch_vabo.risk import _tuning
from botorch_vabo.risk._guide import Anchors, Failures, Guide
from botorch_vabo.risk._stakes import Stakes
from botorch_vabo.risk._surprise import Surprise
from botorch_vabo.risk._tested import (
    BarredDirections,
    TestedDirections,
    doubt_of_log,
    first_barrier,
    tested_span,
)
from botorch_vabo.risk._track_record import TrackRecord

_CHUNK_ELEMENTS = 2**22  # 32 MiB a tensor, which bounds the memory
_FURTHEST = 1e20  # in ways to the barrier: its sixth power is still finite
UNDER_A_ROOT = 1e-24  # added to a square, so that the slope of its root is finite

# With a variance of this many squared jumps times √p, the tail of a Student-t beyond one whole jump
# is p, to first order. So it is no less beyond any threshold between the two values.
_BERNOULLI = 2 / math.sqrt(3)


class Jump:
    """A reading that takes two values jumps somewhere between them, and anywhere alike.

    At distances a and b from the nearest reading of each, the chance of the second is therefore
    p = a / (a + b). The variance grows with √(p (1 − p)), which gives a tail of that size.
    No edge is perfectly sharp, so a reading right beside the other value counts as further off.
    """

    def __init__(self, points: Tensor, values: Tensor) -> None:
        first = values == values[0]
        self._sides = (points[first], points[~first])
        self._size = _BERNOULLI * (values.max() - values.min()).square()

    def variance_and_slope(self, points: Tensor) -> tuple[Tensor, Tensor]:
        """`c` and `c x d`."""
        offsets = torch.stack(
            [points - side[torch.cdist(points.detach(), side).argmin(-1)] for side in self._sides]
        )
        distances = (offsets.square().sum(-1) + UNDER_A_ROOT).sqrt()
        blur = torch.exp(-distances / _tuning.EDGE_WIDTH)
        blurred = distances + _tuning.EDGE_WIDTH * blur.flip(0)
        variance = self._size * blurred.prod(0).sqrt() / blurred.sum(0)
        by_blurred = variance * (0.5 / blurred - 1 / blurred.sum(0))
        by_distance = by_blurred - blur * by_blurred.flip(0)
        return variance, ((by_distance / distances).unsqueeze(-1) * offsets).sum(0)


class AddedVariance:
    """The added variance of each outcome; nil for one that has no limit to guard.

    Args:
        data: The readings.
        unchosen: `n` flags of those that the search did not choose, such as a log's.
        record: How well each outcome has been forecast.
        stakes: What the limits make of each.
        lengthscales: The `d` lengths of which a reach is a share.
        steps: The smallest move of each input; 0 if it can be moved by any amount.
        two_valued: `m` flags of the outcomes that only ever read pass or fail.
        guide: A twin that is not rejected.
        failures: The failed runs of a twin.
    """

    def __init__(
        self,
        data: StandardisedData,
        unchosen: Tensor,
        record: TrackRecord,
        stakes: Stakes,
        lengthscales: Tensor,
        steps: Tensor,
        two_valued: Tensor,
        guide: Guide | None = None,
        failures: Failures | None = None,
    ) -> None:
        scales, least = stakes.scale, _tuning.STEPS_TO_THE_BARRIER * steps
        readings = anchors = Anchors.of(data)
        self._failures = failures
        if guide is not None:
            guide = guide._replace(proof=guide.proof * record.calm)
            record = record.with_proof(guide.proof)
            anchors = guide.added_to(anchors)
        share = record.barrier.unsqueeze(-1)
        self._barrier = torch.maximum(share * lengthscales, least).unsqueeze(1)
        leaping = steps >= _tuning.LEAP
        self._unit = (share * lengthscales).unsqueeze(1).where(leaping, self._barrier)
        self._leaps = _Leaps(anchors, self._unit, self._barrier, leaping) if leaping.any() else None
        usual = usual_lengthscale(lengthscales)
        rise = record.slope * usual * (scales > 0)
        scales = torch.maximum(scales, _tuning.SCALE_PER_RISE * rise)
        far = torch.hypot(_tuning.FAR_FROM_DATA * scales, rise)
        far = torch.hypot(far, stakes.affordable)
        self._variance = far.square().unsqueeze(-1)
        self._at_barrier = (
            _tuning.VARIANCE_AT_BARRIER * (scales / far).nan_to_num().square()[:, None]
        )
        fineness = ((share * lengthscales).unsqueeze(1) / self._barrier).square() * ~leaping
        self._surprise = Surprise(record, stakes, share, usual, fineness)

        self._points, self._head_starts = anchors.points, anchors.head_starts
        self._directions_tested = None
        if guide is not None or doubt_of_log(data.points[unchosen]):
            earned = torch.zeros_like(scales) if guide is None else guide.earned
            self._directions_tested = TestedDirections(
                data, unchosen, earned, record.calm, scales, lengthscales, steps
            )
        whole = data.points[(data.observed[scales > 0] > 0).all(0)]
        self._barred = BarredDirections.of(whole, ~leaping, first_barrier(lengthscales, steps))
        self._low, self._high = (
            own.lerp(guided, _tuning.SHARE_OF_TWINS_EXTENT).clamp(*tested_span(readings))
            for own, guided in zip(readings.extent(), anchors.extent(), strict=True)
        )
        travelled = self._high - self._low + _tuning.BEYOND_THE_END_AT_FIRST
        beyond = travelled.clamp_max(_tuning.BEYOND_THE_END)
        accuracy = (
            (1 + record.miss / _tuning.SLIGHT_MISS).pow(-2).maximum(stakes.smooth).unsqueeze(-1)
        )
        rate = _tuning.ADVANCE * (1 + _tuning.ADVANCE_WHEN_ACCURATE * accuracy)
        self._down, self._up = (
            torch.maximum(rate.unsqueeze(-1) * (left.clamp_min(0.0) + beyond), least)
            for left in (self._low, 1 - self._high)
        )

        # Less |x|², which all points share, a squared distance is linear in x.
        scaled = self._points / self._unit
        offsets = scaled.square().sum(-1) + self._head_starts
        self._offsets, read = offsets.where(anchors.valid, math.inf).unsqueeze(1), data.observed > 0
        self._directions = (-2 * scaled / self._unit).mT.contiguous()
        self._jumps = [
            (int(i), Jump(data.points[read[i]], data.values[i, read[i]]))
            for i in two_valued.nonzero()[:, 0]
        ]

    def variance(self, points: Tensor) -> Tensor:
        """`m x c`."""
        if len(points) > (size := max(1, _CHUNK_ELEMENTS // self._offsets.numel())):
            return torch.cat([self.variance(part) for part in points.split(size)], dim=-1)
        variance = self._smooth_part(points)[0]
        for outcome, jump in self._jumps:
            variance[outcome] += jump.variance_and_slope(points)[0]
        return variance

    def by_cause(self, point: Tensor, outcome: int) -> dict[str, float]:
        """The parts of the `variance` at a `1 x d` point. The barrier's is its largest term's."""
        smooth = self._smooth_part(point)
        variance, squared, _, past, t = (part[outcome, 0] for part in smooth)
        barriers = {"step": squared**3, "advance": (past**6).sum()}
        if self._failures is not None:
            barriers["failed run"] = self._failures.nearness(point)[0][0] ** 3
        barriers["untested"] = t / self._at_barrier[outcome, 0] - sum(barriers.values())
        barrier = self._variance[outcome, 0] * t / (1 + t)
        surprise = self._surprise.variance(*smooth[1:3])[outcome, 0]
        repeated = self._surprise.repeated(smooth[1])[outcome, 0]
        parts = {
            "surprise": float(repeated),
            "step": float(surprise - repeated),
            "untested": float(variance - barrier - surprise),
        }
        highest = max(barriers, key=lambda cause: float(barriers[cause].nan_to_num()))
        parts[highest] = parts.get(highest, 0.0) + float(barrier)
        jumps = (jump.variance_and_slope(point)[0] for i, jump in self._jumps if i == outcome)
        return parts | {"jump": float(sum(jumps))}

    def covariance(self, points: Tensor) -> Tensor:
        """Among `b x q x d` points, `b x m x q x q`. Points within a barrier go wrong together."""
        variance = self.variance(points.flatten(0, 1)).unflatten(1, points.shape[:2])
        deviation = (variance + UNDER_A_ROOT).sqrt().transpose(0, 1)
        weights = inverse_squares(self._barrier.squeeze(1).log())
        near = correlation(squared_differences(points, points) @ weights.T) - CONSTANT
        return near.movedim(-1, 1) * deviation.unsqueeze(-1) * deviation.unsqueeze(-2)

    @torch.inference_mode()
    def added_to(self, moments: Moments, points: Array) -> Moments:
        """The moments at these points with this added. Their slopes are changed in place."""
        x = torch.from_numpy(points).to(self._points.device)
        if moments.slopes is None:
            variance = self.variance(x)
        else:
            variance, slope = self._variance_and_slope(x)
            moments.slopes[1] += slope.cpu().numpy()[:, None]
        return replace(moments, variance=moments.variance + variance.cpu().numpy()[:, None])

    def _variance_and_slope(self, points: Tensor) -> tuple[Tensor, Tensor]:
        """`m x c` and `m x c x d`."""
        variance, squared, away, past, t = self._smooth_part(points)
        by_sixth_power = 6 * self._at_barrier * self._variance / (1 + t).square()
        of_step = (by_sixth_power * squared * squared).unsqueeze(-1) * away
        slope = (of_step + self._surprise.slope(away)) / self._unit
        slope += by_sixth_power.unsqueeze(-1) * past**5 / self._up.where(past > 0, self._down)
        if self._failures is not None:
            nearness, rise = self._failures.nearness(points)
            slope += (by_sixth_power * nearness.square() / 2).unsqueeze(-1) * rise
        if self._directions_tested is not None:
            of_variance, of_barrier = self._directions_tested.slopes(points)
            slope += of_variance + (by_sixth_power / 6).unsqueeze(-1) * of_barrier
        if self._barred is not None:
            slope += (by_sixth_power / 6).unsqueeze(-1) * self._barred.slope(points)
        for outcome, jump in self._jumps:
            added, added_slope = jump.variance_and_slope(points)
            variance[outcome] += added
            slope[outcome] += added_slope
        return variance, slope

    def _smooth_part(self, points: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor, Tensor]:
        """The variance without jumps, r², half its slope and the signed e (`m x c x d`), and t."""
        nearest = (self._offsets + points.detach() @ self._directions).argmin(-1)
        away = ((points - self._points[nearest]) / self._unit).clamp(-_FURTHEST, _FURTHEST)
        past = (points - self._high).relu() / self._up - (self._low - points).relu() / self._down
        past = past.clamp(-_FURTHEST, _FURTHEST)
        squared = (away * away).sum(-1) + self._head_starts.gather(1, nearest)
        if self._leaps is not None:
            forgiven, half_slope = self._leaps.forgiven(points)
            squared, away = (squared - forgiven).relu(), away - half_slope
        sixth_powers = squared**3 + ((past * past) ** 3).sum(-1)
        if self._failures is not None:
            sixth_powers = sixth_powers + self._failures.nearness(points)[0] ** 3
        if self._barred is not None:
            sixth_powers = sixth_powers + self._barred.barrier(points)
        variance = self._surprise.variance(squared, away)
        if self._directions_tested is not None:
            added, barrier = self._directions_tested.terms(points)
            variance, sixth_powers = variance + added, sixth_powers + barrier
        t = self._at_barrier * sixth_powers
        return self._variance * t / (1 + t) + variance, squared, away, past, t


class _Leaps:
    """The distance to the nearest conditions that were met, which counts only in long units.

    Any further distance counts in the usual ones. Otherwise a setting that was safe in a heat wave,
    or in another category, would pass for a known one.
    """

    def __init__(self, anchors: Anchors, unit: Tensor, barrier: Tensor, leaping: Tensor) -> None:
        self._points, self._scale = anchors.points, leaping / unit
        self._share = 1 - (unit / barrier).square()
        scaled = self._points * self._scale
        self._offsets = scaled.square().sum(-1).where(anchors.valid, math.inf).unsqueeze(1)
        self._directions = (-2 * scaled * self._scale).mT

    def forgiven(self, points: Tensor) -> tuple[Tensor, Tensor]:
        """What to take off r², `m x c`, and half its slope in those units, `m x c x d`."""
        nearest = (self._offsets + points.detach() @ self._directions).argmin(-1)
        gap = ((points - self._points[nearest]) * self._scale).clamp(-_FURTHEST, _FURTHEST)
        return (self._share * gap * gap).sum(-1), self._share * gap
