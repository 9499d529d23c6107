"""Chlorine in EPANET's network Net1, judged on the last two of four days.

The knobs, in mg/L, are the dose at the works in four blocks of six hours, and what three boosters
top the water up to. A booster does nothing while the water that reaches it is stronger. The
objective is the mean concentration that is drunk, which stands for taste and by-products. The
limits hold at the worst tap in the worst hour.
"""

import numpy as np

from .._epanet import open_network
from .._plant import Model, Plant
from .._problem import Array, Spec, box

_HOUR = 3600  # s
_DURATION, _JUDGED_FROM = 96 * _HOUR, 48 * _HOUR
_BLOCK, _BLOCKS = 6 * _HOUR, 4
_WORKS, _BOOSTERS = "9", ("12", "22", "31")
_TAPS = ("11", "12", "13", "21", "22", "23", "31", "32")
_CONCENTRATION, _SET_POINT = 0, 2  # EPANET's kinds of source
_RESET_FLOWS = 10  # or a result would depend on the run before it


def _build() -> Model:
    from wntr.epanet.util import EN

    network = open_network("Net1")
    network.ENsettimeparam(EN.DURATION, _DURATION)
    works = network.ENgetnodeindex(_WORKS)
    boosters, taps = ([network.ENgetnodeindex(n) for n in names] for names in (_BOOSTERS, _TAPS))
    network.ENsetnodevalue(works, EN.SOURCETYPE, _CONCENTRATION)
    for booster in boosters:
        network.ENsetnodevalue(booster, EN.SOURCETYPE, _SET_POINT)
    network.ENopenH()

    def model(setting: Array) -> tuple[float, float, float]:
        for booster, level in zip(boosters, setting[_BLOCKS:], strict=True):
            network.ENsetnodevalue(booster, EN.SOURCEQUAL, level)
        network.ENinitH(_RESET_FLOWS)
        network.ENopenQ()
        network.ENinitQ(0)
        samples, seconds = [], 1
        while seconds:
            now = network.ENrunH()
            network.ENsetnodevalue(works, EN.SOURCEQUAL, setting[now // _BLOCK % _BLOCKS])
            network.ENrunQ()
            if now >= _JUDGED_FROM and now % _HOUR == 0:
                for tap in taps:
                    samples.append(
                        [network.ENgetnodevalue(tap, v) for v in (EN.QUALITY, EN.DEMAND)]
                    )
            seconds = network.ENnextH()
            network.ENnextQ()
        network.ENcloseQ()
        strengths, demands = np.array(samples).T
        return float(np.average(strengths, weights=demands)), strengths.min(), strengths.max()

    return model


PLANT = Plant(
    _build,
    ("wntr",),
    box(*[(0.3, 1.6)] * _BLOCKS, *[(0.0, 1.0)] * len(_BOOSTERS)),
    (Spec("weakest_mg_per_L", 0.2, lower=True), Spec("strongest_mg_per_L", 1.2)),
    optimum=0.406028,
    best_setting=(0.300345, 0.3, 0.610671, 0.607229, 0.594657, 0.569923, 0.438903),
)
