"""The worker process, which runs experiments on a loaded FMU. Requests and replies are pickled."""

import math
import os
import pickle
import shutil
import sys
import threading
from bisect import bisect_right
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from queue import SimpleQueue
from typing import Any, BinaryIO

import fmpy
import numpy as np
from fmpy import fmi2, fmi3
from fmpy import simulation as fmpy_simulation
from fmpy.fmi1 import FMICallException

from botorch_vabo import _system
from botorch_vabo.fmu._archive import open_archive
from botorch_vabo.fmu._outcomes import Trajectory
from botorch_vabo.fmu._recipe import Recipe
from botorch_vabo.fmu._workers import Reply
from botorch_vabo.problem import Value
from botorch_vabo.traces import beyond_bands


def serve(folder: str) -> None:
    # The FMU must not read or write the channel, so it moves off the standard descriptors.
    source, sink = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    requests: SimpleQueue[Any] = SimpleQueue()
    threading.Thread(target=_listen, args=(source, requests, folder), daemon=True).start()

    def send(reply: Reply) -> None:
        # With the owner gone, the listener is about to end this process.
        with suppress(BrokenPipeError):
            pickle.dump(reply, sink)
            sink.flush()

    try:
        simulator = _Simulator(requests.get(), Path(folder, "unpacked"))
        send(Reply())
        while True:
            try:
                send(Reply(trajectory=simulator.run(*requests.get())))
            except _NotSettled as error:
                send(Reply(error=str(error)))
    except Exception as error:  # noqa: BLE001 - FMPy raises plain Exception; the owner re-raises it.
        send(Reply(error=str(error) or type(error).__name__, fatal=True))
    # Python's own shut-down would run the FMU's destructors, which may crash or hang.
    threading.Event().wait()


def _listen(source: BinaryIO, requests: SimpleQueue[Any], folder: str) -> None:
    """Pass requests on. If the owner dies, clean up and follow it, even while the FMU hangs."""
    try:
        with suppress(EOFError, pickle.UnpicklingError):
            while True:
                requests.put(pickle.load(source))
    finally:
        shutil.rmtree(folder, ignore_errors=True)
        _system.end_own_group()


class _NotSettled(Exception):
    """The run reached its stop time while still moving. The FMU itself is sound."""


class _Simulator:
    """An unpacked FMU, and its instance while there is one.

    After any error but `_NotSettled` it must be dropped along with its process.
    """

    def __init__(self, recipe: Recipe, folder: Path) -> None:
        archive = open_archive(recipe.path)
        if archive.fingerprint != recipe.fingerprint:
            raise ValueError("the file has changed since the plant was made")
        self._recipe = recipe
        self._description, self._is_fmi2 = archive.description, archive.is_fmi2
        self._folder = str(fmpy.extract(recipe.path, folder))
        self._co_simulation = recipe.interface == "co-simulation"
        classes = (
            (fmi2.FMU2Model, fmi2.FMU2Slave) if self._is_fmi2 else (fmi3.FMU3Model, fmi3.FMU3Slave)
        )
        # Loading the library now tells an FMU that cannot run here from a failed experiment.
        classes[self._co_simulation](
            guid=self._description.guid,
            modelIdentifier=archive.capabilities(recipe.interface).modelIdentifier,
            unzipDirectory=self._folder,
        ).freeLibrary()
        self._inputs = {v.name for v in self._description.modelVariables if v.causality == "input"}
        default = self._description.defaultExperiment
        self._start_time = float(getattr(default, "startTime", None) or 0)
        self._tolerance = (
            recipe.tolerance or float(getattr(default, "tolerance", None) or 0) or None
        )
        self._fmu: Any = None
        self._time = self._start_time

    def run(self, fixed: Mapping[str, Value], settings: Mapping[str, Value]) -> Trajectory:
        fresh = self._fmu is None
        if fresh:
            self._fmu = fmpy_simulation.instantiate_fmu(
                self._folder,
                self._description,
                "CoSimulation" if self._co_simulation else "ModelExchange",
                logger=_log,
                # PythonFMU explains an error only when debugging; others then log every call.
                debug_logging=(self._description.generationTool or "").startswith("PythonFMU"),
            )
            self._time = self._start_time
            self._initialize({**fixed, **settings})
        recording = _Recording(self._fmu, self._description, self._recipe, self._time)
        if self._co_simulation:
            self._step({} if fresh else settings, recording)
        else:
            self._integrate(recording)
        if not self._recipe.keep_state:
            self._fmu.terminate()
            # A new instance each time, since some FMUs crash after a reset.
            self._fmu.freeInstance()
            self._fmu = None
        return recording.result()

    def _initialize(self, values: dict[str, Value]) -> None:
        is_open = self._recipe.keep_state or not self._co_simulation
        stop = None if is_open else self._time + self._recipe.duration
        experiment = {"tolerance": self._tolerance, "startTime": self._time, "stopTime": stop}
        # FMI 2 forbids setting an input before initialization mode.
        inputs = {name: values.pop(name) for name in self._inputs & values.keys() if self._is_fmi2}
        if self._is_fmi2:
            self._fmu.setupExperiment(**experiment)
        fmpy_simulation.apply_start_values(self._fmu, self._description, values)
        self._fmu.enterInitializationMode(**({} if self._is_fmi2 else experiment))
        fmpy_simulation.apply_start_values(self._fmu, self._description, inputs)
        self._fmu.exitInitializationMode()

    def _step(self, changes: Mapping[str, Value], recording: "_Recording") -> None:
        """Co-simulation. FMPy's own loop retries a discarded step for ever."""
        recipe, start = self._recipe, self._time
        # FMI 2 forbids reading between setting and stepping, so the first sample comes first.
        recording.sample(start)
        fmpy_simulation.apply_start_values(self._fmu, self._description, dict(changes))
        for end in recipe.sample_times(start):
            stopped_at = self._do_step(end)
            if stopped_at is not None and not math.isclose(stopped_at - start, recipe.duration):
                raise RuntimeError(_ended_early(stopped_at - start, recipe.duration))
            self._time = end
            if not recording.sample(end):
                break

    def _do_step(self, end: float) -> float | None:
        """Step to `end`. If the FMU asks to stop, return the time that it reached."""
        try:
            answer = self._fmu.doStep(self._time, end - self._time)
        except FMICallException as error:
            discarded = self._is_fmi2 and error.status == fmi2.fmi2Discard
            if discarded and self._fmu.getBooleanStatus(fmi2.fmi2Terminated):
                return self._fmu.getRealStatus(fmi2.fmi2LastSuccessfulTime)
            raise
        if self._is_fmi2:
            return None
        _, terminated, returned_early, reached = answer
        return reached if terminated or returned_early else None

    def _integrate(self, recording: "_Recording") -> None:
        from botorch_vabo.fmu._model_exchange import Integration  # it loads CVode

        integration = Integration(self._fmu, self._description, self._time, self._tolerance)
        recording.sample(self._time)
        integration.through(self._recipe.sample_times(self._time), recording.sample)
        reached = integration.time - self._time
        if not recording.settled and not math.isclose(reached, self._recipe.duration, rel_tol=1e-6):
            raise RuntimeError(_ended_early(reached, self._recipe.duration))


class _Recording:
    """One experiment's samples, which are watched for settling."""

    def __init__(self, fmu: Any, description: Any, recipe: Recipe, start: float) -> None:
        self._recorder = fmpy_simulation.Recorder(fmu, description, recipe.recorded)
        self._recipe, self._start = recipe, start
        self._next_look = recipe.settling.min_time if recipe.settling else math.inf
        self.settled = False

    def sample(self, time: float) -> bool:
        """Returns whether to go on."""
        self._recorder.sample(time)
        elapsed = time - self._start
        if self._recipe.settling and elapsed >= self._next_look:
            # Looking at every step would take time quadratic in the window.
            self._next_look = elapsed + self._recipe.settling.window / 20
            self.settled = not self._unsettled()
        return not self.settled

    def result(self) -> Trajectory:
        if self._recipe.settling and (moving := self._unsettled()):
            raise _NotSettled(
                f"The FMU did not settle in {self._recipe.duration:g} s: in the last "
                f"{self._recipe.settling.window:g} s, {' and '.join(moving)}."
            )
        return self._samples(0)

    def _unsettled(self) -> list[str]:
        rule, rows = self._recipe.settling, self._recorder.rows
        assert rule is not None
        after = bisect_right(rows, rows[-1][0] - rule.window * (1 - 1e-9), key=lambda row: row[0])
        return beyond_bands(rule, self._samples(max(after - 1, 0)))

    def _samples(self, first: int) -> Trajectory:
        names = [column[0] for column in self._recorder.cols]
        columns = zip(*self._recorder.rows[first:], strict=True)
        samples = {name: np.array(c, dtype=float) for name, c in zip(names, columns, strict=True)}
        samples["time"] -= self._start
        return samples


def _ended_early(reached: float, duration: float) -> str:
    return f"it ended the simulation after {reached:g} of {duration:g} s"


def _log(*arguments: Any) -> None:
    """The logger of FMI 2 and of FMI 3: the message is the last argument of both."""
    print((arguments[-1] or b"").decode(errors="replace"), file=sys.stderr)
