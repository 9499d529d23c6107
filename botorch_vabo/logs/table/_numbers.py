"""Numbers and choices as people type them."""

import math
import re
import unicodedata
from decimal import Decimal

from botorch_vabo.logs._text import fold
from botorch_vabo.problem import Choice, Value

MARKS = {"point": ".", "comma": ","}
_TRUTH = {
    **dict.fromkeys(["true", "yes", "on", "1", "wahr", "vrai", "verdadero"], True),
    **dict.fromkeys(["false", "no", "off", "0", "falsch", "faux", "falso"], False),
}
_FORMS = {
    mark: re.compile(
        rf"[+-]?(?:[1-9]\d{{0,2}}(?P<gap>[{other} '’])\d{{3}}(?:(?P=gap)\d{{3}})*(?:[{mark}]\d*)?"
        rf"|(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?)",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}


def number_meanings(text: str) -> dict[str, float]:
    """What the text means with each decimal mark under which it is a finite number."""
    if any(unicodedata.category(c) == "No" for c in text):  # 10³ must not become 103
        return {}
    text = unicodedata.normalize("NFKC", text).strip().replace("−", "-")
    found = {}
    for mark, form in _FORMS.items():
        if match := form.fullmatch(text):
            digits = text.replace(match["gap"], "") if match["gap"] else text
            if math.isfinite(value := float(digits.replace(mark, "."))):
                found[mark] = value
    return found


def named_choice(knob: Choice, text: str) -> Value | None:
    """The choice that the text names, if it names one that is not a number."""
    words = [value for value in knob.values if isinstance(value, str)]
    for candidate in (text, text.strip()):
        if candidate in words:
            return candidate
    if len(alike := [word for word in words if _loose(word) == _loose(text)]) == 1:
        return alike[0]
    truth = _TRUTH.get(fold(text)) if not text.strip().startswith("-") else None
    return truth if any(value is truth for value in knob.values) else None


def _loose(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def decimals_of(value: float) -> int:
    """How many digits after the decimal mark it takes to write the value."""
    return max(-int(Decimal(repr(value)).normalize().as_tuple().exponent), 0)
