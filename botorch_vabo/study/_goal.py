"""What a proposal maximises: constrained EI, kept away from failures and pending trials."""

import math

import numpy as np
import torch
from torch import Tensor

from botorch_vabo.acquisition._region import Array
from botorch_vabo.acquisition._violation_aware_ei import ViolationAwareEI
from botorch_vabo.budget._schedule import StepTerms
from botorch_vabo.study._space import Space
from botorch_vabo.study._surrogate import Surrogate
from botorch_vabo.study._trial import TrialStatus

SAME_POINT = 1e-6


def incumbents(surrogate: Surrogate, space: Space) -> tuple[list[int], Array, Array]:
    """The feasible experiments: their rows, expected objectives and chances of being feasible.

    Both are judged under the space's conditions. A reading stands for itself if it is exact and
    was taken under them; otherwise the model speaks, so that luck does not pick the incumbent.
    """
    rows = [i for i, trial in enumerate(surrogate.trials) if surrogate.is_feasible(trial)]
    measured = surrogate.points[rows]
    points = measured.clip(space.region.low, space.region.high)
    marginals = surrogate.marginals(points)
    trusted = (np.abs(points - measured).max(-1) < SAME_POINT)[:, None] & ~surrogate.noisy
    objectives = np.where(trusted[:, 0], surrogate.values[rows, 0], marginals.mean[:, 0].mean(-1))
    bands = surrogate.feasible_bands
    if not bands.columns:
        return rows, objectives, np.ones(len(rows))
    inside = bands.each(marginals, marginals.deviation, outside=False)[0].numpy()
    return rows, objectives, np.exp(np.where(trusted[:, bands.columns], 0.0, inside).sum(-1))


class Goal:
    """The landscape of one proposal: log values and margins over the space's points."""

    def __init__(
        self, surrogate: Surrogate, space: Space, terms: StepTerms, pending: Array
    ) -> None:
        self.surrogate = surrogate
        _, objectives, chances = incumbents(surrogate, space)
        self._hopeful = None
        if len(pending):
            # Pending trials are believed to read as predicted, for the objective alone: safety
            # must not lean on readings that do not exist yet.
            marginals = surrogate.marginals(pending)
            believed = marginals.mean.mean(-1)
            observed = torch.zeros_like(believed, dtype=torch.bool)
            observed[:, 0] = True
            self._hopeful = surrogate.model.condition_on_observations(
                surrogate.inputs(pending), believed, observed=observed
            )
            here = space.region.contains(pending, SAME_POINT)
            feasible = surrogate.feasible_bands.log_probability(marginals).exp().numpy()
            objectives = np.append(objectives, believed[:, 0].numpy()[here])
            chances = np.append(chances, feasible[here])
        likely = objectives[chances >= min(0.5, chances.max())]
        maximize = surrogate.problem.maximize
        self.acquisition = ViolationAwareEI(
            self._hopeful or surrogate.model,
            best_f=likely.max() if maximize else likely.min(),
            objective_index=0,
            budget=surrogate.standard_terms(terms),
            maximize=maximize,
        )
        self._objective_is_limited = 0 in surrogate.feasible_bands.columns
        self.failures = Failures(surrogate)

    def __call__(self, points: Tensor) -> tuple[Tensor, Tensor]:
        inputs = self.surrogate.inputs(points)
        constraint = self.acquisition.chance_constraint
        marginals = constraint._predict(inputs)
        values = self.acquisition._log_cei(marginals)
        if self._hopeful is not None and self._objective_is_limited:
            marginals = self.surrogate.marginals(points)
        return values + self.failures.log_success(inputs), constraint._margin(marginals)


class Failures:
    """Where the plant trips: wherever the nearest experiment failed, and some way beyond.

    A point is shunned unless it is several times closer to a completed experiment than to a failed
    one. Each failure raises that factor, from 2 to 5, so the edge of a trip is not probed for ever.
    """

    def __init__(self, surrogate: Surrogate) -> None:
        self._width = surrogate.model.bounds[1]
        points = surrogate.model.train_X / self._width
        failed = torch.tensor([trial.status == TrialStatus.FAILED for trial in surrogate.trials])
        self._completed, self._failed = points[~failed], points[failed]
        if failed.any():
            # Settings that also completed did not cause their failure.
            nearest = torch.cdist(self._failed, self._completed, p=math.inf).amin(-1)
            self._failed = self._failed[nearest > SAME_POINT]

    def log_success(self, inputs: Tensor) -> Tensor:
        if len(self._failed) == 0:
            return inputs.new_zeros(len(inputs))
        points = inputs / self._width
        log_ratio = _log_distance(points, self._completed) - _log_distance(points, self._failed)
        factor = 1 + min(len(self._failed), 4)
        return -torch.nn.functional.softplus(16 * (log_ratio + math.log(factor)))


def _log_distance(points: Tensor, others: Tensor) -> Tensor:
    """A smooth log of the distance to the nearest of the others."""
    squared = (
        points.square().sum(-1, keepdim=True) - 2 * points @ others.T + others.square().sum(-1)
    )
    return (-8 * (squared.clamp_min(0.0) + SAME_POINT**2).log()).logsumexp(-1) / -16
