"""What happens when nothing new is admissible: known settings or `home` stand in, or nothing."""

import numpy as np

from botorch_vabo._errors import NoSafePointError
from botorch_vabo.acquisition import Scored
from botorch_vabo.budget import StepTerms, choose_fallback
from botorch_vabo.engine import _explanations, _tuning
from botorch_vabo.engine._incumbents import judge
from botorch_vabo.engine._proposal_landscape import ProposalLandscape
from botorch_vabo.engine._space import Settings, Space
from botorch_vabo.problem import SAME_POINT, is_vetoed


def fallback(
    landscape: ProposalLandscape, space: Space, terms: StepTerms, untried: Scored
) -> tuple[Settings, str]:
    """The settings that the risk policy chooses, and a note that says why.

    Raises:
        NoSafePointError: If it chooses none.
    """
    surrogate = landscape.surrogate
    options = _repeatable(landscape, space)
    repeats, home = len(options), usable_home(space)
    options += [] if home is None else [home]
    risks, losses = [], []
    if options:
        marginals = surrogate.marginals(
            np.array([surrogate.encode(s, space.pinned) for s in options])
        )
        risks = surrogate.risks(marginals, terms).tolist()
        losses = [-score for score in surrogate.balance(surrogate.expected_gains(marginals))]
    chosen = choose_fallback(terms, risks, losses, None if home is None else repeats)
    cause = _explanations.why_nothing_new(surrogate, space, terms, untried)
    if chosen is None:
        safest = (options[int(np.argmin(risks))], min(risks)) if options else None
        raise NoSafePointError(_explanations.refusal(surrogate, space, terms, cause, safest))
    note = _explanations.about_fallback(surrogate, terms, options[chosen], risks[chosen])
    return options[chosen], f"{note} {cause} {_explanations.UNLOCK * bool(len(untried))}".strip()


def usable_home(space: Space) -> Settings | None:
    """`home`, if there is one and the plant can go there now. Only its own veto bars it."""
    problem = space.axes.problem
    if problem.home is None or not space.holds(problem.home):
        return None
    return None if is_vetoed(problem, space.vetoes.trials, problem.home) else dict(problem.home)


def _repeatable(landscape: ProposalLandscape, space: Space) -> list[Settings]:
    """Settings that met the limits, have not broken one or tripped since, and are allowed now."""
    surrogate = landscape.surrogate
    rows = surrogate.feasible_rows(under_any_conditions=False)
    if not (rows := [row for row in rows if space.allows(surrogate.trials[row].parameters)]):
        return []
    options = [dict(surrogate.trials[row].parameters) for row in rows]
    points = np.array([surrogate.encode(settings, space.pinned) for settings in options])
    # A reading says nothing of other conditions, under which they may be known to break a limit.
    unmoved = np.abs(points - surrogate.points[rows]).max(-1) < SAME_POINT
    likely = unmoved | (judge(surrogate, rows, points)[1] >= _tuning.LIKELY_FEASIBLE)
    sound = likely & landscape.clear_of_trips(points)
    return [s for s, is_sound in zip(options, sound, strict=True) if is_sound]
