import itertools

import numpy as np
import pytest
from CoolProp.CoolProp import PropsSI
from scipy.integrate import simpson
from tespy.components import Compressor, CycleCloser, SimpleHeatExchanger, Valve
from tespy.connections import Connection
from tespy.networks import Network

from botorch_vabo.plants import _cycle as cycle
from botorch_vabo.plants._cycle import Inputs
from botorch_vabo.plants._simulation import Simulation
from botorch_vabo.plants._vcs import settle

CASES = [
    Inputs(280, 380, 700, 35, 4000),
    Inputs(200, 300, 800, 40, 4000),
    Inputs(300, 400, 500, 25, 3000),
]


def room_load(inputs):
    walls = cycle.WALL_CONDUCTANCE * (inputs.ambient - 27)
    return inputs.heat_load + walls + cycle.EVAPORATOR.fan(inputs.indoor_fan)


@pytest.mark.parametrize("machine", [cycle.AS_DESIGNED, cycle.Machine.worn(0.1, 0.97)])
@pytest.mark.parametrize("inputs", CASES)
def test_steady_state_balances(inputs, machine):
    simulation = settle(inputs, machine)
    now = simulation.operation(inputs)
    assert simulation.state.t_room == pytest.approx(300.15, abs=1e-5)
    assert now.valve_flow == pytest.approx(now.compressor_flow, rel=1e-6)
    assert now.cooling == pytest.approx(room_load(inputs), rel=1e-6)
    assert now.cooling + now.compression_work == pytest.approx(
        now.rejected_heat + now.shell_loss, rel=1e-6
    )
    state = simulation.state
    carnot = state.t_evaporating / (state.t_condensing - state.t_evaporating)
    assert 0.4 * carnot < now.cooling / now.compression_work < carnot


def test_energy_is_conserved_through_a_transient():
    before, after = CASES[0], CASES[1]
    simulation = settle(before)
    times = np.linspace(0, 600, 1201)
    states = [simulation.state, *simulation.advance(after, times[1:])]
    flows = [simulation.operation(after, state) for state in states]
    net = [f.room_gain + f.compression_work - f.rejected_heat - f.shell_loss for f in flows]
    capacities = [
        cycle.EVAPORATOR.capacity,
        cycle.CONDENSER.capacity,
        cycle.SHELL_CAPACITY,
        cycle.ROOM_CAPACITY,
    ]
    stored = np.dot(capacities, np.subtract(states[-1], states[0])[:4])
    assert stored > 1e5
    assert simpson(net, x=times) == pytest.approx(stored, rel=1e-4)


def test_short_steps_follow_the_same_path_as_one_long_one():
    whole, stepped = Simulation(35), Simulation(35)
    whole.advance(CASES[0], [300])
    for _ in range(10):
        stepped.advance(CASES[0], [30])
    assert stepped.state == pytest.approx(whole.state, abs=2e-3)


@pytest.mark.parametrize("inputs", CASES)
def test_steady_state_agrees_with_tespy(inputs):
    """TESPy gets the coils' outlet states and the load; it finds flow, work and discharge."""
    simulation = settle(inputs)
    state, now = simulation.state, simulation.operation(inputs)

    closer, compressor, valve = CycleCloser("closer"), Compressor("compressor"), Valve("valve")
    shell, condenser, evaporator = map(SimpleHeatExchanger, ["shell", "condenser", "evaporator"])
    loop = [closer, compressor, shell, condenser, valve, evaporator, closer]
    pipes = [Connection(a, "out1", b, "in1") for a, b in itertools.pairwise(loop)]
    suction, _, discharge, liquid, _, _ = pipes
    network = Network(iterinfo=False)
    network.add_conns(*pipes)

    def dew_pressure(temperature):
        return PropsSI("P", "T", temperature, "Q", 1, "R410A")

    suction.set_attr(
        fluid={"R410A": 1}, p=dew_pressure(state.t_evaporating), T=now.suction.temperature
    )
    liquid.set_attr(p=dew_pressure(state.t_condensing), h=now.valve_enthalpy)
    compressor.set_attr(eta_s=cycle.ISENTROPIC_EFFICIENCY)
    shell.set_attr(pr=1, Q=-now.shell_loss)
    condenser.set_attr(pr=1)
    evaporator.set_attr(pr=1, Q=room_load(inputs))
    network.solve("design")
    network.assert_convergence()

    assert now.compressor_flow == pytest.approx(suction.m.val_SI, rel=1e-5)
    assert now.compression_work == pytest.approx(compressor.P.val, rel=1e-5)
    assert now.rejected_heat == pytest.approx(-condenser.Q.val, rel=1e-5)
    assert state.t_discharge == pytest.approx(discharge.T.val_SI, abs=1e-3)
