"""`vabo run`: tune the plant that the study file names, from wherever the study stands."""

import multiprocessing
import os
import signal
import sys
import threading
import warnings
from argparse import Namespace
from collections.abc import Callable, Mapping
from concurrent.futures import BrokenExecutor, Executor, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

from botorch_vabo._checks import located
from botorch_vabo._extras import needs_extra
from botorch_vabo.cli import _leaving, _show, _store, _values
from botorch_vabo.cli._function import Function
from botorch_vabo.cli._plant_tables import FMUTable
from botorch_vabo.cli._program import Program
from botorch_vabo.cli._reply import Exit, Refusal, Reply
from botorch_vabo.cli._study_file import StudyFile
from botorch_vabo.report import facts
from botorch_vabo.study import Study, note_plant, record_of, safe_points_to_measure

MAX_WORKERS = 256
_CONNECT_SECONDS = 10

Measure = Callable[[dict[str, Any]], Any]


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
            f"{file.path} names no plant. `vabo run` needs a study file with [fmu], [function] or "
            "[program]. For a live plant, use `vabo ask` and `vabo tell`."
        )
    if args.workers is not None and not 1 <= args.workers <= MAX_WORKERS:
        raise ValueError(f"--workers must be between 1 and {MAX_WORKERS}, got {args.workers}.")
    before = len(study.amendments)
    if not study.finished:
        study = _tune(file, study, args)
    code = _show.exit_code(study) or (Exit.OK if study.finished else Exit.PENDING)
    changed = [
        key for entry in study.amendments[before:] if entry.kind == "plant" for key in entry.new
    ]
    data = {**_show.status_data(study), "plant_changed": changed}
    return _leaving.advised(Reply(_show.status_text(study, file.units), data, code), file, study)


def _tune(file: StudyFile, study: Study, args: Namespace) -> Study:
    if not (file.safe_points or study.home or facts.history(study)):
        raise Refusal(
            f"The study needs settings known to be safe. Add [home] or [[safe_points]] to "
            f"{file.path}, or record earlier data with `vabo observe` or `vabo import`.",
            Exit.NO_SAFE_POINT,
        )
    on_pending = _on_pending(file, study, args.pending)
    sensor = None if args.values else file.plant.context
    conditions = {} if sensor else _values.conditions(study, args.values)
    current = _values.current(study, args.current)
    if current is not None:
        current = record_of(study).problem.checked_parameters(current)
    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            # A job's time limit ends the run like Ctrl-C, and leaves no program running.
            previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
            stack.callback(signal.signal, signal.SIGTERM, previous)
        with located(file.path):
            # As `Study.run` will, but before the plant is started and the study is stored.
            safe_points_to_measure(record_of(study), file.safe_points, current, "[[safe_points]]")
            plant = _ready_plant(file, study, conditions, stack)
            if sensor is not None:
                _check(sensor, [])
            if (park := file.plant.park) is not None:
                _check(park, list(study.parameters))
        executor = _executor(file, args, stack)
        study = _store.create(file)
        if changed := note_plant(study, file.plant.fingerprint):
            warnings.warn(
                f"The study was last run with another plant: {', '.join(changed)} changed in "
                f"{file.path}. The data so far is still taken to hold. If this is another machine "
                "or model, stop, and start a new study under another `storage`.",
                stacklevel=1,
            )
        stack.enter_context(_leaving.advised_on_error(file, study, conditions or None))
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


def _on_pending(file: StudyFile, study: Study, given: str | None) -> Any:
    # Repeating a simulation harms nobody. A function or a program may drive a real machine.
    default = "rerun" if isinstance(file.plant.plant, FMUTable) else "stop"
    choice = given or file.plant.on_pending or default
    if choice == "stop" and record_of(study).accounts.open:
        lines = [
            "These trials were left pending, and may have run:",
            *_show.pending(study, file.units),
            "Record each with `vabo tell` or `vabo cancel`. Or add `--pending rerun` if they did "
            "no harm, `--pending fail` to charge them, or `--pending keep` if they are still "
            "running.",
        ]
        raise Refusal("\n".join(lines), Exit.PENDING)
    return "keep" if choice == "stop" else choice


def _check(source: Function | Program, names: list[str]) -> None:
    if isinstance(source, Function):
        source.load()
    else:
        source.check(names)


def _ready_plant(
    file: StudyFile, study: Study, conditions: Mapping[str, Any], stack: ExitStack
) -> Measure:
    """The plant, after every check that needs no experiment."""
    table = file.plant.plant
    assert table is not None
    if not isinstance(table, FMUTable):
        _check(table, [*study.parameters, *study.contexts])
        return table
    from botorch_vabo import fmu

    if study.contexts and not conditions:
        raise ValueError(f"An FMU has to be told its conditions: {_values.usage(study.contexts)}")
    if table.is_example and not table.path.exists():
        with needs_extra("vcs"):
            import CoolProp  # noqa: F401
        print(f"Building the example FMU, {table.path}", file=sys.stderr)
        fmu.export_vcs_fmu(table.path)
    for outcome in table.outcomes.values():
        if isinstance(statistic := outcome.get("statistic"), Function):
            statistic.load()
    plant = fmu.FMUPlant(
        table.path,
        {name: fmu.Outcome(**keys) for name, keys in table.outcomes.items()},
        settle=None if table.settle is None else fmu.Settling(**table.settle),
        **table.options,
    )
    stack.enter_context(plant)
    plant.check({**study.parameters, **conditions})
    for point in filter(None, [study.home, *file.safe_points]):
        plant.check(point)
    return plant


def _executor(file: StudyFile, args: Namespace, stack: ExitStack) -> Executor | None:
    if args.dask is None and args.workers in (None, 1):
        return None
    plant = file.plant.plant
    if isinstance(plant, FMUTable) and plant.options.get("keep_state"):
        raise ValueError("An FMU with `keep_state` is one machine. Leave out --workers and --dask.")
    if args.dask is not None:
        with needs_extra("dask"):
            from distributed import Client
        client = stack.enter_context(
            Client(args.dask, timeout=_CONNECT_SECONDS, set_as_default=False)
        )
        if not client.nthreads():
            raise Refusal(f"The Dask scheduler at {args.dask} has no workers.")
        return client.get_executor()
    # Unless the plant is a function, each experiment has a process of its own already.
    if not isinstance(plant, Function):
        return _closed_with(stack, ThreadPoolExecutor(args.workers))
    spawn = multiprocessing.get_context("spawn")  # forking a process that holds torch can hang
    ready = spawn.Barrier(args.workers)
    pool = _closed_with(stack, ProcessPoolExecutor(args.workers, spawn, _prepare_worker, (ready,)))
    # All start before the first trial: one that Ctrl-C caught starting would take the others along.
    for started in [pool.submit(os.getpid) for _ in range(args.workers)]:
        started.result()
    return pool


def _closed_with(stack: ExitStack, executor: Executor) -> Executor:
    # `Study.run` has waited already, unless the user gave that up with a second Ctrl-C.
    stack.callback(executor.shutdown, wait=False, cancel_futures=True)
    return executor


def _prepare_worker(ready: threading.Barrier) -> None:
    os.dup2(2, 1)  # what a user's function prints is no part of the command's answer
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # after Ctrl-C, a running trial ends in order
    ready.wait()
