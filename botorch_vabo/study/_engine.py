"""The one engine: pure functions from a problem, its history and a seed to a proposal.

`Study`, the Ax adapter and the command line all call it. A history lists the earlier data, then
the trials in order, pending and cancelled ones included. No global state is read or changed.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch

from botorch_vabo import _checks
from botorch_vabo._errors import NoSafePointError
from botorch_vabo.budget._schedule import StepTerms
from botorch_vabo.study._accounts import Accounts, cost_of_allowance
from botorch_vabo.study._choice import choose
from botorch_vabo.study._goal import Goal, incumbents
from botorch_vabo.study._parameters import Value
from botorch_vabo.study._problem import MAX_OBSERVATIONS, Problem, check_size
from botorch_vabo.study._search import search
from botorch_vabo.study._space import Space
from botorch_vabo.study._surrogate import Surrogate
from botorch_vabo.study._trial import Forecast, Trial, TrialStatus


@torch.inference_mode(False)
@torch.no_grad()
def propose(
    problem: Problem,
    history: Sequence[Trial],
    seed: int,
    *,
    context: Mapping[str, Any] | None = None,
    slots: int = 1,
    fixed: Mapping[str, Any] | None = None,
    current: Mapping[str, Any] | None = None,
) -> Trial:
    """The next trial, pending.

    Args:
        problem: What is tuned.
        history: All that is recorded.
        seed: The study's seed.
        context: The conditions under which the trial will run.
        slots: How many trials, this one included, are about to share the unreserved budget.
        fixed: Parameters that this proposal must not change.
        current: The settings that `max_move` counts from; by default the last ones applied.

    Raises:
        FinishedError: If the horizon is used up or a budget is overrun.
        NoSafePointError: If nothing is admissible and no feasible point can stand in.
    """
    accounts = Accounts(problem, history)
    accounts.require_open()
    earlier = sum(trial.earlier for trial in history)
    check_size("observations and trials", earlier + len(accounts.steps) + 1, MAX_OBSERVATIONS)
    context = problem.checked_context(context)
    pinned = {**_checked_fixed(problem, fixed or {}), **context}
    surrogate = Surrogate(problem, history)
    standing = accounts.last_applied if current is None else problem.checked_parameters(current)
    space = Space(surrogate.axes, pinned, [standing, *(t.parameters for t in accounts.pending)])
    terms = accounts.next_terms(slots)
    index = max((trial.index for trial in history if not trial.earlier), default=-1) + 1
    rng = np.random.default_rng([seed, index])
    parameters, fallback, note = choose(surrogate, space, accounts, terms, rng)
    (outlook,) = _forecasts(surrogate, terms, [parameters], context)
    allowance = dict(zip(problem.limit_by_name, terms.allowances, strict=True))
    return Trial(
        index=index,
        status=TrialStatus.PENDING,
        parameters=parameters,
        context=context,
        risk=outlook.risk,
        epsilon=terms.epsilon,
        allowance=allowance,
        reserved={
            # The cost of an inverse may round to a hair above what there is.
            name: min(cost_of_allowance(limit, allowance[name]), accounts.unreserved[name])
            for name, limit in problem.limit_by_name.items()
        },
        predictions=outlook.predictions,
        fallback=fallback,
        note=note,
    )


@torch.inference_mode(False)
@torch.no_grad()
def forecast(
    problem: Problem,
    history: Sequence[Trial],
    seed: int,
    settings: Sequence[Mapping[str, Any]],
    *,
    context: Mapping[str, Any] | None = None,
) -> list[Forecast]:
    """What the model expects of each of the settings, under the next trial's terms."""
    context = problem.checked_context(context)
    checked = [problem.checked_parameters(parameters) for parameters in settings]
    terms = Accounts(problem, history).next_terms()
    return _forecasts(Surrogate(problem, history), terms, checked, context) if checked else []


@torch.inference_mode(False)
@torch.no_grad()
def recommend(
    problem: Problem,
    history: Sequence[Trial],
    seed: int,
    *,
    context: Mapping[str, Any] | None = None,
) -> Forecast:
    """The settings with the best expected objective that are feasible with probability 1 − δ.

    Without contexts they have been measured to be feasible; if noise leaves every such point in
    doubt, the least doubtful is returned. With contexts they need not have been tried.
    """
    context = problem.checked_context(context)
    surrogate = Surrogate(problem, history)
    space = Space(surrogate.axes, context)
    sign = 1.0 if problem.maximize else -1.0
    rows, objectives, chances = incumbents(surrogate, space)
    options = [
        (min(chance, 1 - problem.delta), sign * objective, dict(trial.parameters))
        for row, objective, chance in zip(rows, objectives, chances, strict=True)
        if space.allows((trial := surrogate.trials[row]).parameters)
        and (trial.context == context or chance >= 1 - problem.delta)
    ]
    if problem.contexts:
        options += _best_expected(surrogate, space, sign, seed)
    if not options:
        where = f" under {context}" if context else " within the bounds, steps and constraints"
        raise NoSafePointError(
            f"No settings are known to be feasible{where}. Measure a safe point there and record "
            "it with `add_observation`."
        )
    _, _, parameters = max(options, key=lambda option: option[:2])
    return _forecasts(surrogate, Accounts(problem, history).next_terms(), [parameters], context)[0]


def _best_expected(
    surrogate: Surrogate, space: Space, sign: float, seed: int
) -> list[tuple[float, float, dict[str, Value]]]:
    """The settings with the largest expected gain over the worst reading, if any are safe."""
    problem = surrogate.problem
    terms = StepTerms(tuple(problem.limits), (0.0,) * len(problem.limits), problem.delta)
    goal = Goal(surrogate, sign * np.nanmin(sign * surrogate.values[:, 0]), terms)
    for point in (
        search(goal, space, surrogate.points, np.random.default_rng(seed)).admissible().points
    ):
        if (parameters := space.settings(point)) is not None:
            expected = float(surrogate.marginals(point[None]).mean[0, 0].mean())
            return [(1 - problem.delta, sign * expected, parameters)]
    return []


def _forecasts(
    surrogate: Surrogate,
    terms: StepTerms,
    settings: Sequence[Mapping[str, Value]],
    context: Mapping[str, Value],
) -> list[Forecast]:
    marginals = surrogate.marginals(np.array([surrogate.encode(s, context) for s in settings]))
    risks = surrogate.risks(marginals, terms).tolist()
    chances = surrogate.feasible_bands.log_probability(marginals).exp().tolist()
    return [
        Forecast(
            parameters=parameters,
            context=context,
            predictions=predictions,
            probability_feasible=chance,
            risk=risk,
            admissible=risk <= terms.epsilon,
        )
        for parameters, predictions, chance, risk in zip(
            settings, surrogate.predictions(marginals), chances, risks, strict=True
        )
    ]


def _checked_fixed(problem: Problem, fixed: Mapping[str, Any]) -> dict[str, Value]:
    _checks.known_names("parameter", fixed, problem.parameters)
    return {
        name: problem.parameters[name]._checked(f"Parameter {name!r}", value)
        for name, value in fixed.items()
    }
