"""What a workbook's number format does to a number, by the format's grammar."""

import re
from typing import NamedTuple

# Quoted or escaped text, a pad or a fill, a bracket, a keyword, or any one character.
_TOKEN = re.compile(r'"[^"]*"?|\\.|[_*].|\[[^\]]*\]|general|am/pm|a/p|e[+-]|.', re.I | re.DOTALL)
_DIGITS = ("0", "#", "?", "general")
_NUMERIC_SECTIONS = 3  # for positive numbers, negative ones and 0; a fourth is for text
# Of the formats that a workbook knows by number, those that change the meaning of a number.
BUILT_IN = {9: "0%", 10: "0.00%", 45: "mm:ss", 46: "[h]:mm:ss", 47: "mm:ss.0"} | dict.fromkeys(
    range(18, 22), "h:mm:ss"
)


class Format(NamedTuple):
    """The default is that of a plain number or a date.

    Attributes:
        labels: The texts beside the number, which are mostly its unit.
        is_scaled: Whether it shows thousands or millions.
        is_time: Whether it shows hours, minutes or seconds, and no date.
    """

    labels: tuple[str, ...] = ()
    is_percentage: bool = False
    is_scaled: bool = False
    is_time: bool = False


def format_of(code: str) -> Format:
    sections: list[list[str]] = [[]]
    for token in _TOKEN.findall(code):
        if token == ";":
            sections.append([])
        else:
            sections[-1].append(token)
    first, sections = [token.lower() for token in sections[0]], sections[:_NUMERIC_SECTIONS]
    if any(re.fullmatch(r"[hs]|\[(h+|m+|s+)\]", token) for token in first) and ":" in code:
        return Format(is_time={"d", "y"}.isdisjoint(first))
    if not any(token in _DIGITS for token in first):
        return Format()
    labels = (label for section in sections for label in _labels(section))
    return Format(tuple(dict.fromkeys(labels)), "%" in first, any(map(_is_scaled, sections)))


def _is_scaled(tokens: list[str]) -> bool:
    """A comma between digits parts thousands, and one after the last of them divides."""
    shape = "".join("0" if t in _DIGITS else t if t in ",." else " " for t in tokens)
    return bool(re.search(r"0\.?,+(?![,0])", shape))


def _labels(tokens: list[str]) -> list[str]:
    """Before the digits, and after them."""
    if not (digits := [k for k, token in enumerate(tokens) if token.lower() in _DIGITS]):
        return []
    sides = (tokens[: digits[0]], tokens[digits[-1] + 1 :])
    texts = ("".join(map(_shown, side)).strip(" ()+-.,\xa0") for side in sides)
    return [text for text in texts if text]


def _shown(token: str) -> str:
    if token.startswith("[$"):  # a currency, and perhaps its locale
        return re.sub(r"-[0-9A-Fa-f]+$|-[a-z]{2}(-\w+)*$", "", token[2:-1])
    if len(token) > 1:
        return {'"': token.strip('"'), "\\": token[1], "_": " "}.get(token[0], "")
    return "" if token == "%" else token
