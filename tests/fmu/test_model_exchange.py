"""What the standard asks of the solver in model exchange."""

from math import exp

import fmpy
import pytest

from botorch_vabo.fmu import FMUPlant, Outcome
from tests.fmu.lag import Fault, edit

both_versions = pytest.mark.parametrize("version", [2, 3])


@both_versions
@pytest.mark.parametrize(("gain", "is_stable"), [(25, True), (36, False)])
def test_a_loop_with_dead_time_swings_as_in_fmpy_with_fine_steps(lags, version, gain, is_stable):
    """An integrator behind 0.05 s turns unstable at a gain of π / 0.1."""
    settings = {"gain": gain, "fault": int(Fault.DEAD_TIME)}
    fine = {"fmi_type": "ModelExchange", "output_interval": 2e-4, "relative_tolerance": 1e-7}
    expected = fmpy.simulate_fmu(lags[version], False, stop_time=2, start_values=settings, **fine)
    outcomes = {"y": Outcome("y", lambda time, y: abs(y[time > 1.5] - 1).max())}
    options = {"interface": "model-exchange", "stop_time": 2, "step_size": 0.125}
    with FMUPlant(lags[version], outcomes, **options) as plant:
        swing = plant(settings)["y"]
    assert swing == pytest.approx(abs(expected["y"][-1876::625] - 1).max(), rel=0.1)
    assert swing < 0.02 if is_stable else swing > 3


@both_versions
def test_a_discarded_evaluation_is_tried_again_with_a_shorter_step(lags, version):
    with FMUPlant(lags[version], ["y"], interface="model-exchange", step_size=1) as plant:
        reading = plant({"fault": int(Fault.SHORT_STEPS)})["y"]
    assert reading == pytest.approx(2 * (1 - exp(-4)), rel=1e-3)


@pytest.mark.parametrize("step", [None, 0.3])
@pytest.mark.parametrize(("fault", "count"), [(Fault.TICKS, 41), (Fault.SWITCH, 2)])
def test_no_event_is_lost_on_a_sample(lags, tmp_path, fault, count, step):
    path = edit(lags[2], tmp_path / "z.fmu", 'guid="lag"', 'guid="lag" numberOfEventIndicators="1"')
    with FMUPlant(
        path, ["copies"], interface="model-exchange", step_size=step, timeout=60
    ) as plant:
        assert plant({"fault": int(fault)}) == {"copies": count}
