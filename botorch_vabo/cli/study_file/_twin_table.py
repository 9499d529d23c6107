"""The study file's `[twin]`: a model in any of a plant's forms. Reading it runs nothing."""

import hashlib
import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

from botorch_vabo import _checks
from botorch_vabo._checks import located
from botorch_vabo.cli.plants import FMU, Function, Plant
from botorch_vabo.cli.study_file._plant_tables import FORMS, digests, read_plant
from botorch_vabo.cli.study_file._toml import entries, fields
from botorch_vabo.problem import MAX_SIMULATIONS, Problem, check_size

_RUNS = 200
_KEYS = {"runs": int, "lacks": list[str], "names": dict, **dict.fromkeys(FORMS, dict)}
_FORM_WITH = {"path": "fmu", "call": "function", "command": "program"}
_CONTENT = "the content of its file"


@dataclass(frozen=True)
class TwinTable:
    """`inputs` and `outcomes` give the twin's name for each of the study's that it has."""

    model: Plant
    runs: int
    inputs: Mapping[str, str]
    outcomes: Mapping[str, str]
    keys: Mapping[str, str]  # a digest of each key that bears on the readings

    def fingerprint(self) -> dict[str, str]:
        """The `keys`, and a digest of the file that holds the model if that can be read."""
        if (path := _file_of(self.model)) is not None:
            with suppress(OSError):
                seen = path.stat()
                state = seen.st_ino, seen.st_size, seen.st_mtime_ns, seen.st_ctime_ns
                return {**self.keys, _CONTENT: _digest(path, state)}
        return dict(self.keys)

    def changed_since(self, old: Mapping[str, str]) -> list[str]:
        """A study may be read on a machine that lacks the twin's file, and that is no change."""
        new = self.fingerprint()
        keys = (key for key in {**old, **new} if key != _CONTENT or key in new.keys() & old.keys())
        return [key for key in keys if old.get(key) != new.get(key)]


def read(table: Mapping[str, Any], folder: Path, problem: Problem) -> TwinTable:
    with located("[twin]"):
        if stray := [key for key in _FORM_WITH if key in table]:
            raise ValueError(f"`{stray[0]}` belongs under [twin.{_FORM_WITH[stray[0]]}].")
        keys = fields(table, _KEYS)
        runs = _checks.whole_number("`runs`", keys.get("runs", _RUNS), minimum=1)
        check_size("simulated runs", runs, MAX_SIMULATIONS)
        lacks = _lacks(keys.get("lacks", []), problem)
    with located("[twin.names]"):
        names = _names(keys.get("names", {}), lacks, problem)
        inputs, outcomes = (
            {name: names.get(name, name) for name in part if name not in lacks}
            for part in (problem.inputs, problem.outcomes)
        )
        _require_distinct(inputs)
    if (model := read_plant(keys, folder, problem, outcomes, "twin")) is None:
        raise ValueError("[twin] needs one of [twin.fmu], [twin.function] and [twin.program].")
    if isinstance(model, FMU) and model.options.get("keep_state"):
        raise ValueError("[twin.fmu]: Each run of a twin starts afresh. Leave out `keep_state`.")
    telling = {**{k: keys[k] for k in FORMS if k in keys}, "names": names, "lacks": sorted(lacks)}
    return TwinTable(model, runs, inputs, outcomes, dict(digests("twin", telling)))


def _lacks(names: list[str], problem: Problem) -> set[str]:
    _checks.known_names("name in `lacks`:", names, [*problem.inputs, *problem.all_outcomes])
    lacks = problem.readings_of(names)
    for what, needed in (("outcome", problem.outcomes), ("knob to tune", problem.tuned)):
        if lacks.issuperset(needed):
            raise ValueError(f"`lacks` leaves the twin no {what}.")
    return lacks


def _names(table: Mapping[str, Any], lacks: set[str], problem: Problem) -> dict[str, str]:
    names, known = entries(table, str), [*problem.inputs, *problem.outcomes]
    for name, own in names.items():
        if name in problem.derived:
            raise ValueError(f"{name!r} is worked out from its `worst_of`. Name those parts here.")
        if name not in known and own in known:
            raise ValueError(f'The study\'s name comes first: {own} = "{name}".')
        _checks.known_names("name", [name], known)
        if name in lacks:
            raise ValueError(f"{name!r} is also listed in `lacks`.")
        if not own.strip():
            raise ValueError(
                f"{name!r} has an empty name. If the twin has none, list it in `lacks`."
            )
    return {name: own for name, own in names.items() if own != name}


def _require_distinct(inputs: Mapping[str, str]) -> None:
    first: dict[str, str] = {}
    for name, own in inputs.items():
        if first.setdefault(own, name) != name:
            raise ValueError(f"{first[own]!r} and {name!r} would both set the twin's {own!r}.")


def _file_of(model: Plant) -> Path | None:
    if isinstance(model, FMU):
        return None if model.is_example else model.path  # no two builds of the example are alike
    if isinstance(model, Function):
        return model.file
    # The program, or the script that it interprets. Later arguments may be files that it writes.
    paths = (model.folder / part for part in model.command[:2])
    return next((path for path in paths if os.path.isfile(path)), None)


@lru_cache(maxsize=1)
def _digest(path: Path, state: tuple[int, ...]) -> str:
    """Kept while the file is in that `state`: the page asks every second, and an FMU may be big."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:12]
