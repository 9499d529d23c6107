"""A morphing NACA 2412 at a Reynolds number of 1e6, by a network that was trained on XFoil.

The knobs are four offsets of the upper surface, four of the lower, and the angle of attack. The
objective is the drag, in counts.
"""

import numpy as np

from .._plant import Model, Plant
from .._problem import Array, Spec, box

_SPAR_POSITION = 0.3  # of the chord


def _build() -> Model:
    from aerosandbox import Airfoil, KulfanAirfoil
    from neuralfoil import get_aero_from_kulfan_parameters

    neutral = Airfoil("naca2412").to_kulfan_airfoil().kulfan_parameters

    def model(setting: Array) -> tuple[float, float, float, float]:
        upper, lower = np.repeat(setting[:8], 2).reshape(2, 8)  # a knob moves two weights
        shape = neutral | {
            "upper_weights": neutral["upper_weights"] + upper,
            "lower_weights": neutral["lower_weights"] + lower,
        }
        aero = get_aero_from_kulfan_parameters(shape, alpha=setting[8], Re=1e6, model_size="large")
        depth = np.asarray(KulfanAirfoil(**shape).local_thickness(_SPAR_POSITION))
        return 1e4 * aero["CD"].item(), aero["CL"].item(), aero["CM"].item(), 100 * depth.item()

    return model


PLANT = Plant(
    _build,
    ("neuralfoil", "aerosandbox"),
    box(*[(-0.06, 0.06)] * 8, (2, 9)),
    (
        Spec("lift", 0.7, lower=True),
        Spec("moment", -0.07, lower=True),
        Spec("spar_depth_percent", 11.5, lower=True),
    ),
    optimum=55.7771,
)
