"""The model without a twin and the corrected twin, weighed into one prediction.

With w the trust, and δ the twin's mean less the plain one, each draw predicts

    mean = plain + w δ,    variance = doubt · plain + w · twin + w (1 − w) δ².

The doubt is 1 until the trust passes a half, so that a twin that has proved nothing takes nothing
from the plain variance. Its warnings count at once, through the mean and through δ².

Notation: m outcomes, k draws, c query points, d inputs. All is standardised float64.
"""

import numpy as np
import torch
from torch import Tensor

from botorch_vabo.models import _tuning
from botorch_vabo.models._conditioned import ConditionedProcesses, Moments
from botorch_vabo.models.student_t import Array, Numbers


class Blend:
    """Answers as `ConditionedProcesses` does.

    Args:
        plain: The model without a twin.
        corrected: The corrected twin, of some outcomes.
        columns: Which those are.
        trust: The weight of each.
        stretch: With `shift`, what carries its predictions into the plain model's unit.
        shift: Added after the stretch.
    """

    def __init__(
        self,
        plain: ConditionedProcesses,
        corrected: ConditionedProcesses,
        columns: list[int],
        trust: Tensor,
        stretch: Tensor,
        shift: Tensor,
    ) -> None:
        self._plain, self._corrected, self._columns = plain, corrected, columns
        doubt = (2 * (1 - trust)).clamp(_tuning.LEAST_DOUBT, 1.0)
        self._factors = torch.stack([trust, doubt, stretch, shift]).unsqueeze(-1)
        self._arrays = self._factors.unsqueeze(-1).cpu().numpy()

    def marginals(self, points: Tensor) -> tuple[Tensor, Tensor]:
        (mean, variance), columns = self._plain.marginals(points), self._columns
        plain = mean[:, columns], variance[:, columns]
        mean, variance = mean.clone(), variance.clone()
        mean[:, columns], variance[:, columns], _ = _blended(
            plain, self._corrected.marginals(points), self._factors
        )
        return mean, variance

    def moments(self, points: Array, with_slopes: bool) -> Moments:
        plain, twin = (p.moments(points, with_slopes) for p in (self._plain, self._corrected))
        columns = self._columns
        plain.mean[columns], plain.variance[columns], gap = _blended(
            (plain.mean[columns], plain.variance[columns]), (twin.mean, twin.variance), self._arrays
        )
        if plain.slopes is not None and twin.slopes is not None:
            trust, doubt, stretch, _ = self._arrays[..., np.newaxis]
            gap_slope = stretch * twin.slopes[0] - plain.slopes[0, columns]
            plain.slopes[0, columns] += trust * gap_slope
            plain.slopes[1, columns] = doubt * plain.slopes[1, columns] + trust * (
                stretch**2 * twin.slopes[1] + 2 * (1 - trust) * gap[..., np.newaxis] * gap_slope
            )
        return plain

    def covariance(self, points: Tensor) -> Tensor:
        flat, columns = points.flatten(0, 1), self._columns
        plain = [part[:, columns] for part in self._plain.marginals(flat)]
        gap = _blended((plain[0], plain[1]), self._corrected.marginals(flat), self._factors)[2]
        gap = gap.unflatten(0, points.shape[:2]).movedim(1, -1).unsqueeze(-1)
        trust, doubt, stretch, _ = self._factors[..., None, None]
        covariance = self._plain.covariance(points).clone()
        covariance[:, columns] = doubt * covariance[:, columns] + trust * (
            stretch**2 * self._corrected.covariance(points) + (1 - trust) * gap * gap.mT
        )
        return covariance

    def forecast_errors(self) -> tuple[Tensor, Tensor]:
        trust, _, stretch, _ = self._factors.unsqueeze(-1)
        errors, noise = (part.clone() for part in self._plain.forecast_errors())
        twin_errors, twin_noise = self._corrected.forecast_errors()
        errors[self._columns] = errors[self._columns].lerp(stretch * twin_errors, trust)
        noise[self._columns] = noise[self._columns].lerp(stretch**2 * twin_noise, trust)
        return errors, noise


def _blended(
    plain: tuple[Numbers, Numbers], twin: tuple[Numbers, Numbers], factors: Numbers
) -> tuple[Numbers, Numbers, Numbers]:
    """The mean, the variance and δ."""
    trust, doubt, stretch, shift = factors
    gap = stretch * twin[0] + shift - plain[0]
    variance = doubt * plain[1] + trust * (stretch**2 * twin[1] + (1 - trust) * gap * gap)
    return plain[0] + trust * gap, variance, gap
