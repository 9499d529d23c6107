"""What a model learns from its readings, and keeps when further ones are added.

Notation: d inputs, m outcomes, k draws; θ as in `_kernel`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from botorch_vabo.models import _tuning
from botorch_vabo.models._correction import Correction, correct
from botorch_vabo.models._inputs import checked_lengthscales
from botorch_vabo.models._readings import Readings
from botorch_vabo.models.gp import (
    SPREAD,
    Exploration,
    Prior,
    assumptions,
    draw_hyperparameters,
    typical_lengthscale,
)


class Fit(NamedTuple):
    """The scales and the hyperparameters. The names are keys of a `state_dict`.

    Attributes:
        outcome_level: What each outcome is counted from.
        outcome_scale: The unit that it is counted in.
        novelty_scale: Its prior deviation beyond the data, in that unit.
        hyperparameters: `m x k` draws of θ, each followed by the warp's λ.
        noise_grows: 1 where an inferred noise grows under the warp; 0 in an older state.
        prior_lengthscales: The `d` lengths of which a step's reach is a share.
    """

    outcome_level: Tensor
    outcome_scale: Tensor
    novelty_scale: Tensor
    hyperparameters: Tensor
    noise_grows: Tensor
    prior_lengthscales: Tensor

    def of_outcomes(self, columns: list[int]) -> "Fit":
        return Fit._make([*(part[columns] for part in self[:-1]), self.prior_lengthscales])


@torch.no_grad()
def fit_to(
    readings: Readings, lengthscales: Tensor | Sequence[float] | None, dimension: int
) -> tuple[Fit, Correction | None]:
    """Set the scales and draw the hyperparameters, in the dtype of the readings; and fit any twin.

    A categorical knob counts as one `dimension`, although it has an input for each category.
    """
    like, fine = readings.train_X, readings.steps == 0
    stated = checked_lengthscales(lengthscales, readings.width) / readings.width
    guess = typical_lengthscale(dimension)
    typical = stated.nan_to_num(nan=guess)
    level, scale, noisy_scale, noise, warps, caution = _assumptions(readings, typical, fine)
    prior = Prior.of(guess, stated, noisy_scale, noise, warps, readings.two_valued)
    level, scale = level.to(like), scale.to(like)
    data = readings.standardised(level, scale)
    draws, evidence = draw_hyperparameters(data, prior)
    draws, correction = draws.clone(), correct(readings, data, prior, scale.double(), evidence)
    logs = draws[..., :-1][..., :SPREAD]
    # A stated lengthscale moves the unit of a step half way, until the data outvotes it.
    fitted = logs.mean(1).amin(0).exp()
    fitted = (guess * fitted).sqrt().minimum(_tuning.MOST_PER_STATED * fitted)
    logs -= caution.log()[:, None, None] * fine
    reaches = typical.where(stated.isnan(), fitted)
    parts = (level, scale, noisy_scale, draws, torch.ones_like(level), reaches)
    return Fit._make(part.to(like) for part in parts), correction


def _assumptions(readings: Readings, lengthscales: Tensor, fine: Tensor) -> tuple[Tensor, ...]:
    """The fields of `Assumptions`, each for all outcomes."""
    noise = readings.variances.nan_to_num(0.0).amin(0).sqrt().tolist()
    points = readings.to_cube(readings.train_X).cpu().numpy()
    inputs = (lengthscales.cpu().numpy(), fine.cpu().numpy())
    usual, rows = Exploration.of(points, *inputs), []
    for column, (row, mask) in enumerate(zip(*readings.cleaned, strict=True)):
        seen = usual if mask.all() else Exploration.of(points[mask], *inputs)
        rows.append(assumptions(row[mask], readings.limits_on(column), noise[column], seen))
    return lengthscales.new_tensor(rows).unbind(-1)
