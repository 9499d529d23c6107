"""A VOCS and a budget's terms as a `Study`."""

import math
from typing import Any

import numpy as np
from gest_api import vocs as gest

from botorch_vabo import _checks
from botorch_vabo.budget import COSTS, Cost, Limit
from botorch_vabo.problem import Choice, Knob, NamedTerms, Parameter
from botorch_vabo.storage import cost_kind, decode_cost, encode_cost
from botorch_vabo.study import Study


def new_study(vocs: gest.VOCS, terms: NamedTerms) -> Study:
    """Raises a `ValueError` that names whatever is not supported."""
    for name, field in (
        *vocs.variables.items(),
        *vocs.objectives.items(),
        *vocs.constraints.items(),
    ):
        if isinstance(field.dtype, tuple | list) or _type_of(field).shape:
            raise ValueError(f"{name!r} is an array. Give each of its elements a name of its own.")
    senses: dict[type, list[str]] = {gest.MinimizeObjective: [], gest.MaximizeObjective: []}
    for name, objective in vocs.objectives.items():
        if type(objective) not in senses:
            raise ValueError(f"The objective {name!r} must be MINIMIZE or MAXIMIZE, not EXPLORE.")
        senses[type(objective)].append(name)
    measured = [k for k, v in vocs.variables.items() if isinstance(v, gest.ContextualVariable)]
    tuned = [name for name in vocs.variables if name not in measured]
    _checks.known_names("variable in `max_move`:", terms.max_move, tuned)
    modelled = [*vocs.objectives, *vocs.constraints, *terms.budgets]
    _checks.known_names("output in `noise`:", terms.noise, modelled)
    knobs = {k: _knob(k, v, terms.max_move.get(k)) for k, v in vocs.variables.items()}
    return Study(
        {name: knobs[name] for name in tuned},
        contexts={name: knobs[name] for name in measured},
        minimize=senses[gest.MinimizeObjective],
        maximize=senses[gest.MaximizeObjective],
        limits=_limits(vocs, terms),
        horizon=terms.horizon,
        home=terms.home,
        delta=terms.delta,
        beta0=terms.beta0,
        seed=terms.seed,
        lengthscales=terms.lengthscales,
        objective_noise={k: v for k, v in terms.noise.items() if k in vocs.objectives} or None,
    )


def _type_of(field: gest.BaseField) -> np.dtype:
    """Xopt stores the class `int` as "builtins.int"."""
    given = field.dtype or float
    return np.dtype(given.rpartition(".")[2] if isinstance(given, str) else given)


def _knob(name: str, variable: gest.BaseVariable, max_move: float | None) -> Knob:
    with _checks.located(f"The variable {name!r}"):
        if isinstance(variable, gest.DiscreteVariable):
            if max_move is not None:
                raise ValueError("`max_move` needs a range, which may have dtype int.")
            # A set has no order, and the same VOCS must give the same trials.
            return Choice(sorted(variable.values, key=lambda v: (isinstance(v, str), v)))
        if not isinstance(variable, gest.ContinuousVariable):
            raise ValueError(f"A {type(variable).__name__} is not supported.")
        low, high = variable.domain
        if not math.isfinite(high - low):
            raise ValueError(
                "It needs a finite range. For a contextual one, that is the range which you "
                "expect, as in ContextualVariable(domain=[10, 40])."
            )
        if _type_of(variable).kind in "iu":
            return Parameter(math.ceil(low), math.floor(high), step=1, max_move=max_move)
        return Parameter(low, high, max_move=max_move)


def _limits(vocs: gest.VOCS, terms: NamedTerms) -> list[Limit]:
    bounds = {name: _bounds(name, constraint) for name, constraint in vocs.constraints.items()}
    parts = {part for each in terms.worst_of.values() for part in each}
    _checks.known_names("constraint in `worst_of`:", parts, bounds)
    _checks.known_names("constraint in `budgets`:", terms.budgets, [*bounds, *terms.worst_of])
    for name, own in terms.worst_of.items():
        if any(bounds[part] != bounds[own[0]] for part in own) or name in bounds:
            raise ValueError(
                f"`worst_of` needs equal constraints under a new name, unlike {name!r}."
            )
        bounds[name] = bounds[own[0]]
    if missing := [name for name in bounds if name not in (*terms.budgets, *parts)]:
        raise ValueError(
            f"Every constraint needs a budget, and {missing} have none. 0 and inf count."
        )
    return [terms.bounded(name, **sides) for name, sides in bounds.items() if name in terms.budgets]


def _bounds(name: str, constraint: gest.BaseConstraint) -> dict[str, float]:
    match constraint:
        case gest.LessThanConstraint():
            return {"upper": constraint.value}
        case gest.GreaterThanConstraint():
            return {"lower": constraint.value}
        case gest.BoundsConstraint():
            return dict(zip(("lower", "upper"), constraint.range, strict=True))
    raise ValueError(
        f"The constraint {name!r} is a {type(constraint).__name__}, which has no bound."
    )


def plain_cost(name: str, cost: Any) -> Any:
    """In a form that YAML keeps."""
    if not isinstance(cost, Cost):
        return cost
    if cost_kind(cost) == "custom":
        raise ValueError(f"The cost of {name!r} is custom, and Xopt cannot store a function.")
    return encode_cost(cost)


def cost_of(name: str, given: Any) -> Cost:
    plain = plain_cost(name, given)
    keys = {"scale": 1.0} | (plain if isinstance(plain, dict) else {"kind": plain})
    if keys.keys() != {"kind", "scale"} or keys["kind"] not in COSTS:
        raise ValueError(
            f"The cost of {name!r} is one of {', '.join(COSTS)}, or a mapping of that `kind` and "
            f"a `scale`; got {given!r}."
        )
    return decode_cost(keys, name)
