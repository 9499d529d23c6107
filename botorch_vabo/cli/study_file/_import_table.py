"""The study file's `[import]`: how this plant's logs are read. It is no part of the study."""

from collections.abc import Mapping
from typing import Any

from botorch_vabo import _checks
from botorch_vabo._checks import located
from botorch_vabo.cli.study_file._toml import NUMBER, VALUE, fields, keyword
from botorch_vabo.logs import MARKS, Columns
from botorch_vabo.problem import Problem, text_of

_KEYS = {
    "columns": dict[str, str] | list[str],
    **dict.fromkeys(["sheet", "decimal", "encoding", "time"], str),
    "same_unit": list[str],
    "no_reading": list[NUMBER],
    "good": list[VALUE],
    "ignore": list[str],
    "steady": bool,
    **dict.fromkeys(["window", "interval"], NUMBER),
    "band": dict[str, NUMBER],
}


def read(table: Mapping[str, Any], problem: Problem) -> dict[str, Any]:
    """The fields of `logs.Options` that the table sets."""
    with located("[import]"):
        keys = fields(table, _KEYS)
        if isinstance(keys.get("columns"), dict):
            keys["mapped"] = keys.pop("columns")
            _checks.known_names("name", keys["mapped"], Columns(problem).names)
        if "good" in keys:
            keys["good"] = [text_of(value, 15) for value in keys["good"]]
        if "decimal" in keys:
            keys["decimal"] = keyword("`decimal` value", keys["decimal"], MARKS)
        check_log_options(keys, problem, "`{}`")
    return keys


def check_log_options(keys: Mapping[str, Any], problem: Problem, spelling: str) -> None:
    """What holds for a key of the table holds for its flag, which has another `spelling`."""
    for key in ("same_unit", "band"):
        _checks.known_names("name", keys.get(key, ()), Columns(problem).quantities)
    for key in keys.keys() & {"window", "interval"}:
        _checks.positive(spelling.format(key), keys[key])
    for width in keys.get("band", {}).values():
        _checks.non_negative(spelling.format("band"), width)
