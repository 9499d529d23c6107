"""The calls that a user makes on a client."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ax.core.trial_status import TrialStatus as AxStatus
from ax.generation_strategy.generation_strategy import GenerationStrategy

from botorch_vabo.ax import _hooks
from botorch_vabo.ax._node import ViolationAwareNode
from botorch_vabo.ax._settings import Settings
from botorch_vabo.ax._status import BudgetStatus, status_of
from botorch_vabo.ax._translation import Translation
from botorch_vabo.budget import Cost
from botorch_vabo.storage import CustomCostError


def use_vabo(
    client: Any,
    budgets: Mapping[str, float],
    horizon: int,
    *,
    costs: Mapping[str, Cost] | None = None,
    delta: float = 0.05,
    beta0: float = 1.0,
    seed: int = 0,
    **options: Any,
) -> None:
    """Let the client choose its trials within a violation budget, in place of its strategy.

    Call it once the optimization is configured and a safe trial is completed. The trials so far
    are free, and every later one is charged. A second call states the settings anew, say with a
    longer horizon, and keeps the ledger: what was charged stays charged, at the same costs.

    Args:
        client: An `ax.Client` or an `AxClient`.
        budgets: The total cost of violations that the run may spend, by constrained metric. Every
            outcome constraint needs one; 0 and `math.inf` are allowed.
        horizon: The number of charged trials.
        costs: What one violation costs, by metric. The default is its square.
        delta: The accepted probability that any budget is overrun during the run.
        beta0: Step t may spend the share max(beta0, 1 / (T − t + 1)) of the remaining budget.
        seed: The same seed and the same experiment give the same trial.
        **options: The further arguments of `ViolationAwareNode`, such as `parallelism`,
            `max_violation`, `max_move` and the model's hints.

    Raises:
        ValueError: If an argument is wrong or the experiment is not supported. The client is then
            left as it was.
    """
    experiment = _hooks.experiment_of(client)
    node = ViolationAwareNode(
        budgets, horizon, costs=costs, delta=delta, beta0=beta0, seed=seed, **options
    )
    previous = _find_node(_hooks.strategy_of(client))
    start = (previous or node)._translated(experiment).first_charged_trial
    node._settings = replace(node._settings, first_charged_trial=start)
    translation = node._translated(experiment)
    _require_no_queued_trials(translation)
    if previous is not None:
        if translation.accounts.steps:
            _require_same_costs(previous, translation)
            _require_no_refund(previous._settings, translation)
        _warn_of_dropped_guards(previous._settings, node._settings)
    _hooks.replace_strategy(client, GenerationStrategy(nodes=[node]))


def budget_status(client: Any) -> BudgetStatus:
    """The spend, the remaining budget and the trials left, derived from the experiment's data.

    Args:
        client: An `ax.Client`, an `AxClient`, or a `GenerationStrategy` with its experiment set.
    """
    node = node_of(client)
    return status_of(node._translated(node.experiment))


def restore_costs(client: Any, costs: Mapping[str, Cost]) -> None:
    """Give a loaded client its custom costs again, since functions are not stored.

    Args:
        client: An `ax.Client`, an `AxClient` or a `GenerationStrategy`.
        costs: The custom costs, by metric.

    Raises:
        ValueError: If a cost does not give the values that the stored one gave.
    """
    node = node_of(client)
    node._settings = node._settings.with_costs_restored(costs)


def node_of(client: Any) -> ViolationAwareNode:
    is_strategy = isinstance(client, GenerationStrategy)
    node = _find_node(client if is_strategy else _hooks.strategy_of(client))
    if node is None:
        raise ValueError(
            "The generation strategy keeps no violation budget. Call use_vabo(client, ...); "
            "configuring another strategy afterwards undoes it."
        )
    return node


def _find_node(strategy: GenerationStrategy | None) -> ViolationAwareNode | None:
    nodes = [] if strategy is None else [strategy.current_node, *strategy.nodes_by_name.values()]
    return next((node for node in nodes if isinstance(node, ViolationAwareNode)), None)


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


def _require_same_costs(previous: ViolationAwareNode, translation: Translation) -> None:
    """A forgotten `costs` must not reprice the trials that were charged."""
    before = previous._settings
    limits = translation.problem.limit_by_name
    try:
        before.with_costs_restored({k: limits[k].cost for k in limits if k in before.budgets})
    except CustomCostError as error:
        raise ValueError(
            f"{error} Trials have been charged, so pass the same `costs` as before."
        ) from None


def _require_no_refund(before: Settings, translation: Translation) -> None:
    """An unknown violation is priced by the settings. Only `failure_cost` may make it cheaper."""
    now = translation.settings
    as_before = replace(
        now,
        horizon=before.horizon,
        beta0=before.beta0,
        max_violation={k: v for k, v in before.max_violation.items() if k in now.budgets},
        failure_cost={k: v for k, v in before.failure_cost.items() if k in now.budgets},
    )
    charged = replace(translation, settings=as_before).accounts.charges
    for step, charges in translation.accounts.charges.items():
        for name, new in charges.items():
            if new < (old := charged[step][name]) and name not in now.failure_cost:
                raise ValueError(
                    f"These settings would lower the charge of trial "
                    f"{translation.first_charged_trial + step} for its unknown violation of "
                    f"{name!r} from {old:g} to {new:g}. State that charge as `failure_cost`."
                )


def _warn_of_dropped_guards(before: Settings, now: Settings) -> None:
    for option in ("max_violation", "max_move"):
        if dropped := [k for k in getattr(before, option) if k not in getattr(now, option)]:
            warnings.warn(
                f"`{option}` no longer applies to {dropped}: use_vabo states all settings anew. "
                "To keep it, call use_vabo again with it.",
                stacklevel=3,
            )
