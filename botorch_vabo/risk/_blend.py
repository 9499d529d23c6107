"""The model without a twin and the corrected twin, weighed into one prediction.

With w the trust, and δ the twin's mean less the plain one, each draw predicts

    mean = plain + w δ,    variance = doubt · plain + w · twin + w (1 − w) δ².

The doubt is 1 until the trust passes a half, so that a twin that has proved nothing takes nothing
from the plain variance. Its warnings count at once, through the mean and through δ². Outside the
span in which it has been tested, the trust falls back to a half.

Notation: m outcomes, k draws, c query points, d inputs. All is standardised float64.
"""

import numpy as np
import torch
from torch import Tensor

from botorch_vabo.models.gp import ConditionedProcesses, Moments
from botorch_vabo.models.student_t import Array, Numbers
from botorch_vabo.risk import _tuning
from botorch_vabo.risk._tested import TestedInputs

_TINY = 1e-24  # under a root, so that its slope is finite at full trust


class Blend:
    """Answers as `ConditionedProcesses` does.

    Args:
        plain: The model without a twin.
        corrected: The corrected twin, of some outcomes.
        columns: Which those are.
        trust: The weight of each, where it was `tested`.
        tested: Where each has been tested.
        stretch: With `shift`, what carries its predictions into the plain model's unit.
        shift: Added after the stretch.
    """

    def __init__(
        self,
        plain: ConditionedProcesses,
        corrected: ConditionedProcesses,
        columns: list[int],
        trust: Tensor,
        tested: TestedInputs,
        stretch: Tensor,
        shift: Tensor,
    ) -> None:
        self._plain, self._corrected, self._columns = plain, corrected, columns
        self._tested = tested
        doubt = (2 * (1 - trust)).clamp(_tuning.LEAST_DOUBT, 1.0)
        self._factors = torch.stack([trust, doubt, stretch, shift]).unsqueeze(-1)
        # By how much each of those differs far outside that span.
        self._changes = torch.zeros_like(self._factors)
        self._changes[0, :, 0], self._changes[1, :, 0] = (0.5 - trust).clamp_max(0.0), 1 - doubt
        self._arrays = [f.cpu().numpy()[..., None] for f in (self._factors, self._changes)]

    def _factors_at(self, points: Tensor) -> Tensor:
        """The trust, doubt, stretch and shift, each `c x m x 1`."""
        untested = self._tested.untested(points)[0].T.unsqueeze(-1)
        return self._factors.unsqueeze(1) + self._changes.unsqueeze(1) * untested

    def marginals(self, points: Tensor) -> tuple[Tensor, Tensor]:
        (mean, variance), columns = self._plain.marginals(points), self._columns
        plain = mean[:, columns], variance[:, columns]
        mean, variance = mean.clone(), variance.clone()
        mean[:, columns], variance[:, columns], _ = _blended(
            plain, self._corrected.marginals(points), self._factors_at(points)
        )
        return mean, variance

    @torch.inference_mode()
    def moments(self, points: Array, with_slopes: bool) -> Moments:
        plain, twin = (p.moments(points, with_slopes) for p in (self._plain, self._corrected))
        columns, x = self._columns, torch.from_numpy(points).to(self._factors.device)
        untested, rise = (part.cpu().numpy()[:, None] for part in self._tested.untested(x))
        usual, changes = self._arrays
        factors, own = usual + changes * untested, plain.variance[columns]
        plain.mean[columns], plain.variance[columns], gap = _blended(
            (plain.mean[columns], own), (twin.mean, twin.variance), factors
        )
        if plain.slopes is None or twin.slopes is None:
            return plain
        by_trust = factors[2] ** 2 * twin.variance + (1 - 2 * factors[0]) * gap * gap
        by_untested = np.array([changes[0] * gap, changes[0] * by_trust + changes[1] * own])
        trust, doubt, stretch, _ = factors[..., np.newaxis]
        gap_slope = stretch * twin.slopes[0] - plain.slopes[0, columns]
        plain.slopes[0, columns] += trust * gap_slope
        plain.slopes[1, columns] = doubt * plain.slopes[1, columns] + trust * (
            stretch**2 * twin.slopes[1] + 2 * (1 - trust) * gap[..., np.newaxis] * gap_slope
        )
        plain.slopes[:, columns] += by_untested[..., np.newaxis] * rise
        return plain

    def covariance(self, points: Tensor) -> Tensor:
        flat, columns = points.flatten(0, 1), self._columns
        plain = [part[:, columns] for part in self._plain.marginals(flat)]
        trust, doubt, stretch, _ = factors = self._factors_at(flat)
        gap = _blended((plain[0], plain[1]), self._corrected.marginals(flat), factors)[2]

        def pairs(each: Tensor) -> Tensor:
            column = each.unflatten(0, points.shape[:2]).movedim(1, -1).unsqueeze(-1)
            return column * column.mT

        covariance = self._plain.covariance(points).clone()
        covariance[:, columns] = (
            pairs(doubt.sqrt()) * covariance[:, columns]
            + pairs(trust.sqrt() * stretch) * self._corrected.covariance(points)
            + pairs((trust * (1 - trust) + _TINY).sqrt() * gap)
        )
        return covariance

    def forecast_errors(self) -> tuple[Tensor, Tensor]:
        trust, _, stretch, _ = self._factors.unsqueeze(-1)
        errors, noise = (part.clone() for part in self._plain.forecast_errors())
        twin_errors, twin_noise = self._corrected.forecast_errors()
        errors[self._columns] = errors[self._columns].lerp(stretch * twin_errors, trust)
        # A twin must not pass off its misses as a noise that the plain model does not see.
        seen = noise[self._columns].mean(1, keepdim=True)
        noise[self._columns] = noise[self._columns].lerp(
            seen.minimum(stretch**2 * twin_noise), trust
        )
        return errors, noise


def _blended(
    plain: tuple[Numbers, Numbers], twin: tuple[Numbers, Numbers], factors: Numbers
) -> tuple[Numbers, Numbers, Numbers]:
    """The mean, the variance and δ."""
    trust, doubt, stretch, shift = factors
    gap = stretch * twin[0] + shift - plain[0]
    variance = doubt * plain[1] + trust * (stretch**2 * twin[1] + (1 - trust) * gap * gap)
    return plain[0] + trust * gap, variance, gap
