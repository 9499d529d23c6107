"""Problems and trials to and from plain, strict JSON values. Nothing is pickled.

Floats survive exactly, integers stay integers, and infinity is written as "inf" or "-inf". What
has an order in a problem is a list, so the order also survives a store that sorts keys.
"""

import json
import math
from collections.abc import Mapping
from typing import Any

from botorch_vabo import _checks
from botorch_vabo.budget import COSTS, Cost, Limit
from botorch_vabo.problem import (
    Choice,
    Knob,
    LinearConstraint,
    Parameter,
    Prediction,
    Problem,
    Rule,
    Simulation,
    Trace,
    Trial,
    TrialStatus,
)
from botorch_vabo.problem.rules import Constraint

Json = dict[str, Any]

_FINGERPRINT_VIOLATIONS = [float(f"{k}e{e}") for e in range(-6, 7) for k in (1, 1.7, 2.9, 4.3, 7)]
_TRIAL_MARKS = ("fallback", "home", "vetoed", "from_table")
_RARE_MARKS = ("partial", "withdrawn", "turned_back")
_RARE_AMOUNTS = ("budgets", "accrued", "afterwards")
_TRIAL_NAMES = ("lost", "held", "fixed")
_LIMIT_NUMBERS = ("upper", "lower", "budget", "max_violation", "noise", "failure_cost")


class CustomCostError(ValueError):
    """The custom costs that were passed are not those of the stored problem."""


def strict_json(value: Any) -> str:
    """Strict JSON text: NaN and infinity are refused, and names keep their order."""
    return json.dumps(value, allow_nan=False, separators=(",", ":"))


def encode_number(value: float | None) -> float | str | None:
    if value is None:
        return None
    return str(float(value)) if math.isinf(value) else float(value)


def decode_number(data: float | str | None) -> Any:
    return None if data is None else float(data)


def encode_numbers(values: Mapping[str, float]) -> Json:
    return {name: encode_number(value) for name, value in values.items()}


def decode_numbers(data: Json) -> dict[str, float]:
    return {name: float(value) for name, value in data.items()}


def encode_cost(cost: Cost) -> Json:
    """A built-in cost in full. Of a custom one, only its values at some violations."""
    if (kind := cost_kind(cost)) != "custom":
        return {"kind": kind, "scale": cost.scale}  # type: ignore[attr-defined]
    fingerprint = [[s, encode_number(cost(s))] for s in _FINGERPRINT_VIOLATIONS]
    return {"kind": "custom", "fingerprint": fingerprint}


def cost_kind(cost: Cost) -> str:
    return next((kind for kind, known in COSTS.items() if type(cost) is known), "custom")


def decode_cost(data: Json, outcome: str, given: Cost | None = None) -> Cost:
    """The stored cost of the limit on `outcome`. A custom one must be `given` again."""
    if data["kind"] != "custom":
        _checks.known_names("kind of cost", [data["kind"]], COSTS)
        stored = COSTS[data["kind"]](data["scale"])
        if given is not None and given != stored:
            raise CustomCostError(
                f"The limit on {outcome!r} is stored with {stored}, which cannot be replaced."
            )
        return stored
    if not isinstance(given, Cost):
        raise CustomCostError(
            f"The limit on {outcome!r} has a custom cost, and functions are not stored. "
            f"Pass it again: costs={{{outcome!r}: CustomCost(...)}}."
        )
    for violation, value in data["fingerprint"]:
        # The last digits of exp or pow may differ between machines.
        if not math.isclose(given(violation), float(value), rel_tol=1e-9):
            raise CustomCostError(
                f"The cost given for {outcome!r} is not the one that was stored: a violation of "
                f"{violation:g} cost {float(value):.12g}, and now costs {given(violation):.12g}."
            )
    return given


def encode_limit(limit: Limit) -> Json:
    return {
        "outcome": limit.outcome,
        **{name: encode_number(getattr(limit, name)) for name in _LIMIT_NUMBERS},
        "cost": encode_cost(limit.cost),
        "typical_range": None if limit.typical_range is None else list(limit.typical_range),
        **({"worst_of": list(limit.worst_of)} if limit.worst_of else {}),
        **({"smooth": True} if limit.smooth else {}),
        **({"per": limit.per, "duration": limit.duration} if limit.per else {}),
    }


def decode_limit(data: Json, costs: Mapping[str, Cost] | None = None) -> Limit:
    outcome = data["outcome"]
    return Limit(
        outcome,
        **{name: decode_number(data[name]) for name in _LIMIT_NUMBERS},
        cost=decode_cost(data["cost"], outcome, (costs or {}).get(outcome)),
        typical_range=data["typical_range"],
        worst_of=data.get("worst_of"),
        smooth=data.get("smooth", False),
        per=data.get("per"),
        duration=data.get("duration"),
    )


def encode_problem(problem: Problem) -> Json:
    several = {
        "further_objectives": [[name, bool(up)] for name, up in problem.further_objectives.items()],
        "thresholds": dict(problem.thresholds),
    }
    return {
        "parameters": [_encode_knob(name, knob) for name, knob in problem.parameters.items()],
        "objective": problem.objective,
        "maximize": bool(problem.maximize),
        "limits": [encode_limit(limit) for limit in problem.limits],
        "horizon": problem.horizon,
        "delta": problem.delta,
        "beta0": problem.beta0,
        "contexts": [_encode_knob(name, knob) for name, knob in problem.contexts.items()],
        "constraints": list(map(_encode_rule, problem.constraints)),
        "lengthscales": dict(problem.lengthscales),
        "objective_noise": problem.objective_noise,
        "home": problem.home,
        **(several if problem.further_objectives else {}),
    }


def decode_problem(data: Json, costs: Mapping[str, Cost] | None = None) -> Problem:
    """The stored problem. `costs` gives its custom costs again, by outcome."""
    try:
        _checks.known_names("limit", costs or {}, [limit["outcome"] for limit in data["limits"]])
    except ValueError as error:
        raise CustomCostError(f"In `costs`: {error}") from None
    return Problem(
        parameters={knob["name"]: _decode_knob(knob) for knob in data["parameters"]},
        objective=data["objective"],
        maximize=data["maximize"],
        limits=[decode_limit(limit, costs) for limit in data["limits"]],
        horizon=data["horizon"],
        delta=data["delta"],
        beta0=data["beta0"],
        contexts={knob["name"]: _decode_knob(knob) for knob in data["contexts"]},
        constraints=list(map(_decode_rule, data["constraints"])),
        lengthscales=data["lengthscales"],
        objective_noise=data["objective_noise"],
        home=data["home"],
        further_objectives=dict(data.get("further_objectives", ())),
        thresholds=data.get("thresholds", {}),
    )


def encode_trial(trial: Trial) -> Json:
    """All but its timestamp, which is that of the event that holds it."""
    as_usual = repr(trial.proposed) == repr(None if trial.earlier else trial.parameters)
    traces = {name: [list(t.seconds), list(t.values)] for name, t in trial.traces.items()}
    return {
        "index": trial.index,
        "status": trial.status.value,
        "parameters": dict(trial.parameters),
        "context": dict(trial.context),
        "outcomes": encode_numbers(trial.outcomes),
        "noise": encode_numbers(trial.noise),
        "earlier": trial.earlier,
        "risk": encode_number(trial.risk),
        "epsilon": encode_number(trial.epsilon),
        "risk_taken": trial.risk_taken,
        "allowance": encode_numbers(trial.allowance),
        "reserved": encode_numbers(trial.reserved),
        "predictions": {
            name: encode_numbers({"median": p.median, "lower": p.lower, "upper": p.upper})
            for name, p in trial.predictions.items()
        },
        **{name: bool(getattr(trial, name)) for name in _TRIAL_MARKS},
        "beside": list(trial.beside),
        "note": trial.note,
        "failure": trial.failure,
        **({} if as_usual else {"proposed": trial.proposed}),
        **{key: encode_numbers(own) for key in _RARE_AMOUNTS if (own := getattr(trial, key))},
        **({"watched": trial.watched} if trial.watched else {}),
        **({"traces": traces} if traces else {}),
        **({"held_back_by": trial.held_back_by} if trial.held_back_by else {}),
        **({} if trial.trip is None else {"trip": trial.trip}),
        **{name: True for name in _RARE_MARKS if getattr(trial, name)},
        **{key: list(names) for key in _TRIAL_NAMES if (names := getattr(trial, key))},
    }


def decode_trial(data: Json) -> Trial:
    proposed = data.get("proposed", None if data["earlier"] else data["parameters"])
    grouped = {
        **{name: data[name] for name in _TRIAL_MARKS},
        **{name: data.get(name, False) for name in _RARE_MARKS},
        **{name: decode_numbers(data.get(name, {})) for name in _RARE_AMOUNTS},
        **{name: tuple(data.get(name, ())) for name in _TRIAL_NAMES},
    }
    return Trial(
        index=data["index"],
        status=TrialStatus(data["status"]),
        parameters=dict(data["parameters"]),
        context=dict(data["context"]),
        outcomes=decode_numbers(data["outcomes"]),
        noise=decode_numbers(data["noise"]),
        earlier=data["earlier"],
        risk=decode_number(data["risk"]),
        epsilon=decode_number(data["epsilon"]),
        risk_taken=data["risk_taken"],
        allowance=decode_numbers(data["allowance"]),
        reserved=decode_numbers(data["reserved"]),
        predictions={k: Prediction(**decode_numbers(p)) for k, p in data["predictions"].items()},
        beside=tuple(data["beside"]),
        note=data["note"],
        held_back_by=data.get("held_back_by"),
        failure=data["failure"],
        proposed=proposed and dict(proposed),
        traces={name: Trace(*pair) for name, pair in data.get("traces", {}).items()},
        trip=data.get("trip"),
        watched=data.get("watched"),
        **grouped,
    )


def encode_simulation(run: Simulation) -> Json:
    return {
        "parameters": dict(run.parameters),
        "context": dict(run.context),
        "outcomes": encode_numbers(run.outcomes),
        "failure": run.failure,
        "from_table": run.from_table,
    }


def decode_simulation(data: Json) -> Simulation:
    return Simulation(
        parameters=dict(data["parameters"]),
        context=dict(data["context"]),
        outcomes=decode_numbers(data["outcomes"]),
        failure=data["failure"],
        from_table=data["from_table"],
    )


def _encode_rule(rule: Constraint) -> Json:
    if isinstance(rule, Rule):
        return {"text": rule.text}
    return {"weights": dict(rule.weights), "upper": rule.upper, "lower": rule.lower}


def _decode_rule(data: Json) -> Constraint:
    return Rule(**data) if "text" in data else LinearConstraint(**data)


def _encode_knob(name: str, knob: Knob) -> Json:
    if isinstance(knob, Choice):
        if odd := [value for value in knob.values if not isinstance(value, str | int | float)]:
            raise ValueError(f"{name!r} lists {odd[0]!r}; use a float, int, str or bool.")
        return {"name": name, "values": list(knob.values), "ordered": bool(knob.ordered)}
    return {
        "name": name,
        "low": knob.low,
        "high": knob.high,
        "step": knob.step,
        "log": bool(knob.log),
        "max_move": knob.max_move,
    }


def _decode_knob(data: Json) -> Knob:
    fields = {key: value for key, value in data.items() if key != "name"}
    return Choice(**fields) if "values" in data else Parameter(**fields)
