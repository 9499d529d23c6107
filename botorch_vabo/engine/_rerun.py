"""Whether a trial that was left pending may run again."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import torch

from botorch_vabo.budget import allowance_for
from botorch_vabo.engine._propose import position_of, space_of
from botorch_vabo.engine.choice import Trips, usable_home
from botorch_vabo.engine.surrogate import Surrogate
from botorch_vabo.problem import (
    Accounts,
    Position,
    Problem,
    Trial,
    Value,
    is_home,
    start_of,
)
from botorch_vabo.problem.checks import overtaken


@torch.inference_mode()
def cleared_to_rerun(
    problem: Problem,
    history: Sequence[Trial],
    trial: Trial,
    current: Position | Mapping[str, Value] | None,
) -> Trial | None:
    """The trial with the risk that it then holds of δ; None if it may not run again.

    It is judged by all that has been learnt since it was handed out, under no wider terms.
    """
    if trial.context:  # it was admissible under conditions that have passed
        return None
    others = Accounts(problem, [entry for entry in history if entry is not trial])
    position = position_of(problem, history, current)
    position.require()
    space = space_of(others, {}, position)
    if trial.index in overtaken(problem, history, position):
        return None
    if is_home(problem, trial.parameters):
        return trial if usable_home(space) else None
    if not space.allows(trial.parameters) or start_of(problem, history) is None:
        return None
    surrogate = Surrogate(problem, history, trial.parameters)
    point = surrogate.encode(trial.parameters, {})[None]
    failed_since = any(trial.tripped for trial in history[history.index(trial) :])
    if failed_since and not Trips(surrogate).clear(surrogate.inputs(point).numpy())[0]:
        return None
    # Other trials may have spent more than they reserved.
    affordable = map(allowance_for, others.ledger.limits, others.ledger.unreserved)
    allowances = tuple(
        map(min, (trial.allowance[name] for name in problem.limit_by_name), affordable)
    )
    terms = replace(others.ledger.next_terms(), allowances=allowances)
    risk = float(surrogate.risks(surrogate.marginals(point), terms)[0])
    # An exact plant does again what it did the first time. A noisy one is a second gamble.
    noisy = surrogate.noisy[surrogate.roles.limited].any()
    taken = trial.risk_taken + risk if noisy else max(trial.risk_taken, risk)
    admissible = trial.fallback or risk <= (trial.epsilon or 0.0)
    covered = taken <= terms.remaining_risk
    return replace(trial, risk_taken=taken, home=False) if admissible and covered else None
