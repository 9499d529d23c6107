"""What a command answers: text, JSON and an exit code."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path
from typing import Any

JSON_VERSION = 1
_PICTURES = (".png", ".svg", ".pdf", ".jpg", ".jpeg")
_SQLITE = b"SQLite format 3\0"


class Exit(IntEnum):
    OK = 0
    FAILURE = 1
    BAD_INPUT = 2
    FINISHED = 3
    OVERRUN = 4
    PENDING = 5
    NO_SAFE_POINT = 6
    MISMATCH = 7
    ALREADY_RUNNING = 8
    INTERRUPTED = 130


class Refusal(Exception):
    """Ends a command with one message and an exit code."""

    def __init__(self, message: str, code: Exit = Exit.FAILURE) -> None:
        super().__init__(message)
        self.code = code


@dataclass(frozen=True)
class Reply:
    text: str
    data: Mapping[str, Any]
    code: Exit = Exit.OK
    then: Callable[[], None] | None = None  # what goes on once the answer is printed


def strict(value: Any) -> Any:
    """The value as strict JSON, which has no infinity."""
    if isinstance(value, Mapping):
        return {key: strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    if isinstance(value, Path) or (isinstance(value, float) and not math.isfinite(value)):
        return str(value)
    return value


def table(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ("  ".join(map(str.ljust, row, widths)) for row in rows)
    return "\n".join(f"  {line}".rstrip() for line in lines)


def is_database(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(_SQLITE)) == _SQLITE


def check_output(path: Path, *, may_be_xlsx: bool = False) -> None:
    """Refuse, before any work is done, a place where a result cannot or must not go."""
    if path.is_dir():
        raise ValueError(f"{path} is a folder. Give the name of a file to write.")
    if not path.parent.is_dir():
        raise ValueError(f"There is no folder {path.parent} to write {path.name} in.")
    protected = {".toml", ".db", ".fmu", ".py"} | (set() if may_be_xlsx else {".xlsx"})
    if path.suffix.lower() in protected or is_database(path):
        raise ValueError(f"{path} is the wrong kind of file for this output. Choose another name.")


def check_picture(path: Path) -> None:
    check_output(path)
    if path.suffix.lower() not in _PICTURES:
        raise ValueError(f"The picture's name must end in one of {', '.join(_PICTURES)}.")
