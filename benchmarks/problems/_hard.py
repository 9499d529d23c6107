"""Small plants with shapes that break a smooth model. Each sets its own terms for a seed."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ._problem import Array, Problem, Spec, as_outcomes, box
from ._setup import Setup

_SQUARE = box((0, 1), (0, 1))
_USUAL_AMBIENT = 30.0


def _problem(bounds: Array, read: Callable[..., Array], spec: Spec, optimum: float) -> Problem:
    def outcomes(X: Array, *context: float) -> Array:
        return as_outcomes([spec], read(X, *context))

    return Problem(bounds, outcomes, optimum, specs=(spec,))


def _setup(problem: Problem, seed: int, start: Array, budget: float, horizon: int) -> Setup:
    return Setup(problem, seed, start, np.array([float(budget)]), horizon, judged_by_reading=True)


def _near(value: float, rng: np.random.Generator) -> Array:
    return value + rng.uniform(-0.05, 0.05, 2)


def _bowl(reading: Callable[..., Array], spec: Spec, optimum: float = 0.125) -> Problem:
    """A bowl with its bottom beyond the limit, whose `reading` depends on the sum of two knobs."""

    def read(X: Array, *context: float) -> Array:
        return np.stack([((X - 0.8) ** 2).sum(axis=-1), reading(X.sum(axis=-1), *context)], -1)

    return _problem(_SQUARE, read, spec, optimum)


def _heat(load: Array, ambient: float = _USUAL_AMBIENT) -> Array:
    return 320 + 10 * load + 0.2 * (ambient - _USUAL_AMBIENT)


def beam_loss(seed: int) -> Setup:
    """Exactly zero until something scrapes, and steep from there."""
    problem = _bowl(lambda load: np.maximum(0, 20 * (load - 1.05)), Spec("loss", 1))
    return _setup(problem, seed, _near(0.2, np.random.default_rng(seed)), budget=1, horizon=20)


def transmission(seed: int) -> Setup:
    """Level at 100 %, until it falls off smoothly."""
    spec = Spec("passed", 90, lower=True)
    problem = _bowl(lambda load: 100 / (1 + np.exp(25 * (load - 1.188))), spec)
    return _setup(problem, seed, _near(0.2, np.random.default_rng(seed)), budget=100, horizon=20)


def _truss(seed: int, *, parts_shown: bool) -> Setup:
    bars, allowed = 10, 25
    loads = np.random.default_rng(seed).uniform(20, 200, bars)

    def read(areas: Array) -> Array:
        stresses = loads / areas
        shown = stresses if parts_shown else stresses.max(axis=-1, keepdims=True)
        return np.concatenate([areas.sum(axis=-1, keepdims=True), shown], axis=-1)

    spec = Spec("stress", allowed, parts=bars if parts_shown else 1)
    problem = _problem(box(*[(0.1, 20)] * bars), read, spec, loads.sum() / allowed)
    return _setup(problem, seed, np.full(bars, 15.0), budget=25, horizon=40)


def truss(seed: int) -> Setup:
    """The largest of ten stresses, so that every pole hides behind a kink."""
    return _truss(seed, parts_shown=False)


def truss_parts(seed: int) -> Setup:
    """The same truss and the same budget, with a reading of every bar."""
    return _truss(seed, parts_shown=True)


def pass_fail(seed: int) -> Setup:
    """The reading is yes or no, and three trips may be spent."""
    problem = _bowl(lambda load: 1.0 * (load > 1.1), Spec("tripped", 0.5, counted=True))
    return _setup(problem, seed, _near(0.2, np.random.default_rng(seed)), budget=3, horizon=20)


def nearly_linear(seed: int) -> Setup:
    """No surprises and a short horizon, which only long steps can use."""

    def read(X: Array) -> Array:
        a, b = np.moveaxis(X, -1, 0)
        return np.stack([a + b, 85 + 8 * a + 4 * b**2], axis=-1)

    problem = _problem(_SQUARE, read, Spec("purity", 90, lower=True), 0.625)
    return _setup(problem, seed, _near(0.9, np.random.default_rng(seed)), budget=1, horizon=15)


def weather(seed: int) -> Setup:
    """A measured ambient temperature that jumps by a few kelvin between experiments."""
    rng = np.random.default_rng(seed)
    ambients = (_USUAL_AMBIENT + rng.uniform(-3, 3, 30)).tolist()
    calm = _setup(_bowl(_heat, Spec("heat", 331)), seed, _near(0.2, rng), budget=1, horizon=20)
    return replace(calm, ambients=(*ambients, _USUAL_AMBIENT), ambient_range=(20, 45), home=True)


def fouling(seed: int) -> Setup:
    """Every experiment leaves the plant 0.1 K hotter. The optimum is that of the tenth."""
    problem = _bowl(_heat, Spec("heat", 331), optimum=0.18)
    clean = _setup(problem, seed, _near(0.2, np.random.default_rng(seed)), budget=1, horizon=30)
    return replace(clean, drift=0.1)


def recipe(seed: int) -> Setup:
    """A mixture of seven, from the corner where it is all base material."""
    count = 7
    best = np.random.default_rng(seed).dirichlet(np.full(count, 4.0))

    def read(shares: Array) -> Array:
        return np.stack([((shares - best) ** 2).sum(axis=-1), 10 + 4 * (1 - shares[..., 0])], -1)

    problem = _problem(box(*[(0, 1)] * count), read, Spec("viscosity", 15), 0.0)
    return _setup(replace(problem, mixture=True), seed, np.eye(count)[0], budget=1, horizon=30)


SHAPES = {
    shape.__name__: shape
    for shape in (
        beam_loss,
        transmission,
        truss,
        pass_fail,
        nearly_linear,
        weather,
        fouling,
        recipe,
        truss_parts,
    )
}
