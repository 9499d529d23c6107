"""The next trial."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import torch

from botorch_vabo import _checks
from botorch_vabo._errors import NoSafePointError
from botorch_vabo.engine.choice import (
    Chosen,
    about_drift,
    about_dropouts,
    about_last_run,
    choose,
    known_good,
    usable_home,
    why_not_home,
)
from botorch_vabo.engine.space import Axes, Space, Vetoes
from botorch_vabo.engine.surrogate import Surrogate, forecasts_of
from botorch_vabo.problem import (
    FIRST_AT_HOME,
    MAX_OBSERVATIONS,
    PLANT_CHECK,
    Accounts,
    Position,
    Problem,
    Trial,
    TrialStatus,
    Value,
    check_size,
    checked_value,
    is_home,
    last_break_at,
    read_feasible,
    start_of,
    text_of,
    too_far,
)
from botorch_vabo.problem.checks import about_unread


@torch.inference_mode()
def propose(
    problem: Problem,
    history: Sequence[Trial],
    seed: int,
    *,
    context: Mapping[str, Any] | None = None,
    slots: int = 1,
    fixed: Mapping[str, Any] | None = None,
    current: Position | Mapping[str, Any] | None = None,
    rounded: bool = False,
    check: bool = False,
    watched: float | None = None,
) -> Trial:
    """The next trial, pending.

    Args:
        problem: What is tuned.
        history: All that is recorded, in the order in which it was learnt.
        seed: The study's seed.
        context: The conditions under which the trial will run.
        slots: How many trials, this one included, are about to share the unreserved budget.
        fixed: Parameters that this proposal must not change.
        current: Where the plant stands; by default, where the history alone leaves it.
        rounded: Whether new settings are to have few digits.
        check: Whether to take settings that are known to be good, to see if the plant works.
        watched: As in a `Trial`.

    Raises:
        FinishedError: If the horizon is used up or a budget is overrun.
        NoSafePointError: If nothing is admissible, and neither a repeat nor `home` can stand in.
    """
    accounts = Accounts(problem, history)
    accounts.require_open()
    earlier = sum(trial.earlier for trial in history)
    check_size("observations and trials", earlier + len(accounts.steps) + 1, MAX_OBSERVATIONS)
    context = problem.checked_context(context)
    position = position_of(problem, history, current)
    position.require()
    fixed = _checked_fixed(accounts, fixed or {}, position)
    space = space_of(accounts, {**fixed, **context}, position)
    terms = accounts.ledger.next_terms(slots)
    index = max((trial.index for trial in history if not trial.earlier), default=-1) + 1
    trial = partial(
        Trial,
        index=index,
        status=TrialStatus.PENDING,
        context=context,
        fixed=tuple(fixed),
        beside=tuple(trial.index for trial in accounts.open),
        epsilon=terms.epsilon,
        watched=watched,
        allowance=accounts.by_name(terms.allowances),
        reserved=accounts.by_name(accounts.ledger.reservation(terms)),
    )
    if _begins_at_home(problem, history):
        if (home := usable_home(space)) is None:
            raise NoSafePointError(
                f"No recorded experiment meets every limit. {why_not_home(space)} Measure "
                "settings that you know to be safe, and record them with `add_observation`."
                + about_unread(problem, history)
            )
        note = (
            FIRST_AT_HOME + about_last_run(problem, history, home) + about_unread(problem, history)
        )
        return trial(parameters=home, proposed=dict(home), fallback=True, home=True, note=note)
    known = _as_if_down(problem, history) if check else history
    surrogate = Surrogate(problem, known, fixed, watched)
    rng = np.random.default_rng([seed, index])
    if check:
        chosen = Chosen(known_good(surrogate, space, terms), terms.epsilon, True, PLANT_CHECK)
    else:
        chosen = choose(surrogate, space, accounts, terms, rng, rounded=rounded)
        notes = [chosen.note, about_drift(surrogate), about_dropouts(surrogate)]
        chosen = chosen._replace(note=" ".join(filter(None, notes)))
    parameters = chosen.parameters
    (outlook,) = forecasts_of(surrogate, terms, [parameters], context)
    at_home = is_home(problem, parameters)
    return trial(
        **chosen._asdict(),
        proposed=dict(parameters),
        risk=outlook.risk,
        risk_taken=0.0 if at_home else outlook.risk,
        predictions=outlook.predictions,
        home=at_home,
    )


def position_of(
    problem: Problem, history: Sequence[Trial], current: Position | Mapping[str, Any] | None
) -> Position:
    if current is None:
        return Position.of_history(problem, history)
    if isinstance(current, Position):
        return current
    return Position(problem, [problem.checked_parameters(current)])


def space_of(accounts: Accounts, pinned: Mapping[str, Value], position: Position | None) -> Space:
    """Where the next trial may lie."""
    position = position_of(accounts.problem, accounts.history, position)
    axes = Axes(accounts.problem)
    return Space(axes, pinned, Vetoes(axes, accounts.history), position.origins(accounts.open))


def _as_if_down(problem: Problem, history: Sequence[Trial]) -> list[Trial]:
    """A plant that is off reads cool. The model would take that for noise, and trust no repeat."""
    return [
        replace(t, outcomes={}) if t.tripped and not problem.breaks_a_limit(t.outcomes) else t
        for t in history
    ]


def _begins_at_home(problem: Problem, history: Sequence[Trial]) -> bool:
    """While nothing is feasible it does, unless `home` is itself a start to be led back from."""
    if problem.home is None or any(read_feasible(problem, trial) for trial in history):
        return False
    return not (last_break_at(problem, history, problem.home) and start_of(problem, history))


def _checked_fixed(
    accounts: Accounts, fixed: Mapping[str, Any], position: Position
) -> dict[str, Value]:
    problem = accounts.problem
    _checks.known_names("parameter", fixed, problem.parameters)
    checked = {
        name: checked_value(problem.parameters[name], f"Parameter {name!r}", value)
        for name, value in fixed.items()
    }
    for origin in position.origins(accounts.open) if checked else ():
        for name in too_far(problem, origin, {**origin, **checked}):
            raise ValueError(
                f"{name!r} cannot be held at {text_of(checked[name])}: the plant may stand at "
                f"{text_of(origin[name])}, which is further away than `max_move` allows."
            )
    return checked
