"""What is tuned, towards what, and within which limits."""

import math
from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from botorch_vabo import _checks
from botorch_vabo.budget import Limit, as_limits, band_of, checked_schedule, parts_of
from botorch_vabo.problem._parameters import (
    Choice,
    Knob,
    Parameter,
    Value,
    as_knob,
    can_be_set,
    checked_value,
    is_in_range,
)
from botorch_vabo.problem._twin import Simulation
from botorch_vabo.problem._worst import meets, refuse_milder, with_worst
from botorch_vabo.problem.rules import Constraint, Rule, Rules, rule_text

MAX_PARAMETERS = 50
MAX_CONTEXTS = 10
MAX_CATEGORIES = 100
MAX_OBJECTIVES = 4
MAX_LIMITS = 20
MAX_READINGS = 50
MAX_OBSERVATIONS = 3000


@dataclass(frozen=True, kw_only=True)
class Problem:
    """The validated definition of a study. See `Study` for the meaning of each field.

    `further_objectives` says of each after the first whether it is maximized. `past` holds what it
    was before each revision, oldest first, with the number of trials by then. `simulations` are
    what a twin says of the plant, which like `lengthscales` is known before any experiment.
    """

    parameters: Mapping[str, Knob]
    objective: str
    maximize: bool
    limits: Sequence[Limit]
    horizon: int
    delta: float = 0.05
    beta0: float = 1.0
    contexts: Mapping[str, Knob] = field(default_factory=dict)
    constraints: Sequence[Constraint] = ()
    lengthscales: Mapping[str, float] = field(default_factory=dict)
    further_objectives: Mapping[str, bool] = field(default_factory=dict)
    thresholds: Mapping[str, float] = field(default_factory=dict)
    objective_noise: float | Mapping[str, float] | None = None
    home: Mapping[str, Value] | None = None
    past: tuple[tuple[int, "Problem"], ...] = field(default=(), compare=False, repr=False)
    simulations: tuple[Simulation, ...] = field(default=(), compare=False, repr=False)
    rules: Rules = field(init=False, compare=False, repr=False)

    def __post_init__(self) -> None:
        horizon, delta, beta0 = checked_schedule(self.horizon, self.delta, self.beta0)
        _require_mapping("thresholds", self.thresholds)
        normalised = {
            "parameters": _knobs("parameters", self.parameters, MAX_PARAMETERS),
            "contexts": _knobs("contexts", self.contexts, MAX_CONTEXTS),
            "limits": as_limits(self.limits),
            "constraints": tuple(self.constraints),
            "horizon": horizon,
            "delta": delta,
            "beta0": beta0,
            "lengthscales": {
                name: _checks.positive(f"The lengthscale of {name!r}", value)
                for name, value in self.lengthscales.items()
            },
            "thresholds": {
                k: _checks.number(f"The threshold of {k!r}", v) for k, v in self.thresholds.items()
            },
            "objective_noise": self._checked_objective_noise(),
        }
        for name, value in normalised.items():
            object.__setattr__(self, name, value)
        self._check_sizes()
        self._check_names()
        self._check_objectives()
        self._check_parts()
        self._check_lengthscales()
        object.__setattr__(self, "rules", Rules(self.constraints, self.parameters))
        if self.home is not None:
            with _checks.located("home"):
                object.__setattr__(self, "home", self._checked_home(self.home))

    @property
    def inputs(self) -> dict[str, Knob]:
        """Everything that the outcomes depend on: the parameters, then the contexts."""
        return {**self.parameters, **self.contexts}

    @property
    def objectives(self) -> dict[str, bool]:
        """Whether each is maximized."""
        return {self.objective: self.maximize, **self.further_objectives}

    @property
    def signs(self) -> dict[str, float]:
        """By objective, the factor that makes larger better."""
        return {name: 1.0 if maximized else -1.0 for name, maximized in self.objectives.items()}

    @property
    def limit_by_name(self) -> dict[str, Limit]:
        return {str(limit.outcome): limit for limit in self.limits}

    @property
    def outcomes(self) -> list[str]:
        """What is read and modelled: the objectives, which may be limited too, then the rest."""
        parts = (name for limit in self.limits for name in parts_of(limit))
        return list(dict.fromkeys([*self.objectives, *parts]))

    @property
    def derived(self) -> dict[str, Limit]:
        """The limits with `worst_of`, whose outcomes follow from others."""
        return {name: limit for name, limit in self.limit_by_name.items() if limit.worst_of}

    @property
    def all_outcomes(self) -> list[str]:
        """The `outcomes`, with each `derived` one in front of its parts."""
        limited = (
            name for k, limit in self.limit_by_name.items() for name in (k, *parts_of(limit))
        )
        return list(dict.fromkeys([*self.objectives, *limited]))

    @cached_property
    def part_limits(self) -> tuple[Limit, ...]:
        """The limits in order, with one that has `worst_of` as a plain limit on each part."""
        return tuple(
            replace(limit, outcome=name, worst_of=None)
            for limit in self.limits
            for name in parts_of(limit)
        )

    def with_simulations(self, simulations: Iterable[Simulation]) -> "Problem":
        """With these in place of its own. Unlike `replace`, it validates nothing anew."""
        problem = copy(self)
        object.__setattr__(problem, "simulations", tuple(simulations))
        return problem

    def in_force(self, index: int) -> "Problem":
        """What it was for the trial of this index, which is charged under those limits for good."""
        return next((problem for trials, problem in self.past if index < trials), self)

    def readings_of(self, names: Iterable[str]) -> set[str]:
        """The `outcomes` that these names stand for: a limit with `worst_of` for its parts."""
        limits = self.limit_by_name
        return {part for k in names for part in (parts_of(limits[k]) if k in limits else [k])}

    def limits_on(self, name: str) -> list[Limit]:
        """Those of the `part_limits` that apply to one of the `outcomes`."""
        return [limit for limit in self.part_limits if limit.outcome == name]

    def band_for(self, name: str) -> tuple[float, float]:
        """The lowest and the highest reading that meets every limit on it."""
        limits = [self.derived[name]] if name in self.derived else self.limits_on(name)
        return (
            max((limit.lower for limit in limits if limit.lower is not None), default=-math.inf),
            min((limit.upper for limit in limits if limit.upper is not None), default=math.inf),
        )

    @property
    def tuned(self) -> dict[str, Knob]:
        """The parameters that have more than one setting."""
        return {name: knob for name, knob in self.parameters.items() if not is_fixed(knob)}

    def checked_parameters(self, values: Mapping[str, Any]) -> dict[str, Value]:
        """Recorded settings, which may lie outside today's bounds. Fixed ones may be left out."""
        _require_mapping("parameters", values)
        fixed = {name: knob.values[0] for name, knob in self.parameters.items() if is_fixed(knob)}  # type: ignore[union-attr]
        return _checked_values("parameter", {**fixed, **values}, self.parameters)

    def checked_context(self, values: Mapping[str, Any] | None) -> dict[str, Value]:
        """Measured conditions, which may lie outside their stated range."""
        return _checked_values("context", {} if values is None else values, self.contexts)

    def checked_outcomes(
        self, values: Mapping[str, Any], *, required: Sequence[str]
    ) -> dict[str, float]:
        """Readings, with the `derived` outcomes. Further ones are kept, and are not modelled."""
        _require_mapping("outcomes", values)
        known = self.all_outcomes
        further = [name for name in values if name not in known]
        if missing := [name for name in required if name not in values]:
            raise ValueError(f"Missing outcome: no value for {missing}; got {list(values)}.")
        for name in further:
            if not isinstance(name, str) or name in self.inputs:
                raise ValueError(f"{name!r} cannot be the name of an outcome.")
        readings = {name: _checks.number(f"Outcome {name!r}", v) for name, v in values.items()}
        refuse_milder(self.derived.values(), readings)
        return with_worst(self.limits, readings)

    def checked_noise(self, values: Mapping[str, Any] | None) -> dict[str, float]:
        """The standard deviations of readings, by outcome. A derived one stands for its parts."""
        values = {} if values is None else values
        _require_mapping("noise", values)
        _checks.known_names("outcome", values, self.all_outcomes)
        own = {k: _checks.non_negative(f"The noise of {k!r}", v) for k, v in values.items()}
        shared = sorted((own.pop(k), parts_of(v)) for k, v in self.derived.items() if k in own)
        return {part: noise for noise, parts in shared for part in parts} | own

    def stated_noise(self, name: str) -> float | None:
        """The standard deviation of an outcome's readings, unless one comes with its own."""
        noise = self.objective_noise
        by_name = noise if isinstance(noise, Mapping) else {self.objective: noise}
        if by_name.get(name) is not None:
            return by_name[name]
        limits = (v for v in self.limits if v.outcome == name or name in (v.worst_of or ()))
        return max((limit.noise for limit in limits if limit.noise is not None), default=None)

    def can_apply(self, parameters: Mapping[str, Value]) -> bool:
        """Whether these settings lie within the bounds, on the steps and within the constraints."""
        return all(
            can_be_set(knob, parameters[name]) for name, knob in self.parameters.items()
        ) and not self.rules.broken_by(parameters)

    def why_ruled_out(self, parameters: Mapping[str, Value]) -> str:
        """Which bounds or constraints these settings break; empty if none. Steps do not count."""
        faults = [
            f"{name} = {parameters[name]!r} is outside its range."
            for name, knob in self.parameters.items()
            if not is_in_range(knob, parameters[name])
        ]
        if rule := self.rules.broken_by(parameters):
            kind = "rule" if isinstance(rule, Rule) else "linear constraint"
            faults.append(f"It breaks a {kind}: {rule_text(rule)}.")
        return " ".join(faults)

    def is_feasible(self, outcomes: Mapping[str, float]) -> bool:
        """Whether every limited outcome was read and meets its limit."""
        return all(meets(limit, outcomes) for limit in self.limits)

    def breaks_a_limit(self, outcomes: Mapping[str, float]) -> bool:
        """Whether any of these readings, which may be partial, is beyond its limit."""
        limits = self.limit_by_name
        return any(limits[name].violation(outcomes[name]) > 0 for name in limits.keys() & outcomes)

    def _checked_home(self, values: Mapping[str, Any]) -> dict[str, Value]:
        """No model checks `home`, so a typing error must stop here."""
        home = self.checked_parameters(values)
        if fault := self.why_ruled_out(home):
            raise ValueError(fault)
        for name, knob in self.parameters.items():
            if not can_be_set(knob, home[name]):
                raise ValueError(f"{name} = {home[name]!r} is not one of that knob's settings.")
        return home

    def _checked_objective_noise(self) -> float | dict[str, float] | None:
        """A number for one objective, and a mapping for several."""
        noise = self.objective_noise
        if not isinstance(noise, Mapping):
            if noise is not None and self.further_objectives:
                raise ValueError("With several objectives, give `objective_noise` by their names.")
            return None if noise is None else _checks.non_negative("objective_noise", noise)
        _checks.known_names("objective in `objective_noise`:", noise, self.objectives)
        by_name = {k: _checks.non_negative(f"The noise of {k!r}", v) for k, v in noise.items()}
        return (by_name or None) if self.further_objectives else by_name.get(self.objective)

    def _check_objectives(self) -> None:
        check_size("objectives", len(self.objectives), MAX_OBJECTIVES)
        _checks.known_names("objective in `thresholds`:", self.thresholds, self.objectives)
        if self.thresholds and not self.further_objectives:
            raise ValueError(
                "`thresholds` bound the front of several objectives, and there is one."
            )

    def _check_sizes(self) -> None:
        if all(is_fixed(knob) for knob in self.parameters.values()):
            raise ValueError("A study needs at least one parameter that can be tuned.")
        categories = sum(
            len(knob.values)
            for knob in self.inputs.values()
            if isinstance(knob, Choice) and not knob.ordered
        )
        check_size("categories in all", categories, MAX_CATEGORIES)
        check_size("limits", len(self.limits), MAX_LIMITS)
        check_size("trials in its horizon", self.horizon, MAX_OBSERVATIONS)

    def _check_names(self) -> None:
        limited = [limit.outcome for limit in self.limits]
        for name in (*self.parameters, *self.contexts, *self.objectives, *limited):
            if not isinstance(name, str) or not name:
                raise ValueError(f"In a study everything is named by a string, got {name!r}.")
        check_size("modelled readings, the objective included", len(self.outcomes), MAX_READINGS)
        if twice := _repeated(limited):
            raise ValueError(
                f"Outcome {twice[0]!r} has two limits. Give one Limit both `lower` and `upper`."
            )
        if twice := _repeated([*self.parameters, *self.contexts, *self.all_outcomes]):
            raise ValueError(f"{twice[0]!r} names more than one of parameter, context and outcome.")

    def _check_parts(self) -> None:
        if worst := [name for name in self.objectives if name in self.derived]:
            raise ValueError(
                f"The objective {worst[0]!r} cannot be a limit with `worst_of`. Report the "
                "worst under another name too, and make that the objective."
            )
        if nested := [name for name in self.outcomes if name in self.derived]:
            raise ValueError(
                f"{nested[0]!r} has `worst_of`, so it cannot be a part of another limit. List its "
                "parts there instead."
            )
        for name in self.outcomes:
            bands = [band_of(limit) for limit in self.limits_on(name)]
            if any(low >= high for low, _ in bands for _, high in bands):
                raise ValueError(f"The limits that apply to {name!r} leave it no feasible value.")

    def _check_lengthscales(self) -> None:
        _checks.known_names("parameter", self.lengthscales, self.inputs)
        for name in self.lengthscales:
            if not isinstance(self.inputs[name], Parameter):
                raise ValueError(f"{name!r} is a Choice, which takes no lengthscale.")


def is_fixed(knob: Knob) -> bool:
    return isinstance(knob, Choice) and len(knob.values) == 1


def check_size(what: str, count: int, maximum: int) -> None:
    if count > maximum:
        raise ValueError(f"A study takes at most {maximum} {what}, got {count}.")


def _repeated(names: Sequence[Any]) -> list[Any]:
    return [name for name in names if names.count(name) > 1]


def _require_mapping(what: str, values: Any) -> None:
    if not isinstance(values, Mapping):
        raise ValueError(f"The {what} must be a mapping from names to values, got {values!r}.")


def _knobs(what: str, specs: Mapping[str, Any], maximum: int) -> dict[str, Knob]:
    _require_mapping(what, specs)
    check_size(what, len(specs), maximum)
    return {name: as_knob(name, spec) for name, spec in specs.items()}


def _checked_values(
    kind: str, values: Mapping[str, Any], knobs: Mapping[str, Knob]
) -> dict[str, Value]:
    _require_mapping(f"{kind}s", values)
    _checks.exact_names(kind, values, knobs)
    return {
        name: checked_value(knob, f"{kind.capitalize()} {name!r}", values[name])
        for name, knob in knobs.items()
    }
