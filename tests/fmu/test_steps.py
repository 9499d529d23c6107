"""The steps that an experiment takes, against FMPy's own and the FMU's declarations."""

from math import exp

import fmpy
import numpy as np
import pytest

from botorch_vabo.fmu import FMUPlant, Outcome, Settling
from tests.fmu.lag import STEPS, edit


@pytest.fixture
def declared(lags, tmp_path):
    """A lag with these declarations. Only FMI 3 can declare an internal step."""

    def declare(*, suggested=None, internal=None, rigid=False):
        steps = "" if rigid else STEPS
        steps += "" if internal is None else f' fixedInternalStepSize="{internal}"'
        experiment = "" if suggested is None else f' stepSize="{suggested}"'
        source = lags[2 if internal is None else 3]
        stop = 'stopTime="4"'
        return edit(source, tmp_path / "lag.fmu", STEPS, steps, stop, stop + experiment)

    return declare


def times_of(path, **options):
    seen = []
    outputs = {"y": Outcome("y", lambda time, y: seen.append(time) or y[-1])}
    with FMUPlant(path, outputs, tolerance=1e-9, **options) as plant:
        reading = plant({})["y"]
    assert reading == pytest.approx(2 * (1 - exp(-seen[0][-1])), rel=1e-6)
    return seen[0]


@pytest.mark.parametrize(
    ("interface", "declarations", "stop_time"),
    [
        ("co-simulation", {}, 4),
        ("co-simulation", {}, 0.123),
        ("co-simulation", {"suggested": 0.3}, 4),
        ("co-simulation", {"suggested": 9}, 4),
        ("co-simulation", {"suggested": 1e-5}, 4 * np.pi),  # as 20-sim's TorsionBar
        ("co-simulation", {"suggested": 0.3, "rigid": True}, 4),
        ("co-simulation", {"suggested": 1e-3, "rigid": True}, 4 * np.pi),
        ("co-simulation", {"internal": 1e-3}, 7),
        ("co-simulation", {"internal": 0.1, "suggested": 0.25}, 0.3),
        ("co-simulation", {"internal": 0.3, "rigid": True}, 4),
        ("model-exchange", {}, 20),
        ("model-exchange", {"suggested": 1e-5, "internal": 0.3}, 3.5),
    ],
    ids=str,
)
def test_the_default_steps_are_those_of_fmpy(declared, interface, declarations, stop_time):
    path = declared(**declarations)
    kind = {"co-simulation": "CoSimulation", "model-exchange": "ModelExchange"}[interface]
    expected = fmpy.simulate_fmu(path, stop_time=stop_time, fmi_type=kind, validate=False)["time"]
    assert times_of(path, stop_time=stop_time, interface=interface) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("declarations", "options", "step", "end"),
    [
        ({"internal": 0.3}, {}, 0.3, 3.9),
        ({"internal": 0.1}, {"step_size": 0.25}, 0.2, 4),
        ({"internal": 0.1}, {"step_size": 0.3, "stop_time": 0.9}, 0.3, 0.9),
        ({"internal": 0.1}, {"step_size": 0.01}, 0.1, 4),
        ({"internal": 0.1, "rigid": True}, {"step_size": 0.35, "stop_time": 1.4}, 0.2, 1.4),
        # FMPy would take steps of 6.4 ms, and stop short.
        ({"suggested": 1e-4, "rigid": True}, {"stop_time": 3.6}, 0.006, 3.6),
        ({"suggested": 0.3, "rigid": True}, {"step_size": 0.5}, 0.5, 4),
        ({"rigid": True}, {"stop_time": 1.001}, 1.001 / 501, 1.001),
    ],
    ids=str,
)
def test_a_fixed_step_is_honoured(declared, declarations, options, step, end):
    times = times_of(declared(**declarations), **options)
    assert np.diff(times) == pytest.approx(step)
    assert times[-1] == pytest.approx(end)


@pytest.mark.parametrize(("declarations", "step"), [({}, 0.25), ({"internal": 0.1}, 0.2)])
def test_a_long_run_keeps_steps_short_enough_to_see_settling(declared, declarations, step):
    times = times_of(declared(**declarations), stop_time=1e4, settle=Settling(1, 1e-3))
    assert np.diff(times) == pytest.approx(step)


@pytest.mark.parametrize("declarations", [{"internal": 0.3}, {"suggested": 0.3, "rigid": True}])
@pytest.mark.parametrize(
    ("options", "cause"),
    [({"stop_time": 0.2}, "stop_time"), ({"settle": Settling(1, 1)}, "window")],
)
def test_a_fixed_step_that_does_not_fit_is_refused(declared, declarations, options, cause):
    with pytest.raises(ValueError, match=rf"fixed step of 0.3 s.*{cause}"):
        FMUPlant(declared(**declarations), ["y"], **options)
