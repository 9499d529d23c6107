"""An FMU as a function from settings to outcomes."""

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self
from uuid import uuid4

from botorch_vabo import _checks
from botorch_vabo._errors import ExperimentFailed
from botorch_vabo.fmu._archive import open_archive
from botorch_vabo.fmu._outcomes import Outcome, Trajectory, as_outcomes
from botorch_vabo.fmu._recipe import Recipe, choose_duration, choose_steps, complete_settling
from botorch_vabo.fmu._variables import Variable, Variables, variables_of
from botorch_vabo.fmu._workers import Pool, find_pool
from botorch_vabo.problem import Trace, Value
from botorch_vabo.traces import Settling


class FMUPlant:
    """Runs experiments on an FMU of FMI 2 or 3, in a worker process.

    Call it with settings to get outcomes, or hand it to `Study.run`. It can be called from several
    threads and, unless it keeps its state, be pickled. An FMU is native code that runs with your
    rights: the worker contains its crashes, and is no sandbox.

    Args:
        path: The FMU's file.
        outputs: The variables whose final values are the outcomes, or a mapping from each
            outcome's name to a variable or an `Outcome`.
        stop_time: The length of an experiment in seconds of model time; with `settle`, the
            longest. By default, that of the FMU's default experiment.
        settle: End each experiment when it has settled, and fail it if it does not.
        fixed: Values to set whenever the FMU starts, beside the settings.
        keep_state: Go on from the last experiment's state, as a real plant does, instead of
            starting afresh. For co-simulation only.
        timeout: Seconds of real time after which an experiment is stopped and fails.
        step_size: Seconds between samples and, in co-simulation, communication points. By default,
            as FMPy chooses, which gives at most 1,000 steps. It is rounded to a multiple of the
            FMU's fixed internal step.
        tolerance: The solver's relative tolerance. By default, the FMU's own.
        interface: "co-simulation" or "model-exchange". By default, the first that the FMU offers.

    Raises:
        FileNotFoundError: There is no such file.
        ValueError: The file is no FMU for this platform, or an option does not fit it.

    Example:
        >>> with FMUPlant("vcs.fmu", outputs=["power", "t_discharge"], stop_time=7200) as plant:
        ...     reading = plant({"valve": 280.0})
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        outputs: Sequence[str] | Mapping[str, str | Outcome],
        *,
        stop_time: float | None = None,
        settle: Settling | None = None,
        fixed: Mapping[str, Value] | None = None,
        keep_state: bool = False,
        timeout: float = 3600.0,
        step_size: float | None = None,
        tolerance: float | None = None,
        interface: str | None = None,
    ) -> None:
        archive = open_archive(path)
        interface = archive.choose_interface(interface)
        if keep_state and interface != "co-simulation":
            raise ValueError(
                "`keep_state` needs co-simulation: model exchange cannot be continued."
            )
        self._outcomes = as_outcomes(outputs)
        fixed = {} if fixed is None else fixed
        self._variables = Variables(variables_of(archive), fixed, running=keep_state)

        duration = choose_duration(archive, stop_time)
        for name, outcome in self._outcomes.items():
            self._check_outcome(name, outcome, duration)
        recorded = [name for outcome in self._outcomes.values() for name in outcome._names]
        if settle is not None:
            if not isinstance(settle, Settling):
                raise ValueError(f"`settle` must be a Settling(window, band), got {settle!r}.")
            settle = complete_settling(settle, self._outcomes, duration)
            assert isinstance(settle.band, Mapping)
            recorded += [self._variables.readable(name).name for name in settle.band]

        duration, step_size = choose_steps(archive, interface, duration, step_size, settle)
        self._recipe = Recipe(
            path=archive.path,
            fingerprint=archive.fingerprint,
            interface=interface,
            recorded=tuple(dict.fromkeys(recorded)),
            duration=duration,
            step_size=step_size,
            tolerance=None if tolerance is None else _checks.positive("`tolerance`", tolerance),
            settling=settle,
            keep_state=keep_state,
            timeout=_checks.positive("`timeout`", timeout),
            once_per_process=archive.capabilities(interface).canBeInstantiatedOnlyOncePerProcess,
        )
        self._traced: frozenset[str] = frozenset()
        self._token, self._maker = uuid4().hex, os.getpid()
        self._pool: Pool | None = None

    @property
    def variables(self) -> dict[str, Variable]:
        """The FMU's variables, by name."""
        return dict(self._variables.by_name)

    def check(self, parameters: Mapping[str, Any]) -> None:
        """Make sure that the FMU loads and can take every setting of a study. Nothing is simulated.

        Args:
            parameters: As for `Study`: each name maps to a `(low, high)` pair, a `Parameter`, a
                `Choice` or a single value.

        Raises:
            ValueError: A variable is unknown or cannot be set, a range exceeds the FMU's, two
                names stand for one variable, or the FMU's library cannot be loaded.
        """
        self._variables.check_ranges(parameters)
        with self._workers().borrow():
            pass

    def __call__(self, settings: Mapping[str, Value]) -> dict[str, Any]:
        """Run one experiment.

        Args:
            settings: Values of parameters, inputs and initial values, in the FMU's own units.

        Returns:
            The outcomes by name.

        Raises:
            ValueError: A setting does not fit, or the FMU cannot be loaded. Nothing has run.
            ExperimentFailed: The FMU crashed, hung, reported an error, stopped early, did not
                settle or gave a value that is not finite. The plant remains usable.
        """
        values = self._variables.checked_settings(settings)
        with self._workers().borrow() as worker:
            try:
                trajectory = worker.run(self._variables.fixed, values)
            except ExperimentFailed as error:
                if self._recipe.keep_state and not worker.alive:
                    note = "Its state is lost: the next experiment starts afresh."
                    raise ExperimentFailed(f"{error}\n{note}") from None
                raise
        return self._read(trajectory)

    def with_traces(self, names: Iterable[str]) -> Self:
        """The same plant, which gives these outcomes as a `Trace`.

        A study does this by itself for its limits with `per`.
        """
        plant = object.__new__(type(self))
        plant.__dict__ = self.__dict__ | {"_traced": self._traced | {*names}}
        return plant

    def close(self) -> None:
        """End this process's workers and delete their files. A later call starts afresh."""
        self._workers().close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_exception: object) -> None:
        self.close()

    def __getstate__(self) -> dict[str, Any]:
        if self._recipe.keep_state:
            raise TypeError(
                "An FMUPlant with `keep_state` is one machine, and cannot be copied or sent to "
                "another process. Run its study without an executor."
            )
        return self.__dict__ | {"_pool": None}

    def _workers(self) -> Pool:
        # Looked up each time, since after a fork the pool at hand is the parent's.
        self._pool = find_pool(self._token, self._recipe, self._maker)
        return self._pool

    def _check_outcome(self, name: str, outcome: Outcome, duration: float) -> None:
        for used in outcome._names:
            # Every trajectory has a time, though not every FMU declares it.
            is_array = used != "time" and self._variables.readable(used).shape
            if is_array and not callable(outcome.statistic):
                raise ValueError(
                    f"{used!r} is an array, so the outcome {name!r} needs a function as its "
                    "statistic."
                )
        if outcome.tail is not None and outcome.tail > duration:
            raise ValueError(
                f"The tail of {name!r} ({outcome.tail:g} s) is longer than `stop_time` "
                f"({duration:g} s)."
            )

    def _read(self, trajectory: Trajectory) -> dict[str, Any]:
        readings: dict[str, Any] = {
            name: outcome._read(trajectory, traced=name in self._traced)
            for name, outcome in self._outcomes.items()
        }
        finite = {k: v for k, v in readings.items() if isinstance(v, Trace) or math.isfinite(v)}
        if bad := [f"{name} = {value}" for name, value in readings.items() if name not in finite]:
            raise ExperimentFailed(f"The FMU gave {', '.join(bad)}.", outcomes=finite)
        return readings
