"""Plants with many knobs, long noisy campaigns or one-sided readings. Each seed draws another."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from ._problem import Array, Problem, Spec, box, local_optimum
from ._setup import Setup

_QUADRUPOLES, _SPACING, _PIPE = 8, 1.15, 4e-3  # m apart, and m of radius
_CORRECTORS = ((0, 3), (1, 4))  # in each plane, the quadrupoles at which they stand
_BEAM = np.diag([6.3e-4, 7.9e-5]) ** 2  # the covariance of position (m) and angle (rad)


def beamline(seed: int) -> Setup:
    """The smallest spot, in µm, from quadrupoles that sit off axis. At most 5 % may be lost."""
    rng, start = np.random.default_rng(seed), np.full(_QUADRUPOLES + 4, 0.5)
    misplaced = rng.normal(0, 2e-4, (2, _QUADRUPOLES))

    def read(X: Array) -> Array:
        focusing = np.resize([0.45, -0.45], _QUADRUPOLES) + 0.9 * (X[..., :_QUADRUPOLES] - 0.5)
        kicks = np.zeros((2, *focusing.shape))
        for plane, places in enumerate(_CORRECTORS):
            kicks[plane][..., list(places)] = 2e-3 * (X[..., _QUADRUPOLES + plane :: 2] - 0.5)
        across, upright = map(_track, (focusing, -focusing), kicks, misplaced)
        spot = np.sqrt((across[0] + upright[0]) / 2)
        return np.concatenate([1e6 * spot[..., None], 100 * (1 - across[1] * upright[1])], axis=-1)

    spec = Spec("lost_percent", 5)
    while read(start)[1:].max() > spec.level:
        misplaced = rng.normal(0, 2e-4, misplaced.shape)
    plain = _setup(read, spec, seed, start, budget=25, horizon=80)
    return replace(plain, noise=np.array([0, 0.05]), relative_noise=0.04)


def _track(focusing: Array, kicks: Array, misplaced: Array) -> tuple[Array, Array]:
    """In one plane: the beam's final variance, and the share inside the pipe after each cell."""
    centre, covariance, inside = np.zeros((*kicks.shape[:-1], 2)), _BEAM, []
    for k, offset in enumerate(misplaced):
        power = focusing[..., k]
        entries = np.broadcast_arrays(1 - _SPACING * power, _SPACING, -power, 1.0)
        cell = np.stack(entries, axis=-1).reshape(*power.shape, 2, 2)
        bend = kicks[..., k] + power * offset
        centre = (cell @ centre[..., None])[..., 0] + bend[..., None] * [_SPACING, 1]
        covariance = cell @ covariance @ cell.swapaxes(-1, -2)
        position, size = centre[..., 0], np.sqrt(covariance[..., 0, 0])
        inside.append(1 - ndtr((position - _PIPE) / size) - ndtr((-position - _PIPE) / size))
    return covariance[..., 0, 0], np.stack(inside, axis=-1)


def time_above(seed: int) -> Setup:
    """Kelvin-minutes above a temperature, which are exactly zero while all is well."""
    heating = np.random.default_rng(seed).uniform(3, 12, 3)

    def read(X: Array) -> Array:
        too_hot = ((X - 0.55) @ heating).clip(0)
        return np.stack([1 + ((X - 0.9) ** 2).sum(-1), 10 * too_hot], axis=-1)

    optimum = 1 + (0.35 * heating.sum() / np.linalg.norm(heating)) ** 2
    return _setup(read, Spec("kelvin_minutes"), seed, np.full(3, 0.2), 100, 25, optimum)


def zones(seed: int) -> Setup:
    """Thirty heaters of a furnace, which warm their neighbours too. The hottest zone is read."""
    rng, numbers = np.random.default_rng(seed), np.arange(30)
    coupling = np.exp(-np.abs(np.subtract.outer(numbers, numbers)) / 1.5)
    gains, values = 60 * rng.uniform(0.6, 1.4, 30), rng.lognormal(0, 0.7, 30)

    def read(X: Array) -> Array:
        celsius = 800 + (gains * X) @ coupling
        unmade = np.average(np.exp((850 - celsius) / 120), axis=-1, weights=values)
        return np.concatenate([(unmade + 0.1 * X.mean(-1))[..., None], celsius], axis=-1)

    plain = _setup(read, Spec("hottest", 940), seed, np.full(30, 0.3), budget=100, horizon=150)
    return replace(plain, noise=np.array([0.01, 1.0]))


def _setup(
    read: Callable[[Array], Array],
    spec: Spec,
    seed: int,
    start: Array,
    budget: float,
    horizon: int,
    optimum: float | None = None,
) -> Setup:
    """`read` gives the objective, and then the parts of which only the highest is shown."""

    def outcomes(X: Array) -> Array:
        y = read(X)
        return np.stack([y[..., 0], spec.excess(y[..., 1:].max(-1))], axis=-1)

    bounds = box(*[(0, 1)] * len(start))
    if optimum is None:  # the parts are smooth, and their maximum is not
        level = np.r_[0, np.full(len(first := read(start)) - 1, spec.level)]
        parts = Problem(bounds, lambda X: read(X) - level)
        optimum = local_optimum(parts, start, np.r_[first[0], level[1:]])
    problem = Problem(bounds, outcomes, optimum, specs=(spec,))
    return Setup(problem, seed, start, np.array([float(budget)]), horizon)


PLANTS = {plant.__name__: plant for plant in (beamline, time_above, zones)}
