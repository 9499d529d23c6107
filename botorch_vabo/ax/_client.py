"""The calls that a user makes on a client. `budget_status` is in `_status`."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from ax.core.trial_status import TrialStatus as AxStatus
from ax.generation_strategy.generation_strategy import GenerationStrategy

from botorch_vabo.ax import _hooks, _messages, _record, _revisions, _twin
from botorch_vabo.ax._node import ViolationAwareNode, find_node, node_of
from botorch_vabo.ax._terms import Terms
from botorch_vabo.ax._translation import Translation
from botorch_vabo.budget import Cost
from botorch_vabo.engine import agreement
from botorch_vabo.problem import TERMS_BY_NAME, Agreement, Simulation
from botorch_vabo.storage import CustomCostError


def use_vabo(
    client: Any,
    budgets: Mapping[str, float] | None = None,
    horizon: int | None = None,
    *,
    home: Mapping[str, Any] | None = None,
    costs: Mapping[str, Cost] | None = None,
    delta: float | None = None,
    beta0: float | None = None,
    seed: int | None = None,
    simulations: Iterable[Mapping[str, Any] | Simulation] | None = None,
    **options: Any,
) -> None:
    """Let the client choose its trials within a violation budget, in place of its strategy.

    Call it once the optimization is configured, and a safe trial is completed or `home` is given.
    The trials so far are free, and every later one is charged. A later call changes only what it
    names, say a longer horizon, and keeps the ledger, also if another strategy was used between.
    To drop an entry of a mapping, give it as None: `max_move={"valve": None}`.

    Args:
        client: An `ax.Client` or an `AxClient`.
        budgets: The total cost of violations that the run may spend, by constrained metric or
            sum, such as `"heat + 2*flow"`. Every outcome constraint needs one; 0 and `math.inf`
            are allowed. Violations are in the unit of the key, also under a relative bound.
        horizon: The number of charged trials.
        home: Where the plant runs when nobody tunes it. You vouch for these settings, so they are
            proposed where generation would otherwise refuse, and take nothing from `delta`.
        costs: What one violation costs, by metric. The default is its square.
        delta: The accepted probability that any budget is overrun during the run; 0.05.
        beta0: Step t may spend the share max(beta0, 1 / (T − t + 1)) of the remaining budget; 1.
        seed: The same seed and the same experiment give the same trial; 0.
        simulations: What a twin of the plant says: rows as for `Study.add_simulations`, by
            parameter and metric. They inform the model, cost nothing and never become trials.
            They replace any given before, so `[]` drops those.
        **options: The further arguments of `ViolationAwareNode`, such as `parallelism`,
            `worst_of`, `max_violation`, `max_move` and the model's hints.

    Raises:
        ValueError: If an argument is wrong or the experiment is not supported. The client is then
            left as it was.
    """
    experiment = _hooks.experiment_of(client)
    previous = find_node(_hooks.strategy_of(client))
    before = last_run_under = _record.remembered(experiment)
    if previous is not None:
        before = previous._in_force(experiment)
        if options.get("pausing_criteria") is None:
            options["pausing_criteria"] = previous.pausing_criteria
    named = {"home": home, "costs": costs, "delta": delta, "beta0": beta0, "seed": seed, **options}
    dropped = _pop_dropped(named)
    node = _new_node(budgets, horizon, named, before)
    node._terms = _revisions.carried_over(experiment, node._terms, before, dropped)
    table = previous._simulations if previous else None
    table = table if simulations is None else _twin.table_of(simulations)
    translation = Translation(experiment, node._terms, simulations=table)
    try:
        _require_no_queued_trials(translation)
    except CustomCostError:
        raise ValueError(
            "The run has a custom cost, and functions are not stored. Pass the same `costs` as "
            "before."
        ) from None
    _revisions.require_same_charges(last_run_under or before, translation)
    if before is None and _record.first_charged_trial(experiment) is not None:
        warnings.warn(
            "The terms of this run were lost with its strategy, which an earlier release saved. "
            "Its trials stay charged, but a delta, cost or limit on moves and violations that "
            "this call does not name has its default. Call use_vabo again to state it.",
            stacklevel=2,
        )
    _hooks.require_sums_stored_whole(experiment)
    _messages.warn_about_baselines(translation)
    translation.keep_simulations()
    _record.remember(experiment, node._terms, translation.baselines)
    _hooks.install(client, GenerationStrategy(nodes=[node]))


def _new_node(
    budgets: Mapping[str, float] | None,
    horizon: int | None,
    named: Mapping[str, Any],
    before: Terms | None,
) -> ViolationAwareNode:
    """A node must be given budgets and a horizon. Those taken from `before` count as left out."""
    left_out = set()
    if before is not None and isinstance(budgets, Mapping | None):
        left_out = {f"budgets.{name}" for name in before.budgets if name not in (budgets or {})}
        budgets = {**before.budgets, **(budgets or {})}
    if before is not None and horizon is None:
        horizon, left_out = before.horizon, left_out | {"horizon"}
    if budgets is None or horizon is None:
        raise ValueError("The first call of use_vabo needs `budgets` and `horizon`.")
    node = ViolationAwareNode(budgets, horizon, **named)
    node._terms = replace(node._terms, left_out=node._terms.left_out | left_out)
    return node


def _pop_dropped(named: dict[str, Any]) -> set[tuple[str, str]]:
    """Take out the entries that are given as None, as pairs of the option and the name."""
    dropped = set()
    for option in TERMS_BY_NAME:
        if isinstance(values := named.get(option), Mapping):
            dropped |= {(option, name) for name, value in values.items() if value is None}
            named[option] = {name: value for name, value in values.items() if value is not None}
    return dropped


def twin_agreement(client: Any) -> dict[str, Agreement]:
    """How far the `simulations` are trusted, for each outcome that they have; empty before a start.

    Args:
        client: An `ax.Client`, an `AxClient`, or a `GenerationStrategy` with its experiment set.
    """
    node = node_of(client)
    translation = node._translated(node.experiment)
    problem = translation.informed
    return agreement(problem, translation.history) if problem.simulations else {}


def restore_costs(client: Any, costs: Mapping[str, Cost]) -> None:
    """Give a loaded client its custom costs again, since functions are not stored.

    Args:
        client: An `ax.Client`, an `AxClient` or a `GenerationStrategy`.
        costs: The custom costs, by metric.

    Raises:
        ValueError: If a cost does not give the values that the stored one gave.
    """
    node = node_of(client)
    node._terms = node._in_force(node.experiment).with_costs_restored(costs)


def _require_no_queued_trials(translation: Translation) -> None:
    """`run_trials` would run these first: unchecked, and free of charge."""
    _ = translation.problem, translation.history  # They refuse what is not supported.
    queued = [
        index
        for index, trial in translation.experiment.trials.items()
        if translation.trials[index].earlier
        and trial.status in (AxStatus.CANDIDATE, AxStatus.STAGED)
    ]
    if queued:
        raise ValueError(
            f"Trials {queued} were chosen without a budget and are waiting to run. "
            "Mark them abandoned first."
        )
