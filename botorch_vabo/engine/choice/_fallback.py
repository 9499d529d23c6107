"""What happens when nothing new is admissible: known settings or `home` stand in, or nothing."""

import numpy as np
from scipy.spatial.distance import cdist

from botorch_vabo._errors import NoSafePointError
from botorch_vabo.acquisition import Scored
from botorch_vabo.budget import StepTerms, choose_fallback
from botorch_vabo.engine import _tuning
from botorch_vabo.engine.choice import _explanations
from botorch_vabo.engine.choice._incumbents import judge
from botorch_vabo.engine.choice._proposal_scorer import ProposalScorer
from botorch_vabo.engine.choice._trips import Trips
from botorch_vabo.engine.space import Settings, Space
from botorch_vabo.engine.surrogate import Surrogate
from botorch_vabo.models import Array
from botorch_vabo.problem import SAME_POINT, TrialStatus, did_badly, is_vetoed


def fallback(
    scorer: ProposalScorer, space: Space, terms: StepTerms, untried: Scored
) -> tuple[Settings, str]:
    """The settings that the risk policy chooses, and a note that says why.

    Raises:
        NoSafePointError: If it chooses none.
    """
    surrogate = scorer.surrogate
    home = usable_home(space)
    options = _repeatable(surrogate, space) + ([home] if home else [])
    risks, losses = [], []
    if options:
        marginals = surrogate.marginals(_points(surrogate, space, options))
        risks = surrogate.risks(marginals, terms).tolist()
        losses = [-score for score in surrogate.balance(surrogate.expected_gains(marginals))]
    chosen = choose_fallback(terms, risks, losses, len(options) - 1 if home else None)
    cause = _explanations.why_nothing_new(surrogate, space, terms, untried)
    if chosen is None:
        safest = (options[int(np.argmin(risks))], min(risks)) if options else None
        raise NoSafePointError(_explanations.refusal(surrogate, space, terms, cause, safest))
    note = _explanations.about_fallback(surrogate, terms, options[chosen], risks[chosen])
    return options[chosen], f"{note} {cause} {_explanations.UNLOCK * bool(len(untried))}".strip()


def known_good(surrogate: Surrogate, space: Space, terms: StepTerms) -> Settings:
    """Settings at which a failure is the plant's: `home`, or else a repeat far from all failures.

    Raises:
        NoSafePointError: If there are none, or δ covers none.
    """
    problem, home = surrogate.problem, usable_home(space)
    if home and not did_badly(problem, surrogate.history, home):
        return home
    if options := _repeatable(surrogate, space):
        points = _points(surrogate, space, options)
        failed = surrogate.points[[t.status == TrialStatus.FAILED for t in surrogate.trials]]
        nearness = (-cdist(points, failed).min(-1, initial=np.inf)).tolist()
        risks = surrogate.risks(surrogate.marginals(points), terms).tolist()
        if (chosen := choose_fallback(terms, risks, nearness)) is not None:
            return options[chosen]
    if home:
        return home
    raise NoSafePointError(
        "Two trials in a row failed, and no settings that are known to be good can be tried "
        "within `max_move` and what is left of delta. Check the plant at settings that you trust, "
        "and record that with `add_observation`."
    )


def usable_home(space: Space) -> Settings | None:
    """`home`, if there is one and the plant can go there now. Only its own veto bars it."""
    problem = space.axes.problem
    if problem.home is None or not space.holds(problem.home):
        return None
    return None if is_vetoed(problem, space.vetoes.trials, problem.home) else dict(problem.home)


def _points(surrogate: Surrogate, space: Space, options: list[Settings]) -> Array:
    return np.array([surrogate.encode(settings, space.pinned) for settings in options])


def _repeatable(surrogate: Surrogate, space: Space) -> list[Settings]:
    """Settings that met the limits, have not broken one or tripped since, and are allowed now."""
    rows = surrogate.feasible_rows(under_any_conditions=False)
    if not (rows := [row for row in rows if space.allows(surrogate.trials[row].parameters)]):
        return []
    options = [dict(surrogate.trials[row].parameters) for row in rows]
    points = _points(surrogate, space, options)
    # A reading says nothing of other conditions, under which they may be known to break a limit.
    unmoved = np.abs(points - surrogate.points[rows]).max(-1) < SAME_POINT
    likely = unmoved | (judge(surrogate, rows, points)[1] >= _tuning.LIKELY_FEASIBLE)
    sound = likely & Trips(surrogate).clear(surrogate.inputs(points).numpy())
    return [s for s, is_sound in zip(options, sound, strict=True) if is_sound]
