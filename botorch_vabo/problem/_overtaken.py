"""The trials that were handed out, and that later events have made unsafe to run."""

import math
from collections.abc import Mapping, Sequence

from botorch_vabo.problem._accounts import Accounts
from botorch_vabo.problem._history import broken_since
from botorch_vabo.problem._parameters import Value
from botorch_vabo.problem._places import is_home, is_vetoed, ran_at, too_far
from botorch_vabo.problem._problem import Problem
from botorch_vabo.problem._trial import Trial, has_run, is_open, is_unplanned, tripped, was_moved

_ROUNDING = 1e-9  # of a budget: what its shares may lose in their sum


def overtaken(
    problem: Problem, history: Sequence[Trial], standing: Mapping[str, Value] | None = None
) -> dict[int, str]:
    """By index, the open trials that should no longer be run, each with the reason.

    `standing` is where the plant stands, if more is known of that than the history tells.
    """
    accounts = Accounts(problem, history)
    if not accounts.open:
        return {}
    broken = broken_since(problem, history, under_any_conditions=False)
    found, uncovered = {}, _uncovered(accounts)
    for place, (trial, since) in enumerate(zip(history, broken, strict=True)):
        if not is_open(trial) or trial.earlier:
            continue
        ran = [t for t in history[place:] if has_run(t) and not t.earlier]
        by_hand = bool(ran) and (was_moved(ran[-1]) or is_unplanned(ran[-1]))
        if by_hand and too_far(problem, ran[-1].parameters, trial.parameters):
            found[trial.index] = "the plant has since been moved further away than `max_move`"
        elif standing and (far := ", ".join(too_far(problem, standing, trial.parameters))):
            found[trial.index] = f"the plant now stands further away than the `max_move` of {far}"
        elif is_vetoed(problem, history[place:], trial.parameters):
            found[trial.index] = "its settings have since been vetoed"
        elif is_home(problem, trial.parameters):
            continue
        elif since:
            found[trial.index] = "its settings have since broken a limit"
        elif any(tripped(t) and ran_at(problem, t, trial.parameters) for t in history[place:]):
            found[trial.index] = "the plant has since tripped at its settings"
        elif trial.index in uncovered:
            found[trial.index] = "the budget that it was allowed has since been spent"
    return found


def about_overtaken(index: int, why: str) -> str:
    return f"Trial {index} is pending, and {why}. Do not run it: `cancel` it, and ask again."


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
