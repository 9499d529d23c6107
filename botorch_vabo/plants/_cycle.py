"""The equations of the air conditioner, its room and its controller. SI units, temperatures in K.

Each coil is a moving-boundary heat exchanger lumped at its saturation temperature. The liquid
charge moves between the two: what wets the evaporator is missing from the condenser.
"""

from math import exp, log1p, sqrt
from typing import NamedTuple

from botorch_vabo.plants._refrigerant import Fluid, Refrigerant

ZERO_CELSIUS = 273.15

ROOM_SET_POINT = ZERO_CELSIUS + 27.0
ROOM_CAPACITY = 4e5  # J/K
WALL_CONDUCTANCE = 75.0  # W/K

GAIN = 15.0  # Hz/K
RESET_TIME = 600.0  # s
MIN_FREQUENCY, MAX_FREQUENCY = 10.0, 120.0  # Hz

DISPLACEMENT = 15e-6  # m³ a revolution
CLEARANCE = 0.05  # share of the displacement lost to re-expansion, per unit of pressure ratio
ISENTROPIC_EFFICIENCY = 0.78
DRIVE_EFFICIENCY = 0.9  # the inverter's loss heats the outdoor air, not the refrigerant
SHELL_CAPACITY = 4e3  # J/K
SHELL_CONDUCTANCE = 14.0  # W/K

VALVE_OPENS_AT = 70.0  # counts
VALVE_AREA_PER_COUNT = 3.45e-9  # m², with the discharge coefficient

LIQUID_CHARGE = 1.15  # kg
EVAPORATOR_HOLDUP = 0.5  # kg that would wet all of it; any excess rests in the accumulator
CONDENSER_HOLDUP = 0.5  # kg that it holds with no subcooled zone
CONDENSER_FLOODED = 1.5  # further kg that would fill it
BLOW_BY = 1.0  # vapor quality at the condenser's outlet, per share of its hold-up that is missing
SPREAD = 0.06  # kg; parallel circuits do not dry out or flood at the same moment

AIR_HEAT_CAPACITY = 1170.0  # J/(m³ K)


class Coil(NamedTuple):
    """A finned coil and its fan, rated at one fan speed."""

    rated_speed: float  # rpm
    air_flow: float  # m³/s
    fan_power: float  # W
    conductance: float  # W/K, where the refrigerant boils or condenses
    single_phase_conductance: float  # W/K, if all of the coil superheated or subcooled
    capacity: float  # J/K

    def fan(self, speed: float) -> float:
        """The fan's electric power."""
        return self.fan_power * (speed / self.rated_speed) ** 3

    def two_phase_conductance(self, speed: float) -> float:
        """Heat flow per kelvin between the entering air and the refrigerant, by ε-NTU."""
        ratio = speed / self.rated_speed
        air = AIR_HEAT_CAPACITY * self.air_flow * ratio
        return air * (1 - exp(-self.conductance * ratio**0.7 / air))

    def blocked(self, share: float) -> "Coil":
        """With this share of its face closed to the air. The fan draws the same power."""
        return self._replace(
            air_flow=(1 - share) * self.air_flow,
            conductance=(1 - share) * self.conductance,
            single_phase_conductance=(1 - share) * self.single_phase_conductance,
        )

    def single_phase_effectiveness(self, share: float, capacity_flow: float) -> float:
        """How near to the air's temperature this share of the coil brings the refrigerant."""
        return 1 - exp(-share * self.single_phase_conductance / capacity_flow)


EVAPORATOR = Coil(
    rated_speed=400.0,
    air_flow=0.5,
    fan_power=230.0,
    conductance=1100.0,
    single_phase_conductance=400.0,
    capacity=8e3,
)
CONDENSER = Coil(
    rated_speed=800.0,
    air_flow=0.8,
    fan_power=380.0,
    conductance=3000.0,
    single_phase_conductance=400.0,
    capacity=12e3,
)


class Machine(NamedTuple):
    """The parts that age. By default they are as designed."""

    condenser: Coil = CONDENSER
    liquid_charge: float = LIQUID_CHARGE

    @classmethod
    def worn(cls, fouling: float, charge: float) -> "Machine":
        return cls(CONDENSER.blocked(fouling), charge * LIQUID_CHARGE)


AS_DESIGNED = Machine()


class Inputs(NamedTuple):
    """What acts on the plant, in the user's units: counts, rpm, rpm, °C and W."""

    valve: float
    indoor_fan: float
    outdoor_fan: float
    ambient: float
    heat_load: float


class State(NamedTuple):
    """What the plant remembers, or the rates at which that changes."""

    t_evaporating: float
    t_condensing: float
    t_discharge: float
    t_room: float
    evaporator_charge: float
    integral_action: float


class Operation(NamedTuple):
    """The flows of mass, heat and work at one instant."""

    frequency: float
    compressor_flow: float
    valve_flow: float
    suction: Fluid
    discharge: Fluid
    valve_enthalpy: float
    compression_work: float
    shell_loss: float
    cooling: float
    rejected_heat: float
    room_gain: float
    power: float


def initial_state(ambient: float) -> State:
    """A machine that is running, though not yet in balance."""
    outdoors = ambient + ZERO_CELSIUS
    return State(ROOM_SET_POINT - 14, outdoors + 7, outdoors + 15, ROOM_SET_POINT, 0.45, 40.0)


def operate(fluid: Refrigerant, machine: Machine, state: State, inputs: Inputs) -> Operation:
    """Solve the algebraic part of the model."""
    outdoors = inputs.ambient + ZERO_CELSIUS
    low, high = fluid.dew_point(state.t_evaporating), fluid.dew_point(state.t_condensing)

    demand = state.integral_action + GAIN * (state.t_room - ROOM_SET_POINT)
    frequency = min(max(demand, MIN_FREQUENCY), MAX_FREQUENCY)
    swept = DISPLACEMENT * frequency * (1 - CLEARANCE * (high.pressure / low.pressure - 1))
    # The single-phase zones are sized for this flow, which saves an algebraic loop.
    nominal_flow = swept * low.density

    dry = _excess(EVAPORATOR_HOLDUP - state.evaporator_charge) / EVAPORATOR_HOLDUP
    room_lead = state.t_room - state.t_evaporating
    superheat = room_lead * EVAPORATOR.single_phase_effectiveness(
        dry, nominal_flow * low.heat_capacity
    )
    suction = fluid.vapor(low.pressure, state.t_evaporating + superheat)
    flow = swept * suction.density
    cooling = (1 - dry) * EVAPORATOR.two_phase_conductance(inputs.indoor_fan) * room_lead
    cooling += flow * (suction.enthalpy - low.enthalpy)

    discharge = fluid.vapor(high.pressure, state.t_discharge)
    ideal_lift = fluid.isentropic_enthalpy(suction.entropy, discharge) - suction.enthalpy
    work = flow * ideal_lift / ISENTROPIC_EFFICIENCY

    condenser = machine.condenser
    surplus = machine.liquid_charge - state.evaporator_charge - CONDENSER_HOLDUP
    flooded = _excess(surplus) / CONDENSER_FLOODED
    outdoor_lead = state.t_condensing - outdoors
    condensate = fluid.liquid(high.pressure, state.t_condensing)
    subcooling = outdoor_lead * condenser.single_phase_effectiveness(
        flooded, nominal_flow * condensate.heat_capacity
    )
    liquid = fluid.liquid(high.pressure, state.t_condensing - subcooling)
    quality = BLOW_BY * _excess(-surplus) / CONDENSER_HOLDUP
    rejected = (1 - flooded) * condenser.two_phase_conductance(inputs.outdoor_fan) * outdoor_lead
    rejected += flow * (1 - quality) * (condensate.enthalpy - liquid.enthalpy)

    valve_density = 1 / ((1 - quality) / liquid.density + quality / high.density)
    valve_area = VALVE_AREA_PER_COUNT * (inputs.valve - VALVE_OPENS_AT)
    pressure_drop = max(high.pressure - low.pressure, 0.0)

    indoor_fan = EVAPORATOR.fan(inputs.indoor_fan)
    return Operation(
        frequency=frequency,
        compressor_flow=flow,
        valve_flow=valve_area * sqrt(2 * valve_density * pressure_drop),
        suction=suction,
        discharge=discharge,
        valve_enthalpy=(1 - quality) * liquid.enthalpy + quality * high.enthalpy,
        compression_work=work,
        shell_loss=SHELL_CONDUCTANCE * (state.t_discharge - outdoors),
        cooling=cooling,
        rejected_heat=rejected,
        room_gain=inputs.heat_load + indoor_fan + WALL_CONDUCTANCE * (outdoors - state.t_room),
        power=work / DRIVE_EFFICIENCY + indoor_fan + condenser.fan(inputs.outdoor_fan),
    )


def rates(state: State, now: Operation) -> State:
    """The balances of energy and mass, and the controller's integrator."""
    flow = now.compressor_flow
    taken_up = flow * (now.suction.enthalpy - now.valve_enthalpy)
    given_off = flow * (now.discharge.enthalpy - now.valve_enthalpy)
    lifted = flow * (now.discharge.enthalpy - now.suction.enthalpy)
    return State(
        t_evaporating=(now.cooling - taken_up) / EVAPORATOR.capacity,
        t_condensing=(given_off - now.rejected_heat) / CONDENSER.capacity,
        t_discharge=(now.compression_work - lifted - now.shell_loss) / SHELL_CAPACITY,
        t_room=(now.room_gain - now.cooling) / ROOM_CAPACITY,
        evaporator_charge=now.valve_flow - flow,
        # Following the clamped frequency is integral action that cannot wind up.
        integral_action=(now.frequency - state.integral_action) / RESET_TIME,
    )


def _excess(mass: float) -> float:
    """max(mass, 0), averaged over circuits that hold unequal shares."""
    return max(mass, 0.0) + SPREAD * log1p(exp(-abs(mass) / SPREAD))
