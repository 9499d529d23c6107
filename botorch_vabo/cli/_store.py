"""From the file named on the command line to its study, which must still match that file."""

from collections.abc import Callable, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any, TypeVar

from botorch_vabo.cli._reply import Exit, Refusal, is_database
from botorch_vabo.cli._study_file import COSTS, StudyFile, read_study_file
from botorch_vabo.problem import text_of
from botorch_vabo.report import facts
from botorch_vabo.storage import CustomCostError
from botorch_vabo.study import Study

T = TypeVar("T")
Key = tuple[str, ...]


def read(path: Path) -> StudyFile:
    if not path.exists():
        raise ValueError(f"There is no study file {path}. `vabo init` writes one.")
    if is_database(path):
        return StudyFile(path=path, storage=path, title=path.stem)
    return read_study_file(path)


def blank(file: StudyFile) -> Study:
    """The study as the file defines it, in memory and without data."""
    assert file.definition is not None
    return Study(**file.definition)


def stored(file: StudyFile) -> Study:
    try:
        return Study.load(file.storage)
    except CustomCostError:
        raise ValueError(f"{file.storage} has a custom cost, so only Python can open it.") from None


def view(file: StudyFile) -> Study:
    """The study, for reading. If none is stored yet, none is created."""
    if not file.storage.exists():
        return blank(file)
    study = stored(file)
    if file.definition is not None:
        require_match(file, study)
    return study


def create(file: StudyFile) -> Study:
    """The stored study, which is created if need be."""
    if file.definition is not None and not file.storage.exists():
        try:
            return Study(**file.definition, storage=file.storage)
        except FileExistsError:
            if not file.storage.exists():  # otherwise another process came first, which is fine
                raise
    return view(file)


def change(file: StudyFile, action: Callable[[Study], T]) -> tuple[Study, T]:
    """Change the study. A first change is rehearsed, so that a refused one stores nothing."""
    if not file.storage.exists():
        action(blank(file))
    study = create(file)
    return study, action(study)


def require_match(file: StudyFile, study: Study, *, extending: bool = False) -> None:
    new, old = _terms(blank(file)), _terms(study)
    changed = [key for key in {**old, **new} if old.get(key) != new.get(key)]
    # A line that was deleted raises nothing, although its default may be higher.
    named = file.definition or {}
    extensible = all(_is_extensible(key) and key[0] in named and key in new for key in changed)
    if extensible and (extending or not changed):
        return
    lines = [
        f"  {'.'.join(key)}: {_shown(new.get(key))} in the file, {_shown(old.get(key))} stored"
        for key in changed
    ]
    if not facts.history(study):
        advice = f"It holds no experiments, so you can delete {file.storage} to start afresh."
    elif extensible and all(key[0] == "home" or new[key] > old[key] for key in changed):
        advice = f"To adopt the new values: vabo extend {file.path}"
    else:
        advice = (
            "Undo the change, or start a new study under another `storage`. To carry the data "
            f"over, use `vabo export {file.storage}` and `vabo import`."
        )
    heading = f"{file.path} no longer matches the study stored in {file.storage}:"
    raise Refusal("\n".join([heading, *lines, advice]), Exit.MISMATCH)


def _is_extensible(key: Key) -> bool:
    return key[0] in ("horizon", "delta", "home") or (key[0], *key[2:]) == ("limits", "budget")


def _terms(study: Study) -> dict[Key, Any]:
    """All that defines a study, under the keys of the study file. Order does not matter."""
    terms: dict[Key, Any] = {
        ("maximize" if study.maximize else "minimize",): study.objective,
        **{
            (k,): getattr(study, k)
            for k in ("horizon", "delta", "beta0", "seed", "objective_noise")
        },
        ("constraints",): sorted(
            (sorted(rule.weights.items()), f"lower {rule.lower}", f"upper {rule.upper}")
            for rule in study.constraints
        )
        or None,
    }

    def add(table: str, name: str, values: Mapping[str, Any]) -> None:
        terms.update({(table, name, key): value for key, value in values.items()})

    for table, knobs in (("parameters", study.parameters), ("contexts", study.contexts)):
        for name, knob in knobs.items():
            add(table, name, {**asdict(knob), "lengthscale": study.lengthscales.get(name)})
    for name, limit in facts.limits(study).items():
        kind = next(word for word, cost in COSTS.items() if isinstance(limit.cost, cost))
        cost = {"cost": kind, "cost_scale": limit.cost.scale, "outcome": None}  # type: ignore[attr-defined]
        parts = {"worst_of": limit.worst_of and tuple(sorted(limit.worst_of))}
        add("limits", name, asdict(limit) | cost | parts)
    stated = {
        key: value for key, value in terms.items() if value is not None and value is not False
    }
    return stated | {("home", name): value for name, value in (study.home or {}).items()}


def _shown(value: Any) -> str:
    if value is None:
        return "not set"
    return str(list(value)) if isinstance(value, tuple) else text_of(value, 15)
