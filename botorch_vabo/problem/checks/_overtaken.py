"""The trials that were handed out, and that later events have made unsafe to run."""

import math
from collections.abc import Sequence
from dataclasses import replace

from botorch_vabo.problem._accounts import Accounts
from botorch_vabo.problem._history import broken_since
from botorch_vabo.problem._places import is_home, is_vetoed, ran_at
from botorch_vabo.problem._position import Position
from botorch_vabo.problem._problem import Problem
from botorch_vabo.problem._trial import Trial, is_open

_ROUNDING = 1e-9  # of a budget: what its shares may lose in their sum


def overtaken(problem: Problem, history: Sequence[Trial], position: Position) -> dict[int, str]:
    """By index, the open trials that should no longer be run, each with the reason."""
    accounts = Accounts(problem, history)
    if not accounts.open:
        return {}
    broken = broken_since(problem, history, under_any_conditions=False)
    found, uncovered = {}, _uncovered(accounts)
    in_reach = {trial.index for trial in position.in_reach(accounts.open)}
    for place, (trial, since) in enumerate(zip(history, broken, strict=True)):
        if not is_open(trial) or trial.earlier:
            continue
        if far := ", ".join(position.too_far(trial.parameters)):
            stands = "has since been moved" if position.standing else "may now stand"
            found[trial.index] = f"the plant {stands} further away than the `max_move` of {far}"
        elif position.doubt:
            found[trial.index] = "nobody knows where the plant now stands"
        elif trial.index not in in_reach:
            found[trial.index] = "a later trial is further away than `max_move` allows"
        elif trial.withdrawn and _terms_changed(problem, trial):
            found[trial.index] = "the study has since been revised"
        elif is_vetoed(problem, history[place:], trial.parameters):
            found[trial.index] = "its settings have since been vetoed"
        elif is_home(problem, trial.parameters):
            continue
        elif since:
            found[trial.index] = "its settings have since broken a limit"
        elif any(t.tripped and ran_at(problem, t, trial.parameters) for t in history[place:]):
            found[trial.index] = "the plant has since tripped at its settings"
        elif trial.index in uncovered:
            found[trial.index] = "the budget that it was allowed has since been spent or reserved"
    return found


def about_overtaken(index: int, why: str) -> str:
    return f"Trial {index} is pending, and {why}. Do not run it: `cancel` it, and ask again."


def _terms_changed(problem: Problem, trial: Trial) -> bool:
    """No revision does this to a pending trial, but one may come before a result is withdrawn."""
    then = problem.in_force(trial.index)
    limits = [replace(limit, budget=0) for limit in (*then.limits, *problem.limits)]
    moved = limits[: len(then.limits)] != limits[len(then.limits) :]
    return moved or not problem.can_apply(trial.parameters)


def _uncovered(accounts: Accounts) -> set[int]:
    """The open trials whose allowances what is left does not cover, the oldest coming first."""
    others = Accounts(accounts.problem, [t for t in accounts.history if not is_open(t)])
    left, found = accounts.by_name(others.ledger.unreserved), set()
    limits = accounts.problem.limit_by_name
    for trial in accounts.open:
        after = {name: left[name] - trial.reserved.get(name, 0.0) for name in limits}
        if any(after[k] < -_ROUNDING * v.budget for k, v in limits.items() if v.budget < math.inf):
            found.add(trial.index)
        else:
            left = after
    return found
