import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from botorch_vabo import Study

EXAMPLES = Path(__file__).parents[2] / "examples"
MODEL = """
from pathlib import Path

def twin(s):
    with open(Path(__file__).with_name("calls"), "a") as calls:
        print(s, file=calls)
    return {"P": 1000 + s["opening"], "temp": 380 - s["opening"] / 5 + s.get("air", 0) / 10}

def plant(s):
    Path(__file__).with_name("touched").touch()
"""
PLANT = '[function]\ncall = "model.py:plant"\n[run]\npark = "model.py:plant"\n'
TWIN = '[twin.function]\ncall = "model.py:twin"\n[twin.names]\nvalve = "opening"\npower = "P"\n'
BRIEF = "rehearse s.toml --horizons 2 --seeds 1"


@pytest.fixture(autouse=True)
def model(write_study):
    Path("model.py").write_text(MODEL)
    write_study(PLANT + TWIN)
    yield
    assert not Path("touched").exists()


def test_it_runs_the_twin_alone_and_stores_nothing(vabo):
    answer = vabo("rehearse s.toml --seeds 1")
    rows = [line.split()[:2] for line in answer.out.splitlines() if line[:1].isdigit()]
    assert rows == [[t, b] for t in ("2", "4") for b in ("0", "2.5", "10", "40")]
    assert "power = 1280 W, temp = 324 K" in answer.out and "for the twin only" in answer.out
    assert "8 of 8 campaigns" in answer.err
    assert Path("s-rehearsal.png").read_bytes().startswith(b"\x89PNG")
    assert not Path("s.db").exists()


def test_a_stored_study_stays_as_it_is(vabo):
    vabo("observe s.toml valve=280 power=1300 temp=325")
    before = Path("s.db").read_bytes()
    answer = vabo(f"{BRIEF} --budgets inf,5 --noise temp=0.1 --json --quiet -o r.svg")
    data = answer.json
    assert [run["budgets"] for run in data["campaigns"]] == [{"temp": 5}, {"temp": "inf"}]
    for run in data["campaigns"]:
        assert run["gain"]["power"] == pytest.approx(280 - run["settings"]["valve"])
    assert (data["start"], data["picture"], answer.err) == ({"valve": 280}, "r.svg", "")
    assert "The plant itself read power = 1300, temp = 325 at the start." in data["notes"]
    assert any("0.1 to temp" in note for note in data["notes"])
    assert Path("s.db").read_bytes() == before


def test_budgets_of_several_limits_are_combined_under_given_conditions(vabo, write_study):
    more = "[limits.power]\nupper = 1400\nbudget = 7\n[contexts]\nair = { low = 0, high = 40 }\n"
    write_study(TWIN + more)
    assert "Give the conditions too: air=" in vabo(BRIEF, code=2).err
    assert "Say which limit" in vabo(f"{BRIEF} air=20 --budgets 1,2", code=2).err
    data = vabo(f"{BRIEF} air=20 --budgets temp=1,2 --budgets power=3,4 --json").json
    budgets = [(run["budgets"]["temp"], run["budgets"]["power"]) for run in data["campaigns"]]
    assert budgets == [(1, 3), (1, 4), (2, 3), (2, 4)]
    assert (data["context"], data["at_start"]["temp"]) == ({"air": 20}, 326)


def test_without_a_twin_the_plant_does_not_stand_in(vabo, write_study):
    write_study(PLANT)
    assert "copy the table as [twin.function]" in vabo(BRIEF, code=2).err
    write_study()
    assert "names no twin to rehearse on" in vabo(BRIEF, code=2).err
    write_study('[live]\nurl = "epics://"\n')
    assert "In a study file, name a model" in vabo(BRIEF, code=2).err


def test_it_needs_a_start_and_every_outcome(vabo, write_study):
    write_study(TWIN, ("[[safe_points]]\nvalve = 280\n", ""))
    assert "Add [home] or [[safe_points]]" in vabo(BRIEF, code=6).err
    write_study('[twin]\nlacks = ["temp"]\n' + TWIN)
    assert "the twin lacks ['temp']" in vabo(BRIEF, code=2).err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--budgets 1;2", "must be a number from 0 to inf"),
        ("--budgets 1,nan", "must be a number from 0 to inf"),
        ("--budgets tmp=1", "Did you mean 'temp'"),
        ("--budgets 1 --budgets 2", "given twice"),
        ("--horizons 2.5", "whole numbers"),
        ("--seeds 0", "--seeds must be at least 1"),
        ("--workers 0", "--workers must be between"),
        ("--with-simulations", "it has none"),
        ("-o s.toml", "wrong kind of file"),
        ("-o r.txt", "must end in one of"),
    ],
)
def test_bad_input_is_refused_before_the_twin_runs(vabo, options, message):
    assert message in vabo(f"rehearse s.toml {options}", code=2).err
    assert not Path("calls").exists()


@pytest.mark.filterwarnings("always:There will be no picture")
def test_without_matplotlib_there_is_still_the_table(vabo, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    answer = vabo(f"{BRIEF} --budgets 1 --json")
    assert answer.json["picture"] is None and "no picture" in answer.err
    assert "pip install" in vabo(f"{BRIEF} -o r.png", code=1).err


def test_workers_give_the_same_answer(vabo):
    line = f"{BRIEF} --budgets 0,10 --json"
    assert vabo(f"{line} --workers 2").json == vabo(line).json


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_a_stop_ends_the_campaigns_of_the_workers():
    line = "-m botorch_vabo.cli rehearse s.toml --horizons 200 --workers 2"
    with subprocess.Popen([sys.executable, *line.split()], stderr=subprocess.PIPE) as process:
        while not Path("calls").exists() or Path("calls").read_text().count("\n") < 3:
            assert process.poll() is None
            time.sleep(0.05)
        process.send_signal(signal.SIGTERM)
        errors = process.communicate()[1].decode()
    assert process.returncode == 130 and "Traceback" not in errors
    assert Path("calls").read_text().count("\n") < 200


def test_the_twin_example_runs_as_it_stands(vabo):
    for name in ("vcs-twin.toml", "worn_vcs.py"):
        shutil.copy(EXAMPLES / name, name)
    (run,) = vabo("rehearse vcs-twin.toml --budgets 10 --horizons 4 --seeds 1 --json").json[
        "campaigns"
    ]
    assert run["ending"] == "completed" and run["gain"]["power"] > 0
    vabo("simulate vcs-twin.toml")
    assert vabo("run vcs-twin.toml --json").json["done"] == 10
    study = Study.load("vcs-twin.db")
    assert len(study.simulations) == 100
    assert study.best.outcomes["power"] < 0.97 * study.observations[0].outcomes["power"]
    agreement = study.twin_agreement()["t_discharge"]
    assert agreement.offset == pytest.approx(329.5 - 327.9, abs=0.5)
    vabo("report vcs-twin.toml")
    assert f"The twin is {agreement.verdict} for t_discharge" in Path("vcs-twin.html").read_text()
