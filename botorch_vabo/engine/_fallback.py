"""What happens when nothing new is admissible: a known point stands in, and the note says why."""

from collections.abc import Sequence

import numpy as np

from botorch_vabo._errors import NoSafePointError
from botorch_vabo.acquisition import Scored
from botorch_vabo.budget import StepTerms
from botorch_vabo.engine._proposal_landscape import ProposalLandscape
from botorch_vabo.engine._space import Settings, Space
from botorch_vabo.engine._surrogate import Surrogate
from botorch_vabo.problem import Accounts, Trial, TrialStatus, Value

UNLOCK = (
    "To unlock them, state the limit's `typical_range` or `noise`, or `lengthscales`; use "
    "finer steps; record a safe measurement there with `add_observation`; or `extend` the "
    "budget or delta."
)


def fallback(
    landscape: ProposalLandscape,
    space: Space,
    terms: StepTerms,
    untried: Scored,
    accounts: Accounts,
) -> tuple[Settings, str]:
    """Settings already seen to be feasible: the best admissible ones, or else the safest."""
    surrogate = landscape.surrogate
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
        ways_out = "Record one with `add_observation`."
        if space.reach:
            ways_out += (
                f" `max_move` keeps the settings within {space.reach}; if the plant stands "
                "elsewhere, say so with `ask(current=...)`."
            )
        raise NoSafePointError(
            f"{cause} No point seen to be feasible can stand in: none lies within the bounds, "
            f"steps, constraints and `max_move`. {ways_out}"
        )
    points = np.array([surrogate.encode(settings, space.pinned) for _, settings in known])
    marginals = surrogate.marginals(points)
    risks = surrogate.risks(marginals, terms)
    measured_safe = _measured_safe(
        [trial for trial, _ in known], surrogate, space, accounts.history
    )
    # Settings that no reading vouches for may take half of what is left of δ.
    affordable = risks <= max(accounts.spare_risk / 2, terms.epsilon)
    usable = np.flatnonzero((measured_safe | affordable) & landscape.clear_of_trips(points))
    if len(usable) == 0:
        raise NoSafePointError(
            f"{cause} No point seen to be feasible can stand in: each was measured under other "
            "conditions, has since failed twice, or is in doubt because a repeat broke a limit, "
            f"as happens under noise. The safest has a risk of {risks.min():.2g}. Measure "
            "safe settings, further from the limits, and record them with `add_observation`."
        )
    losses = -surrogate.roles.sign * surrogate.expected_objectives(marginals)
    best = min(usable, key=lambda i: (max(risks[i], terms.epsilon), losses[i]))
    which = "best" if risks[best] <= terms.epsilon else "safest"
    return known[best][1], (
        f"This repeats the {which} settings seen to be feasible, "
        f"at a risk of {risks[best]:.2g}. {cause}"
    )


def _measured_safe(
    trials: Sequence[Trial], surrogate: Surrogate, space: Space, history: Sequence[Trial]
) -> np.ndarray:
    """For which of these feasible trials the reading itself vouches.

    It does so only under its own conditions, and only while the last reading there is feasible.
    Under noise, one fallback that breaks a limit puts all of them in doubt.
    """
    breaks = surrogate.problem.breaks_a_limit
    noisy = surrogate.noisy[surrogate.feasible_bands.columns].any()
    if noisy and any(trial.fallback and breaks(trial.outcomes) for trial in history):
        return np.zeros(len(trials), dtype=bool)
    broke_last = {
        _place(trial): breaks(trial.outcomes)
        for trial in history
        if breaks(trial.outcomes) or trial.status == TrialStatus.COMPLETED
    }
    return np.array(
        [space.pinned.items() <= _place(t) and not broke_last[_place(t)] for t in trials]
    )


def _place(trial: Trial) -> frozenset[tuple[str, Value]]:
    return frozenset({**trial.parameters, **trial.context}.items())


def _cause(surrogate: Surrogate, space: Space, terms: StepTerms, untried: Scored) -> str:
    """Why nothing new is admissible, and what would change that."""
    if len(untried) == 0:
        return (
            "No untried settings are left within the bounds, constraints and `max_move`, other "
            "than those that are likely to fail or sure to break a limit."
        )
    nearest = untried.safest(1).points
    marginals = surrogate.marginals(nearest)
    tail = terms.epsilon / max(len(terms.limits), 1)
    extremes = surrogate.quantiles(marginals, [tail, 1 - tail])[:, 0]
    needs = []
    for limit, allowance, column in zip(
        terms.limits, terms.allowances, surrogate.roles.limited, strict=True
    ):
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
        f"{'; '.join(needs) or 'the limits are too close together'}. {UNLOCK}"
    )
