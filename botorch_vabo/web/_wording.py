"""The library's messages name its methods. The page names its own forms, or else commands."""

import re
from collections.abc import Iterable

from markupsafe import Markup, escape

from botorch_vabo.report.facts import percent
from botorch_vabo.web._source import Source

_NO_BREAK = "\N{NO-BREAK SPACE}"
_NARROWEST_LINE = 22  # characters on a phone. What is longer would be broken inside its number.
_ASK = "ask whoever set up the study for a larger budget, or for more risk"
# In these phrases alone, since a knob may be called delta.
_DELTA = re.compile(
    r"\b(all of|[\d.e-]+ of|left of|share of|nothing from) delta\b(?: = ([\d.e-]*\d))?"
)
_RISK = re.compile(
    r"(risk of (?:only )?|risk there is |leaves |where )([01](?:\.\d+)?(?:e-\d+)?|\d[.\d]*e-\d+)"
    r"(?=\.? (?:of delta|is allowed(?=:)|where|and will)|,|\.(?!\d))"
)
_FOR_UPLOADS = {
    "give --skip-bad": "tick “Leave out bad rows”",
    "give --steady": "tick “It is a time series”",
    "Give --steady": "Tick “It is a time series”",
    "--steady": "“It is a time series”",
}
_ON_THE_PAGE = {
    # The remedies that take a knowledge of the method are for whoever keeps the study file.
    "To unlock them, state the limit's `typical_range` or `noise`, or `lengthscales`; use finer "
    "steps; record a safe measurement there with `add_observation`; or `extend` the budget or "
    "delta.": "If you know such settings to be safe, measure there, and enter that under “Add a "
    f"measurement”. Otherwise {_ASK}.",
    " Longer `lengthscales`, if you know them, or a larger delta would lengthen it.": "",
    " So would `smooth=True` on the limit, if you can vouch that it has no cliff, kink, plateau or "
    "exponential rise.": "",
    "A larger budget or delta would lengthen it.": f"To go faster, {_ASK}.",
    "Accept a larger budget or delta with `extend`.": f"Or {_ASK}. That takes `extend`.",
    "Consider raising delta too.": "Consider accepting more risk too.",
    "No untried settings are admissible": "No new settings are safe enough to try",
    "no longer known to be admissible": "no longer known to be safe enough",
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
    text = _RISK.sub(lambda m: m[1] + percent(float(m[2])) if float(m[2]) else m[0], text)
    text = _DELTA.sub(
        lambda m: f"{m[1]} the {percent(float(m[2])) + ' ' if m[2] else ''}risk that you accepted",
        text,
    )
    return source.in_commands(text)


def in_the_upload_form(text: str) -> str:
    """With its ticks in place of their flags. Any other flag has a field to be typed in."""
    for flag, tick in _FOR_UPLOADS.items():
        text = text.replace(flag, tick)
    return re.sub(r"\b([Gg])ive (?=--)", r"\1ive, under “Further options”, ", text)


def odds(risk: float) -> str:
    """A small risk in other words, to follow its percentage."""
    return f", about 1 in {float(f'{1 / risk:.2g}'):,.0f}" if 1e-5 <= risk <= 0.1 else ""


def unbroken(text: str, units: Iterable[str] = ()) -> str:
    """With spaces that do not break, so that no line parts a number from its name or unit."""
    for unit in {"%", *filter(None, units)}:
        text = re.sub(rf"(?<=\d) (?={re.escape(unit)}(?!\w))", _NO_BREAK, text)

    def joined(pair: re.Match[str]) -> str:
        space = _NO_BREAK if len(pair[0]) <= _NARROWEST_LINE else " "
        return f"{pair[1]}{_NO_BREAK}={space}{pair[2]}"

    return re.sub(r"([^ ]+) = ([^ ]+)", joined, text)


def breakable(name: str) -> Markup:
    """Escaped, and free to wrap after an underscore."""
    return Markup("_<wbr>").join(name.split("_"))


def with_code(text: str) -> Markup:
    """Escaped, with what stands between backticks set as code."""
    if text.count("`") % 2:
        return escape(text)
    parts = enumerate(text.split("`"))
    return Markup().join(Markup("<code>{}</code>").format(p) if i % 2 else p for i, p in parts)
