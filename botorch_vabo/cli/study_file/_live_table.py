"""The `[live]` table of a study file. Reading it connects to nothing."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from botorch_vabo._checks import located
from botorch_vabo.cli.study_file._toml import NUMBER, checked, fields, path_in
from botorch_vabo.problem import Problem

if TYPE_CHECKING:
    from botorch_vabo.live import LivePlant

_LIVE = {
    **dict.fromkeys(["url", "permit", "heartbeat"], str),
    **dict.fromkeys(["sample", "average", "lag", "reconnect"], NUMBER),
    **dict.fromkeys(["settle", "security", "parameters", "outcomes", "contexts"], dict),
}
_SETTLE = {"window": NUMBER, "timeout": NUMBER}
_CODES = dict[str, NUMBER]
_SETPOINT = {"write": str, "read": str, "codes": _CODES, "rate": NUMBER, "tolerance": NUMBER}
_SIGNAL = {"read": str, "band": NUMBER, "stale": NUMBER, "codes": _CODES}
_FILES = ("certificate", "key", "server_certificate")
_SECURITY = dict.fromkeys([*_FILES, "policy", "user", "password_env", "key_password_env"], str)
_ADDRESSES = {"parameters": "write", "outcomes": "read", "contexts": "read"}  # of a short entry


@dataclass(frozen=True)
class LiveTable:
    """The table as it stands in the file, since a plant is slow to import."""

    table: Mapping[str, Any]
    folder: Path

    def plant(self, problem: Problem) -> "LivePlant":
        from botorch_vabo.live import LivePlant, Security, Setpoint, Signal

        with located("[live]"):
            keys = fields(self.table, _LIVE, "url", "parameters", "outcomes")
            with located("settle"):
                keys |= fields(keys.pop("settle", {}), _SETTLE)
            if "security" in keys:
                with located("security"):
                    given = fields(keys["security"], _SECURITY)
                    files: dict[str, Any] = {
                        k: path_in(self.folder, given[k]) for k in _FILES if k in given
                    }
                    keys["security"] = Security(**given | files)
            for table, needed in _ADDRESSES.items():
                kind, known = (Setpoint, _SETPOINT) if needed == "write" else (Signal, _SIGNAL)
                specs = {}
                for name, spec in keys.get(table, {}).items():
                    with located(f"{table}.{name}"):
                        if isinstance(checked(name, spec, str | dict), str):
                            spec = {needed: spec}
                        specs[name] = kind(**fields(spec, known, needed))
                keys[table] = specs
            plant = LivePlant(**keys)
            plant.wiring(problem)
        return plant


def identifying(table: Mapping[str, Any]) -> dict[str, Any]:
    """The keys that say which plant it is. They have not been checked yet."""
    found = {"url": table.get("url")}
    for kind, address in _ADDRESSES.items():
        for name, spec in table[kind].items() if isinstance(table.get(kind), dict) else ():
            own = spec if isinstance(spec, dict) else {address: spec}
            found[f"{kind}.{name}"] = {k: own[k] for k in ("write", "read", "codes") if k in own}
    return found


def refuse_secrets(table: Mapping[str, Any]) -> None:
    """Before any other check, whose message might quote one."""
    security = table.get("security", {})
    for key in [*table, *(security if isinstance(security, dict) else ())]:
        if "pass" in key.lower() and not key.endswith("_env"):
            raise ValueError(
                f"`{key}` must not stand in a file. Put it in an environment variable, and name "
                "that as `password_env` under [live.security]."
            )
    if not isinstance(security, dict) or not all(isinstance(v, str) for v in security.values()):
        raise ValueError(f"`security` must be a table of texts, with the keys {list(_SECURITY)}.")
