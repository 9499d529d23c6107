"""The air conditioner in time: stepped by `VCS` and by its FMU alike."""

import threading
import warnings
from collections.abc import Sequence

import numpy as np
from scipy.integrate import ODEintWarning, odeint

from botorch_vabo._errors import ExperimentFailed
from botorch_vabo.plants._cycle import (
    AS_DESIGNED,
    Inputs,
    Machine,
    Operation,
    State,
    initial_state,
    operate,
    rates,
)
from botorch_vabo.plants._refrigerant import Refrigerant

# LSODA keeps global state in older versions of SciPy.
_SOLVER_LOCK = threading.Lock()
_TOLERANCE = State(1e-4, 1e-4, 1e-4, 1e-5, 1e-6, 1e-4)


class Simulation:
    """One machine and its present state."""

    def __init__(self, ambient: float, machine: Machine = AS_DESIGNED) -> None:
        self._fluid, self._machine = Refrigerant(), machine
        self.state = initial_state(ambient)

    def operation(self, inputs: Inputs, state: State | None = None) -> Operation:
        """The flows in the given state, or else in the present one."""
        return operate(self._fluid, self._machine, state or self.state, inputs)

    def advance(self, inputs: Inputs, times: Sequence[float]) -> list[State]:
        """Hold the inputs, and return the state at each of these seconds from now."""

        def derivative(values: np.ndarray, _time: float) -> State:
            state = State(*values.tolist())
            return rates(state, self.operation(inputs, state))

        try:
            with _SOLVER_LOCK, warnings.catch_warnings():
                warnings.simplefilter("error", ODEintWarning)
                path = odeint(
                    derivative, self.state, [0.0, *times], rtol=1e-9, atol=_TOLERANCE, mxstep=5000
                )
        except (ValueError, OverflowError, ODEintWarning) as error:
            raise ExperimentFailed(
                f"The cycle left the range in which it can run, with {inputs}: {error}"
            ) from error
        states = [State(*row) for row in path[1:].tolist()]
        self.state = states[-1]
        return states
