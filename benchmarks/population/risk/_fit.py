"""From labelled points to the coefficients."""

import numpy as np
from scipy.optimize import minimize

from ...problems import Array
from ._campaigns import USUAL_RISK, USUAL_TAIL, Coefficients, Rows

_MATTERS_UP_TO = 0.005  # in odds: the score heeds higher ones less, since no step may take them
# Of a step, in a plant's odds. With whole plants held out, 1.6 scores alike and 3 worse.
_POWER = 2
_FIRST_BACKGROUND = 3e-4
# On the squared relative change of each coefficient. Few plants are dangerous, so most are loosely
# determined. With whole plants held out, 0 to 30 score alike. Smooth plants set no longest reach.
_PENALTIES = np.array([0.0, 3, 30, 30, 30, 30])


def fitted(rows: Rows, first: dict[str, float]) -> dict[str, float]:
    """To three digits. None is negative, so the risk falls as forecasts come right."""
    units = np.array([_FIRST_BACKGROUND, *first.values()])

    def loss(shares: Array) -> float:
        background, *coefficients = shares * units
        penalty = float(_PENALTIES @ np.square(shares - 1))
        return score(odds_of(Coefficients(*coefficients), background, rows), rows) + penalty

    bounds = [(0.01, USUAL_RISK / _FIRST_BACKGROUND / 2), *[(0.01, None)] * len(first)]
    found = minimize(loss, np.ones(len(units)), bounds=bounds, tol=1e-12)
    values = (float(f"{value:.3g}") for value in (found.x * units)[1:])
    return dict(zip(first, values, strict=True))


def odds_of(coefficients: Coefficients, background: float, rows: Rows) -> Array:
    """Those of passing the allowance, which are the usual ones where the package's are.

    Away from there the package's change with the fourth power of a step, and a plant's with less.
    The `background` stands for what no shorter step would avoid, such as a drift. It leaves that
    much less of the usual risk to the step.
    """
    hidden = rows.room * np.exp(coefficients.by_skew * rows.skew)
    hidden /= coefficients.reach(rows.miss)
    repeated = USUAL_TAIL * coefficients.by_error * rows.error
    of_step = (USUAL_RISK - background) * (rows.distance * np.hypot(hidden, repeated)) ** _POWER
    return of_step + rows.forecast + background


def score(odds: Array, rows: Rows) -> float:
    """A proper score, lower for better odds.

    Its slope by the log odds is that of the log score, over √(1 + odds / `_MATTERS_UP_TO`).
    """
    if_kept = 2 * odds / (np.sqrt(1 + odds / _MATTERS_UP_TO) + 1)
    if_passed = 2 * np.arcsinh(np.sqrt(_MATTERS_UP_TO / odds))
    return float(rows.weight @ ((1 - rows.chance) * if_kept + rows.chance * if_passed))
