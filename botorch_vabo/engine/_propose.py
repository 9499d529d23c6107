"""The next trial."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch

from botorch_vabo import _checks
from botorch_vabo.engine._choice import choose
from botorch_vabo.engine._forecast import forecasts_of
from botorch_vabo.engine._space import Space
from botorch_vabo.engine._surrogate import Surrogate
from botorch_vabo.problem import (
    MAX_OBSERVATIONS,
    Accounts,
    Problem,
    Trial,
    TrialStatus,
    Value,
    check_size,
    checked_value,
    cost_of_allowance,
)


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
    (outlook,) = forecasts_of(surrogate, terms, [parameters], context)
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


def _checked_fixed(problem: Problem, fixed: Mapping[str, Any]) -> dict[str, Value]:
    _checks.known_names("parameter", fixed, problem.parameters)
    return {
        name: checked_value(problem.parameters[name], f"Parameter {name!r}", value)
        for name, value in fixed.items()
    }
