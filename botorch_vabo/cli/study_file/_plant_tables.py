"""The tables of a study file that say what `vabo run` tunes. Reading them starts nothing."""

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from botorch_vabo import _checks
from botorch_vabo._checks import located
from botorch_vabo.cli._arguments import ON_PENDING
from botorch_vabo.cli.plants import FMU, Function, Plant, Program
from botorch_vabo.cli.study_file._live_table import LiveTable, identifying, refuse_secrets
from botorch_vabo.cli.study_file._toml import NUMBER, VALUE, entries, fields, path_in
from botorch_vabo.problem import Problem

FORMS = ("fmu", "function", "program")

_FMU = {
    **dict.fromkeys(["path", "example", "interface"], str),
    **dict.fromkeys(["stop_time", "timeout", "step_size", "tolerance"], NUMBER),
    **dict.fromkeys(["settle", "fixed", "outcomes"], dict),
    "keep_state": bool,
}
_SETTLE = {
    **dict.fromkeys(["window", "relative", "min_time"], NUMBER),
    "band": NUMBER | dict[str, NUMBER],
}
_OUTCOME = {"variable": str | list[str], "statistic": str, "tail": NUMBER}
_RUN = {"pending": str, "context": str | list, "park": str | list}


@dataclass(frozen=True)
class PlantTables:
    plant: Plant | LiveTable | None = None
    context: Function | Program | None = None
    park: Function | Program | None = None
    on_pending: str | None = None
    # Digests, since a command may hold a password, and a stored study gets passed around.
    fingerprint: Mapping[str, str] = field(default_factory=dict)


def read(top: Mapping[str, Any], folder: Path, problem: Problem) -> PlantTables:
    plant: Plant | LiveTable | None
    plant = read_plant(top, folder, problem, {name: name for name in problem.outcomes})
    fingerprint = dict(pair for name in FORMS if name in top for pair in digests(name, top[name]))
    if "live" in top:
        if plant is not None:
            other = next(name for name in FORMS if name in top)
            raise ValueError(f"A study has one plant, but there are [{other}] and [live].")
        with located("[live]"):
            refuse_secrets(top["live"])
        plant = LiveTable(top["live"], folder)
        fingerprint = dict(digests("live", identifying(top["live"])))
    with located("[run]"):
        run = fields(top.get("run", {}), _RUN)
        _checks.known_names("`pending` value", [run.get("pending", "stop")], ON_PENDING)
        if "context" in run and not top.get("contexts"):
            raise ValueError("`context` is given, but the study has no [contexts].")
        if "live" in top and (own := [key for key in ("context", "park") if key in run]):
            raise ValueError(f"A [live] plant takes no `{own[0]}`: it sees to that itself.")
        context, park = (_callable(run.get(key), folder) for key in ("context", "park"))
    return PlantTables(plant, context, park, run.get("pending"), fingerprint)


def read_plant(
    top: Mapping[str, Any],
    folder: Path,
    problem: Problem,
    variables: Mapping[str, str],
    role: str = "plant",
) -> Plant | None:
    """The one of the `FORMS` that is given. `variables` are those that an FMU reads by default."""
    given = {name: f"[{name}]" if role == "plant" else f"[{role}.{name}]" for name in FORMS}
    given = {name: header for name, header in given.items() if name in top}
    if len(given) > 1:
        raise ValueError(f"A study has one {role}, but there are {' and '.join(given.values())}.")
    for name, header in given.items():
        with located(header):
            if name == "fmu":
                return _fmu(top[name], folder, problem, variables)
            if name == "function":
                return Function(fields(top[name], {"call": str}, "call")["call"], folder)
            keys = fields(top[name], {"command": list, "timeout": NUMBER}, "command")
            return Program(folder=folder, **keys)
    return None


def _callable(source: str | list[str] | None, folder: Path) -> Function | Program | None:
    if source is None:
        return None
    return Function(source, folder) if isinstance(source, str) else Program(source, folder)


def digests(key: str, value: Any) -> Iterator[tuple[str, str]]:
    if isinstance(value, dict):
        for name, item in value.items():
            yield from digests(f"{key}.{name}", item)
    elif not key.endswith(".timeout"):  # it changes no reading
        plain = float(value) if isinstance(value, int) and abs(value) < 1e308 else value
        yield key, hashlib.sha256(ascii(plain).encode()).hexdigest()[:12]


def _fmu(table: Mapping[str, Any], folder: Path, problem: Problem, usual: Mapping[str, str]) -> FMU:
    options = fields(table, _FMU, "path")
    path, example = path_in(folder, options.pop("path")), options.pop("example", None)
    if example is not None:
        _checks.known_names("example", [example], ["vcs"])
    if (settle := options.pop("settle", None)) is not None:
        with located("settle"):
            settle = fields(settle, _SETTLE, "window")
    with located("fixed"):
        entries(options.get("fixed", {}), VALUE)
    outcomes: dict[str, dict[str, Any]] = {k: {"variable": v} for k, v in usual.items()}
    for name, spec in options.pop("outcomes", {}).items():
        with located(f"outcomes.{name}"):
            # A misspelt name would leave the real outcome at its final value, unnoticed.
            _checks.known_names("outcome", [name], problem.all_outcomes)
            if name in problem.derived:
                raise ValueError(
                    f"{name!r} is worked out from its `worst_of`. List each of those parts here."
                )
            if name not in outcomes:
                raise ValueError(f"{name!r} is also listed in `lacks`.")
            outcomes[name] |= (
                {"variable": spec} if isinstance(spec, str) else fields(spec, _OUTCOME)
            )
            if ":" in (statistic := outcomes[name].get("statistic", "")):
                outcomes[name]["statistic"] = Function(statistic, folder)
    return FMU(
        path=path, is_example=example is not None, outcomes=outcomes, settle=settle, options=options
    )
