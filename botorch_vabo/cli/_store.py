"""From the file named on the command line to its study, which must still match that file."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from botorch_vabo._system import quoted
from botorch_vabo.cli import _values
from botorch_vabo.cli._reply import Exit, Refusal, is_database
from botorch_vabo.cli.study_file import StudyFile, read_study_file
from botorch_vabo.problem import last_break_at, text_of
from botorch_vabo.report import facts
from botorch_vabo.report.tables import term_text
from botorch_vabo.storage import CustomCostError, Key, differences
from botorch_vabo.study import Study, record_of

T = TypeVar("T")
_BINDING = {"parameters", "contexts", "constraints", "limits", "home", "minimize", "maximize"}
UNREADABLE = frozenset(["limits"])  # what a study file that cannot be read is taken to change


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


def opened(path: Path) -> tuple[StudyFile, Study]:
    """The file and its study, as `view` gives it."""
    file = read(path)
    return file, view(file)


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


def mismatches(file: StudyFile, study: Study) -> dict[Key, tuple[Any, Any]]:
    """The stored value and that in the file, for each key in which they differ."""
    stored, wanted = record_of(study), record_of(blank(file))
    seeds: dict[Key, Any] = (
        {("seed",): (stored.seed, wanted.seed)} if stored.seed != wanted.seed else {}
    )
    return {**differences(stored.problem, wanted.problem), **seeds}


def changed_tables(file: StudyFile, study: Study) -> set[str]:
    """The tables in which the file now differs, of those that say where the plant may be left."""
    keys = mismatches(file, study) if file.definition is not None else {}
    tables = {key[0] for key in keys if key[0] == "home" or not _is_extensible(key)} & _BINDING
    if "limits" in tables and study.home:
        stored = record_of(study)
        moved = replace(stored.problem, limits=record_of(blank(file)).problem.limits)
        if last_break_at(moved, stored.history, study.home):
            tables.add("home")
    return tables


def changed_by_now(file: StudyFile, study: Study) -> set[str]:
    """The same, with the file read anew. For a stored study, that is the file of the same name."""
    path = file.path if file.definition is not None else file.path.with_suffix(".toml")
    if not path.is_file():
        return set()
    try:
        now = read(path)
    except (OSError, ValueError):
        return set(UNREADABLE) if path == file.path else set()
    return changed_tables(now, study) if now.storage.resolve() == file.storage.resolve() else set()


def require_match(
    file: StudyFile, study: Study, *, extending: bool = False, takes_results: bool = False
) -> None:
    """A caller that `takes_results` all the same needs no other way to record a pending trial."""
    changed = mismatches(file, study)
    # A line that was deleted raises nothing, although its default may be higher.
    named = file.definition or {}
    extensible = all(
        _is_extensible(key) and key[0] in named and new is not None
        for key, (_, new) in changed.items()
    )
    if extensible and (extending or not changed):
        return
    lines = [
        f"  rule {key[1]}: only {'in the file' if new else 'stored'}"
        if key[0] == "constraints"
        else f"  {'.'.join(key)}: {term_text(new)} in the file, {term_text(old)} stored"
        for key, (old, new) in changed.items()
    ]
    if any(key[0] in ("seed", "minimize", "maximize") for key in changed):
        advice = (
            "Undo the change, or start a new study under another `storage`. To carry the data "
            f"over, use `vabo export {quoted(file.storage)}` and `vabo import`."
        )
    elif extensible and all(key[0] == "home" or new > old for key, (old, new) in changed.items()):
        advice = f"To adopt the new values: vabo extend {quoted(file.path)}"
    else:
        added = " ".join(f"{name}=VALUE_SO_FAR" for name in new_inputs(file, study))
        advice = "Undo the change, or adopt it and keep the data and the ledger: "
        advice += f"vabo revise {quoted(file.path)} {added}"
    still_open = [trial.index for trial in record_of(study).accounts.open]
    if still_open and not takes_results:
        advice = f"{advice.rstrip()}\n{about_pending(file, still_open[0])}"
    elif still_open and "vabo revise" in advice:
        trials = " and ".join(f"trial {index}" for index in still_open)
        advice = f"First record the result of {trials} here, or that it never ran.\n{advice}"
    if not facts.history(study):
        advice += f"\nIt holds no experiments, so you can delete {file.storage} to start afresh."
        advice += " Its simulated runs go with it." * bool(record_of(study).problem.simulations)
    heading = f"{file.path} no longer matches the study stored in {file.storage}:"
    raise Refusal("\n".join([heading, *lines, advice.rstrip()]), Exit.MISMATCH)


def require_data(file: StudyFile, study: Study) -> None:
    if facts.history(study):
        return
    known = file.safe_points[0] if file.safe_points else study.home or {}
    settings = [f"{k}={text_of(known.get(k, '...'), 12)}" for k in facts.tuned(study)]
    readings = _values.usage([*study.contexts, *facts.readings(study)])
    raise Refusal(
        "The study needs a measurement at settings known to be safe. Record one with\n"
        f"  vabo observe {quoted(file.path)} {' '.join(settings)} {readings}\n"
        "or read earlier data with `vabo import`.",
        Exit.NO_SAFE_POINT,
    )


def about_pending(file: StudyFile, index: int) -> str:
    stored = quoted(file.storage)
    return (
        "Meanwhile, a pending trial is recorded in the stored study itself: "
        f"`vabo tell {stored} {index} ...` or `vabo cancel {stored} {index}`."
    )


def new_inputs(file: StudyFile, study: Study) -> list[str]:
    known = record_of(study).problem.inputs
    return [name for name in record_of(blank(file)).problem.inputs if name not in known]


def _is_extensible(key: Key) -> bool:
    return key[0] in ("horizon", "delta", "home") or (key[0], *key[2:]) == ("limits", "budget")
