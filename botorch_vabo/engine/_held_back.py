"""What kept a step from being longer, and what would lengthen it."""

import numpy as np
from scipy.spatial.distance import cdist

from botorch_vabo.acquisition import StudentMarginals
from botorch_vabo.budget import StepTerms
from botorch_vabo.engine._space import Settings, Space
from botorch_vabo.engine._surrogate import Surrogate
from botorch_vabo.models import Array
from botorch_vabo.problem import SAME_POINT

_LONGER = 1.25  # times the step: if that is admissible too, the risk did not decide its length

_MORE_BUDGET = "A larger budget or delta would lengthen it."
_IF_SMOOTH = (
    "If you can vouch that it has no cliff, kink or plateau, `smooth=True` on its limit would "
    "lengthen the steps."
)
# By the term of the risk: why, and the remedy. None stands for what a smooth limit would gain.
_REASONS: dict[str, tuple[str, str | None]] = {
    "noise": (
        "its noise leaves little room",
        "Averaging several samples into each reading would lengthen it, as would a larger budget.",
    ),
    "forecast": ("it may come close to what the budget allows", _MORE_BUDGET),
    "level": ("its readings so far say little of what lies ahead", None),
    "steepening": ("it may rise ever more steeply", None),
    "hidden": ("it may do something ahead that no reading hints at", None),
    "miss": (
        "its latest readings were not forecast well",
        "Steps grow as forecasts come right. Check those readings for a mistake.",
    ),
    "untested": (
        "it has not been measured in this direction",
        "Steps grow as it is. Safe measurements there, recorded with `add_observation`, help too.",
    ),
    "advance": (
        "a knob nears the end of its range, where trouble is likelier",
        "If the plant is sound well beyond that end, a wider range would lengthen it.",
    ),
    "edge": ("it broke its limit close by", _MORE_BUDGET),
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
    return "This step is held back by {}: {}. {}".format(*main_reason(surrogate, marginals, terms))


def main_reason(
    surrogate: Surrogate, marginals: StudentMarginals, terms: StepTerms
) -> tuple[str, str, str]:
    """At one point: the limit that adds the most to the risk, why it does, and the remedy."""
    part, cause = surrogate.main_risk(marginals, terms)
    limit = terms.limits[surrogate.roles.owners[part]]
    name = surrogate.roles.names[surrogate.roles.limited[part]]
    why, remedy = _REASONS[cause]
    remedy = remedy or (_MORE_BUDGET if limit.smooth else _IF_SMOOTH)
    where = f", at {name!r}" * (name != limit.outcome)
    return f"the limit on {limit.outcome!r}{where}", why, remedy


def _at_max_move(space: Space, point: Array) -> list[str]:
    here, anywhere = space.region, space.without_max_move.region
    at_end = (point <= here.low + SAME_POINT) & (here.low > anywhere.low + SAME_POINT)
    at_end |= (point >= here.high - SAME_POINT) & (here.high < anywhere.high - SAME_POINT)
    return [name for name in space.reach if at_end[space.axes.ordered[name].column]]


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
