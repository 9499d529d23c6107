"""An FMU's variables, and the checks on their names and values that FMPy leaves out."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from difflib import get_close_matches
from itertools import product
from os import PathLike
from typing import Any

import numpy as np

from botorch_vabo import _checks
from botorch_vabo.fmu._archive import Archive, open_archive
from botorch_vabo.problem import Choice, Value, as_knob, nearest_setting

_FLOATS = {"Real": "float64", "Float64": "float64", "Float32": "float32"}
_INTEGERS = {"Integer": "int32", "Enumeration": "int64"} | {
    name: name.lower() for bits in (8, 16, 32, 64) for name in (f"Int{bits}", f"UInt{bits}")
}
_NUMERIC = {*_FLOATS, *_INTEGERS, "Boolean"}


@dataclass(frozen=True)
class Variable:
    """One variable, as an FMU declares it.

    Attributes:
        name: Its full name.
        type: The FMI type, such as "Real", "Float64", "Integer" or "Boolean".
        causality: Such as "parameter", "input", "output" or "local".
        variability: "constant", "fixed", "tunable", "discrete" or "continuous".
        settable: Whether an experiment can set it: a scalar parameter, input or initial value.
        start: Its default value, if it has one and is a scalar.
        min: The smallest value allowed, if declared.
        max: The largest value allowed, if declared.
        unit: The unit in which it is set and read, if declared.
        description: The modeller's comment, if any.
        shape: The dimensions of an FMI 3 array, and `()` for a scalar.
        items: The values of an enumeration, by name.
        alias_of: The variable for which this is only another name, if any.
    """

    name: str
    type: str
    causality: str
    variability: str
    settable: bool
    start: Value | None
    min: float | None
    max: float | None
    unit: str | None
    description: str | None
    shape: tuple[int, ...]
    items: Mapping[str, int] = field(default_factory=dict, hash=False)
    alias_of: str | None = None


def read_variables(path: str | PathLike[str]) -> dict[str, Variable]:
    """List an FMU's variables by name, without unpacking it or running any of its code.

    Raises:
        FileNotFoundError: There is no such file.
        ValueError: The file is not an FMU of FMI 2 or 3, or is too large.
    """
    return variables_of(open_archive(path))


def variables_of(archive: Archive) -> dict[str, Variable]:
    declarations = archive.description.modelVariables
    # Of the names that share a reference, the first that can be set is the variable's own.
    owners: dict[tuple[str, int], str] = {}
    for declared in sorted(declarations, key=lambda declared: not _is_settable(declared)):
        owners.setdefault(_reference(declared), declared.name)
    variables = {}
    for declared in declarations:
        try:
            variables[declared.name] = _variable(declared, owners[_reference(declared)])
        except ValueError as error:
            raise ValueError(f"{archive.path} misdeclares {declared.name!r}: {error}") from error
    return variables


def _reference(declared: Any) -> tuple[str, int]:
    """FMI 2 numbers the variables of each type apart, and enumerations among the integers."""
    return "Integer" if declared.type == "Enumeration" else declared.type, declared.valueReference


def _is_scalar(declared: Any) -> bool:
    return not declared.shape and (declared.type in _NUMERIC or declared.type == "String")


def _is_settable(declared: Any) -> bool:
    return (
        _is_scalar(declared)
        and declared.variability != "constant"
        and declared.causality != "structuralParameter"
        and (declared.causality == "input" or declared.initial == "exact")
    )


def _variable(declared: Any, owner: str) -> Variable:
    def attribute(name: str) -> str | None:
        return getattr(declared, name) or getattr(declared.declaredType, name, None)

    low, high = (None if text is None else float(text) for text in map(attribute, ("min", "max")))
    items = {item.name: int(item.value) for item in getattr(declared.declaredType, "items", ())}
    if codes := [float(code) for code in items.values()]:
        low, high = min(codes) if low is None else low, max(codes) if high is None else high
    return Variable(
        name=declared.name,
        type=declared.type,
        causality=declared.causality,
        variability=declared.variability,
        settable=_is_settable(declared),
        start=_parse(declared.type, declared.start) if _is_scalar(declared) else None,
        min=low,
        max=high,
        unit=attribute("unit"),
        description=declared.description,
        shape=tuple(declared.shape or ()),
        items=items,
        alias_of=None if owner == declared.name else owner,
    )


def _parse(fmi_type: str, text: str | None) -> Value | None:
    if text is None or fmi_type == "String":
        return text
    if fmi_type == "Boolean":
        return text.strip() in ("true", "1")
    return float(text) if fmi_type in _FLOATS else int(float(text))


class Variables:
    """Looks names up, and refuses what the FMU cannot do with them.

    Args:
        fixed: The values that are set whenever the FMU starts.
        running: Whether an experiment's settings are set while the FMU runs.
    """

    def __init__(
        self, by_name: Mapping[str, Variable], fixed: Mapping[str, Value], *, running: bool
    ) -> None:
        self.by_name, self._running = by_name, running
        self.fixed = self._converted(fixed, running=False)

    def readable(self, name: str) -> Variable:
        if (variable := self._find(name)).type not in _NUMERIC:
            raise ValueError(
                f"{name!r} is a {variable.type} variable, and a reading must be a number."
            )
        return variable

    def checked_settings(self, settings: Mapping[str, Value]) -> dict[str, Value]:
        values = self._converted(settings, running=self._running)
        self._refuse_fixed(values)
        return values

    def check_ranges(self, parameters: Mapping[str, Any]) -> None:
        for name, spec in parameters.items():
            _check_range(self._settable(name, self._running), spec)
        self._require_distinct(parameters)
        self._refuse_fixed(parameters)

    def _converted(self, values: Mapping[str, Value], *, running: bool) -> dict[str, Value]:
        if not isinstance(values, Mapping):
            raise TypeError(f"Settings must map variable names to values, got {values!r}.")
        converted = {k: _convert(self._settable(k, running), value) for k, value in values.items()}
        # Two names of one variable do no harm while they agree.
        one_each = {(self._original(name), value): name for name, value in converted.items()}
        self._require_distinct(one_each.values())
        return converted

    def _refuse_fixed(self, settings: Mapping[str, Any]) -> None:
        if both := [name for name in settings if name in self.fixed]:
            raise ValueError(f"{both} cannot be both in `fixed` and among the settings.")
        for held, name in product(self.fixed, settings):
            self._require_distinct([held, name])

    def _require_distinct(self, names: Iterable[str]) -> None:
        """Refuse two names of one variable: whichever is set last would override the other."""
        seen: dict[str, str] = {}
        for name in names:
            if (first := seen.setdefault(self._original(name), name)) != name:
                raise ValueError(
                    f"{first!r} and {name!r} are aliases: two names of one variable in this FMU. "
                    "Give only one of them, in `fixed` or among the settings."
                )

    def _original(self, name: str) -> str:
        """The name that a variable and all its aliases have in common."""
        return self.by_name[name].alias_of or name

    def _find(self, name: str) -> Variable:
        if name in self.by_name:
            return self.by_name[name]
        by_folded = {known.casefold(): known for known in self.by_name}
        folded = str(name).casefold()
        # People leave off the component's path as often as they mistype.
        near = [known for known in by_folded if known.endswith(f".{folded}")][:3]
        near = near or get_close_matches(folded, by_folded)
        hint = " or ".join(repr(by_folded[known]) for known in near)
        raise ValueError(
            f"The FMU has no variable {name!r}." + (f" Did you mean {hint}?" if near else "")
        )

    def _settable(self, name: str, running: bool) -> Variable:
        variable = self._find(name)
        if not variable.settable:
            kind = f"{variable.type}{list(variable.shape) or ''}"
            owner = self.by_name[self._original(name)]
            raise ValueError(
                f"{name!r} cannot be set: it is a {variable.variability} {variable.causality} of "
                f"type {kind}. Only scalar parameters, inputs and initial values can."
                + (f" Set {owner.name!r}, of which it is an alias." if owner.settable else "")
            )
        tunable = variable.causality == "parameter" and variable.variability == "tunable"
        if running and not (variable.causality == "input" or tunable):
            raise ValueError(
                f"{name!r} cannot be set while the FMU runs, as `keep_state` needs: only inputs "
                "and tunable parameters can. Give it in `fixed`, or start each experiment afresh."
            )
        return variable


def _convert(variable: Variable, value: Any) -> Value:
    """The value in the variable's type. One that the variable cannot hold is refused."""
    name = repr(variable.name)
    if variable.type == "String":
        if not isinstance(value, str):
            raise ValueError(f"{name} takes a string, got {value!r}.")
        return value
    number = _checks.number(name, value)
    if variable.type == "Boolean":
        if number not in (0, 1):
            raise ValueError(f"{name} takes true or false, got {value!r}.")
        return bool(number)
    whole = variable.type in _INTEGERS
    if whole and not number.is_integer():
        raise ValueError(f"{name} takes whole numbers, got {value!r}.")
    if variable.items and number not in variable.items.values():
        listed = ", ".join(f"{code} ({item})" for item, code in variable.items.items())
        raise ValueError(f"{name} is an enumeration with the values {listed}, got {value!r}.")
    low = -math.inf if variable.min is None else variable.min
    high = math.inf if variable.max is None else variable.max
    if not low <= number <= high:
        unit = f" {variable.unit}" if variable.unit else ""
        raise ValueError(
            f"{name} must be between {low:.15g} and {high:.15g}{unit} in this FMU, got {value!r}."
        )
    holds = np.iinfo(_INTEGERS[variable.type]) if whole else np.finfo(_FLOATS[variable.type])
    if not float(holds.min) <= number <= float(holds.max):
        raise ValueError(f"{name} is of type {variable.type}, which cannot hold {value!r}.")
    return int(number) if whole else number


def _check_range(variable: Variable, spec: Any) -> None:
    """Refuse a study's parameter unless the variable can take all of its settings."""
    knob = as_knob(variable.name, spec)
    if isinstance(knob, Choice):
        for value in knob.values:
            _convert(variable, value)
        return
    if variable.type not in _FLOATS and not (knob.step and knob.step.is_integer()):
        raise ValueError(
            f"{variable.name!r} is of type {variable.type} and cannot vary continuously. Give it "
            "a whole-number step or a list of choices."
        )
    _convert(variable, nearest_setting(knob, knob.high))
    # An enumeration may have gaps. If it holds every step, there are no more steps than items.
    for step in range(len(variable.items) + 1):
        setting = min(knob.low + step * (knob.step or 0), knob.high)
        _convert(variable, nearest_setting(knob, setting))
