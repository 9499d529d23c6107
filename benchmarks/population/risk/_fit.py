"""From labelled points to the coefficients of `botorch_vabo.risk`.

Notation: r rows, j terms, f figures.
"""

import numpy as np
from scipy.optimize import minimize

from botorch_vabo.risk import FIGURES, RECORD, TERMS, as_table

from ...problems import Array
from ._rows import Rows
from ._terms import OF_THE_FIT

FIRST = as_table({name: term.first for name, term in OF_THE_FIT.items()})
FITTED = np.array([[k in OF_THE_FIT[name].fitted for k in FIGURES] for name in TERMS])

# The penalties for leaving the first coefficients, on the square and on the size of the change.
# They were chosen by cross-validation, with whole campaigns held out.
_OF_THE_RECORD, _OF_THE_POINT, _OF_THE_CONSTANT = (15.0, 3.0), (0.5, 0.5), (0.1, 0.0)
_UNITS = {"heavy_tail": 3.0, "height": 0.5, "edge": 0.5}
_MATTERS_UP_TO = 0.005  # in odds: the score heeds higher ones less, since no step may take them


def both_kinds(rows: Rows) -> Array:
    """`2 x j x f`: for any reading, and for a smooth one."""
    return np.array([fitted(rows), fitted(rows.where(rows.smooth > 0))])


def fitted(rows: Rows) -> Array:
    """`j x f` coefficients, to two decimals. None of a point's figures has a negative one."""
    count = len(RECORD)
    centre = np.r_[0, np.median(rows.figures[:, 1:], axis=0)]
    unit = np.r_[1, rows.figures[:, 1:count].std(0).clip(0.3, 1), np.ones(len(FIGURES) - count)]
    unit[list(map(FIGURES.index, _UNITS))] = list(_UNITS.values())
    rows = rows._replace(figures=((rows.figures - centre) / unit).astype(np.float32))
    first = FIRST * unit
    first[:, 0] += FIRST @ centre
    kinds = [_OF_THE_CONSTANT, _OF_THE_RECORD, _OF_THE_POINT]
    squared, plain = np.repeat(kinds, [1, count - 1, len(FIGURES) - count], axis=0).T

    def table(free: Array) -> Array:
        whole = first.copy()
        whole[FITTED] = free
        return whole

    def penalised(free: Array) -> tuple[float, Array]:
        change = table(free) - first
        size = np.sqrt(change**2 + 0.003)
        value, slopes = score(first + change, rows)
        value += (squared * change**2 / 2 + plain * size).sum()
        return value, (slopes + squared * change + plain * change / size)[FITTED]

    least = as_table({name: term.least for name, term in OF_THE_FIT.items()}) * unit
    least[:, :count] = -np.inf
    bounds = [(low, None) for low in least[FITTED]]
    options = {"maxiter": 400, "maxcor": 20}
    found = minimize(penalised, first[FITTED], jac=True, bounds=bounds, options=options)
    coefficients = table(found.x) / unit
    coefficients[:, 1:] = coefficients[:, 1:].round(2)
    coefficients[:, 0] -= coefficients[:, 1:] @ centre[1:]
    return coefficients.round(2) + 0.0


def odds_of(coefficients: Array, rows: Rows) -> tuple[Array, Array]:
    """Those of each row, and of each of its terms, `j x r`.

    The ends of a step add in squares. Each is given the share that it would have if all were alike.
    """
    exponents = coefficients.astype(np.float32) @ rows.figures.T
    terms = np.exp(exponents.clip(-40, 25)) / np.sqrt(rows.ends)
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
