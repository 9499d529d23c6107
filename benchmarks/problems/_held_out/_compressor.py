"""Four stages that take carbon dioxide from 4 to 110 bar, on a summer day and a winter day.

The knobs are the pressure ratios of the first three stages and the speeds of the three coolers'
fans, as shares. The last stage makes up the rest. The objective is the mean work of stages and
fans, in kJ/kg. The limits hold for the worst stage on the worse day: a hot discharge, and a
suction so near condensing that drops may form.
"""

from typing import Any

import numpy as np

from .._plant import Model, Plant
from .._problem import Array, Spec, box

_INLET, _OUTLET = 4e5, 110e5  # Pa
_ABOVE_TRIPLE_POINT = 5.2e5  # Pa
_AMBIENTS = (308.0, 278.0)  # K
_DESIGN_RATIOS = (2.5, 2.4, 2.2, 2.3)
_TRANSFER_UNITS = 3.2  # of a cooler, with its fan at full speed
_FAN_WORK = 4e3  # J/kg, likewise
_COOLER_LOSS = 0.02  # of the pressure


def _efficiency(ratio: float, design_ratio: float) -> float:
    return 0.84 - 0.25 * np.log(ratio / design_ratio) ** 2


def _build() -> Model:
    from CoolProp import CoolProp

    def dew_point(gas: Any, pressure: float) -> float:
        gas.update(CoolProp.PQ_INPUTS, max(pressure, _ABOVE_TRIPLE_POINT), 1.0)
        return gas.T()

    def compress(gas: Any, ratio: float, efficiency: float) -> float:
        """Take `gas` from suction to discharge, and return the work."""
        suction, pressure = gas.hmass(), ratio * gas.p()
        gas.update(CoolProp.PSmass_INPUTS, pressure, gas.smass())
        work = (gas.hmass() - suction) / efficiency
        gas.update(CoolProp.HmassP_INPUTS, suction + work, pressure)
        return work

    def model(setting: Array) -> tuple[float, float, float]:
        gas = CoolProp.AbstractState("HEOS", "CO2")  # one kept until exit is reported as a leak
        ratios, fans = setting[:3], setting[3:]
        last_ratio = _OUTLET / (_INLET * np.prod(ratios * (1 - _COOLER_LOSS)))
        work, discharges, superheats = 0.0, [], []
        for ambient in _AMBIENTS:
            pressure, temperature = _INLET, ambient + 5
            for stage, ratio in enumerate([*ratios, last_ratio]):
                dew = dew_point(gas, pressure)
                superheats.append(temperature - dew)
                # A suction that has condensed is taken as dry vapor, and shows in the limit.
                gas.update(CoolProp.PT_INPUTS, pressure, max(temperature, dew + 0.1))
                work += compress(gas, ratio, _efficiency(ratio, _DESIGN_RATIOS[stage]))
                discharges.append(gas.T())
                if stage < len(fans):
                    work += _FAN_WORK * fans[stage] ** 3
                    uncooled = np.exp(-_TRANSFER_UNITS * fans[stage] ** 0.8)
                    temperature = ambient + uncooled * (gas.T() - ambient)
                    pressure *= ratio * (1 - _COOLER_LOSS)
        return work / 1e3 / len(_AMBIENTS), max(discharges), min(superheats)

    return model


PLANT = Plant(
    _build,
    ("CoolProp",),
    box((1.9, 2.7), (1.9, 2.7), (1.8, 2.5), *[(0.25, 1.0)] * 3),
    (Spec("hottest_discharge_K", 415), Spec("least_superheat_K", 6, lower=True)),
    optimum=225.5579,
    best_setting=(2.45043, 2.30963, 2.14249, 0.676794, 0.676593, 0.48846),
)
