"""Smooth random functions on the unit cube: objectives, and the loads behind a plant's limits."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from ..problems import Array
from ._random import chance, log_uniform

Field = Callable[[Array], Array]  # from ``... x d`` to ``...``
_WAVES = 6
_LEAST_RISE = 0.3  # of a load's deviation over the cube


def objective(rng: Generator, target: Array) -> Field:
    """A coupled bowl round `target`, with ripples."""
    weights = _weights(rng, len(target))
    bowl, waves = _bowl(rng, weights, target), _waves(rng, weights)
    ripple = log_uniform(rng, 0.003, 0.1)
    return lambda X: bowl(X) + ripple * waves(X)


def load(rng: Generator, start: Array, end: Array) -> Field:
    """A mix of a trend, a bowl and waves. It is 0 at `start`, and rises to 1 by `end`."""
    way = start + np.linspace(0, 1, 33)[:, None] * (end - start)
    while True:
        mix = _mix(rng, (end - start) / np.linalg.norm(end - start))
        rise = mix(way).max() - mix(start)
        if rise > _LEAST_RISE * mix(rng.random((64, len(start)))).std():
            break
    base = mix(start)
    return lambda X: (mix(X) - base) / rise


def valley(rng: Generator, start: Array) -> Field:
    """0 at `start`. It rises steeply on either side of a bent floor that passes close by."""
    count = int(rng.integers(1, len(start) // 2 + 1))
    along, *across = np.linalg.qr(rng.normal(size=(len(start), count + 1)))[0].T
    width = log_uniform(rng, 0.03, 0.4)
    bends = rng.normal(0, 0.7, count)
    off_floor = rng.normal(0, 0.5 / np.sqrt(count), count)

    def field(X: Array) -> Array:
        moved = X - start
        aside = moved @ np.transpose(across) - bends * (moved @ along)[..., None] ** 2
        return ((aside / width + off_floor) ** 2).sum(-1) - (off_floor**2).sum()

    return field


def _weights(rng: Generator, dim: int) -> Array:
    """How much each knob matters: unequally, and at times only a few of them. Of length one."""
    weights = rng.lognormal(0, rng.uniform(0.2, 1.2), dim)
    if chance(rng, 0.3):
        weights[rng.permutation(dim)[rng.integers(1, dim + 1) :]] = 0
    return weights / np.linalg.norm(weights)


def _mix(rng: Generator, heading: Array) -> Field:
    dim = len(heading)
    weights = _weights(rng, dim)
    # What improves the objective mostly loads the plant, or no limit would matter.
    slope = weights * (rng.normal(size=dim) + rng.uniform(0, 2) * np.sign(heading))
    bowl, waves = _bowl(rng, weights, rng.random(dim)), _waves(rng, weights)
    shares = rng.dirichlet([1.5, 1.0, 0.7]) * [1, rng.choice([2, 2, -1]), 0.3]
    return lambda X: shares[0] * X @ slope + shares[1] * bowl(X) + shares[2] * waves(X)


def _bowl(rng: Generator, weights: Array, centre: Array) -> Field:
    dim = len(weights)
    coupling = np.eye(dim) + rng.uniform(0, 0.8) * rng.normal(size=(dim, dim)) / np.sqrt(dim)
    return lambda X: ((((X - centre) * weights) @ coupling) ** 2).sum(-1)


def _waves(rng: Generator, weights: Array) -> Field:
    """Of unit variance."""
    frequencies = weights * rng.normal(0, log_uniform(rng, 2, 12), (_WAVES, len(weights)))
    phases = rng.uniform(0, 2 * np.pi, _WAVES)
    return lambda X: np.cos(X @ frequencies.T + phases).sum(-1) * np.sqrt(2 / _WAVES)
