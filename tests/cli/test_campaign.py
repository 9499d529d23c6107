"""The command, when a campaign does not go to plan."""

import json
import re
from pathlib import Path

import pytest

from botorch_vabo import Study

PLANT = """
from pathlib import Path

def measure(settings):
    valve = settings["valve"]
    if Path("jam").exists() and valve != 280:
        raise OSError("the valve is jammed")
    return {"power": 1220 + valve, "temp": 326 + (280 - valve) / 10}

def park(settings):
    Path("parked").write_text(str(settings["valve"]))
"""
FUNCTION = '[function]\ncall = "plant.py:measure"\n'
FAN = ("[limits.temp]", "fan = { low = 500, high = 800 }\n[limits.temp]")


@pytest.fixture
def started(vabo, write_study):
    vabo("observe s.toml valve=280 power=1500 temp=326")


def test_the_settings_that_were_applied_are_recorded(vabo, started):
    (asked,) = vabo("ask s.toml --json").json["trials"]
    assert (
        "Applied valve = 262 in place of" in vabo("tell s.toml 0 valve=262 power=1482 temp=332").out
    )
    (trial,) = Study.load("s.db").trials
    assert (trial.parameters, trial.proposed) == ({"valve": 262}, asked["parameters"])
    assert "proposed_valve" in vabo("export s.toml").out


def test_an_unplanned_trial_is_charged(vabo, started):
    reply = vabo("add-trial s.toml valve=230 power=1450 temp=333 --json").json
    assert (reply["done"], reply["costs"], reply["trial"]["proposed"]) == (1, {"temp": 4}, None)


def test_a_result_in_parts_does_not_hold_up_the_next_trial(vabo, started):
    vabo("ask s.toml")
    assert "Still to come: power" in vabo("tell s.toml 0 temp=326.5 --partial").out
    vabo("ask s.toml --fixed valve=279")
    assert "has run; awaits power" in vabo("status s.toml").out
    assert vabo("tell s.toml 0 power=1498 --json").json["trial"]["status"] == "completed"
    assert Study.load("s.db").trials[1].parameters == {"valve": 279}


def test_a_limit_that_was_watched_costs_nothing(vabo, started):
    vabo("ask s.toml")
    charged = vabo("tell s.toml 0 power=1498 --lost temp").out
    command = re.search(r"vabo (correct s.toml 0 --held temp)", charged)[1]
    assert vabo(command, "--json").json["budgets"]["temp"]["spent"] == 0
    vabo("ask s.toml")
    assert vabo("tell s.toml 1 power=1497 --held temp --json").json["costs"] == {"temp": 0}


def test_a_surprise_comes_with_the_command_that_corrects_it(vabo, started):
    vabo("ask s.toml")
    assert "vabo correct s.toml 0 power=..." in vabo("tell s.toml 0 power=148 temp=326.2").out
    assert all("CHECK THIS" in vabo(f"{command} s.toml").out for command in ("status", "recommend"))
    assert vabo("correct s.toml 0 power=1498 --json").json["surprising"] == []
    Path("log.csv").write_text("valve,power,temp\n270,1490,327\n260,1480,32.8\n275,1495,326.5\n")
    assert "vabo correct" not in (rehearsed := vabo("import s.toml log.csv --dry-run").out)
    assert "CHECK THIS: 'temp' read 32.8" in rehearsed
    reply = vabo("import s.toml log.csv --json").json
    assert reply["surprising"] == ["temp"] and reply["surprises"][0]["index"] == 2


def test_an_edited_file_is_adopted_with_one_command(vabo, write_study, started):
    vabo("add-trial s.toml valve=230 power=1450 temp=333")
    rule = '[[constraints]]\nrule = "valve * fan <= 200000"\n'
    write_study(
        rule, FAN, ("upper = 331", "upper = 334"), ("valve = 280", "valve = 280\nfan = 700")
    )
    assert "vabo revise s.toml fan=VALUE_SO_FAR" in vabo("ask s.toml", code=7).err
    assert "vabo revise s.toml fan=..." in vabo("revise s.toml", code=2).err
    reply = vabo("revise s.toml fan=700 --reason refit --json").json
    assert reply["changes"]["limits.temp.upper"] == {"old": 331, "new": 334}
    assert reply["budgets"]["temp"]["spent"] == 4
    settings = vabo("ask s.toml --json").json["trials"][0]["parameters"]
    assert settings["valve"] * settings["fan"] <= 200000
    assert "already has these terms" in vabo("revise s.toml", code=2).err


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (("horizon = 4", "horizon = 4\nseed = 1"), "`seed` cannot be revised"),
        (("minimize", "maximize"), "objective cannot be revised"),
        (("[limits.temp]\nupper = 331\nbudget = 10", "[limits]"), "'temp' cannot be removed"),
    ],
)
def test_what_would_be_another_study_is_not_adopted(vabo, write_study, started, edit, cause):
    write_study("", edit, ('temp = "K"', ""))
    assert cause in vabo("revise s.toml", code=2).err


def test_it_says_where_to_leave_the_plant(vabo, started):
    vabo("ask s.toml")
    advice = "Leave the plant at the safest settings known: valve = 280."
    assert advice in vabo("tell s.toml 0 power=1498 temp=336", code=4).out
    assert advice in vabo("ask s.toml", code=4).err
    assert vabo("status s.toml --json", code=4).json["parking"]["settings"] == {"valve": 280}


@pytest.mark.parametrize(
    "park",
    [
        '"plant.py:park"',
        json.dumps(["{python}", "-c", "open('parked', 'w').write('{valve}')"]),
    ],
)
def test_a_run_parks_however_it_ends(vabo, write_study, park):
    Path("plant.py").write_text(PLANT)
    write_study(f"{FUNCTION}[run]\npark = {park}\n")
    Path("jam").touch()
    assert "The plant stands at the safest settings" in vabo("run s.toml --quiet", code=1).err
    assert float(Path("parked").read_text()) == 280
    Path("jam").unlink()
    parking = vabo("run s.toml --quiet --pending rerun --json").json["parking"]
    assert parking["kind"] == "recommendation"
    assert float(Path("parked").read_text()) == parking["settings"]["valve"] < 280


@pytest.mark.filterwarnings("default")
def test_another_plant_is_pointed_out_once(vabo, write_study):
    for name in ("plant.py", "other.py"):
        Path(name).write_text(PLANT)
    for horizon, plant, changed in [
        (1, "plant", []),
        (2, "other", ["function.call"]),
        (3, "other", []),
    ]:
        write_study(FUNCTION.replace("plant", plant), ("horizon = 4", f"horizon = {horizon}"))
        if horizon > 1:
            vabo("extend s.toml")
        answer = vabo("run s.toml --quiet --json")
        assert answer.json["plant_changed"] == changed
        assert ("another plant" in answer.err) == bool(changed)


@pytest.mark.filterwarnings("default")
def test_advice_names_no_python(vabo, write_study):
    write_study("", ("high = 300", "high = 300, step = 40"), ("budget = 10", "budget = 0"))
    vabo("observe s.toml valve=280 power=1500 temp=326")
    answer = vabo("ask s.toml")
    assert "`vabo revise`" in answer.err
    assert not re.search(r"`(extend|revise|add_observation|lengthscales)`", answer.out + answer.err)


def test_a_number_in_quotes_is_that_number(vabo, write_study, started):
    write_study(
        "",
        ("valve = 280", 'valve = "280"'),
        ("budget = 10", 'budget = "10"'),
        ("horizon = 4", 'horizon = "4"'),
    )
    assert vabo("status s.toml --json").json["horizon"] == 4


def test_a_pending_trial_can_be_recorded_while_the_file_differs(vabo, write_study, started):
    vabo("ask s.toml")
    write_study("", ("upper = 331", "upper = 330"))
    for answer in (vabo("revise s.toml", code=2), vabo("cancel s.toml 0", code=7)):
        assert "`vabo cancel s.db 0`" in answer.err
    vabo("cancel s.db 0")
    assert "limits.temp.upper: 331 to 330" in vabo("revise s.toml").out
