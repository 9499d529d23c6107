"""What a proposal maximises: constrained EI or EHVI, kept away from failures and pending trials."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
import torch

from botorch_vabo.acquisition import MARGIN, VALUE, ClosedFormLandscape
from botorch_vabo.budget import Ledger, StepTerms
from botorch_vabo.engine import _tuning
from botorch_vabo.engine._aims import Aim, beating, exceeding
from botorch_vabo.engine._barriers import Barriers
from botorch_vabo.engine._incumbents import incumbents
from botorch_vabo.engine._space import Space
from botorch_vabo.engine._surrogate import Surrogate
from botorch_vabo.engine._trips import FailedRuns, Trips
from botorch_vabo.models import Array, Predictor
from botorch_vabo.problem import SAME_POINT


class ProposalLandscape:
    """The values and margins of one proposal, over the problem's coordinates.

    Args:
        surrogate: The model of the history.
        aim: What to improve on.
        terms: What the trial may do.
        barriers: The vetoed settings and those that break a rule, which count as inadmissible.
        with_pending: A model that supposes the objective of pending trials read, to value points.
        thrift: For each limit, the trials that have to share each violation of it.
    """

    def __init__(
        self,
        surrogate: Surrogate,
        aim: Aim,
        terms: StepTerms,
        barriers: Barriers,
        with_pending: Predictor | None = None,
        thrift: Sequence[float] = (),
    ) -> None:
        self.surrogate, self._trips, self._barriers = surrogate, Trips(surrogate), barriers
        self._hazards: list[Trips | FailedRuns] = [self._trips] if self._trips else []
        if surrogate.simulated is not None and surrogate.predictor.heeds_failed_runs:
            self._hazards.append(FailedRuns(surrogate, surrogate.simulated))
        roles, size = surrogate.roles, surrogate.axes.size
        parts = zip(roles.limited, roles.owners, strict=True)
        over_the_cube = partial(
            ClosedFormLandscape,
            frame=(np.zeros(size), np.ones(size)),
            objective=aim,
            terms=surrogate.standard_terms(terms),
            thrift={i: thrift[owner] for i, owner in parts} if thrift else None,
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
        if self._barriers:
            scores[:, MARGIN] = np.minimum(scores[:, MARGIN], self._barriers.margins(points))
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
        if self._barriers:
            margins, slope = self._barriers.margins_and_slopes(points)
            binds = margins < scores[:, MARGIN]
            scores[binds, MARGIN], slopes[binds, MARGIN] = margins[binds], slope[binds]
        return scores, slopes


def improvement_landscape(
    surrogate: Surrogate, space: Space, terms: StepTerms, pending: Array, ledger: Ledger
) -> ProposalLandscape:
    """The landscape of improving on the incumbent under the space's conditions."""
    if not surrogate.has_feasible:  # any objective will do, so the chance of being feasible decides
        anything = exceeding(surrogate, -_tuning.ANY_OBJECTIVE * np.abs(surrogate.roles.signs))
        return ProposalLandscape(surrogate, anything, terms, space.barriers)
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
    least_gain = np.maximum(
        _tuning.AMBITION * np.ptp(gains, axis=0), _tuning.VISIBLE_GAIN * surrogate.objective_noise
    )
    aim = beating(
        surrogate,
        gains[chances >= min(_tuning.LIKELY_FEASIBLE, chances.max())],
        least_gain * (ledger.steps_left > _tuning.POLISHING_STEPS),
    )
    thrift = _thrift(ledger, terms)
    return ProposalLandscape(surrogate, aim, terms, space.barriers, with_pending, thrift)


def _thrift(ledger: Ledger, terms: StepTerms) -> list[float]:
    """For each limit, how many of the trials left have to share each violation that is left.

    It is 0 unless a violation of any size is allowed, as under a count. No chance constraint binds
    then, and plain constrained EI would spend every violation on its first long shots.
    """
    amounts = zip(terms.allowances, ledger.reservation(terms), ledger.unreserved, strict=True)
    return [
        ledger.steps_left * cost / left if allowance == math.inf and cost > 0 else 0.0
        for allowance, cost, left in amounts
    ]
