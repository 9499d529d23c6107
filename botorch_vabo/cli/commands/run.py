"""`vabo run`: tune the plant that the study file names, from wherever the study stands."""

import warnings
from argparse import Namespace
from collections.abc import Callable, Mapping
from concurrent.futures import BrokenExecutor
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from botorch_vabo._checks import located
from botorch_vabo.cli import _leaving, _show, _store, _twin, _values, _workers
from botorch_vabo.cli._reply import Exit, Refusal, Reply
from botorch_vabo.cli.plants import FMU, Measure, Plant, Program, open_plant
from botorch_vabo.cli.study_file import LiveTable, StudyFile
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


def run(args: Namespace) -> Reply:
    file, study = _store.opened(args.study)
    if (form := file.plant.plant) is None:
        raise ValueError(
            f"{file.path} names no plant. `vabo run` needs a study file with [live], [fmu], "
            "[function] or [program]. To tune by hand, use `vabo ask` and `vabo tell`."
        )
    _workers.check_count(args.workers)
    with FileLog(file.storage).driving() if file.storage.exists() else nullcontext():
        before = len(study.amendments)  # a second run is refused before it touches the plant
    if study.finished:
        conditions = _values.conditions_if_given(study, args.values)
        note_refusal(study, conditions, _values.current(study, args.current))
    elif isinstance(form, LiveTable):
        study = _drive(file, study, form, args)
    else:
        study = _tune(file, study, form, args)
    code = _show.exit_code(study) or (Exit.OK if study.finished else Exit.PENDING)
    changed = [
        key for entry in study.amendments[before:] if entry.kind == "plant" for key in entry.new
    ]
    data = {**_show.status_data(study), "plant_changed": changed}
    reply = Reply(_show.status_text(study, file.units), data, code)
    return _leaving.advised(reply, file, study, after_run=True)


def _require_ready(file: StudyFile, study: Study, pending: str | None) -> Any:
    """Refuse a run that cannot start. Otherwise, what it is to do with pending trials."""
    if not (file.safe_points or study.home or facts.history(study)):
        raise Refusal(
            f"The study needs settings known to be safe. Add [home] or [[safe_points]] to "
            f"{file.path}, or record earlier data with `vabo observe` or `vabo import`.",
            Exit.NO_SAFE_POINT,
        )
    return pending_choice(file, study, pending)


def _tune(file: StudyFile, study: Study, form: Plant, args: Namespace) -> Study:
    on_pending = _require_ready(file, study, args.pending)
    record, park = record_of(study), file.plant.park
    sensor = None if args.values else file.plant.context
    conditions = {} if sensor else _values.conditions(study, args.values)
    current = _values.current(study, args.current)
    if current is not None:
        current = record.problem.checked_parameters(current)
    with _workers.interruptible() as stack:
        with located(file.path):
            # As `Study.run` will, but before the plant is started and the study is stored.
            safe_points_to_measure(
                record, file.safe_points, current, "[[safe_points]]", walks_home=park is not None
            )
            if isinstance(form, FMU) and study.contexts and not conditions:
                usage = _values.usage(study.contexts)
                raise ValueError(f"An FMU has to be told its conditions: {usage}")
            inputs = {**study.parameters, **study.contexts, **conditions}
            plant = open_plant(form, inputs, filter(None, [study.home, *file.safe_points]), stack)
            if sensor is not None:
                sensor.check([])
            if park is not None:
                park.check(study.parameters)
        executor = _workers.executor(form, args.workers, args.dask, stack)
        study = _stored(file)
        stack.enter_context(
            _leaving.advised_on_error(file, study, conditions or None, after_run=True)
        )
        try:
            study.run(
                _Experiment(tracing(record.problem, plant), conditions),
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


def _drive(file: StudyFile, study: Study, table: LiveTable, args: Namespace) -> Study:
    on_pending = _require_ready(file, study, args.pending)
    given = {"--workers": args.workers not in (None, 1), "--dask": args.dask}
    given |= {"--current": args.current, "conditions": args.values}
    if refused := [name for name, value in given.items() if value]:
        raise ValueError(
            f"A live plant takes no {refused[0]}: it runs one trial at a time, and reads its own "
            "position and conditions."
        )
    plant = _checked_plant(file, study, table)
    with _workers.interruptible() as stack:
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
    file, study = _store.opened(path)
    if not isinstance(table := file.plant.plant, LiveTable):
        raise ValueError(f"{path} has no [live] table, so there is no plant to drive.")
    on_pending, plant = _require_ready(file, study, None), _checked_plant(file, study, table)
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
    _twin.remind(file, study)
    return study


def pending_choice(file: StudyFile, study: Study, given: str | None) -> Any:
    # Repeating a simulation harms nobody. A function or a program may drive a real machine.
    default = "rerun" if isinstance(file.plant.plant, FMU) else "stop"
    record, is_live = record_of(study), isinstance(file.plant.plant, LiveTable)
    if is_live and all(trial.index in record.automatic for trial in record.accounts.open):
        default = "fail"  # their run is dead, and what they cost is not known
    choice = given or file.plant.on_pending or default
    if choice == "stop" and record.accounts.open:
        keep = "`--pending keep` if they are still running, "
        lines = [
            "These trials were left pending, and may have run:",
            *_show.pending(study, file.units),
            "Record each with `vabo tell` or `vabo cancel`. Or add `--pending rerun` if they did "
            f"no harm, {keep * (not is_live)}or `--pending fail` to charge them.",
        ]
        raise Refusal("\n".join(lines), Exit.PENDING)
    return "keep" if choice == "stop" else choice
