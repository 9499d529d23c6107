"""Reading TOML strictly: each value has its type, and an unknown key is an error."""

import os
import re
import tomllib
import unicodedata
import warnings
from collections.abc import Collection, Mapping
from pathlib import Path
from types import UnionType
from typing import Any, get_args, get_origin

from botorch_vabo import _checks
from botorch_vabo.logs import code_page, lines_of, read_bytes, unicode_encoding

MAX_BYTES = 2**20
_TELLING_UNITS = ("°C", "°F")  # the commonest text beyond ASCII, which shows the code page
_UTF8_LETTER = re.compile(rb"[\xc2\xc3][\x80-\xbf]")  # in Windows-1252 no word has such a pair
_STRAY = re.compile("[\udc80-\udcff]")
_FENCE = re.compile(r"\A(\s*)```\w*(\n.*\n)```\s*\Z", re.DOTALL)  # copied from a manual or a chat
_QUOTED = re.compile(r"[-+]?(\d{1,15}(\.\d+)?(e[-+]?\d+)?|inf)", re.ASCII)

Kind = object  # a type as an annotation would give it, such as `str | list[str]`
NUMBER = int | float
VALUE = int | float | str | bool
_WORDS = {
    float: "a number",
    int: "a whole number",
    str: "text in quotes",
    bool: "true or false",
    list: "a list in [brackets]",
    dict: "a table",
}
_MAYBE_SECRET = re.compile(r"(?i)passw|pwd|secur|secret|\bkey\b|://.*@")
_HINTS = {
    r"[“”‘’„]": "Use straight quotes.",
    r'"[^"]*\\': "Write a Windows path with forward slashes, or in single quotes.",
    r"=\s*-?\d+,\d": "Write numbers with a decimal point.",
    r"=\s*(True|False|TRUE|FALSE)\b": "Write true and false in lower case.",
    r"=\s*[^\W\d]": "Text goes in quotes.",
}


def read_toml(path: Path) -> dict[str, Any]:
    data = read_bytes(path, MAX_BYTES)
    if encoding := unicode_encoding(path, data):
        return _parsed(path, data, encoding)
    encoding = code_page(data, _TELLING_UNITS)
    name = "Windows-1252" if encoding == "cp1252" else encoding
    if encoding == "utf-8" or (encoding == "cp1252" and _UTF8_LETTER.search(data)):
        # Two editors have written it: each byte that is not UTF-8 is taken as a Western letter.
        text = data.decode(errors="surrogateescape")
        data = _STRAY.sub(lambda byte: _western(byte[0]), text).encode()
        encoding, name = "utf-8", "a mixture of that and Windows-1252"
    content = _parsed(path, data, encoding)
    if guessed := sorted({c for c in repr(content) if not c.isascii()}):  # comments do not matter
        warnings.warn(
            f"{path} is not UTF-8, so it was read as {name}, with the characters "
            f"{' '.join(guessed)}. Save it as UTF-8 to be sure of them.",
            stacklevel=1,
        )
    return content


def _western(stray: str) -> str:
    return stray.encode(errors="surrogateescape").decode("cp1252", errors="replace")


def _parsed(path: Path, data: bytes, encoding: str) -> dict[str, Any]:
    with _checks.located(path):
        text = _FENCE.sub(r"\1\2", "".join(lines_of(data, encoding)))
    # Text pasted from a web page or a manual has no-break spaces.
    text = unicodedata.normalize("NFC", text).replace("\N{NO-BREAK SPACE}", " ")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise ValueError(f"{path} is nested too deeply to be a study file.") from None
    except ValueError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip()[:200] if place else ""
        hint = next((f"\n{hint}" for sign, hint in _HINTS.items() if re.search(sign, line)), "")
        quoted = f"\n  {line}" if line and not _MAYBE_SECRET.search(line) else ""
        raise ValueError(f"{path} is not valid TOML: {error}.{quoted}{hint}") from None


def path_in(folder: Path, text: str) -> Path:
    # `Path.expanduser` raises for a name that merely begins with a tilde.
    return folder / os.path.expanduser(text)


def checked(name: str, value: Any, kind: Kind) -> Any:
    """The value as that kind, and so each item of it if the kind names theirs."""
    forms = get_args(kind) if isinstance(kind, UnionType) else (kind,)
    kinds = {get_origin(form) or form: get_args(form) for form in forms}
    if int in kinds and str not in kinds and isinstance(value, str) and _QUOTED.fullmatch(value):
        value = float(value)  # where no text can be meant, the quotes change nothing
    if kind is int and isinstance(value, float) and value.is_integer():
        return int(value)
    if type(value) not in kinds:
        words = [
            word for k, word in _WORDS.items() if k in kinds and not (k is int and float in kinds)
        ]
        is_quoted = isinstance(value, str) and re.fullmatch(r"[-+.\de]+|inf|true|false", value)
        hint = " Leave out the quotes." if is_quoted and {int, bool} & set(kinds) else ""
        raise ValueError(f"`{name}` must be {' or '.join(words)}, got {value!r:.80}.{hint}")
    if not (inner := kinds[type(value)]):
        return value
    if isinstance(value, dict):
        return entries(value, inner[1])
    return [checked(name, item, inner[0]) for item in value]


def keyword(what: str, text: str, known: Collection[str]) -> str:
    """One of our own words, however it was typed. The user's names are matched exactly."""
    word = unicodedata.normalize("NFKC", text).casefold().strip(" .")
    _checks.known_names(what, [word if word in known else text], known)
    return word


def fields(table: Any, kinds: Mapping[str, Kind], *required: str) -> dict[str, Any]:
    """The keys of a table, each known and of its kind."""
    if not isinstance(table, dict):
        raise ValueError(f"Expected a table with the keys {list(kinds)}, got {table!r:.80}.")
    _checks.known_names("key", table, kinds)
    if missing := [key for key in required if key not in table]:
        raise ValueError(f"The key `{missing[0]}` is missing.")
    return {key: checked(key, value, kinds[key]) for key, value in table.items()}


def entries(table: Mapping[str, Any], kind: Kind) -> dict[str, Any]:
    """A table whose keys are the user's names, and whose values are of one kind."""
    for name, value in table.items():
        if isinstance(value, dict) and value:
            raise ValueError(f'A name with a dot goes in quotes: "{name}.{next(iter(value))}".')
    return {name: checked(name, value, kind) for name, value in table.items()}
