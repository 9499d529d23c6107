import platform
import sys

import pytest
from fmpy.validation import validate_fmu

from botorch_vabo import ExperimentFailed, Limit, Study
from botorch_vabo.fmu import FMUPlant, Settling, export_vcs_fmu, read_variables
from botorch_vabo.plants import VCS
from tests.fmu.lag import edit

pytestmark = pytest.mark.skipif(
    sys.platform == "darwin" or platform.machine() not in ("x86_64", "AMD64"),
    reason="PythonFMU ships binaries for x86-64 Linux and Windows only.",
)
OUTPUTS = ["power", "t_discharge"]


@pytest.fixture(scope="module")
def vcs_fmu(tmp_path_factory):
    return export_vcs_fmu(tmp_path_factory.mktemp("export") / "air conditioner é.fmu")


def test_the_fmu_is_valid_and_declares_the_plants_box(vcs_fmu):
    assert validate_fmu(str(vcs_fmu)) == []
    variables = read_variables(vcs_fmu)
    for name, box in VCS.PARAMETERS.items():
        assert (variables[name].min, variables[name].max) == box
        assert variables[name].start == VCS.START[name]
    assert variables["t_discharge"].unit == "K"


def test_tuning_the_fmu_agrees_with_the_plant(vcs_fmu):
    def tune(plant):
        limits = [Limit("t_discharge", upper=VCS.DISCHARGE_LIMIT, budget=10)]
        study = Study(parameters=VCS.PARAMETERS, minimize="power", limits=limits, horizon=4, seed=0)
        study.run(plant, safe_points=[VCS.START], progress=False)
        return study

    with FMUPlant(vcs_fmu, OUTPUTS, stop_time=7200) as plant:
        through_fmu = tune(plant)
    in_process = tune(VCS())
    assert len(through_fmu.trials) == 4
    for ours in through_fmu.trials:
        assert ours.outcomes == pytest.approx(VCS()(ours.parameters), abs=0.01)
    # Later proposals may part ways, where the last digits of a reading tip a close choice.
    assert through_fmu.trials[0].parameters == pytest.approx(
        in_process.trials[0].parameters, abs=0.5
    )
    assert through_fmu.best.outcomes == pytest.approx(in_process.best.outcomes, rel=0.01)


def test_a_running_fmu_settles_where_a_fresh_plant_does(vcs_fmu):
    rule = Settling(1200, {"power": 0.05})
    with FMUPlant(vcs_fmu, OUTPUTS, stop_time=20_000, settle=rule, keep_state=True) as plant:
        for settings in (VCS.START, VCS.START | {"valve": 205, "ambient": 38}):
            assert plant(settings) == pytest.approx(VCS()(settings), abs=0.05)


def test_bad_destinations(tmp_path):
    with pytest.raises(ValueError, match=r"ends in \.fmu"):
        export_vcs_fmu(tmp_path)
    with pytest.raises(FileNotFoundError, match="does not exist"):
        export_vcs_fmu(tmp_path / "missing" / "vcs.fmu")


def test_an_error_inside_the_fmu_comes_back_in_its_own_words(vcs_fmu, tmp_path):
    unbounded = edit(vcs_fmu, tmp_path / "unbounded.fmu", 'max="45.0"', 'max="100"')
    with (
        FMUPlant(unbounded, OUTPUTS) as plant,
        pytest.raises(ExperimentFailed, match=r"(?s)fmi2ExitInitializationMode.*must be in range"),
    ):
        plant({"ambient": 90})  # above R410A's critical temperature
