import math
import re
from pathlib import Path

import pytest

from botorch_vabo import Choice, Limit, LinearConstraint, LinearCost, Parameter, Study
from botorch_vabo.cli.study_file._study_file import read_study_file

FIXTURE = Path(__file__).with_name("fixtures") / "study-v1.toml"


def test_version_1_is_still_read():
    file = read_study_file(FIXTURE)
    study = Study(**file.definition)
    assert (file.title, file.storage) == ("Kühler", FIXTURE.with_name("data.db"))
    assert (study.objective, study.maximize, study.objective_noise) == ("yield", True, 0.25)
    assert (study.horizon, study.delta, study.beta0, study.seed) == (12, 0.1, 0.5, 7)
    assert study.parameters == {
        "pid.gain": Parameter(0.1, 100, log=True),
        "speed": Parameter(0, 50, step=5, max_move=10),
        "mode": Choice(["eco", "boost"], ordered=True),
        "stages": Choice([3]),
    }
    assert (study.contexts, study.lengthscales) == ({"ambient": Parameter(20, 45)}, {"speed": 20})
    details = {"max_violation": 3, "noise": 0.1, "typical_range": (300, 350), "failure_cost": 1}
    assert study.limits == [
        Limit("peak", lower=280, upper=331, budget=10, cost=LinearCost(2), **details),
        Limit("ripple", upper=2, budget=math.inf),
    ]
    assert study.constraints == [
        LinearConstraint({"pid.gain": 1, "speed": -2}, lower=-90, upper=20)
    ]
    assert file.safe_points == [{"pid.gain": 1, "speed": 10, "mode": "eco", "stages": 3}]
    assert file.units == {"ambient": "°C"}
    assert (file.plant.on_pending, file.plant.context.command) == ("fail", ["./sensor", "--json"])
    fmu = file.plant.plant
    assert fmu.outcomes["yield"] == {"variable": "y"}
    assert fmu.outcomes["ripple"]["statistic"].reference == "signals.py:ripple"
    assert fmu.settle["band"] == {"y": 0.1} and fmu.options["fixed"] == {"load": 4000}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_a_file_from_notepad(vabo, encoding):
    text = FIXTURE.read_text(encoding="utf-8").replace("\n", "\r\n")
    Path("s.toml").write_bytes(text.encode(encoding))
    if encoding == "cp1252":
        with pytest.warns(UserWarning, match="read as Windows-1252, with the characters ° ü"):
            file = read_study_file(Path("s.toml"))
    else:
        file = read_study_file(Path("s.toml"))
    clean = read_study_file(FIXTURE)
    assert (file.definition, file.units, file.title) == (clean.definition, clean.units, clean.title)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("version = 1", "version = 2\nnew_key = 1", "format version 2"),
        ("horizon", "horizn", "Did you mean 'horizon'"),
        ("horizon = 4", "horizon = true", "`horizon` must be a whole number"),
        ("horizon = 4", "horizon = 4000", "at most 3000"),
        ("budget = 10", "budget = 10\nmax_violaton = 1", "[limits.temp]: Unknown key"),
        ("budget = 10", "", "`budget` is missing"),
        ("budget = 10", 'budget = "10 K"', "`budget` must be a number"),
        ("budget = 10", "budget = 10,5", "decimal point"),
        ("budget = 10", 'budget = 10\ncost = "square"', "Unknown cost"),
        ("high = 300", "high = 100", "[parameters] valve: The bounds"),
        ("high = 300", "high = 300, log = 1", "true or false"),
        ("high = 300", "high = 300, values = [1]", "Unknown key 'low'"),
        ("{ low = 200, high = 300 }", "[200, 300]", "{ low = ..., high = ... }"),
        ("{ low = 200, high = 300 }", "{ values = [[1]] }", "`values` must be"),
        ("valve = {", "pid.k = {", 'in quotes: "pid.k"'),
        ("[limits.temp]", "[limits.a.temp]", 'in quotes: "a.temp"'),
        ("[parameters]", "[parameters]\ndelta = 0.01", "`delta` stands under [parameters]"),
        ('"power"', "power", "Text goes in quotes"),
        ('"power"', "“power”", "straight quotes"),
        ("valve = 280", "vlave = 280", "[[safe_points]] 1: Unknown parameter"),
        ('temp = "K"', 'tmp = "K"', "[units]: Unknown name"),
        ("[units]", '[fmu]\npath = "C:\\models\\a.fmu"\n[units]', "forward slashes"),
        ("[units]", '[fmu]\npath = "a"\noutcomes = { tmp = "t" }\n[units]', "Did you mean 'temp'"),
        ("[units]", '[program]\ncommand = "sim -x"\n[units]', "must be a list"),
        ("[units]", '[function]\ncall = "plant.py"\n[units]', "file.py:function"),
        ("[units]", '[function]\ncall = "a:b"\n[fmu]\npath = "a"\n[units]', "one plant"),
        ("[units]", '[run]\npending = "retry"\n[units]', "Unknown `pending` value"),
        pytest.param("[units]", "#" * 2**20 + "\n[units]", "limit is 1 MiB", id="large"),
        pytest.param("[units]", "a = " + "[" * 5000, "nested too deeply", id="deep"),
    ],
)
def test_a_mistake_names_its_place_and_cause(vabo, write_study, old, new, cause):
    write_study("", (old, new))
    error = vabo("status s.toml", code=2).err
    assert error.startswith("vabo: s.toml") and cause in error


def test_the_template_is_a_valid_study(vabo):
    vabo("init")
    assert "valve=280 fan=700" in vabo("ask study.toml", code=6).err
    assert "names no plant" in vabo("run study.toml", code=2).err


def test_the_example_in_the_manual_is_a_valid_study(vabo):
    page = (Path(__file__).parents[2] / "docs" / "study-file.md").read_text(encoding="utf-8")
    study, *plants = re.findall(r"```toml\n(.*?)```", page, re.DOTALL)
    assert len(plants) == 3
    for plant in plants:
        Path("s.toml").write_text(study + plant, encoding="utf-8")
        assert read_study_file(Path("s.toml")).plant.plant is not None


def test_a_name_may_begin_with_a_tilde(vabo, write_study):
    write_study('[fmu]\npath = "~old model.fmu"\n', ("horizon", 'storage = "~old s.db"\nhorizon'))
    file = read_study_file(Path("s.toml"))
    assert (file.storage.name, file.plant.plant.path.name) == ("~old s.db", "~old model.fmu")


def test_a_number_in_quotes_counts_inside_a_list_or_table_too(vabo, write_study):
    more = '[import]\nno_reading = ["1234"]\nband = { temp = "0.5" }\n'
    more += '[fmu]\npath = "a"\nsettle = { window = 60, band = { temp = "0.1" } }\n'
    write_study(more, ("high = 300", 'high = 300, lengthscale = "20"'))
    file = read_study_file(Path("s.toml"))
    assert file.definition["lengthscales"] == {"valve": 20}
    assert (file.log["band"], file.plant.plant.settle["band"]) == ({"temp": 0.5}, {"temp": 0.1})
    Path("log.csv").write_text("valve,power,temp\n280,1500,326\n270,1234,327\n")
    assert "power has no value (1234)" in vabo("import s.toml log.csv", code=2).err
