"""The command's side of the plant's position, of one run at a time, and of taking back."""

import os
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from botorch_vabo import Study
from botorch_vabo.cli import main

pytestmark = pytest.mark.filterwarnings("always::UserWarning")
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
SLOW = ("high = 300", "high = 300, max_move = 5")
START = "observe s.toml valve=280 power=1500 temp=326"
HOME = '[home]\nvalve = 280\n[function]\ncall = "plant.py:measure"\n[run]\npark = "plant.py:park"\n'
PLANT = """
import os, signal
from botorch_vabo import ExperimentFailed
def park(p): pass
def measure(p):
    {}
    return {{"power": p["valve"], "temp": 326 + (280 - p["valve"]) / 10}}
"""


def test_a_check_elsewhere_makes_it_ask_and_standing_answers(vabo, write_study):
    write_study("", SLOW)
    vabo(START), vabo("ask s.toml"), vabo("tell s.toml 0 power=1499 temp=326.1")
    assert "vabo ask --current" in vabo("observe s.toml valve=295 power=1520 temp=325").err
    assert "Nobody knows where the plant stands" in vabo("ask s.toml", code=2).err
    assert vabo("status s.toml --json").json["standing"] is None
    assert "stands at valve = 295" in vabo("standing s.toml valve=295").out
    assert abs(vabo("ask s.toml --json").json["trials"][0]["parameters"]["valve"] - 295) <= 5
    assert "Nobody knows" in vabo("standing s.toml --unknown").out
    assert "DO NOT RUN" in vabo("status s.toml").out


def test_a_knob_whose_position_is_in_doubt_must_be_named(vabo, write_study):
    fan = ("[limits", "fan = { low = 0, high = 9 }\n[limits")
    write_study("", SLOW, fan, ("valve = 280", "valve = 280\nfan = 3"))
    vabo(f"{START} fan=3"), vabo("standing s.toml --unknown")
    assert "give them too: valve=..." in vabo("ask s.toml --current fan=3", code=2).err


def test_results_are_taken_back_and_marked(vabo, write_study):
    vabo(START), vabo("ask s.toml"), vabo("tell s.toml 0 power=1 temp=350", code=4)
    assert "pending again" in vabo("withdraw s.toml 0 --reason other").out
    vabo("tell s.toml 0 --failed --held temp")
    assert "--no-tripped" in vabo("correct s.toml 0 power=1490 temp=327").out
    assert vabo("correct s.toml 0 --no-tripped --json").json["trial"]["status"] == "completed"
    assert vabo("correct s.toml 0 --lost power --json").json["trial"]["outcomes"] == {"temp": 327}
    vabo("observe s.toml valve=270 power=1 temp=327")
    assert "no longer counts" in vabo("withdraw s.toml 1 --observation").out
    vabo("export s.toml -o all.csv")
    assert "Corrected. A result was withdrawn." in Path("all.csv").read_text(encoding="utf-8")
    Path("s.db").unlink()
    vabo("import s.toml all.csv")
    assert 1 not in [trial.outcomes.get("power") for trial in Study.load("s.db").observations]


def test_a_second_run_is_refused_before_it_loads_the_plant(vabo, write_study):
    write_study(HOME)
    vabo("observe s.toml valve=280 power=280 temp=326")

    def measure(settings):
        answer = vabo("run s.toml --pending fail --json", code=8)
        assert answer.json["error"]["kind"] == "already_running" and "Leave" not in answer.err
        return {"power": settings["valve"], "temp": 326}

    Study.load("s.db").run(measure, progress=False)


def test_a_plant_that_is_down_ends_the_run_with_where_it_is(vabo, write_study):
    write_study(HOME)
    vabo(START)
    Path("plant.py").write_text(PLANT.format("raise ExperimentFailed('Latched.', held=['temp'])"))
    said = vabo("run s.toml --quiet", code=1).err
    assert "seems to be down" in said and "vabo correct s.toml 0 --tripped" in said
    assert said.endswith("The plant stands at home: valve = 280. Leave it there.\n")


def test_the_last_message_is_of_the_conditions_that_it_parked_under(vabo, write_study):
    write_study(f'{HOME}context = "plant.py:weather"\n[contexts]\nair = {{ low = 0, high = 50 }}\n')
    weather = "days = iter([25] * 5 + [44])\ndef weather(): return {'air': next(days)}\n"
    Path("plant.py").write_text(PLANT.format("pass") + weather)
    said = vabo("run s.toml --quiet").out
    assert "Leave it there. That holds for air = 44." in said
    assert Study.load("s.db").trials[-1].context == {"air": 25}


@pytest.mark.parametrize(("command", "code"), [("run", 0), ("ask", 3)])
def test_a_finished_study_heeds_what_it_is_told(vabo, write_study, command, code):
    write_study(f"{HOME}[contexts]\nair = {{ low = 0, high = 50 }}\n")
    Path("plant.py").write_text(PLANT.format("pass"))
    vabo("run s.toml air=25 --quiet")
    answer = vabo(f"{command} s.toml air=44 --current valve=201", code=code)
    assert "air = 44" in (said := answer.out + answer.err) and "Leave it there" not in said
    assert Study.load("s.db").standing == {"valve": 201}


def test_home_is_not_advised_under_a_new_limit_that_it_is_known_to_break(vabo, write_study):
    last = ("horizon = 4", "horizon = 1")
    for upper, advised in ((326.5, True), (325, False)):
        Path("s.db").unlink(missing_ok=True)
        write_study("[home]\nvalve = 280\n", last)
        vabo(START), vabo("ask s.toml")
        write_study("[home]\nvalve = 280\n", last, ("upper = 331", f"upper = {upper}"))
        assert bool(vabo("tell s.db 0 power=1490 temp=327 --json").json["parking"]) == advised


def test_status_says_if_nothing_is_stored(vabo, write_study):
    assert "Nothing is stored at s.db" in vabo("status s.toml").out


def test_a_run_that_cannot_park_says_where_it_left_the_plant(vabo, write_study):
    write_study(HOME.partition("[run]")[0])
    Path("plant.py").write_text(PLANT.format("if p['valve'] != 280: raise KeyboardInterrupt"))
    said = vabo("run s.toml --quiet", code=130).err
    assert "Nobody knows where the plant stands. It may be at valve = 280; or at" in said


def test_no_advice_follows_a_limit_that_the_file_has_changed(vabo, write_study):
    write_study("", ("horizon = 4", "horizon = 1"))
    vabo(START), vabo("ask s.toml")
    write_study("", ("horizon = 4", "horizon = 1"), ("upper = 331", "upper = 326.5"))
    answer = vabo("tell s.db 0 power=1400 temp=329 --json")
    assert answer.json["parking"] is None


@posix
def test_a_command_that_is_advised_works_with_a_space_in_the_path(vabo, write_study):
    vabo(START)
    write_study("", ("upper = 331", "upper = 332"))
    Path("my rig").mkdir()
    for name in ("s.toml", "s.db"):
        Path(name).rename(Path("my rig", name))
    said = vabo("status", "my rig/s.toml", code=7).err
    assert main(shlex.split(said.rpartition("vabo ")[2])) == 0


@posix
def test_a_closed_terminal_parks(vabo, write_study):
    write_study(HOME)
    vabo(START)
    Path("plant.py").write_text(PLANT.format("os.kill(os.getpid(), signal.SIGHUP)"))
    before = signal.signal(signal.SIGHUP, signal.SIG_DFL)
    try:
        assert "The plant stands at home" in vabo("run s.toml --quiet", code=130).err
    finally:
        signal.signal(signal.SIGHUP, before)


@posix
def test_a_program_and_its_children_end_with_a_killed_run(write_study):
    write_study('[program]\ncommand = ["sh", "-c", "(echo; sleep 600) > alive; true"]\n')
    os.mkfifo("alive")
    line = [sys.executable, "-m", "botorch_vabo.cli", "run", "s.toml"]
    with subprocess.Popen(line) as run, open("alive") as alive:
        alive.readline()
        run.kill()
        assert alive.read() == ""  # which returns once nothing holds it open
