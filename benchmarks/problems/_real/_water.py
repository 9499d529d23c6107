"""One day of EPANET's network Net1, under a tariff that changes with the hour.

The knobs are the pump's speed in eight blocks of three hours. The objective is the energy's cost.
"""

from .._epanet import open_network
from .._plant import Model, Plant
from .._problem import Array, Spec, box

_BLOCK = 3 * 3600  # s
_PRICES = (0.08, 0.08, 0.16, 0.16, 0.16, 0.24, 0.24, 0.08)  # a kWh
_TAPS = ("11", "12", "13", "21", "22", "23", "31", "32")
_TANK_FLOOR = 850  # ft
_RESET_FLOWS = 10  # or a result would depend on the run before it


def _build() -> Model:
    from wntr.epanet.util import EN

    network = open_network("Net1")
    for control in (2, 1):  # they switch the pump by the tank's level
        network.ENdeletecontrol(control)
    pump, tank = network.ENgetlinkindex("9"), network.ENgetnodeindex("2")
    taps = [network.ENgetnodeindex(name) for name in _TAPS]
    network.ENopenH()

    def model(speeds: Array) -> tuple[float, float, float, float]:
        network.ENinitH(_RESET_FLOWS)
        now, cost, pressures = 0, 0.0, []
        while True:
            block = min(now // _BLOCK, len(_PRICES) - 1)
            network.ENsetlinkvalue(pump, EN.SETTING, speeds[block])
            network.ENrunH()
            kilowatts = network.ENgetlinkvalue(pump, EN.ENERGY)
            level = network.ENgetnodevalue(tank, EN.HEAD) - _TANK_FLOOR
            pressures += [network.ENgetnodevalue(tap, EN.PRESSURE) for tap in taps]
            if not (seconds := network.ENnextH()):
                return cost, level, max(pressures), min(pressures)
            cost += kilowatts * _PRICES[block] * seconds / 3600
            now += seconds

    return model


PLANT = Plant(
    _build,
    ("wntr",),
    box(*[(0.72, 0.92)] * 8),
    (
        Spec("final_level_ft", 120, lower=True),
        Spec("highest_pressure_psi", 125),
        Spec("lowest_pressure_psi", 100, lower=True),
    ),
    optimum=150.605,
)
