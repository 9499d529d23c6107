"""Carrying a run's terms and charges over to new settings, so that none is relaxed or lost."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from ax.core.experiment import Experiment

from botorch_vabo.ax._settings import BY_NAME, Settings
from botorch_vabo.ax._translation import Translation
from botorch_vabo.storage import CustomCostError


def in_force(
    experiment: Experiment,
    new: Settings,
    before: Settings | None,
    dropped: Collection[tuple[str, str]] = (),
) -> Translation:
    """The experiment under the new settings, with all that they leave out as it was `before`.

    `dropped` names the entries, each as its option and its name, that are not to be carried over.

    Raises:
        ValueError: If they would make a charged trial cheaper.
    """
    start = Translation(experiment, before or new).first_charged_trial
    first_delta = (before and before.first_delta) or new.first_delta or new.delta
    if before is not None:
        new = replace(new, **_inherited(experiment, new, before, dropped))
    new = replace(new, left_out=frozenset(), first_charged_trial=start, first_delta=first_delta)
    translation = Translation(experiment, new)
    if before is not None and translation.accounts.steps:
        _require_same_costs(before, translation)
        _require_no_refund(before, translation)
    return translation


def still_limited(experiment: Experiment, by_metric: Mapping[str, Any]) -> dict[str, Any]:
    config = experiment.optimization_config
    constraints = [] if config is None else config.outcome_constraints
    limited = {name for constraint in constraints for name in constraint.metric_names}
    return {name: value for name, value in by_metric.items() if name in limited}


def _inherited(
    experiment: Experiment, new: Settings, before: Settings, dropped: Collection[tuple[str, str]]
) -> dict[str, Any]:
    """What concerns a metric or a parameter that is gone from the experiment goes with it."""
    config = experiment.optimization_config
    objectives = [] if config is None else config.objective.metric_names
    known = {*new.budgets, *experiment.parameters}
    terms = {name: getattr(before, name) for name in new.left_out}
    for option in (*BY_NAME, "awaited_costs"):
        names = {*known, *objectives} if option == "noise" else known
        old = getattr(before, option).items()
        kept = {name: v for name, v in old if name in names and (option, name) not in dropped}
        terms[option] = kept | getattr(new, option)
    terms["awaited_costs"] = {k: v for k, v in terms["awaited_costs"].items() if k not in new.costs}
    return terms


def _require_same_costs(before: Settings, translation: Translation) -> None:
    """Other `costs` must not reprice the trials that were charged."""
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
        budgets={name: before.budgets.get(name, new) for name, new in now.budgets.items()},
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
