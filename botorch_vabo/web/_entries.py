"""Values into the fields of a form, and out of them as people type them."""

import unicodedata
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote, unquote

from botorch_vabo.logs import number_meanings
from botorch_vabo.problem import Choice, Knob, Problem, Value, is_numeric, text_of
from botorch_vabo.report.tables import SETTING_DIGITS

Typed = Mapping[str, str]
_NUMBERS = ("reading.", "setting.", "condition.", "noise.", "current.", "fixed.")


@dataclass(frozen=True)
class Field:
    """`options` holds the value and the text of each, if it is picked from a list."""

    key: str
    name: str
    unit: str
    preset: str
    options: list[tuple[str, str]] | None


class Mistyped(ValueError):
    """What is wrong, by the key of its field."""

    def __init__(self, faults: Mapping[str, str]) -> None:
        super().__init__(" ".join(dict.fromkeys(faults.values())))
        self.faults = dict(faults)


def key_of(group: str, name: str) -> str:
    """Quoted, since a browser alters line breaks and quotes in a key."""
    return f"{group}.{quote(name, safe='')}"


def fields(
    problem: Problem,
    units: Mapping[str, str],
    group: str,
    names: Iterable[str],
    presets: Mapping[str, Any] | None = None,
) -> list[Field]:
    made = []
    for name in names:
        knob, preset = problem.inputs.get(name), (presets or {}).get(name)
        options = _options(knob)
        listed = options and [(code, text_of(v, SETTING_DIGITS)) for code, v in options.items()]
        text = "" if preset is None else _text(knob, preset)
        made.append(Field(key_of(group, name), name, units.get(name, ""), text, listed or None))
    return made


def entered(typed: Typed, groups: Collection[str]) -> str:
    """What was typed, in words, for a form that can no longer be shown."""
    keys = ((*key.partition("."), text.strip()) for key, text in typed.items())
    return "; ".join(
        f"{unquote(name)} = {unquote(text)}" for g, _, name, text in keys if g in groups and text
    )


class Reader:
    """Reads a form. It gathers the faults, so that all are marked at once, and the `doubts`."""

    def __init__(self, problem: Problem, typed: Typed) -> None:
        self.problem, self.typed = problem, typed
        self.button = self.text("do") or self.text("questioned")  # a yes stands for the one before
        self.doubts: list[str] = []
        self._faults: dict[str, str] = {}

    def text(self, key: str) -> str:
        return self.typed.get(key, "").strip()

    def ticked(self, group: str, names: Iterable[str]) -> list[str]:
        return [name for name in names if key_of(group, name) in self.typed]

    def values(
        self, group: str, names: Iterable[str], presets: Mapping[str, Any] | None = None
    ) -> dict[str, Any]:
        """Those that are filled in, and differ from what the field was preset to."""
        found = {}
        for name in names:
            key, knob = key_of(group, name), self.problem.inputs.get(name)
            text, preset = self.text(key), (presets or {}).get(name)
            if not text and preset is not None and key in self.typed:
                self.fault(group, name, f"{name} can be changed, but not left empty.")
            elif text and (preset is None or text != _text(knob, preset)):
                try:
                    found[name] = self._value(name, knob, text)
                except ValueError as error:
                    self.fault(group, name, str(error))
        return found

    def require(self, group: str, names: Iterable[str], advice: str = "") -> None:
        empty = [name for name in names if not self.text(key_of(group, name))]
        for name in empty:
            self.fault(group, name, f"Fill in {', '.join(empty)}. {advice}".strip())

    def fault(self, group: str, name: str, text: str) -> None:
        self._faults.setdefault(key_of(group, name), text)

    def finish(self) -> None:
        if self._faults:
            raise Mistyped(self._faults)

    def _value(self, name: str, knob: Knob | None, text: str) -> Value:
        if options := _options(knob):
            if text not in options:
                raise ValueError(f"{name} must be one of {list(options.values())}, got {text!r}.")
            return options[text]
        if not (meanings := number_meanings(text)):
            raise ValueError(f"{name} must be a number without a unit, got {text!r}.")
        if len(set(meanings.values())) == 1:
            return next(iter(meanings.values()))
        mark, other = (",", ".") if "," in unicodedata.normalize("NFKC", text) else (".", ",")
        if mark == "," or self._has_decimal_comma():
            decimal, thousands = (text_of(meanings[m], SETTING_DIGITS) for m in (mark, other))
            self.doubts.append(f"{name} = {text} is read as {decimal}, and not as {thousands}.")
        return meanings[mark]

    def _has_decimal_comma(self) -> bool:
        """Whoever writes one may well part thousands with a point."""
        numbers = (text for key, text in self.typed.items() if key.startswith(_NUMBERS))
        return any(list(number_meanings(text)) == [","] for text in numbers)


def _options(knob: Knob | None) -> dict[str, Value]:
    """None for ordered numbers, since the plant may have run between them."""
    if not isinstance(knob, Choice) or (is_numeric(knob) and knob.ordered):
        return {}
    return {quote(repr(value)): value for value in knob.values}


def _text(knob: Knob | None, value: Value) -> str:
    return quote(repr(value)) if _options(knob) else text_of(value, SETTING_DIGITS)
