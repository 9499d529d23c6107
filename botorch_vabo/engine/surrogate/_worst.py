"""What is expected of the worst of several readings."""

from collections.abc import Sequence

import numpy as np

from botorch_vabo.budget import Limit, band_of
from botorch_vabo.models import Array, mixture_quantile

_DRAWS = 2000  # a quantile of 2.5 % is then off by about 0.3 % in probability
_POINTS_AT_ONCE = 256  # keeps each table of draws at 4 MB


def worst_quantiles(
    limit: Limit, mean: Array, deviation: Array, probabilities: Sequence[float]
) -> Array:
    """Quantiles of the reading with the least margin, `probabilities x points`.

    The parts are independent mixtures, given as `points x parts x components`. Under a two-sided
    limit the worst may lie on either side, which has no closed form. So the quantiles are those of
    a Latin hypercube of draws, the same at each call.
    """
    _, parts, components = mean.shape
    standard = mixture_quantile(np.zeros(1), np.ones(1), (np.arange(_DRAWS) + 0.5) / _DRAWS)
    orders = np.random.default_rng(0).permuted(np.tile(np.arange(_DRAWS), (parts, 1)), axis=1)
    low, high = band_of(limit)

    def of_some(points: slice) -> Array:
        largest, smallest = np.array(-np.inf), np.array(np.inf)
        for part, order in enumerate(orders):
            centre, spread = (a[points, part][:, order % components] for a in (mean, deviation))
            draws = centre + spread * standard[order]
            largest, smallest = np.maximum(largest, draws), np.minimum(smallest, draws)
        worst = np.where(largest - high >= low - smallest, largest, smallest)
        return np.quantile(worst, probabilities, axis=-1, method="hazen")

    starts = range(0, len(mean), _POINTS_AT_ONCE)
    table = np.hstack([of_some(slice(i, i + _POINTS_AT_ONCE)) for i in starts])
    if limit.lower is not None and limit.upper is not None:
        return table
    # The error of the draws must not show the worst as milder than one of its parts.
    own = mixture_quantile(mean, deviation, np.array(probabilities)[:, None, None])
    return np.maximum(table, own.max(-1)) if limit.lower is None else np.minimum(table, own.min(-1))
