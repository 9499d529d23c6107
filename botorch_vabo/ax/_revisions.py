"""A change of a run's terms, in which none is relaxed by being left out, and no charge is lost."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

from ax.core.experiment import Experiment

from botorch_vabo.ax import _record
from botorch_vabo.ax._terms import DEFAULTS, Terms
from botorch_vabo.ax._translation import Translation
from botorch_vabo.problem import TERMS_BY_NAME
from botorch_vabo.storage import CustomCostError


def carried_over(
    experiment: Experiment,
    new: Terms,
    before: Terms | None,
    dropped: Collection[tuple[str, str]] = (),
) -> Terms:
    """The new terms, with all that they leave out as it was `before`.

    `dropped` names the entries, each as its option and its name, that are not to be carried over.
    """
    start, upcoming = (before or new).first_charged_trial, max(experiment.trials, default=-1) + 1
    if start is None:
        start = _record.first_charged_trial(experiment)
    terms: dict[str, Any] = {
        # A node may come from another experiment, whose run began later.
        "first_charged_trial": upcoming if start is None else min(start, upcoming),
        "first_delta": (before and before.first_delta) or new.first_delta or new.delta,
    }
    if before is None:
        return replace(new, **terms)
    left_out = {name for name in ("horizon", *DEFAULTS) if name in new.left_out}
    terms |= {name: getattr(before, name) for name in left_out}
    for option in TERMS_BY_NAME:
        named = {k: v for k, v in getattr(new, option).items() if not new.inherits(option, k)}
        old = getattr(before, option).items()
        kept = {k: v for k, v in old if k not in named and (option, k) not in dropped}
        terms[option] = kept | named
        if option != "costs":  # a node holds on to its functions, which nothing else can store
            left_out |= {f"{option}.{name}" for name in kept}
    awaited = {**before.awaited_costs, **new.awaited_costs}.items()
    terms["awaited_costs"] = {name: cost for name, cost in awaited if name not in new.costs}
    return replace(new, **terms, left_out=frozenset(left_out))


def require_same_charges(before: Terms | None, translation: Translation) -> None:
    """Refuse new terms that would make a charged trial cheaper."""
    if before is None:
        return
    changed = replace(translation.terms, left_out=before.left_out).dumps() != before.dumps()
    if changed and translation.accounts.steps:
        _require_same_parts(before, translation.terms)
        _require_same_costs(before, translation)
        _require_no_refund(before, translation)


def _require_same_parts(before: Terms, now: Terms) -> None:
    for name in before.budgets:
        if set(old := before.worst_of.get(name, ())) != set(now.worst_of.get(name, ())):
            raise ValueError(
                f"Trials have been charged, so the `worst_of` of {name!r} cannot change from "
                f"{list(old) or 'none'}. Give other parts a name and a budget of their own."
            )


def _require_same_costs(before: Terms, translation: Translation) -> None:
    """Other `costs` must not reprice the trials that were charged."""
    now = translation.terms
    known = before.budgets.keys() - now.awaited_costs.keys()  # also of constraints that are gone
    try:
        before.with_costs_restored({name: now.cost(name) for name in known})
    except CustomCostError as error:
        raise ValueError(
            f"{error} Trials have been charged, so pass the same `costs` as before."
        ) from None


def _require_no_refund(before: Terms, translation: Translation) -> None:
    """An unknown violation is priced by the terms. Only `failure_cost` may make it cheaper."""
    now = translation.terms
    as_before = replace(
        now,
        budgets={**now.budgets, **before.budgets},
        horizon=before.horizon,
        beta0=before.beta0,
        max_violation=before.max_violation,
        failure_cost=before.failure_cost,
    )
    charged = replace(translation, terms=as_before).accounts.charges
    for step, charges in translation.accounts.charges.items():
        for name, new in charges.items():
            if new < (old := charged[step][name]) and name not in now.failure_cost:
                raise ValueError(
                    f"These settings would lower the charge of trial "
                    f"{translation.first_charged_trial + step} for its unknown violation of "
                    f"{name!r} from {old:g} to {new:g}. State that charge as `failure_cost`."
                )
