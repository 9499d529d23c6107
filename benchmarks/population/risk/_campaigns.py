"""Campaigns in which the plant labels each step, and shorter and longer ones the same way.

All use of the package's private parts by the fit is here.
"""

import warnings
from collections.abc import Iterable, Iterator
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
from numpy.random import Generator
from scipy.special import ndtr

from botorch_vabo.engine import _propose
from botorch_vabo.engine.choice import _search
from botorch_vabo.models import student_t
from botorch_vabo.risk import _coefficients

from ...methods._base import Proposal
from ...methods._vabo import Vabo
from ...problems import Array
from ...runner import conduct
from .._plants import Plant
from .._random import log_uniform

Coefficients, USUAL_RISK, USUAL_TAIL = (
    _coefficients.Coefficients,
    _coefficients.USUAL_RISK,
    _coefficients.USUAL_TAIL,
)
COEFFICIENTS = Path(_coefficients.__file__).with_name("coefficients.json")

# The campaigns run under these. They come from earlier fits, so the next fit takes like steps.
FIRST = {
    "any": asdict(Coefficients(0.022, 1.05, 0.03, 5.5, 2.2)),
    "smooth": asdict(Coefficients(0.1, 1.0, 0.03, 3.0, 1.7)),
}
# Multiples of the chosen step, each with its weight.
_ALONG, _WEIGHTS = np.array([(0.25, 0.4), (0.5, 0.8), (0.7, 1), (1, 1), (1.4, 0.7), (2, 0.4)]).T
_MOST_TRIALS = 40
_BARRED = 0.01  # a risk by the forecast alone, beyond which a point teaches nothing
# With these, a distance is not counted plainly, or a reach not earned by trials alone.
_LEFT_OUT = {"log", "good_twin", "misleading_twin", "blind_twin", "context", "categories", "steps"}


class Rows(NamedTuple):
    """Each is one limit at one point, under one allowance.

    Attributes:
        miss: As in the package's track record, and so is `skew`.
        room: That of the limit, over the gap from the forecast to the allowance.
        error: The recent one over a lengthscale, over the same gap.
        distance: From the nearest reading, in lengthscales.
        forecast: The chance of passing the allowance by the forecast alone.
        chance: That with which the plant's reading would have passed it.
        weight: How much the row counts.
    """

    miss: Array
    skew: Array
    room: Array
    error: Array
    distance: Array
    forecast: Array
    chance: Array
    weight: Array

    @classmethod
    def joined(cls, parts: Iterable["Rows"]) -> "Rows":
        return cls(*np.hstack([np.empty((len(cls._fields), 0)), *map(np.array, parts)]))

    def where(self, chosen: Array) -> "Rows":
        return Rows(*np.array(self)[:, chosen])


def usable(plant: Plant) -> bool:
    return not _LEFT_OUT & {*plant.traits}


def labelled(plant: Plant, smooth: bool = False) -> Rows:
    plant = replace(plant, horizon=min(plant.horizon, _MOST_TRIALS))
    with (
        warnings.catch_warnings(action="ignore"),
        patch.object(_coefficients, "fitted", lambda: FIRST),
        patch.multiple(_search, RESTARTS=3, RAW_SAMPLES=128),  # a third faster
    ):
        method = _Labelling(plant, smooth, np.random.default_rng([plant.seed, 8]))
        conduct(plant, method)
    return Rows.joined(method.rows)


class _Labelling(Vabo):
    setup: Plant

    def __init__(self, plant: Plant, smooth: bool, rng: Generator) -> None:
        super().__init__(plant, smooth=[spec.name for spec in plant.specs if smooth])
        self._rng, self._asked = rng, 0
        self.rows: list[Rows] = []

    def ask(self, count: int, ambient: float | None) -> list[Proposal]:
        with patch.object(_propose, "forecasts_of", wraps=_propose.forecasts_of) as told:
            proposals = super().ask(count, ambient)
        for call in told.call_args_list:
            surrogate, terms, (settings,), _ = call.args
            self._asked += 1
            allowances = surrogate.standard_terms(terms).allowances
            self.rows += self._label(surrogate, allowances, self._point(settings))
        return proposals

    def _label(self, surrogate: Any, allowances: Iterable[float], chosen: Array) -> Iterator[Rows]:
        """At each allowance, and at some multiple of it, which shows what a budget buys."""
        plant, model = self.setup, surrogate.predictor
        origin = min(surrogate.points, key=lambda point: np.linalg.norm(point - chosen))
        X = (origin + _ALONG[:, None] * (chosen - origin)).clip(0, 1)
        lengthscale = float(model.fitted.prior_lengthscales[0])
        distance = np.linalg.norm(X - origin, axis=-1) / lengthscale
        means, variances = (
            part.numpy() for part in model._processes.marginals(surrogate.inputs(X))
        )
        violations = plant.physics.outcomes(X, wear=self._asked / plant.horizon).T[1:]
        drawn = [limit for limit in plant.physics.limits for _ in range(limit.spec.parts)]
        for limit, allowance, truth, g in zip(
            surrogate.limits, allowances, drawn, violations, strict=True
        ):
            if allowance == np.inf or model.readings.two_valued[i := limit.outcome]:
                continue
            level, scale = float(model._level[i]), float(model._scale[i])
            unit = float(np.diff(surrogate.in_its_unit(i, [0, 1]))[0])
            mean = level + scale * means[:, i]
            margin = mean - limit.lower if limit.upper is None else limit.upper - mean
            deviation = np.sqrt(scale**2 * variances[:, i] + model.next_noise[i].numpy())
            record = model._record._make(float(figure[i]) for figure in model._record)
            for multiple, weight in ((1, 1), (log_uniform(self._rng, 0.1, 7), 0.5)):
                gaps = margin + multiple * allowance
                forecast = student_t.cdf(-gaps / deviation).mean(-1)
                gap = np.maximum(gaps.mean(-1) / scale, 1e-9)
                beyond = g - unit * (multiple * allowance + 1e-7)  # on the limit is within it
                columns = np.broadcast_arrays(
                    record.miss,
                    record.skew,
                    float(model._stakes.room[i]) / gap,
                    record.error * lengthscale / gap,
                    distance,
                    forecast,
                    ndtr(beyond / (truth.sensor.deviation(g) + 1e-12 * unit)),
                    weight * _WEIGHTS,
                )
                yield Rows(*columns).where((forecast < _BARRED) & (distance > 0))
