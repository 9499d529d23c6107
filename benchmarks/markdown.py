"""Markdown tables, and their places in a page."""

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

NOT_MEASURED = "not measured"


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [f"| {' | '.join(row)} |" for row in rows]
    if not lines:
        return "Not measured."
    return "\n".join([f"| {' | '.join(header)} |", "|" + "---|" * len(header), *lines])


def verdict(met: bool | None) -> str:
    return NOT_MEASURED if met is None else "met" if met else "**missed**"


def fill(page: Path, blocks: Mapping[str, str]) -> None:
    """Replace what lies between ``<!-- begin NAME -->`` and ``<!-- end NAME -->``."""
    text = page.read_text(encoding="utf-8")
    for name, block in blocks.items():
        begin, end = f"<!-- begin {name} -->", f"<!-- end {name} -->"
        found = re.search(f"{re.escape(begin)}.*?{re.escape(end)}", text, re.DOTALL)
        if not found:
            raise ValueError(f"{page} lacks the markers {begin} and {end}.")
        text = f"{text[: found.start()]}{begin}\n\n{block}\n\n{end}{text[found.end() :]}"
    page.write_text(text, encoding="utf-8")
