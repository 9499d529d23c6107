"""What a proposal maximises: constrained EI or EHVI, kept away from failures and pending trials."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
import torch

from botorch_vabo.acquisition import MARGIN, VALUE, ClosedFormScorer
from botorch_vabo.budget import Ledger, StepTerms
from botorch_vabo.engine import _tuning
from botorch_vabo.engine.choice._incumbents import Aim, beating, exceeding, incumbents
from botorch_vabo.engine.choice._trips import FailedRuns, Trips
from botorch_vabo.engine.space import Exclusions, Space
from botorch_vabo.engine.surrogate import Surrogate
from botorch_vabo.models import Array
from botorch_vabo.problem import SAME_POINT
from botorch_vabo.risk import CautiousPredictor


class ProposalScorer:
    """The values and margins of one proposal, over the problem's coordinates.

    Args:
        surrogate: The model of the history.
        aim: What to improve on.
        terms: What the trial may do.
        exclusions: The vetoed settings and those that break a rule, which count as inadmissible.
        with_pending: A model that supposes the objective of pending trials read, to value points.
        penalties: For each limit, the trials that have to share each violation of it.
    """

    def __init__(
        self,
        surrogate: Surrogate,
        aim: Aim,
        terms: StepTerms,
        exclusions: Exclusions,
        with_pending: CautiousPredictor | None = None,
        penalties: Sequence[float] = (),
    ) -> None:
        self.surrogate, self._trips, self._exclusions = surrogate, Trips(surrogate), exclusions
        self._hazards: list[Trips | FailedRuns] = [self._trips] if self._trips else []
        if surrogate.simulated is not None and surrogate.predictor.heeds_failed_runs:
            self._hazards.append(FailedRuns(surrogate, surrogate.simulated))
        roles, size = surrogate.roles, surrogate.axes.size
        parts = zip(roles.limited, roles.owners, strict=True)
        over_the_cube = partial(
            ClosedFormScorer,
            frame=(np.zeros(size), np.ones(size)),
            objective=aim,
            terms=surrogate.standard_terms(terms),
            penalties={i: penalties[owner] for i, owner in parts} if penalties else None,
        )
        self._main = over_the_cube(with_pending or surrogate.predictor)
        # Supposed readings of a limited objective must not reach the margins.
        tainted = with_pending is not None and bool({*roles.objectives} & {*roles.limited})
        self._measured_only = over_the_cube(surrogate.predictor) if tainted else None

    def clear_of_trips(self, points: Array) -> np.ndarray:
        """Which points the failures so far do not warn against."""
        return self._trips.clear(self.surrogate.axes.for_model(points)[0])

    def scores(self, points: Array) -> Array:
        inputs, _ = self.surrogate.axes.for_model(points)
        scores = self._main.scores(inputs)
        if self._measured_only is not None:
            scores[:, MARGIN] = self._measured_only.scores(inputs)[:, MARGIN]
        for hazard in self._hazards:
            scores[:, VALUE] += hazard.log_success(inputs)[0]
        if self._exclusions:
            scores[:, MARGIN] = np.minimum(scores[:, MARGIN], self._exclusions.margins(points))
        return scores

    def scores_and_slopes(self, points: Array) -> tuple[Array, Array]:
        inputs, stretch = self.surrogate.axes.for_model(points)
        scores, slopes = self._main.scores_and_slopes(inputs)
        if self._measured_only is not None:
            measured = self._measured_only.scores_and_slopes(inputs)
            scores[:, MARGIN], slopes[:, MARGIN] = (part[:, MARGIN] for part in measured)
        for hazard in self._hazards:
            log_success, slope = hazard.log_success(inputs)
            scores[:, VALUE] += log_success
            slopes[:, VALUE] += slope
        slopes = slopes * stretch[:, None]
        if self._exclusions:
            margins, slope = self._exclusions.margins_and_slopes(points)
            binds = margins < scores[:, MARGIN]
            scores[binds, MARGIN], slopes[binds, MARGIN] = margins[binds], slope[binds]
        return scores, slopes


def improvement_scorer(
    surrogate: Surrogate, space: Space, terms: StepTerms, pending: Array, ledger: Ledger
) -> ProposalScorer:
    """Scores the improvement on the incumbent under the space's conditions."""
    if not surrogate.has_feasible:  # any objective will do, so the chance of being feasible decides
        anything = exceeding(surrogate, -_tuning.ANY_OBJECTIVE * np.abs(surrogate.roles.signs))
        return ProposalScorer(surrogate, anything, terms, space.exclusions)
    gains, chances = incumbents(surrogate, space)
    with_pending = None
    if len(pending):
        # Pending trials are believed to read as predicted, for the objectives alone: safety must
        # not lean on readings that do not exist yet.
        marginals = surrogate.marginals(pending)
        believed = marginals.mean.mean(-1)
        observed = torch.zeros_like(believed, dtype=torch.bool)
        observed[:, surrogate.roles.objectives] = True
        with_pending = surrogate.predictor.supposing(surrogate.inputs(pending), believed, observed)
        here = space.region.contains(pending, SAME_POINT)
        feasible = surrogate.chances(marginals)
        gains = np.vstack([gains, surrogate.expected_gains(marginals)[here]])
        chances = np.append(chances, feasible[here])
    share = _tuning.LEAST_GAIN if gains.shape[-1] == 1 else _tuning.LEAST_GAIN_ON_A_FRONT
    least_gain = np.maximum(
        share * np.ptp(gains, axis=0), _tuning.VISIBLE_GAIN * surrogate.objective_noise
    )
    aim = beating(
        surrogate,
        gains[chances >= min(_tuning.LIKELY_FEASIBLE, chances.max())],
        least_gain * (ledger.steps_left > _tuning.POLISHING_STEPS),
    )
    penalties = _penalty_weights(ledger, terms)
    return ProposalScorer(surrogate, aim, terms, space.exclusions, with_pending, penalties)


def _penalty_weights(ledger: Ledger, terms: StepTerms) -> list[float]:
    """For each limit, how many of the trials left have to share each violation that is left.

    It is 0 unless a violation of any size is allowed, as under a count. No chance constraint binds
    then, and plain constrained EI would spend every violation on its first long shots.
    """
    amounts = zip(terms.allowances, ledger.reservation(terms), ledger.unreserved, strict=True)
    return [
        ledger.steps_left * cost / left if allowance == math.inf and cost > 0 else 0.0
        for allowance, cost, left in amounts
    ]
