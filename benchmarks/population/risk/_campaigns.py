"""Campaigns under given coefficients, in which the plant labels the chosen settings and others.

All use of the package's private parts by the fit is here.
"""

import warnings
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
from numpy.random import Generator
from scipy.spatial.distance import cdist
from scipy.special import ndtr

from botorch_vabo.acquisition import Bands
from botorch_vabo.engine import _propose, _search
from botorch_vabo.risk import FIGURES, Risk, _formula

from ...methods._base import Proposal
from ...methods._vabo import Vabo
from ...problems import DELTA, Array
from ...runner import conduct
from .._plants import Plant
from .._random import chance, log_uniform
from ._fit import Rows
from ._logged import Logged

_MOST_TRIALS = 40  # later ones cost the most, and are judged as the fortieth is
_AFTER_A_LOG = 8  # trials
_ALONG = (1.0, 0.0, 0.5, 1.5, 2.2, 3.5)  # multiples of the chosen step
_ASIDE = 6  # further steps, in random directions
_WEIGHTS = np.r_[1, [0.5] * (len(_ALONG) - 1), [0.3] * _ASIDE]
_AT_ANOTHER_ALLOWANCE = 0.4  # a weight
# These look like the others until it is late. Without more weight, they would bear all of the risk.
_HIDDEN = dict.fromkeys(["loss", "pole", "hinge", "instability"], 1.5)
_BARRED = -2.5  # in log odds: the forecast alone bars such a point, and it teaches nothing
_KEPT = 0.15  # of the rows that were safe; the others are all kept


class Campaign(NamedTuple):
    """Its labelled rows, the δ that it had, and whether it overran."""

    rows: Rows
    delta: float
    overran: bool


def campaign(plant: Plant, coefficients: Array) -> Campaign:
    """A third of them take four times the risk, so that the fit also sees what lies beyond."""
    rng = np.random.default_rng([plant.seed, 8])
    delta = DELTA * (4 if chance(rng, 1 / 3) else 1)
    with (
        warnings.catch_warnings(action="ignore"),
        patch.object(_formula, "coefficients", lambda: coefficients),
        patch.multiple(_search, RESTARTS=3, RAW_SAMPLES=128),  # a third faster
    ):
        method = _Labelling(plant, delta, rng)
        overran = bool((conduct(plant, method).spent > plant.budgets).any())
    rows = Rows.joined(method.labelled)
    share = np.where(rows.chance > 0.02, 1, _KEPT)
    rows = rows._replace(weight=rows.weight / share)
    return Campaign(
        rows.where((rng.random(len(share)) < share) & (rows.least < _BARRED)), delta, overran
    )


class _Labelling(Vabo):
    setup: Plant

    def __init__(self, plant: Plant, delta: float, rng: Generator) -> None:
        super().__init__(plant, delta=delta)
        self._rng, self._asked, self._most = rng, 0, _MOST_TRIALS
        if isinstance(plant, Logged):
            self.study.add_observations([self.row(x, y) | more for x, more, y in plant.rows])
            self._most = _AFTER_A_LOG
        nothing = np.empty(0)
        self.labelled = [Rows(nothing, np.empty((0, len(FIGURES))), nothing, nothing)]

    def ask(self, count: int, ambient: float | None) -> list[Proposal]:
        if self._asked >= self._most:
            return []
        with patch.object(_propose, "forecasts_of", wraps=_propose.forecasts_of) as told:
            proposals = super().ask(count, ambient)
        for call in told.call_args_list:
            surrogate, terms, (settings,), context = call.args
            self._asked += 1
            allowances = np.array(surrogate.standard_terms(terms).allowances)
            if np.isfinite(allowances).any():
                self._label(surrogate, allowances, self._point(settings), context)
        return proposals

    def _label(self, surrogate: Any, allowances: Array, chosen: Array, context: Any) -> None:
        """In the surrogate's units, at the step's allowances and at some multiple of them."""
        plant, limits = self.setup, surrogate.limits
        seen = np.array([self._point(trial.parameters) for trial in surrogate.trials])
        X = _candidates(self._rng, plant, seen, chosen)
        forecast = surrogate.marginals(
            np.array([surrogate.encode(self._setting(x), context) for x in X])
        )
        moments = [part.permute(1, 2, 0).numpy() for part in (forecast.mean, forecast.deviation**2)]
        g = plant.physics.outcomes(X, context.get("ambient", 0.0), self._asked / plant.horizon).T[
            1:
        ]
        drawn = [limit for limit in plant.physics.limits for _ in range(limit.spec.parts)]
        scatter = np.array([k.sensor.deviation(row) for k, row in zip(drawn, g, strict=True)])
        units = np.array([np.diff(surrogate.in_its_unit(k.outcome, [0, 1])) for k in limits])
        weights = np.outer([_HIDDEN.get(limit.shape, 1) for limit in drawn], _WEIGHTS)
        other = log_uniform(self._rng, 0.05, 7) * allowances
        for allowed, weight in ((allowances, 1), (other, _AT_ANOTHER_ALLOWANCE)):
            ends = Bands(limits, allowed.tolist()).ends
            risk = Risk(surrogate.predictor.experience, limits, ends, forecast.noise.numpy())
            own = [[limit.outcome for limit in limits].index(end.column) for end in risk.ends]
            least, figures = risk.figures(forecast.points.numpy(), *moments)
            beyond = g[own] / units[own] - allowed[own, None] - 1e-9  # on the limit is within it
            chances = ndtr(beyond / (scatter[own] / units[own] + 1e-12))
            parts = (least, figures, chances, weight * weights[own])
            self.labelled.append(Rows(*map(np.concatenate, parts)))


def _candidates(rng: Generator, plant: Plant, seen: Array, chosen: Array) -> Array:
    """Along the chosen step, and about as far from recent readings in other directions."""
    dim, steps = plant.physics.dim, np.array(plant.problem.steps)
    origin = seen[cdist(chosen[None], seen).argmin()]
    X = np.tile(chosen, (len(_ALONG) + _ASIDE, 1))
    step = (chosen - origin)[:dim]
    X[: len(_ALONG), :dim] = origin[:dim] + np.array(_ALONG)[:, None] * step
    lengths = max(np.linalg.norm(step), 0.01) * rng.lognormal(0.3, 0.7, (_ASIDE, 1))
    headings = rng.normal(size=(_ASIDE, dim))
    # Half of them lead on from where the campaign has been, as a search's steps do.
    onward = (origin - seen.mean(0))[:dim]
    headings[::2] += np.sqrt(dim) * onward / (np.linalg.norm(onward) + 1e-9)
    X[-_ASIDE:] = seen[-rng.integers(1, min(len(seen), 8) + 1, _ASIDE)]
    X[-_ASIDE:, :dim] += lengths * headings / np.linalg.norm(headings, axis=-1, keepdims=True)
    if len(chosen) > dim:
        X[-2:, dim] = rng.integers(len(plant.physics.by_category), size=2)
    X[:, steps > 0] = np.round(X[:, steps > 0] / steps[steps > 0]) * steps[steps > 0]
    return X.clip(*plant.bounds)
