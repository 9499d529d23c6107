"""Values into the fields of a form, out of them as people type them, and into a call of `Study`.

The key of a field is its group, such as `reading`, and the name of a knob or an outcome.
"""

import unicodedata
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote, unquote

from botorch_vabo.logs import number_meanings
from botorch_vabo.problem import (
    Choice,
    Knob,
    Problem,
    Trial,
    TrialStatus,
    Value,
    Values,
    is_numeric,
    settings_text,
    text_of,
)
from botorch_vabo.report import facts
from botorch_vabo.report.tables import SETTING_DIGITS
from botorch_vabo.study import Study, record_of

Typed = Mapping[str, str]
Call = Callable[[Study], Trial]
_IF_MISSING = "If there is no such reading, say why under “A reading is missing”."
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


def typed_readings(typed: Typed) -> str:
    """In words, for a form that can no longer be shown."""
    return "; ".join(
        f"{unquote(key.removeprefix('reading.'))} = {unquote(text.strip())}"
        for key, text in typed.items()
        if key.startswith("reading.") and text.strip()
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
                self._fault(group, name, f"{name} can be changed, but not left empty.")
            elif text and (preset is None or text != _text(knob, preset)):
                try:
                    found[name] = self._value(name, knob, text)
                except ValueError as error:
                    self._fault(group, name, str(error))
        return found

    def require(self, group: str, names: Iterable[str], advice: str = "") -> None:
        empty = [name for name in names if not self.text(key_of(group, name))]
        for name in empty:
            self._fault(group, name, f"Fill in {', '.join(empty)}. {advice}".strip())

    def finish(self) -> None:
        if self._faults:
            raise Mistyped(self._faults)

    def _fault(self, group: str, name: str, text: str) -> None:
        self._faults.setdefault(key_of(group, name), text)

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


def ask(study: Study, form: Reader) -> tuple[Call, Values]:
    """The call, and the conditions and the changes of position that were entered."""
    problem, position = form.problem, record_of(study).position
    presumed = position.presumed
    form.require("condition", problem.contexts)
    context = form.values("condition", problem.contexts)
    moved = form.values("current", problem.tuned, presumed)
    fixed = form.values("fixed", problem.tuned)
    if not (count := form.text("count") or "1").isdecimal():
        raise ValueError(f"The number of trials must be a whole number, got {count!r}.")
    current = None
    if moved or position.doubt or "stands" in form.typed:
        unknown = [name for name in problem.tuned if name not in presumed]
        form.require("current", unknown, "Say where the plant stands: nobody knows.")
        current = {**presumed, **moved}
    elif position.assumed:
        where = settings_text(presumed, SETTING_DIGITS)
        form.doubts.append(
            f"The plant was last known to be at {where}, and is taken to stand there."
        )
        current = presumed

    def call(study: Study) -> Trial:
        return study.ask_batch(int(count), context, current=current, fixed=fixed, rounded=True)[0]

    return call, context | {name: at for name, at in moved.items() if presumed.get(name) != at}


def answer(study: Study, form: Reader, trial: Trial) -> Call:
    how, problem = form.button, form.problem
    readings = form.values("reading", problem.all_outcomes)
    applied = form.values("setting", problem.tuned, trial.parameters)
    if how in ("cancel", "veto"):
        if readings:
            raise ValueError("A trial that never ran has no readings. Clear them, or save them.")
        gaps = form.ticked("lost", problem.outcomes) + form.ticked("held", problem.limit_by_name)
        if applied or gaps or form.text("reason") or "partial" in form.typed:
            raise ValueError(
                "A trial that never ran has no other settings, no missing reading and no trip. "
                "Clear those or, if it did run, record that."
            )
        return lambda study: study.cancel(trial.index, veto=how == "veto")
    told = _told(form, facts.awaited(study, trial), failed=how == "fail")
    told["context"] = form.values("condition", problem.contexts, trial.context)
    call = Study.fail if how == "fail" else Study.tell
    return lambda study: call(study, trial.index, readings, applied=applied, **told)


def measure(form: Reader) -> Call:
    """One that nobody asked for: earlier data, or an experiment that is charged."""
    problem, failed, kind = form.problem, form.button == "fail", form.text("kind")
    if kind not in ("earlier", "unplanned"):
        raise ValueError("Say whether this is earlier data, or an experiment that is charged.")
    form.require("setting", problem.tuned)
    form.require("condition", problem.contexts)
    settings = form.values("setting", problem.tuned)
    context = form.values("condition", problem.contexts)
    readings = form.values("reading", problem.all_outcomes)
    if kind == "earlier" and not failed:
        form.require("reading", problem.outcomes)
    told = _told(form, problem.outcomes, failed=failed)
    if kind == "unplanned":
        return lambda study: study.add_trial(
            settings, readings, context=context, failed=failed, **told
        )
    noise = told.pop("noise")
    if any(told.values()):
        raise ValueError("Earlier data takes no reason, and no word on a missing reading.")
    return lambda study: study.add_observation(
        settings, readings, context=context, noise=noise, failed=failed
    )


def correct(form: Reader, trial: Trial) -> Call:
    problem, veto, tripped = form.problem, "veto" in form.typed, "tripped" in form.typed
    which, reason = trial if trial.earlier else trial.index, form.text("reason")
    if form.button == "withdraw":
        return lambda study: study.withdraw(which, reason=reason)
    lost = form.ticked("lost", problem.outcomes)
    # The field of a reading that is taken back may be cleared, or left as it is.
    cleared = {name for name in lost if not form.text(key_of("reading", name))}
    names = [name for name in (*problem.all_outcomes, *trial.outcomes) if name not in cleared]
    readings = form.values("reading", names, trial.outcomes)
    changes: Mapping[str, Any] = {
        "parameters": form.values("setting", problem.tuned, trial.parameters),
        "context": form.values("condition", problem.contexts, trial.context),
        "noise": form.values("noise", problem.outcomes, trial.noise),
        "lost": lost,
        "tripped": tripped if "about_trip" in form.typed and tripped != trial.tripped else None,
        "held": form.ticked("held", problem.limit_by_name),
        "veto": veto if trial.status == TrialStatus.CANCELLED and veto != trial.vetoed else None,
        "reason": reason,
    }
    return lambda study: study.correct(which, readings, **changes)


def _told(form: Reader, awaited: Collection[str], *, failed: bool) -> dict[str, Any]:
    """What goes with the readings: the keywords of `fail`, or else those of `tell`."""
    problem, partial, reason = form.problem, "partial" in form.typed, form.text("reason")
    lost, held = form.ticked("lost", problem.outcomes), form.ticked("held", problem.limit_by_name)
    told = {"noise": form.values("noise", problem.outcomes), "held": held}
    if failed:
        if partial or lost:
            raise ValueError("If the plant tripped, no reading is lost or still to come.")
        return {**told, "reason": reason}
    if form.text("trip_open"):
        raise ValueError(
            "“The plant tripped” is open. If it did, use “Record as failed”. If not, close that."
        )
    if reason:
        raise ValueError("You wrote why the plant tripped. Use “Record as failed”, or clear that.")
    if not partial:
        explained = problem.readings_of([*lost, *held])
        form.require("reading", [name for name in awaited if name not in explained], _IF_MISSING)
    return {**told, "partial": partial, "lost": lost}
