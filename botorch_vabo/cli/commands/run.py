"""`vabo run`: tune the plant that the study file names, from wherever the study stands."""

import warnings
from argparse import Namespace
from collections.abc import Callable, Mapping
from concurrent.futures import BrokenExecutor
from contextlib import ExitStack, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from botorch_vabo._checks import located
from botorch_vabo.cli import _leaving, _show, _store, _twin_status, _values, _workers
from botorch_vabo.cli._opening import Measure, check, opened
from botorch_vabo.cli._program import Program
from botorch_vabo.cli._reply import Exit, Refusal, Reply
from botorch_vabo.cli.study_file import FMUTable, LiveTable, StudyFile
from botorch_vabo.report import facts
from botorch_vabo.storage import FileLog
from botorch_vabo.study import (
    Study,
    note_plant,
    note_refusal,
    record_of,
    safe_points_to_measure,
    tracing,
)

if TYPE_CHECKING:
    from botorch_vabo.live import LivePlant


@dataclass(frozen=True)
class _Experiment:
    """The plant under the conditions that were given for the whole run. It can be pickled."""

    plant: Measure
    conditions: Mapping[str, Any]

    def __call__(self, settings: dict[str, Any]) -> Mapping[str, Any]:
        result = self.plant({**settings, **self.conditions})
        if not isinstance(result, Mapping):
            raise Refusal(f"The function must return a dict of readings by name, got {result!r}.")
        return result


def main(args: Namespace) -> Reply:
    file = _store.read(args.study)
    study = _store.view(file)
    if file.plant.plant is None:
        raise ValueError(
            f"{file.path} names no plant. `vabo run` needs a study file with [live], [fmu], "
            "[function] or [program]. To tune by hand, use `vabo ask` and `vabo tell`."
        )
    _workers.check_count(args.workers)
    with FileLog(file.storage).driving() if file.storage.exists() else nullcontext():
        before = len(study.amendments)  # a second run is refused before it touches the plant
    if not study.finished:
        study = _tune(file, study, args)
    else:
        conditions = _values.conditions(study, args.values) if args.values else None
        note_refusal(study, conditions, _values.current(study, args.current))
    code = _show.exit_code(study) or (Exit.OK if study.finished else Exit.PENDING)
    changed = [
        key for entry in study.amendments[before:] if entry.kind == "plant" for key in entry.new
    ]
    data = {**_show.status_data(study), "plant_changed": changed}
    reply = Reply(_show.status_text(study, file.units), data, code)
    return _leaving.advised(reply, file, study, after_run=True)


def _require_safe_settings(file: StudyFile, study: Study) -> None:
    if not (file.safe_points or study.home or facts.history(study)):
        raise Refusal(
            f"The study needs settings known to be safe. Add [home] or [[safe_points]] to "
            f"{file.path}, or record earlier data with `vabo observe` or `vabo import`.",
            Exit.NO_SAFE_POINT,
        )


def _tune(file: StudyFile, study: Study, args: Namespace) -> Study:
    _require_safe_settings(file, study)
    on_pending = pending_choice(file, study, args.pending)
    if isinstance(table := file.plant.plant, LiveTable):
        return _drive(file, study, table, args, on_pending)
    sensor = None if args.values else file.plant.context
    conditions = {} if sensor else _values.conditions(study, args.values)
    current = _values.current(study, args.current)
    if current is not None:
        current = record_of(study).problem.checked_parameters(current)
    with ExitStack() as stack:
        _workers.stop_on_signals(stack)
        with located(file.path):
            # As `Study.run` will, but before the plant is started and the study is stored.
            safe_points_to_measure(
                record_of(study),
                file.safe_points,
                current,
                "[[safe_points]]",
                walks_home=file.plant.park is not None,
            )
            plant = _ready_plant(file, study, conditions, stack)
            if sensor is not None:
                check(sensor, [])
            if (park := file.plant.park) is not None:
                check(park, list(study.parameters))
        executor = _workers.executor(table, args.workers, args.dask, stack)
        study = _stored(file)
        stack.enter_context(
            _leaving.advised_on_error(file, study, conditions or None, after_run=True)
        )
        try:
            study.run(
                _Experiment(plant, conditions),
                file.safe_points,
                executor=executor,
                workers=args.workers,
                context=sensor or (lambda: conditions),
                progress=not args.quiet,
                on_pending=on_pending,
                current=current,
                park=park.apply if isinstance(park, Program) else park,
                rounded=True,
            )
        except BrokenExecutor as error:
            message = "A worker process died, and its trials are recorded as failed. Run again."
            raise Refusal(message) from error
    return study


def _drive(
    file: StudyFile, study: Study, table: LiveTable, args: Namespace, on_pending: Any
) -> Study:
    given = {"--workers": args.workers not in (None, 1), "--dask": args.dask}
    given |= {"--current": args.current, "conditions": args.values}
    if refused := [name for name, value in given.items() if value]:
        raise ValueError(
            f"A live plant takes no {refused[0]}: it runs one trial at a time, and reads its own "
            "position and conditions."
        )
    plant = _checked_plant(file, study, table)
    with ExitStack() as stack:
        _workers.stop_on_signals(stack)
        study = _stored(file)
        stack.enter_context(_leaving.advised_on_error(file, study, after_run=True))
        study.run(plant, file.safe_points, progress=not args.quiet, on_pending=on_pending)
    return study


def _checked_plant(file: StudyFile, study: Study, table: LiveTable) -> "LivePlant":
    """Before the study is stored."""
    with located(file.path):
        plant = table.plant(record_of(study).problem)
        if errors := plant.check(study).errors:
            raise Refusal(" ".join([*errors, "Nothing was written."]))
    return plant


def prepared(path: Path) -> tuple["LivePlant", Callable[[], object]]:
    """For the page: the live plant that the file now names, and the call that runs it."""
    study = _store.view(file := _store.read(path))
    if not isinstance(table := file.plant.plant, LiveTable):
        raise ValueError(f"{path} has no [live] table, so there is no plant to drive.")
    _require_safe_settings(file, study)
    on_pending, plant = pending_choice(file, study, None), _checked_plant(file, study, table)
    return plant, lambda: _stored(file, plant.warn).run(
        plant, file.safe_points, progress=False, on_pending=on_pending
    )


def _stored(file: StudyFile, warn: Callable[[str], None] = warnings.warn) -> Study:
    study = _store.create(file)
    if changed := note_plant(study, file.plant.fingerprint):
        warn(
            f"The study was last run with another plant: {', '.join(changed)} changed in "
            f"{file.path}. The data so far is still taken to hold. If this is another machine "
            "or model, stop, and start a new study under another `storage`."
        )
    _twin_status.remind(file, study)
    return study


def pending_choice(file: StudyFile, study: Study, given: str | None) -> Any:
    # Repeating a simulation harms nobody. A function or a program may drive a real machine.
    default = "rerun" if isinstance(file.plant.plant, FMUTable) else "stop"
    record, is_live = record_of(study), isinstance(file.plant.plant, LiveTable)
    if is_live and all(trial.index in record.automatic for trial in record.accounts.open):
        default = "fail"  # their run is dead, and what they cost is not known
    choice = given or file.plant.on_pending or default
    if choice == "stop" and record_of(study).accounts.open:
        keep = "`--pending keep` if they are still running, "
        lines = [
            "These trials were left pending, and may have run:",
            *_show.pending(study, file.units),
            "Record each with `vabo tell` or `vabo cancel`. Or add `--pending rerun` if they did "
            f"no harm, {keep * (not is_live)}or `--pending fail` to charge them.",
        ]
        raise Refusal("\n".join(lines), Exit.PENDING)
    return "keep" if choice == "stop" else choice


def _ready_plant(
    file: StudyFile, study: Study, conditions: Mapping[str, Any], stack: ExitStack
) -> Measure:
    table = file.plant.plant
    assert table is not None and not isinstance(table, LiveTable)
    if isinstance(table, FMUTable) and study.contexts and not conditions:
        raise ValueError(f"An FMU has to be told its conditions: {_values.usage(study.contexts)}")
    inputs = {**study.parameters, **study.contexts, **conditions}
    plant = opened(table, inputs, filter(None, [study.home, *file.safe_points]), stack)
    return tracing(record_of(study).problem, plant)
