"""`vabo rehearse`: whole campaigns on the study file's twin. The plant is never opened."""

import math
import os
import warnings
from argparse import Namespace
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor, Executor
from contextlib import ExitStack
from dataclasses import asdict, dataclass
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from botorch_vabo import _checks
from botorch_vabo._extras import MissingExtraError, needs_extra
from botorch_vabo.cli import _store, _twin, _values, _workers
from botorch_vabo.cli._reply import Exit, Refusal, Reply, check_picture
from botorch_vabo.cli.plants import Measure, Plant
from botorch_vabo.cli.study_file import StudyFile
from botorch_vabo.report import facts, plot_rehearsal
from botorch_vabo.study import Study, record_of, rehearsal_text
from botorch_vabo.study import rehearse as run_campaigns


def rehearse(args: Namespace) -> Reply:
    file = _store.read(args.study)
    if file.twin is None:
        raise ValueError(_why_no_twin(file))
    study = _store.view(file)
    _require_enough(file, study)
    _workers.check_count(args.workers)
    terms: dict[str, Any] = {
        "budgets": _budgets(study, args.budgets),
        "horizons": _horizons(args.horizons),
        "seeds": _checks.whole_number("--seeds", args.seeds, minimum=1),
        "context": _values.conditions(study, args.values),
        "noise": _values.noise(study, args.noise),
    }
    picture = _picture(file, args.output)
    with _workers.interruptible() as stack:
        twin, executor = _with_executor(_twin.opened(file, study, stack), args, stack)
        try:
            rehearsal = run_campaigns(
                study,
                twin,
                file.safe_points,
                **terms,
                with_simulations=args.with_simulations,
                rounded=True,
                executor=executor,
                progress=not args.quiet,
            )
        except BrokenExecutor as error:
            raise Refusal("A worker process died, and the rehearsal with it.") from error
    text = rehearsal_text(rehearsal, file.units)
    if picture is not None:
        try:
            plot_rehearsal(rehearsal, units=file.units).savefig(picture, dpi=130)
            text += f"\nPicture saved to {picture}"
        except OSError as error:  # the table may have taken hours
            warnings.warn(f"The picture could not be saved: {error}", stacklevel=1)
            picture = None
    return Reply(text, {**asdict(rehearsal), "picture": picture})


def _why_no_twin(file: StudyFile) -> str:
    form = type(file.plant.plant).__name__.lower()
    advice = (
        f"Its [{form}] is the plant, which a rehearsal never runs. If that is only a simulator, "
        f"copy the table as [twin.{form}]. Otherwise name"
        if isinstance(file.plant.plant, Plant)
        else "In a study file, name"
    )
    return (
        f"{file.path} names no twin to rehearse on. {advice} a model of the plant under "
        "[twin.fmu], [twin.function] or [twin.program]."
    )


def _require_enough(file: StudyFile, study: Study) -> None:
    assert file.twin is not None
    if lacking := [k for k in record_of(study).problem.outcomes if k not in file.twin.outcomes]:
        raise ValueError(f"A rehearsal needs every outcome, and the twin lacks {lacking}.")
    if not (file.safe_points or study.home or study.observations):
        raise Refusal(
            "A rehearsal starts where the campaign will. Add [home] or [[safe_points]] to "
            f"{file.path}, or record the start with `vabo observe`.",
            Exit.NO_SAFE_POINT,
        )
    tuned = {*facts.tuned(study), *study.contexts}
    if deaf := sorted(tuned - file.twin.inputs.keys()):
        warnings.warn(
            f"The twin lacks {deaf}, so the rehearsal takes them to have no effect.", stacklevel=1
        )


def _budgets(study: Study, given: Sequence[str]) -> list[dict[str, float]] | None:
    """Every combination of those listed for each limit."""
    limits = list(facts.limits(study))
    if bare := [text for text in given if "=" not in text]:
        if len(limits) != 1:
            raise ValueError(f"Say which limit is meant, as in --budgets NAME={bare[0]}: {limits}.")
        given = [f"{limits[0]}={text}" if text in bare else text for text in given]
    lists = {
        name: [_number(f"A budget of {name!r}", part) for part in text.split(",")]
        for name, text in _values.split(given, limits).items()
    }
    return (
        [dict(zip(lists, row, strict=True)) for row in product(*lists.values())] if lists else None
    )


def _horizons(text: str | None) -> list[int] | None:
    if text is None:
        return None
    if not all(part.strip().isdecimal() for part in text.split(",")):
        raise ValueError(f"--horizons takes whole numbers, as in 10,20; got {text!r}.")
    return list(map(int, text.split(",")))


def _number(what: str, text: str) -> float:
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not number >= 0:
        raise ValueError(f"{what} must be a number from 0 to inf, as in 0,2.5,10; got {text!r}.")
    return number


def _picture(file: StudyFile, given: Path | None) -> Path | None:
    """Without Matplotlib there is still the table, unless a picture was asked for."""
    path = given or file.path.with_name(f"{file.path.stem}-rehearsal.png")
    check_picture(path)
    try:
        with needs_extra("report"):
            import matplotlib  # noqa: F401
    except MissingExtraError as error:
        if given:
            raise
        warnings.warn(f"There will be no picture. {error}", stacklevel=1)
        return None
    return path


@dataclass(frozen=True)
class _WhileWanted:
    """No pool can recall a running task. So a campaign ends once the command's folder is gone."""

    twin: Measure
    folder: str

    def __call__(self, settings: dict[str, Any]) -> Any:
        if not os.path.isdir(self.folder):
            raise KeyboardInterrupt
        return self.twin(settings)


def _with_executor(
    twin: Measure, args: Namespace, stack: ExitStack
) -> tuple[Measure, Executor | None]:
    if args.dask is not None or args.workers in (None, 1):
        return twin, _workers.executor(None, None, args.dask, stack)
    # Processes whatever the twin, since the proposals take most of the time.
    pool = _workers.processes(args.workers, stack, one_thread=True)
    return _WhileWanted(twin, stack.enter_context(TemporaryDirectory(prefix="vabo-"))), pool
