"""Plants whose log hides what matters: operators learn to keep away from a steep direction.

A knob that was held, or tied to another by a rule, leaves the same kind of data.
"""

from dataclasses import dataclass, fields, replace

import numpy as np
from numpy.random import Generator

from ...problems import Array
from .._physics import Physics
from .._plants import Plant, draw
from .._random import chance, log_uniform


@dataclass(frozen=True, eq=False)
class _Hiding(Physics):
    """Its first limit has a further load. A *move* is that of the knobs and then of the ambient.

    Attributes:
        start: Where moves are counted from.
        slope: Of the load by the move.
        in_categories: The same in all categories but the first.
        coupling: The load is also the product of the move's parts along these two rows.
    """

    start: Array
    slope: Array
    in_categories: Array
    coupling: Array

    def _hidden(self, X: Array, ambient: float = 0.0, wear: float = 1.0) -> list[Array]:
        objective, first, *others = super()._hidden(X, ambient, wear)
        knobs = X[..., : self.dim] - self.start
        move = np.concatenate([knobs, np.full((*knobs.shape[:-1], 1), ambient / 2)], axis=-1)
        load = move @ self.slope + (move @ self.coupling.T).prod(-1)
        load = load + (X[..., self.dim :].sum(-1) > 0) * (move @ self.in_categories)
        return [objective, first + load[..., None], *others]


@dataclass(frozen=True, eq=False, kw_only=True)
class Logged(Plant):
    """Its `rows` hold the settings as they were recorded, the conditions and the readings."""

    rows: list[tuple[Array, dict[str, float], Array]]


def logged(seed: int) -> Logged:
    rng = np.random.default_rng([seed, 7])
    further = [trait for trait in ("context", "categories") if chance(rng, 0.2)]
    plant = draw(seed, ["log", *further], most_knobs=10)
    dim = plant.physics.dim
    size = dim + bool(plant.ambients)
    turned = np.linalg.qr(rng.normal(size=(size, size)))[0]
    axes = np.zeros((size, dim + 1))
    axes[:, :size] = turned if chance(rng, 0.5) else rng.permutation(np.eye(size))
    shown, hidden = np.split(axes, [rng.choice([1, size - 1, size, rng.integers(size) + 1])])
    count, reach = int(log_uniform(rng, 4, 100)), log_uniform(rng, 0.05, 0.6)
    parts = rng.uniform(-reach, reach, (count, len(shown)))
    if singly := len(shown) > 1 and chance(rng, 0.3):
        parts *= np.eye(len(shown))[rng.integers(len(shown), size=count)]
    onward = np.r_[(plant.best - plant.start)[:dim], 0] + rng.normal(0, 0.1, dim + 1)
    coupling = singly * log_uniform(rng, 1, 4) * shown[[0, -1]]
    if singly and plant.ambients:  # the weather makes the knobs act more strongly
        coupling = log_uniform(rng, 1, 4) * np.array([_unit(onward), np.eye(dim + 1)[-1]])
    physics = _Hiding(
        *(getattr(plant.physics, field.name) for field in fields(Physics)),
        plant.start[:dim],
        chance(rng, 0.7) * log_uniform(rng, 1, 12) * _unit(hidden.T @ hidden @ onward),
        chance(rng, 0.5) * log_uniform(rng, 0.3, 3) * _unit(onward),
        coupling,
    )
    problem = replace(plant.problem, outcomes=physics.outcomes)
    plant = replace(plant, physics=physics, problem=problem, log=())
    same = {field.name: getattr(plant, field.name) for field in fields(Plant)}
    return Logged(**same, rows=_rows(rng, plant, parts @ shown))


def _unit(vector: Array) -> Array:
    return vector / (np.linalg.norm(vector) or 1.0)


def _rows(
    rng: Generator, plant: Plant, moves: Array
) -> list[tuple[Array, dict[str, float], Array]]:
    dim, steps, rows = plant.physics.dim, np.array(plant.problem.steps), []
    jitter = chance(rng, 0.25) * log_uniform(rng, 0.002, 0.02) * (steps == 0)
    X = np.tile(plant.start, (len(moves), 1))
    X[:, :dim] += moves[:, :dim]
    X[:, steps > 0] = np.round(X[:, steps > 0] / steps[steps > 0]) * steps[steps > 0]
    if X.shape[1] > dim and chance(rng, 0.5):  # another category was once tried at the start
        X[0] = np.r_[plant.start[:dim], 1]
    for x, ambient in zip(X, 2 * moves[:, dim], strict=True):
        y = plant.physics.outcomes(x, ambient, wear=0.0)
        within = abs(ambient) <= 1 and (x == x.clip(*plant.bounds)).all()
        if within and (y[1:] <= 0).all():
            recorded = (x + jitter * rng.choice([-1, 1], len(x))).clip(*plant.bounds)
            conditions = {"ambient": ambient} if plant.ambients else {}
            rows.append((recorded, conditions, np.hstack(plant.read(y, rng))))
    return rows
