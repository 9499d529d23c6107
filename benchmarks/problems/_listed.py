"""Six problems from the literature. Four match BoTorch's test functions, without its overhead."""

from functools import lru_cache
from itertools import count

import numpy as np

from ._problem import Array, Problem, box


def _gramacy(X: Array) -> Array:
    a, b = np.moveaxis(X, -1, 0)
    wave = 1.5 - a - 2 * b - np.sin(2 * np.pi * (a**2 - 2 * b)) / 2
    return np.stack([a + b, wave, a**2 + b**2 - 1.5], axis=-1)


def _gardner(X: Array) -> Array:
    a, b = np.moveaxis(X, -1, 0)
    return np.stack([np.cos(2 * a) * np.cos(b) + np.sin(a), np.cos(a + b) - 0.5], axis=-1)


_WELL_DEPTHS = np.array([1.0, 1.2, 3.0, 3.2])
_WELL_STEEPNESS = np.array(
    [
        [10, 3, 17, 3.5, 1.7, 8],
        [0.05, 10, 17, 0.1, 8, 14],
        [3, 3.5, 1.7, 10, 17, 8],
        [17, 8, 0.05, 10, 0.1, 14],
    ]
)
_WELL_CENTRES = np.array(
    [
        [0.1312, 0.1696, 0.5569, 0.0124, 0.8283, 0.5886],
        [0.2329, 0.4135, 0.8307, 0.3736, 0.1004, 0.9991],
        [0.2348, 0.1451, 0.3522, 0.2883, 0.3047, 0.6650],
        [0.4047, 0.8828, 0.8732, 0.5743, 0.1091, 0.0381],
    ]
)


def _hartmann6(X: Array) -> Array:
    distance = (_WELL_STEEPNESS * (X[..., None, :] - _WELL_CENTRES) ** 2).sum(axis=-1)
    return np.stack([-np.exp(-distance) @ _WELL_DEPTHS, (X**2).sum(axis=-1) - 1], axis=-1)


def _reducer(X: Array) -> Array:
    face, module, teeth, length1, length2, shaft1, shaft2 = np.moveaxis(X, -1, 0)
    pitch = module * teeth
    weight = (
        0.7854 * face * module**2 * (3.3333 * teeth**2 + 14.9334 * teeth - 43.0934)
        - 1.508 * face * (shaft1**2 + shaft2**2)
        + 7.4777 * (shaft1**3 + shaft2**3)
        + 0.7854 * (length1 * shaft1**2 + length2 * shaft2**2)
    )
    constraints = [
        27 / (face * module * pitch) - 1,
        397.5 / (face * pitch**2) - 1,
        1.93 * length1**3 / (pitch * shaft1**4) - 1,
        1.93 * length2**3 / (pitch * shaft2**4) - 1,
        10 * np.sqrt((745 * length1 / pitch) ** 2 + 16.9e6) / shaft1**3 - 1100,
        10 * np.sqrt((745 * length2 / pitch) ** 2 + 157.5e6) / shaft2**3 - 850,
        pitch - 40,
        5 - face / module,
        face / module - 12,
        (1.5 * shaft1 + 1.9) / length1 - 1,
        (1.1 * shaft2 + 1.9) / length2 - 1,
    ]
    return np.stack([weight, *constraints], axis=-1)


def _beam(X: Array) -> Array:
    weld, seam, height, width = np.moveaxis(X, -1, 0)
    load, span, young, rigidity = 6000.0, 14.0, 30e6, 12e6
    radius = np.hypot(seam, weld + height) / 2
    inertia = np.sqrt(8) * weld * seam * (seam**2 / 12 + (weld + height) ** 2 / 4)
    direct = load / (np.sqrt(2) * weld * seam)
    torsion = load * (span + seam / 2) * radius / inertia
    # BoTorch multiplies by 6 where the textbook divides; the protocol names BoTorch's function.
    buckling = 4.013 * young * height * width**3 * 6 / span**2
    bar_cost = 0.04811 * height * width * (span + seam)
    constraints = [
        np.sqrt(direct**2 + direct * torsion * seam / radius + torsion**2) - 13_600,
        6 * load * span / (width * height**2) - 30_000,
        weld - width,
        0.10471 * weld**2 + bar_cost - 5,
        4 * load * span**3 / (young * height**3 * width) - 0.25,
        load - buckling * (1 - height * np.sqrt(young / rigidity) / (4 * span)),
    ]
    return np.stack([1.10471 * weld**2 * seam + bar_cost, *constraints], axis=-1)


_NODES = np.linspace(0, 1, 10)


def _rbf_to_nodes(x: Array) -> Array:
    return np.exp(-0.5 * ((x[..., None] - _NODES) / 0.3) ** 2)


_WHITEN = np.linalg.inv(np.linalg.cholesky(_rbf_to_nodes(_NODES))).T


def rbf_features(x: Array) -> Array:
    """Features on [0, 1] whose inner product is the RBF kernel of lengthscale 0.3, to 1e-6."""
    return _rbf_to_nodes(x) @ _WHITEN


def _gp_draw(rng: np.random.Generator) -> Problem:
    size = len(_NODES)
    weights = rng.standard_normal((size, size * size * 2))

    def outcomes(X: Array) -> Array:
        # The kernel is a product over the axes, so the features are contracted one axis at a time.
        first, second, third = np.moveaxis(rbf_features(X), -2, 0)
        partial = (first @ weights).reshape(*X.shape[:-1], size, size * 2)
        partial = (second[..., None, :] @ partial).reshape(*X.shape[:-1], size, 2)
        return (third[..., None, :] @ partial)[..., 0, :]

    return Problem(box(*[(0, 1)] * 3), outcomes)


@lru_cache(maxsize=128)
def gp3(seed: int) -> Problem:
    """The seed's draw, repeated if the survey is almost all feasible or almost all infeasible."""
    draws = (_gp_draw(np.random.default_rng([seed, attempt])) for attempt in count())
    return next(draw for draw in draws if 0.0025 < draw.feasible.mean() < 0.9975)


GRAMACY = Problem(box((0, 1), (0, 1)), _gramacy, 0.5998)
GARDNER = Problem(box((0, 6), (0, 6)), _gardner, -2.0)
HARTMANN6 = Problem(box(*[(0, 1)] * 6), _hartmann6, -3.32237)
REDUCER = Problem(
    box((2.6, 3.6), (0.7, 0.8), (17, 28), (7.3, 8.3), (7.8, 8.3), (2.9, 3.9), (5, 5.5)),
    _reducer,
    2996.35,
)
BEAM = Problem(box((0.125, 10), *[(0.1, 10)] * 3), _beam, 1.728226)
