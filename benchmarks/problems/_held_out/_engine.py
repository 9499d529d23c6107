"""One closed cycle of an engine that ignites lean hydrogen by compression, at 1500 rpm.

The knobs are the equivalence ratio, the charge's temperature and pressure in bar, the compression
ratio and the share of steam. The objective is minus the mean effective pressure, in bar. A cold
charge does not fire, and a hot one fires early and hard.
"""

import numpy as np

from .._plant import Model, Plant
from .._problem import Array, Spec, box

_SPEED = 1500 * np.pi / 30  # rad/s
_SWEPT = 5e-4  # m³
_WALL_TEMPERATURE = 450.0  # K
_WALL_CONDUCTANCE = 5.0  # W/K
_ANGLES = np.radians(np.r_[5:160:5, 160:210:0.25, 210:361:5])  # from bottom dead centre


def _build() -> Model:
    import cantera as ct

    charge, coolant = (ct.Solution("h2o2.yaml", transport_model=None) for _ in range(2))
    coolant.TP = _WALL_TEMPERATURE, 1e5

    def model(setting: Array) -> tuple[float, float, float]:
        richness, temperature, bar, compression, steam = setting
        charge.set_equivalence_ratio(
            richness, "H2", "O2:1,N2:3.76", diluent="H2O", fraction={"diluent": steam}
        )
        charge.TP = temperature, 1e5 * bar
        volume = _SWEPT * compression / (compression - 1)
        cylinder = ct.IdealGasReactor(charge, volume=volume, clone=False)
        ct.Wall(
            cylinder,
            ct.Reservoir(coolant, clone=False),
            A=1.0,
            U=_WALL_CONDUCTANCE,
            velocity=lambda time: -_SWEPT / 2 * _SPEED * np.sin(_SPEED * time),
        )
        network = ct.ReactorNet([cylinder])
        network.rtol, network.atol = 1e-8, 1e-15

        trace = [(bar, volume, temperature)]
        for angle in _ANGLES:
            network.advance(angle / _SPEED)
            trace.append((cylinder.phase.P / 1e5, cylinder.volume, cylinder.T))
        pressures, volumes, temperatures = np.array(trace).T
        return -np.trapezoid(pressures, volumes) / _SWEPT, pressures.max(), temperatures.max()

    return model


PLANT = Plant(
    _build,
    ("cantera",),
    box((0.12, 0.36), (415, 480), (1.0, 2.2), (15, 19), (0.001, 0.2)),
    (Spec("peak_pressure_bar", 120), Spec("peak_temperature_K", 1900)),
    optimum=-8.37556,
    best_setting=(0.359957, 415.0, 2.13425, 15.0, 0.2),
)
