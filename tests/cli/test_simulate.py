"""`vabo simulate`, the study file's [twin], and what the other commands say of it."""

import re
import shutil
from pathlib import Path

import pytest
from distributed import LocalCluster

from botorch_vabo import Study
from botorch_vabo.cli.study_file._study_file import read_study_file
from tests.fmu.conftest import lags  # noqa: F401

MODEL = """\
import json, sys

def simulate(s):
    return {"P": 1000 + 2 * s["opening"], "temp": 360 - s["opening"] / 8, "power": -1}

def stiff(s):
    return simulate(s) if s["opening"] > 240 else 1 / 0

def typo(s):
    return s["valve"]

def broken(s):
    raise RuntimeError("no licence")

def plant(s):
    return {"power": 1050 + 2 * s["valve"], "temp": 361 - s["valve"] / 8}

if __name__ == "__main__":
    if float(sys.argv[1]) < 225:
        sys.exit("diverged")
    print(json.dumps(simulate({"opening": float(sys.argv[1])})))
"""
FUNCTION = '[twin.function]\ncall = "model.py:simulate"\n'
TWIN = f'[twin]\nruns = 12\n{FUNCTION}[twin.names]\nvalve = "opening"\npower = "P"\n'
PROGRAM = '[twin.program]\ncommand = ["{python}", "model.py", "{opening}"]\n'
START = "observe s.toml valve=280 power=1610 temp=326"


@pytest.fixture
def twin(write_study):
    Path("model.py").write_text(MODEL)
    write_study(TWIN)
    return lambda *replacements: write_study(TWIN, *replacements)


def stored():
    return Study.load("s.db").simulations


def assert_as_modelled(runs):
    assert runs
    for run in runs:
        valve = run.parameters["valve"]
        assert run.outcomes == {"power": 1000 + 2 * valve, "temp": 360 - valve / 8}


@pytest.mark.parametrize("flags", ["", "--workers 2"])
def test_a_function_runs_under_its_own_names_and_resumes(vabo, twin, flags):
    answer = vabo(f"simulate s.toml --runs 5 {flags}")
    assert "5/5" in answer.err and answer.out == "New runs: 5.\nTwin: 5 simulated runs.\n"
    counts = {"cleared": 0, "added": 7, "runs": 12, "rows": 0, "failed": 0, "lacks": []}
    assert vabo("simulate s.toml --json").json == {"version": 1, **counts}
    assert "already has 12 runs" in vabo("simulate s.toml").out
    assert_as_modelled(stored())


def test_on_dask(vabo, twin):
    options = {"processes": False, "n_workers": 1, "threads_per_worker": 2, "protocol": "tcp"}
    with LocalCluster(host="127.0.0.1", dashboard_address=None, **options) as cluster:
        vabo("simulate s.toml --dask", cluster.scheduler_address)
        assert sum(worker.state.executed_count for worker in cluster.workers.values()) == 12
    assert_as_modelled(stored())


def test_a_program_that_fails_marks_its_settings(vabo, twin):
    twin((FUNCTION, PROGRAM))
    out = vabo("simulate s.toml --workers 2").out
    failed = [run for run in stored() if run.parameters["valve"] < 225]
    assert failed and f"{len(failed)} failed: model.py ended with exit code 1. diverged" in out
    assert_as_modelled([run for run in stored() if run not in failed])


def test_a_solvers_error_marks_its_settings(vabo, twin):
    twin((":simulate", ":stiff"))
    assert "raised ZeroDivisionError" in vabo("simulate s.toml").out
    assert all(bool(run.failure) == (run.parameters["valve"] <= 240) for run in stored())


def test_an_fmu_may_lack_a_knob_and_an_outcome(vabo, write_study, lags):  # noqa: F811
    shutil.copy(lags[2], "lag.fmu")
    table = '[twin]\nlacks = ["fan", "temp"]\n[twin.fmu]\npath = "lag.fmu"\nstop_time = 30\n'
    table += '[twin.names]\nvalve = "gain"\npower = "y"\n'
    edits = [("[limits", "fan = { low = 0, high = 1 }\n[limits"), ("= 280", "= 280\nfan = 1")]
    write_study(table, *edits, ('"fan", ', ""))
    error = vabo("simulate s.toml", code=2).err
    assert "no variable 'fan'" in error and "`lacks`" in error and not Path("s.db").exists()
    write_study(table, *edits)
    assert "It says nothing of temp." in vabo("simulate s.toml --runs 4 --workers 2").out
    for run in stored():
        assert run.outcomes == {"power": pytest.approx(run.parameters["valve"], rel=1e-3)}


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (":simulate", ":typo", "raised KeyError: 'valve'"),
        (":simulate", ":broken", "seems to lie with the twin"),
        ('"P"', '"p"', "calls 'power' 'p', but it gave ['P', "),
    ],
)
def test_a_mistake_in_the_twin_marks_nothing_and_can_be_mended(vabo, twin, old, new, cause):
    twin((old, new))
    assert cause in vabo("simulate s.toml", code=1).err and stored() == []
    twin()
    vabo("simulate s.toml")
    assert len(stored()) == 12 and Study.load("s.db").amendments == []


@pytest.mark.filterwarnings("always::UserWarning")
def test_a_changed_twin_is_noticed(vabo, twin):
    vabo(START)
    vabo("simulate s.toml")
    twin(("runs = 12", "runs = 13"))
    assert vabo("simulate s.toml --json").json["added"] == 1
    Path("model.py").write_text(MODEL + "# a remark\n")
    assert "the content of its file changed" in vabo("simulate s.toml", code=7).err
    assert vabo("simulate s.toml --keep --json").json["runs"] == 13
    twin((":simulate", ":nothing"))
    assert "twin.function.call changed" in vabo("status s.toml").out
    assert "another twin" in vabo("ask s.toml").err
    vabo("simulate s.toml --clear", code=2)
    assert len(stored()) == 13
    twin((":simulate", ":stiff"))
    answer = vabo("simulate s.toml --clear --json").json
    assert (answer["cleared"], answer["runs"]) == (13, 12) and answer["failed"]
    assert [entry.kind for entry in Study.load("s.db").amendments] == ["twin", "clearing"]
    Path("model.py").unlink()
    assert vabo("status s.toml --json").json["twin"]["changed"] == []
    assert "no simulated data" in vabo("simulate s.toml --clear --runs 0").out


@pytest.mark.filterwarnings("always::UserWarning")
@pytest.mark.parametrize("command", ["ask", "run"])
def test_a_twin_that_never_ran_is_pointed_out(vabo, twin, command):
    twin(("[twin]", '[function]\ncall = "model.py:plant"\n[twin]'), ("horizon = 4", "horizon = 1"))
    vabo(START)
    assert "not used until it has been run: vabo simulate s.toml" in vabo(f"{command} s.toml").err
    Path("s.db").unlink()
    vabo(START)
    vabo("simulate s.toml")
    assert "vabo simulate" not in vabo(f"{command} s.toml").err


def test_status_says_how_far_the_twin_is_trusted(vabo, twin):
    assert "vabo simulate s.toml" in vabo("status s.toml").out
    vabo("simulate s.toml")
    assert "untested until the plant has been measured" in vabo("status s.toml").out
    vabo("observe s.toml valve=280 power=1610 temp=326")
    study = Study.load("s.db")
    for _ in range(3):
        valve = (trial := study.ask()).parameters["valve"]
        study.tell(trial, {"power": 1050 + 2 * valve, "temp": 361 - valve / 8})
    out, data = vabo("status s.toml").out, vabo("status s.db --json").json
    agreements = Study.load("s.db").twin_agreement()
    assert "Twin: 12 simulated runs." in out and list(agreements) == ["power", "temp"]
    assert data["simulations"] == data["twin"]["runs"] == 12
    for name, agreement in agreements.items():
        assert re.search(rf"{name} +trust .* % +{agreement.verdict}: ", out)
        assert data["twin"]["agreement"][name]["trust"] == agreement.trust != 0.5


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (FUNCTION, "", "[twin] needs one of"),
        ("[twin.function]\n", "", "`call` belongs under [twin.function]"),
        (FUNCTION, FUNCTION + PROGRAM, "one twin, but there are [twin.function] and"),
        ("call =", "cal =", "[twin.function]: Unknown key 'cal'"),
        ("runs = 12", "runs = 0", "at least 1"),
        ("runs = 12", "runs = 9000", "at most 5000"),
        ("runs = 12", 'lacks = ["tmp"]', "Did you mean 'temp'"),
        ("runs = 12", 'lacks = ["power"]', "'power' is also listed in `lacks`"),
        ("runs = 12", 'lacks = ["power", "temp"]', "leaves the twin no outcome"),
        ('power = "P"', 'P = "power"', 'comes first: power = "P"'),
        ('power = "P"', 'powr = "P"', "[twin.names]: Unknown name 'powr'"),
        ('power = "P"', 'power = ""', "empty name"),
        (FUNCTION, '[twin.fmu]\npath = "a.fmu"\nkeep_state = true\n', "starts afresh"),
        (FUNCTION, PROGRAM.replace("opening", "valve"), "Unknown {name} in the command: 'valve'"),
        ("model.py", "none.py", "There is no file"),
        (TWIN, "", "names no twin"),
    ],
)
def test_a_mistake_in_the_file_stores_nothing(vabo, twin, old, new, cause):
    twin((old, new))
    assert cause in vabo("simulate s.toml", code=2).err and not Path("s.db").exists()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--runs 0", "between 1 and 5000"),
        ("--workers 0", "between 1 and 256"),
        ("--clear --keep", "not both"),
        ("--skip-bad", "--skip-bad has no use without --table"),
        ("--table t.csv --runs 5", "--runs has no use"),
        ("--table t.csv", "No such file"),
    ],
)
def test_a_mistake_in_the_flags_stores_nothing(vabo, twin, flags, cause):
    assert cause in vabo(f"simulate s.toml {flags}", code=2).err and not Path("s.db").exists()


def test_the_template_holds_a_twin(vabo):
    vabo("init")
    head, table = Path("study.toml").read_text().split("# [twin]")
    Path("study.toml").write_text(f"{head}[twin]" + table.replace("\n# ", "\n"))
    assert read_study_file(Path("study.toml")).twin.outcomes["temperature"] == "sensor.T"


def test_the_example_in_the_manual_is_a_valid_twin(write_study):
    page = (Path(__file__).parents[2] / "docs" / "twin.md").read_text(encoding="utf-8")
    write_study(re.search(r"```toml\n(.*?)```", page, re.DOTALL)[1])
    twin = read_study_file(Path("s.toml")).twin
    assert twin.inputs == {"valve": "eev.opening"}
    assert twin.model.outcomes["power"] == {"variable": "compressor.P"}


def table(vabo, text, flags="", code=0):
    Path("t.csv").write_text(text, encoding="utf-8")
    return vabo(f"simulate s.toml --table t.csv {flags}", code=code)


def rows():
    return [(run.parameters["valve"], run.outcomes, bool(run.failure)) for run in stored()]


def test_a_table_may_have_gaps_and_failures(vabo, write_study):
    text = (
        "valve;power [W];temp [K];status;source\n"
        "150;1300,5;341;;simulated\n"
        "250;;328,75;;simulated\n"
        "210;NaN;;;simulated\n"
        "205;;350;failed;simulated\n"
    )
    assert "Twin: 4 rows from tables, of which 2 failed." in table(vabo, text).out
    assert rows() == [
        (150, {"power": 1300.5, "temp": 341}, False),
        (250, {"temp": 328.75}, False),
        (210, {}, True),
        (205, {"temp": 350}, True),
    ]
    assert table(vabo, text, "--json").json["known"] == 4
    assert Study.load("s.db").observations == []
    table(vabo, "valve,power\n260,1520\n", "--clear")
    assert rows() == [(260, {"power": 1520}, False)]


@pytest.mark.filterwarnings("always::UserWarning")
@pytest.mark.parametrize("mapped", ["", '[import.columns]\nvalve = "V1"\ntemp = "TT1"\n'])
def test_a_column_under_another_header_is_pointed_out(vabo, write_study, mapped):
    write_study(mapped)
    text = "valve,power,T_out\n260,1520,327.5\n"
    assert "--column temp=HEADER" in table(vabo, text).err
    write_study()
    table(vabo, text, "--clear --column temp=T_out")
    assert rows() == [(260, {"power": 1520, "temp": 327.5}, False)]


@pytest.mark.parametrize(
    ("text", "flags", "cause"),
    [
        ("valve,P\n260,1520\n", "", "No header row has a column for 'power', 'temp'"),
        ("V,power\n260,1520\n", "", "No header row has a column for 'valve'."),
        ("valve,power\n260,1520\n", "--column temp=T", "a column for 'T'"),
        ("valve,power\n260,\n", "", "No row has a reading"),
        ("valve,power\n260,1520\n270,lots\n", "", "Row 3"),
        ("valve,temp [°C]\n260,55\n", "", "°C"),
        ("valve,power\n" + "".join(f"{i},1\n" for i in range(5001)), "", "at most 5000"),
    ],
    ids=range(7),
)
def test_a_wrong_table_adds_and_clears_nothing(vabo, write_study, text, flags, cause):
    table(vabo, "valve,temp\n250,329\n")
    assert cause in table(vabo, text, f"--clear {flags}", code=2).err
    assert rows() == [(250, {"temp": 329}, False)]


def test_an_export_and_a_trend_log_serve_as_tables(vabo, write_study):
    vabo(START)
    vabo("add-trial s.toml valve=250 temp=329 --lost power")
    vabo("add-trial s.toml valve=210 --failed --held temp")
    vabo("export s.toml -o old.csv")
    Path("s.db").unlink()
    vabo("simulate s.toml --table old.csv")
    assert rows() == [
        (280, {"power": 1610, "temp": 326}, False),
        (250, {"temp": 329}, False),
        (210, {}, True),
    ]
    trend = "valve,temp\n" + "280,326\n" * 200 + "250,329\n" * 200
    assert "2 of 2 periods" in table(vabo, trend, "--clear --steady --interval 1").out
    assert rows() == [(280, {"temp": 326}, False), (250, {"temp": 329}, False)]
