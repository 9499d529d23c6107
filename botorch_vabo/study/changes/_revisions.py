"""Changing the terms of a study that has begun, as an event for the log. The ledger stays."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import starmap
from typing import Any

from botorch_vabo import _checks
from botorch_vabo.budget import Limit, as_limits
from botorch_vabo.problem import (
    Choice,
    LinearConstraint,
    Problem,
    Rule,
    Value,
    Values,
    check_room,
    checked_value,
    is_fixed,
    name_of,
    text_of,
)
from botorch_vabo.problem.rules import Constraint, rule_text
from botorch_vabo.storage import (
    Json,
    Key,
    Record,
    cost_kind,
    differences,
    encode_numbers,
    encode_problem,
    terms_of,
    with_terms,
)
from botorch_vabo.study.changes._requests import mapping, text


def extend(
    record: Record,
    horizon: int | None,
    budgets: Values | None,
    delta: float | None,
    home: Values | None,
    reason: str,
) -> Json:
    old, budgets = terms_of(record.problem), mapping("budgets", budgets)
    _checks.known_names("limit", budgets, old["budgets"])
    problem = with_terms(
        record.problem,
        old["horizon"] if horizon is None else horizon,
        old["delta"] if delta is None else delta,
        {**old["budgets"], **budgets},
        old.get("home") if home is None else home,
    )
    new = terms_of(problem)
    if new == old:
        raise ValueError(
            "Nothing to extend: give a larger `horizon`, `budgets` or `delta`, or a `home`."
        )
    pairs = {name: (old[name], new[name]) for name in ("horizon", "delta")}
    pairs |= {f"the budget of {k!r}": (v, new["budgets"][k]) for k, v in old["budgets"].items()}
    for name, (before, after) in pairs.items():
        if after < before:
            raise ValueError(
                f"Cannot lower {name} from {before:g} to {after:g}. `extend` takes the new "
                "total, not the amount to add."
            )
    check_room(len(record.observations), problem.horizon)
    terms = {**new, "budgets": encode_numbers(new["budgets"])}
    return {"kind": "extension", "terms": terms, "reason": text(reason)}


def edited(
    old: Problem,
    so_far: Values,
    *,
    parameters: Values | None,
    contexts: Values | None,
    limits: Sequence[Limit],
    constraints: Sequence[Constraint],
    remove: Sequence[Constraint],
    lengthscales: Values | None,
    thresholds: Values | None,
    home: Values | None,
    **terms: Any,
) -> Problem:
    """With what `Study.revise` was given. All that it does not name stays."""
    limits = as_limits(limits)
    if len({limit.outcome for limit in limits}) < len(limits):
        raise ValueError("`limits` names an outcome twice. Give one Limit `lower` and `upper`.")
    known, removed = {rule_text(rule): rule for rule in old.constraints}, _by_text("remove", remove)
    _checks.known_names("rule in `remove`:", removed, known)
    kept = {key: rule for key, rule in known.items() if key not in removed}
    rules = kept | _by_text("constraints", constraints)
    terms = {name: value for name, value in terms.items() if value is not None}
    noise = terms.get("objective_noise")
    if isinstance(old.objective_noise, Mapping) and isinstance(noise, Mapping):
        terms["objective_noise"] = _updated(old.objective_noise, noise)
    bare = replace(
        old,
        parameters={**old.parameters, **mapping("parameters", parameters)},
        contexts={**old.contexts, **mapping("contexts", contexts)},
        limits=list((old.limit_by_name | {str(v.outcome): v for v in limits}).values()),
        constraints=list(rules.values()),
        lengthscales=_updated(old.lengthscales, mapping("lengthscales", lengthscales)),
        thresholds=_updated(old.thresholds, mapping("thresholds", thresholds)),
        home=None,
        **terms,
    )
    if home is not None or old.home is None:
        return replace(bare, home=home)
    added = _checked_so_far(old, bare, so_far)
    try:
        return replace(bare, home={k: {**old.home, **added}[k] for k in bare.parameters})
    except ValueError as error:
        raise ValueError(f"{error} Give another `home` in the same revision.") from None


def _updated(old: Values, given: Values) -> dict[str, Any]:
    return {name: value for name, value in {**old, **given}.items() if value is not None}


def _by_text(what: str, rules: Sequence[Constraint]) -> dict[str, Constraint]:
    listed = list(rules) if isinstance(rules, Iterable) else [None]
    if not all(isinstance(rule, LinearConstraint | Rule) for rule in listed):
        raise ValueError(f"`{what}` must be a list of Rule and LinearConstraint, got {rules!r}.")
    return {rule_text(rule): rule for rule in listed}


def revise(record: Record, new: Problem, so_far: Values, reason: str) -> Json:
    old = record.problem
    if not differences(old, new):
        raise ValueError(
            "Nothing to revise: the study already has these terms. What is not named stays; a "
            "rule is dropped with `remove`."
        )
    _check_terms(old, new)
    added = _checked_so_far(old, new, so_far)
    revised = record.revised(new, added)
    _check_history(revised)
    _check_ledger(record, revised)
    return {
        "kind": "revision",
        "problem": encode_problem(new),
        "so_far": added,
        "reason": text(reason),
    }


def _checked_so_far(old: Problem, new: Problem, so_far: Values) -> dict[str, Value]:
    added = {name: knob for name, knob in new.inputs.items() if name not in old.inputs}
    _checks.known_names("new parameter or context in `so_far`:", so_far, added)
    if missing := [name for name in added if name not in so_far]:
        raise ValueError(
            f"{missing[0]!r} is new, so the experiments so far need a value for it. Give the one "
            f"that it has had until now, as `so_far={{{missing[0]!r}: ...}}`."
        )
    return {name: checked_value(knob, repr(name), so_far[name]) for name, knob in added.items()}


def _check_terms(old: Problem, new: Problem) -> None:
    if old.objectives != new.objectives:
        raise ValueError("The objective cannot be revised. Another one needs a new study.")
    for before, after, advice in (
        (old.parameters, new.parameters, 'To hold it, add a rule such as "{} == 1".'),
        (old.contexts, new.contexts, "The experiments so far depend on it."),
        (old.limit_by_name, new.limit_by_name, "To lift it, make its budget infinite."),
    ):
        if gone := [name for name in before if name not in after]:
            raise ValueError(f"{gone[0]!r} cannot be removed. {advice.format(gone[0])}")
    for name, limit in new.limit_by_name.items():
        was = old.limit_by_name.get(name)
        if was and set(was.worst_of or ()) != set(limit.worst_of or ()):
            raise ValueError(
                f"The `worst_of` of {name!r} cannot change, since its readings so far would mean "
                "something else. Add a limit under another name."
            )
        if cost_kind(limit.cost) == "custom" and not (was and was.cost == limit.cost):
            raise ValueError(
                f"A revision cannot bring in a custom cost, as on {name!r}. To keep the one that "
                "a limit has, take it from `study.limits`."
            )


def _check_history(revised: Record) -> None:
    """The model must still tell every experiment from the others."""
    problem, inputs = revised.problem, revised.problem.inputs
    check_room(len(revised.observations), problem.horizon)
    for trial in revised.history:
        if taken := [name for name in trial.outcomes if name in inputs]:
            raise ValueError(f"{taken[0]!r} is already a reading of {name_of(trial)}.")
        for values in (trial.parameters, trial.proposed or {}, trial.context):
            _check_values(problem, values, name_of(trial))
    for run in problem.simulations:
        way_out = " Or first drop the simulated runs with `clear_simulations`."
        _check_values(problem, {**run.parameters, **run.context}, "a simulated run", way_out)


def _check_values(problem: Problem, values: Values, where: str, way_out: str = "") -> None:
    inputs = problem.inputs
    for name, value in values.items():
        try:
            checked_value(inputs[name], repr(name), value)
        except ValueError:
            raise ValueError(_cannot_hold(problem, name, value, where) + way_out) from None


def _cannot_hold(problem: Problem, name: str, value: Value, where: str) -> str:
    knob = problem.inputs[name]
    shown = repr(value) if isinstance(value, str) else text_of(value, 12)
    fault = f"{name!r} was {shown} in {where}, which its new form cannot hold."
    if name in problem.contexts or not isinstance(knob, Choice):
        return fault
    rule = f"{name} == {knob.values[0]!r}" if is_fixed(knob) else f"{name} != {value!r}"
    return f'{fault} Keep its old form, and add the rule "{rule}".'


def _check_ledger(record: Record, revised: Record) -> None:
    old, new = record.accounts, revised.accounts
    for name, spent in old.spent.items():
        budget = revised.problem.limit_by_name[name].budget
        if new.spent[name] < spent:
            raise ValueError(f"This change of {name!r} would forgive some of what is spent.")
        if new.remaining[name] < 0 <= old.remaining[name]:
            raise ValueError(f"The budget of {name!r} cannot be {budget:g}: {spent:g} is spent.")
    if revised.problem.horizon < min(len(old.steps), record.problem.horizon):
        raise ValueError(f"The horizon cannot be below the {len(old.steps)} trials so far.")
    tighter = any(starmap(_may_tighten, differences(record.problem, revised.problem).items()))
    for trial in new.open:
        if tighter or not revised.problem.can_apply(trial.parameters):
            raise ValueError(
                f"Trial {trial.index} is pending, and was checked under the old terms. First "
                "record it with `tell` or `cancel`."
            )


def _may_tighten(key: Key, change: tuple[Any, Any]) -> bool:
    """Whether it is one of the terms that a trial's risk or reach was checked against."""
    old, new = change
    if key[-1] in ("budget", "delta", "max_move") and key[0] != "home":
        return new is not None and (old is None or new < old)
    return key[0] == "limits"
