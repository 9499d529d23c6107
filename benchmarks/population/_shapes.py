"""How a sensor sees a load. Every curve rises, so its limit is met just while the load is <= 1."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy.special import ndtr, ndtri

from ..problems import Array
from ._random import chance, log_uniform

Curve = Callable[[Array], Array]
_LARGEST_EXPONENT = 30  # no sensor reads on for ever


def _plain(rng: Generator) -> Curve:
    offset = rng.uniform(0, 4)
    return lambda load: load + offset


def _exponential(rng: Generator) -> Curve:
    rate = log_uniform(rng, 1.5, 12)
    return lambda load: np.exp(np.minimum(rate * (load - 1), _LARGEST_EXPONENT))


def _loss(rng: Generator) -> Curve:
    """A share that is lost, as of a beam on its pipe: next to nothing, then soon all."""
    rate, at_limit = log_uniform(rng, 2, 20), ndtri(log_uniform(rng, 0.01, 0.3))
    return lambda load: ndtr(at_limit + rate * (load - 1))


def _hinge(rng: Generator) -> Curve:
    knee = rng.uniform(0.4, 0.97)
    before = 0.0 if chance(rng, 0.3) else log_uniform(rng, 0.01, 0.3)
    return lambda load: before * (load + 1) + np.maximum(load - knee, 0)


def _pole(rng: Generator) -> Curve:
    pole = 1 + log_uniform(rng, 0.05, 1)
    return lambda load: 1 / np.maximum(pole - load, 1e-4)


def _instability(rng: Generator) -> Curve:
    """A mild trend, which hides a growth that sets in near the limit."""
    onset, rate = rng.uniform(0.85, 1.3), log_uniform(rng, 5, 30)
    return lambda load: 1 + load + 0.3 * np.exp(np.minimum(rate * (load - onset), 20))


def _excess(rng: Generator) -> Curve:
    """Exactly zero while all is well, as the time above a temperature is."""
    power = rng.choice([1, 1, 1.5, 2])
    return lambda load: np.maximum(load - 1, 0) ** power


def _jump(rng: Generator) -> Curve:
    edge, height = rng.uniform(0.7, 1.3), log_uniform(rng, 0.1, 1.5)
    return lambda load: 1 + load + height * (load > edge)


def _pass_fail(rng: Generator) -> Curve:
    return lambda load: np.where(load > 1, 1.0, 0.0)


# Each shape's share of the limits, and what draws its curve. "worst" has several loads.
SHAPES: dict[str, tuple[float, Callable[[Generator], Curve]]] = {
    "plain": (0.32, _plain),
    "exponential": (0.15, _exponential),
    "worst": (0.11, _plain),
    "loss": (0.10, _loss),
    "hinge": (0.07, _hinge),
    "pole": (0.07, _pole),
    "instability": (0.07, _instability),
    "excess": (0.05, _excess),
    "jump": (0.03, _jump),
    "pass_fail": (0.03, _pass_fail),
}
