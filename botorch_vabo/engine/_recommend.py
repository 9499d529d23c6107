"""The settings to keep once the tuning is over."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch

from botorch_vabo._errors import NoSafePointError
from botorch_vabo.budget import StepTerms
from botorch_vabo.engine import _tuning
from botorch_vabo.engine.choice import ProposalScorer, Trips, exceeding, judge, search
from botorch_vabo.engine.space import Settings, Space, Vetoes, dialled, on_grain
from botorch_vabo.engine.surrogate import Surrogate, forecasts_of
from botorch_vabo.models import Array
from botorch_vabo.problem import (
    Accounts,
    Choice,
    Forecast,
    Problem,
    Trial,
    Value,
    feasible_trials,
    gains_of,
    last_break_at,
    undominated,
)


@torch.inference_mode()
def best_experiment(
    problem: Problem, history: Sequence[Trial], feasible: Sequence[Trial]
) -> Trial | None:
    """The best of some `feasible_trials` of the history, each under its own conditions.

    Under noise the model ranks them, and of several repeats the most typical is returned.
    """
    if not feasible:
        return None
    surrogate = Surrogate(problem, history)
    rows = _rows_of(surrogate, feasible)
    merits = _merits(surrogate, rows, surrogate.points[rows])
    return surrogate.trials[rows[_best(surrogate, merits)]]


@torch.inference_mode()
def front(problem: Problem, history: Sequence[Trial], feasible: Sequence[Trial]) -> list[Trial]:
    """Those of some `feasible_trials` that no other beats in every objective.

    Under noise the model judges them, as in `best_experiment`.
    """
    if not feasible:
        return []
    surrogate = Surrogate(problem, history)
    rows = _rows_of(surrogate, feasible)
    merits = _merits(surrogate, rows, surrogate.points[rows])
    safest = sorted(_safest(merits), key=lambda place: -merits[place].tie_break)
    kept = undominated([merits[place].gains for place in safest])
    return [surrogate.trials[rows[safest[place]]] for place in kept]


@torch.inference_mode()
def recommend(
    problem: Problem,
    history: Sequence[Trial],
    seed: int,
    *,
    context: Mapping[str, Any] | None = None,
    rounded: bool = False,
) -> Forecast:
    """The settings with the best expected objective that are feasible with probability 1 − δ.

    Without contexts they have been measured to be feasible, and have broken no limit since; if
    noise leaves every such point in doubt, the least doubtful is returned. With contexts they need
    not have been tried, nor need the steps next to a result that lies between them, if they promise
    a clear gain. `rounded` drops digits for as long as the model finds the settings no less safe.
    """
    context = problem.checked_context(context)
    surrogate = Surrogate(problem, history)
    space = Space(surrogate.axes, context, Vetoes(surrogate.axes, history))
    feasible = feasible_trials(problem, history, under_any_conditions=False)
    settable = [trial for trial in feasible if problem.can_apply(trial.parameters)]
    options = _measured_options(surrogate, settable, context)
    untried = _steps_beside(surrogate, space, feasible) if len(settable) < len(feasible) else []
    untried += _best_expected(surrogate, space, feasible, seed) if problem.contexts else []
    options += _worth_it(surrogate, untried, options, context)
    if not options:
        where = f" under {context}" if context else " within the bounds, steps and constraints"
        raise NoSafePointError(
            f"No settings are known to be feasible{where}, other than any that were vetoed or have "
            "since broken a limit. Measure a safe point there and record it with `add_observation`."
        )
    merit, parameters = options[_best(surrogate, [merit for merit, _ in options])]
    if rounded:
        before = surrogate.chances(
            surrogate.marginals(surrogate.encode(parameters, context)[None])
        )[0]
        least = max(merit.safety, before - _tuning.DIAL_RISK)
        parameters = dialled(
            space,
            parameters,
            _tuning.DIALS[1],
            lambda points: surrogate.chances(surrogate.marginals(on_grain(points))) >= least,
        )
    terms = Accounts(problem, history).ledger.next_terms()
    return forecasts_of(surrogate, terms, [parameters], context)[0]


class _Merit(NamedTuple):
    """Compared in this order; larger is better."""

    safety: float  # the chance of being feasible, up to 1 − δ
    gains: list[float]
    tie_break: float = 0.0


def _safest(merits: Sequence[_Merit]) -> list[int]:
    most = max(merit.safety for merit in merits)
    return [place for place, merit in enumerate(merits) if merit.safety == most]


def _best(surrogate: Surrogate, merits: Sequence[_Merit]) -> int:
    places = _safest(merits)
    scores = surrogate.balance(np.array([merits[place].gains for place in places]))
    ranks = {
        place: (score, merits[place].tie_break) for place, score in zip(places, scores, strict=True)
    }
    return max(ranks, key=ranks.__getitem__)


def _rows_of(surrogate: Surrogate, trials: Sequence[Trial]) -> list[int]:
    wanted = set(map(id, trials))
    return [row for row, trial in enumerate(surrogate.trials) if id(trial) in wanted]


def _merits(surrogate: Surrogate, rows: list[int], points: Array) -> list[_Merit]:
    problem = surrogate.problem
    gains, chances = judge(surrogate, rows, points)
    # Exact readings may tie once rounded. Noisy repeats tie anyway, and the luckiest must not win.
    readings = np.array([gains_of(problem, surrogate.trials[row]) for row in rows])
    luck = np.abs(surrogate.gains[rows] - gains)
    ties = np.where(surrogate.exact[rows][:, surrogate.roles.objectives], readings, -luck).sum(-1)
    safety = on_grain(chances).clip(max=1 - problem.delta) * ~surrogate.penalised[rows]
    return list(map(_Merit, safety.tolist(), on_grain(gains).tolist(), ties.tolist()))


def _measured_options(
    surrogate: Surrogate, feasible: Sequence[Trial], context: Mapping[str, Value]
) -> list[tuple[_Merit, Settings]]:
    problem, trials = surrogate.problem, surrogate.trials
    if not (rows := _rows_of(surrogate, feasible)):
        return []
    points = np.array([surrogate.encode(trials[row].parameters, context) for row in rows])
    unbroken = set(surrogate.feasible_rows(under_any_conditions=True))
    return [
        (merit, dict(trials[row].parameters))
        for row, merit in zip(rows, _merits(surrogate, rows, points), strict=True)
        if (trials[row].context == context and row in unbroken) or merit.safety >= 1 - problem.delta
    ]


def _worth_it(
    surrogate: Surrogate,
    untried: Sequence[tuple[_Merit, Settings]],
    measured: Sequence[tuple[_Merit, Settings]],
    context: Mapping[str, Value],
) -> list[tuple[_Merit, Settings]]:
    """Those that clearly beat every measured option which is as safe, in some objective."""
    rivals = [merit.gains for merit, _ in measured if merit.safety >= 1 - surrogate.problem.delta]
    if not (untried and rivals):
        return list(untried)
    points = np.array([surrogate.encode(settings, context) for _, settings in untried])
    doubts = surrogate.marginals(points).deviation[:, surrogate.roles.objectives].mean(-1).numpy()
    spread = np.nanmax(surrogate.gains, axis=0) - np.nanmin(surrogate.gains, axis=0)
    least = np.maximum(_tuning.CLEAR_GAIN * doubts, _tuning.LEAST_GAIN * spread)
    return [
        option
        for option, margin in zip(untried, least, strict=True)
        if (np.array(option[0].gains) - margin > rivals).any(-1).all()
    ]


def _in_a_tried_category(problem: Problem, feasible: Sequence[Trial], settings: Settings) -> bool:
    """Nothing that was read in one category says how another behaves."""
    knobs = problem.parameters.items()
    names = [name for name, knob in knobs if isinstance(knob, Choice) and not knob.ordered]
    return any(all(trial.parameters[k] == settings[k] for k in names) for trial in feasible)


def _steps_beside(
    surrogate: Surrogate, space: Space, feasible: Sequence[Trial]
) -> list[tuple[_Merit, Settings]]:
    """The settings next to the best results between the steps, where the model holds them safe."""
    problem = surrogate.problem
    between = _rows_of(surrogate, [t for t in feasible if not problem.can_apply(t.parameters)])
    order = np.argsort(surrogate.balance(surrogate.gains[between]))[::-1]
    best = [surrogate.trials[between[place]] for place in order[: _tuning.RECENT_NEIGHBOURHOODS]]
    centres = space.snap(np.array([surrogate.encode(t.parameters, space.pinned) for t in best]))
    found = filter(None, map(space.settings, np.vstack([centres, space.neighbours(centres)])))
    if not (options := [s for s in found if _in_a_tried_category(problem, feasible, s)]):
        return []
    points = np.array([surrogate.encode(settings, space.pinned) for settings in options])
    marginals = surrogate.marginals(points)
    expected = surrogate.expected_gains(marginals).tolist()
    safe = surrogate.chances(marginals) >= 1 - problem.delta
    safe &= Trips(surrogate).clear(surrogate.inputs(points).numpy())
    return [
        (_Merit(1 - problem.delta, expected[row]), options[row])
        for row in np.flatnonzero(safe)
        if not last_break_at(problem, surrogate.history, options[row])
    ]


def _best_expected(
    surrogate: Surrogate, space: Space, feasible: Sequence[Trial], seed: int
) -> list[tuple[_Merit, Settings]]:
    """The settings with the largest expected gain over the worst reading, if any are safe."""
    problem = surrogate.problem
    no_violation = (0.0,) * len(problem.limits)
    terms = StepTerms(tuple(problem.limits), no_violation, problem.delta, problem.delta)
    worst = exceeding(surrogate, np.nanmin(surrogate.gains, axis=0))
    scorer = ProposalScorer(surrogate, worst, terms, space.exclusions)
    found = search(scorer, space, surrogate.points, np.random.default_rng(seed))
    for point in found.admissible().points:
        parameters = space.settings(point)
        if parameters is not None and _in_a_tried_category(problem, feasible, parameters):
            (expected,) = surrogate.expected_gains(surrogate.marginals(point[None])).tolist()
            return [(_Merit(1 - problem.delta, expected), parameters)]
    return []
