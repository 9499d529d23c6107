"""From labelled points to the coefficients of `botorch_vabo.risk`.

Notation: r rows, j terms, f figures.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from botorch_vabo.risk import FIGURES, RECORD

from ...problems import Array


class Rows(NamedTuple):
    """Each is one end of a limit, at one point and one allowance.

    Attributes:
        least: The log odds of passing it by the forecast alone.
        figures: `r x f`.
        chance: That with which the plant's reading would have passed it.
        weight: How much the row counts.
    """

    least: Array
    figures: Array
    chance: Array
    weight: Array

    @classmethod
    def joined(cls, parts: Iterable["Rows"]) -> "Rows":
        return cls(*(np.concatenate(each).astype(np.float32) for each in zip(*parts, strict=True)))

    def where(self, chosen: Array) -> "Rows":
        return Rows(*(part[chosen] for part in self))


# The terms that the fit starts from, and is drawn back to where the data says little.
_FIRST_TERMS: tuple[dict[str, float], ...] = (
    # Derived, and never fitted: the Student tail of a slope that a log does not show. Its mean
    # square is 5/3 under the kernel, and five times that under the doubt about the kernel.
    {"untested": 4, "tightness": 4, "logged": 8, "constant": math.log(0.75 * (25 / 3) ** 2) - 8},
    {"heavy_tail": 1, "constant": -1},  # errors are not Gaussian
    {"step": 3, "slope": -0.5, "tightness": 1},  # level readings may end in a cliff
    {"distance": 2, "error": 2, "tightness": 2, "constant": -2.5},  # a miss may recur
    {"distance": 2, "slope": 2, "tightness": 2, "constant": -6},  # a slope may turn or grow
    {"step": 2, "plateau": 1, "constant": -2},
    {"advance": 2, "step": 1, "tightness": 1, "constant": -5},  # poles lie near the ends
    {"untested": 1, "distance": 1, "tightness": 2, "constant": -3},
    {"edge": 2, "distance": 1, "broken": 2, "constant": -8},
    {"rise": 2, "step": 1, "constant": -4},
)
FIRST = np.array([[term.get(name, 0.0) for name in FIGURES] for term in _FIRST_TERMS])

# The penalties for leaving those, on the square and on the size; chosen by cross-validation.
_OF_THE_RECORD, _OF_THE_POINT, _OF_THE_CONSTANT = (5.0, 4.0), (0.3, 0.5), (0.1, 0.0)
_UNITS = {"heavy_tail": 3.0, "normal_tail": 4.0, "height": 0.5, "edge": 0.5}
_LEAST_TIGHTNESS = 0.3  # so that some budget unlocks any step
_MATTERS_UP_TO = 0.005  # in odds: the score heeds higher ones less, since no step may take them


def fitted(rows: Rows) -> Array:
    """`j x f` coefficients, to three decimals."""
    count = len(RECORD)
    centre = np.r_[0, np.median(rows.figures[:, 1:], axis=0)]
    unit = np.r_[1, rows.figures[:, 1:count].std(0).clip(0.3, 1), np.ones(len(FIGURES) - count)]
    unit[list(map(FIGURES.index, _UNITS))] = list(_UNITS.values())
    rows = rows._replace(figures=((rows.figures - centre) / unit).astype(np.float32))
    first = FIRST * unit
    first[:, 0] += FIRST @ centre
    kinds = [_OF_THE_CONSTANT, _OF_THE_RECORD, _OF_THE_POINT]
    squared, plain = np.repeat(kinds, [1, count - 1, len(FIGURES) - count], axis=0).T

    def penalised(flat: Array) -> tuple[float, Array]:
        change = flat.reshape(first.shape) - first
        size = np.sqrt(change**2 + 0.003)
        value, slopes = score(first + change, rows)
        value += (squared * change**2 / 2 + plain * size).sum()
        return value, (slopes + squared * change + plain * change / size).ravel()

    low, high = np.full((2, *first.shape), np.inf) * [[[-1]], [[1]]]
    low[:, count:] = 0
    low[:, FIGURES.index("tightness")] = _LEAST_TIGHTNESS
    low[0] = high[0] = first[0]
    bounds = np.c_[low.ravel(), high.ravel()]
    options = {"maxiter": 600, "maxcor": 20}
    found = minimize(
        penalised, first.clip(low, high).ravel(), jac=True, bounds=bounds, options=options
    )
    coefficients = found.x.reshape(first.shape) / unit
    coefficients[:, 0] -= coefficients @ centre
    return coefficients.round(3) + 0.0


def odds_of(coefficients: Array, rows: Rows) -> tuple[Array, Array]:
    """Those of each row, and of each of its terms, `j x r`."""
    terms = np.exp((coefficients.astype(np.float32) @ rows.figures.T).clip(-40, 25))
    return terms.sum(0) + np.exp(rows.least.clip(-40, 25)), terms


def score(coefficients: Array, rows: Rows) -> tuple[float, Array]:
    """A proper score, lower for better odds, and its slopes.

    Its slope by the log odds is that of the log score, over √(1 + odds / `_MATTERS_UP_TO`).
    """
    odds, terms = odds_of(coefficients, rows)
    root, chance = np.sqrt(1 + odds / _MATTERS_UP_TO), rows.chance
    if_kept, if_passed = 2 * odds / (root + 1), 2 * np.arcsinh(np.sqrt(_MATTERS_UP_TO / odds))
    value = (rows.weight * ((1 - chance) * if_kept + chance * if_passed)).sum(dtype=float)
    return value, (terms * (rows.weight * (1 - chance - chance / odds) / root)) @ rows.figures
