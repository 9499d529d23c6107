"""From labelled points to the coefficients."""

import numpy as np
from scipy.optimize import minimize

from ...problems import Array
from ._campaigns import USUAL_RISK, USUAL_TAIL, Coefficients, Rows

_MATTERS_UP_TO = 0.005  # in odds: the score heeds higher ones less, since no step may take them
_POWER = (
    2  # of a step, in a plant's odds. With whole plants held out, 1.6 scores alike and 3 worse.
)
_FIRST_BACKGROUND = 3e-4
# On the squared relative change of each coefficient but the first reach. Few plants are dangerous,
# so the others are loosely determined. With whole plants held out, 0 to 30 score alike.
_PENALTY = 30.0


def fitted(rows: Rows, first: dict[str, float]) -> dict[str, float]:
    """To three digits. None is negative, so the risk falls as forecasts come right."""
    units = np.array([_FIRST_BACKGROUND, *first.values()])

    def loss(shares: Array) -> float:
        background, *coefficients = shares * units
        penalty = _PENALTY * float(np.square(shares[2:] - 1).sum())
        return score(odds_of(Coefficients(*coefficients), background, rows), rows) + penalty

    found = minimize(loss, np.ones(len(units)), bounds=[(0.01, None)] * len(units), tol=1e-12)
    values = (float(f"{value:.3g}") for value in (found.x * units)[1:])
    return dict(zip(first, values, strict=True))


def odds_of(coefficients: Coefficients, background: float, rows: Rows) -> Array:
    """Those of passing the allowance, which are the usual ones where the package's are.

    Away from there the package's change with the fourth power of a step, and a plant's with less.
    The `background` stands for what no shorter step would avoid, such as a drift. Either would
    otherwise bend the fit where it decides.
    """
    hidden = rows.room * np.exp(coefficients.by_skew * rows.skew)
    hidden /= coefficients.reach(rows.miss)
    repeated = USUAL_TAIL * coefficients.by_error * rows.error
    of_step = USUAL_RISK * (rows.distance * np.hypot(hidden, repeated)) ** _POWER
    return of_step + rows.forecast + background


def score(odds: Array, rows: Rows) -> float:
    """A proper score, lower for better odds.

    Its slope by the log odds is that of the log score, over √(1 + odds / `_MATTERS_UP_TO`).
    """
    if_kept = 2 * odds / (np.sqrt(1 + odds / _MATTERS_UP_TO) + 1)
    if_passed = 2 * np.arcsinh(np.sqrt(_MATTERS_UP_TO / odds))
    return float(rows.weight @ ((1 - rows.chance) * if_kept + rows.chance * if_passed))
