"""Properties of R410A from CoolProp, in SI units."""

from typing import Any, NamedTuple

from botorch_vabo._extras import needs_extra


class Fluid(NamedTuple):
    """One thermodynamic state."""

    temperature: float
    pressure: float
    enthalpy: float
    entropy: float
    density: float
    heat_capacity: float


class Refrigerant:
    """The few property calls that the cycle needs. An instance serves one thread."""

    def __init__(self) -> None:
        # CoolProp takes seconds to import, so it waits until a simulation needs it.
        with needs_extra("vcs"):
            from CoolProp import CoolProp

        self._by_quality, self._by_pressure = CoolProp.QT_INPUTS, CoolProp.PT_INPUTS
        self._saturated, self._vapor, self._liquid = (
            CoolProp.AbstractState("HEOS", "R410A") for _ in range(3)
        )
        # With the phase imposed, properties stay smooth up to the saturation line and across it.
        self._vapor.specify_phase(CoolProp.iphase_gas)
        self._liquid.specify_phase(CoolProp.iphase_liquid)

    def dew_point(self, temperature: float) -> Fluid:
        self._saturated.update(self._by_quality, 1.0, temperature)
        return _read(self._saturated)

    def vapor(self, pressure: float, temperature: float) -> Fluid:
        self._vapor.update(self._by_pressure, pressure, temperature)
        return _read(self._vapor)

    def liquid(self, pressure: float, temperature: float) -> Fluid:
        self._liquid.update(self._by_pressure, pressure, temperature)
        return _read(self._liquid)

    def isentropic_enthalpy(self, entropy: float, near: Fluid) -> float:
        """The enthalpy of vapor with this entropy, at the pressure of a state near it."""
        # Newton steps in temperature are several times faster than CoolProp's own (p, s) flash.
        for _ in range(2):
            step = (entropy - near.entropy) / near.heat_capacity
            near = self.vapor(near.pressure, near.temperature * (1 + step))
        return near.enthalpy + near.temperature * (entropy - near.entropy)


def _read(state: Any) -> Fluid:
    return Fluid(
        state.T(), state.p(), state.hmass(), state.smass(), state.rhomass(), state.cpmass()
    )
