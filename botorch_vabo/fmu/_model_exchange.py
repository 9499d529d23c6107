"""The integration of a model-exchange FMU. This code runs in the worker process only.

FMPy's own loop reports only its output points to the FMU as completed steps, so that a dead time
is lost, and it takes a discarded evaluation for an error. This one follows the standard in both.
"""

import math
from collections.abc import Callable, Iterable
from ctypes import byref, c_double, c_int, c_void_p
from typing import Any

from fmpy import fmi2
from fmpy.fmi1 import FMICallException
from fmpy.sundials import CVodeSolver, cvode
from fmpy.sundials.libraries import sundials_cvode

_ONE_STEP = 2  # CVode's CV_ONE_STEP, which FMPy does not name
_TRY_SHORTER, _GIVE_UP = 1, -1  # what a callback tells CVode
_MOST_STEPS = 50_000  # between two samples
_TOLERANCE = 1e-5  # FMPy's default

_set_stop_time = sundials_cvode.CVodeSetStopTime
_set_stop_time.argtypes, _set_stop_time.restype = [c_void_p, c_double], c_int


class _Solver(CVodeSolver):
    """An error in a callback would only be printed, and CVode would go on with stale values."""

    error: Exception | None = None
    discarded: Exception | None = None  # since the last sample

    def f(self, *arguments: Any) -> int:
        try:
            return super().f(*arguments)
        except FMICallException as error:
            if error.status != fmi2.fmi2Discard:  # the same number in FMI 3
                return self._give_up(error)
            self.discarded = error
            return _TRY_SHORTER

    def g(self, *arguments: Any) -> int:
        try:
            return super().g(*arguments)
        except FMICallException as error:
            return self._give_up(error)

    def _give_up(self, error: Exception) -> int:
        self.error = error
        return _GIVE_UP

    def step_towards(self, end: float) -> tuple[float, bool]:
        """One accepted step. Returns its time, and whether an event indicator has crossed zero."""
        reached = c_double()
        _set_stop_time(self.cvode_mem, end)
        flag = cvode.CVode(self.cvode_mem, end, self.x, byref(reached), _ONE_STEP)
        if flag < 0:
            raise self.error or self.failure(self.error_info[-1] if self.error_info else flag)
        self.set_time(reached.value)
        if not self.discrete:
            self.set_x(self.px, self.nx)
        return reached.value, flag == cvode.CV_ROOT_RETURN

    def failure(self, why: object) -> RuntimeError:
        discards = f" Shorter steps did not help: {self.discarded}" if self.discarded else ""
        return RuntimeError(f"CVode error: {str(why).rstrip('.')}.{discards}")


class _NoInput:
    def apply(self, time: float) -> None:
        """The settings are constant."""


class Integration:
    """Of an instance that has left initialization mode.

    Attributes:
        time: How far it has got.
        terminated: Whether the FMU has asked to stop.
    """

    def __init__(self, fmu: Any, description: Any, time: float, tolerance: float | None) -> None:
        self._fmu, self.time, self.terminated = fmu, time, False
        self._is_fmi2 = description.fmiVersion == "2.0"
        self._completes = description.modelExchange.needsCompletedIntegratorStep
        self._indicators = (c_double * description.numberOfEventIndicators)()
        self._update_discrete_states()
        if self.terminated:
            raise RuntimeError("it asked to end the simulation as it began")
        self._solver = _Solver(
            nx=description.numberOfContinuousStates,
            nz=description.numberOfEventIndicators,
            get_x=fmu.getContinuousStates,
            set_x=fmu.setContinuousStates,
            get_dx=fmu.getDerivatives if self._is_fmi2 else fmu.getContinuousStateDerivatives,
            get_z=fmu.getEventIndicators,
            get_nominals=fmu.getNominalsOfContinuousStates,
            set_time=fmu.setTime,
            input=_NoInput(),
            startTime=time,
            relativeTolerance=tolerance or _TOLERANCE,
        )

    def through(self, times: Iterable[float], sample: Callable[[float], bool]) -> None:
        """`sample` is called at each time and on both sides of an event, until it returns False."""
        for end in times:
            self._solver.discarded = None
            while not _has_reached(self.time, end):
                # An event may lie a rounding error after the sample.
                is_event = self._advance(
                    self._next_event if _has_reached(end, self._next_event) else end
                )
                if is_event and not self.terminated:
                    sample(self.time)
                    self._fmu.enterEventMode()
                    self._update_discrete_states()
                    if not self.terminated:
                        self._solver.reset(self.time)
                if not sample(self.time) or self.terminated:
                    return

    def _advance(self, end: float) -> bool:
        """To `end`, or to an event before it. Returns whether there is an event."""
        for _ in range(_MOST_STEPS):
            if _has_reached(self.time, end):
                return _has_reached(self.time, self._next_event)
            self.time, crossed = self._solver.step_towards(end)
            # CVode overlooks an indicator that leaves exactly 0.
            crossed, asked = crossed or self._positive_indicators() != self._positive, False
            if self._completes:
                asked, self.terminated = self._fmu.completedIntegratorStep()
            if crossed or asked or self.terminated:
                return True
        raise self._solver.failure(f"{_MOST_STEPS:,} steps did not get past {self.time:g} s")

    def _update_discrete_states(self) -> None:
        fmu, again = self._fmu, True
        update = fmu.newDiscreteStates if self._is_fmi2 else fmu.updateDiscreteStates
        while again and not self.terminated:
            again, self.terminated, _, _, has_next, next_time = update()
            self._next_event = next_time if has_next else math.inf
        if not self.terminated:
            fmu.enterContinuousTimeMode()
            self._positive = self._positive_indicators()

    def _positive_indicators(self) -> list[bool]:
        if self._indicators:
            self._fmu.getEventIndicators(self._indicators, len(self._indicators))
        return [value > 0 for value in self._indicators]


def _has_reached(time: float, end: float) -> bool:
    return time >= end or math.isclose(time, end, rel_tol=1e-13)
