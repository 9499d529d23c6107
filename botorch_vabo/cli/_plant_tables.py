"""The tables of a study file that say what `vabo run` tunes. Reading them starts nothing."""

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from botorch_vabo import _checks
from botorch_vabo._checks import located
from botorch_vabo.cli._function import Function
from botorch_vabo.cli._parser import ON_PENDING
from botorch_vabo.cli._program import Program
from botorch_vabo.cli._toml import NUMBER, VALUE, Kind, checked, entries, fields, path_in
from botorch_vabo.problem import Problem

_PLANTS = ("fmu", "function", "program")
NAMES = (*_PLANTS, "run")

_FMU: dict[str, Kind] = {
    **dict.fromkeys(["path", "example", "interface"], str),
    **dict.fromkeys(["stop_time", "timeout", "step_size", "tolerance"], NUMBER),
    **dict.fromkeys(["settle", "fixed", "outcomes"], dict),
    "keep_state": bool,
}
_SETTLE: dict[str, Kind] = {
    **dict.fromkeys(["window", "relative", "min_time"], NUMBER),
    "band": (*NUMBER, dict),
}
_OUTCOME: dict[str, Kind] = {"variable": (str, list), "statistic": str, "tail": NUMBER}


@dataclass(frozen=True, kw_only=True)
class FMUTable:
    """The arguments of `FMUPlant` and its parts, kept plain because FMPy is slow to import."""

    path: Path
    is_example: bool
    outcomes: Mapping[str, Mapping[str, Any]]
    settle: Mapping[str, Any] | None
    options: Mapping[str, Any]


@dataclass(frozen=True, kw_only=True)
class PlantTables:
    plant: FMUTable | Function | Program | None = None
    context: Function | Program | None = None
    park: Function | Program | None = None
    on_pending: str | None = None
    # Digests, since a command may hold a password, and a stored study gets passed around.
    fingerprint: Mapping[str, str] = field(default_factory=dict)


def read(top: Mapping[str, Any], folder: Path, problem: Problem) -> PlantTables:
    if len(given := [name for name in _PLANTS if name in top]) > 1:
        raise ValueError(f"A study has one plant, but there are [{given[0]}] and [{given[1]}].")
    plant: FMUTable | Function | Program | None = None
    for name in given:
        with located(f"[{name}]"):
            if name == "fmu":
                plant = _fmu(top[name], folder, problem)
            elif name == "function":
                plant = Function(fields(top[name], {"call": str}, "call")["call"], folder)
            else:
                keys = fields(top[name], {"command": list, "timeout": NUMBER}, "command")
                plant = Program(folder=folder, **keys)
    with located("[run]"):
        run = fields(
            top.get("run", {}), {"pending": str, "context": (str, list), "park": (str, list)}
        )
        _checks.known_names("`pending` value", [run.get("pending", "stop")], ON_PENDING)
        if "context" in run and not top.get("contexts"):
            raise ValueError("`context` is given, but the study has no [contexts].")
        context, park = (_callable(run.get(key), folder) for key in ("context", "park"))
    return PlantTables(
        plant=plant,
        context=context,
        park=park,
        on_pending=run.get("pending"),
        fingerprint=dict(pair for name in given for pair in _digests(name, top[name])),
    )


def _callable(source: str | list[str] | None, folder: Path) -> Function | Program | None:
    if source is None:
        return None
    return Function(source, folder) if isinstance(source, str) else Program(source, folder)


def _digests(key: str, value: Any) -> Iterator[tuple[str, str]]:
    if isinstance(value, dict):
        for name, item in value.items():
            yield from _digests(f"{key}.{name}", item)
    elif not key.endswith(".timeout"):  # it changes no reading
        plain = float(value) if isinstance(value, int) else value
        yield key, hashlib.sha256(ascii(plain).encode()).hexdigest()[:12]


def _fmu(table: Mapping[str, Any], folder: Path, problem: Problem) -> FMUTable:
    options = fields(table, _FMU, "path")
    path, example = path_in(folder, options.pop("path")), options.pop("example", None)
    if example is not None:
        _checks.known_names("example", [example], ["vcs"])
    if (settle := options.pop("settle", None)) is not None:
        with located("settle"):
            settle = fields(settle, _SETTLE, "window")
            if isinstance(settle.get("band"), dict):
                entries(settle["band"], NUMBER)
    with located("fixed"):
        entries(options.get("fixed", {}), VALUE)
    outcomes: dict[str, dict[str, Any]] = {name: {"variable": name} for name in problem.outcomes}
    for name, spec in options.pop("outcomes", {}).items():
        with located(f"outcomes.{name}"):
            # A misspelt name would leave the real outcome at its final value, unnoticed.
            _checks.known_names("outcome", [name], problem.all_outcomes)
            if name in problem.derived:
                raise ValueError(
                    f"{name!r} is worked out from its `worst_of`. List each of those parts here."
                )
            outcomes[name] |= (
                {"variable": spec} if isinstance(spec, str) else fields(spec, _OUTCOME)
            )
            if isinstance(variables := outcomes[name]["variable"], list):
                for variable in variables:
                    checked("variable", variable, str)
            if ":" in (statistic := outcomes[name].get("statistic", "")):
                outcomes[name]["statistic"] = Function(statistic, folder)
    return FMUTable(
        path=path, is_example=example is not None, outcomes=outcomes, settle=settle, options=options
    )
