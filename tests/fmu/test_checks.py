"""Mistakes are reported before the first experiment."""

import zipfile

import fmpy
import pytest

from botorch_vabo import Choice, Parameter
from botorch_vabo.fmu import FMUPlant, Outcome, Settling, _archive, read_variables
from tests.fmu.lag import STEPS, edit


@pytest.mark.parametrize("version", [2, 3])
def test_read_variables(lags, version):
    variables = read_variables(lags[version])
    u = variables["u"]
    assert (u.causality, u.start, u.min, u.max, u.unit) == ("input", 1, -10, 10, "kg/s")
    assert (variables["tau"].min, variables["tau"].max) == (0.01, None)
    assert variables["negate"].start is False
    settable = {name for name, variable in variables.items() if variable.settable}
    assert settable == {"tank.x", "u", "gain", "tau", "fault", "copies", "negate", "label"}


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"gian": 1}, "no variable 'gian'. Did you mean 'gain'"),
        ({"U": 1}, "Did you mean 'u'"),
        ({"x": 1}, "Did you mean 'tank.x'"),
        ({"y": 1}, "'y' cannot be set: it is a continuous output"),
        ({"u": 10.5}, "between -10 and 10 kg/s"),
        ({"tau": 0}, "between 0.01 and inf s"),
        ({"gain": float("nan")}, "NaN"),
        ({"gain": float("inf")}, "finite"),
        ({"gain": "2"}, "must be a number"),
        ({"copies": 2.9}, "whole numbers"),
        ({"fault": 2**31}, "cannot hold"),
        ({"negate": 2}, "true or false"),
        ({"label": 2}, "takes a string"),
    ],
)
def test_bad_settings(lags, scratch, version, settings, message):
    plant = FMUPlant(lags[version], ["y"])
    with pytest.raises(ValueError, match=message):
        plant(settings)
    with pytest.raises(ValueError, match=message):
        FMUPlant(lags[version], ["y"], fixed=settings)
    assert not list(scratch.iterdir())


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"u": (0, 11)}, "between -10 and 10"),
        ({"u": Choice([0, -11])}, "between -10 and 10"),
        ({"copies": (1, 5)}, "cannot vary continuously"),
        ({"copies": Parameter(1.5, 5, step=1)}, "whole numbers"),
        ({"tau": (1, 2)}, "both in `fixed` and among the settings"),
        ({"gains": (1, 2)}, "Did you mean 'gain'"),
    ],
)
def test_bad_ranges(lags, parameters, message):
    with pytest.raises(ValueError, match=message):
        FMUPlant(lags[2], ["y"], fixed={"tau": 1}).check(parameters)


def test_good_ranges_and_an_fmu_that_fails_schema_validation(lags, tmp_path):
    sloppy = edit(lags[2], tmp_path / "sloppy.fmu", 'guid="lag"', 'guid="lag" vendor="any"')
    with FMUPlant(sloppy, ["y"]) as plant:
        plant.check({"u": (-10, 10), "copies": Parameter(1, 10, step=2), "label": Choice(["a"])})
        assert plant({"u": 0}) == {"y": 0}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"outputs": ["Y"]}, "Did you mean 'y'"),
        ({"outputs": []}, "one or more"),
        ({"outputs": [Outcome("y")]}, "map the name of each outcome"),
        ({"outputs": ["label"]}, "must be a number"),
        ({"outputs": ["pair"]}, "is an array"),
        ({"outputs": {"y": Outcome("y", "mean", tail=5)}}, "longer than `stop_time`"),
        ({"stop_time": 0}, "positive"),
        ({"timeout": -1}, "positive"),
        ({"step_size": 1e-9}, "longer `step_size`"),
        ({"settle": Settling(5, 0.1)}, "at least 5 s"),
        ({"settle": Settling(1, 0.1), "step_size": 1}, "too long to see settling"),
        ({"settle": Settling(1, {"yy": 0.1})}, "Did you mean 'y'"),
        ({"settle": 600}, "must be a Settling"),
        ({"interface": "cs"}, "must be one of"),
        ({"interface": "model-exchange", "keep_state": True}, "needs co-simulation"),
    ],
)
def test_bad_options(lags, options, message):
    with pytest.raises(ValueError, match=message):
        FMUPlant(lags[3], **{"outputs": ["y"]} | options)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Outcome("y", "median"), "function or one of"),
        (lambda: Outcome(["y", "u"], "max"), "several and a function"),
        (lambda: Outcome("y", tail=0), "positive"),
        (lambda: Settling(10), "needs a `band`"),
        (lambda: Settling(10, {}), "no variable"),
        (lambda: Settling(10, {"y": -1}), "negative"),
    ],
)
def test_bad_specifications(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (fmpy.platform, "win32", "no binary for this platform.*binaries for: win32"),
        ("modelDescription.xml", "lag/modelDescription.xml", "no modelDescription.xml"),
        ("</ModelVariables>", "", "cannot be read"),
        ('min="0.01"', 'min="small"', "misdeclares 'tau'"),
        (' stopTime="4"', "", "give `stop_time`"),
        (STEPS, "", "must be a multiple of `step_size`"),
    ],
)
def test_bad_fmus(lags, tmp_path, old, new, message):
    with pytest.raises(ValueError, match=message):
        FMUPlant(edit(lags[2], tmp_path / "bad.fmu", old, new), ["y"], step_size=0.3)


def test_files_that_are_no_fmu(lags, tmp_path):
    path = tmp_path / "model.fmu"
    with pytest.raises(FileNotFoundError, match="no FMU at"):
        read_variables(path)
    with pytest.raises(ValueError, match="single ZIP file"):
        read_variables(tmp_path)
    for content in (b"", b"model Tank end Tank;", lags[2].read_bytes()[:5000]):
        path.write_bytes(content)
        with pytest.raises(ValueError, match="not a ZIP archive, or it is damaged"):
            read_variables(path)


def test_a_library_that_does_not_load_is_no_failed_experiment(lags, tmp_path):
    path = edit(lags[2], tmp_path / "broken.fmu", "lag.so", "other.so")
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr(f"binaries/{fmpy.platform}/lag.so", "not a library")
    with pytest.raises(ValueError, match=r"cannot be loaded.*lag\.so"):
        FMUPlant(path, ["y"]).check({})


@pytest.mark.parametrize("limit", ["MAX_UNPACKED_BYTES", "MAX_DESCRIPTION_BYTES", "MAX_FILES"])
def test_oversized_fmus(lags, monkeypatch, limit):
    monkeypatch.setattr(_archive, limit, 1)
    with pytest.raises(ValueError, match="too large"):
        read_variables(lags[2])


def test_fmi_1_is_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "old.fmu", "w") as archive:
        archive.writestr(
            "modelDescription.xml",
            '<fmiModelDescription fmiVersion="1.0" numberOfContinuousStates="0">'
            "<ModelVariables/></fmiModelDescription>",
        )
    with pytest.raises(ValueError, match="follows FMI 1"):
        read_variables(tmp_path / "old.fmu")
