"""The vapor compression system on its hot day. A call is a simulation, so it is cached."""

from dataclasses import replace
from functools import cache

import numpy as np

from botorch_vabo.plants import VCS

from ._problem import Array, Problem, box, local_optimum

DESIGN_AMBIENT = VCS.HOT_DAY["ambient"]
# One experiment an hour, from the afternoon peak through a night 8 K cooler to the next peak.
DAY = tuple(float(DESIGN_AMBIENT - 4 + 4 * np.cos(np.pi * hour / 12)) for hour in range(1, 25))


@cache
def _simulate(setting: tuple[float, ...], ambient: float) -> tuple[float, float]:
    plant = VCS(**VCS.HOT_DAY | {"ambient": ambient})
    reading = plant(dict(zip(VCS.PARAMETERS, setting, strict=True)))
    return reading["power"], reading["t_discharge"] - VCS.DISCHARGE_LIMIT


def _outcomes(X: Array, ambient: float = DESIGN_AMBIENT) -> Array:
    return np.apply_along_axis(lambda x: _simulate(tuple(x.tolist()), ambient), -1, X)


def vcs_start() -> Array:
    return np.array([VCS.START[name] for name in VCS.PARAMETERS], dtype=float)


@cache
def vcs() -> Problem:
    problem = Problem(box(*VCS.PARAMETERS.values()), _outcomes, survey_size=64)
    start = vcs_start()
    # Wide differences, since the readings carry the integrator's tolerance.
    scale = np.array([0.1 * _outcomes(start)[0], 5.0])
    return replace(problem, known_optimum=local_optimum(problem, start, scale, step=1e-3))
