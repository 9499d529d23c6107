"""What kept a step from being longer, and what would lengthen it."""

import numpy as np
from scipy.spatial.distance import cdist

from botorch_vabo.acquisition import Bands
from botorch_vabo.budget import StepTerms
from botorch_vabo.engine.space import Settings, Space
from botorch_vabo.engine.surrogate import Surrogate
from botorch_vabo.models import Array
from botorch_vabo.problem import SAME_POINT

_LONGER = 1.25  # times the step: if that is admissible too, the risk did not decide its length

_MORE_BUDGET = "A larger budget or delta would lengthen it."
_VOUCH = (
    "So would `smooth=True` on the limit, if you can vouch that it has no cliff, kink, plateau or "
    "exponential rise."
)
# By the cause of the doubt: the reason, and the remedy.
_REASONS = {
    "noise": (
        "its noise leaves little room",
        "Averaging several samples into each reading would lengthen it, as would a larger budget.",
    ),
    "forecast": ("it may come close to what the budget allows", _MORE_BUDGET),
    "step": (
        "its readings so far say little of what lies ahead",
        "Steps grow as forecasts come right. Longer `lengthscales`, if you know them, or a larger "
        "delta would lengthen it.",
    ),
    "surprise": (
        "its latest readings were not forecast well",
        "Steps grow as forecasts come right. Check those readings for a mistake.",
    ),
    "untested": (
        "it has not been measured in this direction",
        "Steps grow as it is. Safe measurements there, recorded with `add_observation`, help too.",
    ),
    "advance": (
        "a knob goes beyond its earlier settings, and trouble is likelier near the end of a range",
        "If the plant is sound well beyond that end, a wider range would lengthen it.",
    ),
    "failed run": (
        "the twin failed close by",
        "If the fault was the simulation's own, mend it and simulate again.",
    ),
    "jump": ("it passes or fails, and failed close by", _MORE_BUDGET),
}


def held_back_by(
    surrogate: Surrogate, space: Space, terms: StepTerms, settings: Settings
) -> str | None:
    """Of a step to new settings that were chosen under these terms; None if nothing did."""
    point = surrogate.encode(settings, space.pinned)
    if names := _at_max_move(space, point):
        return (
            f"This step is held back by the `max_move` of {' and '.join(map(repr, names))}. "
            "A larger one would lengthen it."
        )
    origin = surrogate.points[cdist(point[None], surrogate.points).argmin()]
    longer = _lengthened(space, origin, point)
    if np.abs(longer - point).max() <= SAME_POINT:
        return None
    marginals = surrogate.marginals(longer[None])
    if surrogate.risks(marginals, terms)[0] <= terms.epsilon:
        return None
    allowances = surrogate.standard_terms(terms).allowances
    roles, bands = surrogate.roles, Bands(surrogate.limits, allowances)
    outside = bands.each(marginals, marginals.measured_deviation, outside=True)[1]
    column = bands.columns[int(outside.argmax())]
    causes = surrogate.predictor.variance_by_cause(surrogate.inputs(longer[None])[0], column)
    why, remedy = _REASONS[cause := max(causes, key=causes.__getitem__)]
    name, limit = roles.names[column], terms.limits[roles.owners[roles.limited.index(column)]]
    if cause in ("step", "advance") and not limit.smooth:
        remedy = f"{remedy} {_VOUCH}"
    where = f", at {name!r}" * (name != limit.outcome)
    return f"This step is held back by the limit on {limit.outcome!r}{where}: {why}. {remedy}"


def _at_max_move(space: Space, point: Array) -> list[str]:
    here, anywhere = space.region, space.without_max_move.region
    at_end = (point <= here.low + SAME_POINT) & (here.low > anywhere.low + SAME_POINT)
    at_end |= (point >= here.high - SAME_POINT) & (here.high < anywhere.high - SAME_POINT)
    return [name for name in space.within_move if at_end[space.axes.ordered[name].column]]


def _lengthened(space: Space, origin: Array, point: Array) -> Array:
    """If only stepped knobs moved, by one more of their steps."""
    step, fine = point - origin, space.continuous_region.free
    if (np.abs(step[fine]) > SAME_POINT).any():
        longer = point + (_LONGER - 1) * step * fine
    else:
        longer = point.copy()
        for axis in space.axes.ordered.values():
            if space.region.free[column := axis.column] and not axis.continuous:
                longer[column] = axis.at_rank(axis.rank(point[column]) + np.sign(step[column]))
    return longer.clip(space.region.low, space.region.high)
