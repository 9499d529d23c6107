"""Choosing the settings of the next trial."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from botorch_vabo.acquisition import Scored, score
from botorch_vabo.budget import Ledger, StepTerms
from botorch_vabo.engine import _tuning
from botorch_vabo.engine.choice._explanations import COARSE_STEP, UNLOCK, WAY_BACK, about_rules
from botorch_vabo.engine.choice._fallback import fallback
from botorch_vabo.engine.choice._held_back import held_back_by
from botorch_vabo.engine.choice._proposal_scorer import ProposalScorer, improvement_scorer
from botorch_vabo.engine.choice._search import search
from botorch_vabo.engine.space import Settings, Space, dialled, on_grain
from botorch_vabo.engine.surrogate import Surrogate
from botorch_vabo.models import Array
from botorch_vabo.problem import SAME_POINT, Accounts


class Chosen(NamedTuple):
    """The fields of the same names in a `Trial`."""

    parameters: Settings
    epsilon: float
    fallback: bool
    note: str
    held_back_by: str | None = None


def choose(
    surrogate: Surrogate,
    space: Space,
    accounts: Accounts,
    terms: StepTerms,
    rng: np.random.Generator,
    *,
    rounded: bool,
) -> Chosen:
    """New settings if any are admissible, or else a fallback."""
    for sought in _terms_to_search(terms, accounts.ledger.spent):
        found, scorer, untried = _best_admissible(surrogate, space, accounts, sought, rng)
        if found is not None:
            settings, own = found.parameters, replace(sought, epsilon=found.epsilon)
            reason = held_back_by(surrogate, space, own, settings)
            settings = _dialled(surrogate, space, accounts, own, settings) if rounded else settings
            note = found.note if surrogate.has_feasible else f"{WAY_BACK} {found.note}".strip()
            return found._replace(parameters=settings, note=note, held_back_by=reason)
    settings, note = fallback(scorer, space, terms, untried)
    return Chosen(settings, terms.epsilon, True, note)


def _terms_to_search(terms: StepTerms, spent: Sequence[float]) -> list[StepTerms]:
    """The terms to search under: first with a buffer on each limit that has cost something."""
    allowances = tuple(
        allowance * (1 - _tuning.BUFFER * (cost > 0))
        for allowance, cost in zip(terms.allowances, spent, strict=True)
    )
    buffered = replace(terms, allowances=allowances)
    return [terms] if allowances == terms.allowances else [buffered, terms]


def _best_admissible(
    surrogate: Surrogate,
    space: Space,
    accounts: Accounts,
    terms: StepTerms,
    rng: np.random.Generator,
) -> tuple[Chosen | None, ProposalScorer, Scored]:
    """The settings, if there are any; and what a fallback would need to know."""
    pending = _unread(surrogate, accounts)
    scorer = improvement_scorer(surrogate, space.without_max_move, terms, pending, accounts.ledger)
    scored = search(scorer, space, surrogate.points, rng)
    tried = np.concatenate([surrogate.points, pending])
    untried = _worth_trying(scorer, space, scored, tried)
    ranked = untried.admissible()
    if len(ranked) and surrogate.noisy.any():  # then a second reading is worth something too
        ranked = _worth_trying(scorer, space, scored, pending).admissible()
    first_steps, locked = _first_steps(scorer, space, tried, scored.admissible().points)
    fine = space.continuous_region.free.any()
    explore_from = (_tuning.STEPS_LEFT_TO_EXPLORE if fine else 1) * accounts.problem.horizon
    time_to_explore = _tuning.POLISHING_STEPS < accounts.steps_left <= explore_from
    if not time_to_explore:
        first_steps = first_steps[:0]
    elif found := _at_more_risk(surrogate, space, accounts.ledger, terms, first_steps):
        return found, scorer, untried
    preferred = [
        first_steps.admissible().points,
        _towards_distant_best(scorer, space, scored, ranked, pending, rng),
        ranked.points[_well_apart(ranked.points, pending, surrogate.points)],
        ranked.points,
    ]
    for point in np.concatenate(preferred):
        if (settings := space.settings(point)) is None:
            continue
        # The verdict is on the settings as they are handed out, after all rounding.
        if _risk(surrogate, space, terms, settings) <= terms.epsilon:
            names = ", ".join(map(repr, locked))
            note = f"Some settings of {names} are too risky to try so far. {UNLOCK}"
            ruled = _behind_a_gap(space, np.vstack([tried, point])) if time_to_explore else []
            note = f"{note * bool(locked)} {about_rules(ruled)}".strip()
            return Chosen(settings, terms.epsilon, False, note), scorer, untried
    found = None if fine else _at_more_risk(surrogate, space, accounts.ledger, terms, untried)
    return found, scorer, untried


def _at_more_risk(
    surrogate: Surrogate, space: Space, ledger: Ledger, terms: StepTerms, steps: Scored
) -> Chosen | None:
    """The safest of these coarse steps, if none is admissible and later trials can spare it.

    It cannot be made shorter, so it would otherwise stay a little too risky for good. Until
    a slope has been seen, though, its risk is too much of a guess.
    """
    if len(steps.admissible()) or len(np.unique(surrogate.points, axis=0)) < 2:
        return None
    spare = ledger.policy.spare(len(ledger.entries), terms.remaining_risk, _tuning.LEFT_TO_LATER)
    options = filter(None, map(space.settings, steps.safest(len(steps)).points))
    if (settings := next(options, None)) is None:
        return None
    if not (risk := _risk(surrogate, space, terms, settings)) <= spare:
        return None
    return Chosen(settings, max(risk, terms.epsilon), False, COARSE_STEP)


def _risk(surrogate: Surrogate, space: Space, terms: StepTerms, settings: Settings) -> float:
    marginals = surrogate.marginals(surrogate.encode(settings, space.pinned)[None])
    return float(surrogate.risks(marginals, terms)[0])


def _unread(surrogate: Surrogate, accounts: Accounts) -> Array:
    """The points of the pending trials whose objective is still to come."""
    objectives = accounts.problem.objectives.keys()
    trials = (t for t in accounts.pending if not (t.partial and objectives <= t.outcomes.keys()))
    points = [surrogate.encode(trial.parameters, trial.context) for trial in trials]
    return np.reshape(points, (-1, surrogate.axes.size))


def _dialled(
    surrogate: Surrogate, space: Space, accounts: Accounts, terms: StepTerms, settings: Settings
) -> Settings:
    """Rounder settings that are admissible too, and make much the same step."""
    tried = np.concatenate([surrogate.points, _unread(surrogate, accounts)])
    step = cdist(surrogate.encode(settings, space.pinned)[None], tried).min()
    within = max(_tuning.DIAL_ERROR * step, SAME_POINT)

    def admissible(points: Array) -> np.ndarray:
        return surrogate.risks(surrogate.marginals(on_grain(points)), terms) <= terms.epsilon

    return dialled(space, settings, within, admissible)


def _first_steps(
    scorer: ProposalScorer, space: Space, tried: Array, best: Array
) -> tuple[Scored, list[str]]:
    """Points that first move a stepped knob or try a category; and the knobs with none admissible.

    Such a step is too large to be admissible near a limit, where the search settles, and looks dull
    where there is room for it. Constrained EI alone would therefore never take it.
    """
    unmoved = np.ptp(tried, axis=0) == 0
    knobs = {name: part for name, part in space.discrete_columns.items() if unmoved[part].any()}
    if not knobs:
        return Scored(tried[:0], np.empty(0), np.empty(0)), []
    few, recent = _tuning.FIRST_STEP_ORIGINS, tried[-_tuning.RECENT_ORIGINS :]
    known = score(scorer, space.snap(space.region.project(np.vstack([recent, best[:few]]))))
    centres = np.vstack([known.safest(few).points, known.admissible()[:few].points])
    steps = score(scorer, np.vstack([centres, space.neighbours(centres)]))
    steps = steps[scorer.clear_of_trips(steps.points)]
    new = (np.abs(steps.points - tried[0]) > SAME_POINT) & unmoved
    moves = np.array([new[:, part].any(-1) for part in knobs.values()])
    free = (moves & (steps.margins >= 0)).any(-1)
    locked = [name for name, can in zip(knobs, free, strict=True) if not can]
    return steps[np.flatnonzero(moves.any(0))], locked


def _behind_a_gap(space: Space, tried: Array) -> list[str]:
    """The continuous knobs that never moved, and that a rule lets move far but not a little."""
    if not space.axes.problem.rules.curved:
        return []
    names, everywhere = [], space.without_max_move.continuous_region
    for name, axis in space.axes.ordered.items():
        if everywhere.free[axis.column] and np.ptp(tried[:, axis.column]) <= _tuning.RULE_GAP:
            line = np.tile(tried[-1], (round(1 / _tuning.RULE_GAP) + 1, 1))
            line[:, axis.column] = np.linspace(0, 1, len(line))
            moves = np.abs(line - tried[-1]).max(-1)[space.exclusions.margins(line) >= 0]
            moves = moves[moves > _tuning.RULE_GAP / 2]
            names += [name] * bool(len(moves) and moves.min() > 2 * _tuning.RULE_GAP)
    return names


def _apart(points: Array, others: Array) -> np.ndarray:
    return cdist(points, others, "chebyshev").min(-1, initial=np.inf) > SAME_POINT


def _well_apart(points: Array, pending: Array, read: Array) -> np.ndarray:
    """A pending trial that may be noisy leaves its own settings about as promising as before."""
    if len(pending) == 0:
        return np.zeros(len(points), dtype=bool)  # nothing to prefer them for
    return cdist(points, pending).min(-1) > _tuning.APART * cdist(points, read).min(-1)


def _worth_trying(scorer: ProposalScorer, space: Space, scored: Scored, tried: Array) -> Scored:
    """The points not among `tried`, without those that a discrete space would only run out onto.

    A continuous space always has something better to offer. A discrete one would go on to settings
    that trip, or that surely break a limit, merely because they are all that is left.
    """
    untried = scored[_apart(scored.points, tried) & (space.exclusions.margins(scored.points) >= 0)]
    if space.continuous_region.free.any() or len(untried) == 0:
        return untried
    surrogate = scorer.surrogate
    feasible = surrogate.feasible_bands.log_probability(surrogate.marginals(untried.points))
    return untried[scorer.clear_of_trips(untried.points) & (feasible.numpy() > _tuning.HOPELESS)]


def _towards_distant_best(
    scorer: ProposalScorer,
    space: Space,
    scored: Scored,
    ranked: Scored,
    pending: Array,
    rng: np.random.Generator,
) -> Array:
    """Where `max_move` hides a far better point, the admissible points that come closer to it.

    With nothing left to try anywhere, the better point is the best one seen to be feasible.
    """
    if not space.within_move:
        return scored.points[:0]
    surrogate, everywhere = scorer.surrogate, space.without_max_move
    tried = np.concatenate([surrogate.points, pending])
    found = search(scorer, everywhere, surrogate.points, rng)
    targets = _worth_trying(scorer, everywhere, found, tried).admissible()
    targets = targets[targets.values > ranked.values.max(initial=-np.inf) + _tuning.WORTH_A_DETOUR]
    if len(targets) == 0 and len(ranked) == 0:
        feasible = surrogate.points[surrogate.feasible_rows(under_any_conditions=False)]
        targets = score(
            scorer, feasible[everywhere.region.contains(feasible, SAME_POINT)]
        ).admissible()
        if space.region.contains(targets.points[:1], SAME_POINT).any():
            return scored.points[:0]  # `max_move` allows it, and repeating it is a fallback
    if len(targets) == 0:
        return targets.points
    target = targets.points[0]
    nearest = space.snap(space.region.project(target[None]))
    options = (scored + score(scorer, nearest)).admissible().points
    options = options[scorer.clear_of_trips(options) & _apart(options, pending)]
    distances = np.linalg.norm(options - target, axis=-1)
    order = np.argsort(distances, kind="stable")
    now = np.linalg.norm(space.position(target) - target)
    return options[order[distances[order] < now - SAME_POINT]]
