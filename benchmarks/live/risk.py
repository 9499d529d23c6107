"""Fits how often watching fails: to ramps that, taken blind, would pass their allowance."""

import json
import logging
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from numpy.random import Generator
from scipy.optimize import minimize
from tqdm import tqdm

from botorch_vabo.engine import _propose
from botorch_vabo.live import LiveFault, _odds

from ..methods._vabo import Vabo
from ..population import Plant
from ..population._random import chance, log_uniform
from ..problems import Array
from ..runner import one_thread_pool
from . import drawn
from ._runs import connected, study_like

COEFFICIENTS = Path(_odds.__file__).with_name("coefficients.json")
PLANTS = 400
_FIRST_SEED, _RAMPS = 1000, 8
_ALONG = np.linspace(0, 1, 400)[:, None]


def fit_watching(workers: int, plants: int = PLANTS) -> dict[str, float]:
    with one_thread_pool(workers) as pool:
        parts = pool.map(labelled, range(_FIRST_SEED, _FIRST_SEED + plants))
        rows = [row for part in tqdm(parts, "watching", plants, unit="plant") for row in part]
    return fitted(np.array(rows))


def write(fit: dict[str, float], path: Path = COEFFICIENTS) -> None:
    path.write_text(json.dumps(fit, indent=2) + "\n", "utf-8")


def fitted(rows: Array) -> dict[str, float]:
    """A logistic regression on rows of the features and the label. No power is negative."""
    design = np.column_stack([np.ones(len(rows)), np.log(rows[:, :-1]) * [1, 1, 1, -1]])
    signs = 1 - 2 * rows[:, -1]
    found = minimize(
        lambda weights: np.logaddexp(0, signs * (design @ weights)).sum(),
        np.zeros(5),
        bounds=[(None, None), *[(0, None)] * 4],
    )
    values = (float(f"{value:.3g}") for value in (np.exp(found.x[0]), *found.x[1:]))
    return dict(zip(["scale", *(f"by_{k}" for k in _odds.Features._fields)], values, strict=True))


def labelled(seed: int, **fixed: float) -> list[tuple[float, ...]]:
    """The features of the limit that is met, and whether it cost more than was left.

    `fixed` may replace what is drawn of a ramp's `lag`, `by_time`, `rate` and `average`.
    """
    plant, rng = drawn(seed), np.random.default_rng([seed, 11])
    logging.getLogger("botorch_vabo").setLevel(logging.ERROR)
    if any(spec.counted for spec in plant.specs):  # while a count lasts, any violation is allowed
        return []
    with warnings.catch_warnings(action="ignore"):
        return [row for _ in range(_RAMPS) for row in _one_ramp(plant, rng, fixed)]


def _one_ramp(plant: Plant, rng: Generator, fixed: dict[str, float]) -> Iterator[tuple[float, ...]]:
    budgets = plant.budgets * log_uniform(rng, 0.01, 1)  # what earlier trials have left
    plant = replace(plant, budgets=budgets, horizon=1, home=False, log=(), twin=None)
    if (ends := _across_a_limit(plant, rng)) is None:
        return
    origin, target, met = ends
    terms = {
        "lag": log_uniform(rng, 0.5, 30),
        "by_time": chance(rng, 0.5),
        "rate": log_uniform(rng, 3e-4, 0.02),
        "average": log_uniform(rng, 10, 300),
    }
    lag, by_time, rate, average = (terms | fixed).values()
    duration = 3 * max(20, 4 * lag) + average
    method = Vabo(plant)
    study = study_like(method.study, plant.seed, per=by_time and duration, duration=duration)
    for x in (plant.start, origin):
        row = method.row(x, plant.physics.outcomes(x))
        study.add_observation({k: row.pop(k) for k in method.names}, row)
    machine, live = connected(plant, method, lag, origin, rate=rate, average=average, stated=True)
    seen: list[_odds.Features] = []

    def note(watch: Any, record: Any) -> float:
        seen.extend(_odds.features(watch, record))
        return 1.0

    def choose(surrogate: Any, space: Any, accounts: Any, terms: Any, *_: Any, **__: Any) -> Any:
        return _propose.Chosen(dict(zip(method.names, target.tolist(), strict=True)), 0, False, "")

    with (
        patch.object(_odds, "share_left", note),
        patch.object(_propose, "choose", choose),
        patch("botorch_vabo.study.run._watched.WatchedRun._park"),
        suppress(LiveFault),
    ):
        study.run(live, progress=False)
    machine.end_trial()
    cost = machine.cost_seconds / duration if by_time else machine.by_peak
    if seen:
        yield *seen[met], float((cost > budgets).any())


def _across_a_limit(plant: Plant, rng: Generator) -> tuple[Array, Array, int] | None:
    """From a little before a limit to a little beyond its allowance; and which limit that is."""
    steps = np.array(plant.problem.steps)
    aim = plant.best - plant.start
    aim = aim / np.linalg.norm(aim) + rng.normal(0, 0.7 / np.sqrt(len(aim)), len(aim))
    line = (plant.start + 2 * _ALONG * aim / np.linalg.norm(aim)).clip(0, 1)
    line[:, steps > 0] = np.round(line[:, steps > 0] / steps[steps > 0]) * steps[steps > 0]
    costs = np.array([plant.costs(y[1:]) for y in plant.physics.outcomes(line)])
    if not (beyond := (costs > plant.budgets).any(-1)).any():
        return None
    first, last = int((costs > 0).any(-1).argmax()), int(beyond.argmax())
    origin = line[max(first - int(log_uniform(rng, 2, 40)), 0)]
    target = line[min(last + int(log_uniform(rng, 1, 20)) - 1, len(line) - 1)]
    over = plant.costs(plant.physics.outcomes(target)[1:]) / plant.budgets
    return (origin, target, int(over.argmax())) if over.max() > 1 else None
