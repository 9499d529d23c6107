"""Student's t with 4 degrees of freedom, scaled to unit variance, for tensors and arrays alike.

Its tails are heavy, as the errors of a model fitted to few points are, and all that is needed of
it is plain algebra. With h = sqrt(2 + z²) and w = (1 + z / h) / 2:

    F(z) = w² (3 − 2w)        F'(z) = 3 / h⁵        E[(z + T)₊] = h w²
"""

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray
from torch import Tensor

Array = NDArray[np.float64]
Numbers = TypeVar("Numbers", Tensor, Array)

DEGREES_OF_FREEDOM = 4
FAR = 1e30  # z⁻⁵, the density there, is still a normal float64
_BISECTIONS = 24  # finds a quantile to seven digits of the spread between the components


def radius_and_weight(z: Numbers) -> tuple[Numbers, Numbers]:
    """h and w, both accurate far into the lower tail, where 1 + z / h would cancel."""
    z = z.clip(-FAR, FAR)
    radius = (z * z + 2) ** 0.5
    upper = z >= 0
    sign = 1.0 - 2.0 * upper
    return radius, upper + sign / (radius * (radius - sign * z))


def cdf_from(weight: Numbers) -> Numbers:
    return weight * weight * (3 - 2 * weight)


def cdf(z: Numbers) -> Numbers:
    return cdf_from(radius_and_weight(z)[1])


def improvement(z: Numbers) -> Numbers:
    """E[(z + T)₊]."""
    radius, weight = radius_and_weight(z)
    return radius * weight * weight


def quantile(probability: Array) -> Array:
    weight = 0.5 - np.sin(np.arcsin(1 - 2 * probability) / 3)
    return (2 * weight - 1) / np.sqrt(2 * weight * (1 - weight))


def mixture_quantile(mean: Array, deviation: Array, probability: Array) -> Array:
    """The quantile of an equal mixture along the last dimension. The arguments broadcast."""
    own = mean + deviation * quantile(probability)[..., None]
    low, width = own.min(-1), np.ptp(own, axis=-1)
    for _ in range(_BISECTIONS):
        width = width / 2
        below = cdf(((low + width)[..., None] - mean) / deviation).sum(-1)
        low = low + width * (below < probability * mean.shape[-1])
    return low + width / 2
