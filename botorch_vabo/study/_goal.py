"""What a proposal maximises: constrained EI, kept away from failures and pending trials."""

import numpy as np
import torch

from botorch_vabo.acquisition._region import Array
from botorch_vabo.acquisition._violation_aware_ei import ViolationAwareEI
from botorch_vabo.budget._schedule import StepTerms
from botorch_vabo.models._cautious_gp import CautiousGP
from botorch_vabo.study._axes import SAME_POINT
from botorch_vabo.study._space import Space
from botorch_vabo.study._surrogate import Surrogate
from botorch_vabo.study._trips import Trips

_AMBITION = 0.02
POLISHING_STEPS = 3


def incumbents(surrogate: Surrogate, space: Space) -> tuple[list[int], Array, Array]:
    """The feasible experiments: their rows, expected objectives and chances of being feasible.

    Both are judged under the space's conditions. A reading stands for itself if it is exact and
    was taken under them; otherwise the model speaks, so that luck does not pick the incumbent.
    """
    rows = [i for i, trial in enumerate(surrogate.trials) if surrogate.is_feasible(trial)]
    # Settings that cannot be applied today set no standard, unless there are no others.
    rows = [i for i in rows if surrogate.problem.offers(surrogate.trials[i].parameters)] or rows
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
    """The landscape of one proposal.

    Args:
        surrogate: The model of the history.
        best_f: The standardised objective to improve on.
        terms: What the trial may do.
        hopeful: The model that values points, if it differs from the one that judges their risk.
    """

    def __init__(
        self,
        surrogate: Surrogate,
        best_f: float,
        terms: StepTerms,
        hopeful: CautiousGP | None = None,
    ) -> None:
        self.surrogate, self.terms = surrogate, surrogate.standard_terms(terms)
        self.trips = Trips(surrogate)
        models = [hopeful or surrogate.model]
        if hopeful is not None and 0 in surrogate.feasible_bands.columns:
            models.append(surrogate.model)
        self.acquisitions = [
            ViolationAwareEI(model, best_f, 0, self.terms, surrogate.problem.maximize)
            for model in models
        ]
        self._landscapes = [
            acquisition._landscape(surrogate.cube) for acquisition in self.acquisitions
        ]

    def clear_of_trips(self, points: Array) -> np.ndarray:
        """Which points the failures so far do not warn against."""
        return self.trips.clear(self.surrogate.axes.for_model(points)[0])

    def levels(self, points: Array) -> Array:
        inputs, _ = self.surrogate.axes.for_model(points)
        levels = self._landscapes[0].levels(inputs)
        for sober in self._landscapes[1:]:
            levels[:, 1] = sober.levels(inputs)[:, 1]
        if self.trips:
            levels[:, 0] += self.trips.log_success(inputs)[0]
        return levels

    def levels_and_slopes(self, points: Array) -> tuple[Array, Array]:
        inputs, stretch = self.surrogate.axes.for_model(points)
        levels, slopes = self._landscapes[0].levels_and_slopes(inputs)
        for sober in self._landscapes[1:]:
            levels[:, 1], slopes[:, 1] = (part[:, 1] for part in sober.levels_and_slopes(inputs))
        if self.trips:
            log_success, slope = self.trips.log_success(inputs)
            levels[:, 0] += log_success
            slopes[:, 0] += slope
        return levels, slopes * stretch[:, None]


def improvement_goal(
    surrogate: Surrogate, space: Space, terms: StepTerms, pending: Array, steps_left: int
) -> Goal:
    """The goal of improving on the incumbent under the space's conditions."""
    _, objectives, chances = incumbents(surrogate, space)
    hopeful = None
    if len(pending):
        # Pending trials are believed to read as predicted, for the objective alone: safety must
        # not lean on readings that do not exist yet.
        marginals = surrogate.marginals(pending)
        believed = marginals.mean.mean(-1)
        observed = torch.zeros_like(believed, dtype=torch.bool)
        observed[:, 0] = True
        hopeful = surrogate.model.condition_on_observations(
            surrogate.inputs(pending), believed, observed=observed
        )
        here = space.region.contains(pending, SAME_POINT)
        feasible = surrogate.feasible_bands.log_probability(marginals).exp().numpy()
        objectives = np.append(objectives, believed[:, 0].numpy()[here])
        chances = np.append(chances, feasible[here])
    likely = objectives[chances >= min(0.5, chances.max())]
    # Polishing the incumbent's last digits would outbid every real step, so until the end only a
    # gain counts that is beyond a small share of the range, and that noise would not hide.
    least_gain = max(_AMBITION * np.ptp(objectives), 2 * surrogate.objective_noise)
    ambition = least_gain if steps_left > POLISHING_STEPS else 0.0
    best_f = likely.max() + ambition if surrogate.problem.maximize else likely.min() - ambition
    return Goal(surrogate, best_f, terms, hopeful)
