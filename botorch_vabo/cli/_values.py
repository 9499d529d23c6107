"""The NAME=VALUE arguments of a command."""

from collections.abc import Collection, Sequence

from botorch_vabo import _checks
from botorch_vabo.logs import named_choice, number_meanings
from botorch_vabo.problem import Choice, Value, is_numeric
from botorch_vabo.report import facts
from botorch_vabo.study import Study, record_of


def split(pairs: Sequence[str], names: Collection[str]) -> dict[str, str]:
    texts: dict[str, str] = {}
    for pair in pairs:
        if "=" not in pair:
            raise ValueError(f"Expected NAME=VALUE without spaces, got {pair!r}.")
        fitting = [name for name in names if pair.startswith(f"{name}=")]
        name = max(fitting, key=len, default=pair.partition("=")[0])
        _checks.known_names("name", [name], names)
        if name in texts:
            raise ValueError(f"{name!r} is given twice.")
        texts[name] = pair[len(name) + 1 :]
    return texts


def number(text: str) -> float | None:
    """None unless it is finite and has no comma, which could mean two things."""
    return None if "," in text else number_meanings(text).get(".")


def parse(study: Study, pairs: Sequence[str], names: Collection[str]) -> dict[str, Value]:
    knobs = study.parameters | study.contexts
    values: dict[str, Value] = {}
    for name, text in split(pairs, names).items():
        knob = knobs.get(name)
        if isinstance(knob, Choice) and (choice := named_choice(knob, text)) is not None:
            values[name] = choice
        elif (value := number(text)) is not None:
            values[name] = value
        elif isinstance(knob, Choice) and not is_numeric(knob):
            raise ValueError(f"{name} must be one of {list(knob.values)}, got {text!r}.")
        else:
            raise ValueError(
                f"{name} must be a finite number, with a decimal point and no unit; got {text!r}."
            )
    return values


def noise(study: Study, pairs: Sequence[str]) -> dict[str, Value]:
    return parse(study, pairs, facts.outcomes(study))


def usage(names: Collection[str]) -> str:
    return " ".join(f"{name}=..." for name in names)


def conditions(study: Study, pairs: Sequence[str]) -> dict[str, Value]:
    """A value for every context."""
    if pairs and not study.contexts:
        raise ValueError(f"This study has no contexts, so there is no use for {pairs[0]!r}.")
    values = parse(study, pairs, study.contexts)
    if missing := [name for name in study.contexts if name not in values]:
        raise ValueError(f"Give the conditions too: {usage(missing)}")
    return values


def conditions_if_given(study: Study, pairs: Sequence[str]) -> dict[str, Value] | None:
    return conditions(study, pairs) if pairs else None


def current(study: Study, pairs: Sequence[str]) -> dict[str, Value] | None:
    """Where the plant stands, if it was said. Knobs not named are where they are known to be."""
    if not pairs:
        return None
    settings = {**record_of(study).position.presumed, **parse(study, pairs, study.parameters)}
    if missing := [name for name in facts.tuned(study) if name not in settings]:
        raise ValueError(
            f"Nobody knows where these knobs stand, so give them too: {usage(missing)}"
        )
    return settings
