"""Choosing the settings of the next trial, and the fallback when nothing new is admissible."""

import math

import numpy as np
from scipy.spatial.distance import cdist

from botorch_vabo._errors import NoSafePointError
from botorch_vabo.acquisition._region import Array
from botorch_vabo.acquisition._starts import Scored, score
from botorch_vabo.budget._schedule import StepTerms
from botorch_vabo.study._accounts import Accounts
from botorch_vabo.study._axes import SAME_POINT
from botorch_vabo.study._goal import Goal, improvement_goal
from botorch_vabo.study._parameters import Value
from botorch_vabo.study._scouting import scouts
from botorch_vabo.study._search import search
from botorch_vabo.study._space import Space
from botorch_vabo.study._surrogate import Surrogate

Settings = dict[str, Value]

_WORTH_A_DETOUR = math.log(10)


def choose(
    surrogate: Surrogate,
    space: Space,
    accounts: Accounts,
    terms: StepTerms,
    rng: np.random.Generator,
) -> tuple[Settings, str]:
    """The settings, and a note that is empty unless they are a fallback."""
    pending = np.reshape(
        [surrogate.encode(trial.parameters, trial.context) for trial in accounts.pending],
        (-1, surrogate.axes.size),
    )
    goal = improvement_goal(
        surrogate,
        Space(space.axes, space.pinned) if space.reach else space,
        terms,
        pending,
        accounts.steps_left,
    )
    scored = search(goal, space, surrogate.points, rng)
    tried = np.concatenate([surrogate.points, pending])
    untried = scored[_apart(scored.points, tried)]
    ranked = untried.admissible()
    if len(ranked) and surrogate.noisy.any():  # then a second reading is worth something too
        ranked = scored[_apart(scored.points, pending)].admissible()
    preferred = [
        _towards_distant_best(goal, space, scored, ranked, tried, rng),
        scouts(goal, space, untried, pending, accounts.steps_left, rng).points,
        ranked.points,
    ]
    for point in np.concatenate(preferred):
        if (settings := space.settings(point)) is not None:
            # The verdict is on the settings as they are handed out, after all rounding.
            exact = surrogate.encode(settings, space.pinned)[None]
            if surrogate.risks(surrogate.marginals(exact), terms)[0] <= terms.epsilon:
                return settings, ""
    return _fallback(goal, space, terms, untried)


def _apart(points: Array, others: Array) -> np.ndarray:
    return cdist(points, others, "chebyshev").min(-1, initial=np.inf) > SAME_POINT


def _towards_distant_best(
    goal: Goal, space: Space, scored: Scored, ranked: Scored, tried: Array, rng: np.random.Generator
) -> Array:
    """Where `max_move` hides a far better point, the admissible points that come closer to it."""
    if not space.reach:
        return scored.points[:0]
    anywhere = search(goal, Space(space.axes, space.pinned), goal.surrogate.points, rng)
    anywhere = anywhere[_apart(anywhere.points, tried)].admissible()
    within_reach = ranked.values.max(initial=-np.inf)
    if len(anywhere) == 0 or anywhere.values[0] < within_reach + _WORTH_A_DETOUR:
        return scored.points[:0]
    target = anywhere.points[0]
    nearest = space.snap(space.region.project(target[None]))
    options = (scored + score(goal, nearest)).admissible().points
    options = options[goal.trips.log_success(space.axes.for_model(options)[0])[0] > -1]
    distances = np.linalg.norm(options - target, axis=-1)
    order = np.argsort(distances, kind="stable")
    now = np.linalg.norm(space.position(target) - target)
    return options[order[distances[order] < now - SAME_POINT]]


def _fallback(goal: Goal, space: Space, terms: StepTerms, untried: Scored) -> tuple[Settings, str]:
    """Settings already seen to be feasible: the best admissible ones, or else the safest."""
    surrogate, problem = goal.surrogate, goal.surrogate.problem
    cause = _cause(surrogate, space, terms, untried)
    known = [
        (trial, settings)
        for trial in surrogate.trials
        if surrogate.is_feasible(trial)
        and space.allows(
            settings := {name: space.pinned.get(name, v) for name, v in trial.parameters.items()}
        )
    ]
    if not known:
        raise NoSafePointError(
            f"{cause} No point seen to be feasible can stand in: none lies within the bounds, "
            "steps, constraints and `max_move`. Record one with `add_observation`, or say where "
            "the plant stands with `ask(current=...)`."
        )
    marginals = surrogate.marginals(np.array([surrogate.encode(s, space.pinned) for _, s in known]))
    risks = surrogate.risks(marginals, terms)
    # Having been feasible under other conditions vouches for nothing: there the model must agree.
    same = [
        all({**t.parameters, **t.context}[k] == v for k, v in space.pinned.items())
        for t, _ in known
    ]
    usable = np.flatnonzero(np.array(same) | (risks <= problem.delta))
    if len(usable) == 0:
        raise NoSafePointError(
            f"{cause} The points seen to be feasible were measured under other conditions, and "
            f"under {dict(space.pinned)} even the safest has a risk of {risks.min():.2g}. Measure "
            "settings that you know to be safe now, and record them with `add_observation`."
        )
    losses = marginals.mean[:, 0].mean(-1).numpy() * (-1 if problem.maximize else 1)
    best = min(usable, key=lambda i: (max(risks[i], terms.epsilon), losses[i]))
    which = "best" if risks[best] <= terms.epsilon else "safest"
    return known[best][1], (
        f"This repeats the {which} settings seen to be feasible, at a risk of {risks[best]:.2g}. {cause}"
    )


def _cause(surrogate: Surrogate, space: Space, terms: StepTerms, untried: Scored) -> str:
    """Why nothing new is admissible, and what would change that."""
    if len(untried) == 0:
        return "No untried settings are left within the bounds, constraints and `max_move`."
    nearest = untried.safest(1).points
    marginals = surrogate.marginals(nearest)
    tail = terms.epsilon / max(len(terms.limits), 1)
    extremes = surrogate.quantiles(marginals, [tail, 1 - tail])[:, 0]
    needs = []
    for limit, allowance in zip(terms.limits, terms.allowances, strict=True):
        column = surrogate.problem.outcomes.index(str(limit.outcome))
        violation = max(map(limit.violation, extremes[:, column]))
        if violation > allowance:
            needs.append(
                f"{limit.outcome!r} may be broken by {violation:.3g} (a cost of "
                f"{limit.cost(violation):.3g}) where {allowance:.3g} is allowed"
            )
    shown = {
        k: float(f"{v:.6g}") if isinstance(v, float) else v
        for k, v in space.axes.decode(nearest[0]).items()
    }
    return (
        f"No untried settings are admissible. The least risky, {shown}, have a risk of "
        f"{surrogate.risks(marginals, terms)[0]:.2g} where {terms.epsilon:.2g} is allowed: "
        f"{'; '.join(needs) or 'the limits are too close together'}. To unlock them, state the "
        "limit's `typical_range` or `noise`, or `lengthscales`; use finer steps; record a safe "
        "measurement there with `add_observation`; or `extend` the budget or delta."
    )
