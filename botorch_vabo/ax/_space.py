"""Ax's search space as knobs and linear constraints, and settings in both directions."""

import math
from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Any

from ax.core.parameter import (
    ChoiceParameter,
    DerivedParameter,
    FixedParameter,
    ParameterType,
    RangeParameter,
)
from ax.core.parameter import Parameter as AxParameter
from ax.core.search_space import SearchSpace

from botorch_vabo import _checks
from botorch_vabo.problem import Choice, Knob, LinearConstraint, Parameter, Value, can_be_set


def knobs_of(space: SearchSpace, max_move: Mapping[str, float]) -> dict[str, Knob]:
    """Every parameter but the derived ones, which follow from the others."""
    if space.is_hierarchical:
        roots = [name for name, parameter in space.parameters.items() if parameter.is_hierarchical]
        raise ValueError(
            f"Hierarchical search spaces are not supported: {roots} have dependent parameters."
        )
    knobs = {
        name: _knob(parameter)
        for name, parameter in sorted(space.parameters.items())  # SQL storage may reorder them.
        if not isinstance(parameter, DerivedParameter)
    }
    _checks.known_names("parameter in `max_move`:", max_move, knobs)
    for name, move in max_move.items():
        knob = knobs[name]
        if not isinstance(knob, Parameter):
            raise ValueError(f"`max_move` needs a range or even steps, and {name!r} is neither.")
        knobs[name] = replace(knob, max_move=move)
    return knobs


def constraints_of(space: SearchSpace) -> list[LinearConstraint]:
    return [
        LinearConstraint(
            dict(sorted(rule.constraint_dict.items())),
            upper=rule.bound,
            lower=rule.bound if rule.is_equality else None,
        )
        for rule in sorted(space.parameter_constraints, key=repr)
    ]


def from_ax(space: SearchSpace, values: Mapping[str, Any]) -> dict[str, Value]:
    """An arm's settings, with those of parameters that were added after it ran."""
    settings = {}
    for name, parameter in space.parameters.items():
        value = values.get(name, parameter.backfill_value)
        if value is not None and not isinstance(parameter, DerivedParameter):
            settings[name] = value
    return settings


def without_derived(space: SearchSpace, values: Mapping[str, Any]) -> dict[str, Any]:
    """Settings that the user gave. Unknown names stay in, to be refused."""
    parameters = space.parameters
    return {k: v for k, v in values.items() if not isinstance(parameters.get(k), DerivedParameter)}


def to_ax(space: SearchSpace, settings: Mapping[str, Value]) -> dict[str, Any]:
    """The engine's settings in Ax's own types and values, with the derived parameters."""
    values = {name: _ax_value(space[name], value) for name, value in settings.items()}
    return {
        name: parameter.compute(values) if isinstance(parameter, DerivedParameter) else values[name]
        for name, parameter in space.parameters.items()
    }


def _knob(parameter: AxParameter) -> Knob:
    if parameter.is_fidelity or getattr(parameter, "is_task", False):
        raise ValueError(f"Fidelity and task parameters are not supported: {parameter.name!r}.")
    if isinstance(parameter, RangeParameter):
        step = None if parameter.digits is None else 10.0**-parameter.digits
        if parameter.parameter_type is ParameterType.INT:
            step = 1
        return Parameter(parameter.lower, parameter.upper, step=step, log=parameter.log_scale)
    if isinstance(parameter, FixedParameter):
        value: Any = parameter.value
        return Choice([value])
    if isinstance(parameter, ChoiceParameter):
        values: list[Any] = list(parameter.values)
        if parameter.is_ordered and parameter.is_numeric and (stepped := _even_steps(values)):
            return stepped
        return Choice(values, ordered=parameter.is_ordered)
    raise ValueError(f"{type(parameter).__name__} is not supported: {parameter.name!r}.")


def _even_steps(values: list[float]) -> Parameter | None:
    """Ax spells out a `step_size` as a list. As a range, it takes a lengthscale and a max_move."""
    values = sorted(values)
    step = float(f"{(values[-1] - values[0]) / (len(values) - 1):.14g}")
    if not all(math.isclose(high - low, step, rel_tol=1e-9) for low, high in pairwise(values)):
        return None
    knob = Parameter(values[0], values[-1], step=step)
    return knob if all(can_be_set(knob, value) for value in values) else None


def _ax_value(parameter: AxParameter, value: Any) -> Any:
    if isinstance(parameter, ChoiceParameter) and value not in parameter.values:
        # The same step, spelt as Ax does: 0.30000000000000004 for 0.3.
        return min(parameter.values, key=lambda listed: abs(listed - value))
    return parameter.cast(value)
