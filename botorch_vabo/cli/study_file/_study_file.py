"""The study file: a TOML description of a study, and of the plant that it tunes."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from botorch_vabo import _checks
from botorch_vabo._checks import located
from botorch_vabo.budget import COSTS, Limit
from botorch_vabo.cli.study_file import _import_table, _plant_tables, _twin_table
from botorch_vabo.cli.study_file._toml import (
    NUMBER,
    VALUE,
    checked,
    entries,
    fields,
    keyword,
    path_in,
    read_toml,
)
from botorch_vabo.logs import same_unit
from botorch_vabo.problem import Choice, Knob, LinearConstraint, Parameter, Rule, Value, is_numeric
from botorch_vabo.problem.rules import Constraint
from botorch_vabo.report import facts
from botorch_vabo.study import Study, record_of

FORMAT_VERSION = 1

_TERMS = {
    **dict.fromkeys(["minimize", "maximize"], str | list),
    "horizon": int,
    **dict.fromkeys(["delta", "beta0"], NUMBER),
    "seed": int,
    "objective_noise": NUMBER | dict,
}
_TOP = {
    "version": int,
    **_TERMS,
    **dict.fromkeys(["title", "storage"], str),
    **dict.fromkeys(["parameters", "contexts", "limits", "home", "units"], dict),
    **dict.fromkeys([*_plant_tables.FORMS, "live", "run", "import", "twin", "thresholds"], dict),
    "constraints": list,
    "safe_points": list | dict,
}
_RANGE = {**dict.fromkeys(["low", "high", "step", "max_move", "lengthscale"], NUMBER), "log": bool}
_CHOICE = {"values": list[VALUE], "ordered": bool}
_LIMIT = {
    **dict.fromkeys(["upper", "lower", "budget", "cost_scale", "max_violation"], NUMBER),
    **dict.fromkeys(["noise", "failure_cost", "per", "duration"], NUMBER),
    "cost": str,
    **dict.fromkeys(["typical_range", "worst_of"], list),
    "smooth": bool,
}
_LINEAR = {"weights": dict[str, NUMBER], "upper": NUMBER, "lower": NUMBER}


@dataclass(frozen=True, kw_only=True)
class StudyFile:
    """A checked study file. A stored study that is opened directly has no `definition`."""

    path: Path
    storage: Path
    title: str
    definition: Mapping[str, Any] | None = None  # the arguments of `Study`
    units: Mapping[str, str] = field(default_factory=dict)
    safe_points: list[dict[str, Value]] = field(default_factory=list)
    plant: _plant_tables.PlantTables = field(default_factory=_plant_tables.PlantTables)
    twin: _twin_table.TwinTable | None = None
    log: Mapping[str, Any] = field(default_factory=dict)  # what [import] says


def read_study_file(path: Path) -> StudyFile:
    content = read_toml(path)
    with located(path):
        version = checked("version", content.get("version", 1), int)
        if not 1 <= version <= FORMAT_VERSION:
            raise ValueError(
                f"It has format version {version}, and this release reads version "
                f"{FORMAT_VERSION}. A newer file needs a newer botorch_vabo."
            )
        _refuse_misplaced_terms(content)
        top = fields(content, _TOP, "horizon", "parameters", "limits")
        definition = _definition(top)
        study = Study(**definition)
        problem, folder = record_of(study).problem, path.parent.absolute()
        return StudyFile(
            path=path,
            storage=path_in(path.parent, top.get("storage", f"./{path.stem}.db")),
            title=top.get("title", path.stem),
            definition=definition,
            units=_units(top.get("units", {}), study),
            safe_points=_safe_points(top.get("safe_points", []), study),
            plant=_plant_tables.read(top, folder, problem),
            twin=_twin_table.read(top["twin"], folder, problem) if "twin" in top else None,
            log=_import_table.read(top.get("import", {}), problem),
        )


def _refuse_misplaced_terms(content: Mapping[str, Any]) -> None:
    """A line added below `[parameters]` belongs to it, and would pass for a fixed parameter."""
    for table in ("parameters", "contexts"):
        knobs = content.get(table)
        for name, spec in knobs.items() if isinstance(knobs, dict) else ():
            if (name in _TERMS or name in ("title", "storage")) and isinstance(spec, VALUE):
                raise ValueError(
                    f"`{name}` stands under [{table}]. Move it above the first [table] or, for a "
                    f"fixed parameter of that name, write {name} = {{ values = [...] }}."
                )


def _definition(top: Mapping[str, Any]) -> dict[str, Any]:
    definition = {key: top[key] for key in _TERMS if key in top}
    definition |= {"lengthscales": {}, "limits": [], "constraints": []}
    for table in ("parameters", "contexts"):
        definition[table] = {}
        for name, spec in top.get(table, {}).items():
            with located(f"[{table}] {name}"):
                definition[table][name] = _knob(name, spec)
            if isinstance(spec, dict) and "lengthscale" in spec:
                definition["lengthscales"][name] = checked(name, spec["lengthscale"], NUMBER)
    for name, spec in top["limits"].items():
        with located(f"[limits.{name}]"):
            definition["limits"].append(_limit(name, spec))
    for number, spec in enumerate(top.get("constraints", []), start=1):
        with located(f"[[constraints]] {number}"):
            definition["constraints"].append(_constraint(spec))
    with located("[thresholds]"):
        definition["thresholds"] = entries(top.get("thresholds", {}), NUMBER)
    if isinstance(noise := top.get("objective_noise"), dict):
        with located("objective_noise"):
            definition["objective_noise"] = entries(noise, NUMBER)
    if "home" in top:
        with located("[home]"):
            definition["home"] = _settings(top["home"], definition["parameters"])
    return definition


def _settings(table: Mapping[str, Any], knobs: Mapping[str, Knob]) -> dict[str, Value]:
    numerical = {k for k, knob in knobs.items() if isinstance(knob, Parameter) or is_numeric(knob)}
    return {
        name: checked(name, value, NUMBER)
        if name in numerical and isinstance(value, str)
        else value
        for name, value in entries(table, VALUE).items()
    }


def _constraint(spec: Any) -> Constraint:
    if isinstance(spec, str):
        return Rule(spec)
    keys = fields(spec, _LINEAR | {"rule": str})
    if "weights" in keys:
        return LinearConstraint(**fields(spec, _LINEAR))
    if "rule" not in keys:
        raise ValueError("It needs a `rule`, or `weights` with `upper` or `lower`.")
    return Rule(fields(spec, {"rule": str})["rule"])


def _refuse_dotted(name: str, spec: Any, keys: Collection[str]) -> None:
    for key, value in spec.items() if isinstance(spec, dict) else ():
        if key not in keys and isinstance(value, dict):
            raise ValueError(f'A name with a dot goes in quotes: "{name}.{key}".')


def _knob(name: str, spec: Any) -> Knob:
    if isinstance(spec, VALUE):
        return Choice([spec])
    if not isinstance(spec, dict):  # [1, 2] could be a range or two choices
        raise ValueError(
            "Write { low = ..., high = ... } for a range, { values = [...] } for a list of "
            "settings, or one fixed value."
        )
    _refuse_dotted(name, spec, _RANGE | _CHOICE)
    fields(spec, _RANGE | _CHOICE)
    if "values" in spec:
        return Choice(**fields(spec, _CHOICE))
    keys = fields(spec, _RANGE, "low", "high")
    keys.pop("lengthscale", None)
    return Parameter(**keys)


def _limit(name: str, spec: Any) -> Limit:
    _refuse_dotted(name, spec, _LIMIT)
    keys = fields(spec, _LIMIT, "budget")
    kind = keyword("cost", keys.pop("cost", "quadratic"), COSTS)
    cost = COSTS[kind](keys.pop("cost_scale", 1.0))
    return Limit(name, cost=cost, **keys)


def _units(table: Mapping[str, Any], study: Study) -> dict[str, str]:
    with located("[units]"):
        units = entries(table, str)
        names = [*study.parameters, *study.contexts, *facts.outcomes(study)]
        _checks.known_names("name", units, names)
        for name, limit in facts.limits(study).items():
            units |= _shared_unit(units, [name, *(limit.worst_of or ())])
    return units


def _shared_unit(units: Mapping[str, str], names: Sequence[str]) -> dict[str, str]:
    """A limit and its parts have one unit, which may be given for any of them."""
    given = [name for name in names if units.get(name)]
    if odd := [name for name in given if not same_unit(units[name], units[given[0]])]:
        raise ValueError(
            f"{given[0]!r} is in {units[given[0]]} and {odd[0]!r} in {units[odd[0]]}, but they "
            "share one limit. Nothing is converted, so report them in one unit."
        )
    return {name: units[given[0]] for name in names if given and name not in given}


def _safe_points(given: Any, study: Study) -> list[dict[str, Value]]:
    points = []
    for number, table in enumerate([given] if isinstance(given, dict) else given, start=1):
        with located(f"[[safe_points]] {number}"):
            point = _settings(checked("safe_points", table, dict), study.parameters)
            points.append(record_of(study).problem.checked_parameters(point))
    return points
