"""The library's messages name its methods. The page names its own forms, or else commands."""

import re
from collections.abc import Iterable

from markupsafe import Markup, escape

from botorch_vabo.web._source import Source

_NO_BREAK = "\N{NO-BREAK SPACE}"
_ON_THE_PAGE = {
    "with `add_observation`": "under “Add a measurement”",
    "with `ask(current=...)` or `run(current=...)`": "when you get the next settings",
    "with `ask(current=...)`": "when you get the next settings",
    "with `correct(trial, veto=False)`": "with “Correct” in the history",
    "Do not run it: `cancel` it": "Do not run it: record that it never ran",
    "use `correct`": "use “Correct” in the history",
    "with `correct`": "with “Correct” in the history",
    "`correct` it": "correct it in the history",
}


def on_the_page(text: str, source: Source) -> str:
    for call, place in _ON_THE_PAGE.items():
        text = text.replace(call, place)
    return source.in_commands(text)


def odds(risk: float) -> str:
    """A small risk in other words, to follow its percentage."""
    return f", about 1 in {float(f'{1 / risk:.2g}'):,.0f}" if 1e-5 <= risk <= 0.1 else ""


def unbroken(text: str, units: Iterable[str] = ()) -> str:
    """With spaces that do not break, so that no line parts a number from its name or unit."""
    for unit in {"%", *filter(None, units)}:
        text = re.sub(rf"(?<=\d) (?={re.escape(unit)}(?!\w))", _NO_BREAK, text)
    return text.replace(" = ", f"{_NO_BREAK}={_NO_BREAK}")


def breakable(name: str) -> Markup:
    """Escaped, and free to wrap after an underscore."""
    return Markup("_<wbr>").join(name.split("_"))


def with_code(text: str) -> Markup:
    """Escaped, with what stands between backticks set as code."""
    if text.count("`") % 2:
        return escape(text)
    parts = enumerate(text.split("`"))
    return Markup().join(Markup("<code>{}</code>").format(p) if i % 2 else p for i, p in parts)
