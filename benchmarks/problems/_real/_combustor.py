"""A lean methane flame in a stirred reactor at 10 bar, with the GRI-3.0 mechanism.

The knobs are the equivalence ratio, the inlet temperature, log10 of the residence time and the
share of steam. The objective is minus the firing temperature, in K.
"""

from .._plant import Model, Plant
from .._problem import Array, Spec, box

_PRESSURE = 10e5  # Pa
_RESIDENCES_TO_SETTLE = 12


def _build() -> Model:
    import cantera as ct

    fresh, burnt = (ct.Solution("gri30.yaml", transport_model=None) for _ in range(2))

    def model(setting: Array) -> tuple[float, float, float]:
        richness, t_inlet, log_residence, steam = setting
        residence = 10**log_residence
        fresh.set_equivalence_ratio(
            richness, "CH4", "O2:1,N2:3.76", diluent="H2O", fraction={"diluent": steam}
        )
        fresh.TP = t_inlet, _PRESSURE  # last, or the run before would leave its round-off
        burnt.TPX = fresh.TPX
        burnt.equilibrate("HP")  # so that the reactor starts alight

        reactor = ct.IdealGasReactor(burnt, volume=1.0, clone=False)
        supply, exhaust = (ct.Reservoir(fresh, clone=False) for _ in range(2))
        feed = ct.MassFlowController(supply, reactor, mdot=burnt.density / residence)
        ct.PressureController(reactor, exhaust, primary=feed, K=0.01)
        network = ct.ReactorNet([reactor])
        network.rtol, network.atol = 1e-6, 1e-12
        network.advance(_RESIDENCES_TO_SETTLE * residence)
        no, no2, co = 1e6 * reactor.phase["NO", "NO2", "CO"].X
        return -reactor.T, no + no2, co

    return model


PLANT = Plant(
    _build,
    ("cantera",),
    box((0.48, 0.65), (620, 780), (-2.7, -1.9), (0.001, 0.08)),
    (Spec("NOx_ppm", 15), Spec("CO_ppm", 600)),
    optimum=-1957.8,
)
