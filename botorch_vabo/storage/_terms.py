"""A problem's terms, in the forms in which changes to them are recorded and compared."""

from collections.abc import Mapping
from dataclasses import asdict, fields, replace
from typing import Any

from botorch_vabo.problem import Problem, Value
from botorch_vabo.problem.rules import rule_text
from botorch_vabo.storage._codec import cost_kind

Key = tuple[str, ...]


def terms_of(problem: Problem) -> dict[str, Any]:
    """The part of a problem that can be extended."""
    budgets = {name: limit.budget for name, limit in problem.limit_by_name.items()}
    home = {} if problem.home is None else {"home": dict(problem.home)}
    return {"horizon": problem.horizon, "delta": problem.delta, "budgets": budgets, **home}


def with_terms(
    problem: Problem,
    horizon: int,
    delta: float,
    budgets: Mapping[str, float],
    home: Mapping[str, Value] | None = None,
) -> Problem:
    limits = [replace(limit, budget=budgets[name]) for name, limit in problem.limit_by_name.items()]
    return replace(problem, horizon=horizon, delta=delta, limits=limits, home=home)


def differences(old: Problem, new: Problem) -> dict[Key, tuple[Any, Any]]:
    """Each term that differs, under its keys in a study file. None stands for "not set"."""
    before, after = _flat(old), _flat(new)
    pairs = {key: (before.get(key), after.get(key)) for key in before | after}
    return {key: pair for key, pair in pairs.items() if pair[0] != pair[1]}


def _flat(problem: Problem) -> dict[Key, Any]:
    """Order does not matter in it."""
    plain = ("horizon", "delta", "beta0", "objective_noise")
    terms: dict[Key, Any] = {
        ("minimize",): _objectives(problem, maximized=False),
        ("maximize",): _objectives(problem, maximized=True),
        **{("thresholds", name): value for name, value in problem.thresholds.items()},
        **{(key,): getattr(problem, key) for key in plain},
        **{("constraints", rule_text(rule)): True for rule in problem.constraints},
    }
    if isinstance(noise := problem.objective_noise, Mapping):
        terms |= {("objective_noise",): None} | {
            ("objective_noise", k): v for k, v in noise.items()
        }
    for table, knobs in (("parameters", problem.parameters), ("contexts", problem.contexts)):
        for name, knob in knobs.items():
            keys = asdict(knob) | {"lengthscale": problem.lengthscales.get(name)}
            terms |= {(table, name, key): value for key, value in keys.items()}
    for name, limit in problem.limit_by_name.items():
        kind = cost_kind(limit.cost)
        keys = {field.name: getattr(limit, field.name) for field in fields(limit)[1:]} | {
            "cost": kind,
            "cost_scale": None if kind == "custom" else limit.cost.scale,  # type: ignore[attr-defined]
            "worst_of": limit.worst_of and tuple(sorted(limit.worst_of)),
        }
        terms |= {("limits", name, key): value for key, value in keys.items()}
    stated = {key: v for key, v in terms.items() if v is not None and v is not False}
    return stated | {("home", name): value for name, value in (problem.home or {}).items()}


def _objectives(problem: Problem, *, maximized: bool) -> str | tuple[str, ...] | None:
    names = tuple(sorted(name for name, up in problem.objectives.items() if up == maximized))
    return names[0] if len(names) == 1 else names or None
