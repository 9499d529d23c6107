"""A 75 Ah cell, charged from 10 % in six stages of four minutes.

The knobs are the stages' C-rates. The objective is minus the final charge, in percent.
"""

import warnings

from .._plant import Model, Plant
from .._problem import Array, Spec, box

_CAPACITY = 75.0  # Ah
_STAGE = 240.0  # s
_COOLED_AREA = 0.1  # m², as for a pouch cell; with the package's 1 m² it hardly warms


def _build() -> Model:
    import thevenin

    with warnings.catch_warnings(action="ignore"):  # it warns that these are its default parameters
        cell = thevenin.Prediction()
    cell.A_therm = _COOLED_AREA
    cell.pre()

    def model(rates: Array) -> tuple[float, float, float]:
        state = thevenin.TransientState(soc=0.1, T_cell=300.0, hyst=0.0, eta_j=[0.0])
        stages = []
        for rate in rates:
            state = cell.take_step(state, -_CAPACITY * rate, _STAGE)
            stages.append((state.voltage, state.T_cell))
        voltages, temperatures = zip(*stages, strict=True)
        return -100 * state.soc, max(voltages), max(temperatures)

    return model


PLANT = Plant(
    _build,
    ("thevenin",),
    box(*[(0.3, 2.25)] * 6),
    (Spec("peak_voltage_V", 3.97), Spec("peak_temperature_K", 300.85)),
    optimum=-70.6975,
)
