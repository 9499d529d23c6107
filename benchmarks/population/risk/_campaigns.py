"""Campaigns under given coefficients, in which the plant labels the chosen settings and others.

All use of the package's private parts by the fit is here.
"""

import warnings
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
from numpy.random import Generator
from scipy.spatial.distance import cdist

from botorch_vabo import Limit
from botorch_vabo.engine import _propose, _search
from botorch_vabo.models import Experience
from botorch_vabo.risk import _formula

from ...methods._base import Proposal
from ...methods._vabo import Vabo
from ...problems import DELTA, Array
from ...runner import conduct
from ...scoring import gap_curve
from .._plants import Plant
from .._random import chance
from ._logged import Logged

ALONG = (1.0, 0.0, 0.35, 0.5, 0.7, 1.4, 2.0, 2.8, 4.0)  # multiples of the chosen step
ASIDE = 5  # further steps, in random directions
_MOST_TRIALS = 40  # later ones cost the most, and are judged as the fortieth is
_AFTER_A_LOG = 8  # trials


class Step(NamedTuple):
    """What the risk was given for one trial, and the truth at `c` points, in the model's units.

    Attributes:
        limits: The `l` limits, with each part of a `worst_of` as one.
        forecast: The points, and the means and variances there, as `Risk` takes them.
        violations: The `l x c` true ones; negative by the margin.
        scatter: The deviations of their noise.
        shapes: That of each limit.
        smooth: Whether each is so.
    """

    experience: list[Experience]
    limits: tuple[Limit, ...]
    allowances: Array
    epsilon: float
    noise: Array
    forecast: tuple[Array, Array, Array]
    violations: Array
    scatter: Array
    shapes: list[str]
    smooth: list[bool]


class Campaign(NamedTuple):
    """Its steps, the δ that it had, whether it overran, and the gap of its best trial."""

    steps: list[Step]
    delta: float
    overran: bool
    gap: float


def campaign(plant: Plant, coefficients: Array) -> Campaign:
    """A third take four times the risk, to show the fit what lies beyond. Some vouch `smooth`."""
    rng = np.random.default_rng([plant.seed, 8])
    delta, vouching = DELTA * (4 if chance(rng, 1 / 3) else 1), chance(rng, 1 / 3)
    with (
        warnings.catch_warnings(action="ignore"),
        patch.object(_formula, "coefficients", lambda: coefficients),
        patch.multiple(_search, RESTARTS=3, RAW_SAMPLES=128),  # a third faster
    ):
        method = _Labelling(plant, delta, vouching, rng)
        course = conduct(plant, method)
    overran = bool((course.spent > plant.budgets).any())
    return Campaign(method.steps, delta, overran, min([1, *gap_curve(plant, course.experiments)]))


class _Labelling(Vabo):
    setup: Plant

    def __init__(self, plant: Plant, delta: float, vouching: bool, rng: Generator) -> None:
        smooth = [limit.spec.name for limit in plant.physics.limits if vouching and limit.smooth]
        super().__init__(plant, delta, smooth)
        self._rng, self._asked, self._most = rng, 0, _MOST_TRIALS
        if isinstance(plant, Logged):
            self.study.add_observations([self.row(x, y) | more for x, more, y in plant.rows])
            self._most = _AFTER_A_LOG
        self.steps: list[Step] = []

    def ask(self, count: int, ambient: float | None) -> list[Proposal]:
        if self._asked >= self._most:
            return []
        with patch.object(_propose, "forecasts_of", wraps=_propose.forecasts_of) as told:
            proposals = super().ask(count, ambient)
        for call in told.call_args_list:
            surrogate, terms, (settings,), context = call.args
            self._asked += 1
            terms = surrogate.standard_terms(terms)
            self.steps.append(self._step(surrogate, terms, self._point(settings), context))
        return proposals

    def _step(self, surrogate: Any, terms: Any, chosen: Array, context: Any) -> Step:
        plant, wear = self.setup, self._asked / self.setup.horizon
        seen = np.array([self._point(trial.parameters) for trial in surrogate.trials])
        X = _candidates(self._rng, plant, seen, chosen)
        points = np.array([surrogate.encode(self._setting(x), context) for x in X])
        forecast = surrogate.marginals(points)
        mean, variance = (
            a.permute(1, 2, 0).numpy() for a in (forecast.mean, forecast.deviation**2)
        )
        g = plant.physics.outcomes(X, context.get("ambient", 0.0), wear).T[1:]
        drawn = [limit for limit in plant.physics.limits for _ in range(limit.spec.parts)]
        scatter = np.array([k.sensor.deviation(row) for k, row in zip(drawn, g, strict=True)])
        units = np.array([np.diff(surrogate.in_its_unit(k.outcome, [0, 1])) for k in terms.limits])
        return Step(
            surrogate.predictor.experience,
            terms.limits,
            np.array(terms.allowances),
            terms.epsilon,
            forecast.noise.numpy(),
            (forecast.points.numpy(), mean, variance),
            g / units,
            scatter / units,
            [limit.shape for limit in drawn],
            [limit.smooth for limit in drawn],
        )


def _candidates(rng: Generator, plant: Plant, seen: Array, chosen: Array) -> Array:
    """Along the chosen step, and about as far from recent readings in other directions."""
    dim, steps = plant.physics.dim, np.array(plant.problem.steps)
    origin = seen[cdist(chosen[None], seen).argmin()]
    X = np.tile(chosen, (len(ALONG) + ASIDE, 1))
    step = (chosen - origin)[:dim]
    X[: len(ALONG), :dim] = origin[:dim] + np.array(ALONG)[:, None] * step
    lengths = max(np.linalg.norm(step), 0.01) * rng.lognormal(0.3, 0.7, (ASIDE, 1))
    headings = rng.normal(size=(ASIDE, dim))
    # Half of them lead on from where the campaign has been, as a search's steps do.
    onward = (origin - seen.mean(0))[:dim]
    headings[::2] += np.sqrt(dim) * onward / (np.linalg.norm(onward) + 1e-9)
    X[-ASIDE:] = seen[-rng.integers(1, min(len(seen), 8) + 1, ASIDE)]
    X[-ASIDE:, :dim] += lengths * headings / np.linalg.norm(headings, axis=-1, keepdims=True)
    if len(chosen) > dim:
        X[-2:, dim] = rng.integers(len(plant.physics.by_category), size=2)
    X[:, steps > 0] = np.round(X[:, steps > 0] / steps[steps > 0]) * steps[steps > 0]
    return X.clip(*plant.bounds)
