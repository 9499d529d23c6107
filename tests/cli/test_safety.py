"""Home, vetoes and refusals, as the command shows them."""

import json
import shutil
from datetime import datetime
from pathlib import Path

import pytest

from botorch_vabo import Study

pytestmark = pytest.mark.filterwarnings("default::UserWarning")
HOME = ("[[safe_points]]", "[home]")
NO_ROOM = ("budget = 10", "budget = 0\nnoise = 0.3")
FUNCTION = '[function]\ncall = "plant.py:measure"\n'
PLANT = "def measure(p): return {'power': p['valve'], 'temp': 326 + (280 - p['valve']) / 50}"


def test_a_refusal_names_commands_and_a_home_added_later_ends_it(vabo, write_study):
    write_study("", NO_ROOM)
    vabo("observe s.toml valve=280 power=1500 temp=330.8")
    refusal = vabo("ask s.toml", code=6).err
    assert "`vabo observe`" in refusal and "Add [home] to the study file" in refusal
    write_study("", NO_ROOM, HOME)
    assert "vabo extend" in vabo("ask s.toml", code=7).err
    assert "home valve: none to 280" in vabo("extend s.toml").out
    out = vabo("ask s.toml").out
    assert "Trial 0 (home)" in out and "not counted" in out
    assert "`home` broke a limit" in vabo("tell s.toml 0 power=1500 temp=331.1", code=4).err
    assert vabo("status s.toml --json", code=4).json["remaining_risk"] == 0.05
    vabo("correct s.toml 0 temp=333", code=4)
    assert "have since broken a limit" in vabo("status s.toml", code=4).out


def test_a_stored_study_gets_a_home_without_a_file(vabo, write_study):
    vabo("observe s.toml valve=200 power=1 temp=400")
    vabo("extend s.db --home valve=280")
    assert "no recorded experiment meets" in vabo("ask s.db").out


def test_home_is_all_that_a_run_needs(vabo, write_study):
    Path("plant.py").write_text(PLANT)
    write_study(FUNCTION, HOME)
    assert vabo("run s.toml --quiet --json").json["done"] == 4
    assert [t.parameters for t in Study.load("s.db").observations] == [{"valve": 280}]


@pytest.mark.parametrize("line", ["delta = 0.001\n", "[home]\nvalve = 280\n"])
def test_deleting_a_line_relaxes_nothing(vabo, write_study, line):
    write_study("", HOME, ("horizon", "delta = 0.001\nhorizon"))
    vabo("observe s.toml valve=280 power=1500 temp=326")
    Path("s.toml").write_text(Path("s.toml").read_text().replace(line, ""))
    assert "Undo the change" in vabo("extend s.toml", code=7).err


def test_a_veto_and_its_lifting(vabo, write_study):
    vabo("observe s.toml valve=280 power=1500 temp=326")
    (first,) = vabo("ask s.toml --json").json["trials"]
    assert "(vetoed)" in vabo("cancel s.toml 0 --veto").out
    (second,) = vabo("ask s.toml --json").json["trials"]
    assert abs(second["parameters"]["valve"] - first["parameters"]["valve"]) >= 2
    assert datetime.fromisoformat(first["timestamp"]) <= datetime.fromisoformat(second["timestamp"])
    assert not vabo("correct s.toml 0 --no-veto --json").json["trial"]["vetoed"]


def test_a_pending_trial_whose_settings_have_broken_a_limit_is_flagged(vabo, write_study):
    vabo("observe s.toml valve=280 power=1500 temp=326")
    valve = vabo("ask s.toml --json").json["trials"][0]["parameters"]["valve"]
    assert "`vabo cancel` it" in vabo(f"observe s.toml valve={valve:.5g} power=1 temp=340").err
    assert "DO NOT RUN" in vabo("ask s.toml", code=5).err


def test_a_safe_point_beyond_max_move_stops_the_run_before_it_is_stored(vabo, write_study):
    Path("plant.py").write_text(PLANT)
    slow = ("high = 300", "high = 300, max_move = 5")
    write_study(f"[home]\nvalve = 260\n{FUNCTION}", slow)
    assert "`vabo run --current`" in vabo("run s.toml", code=2).err
    assert not Path("s.db").exists()
    vabo("run s.toml --quiet --current valve=277")


def test_every_key_of_the_json_of_version_1_is_still_there(vabo):
    def holds(new, old):
        if isinstance(old, dict):
            return all(key in new and holds(new[key], value) for key, value in old.items())
        if isinstance(old, list):
            return len(new) == len(old) and all(map(holds, new, old))
        return new == old

    tests = Path(__file__).parents[1]
    shutil.copy(tests / "fixtures" / "study_v1.db", "study.db")
    old = json.loads((tests / "cli" / "fixtures" / "status-v1.json").read_text())
    assert holds(vabo("status study.db --json").json, old)


def test_an_export_keeps_what_was_learnt_last(vabo, write_study):
    vabo("observe s.toml valve=280 power=1500 temp=326")
    valve = vabo("ask s.toml --json").json["trials"][0]["parameters"]["valve"]
    vabo("tell s.toml 0 power=1400 temp=327")
    vabo(f"observe s.toml valve={valve!r} power=1400 temp=340")
    vabo("export s.toml -o old.csv")
    Path("s.db").unlink()
    vabo("import s.toml old.csv")
    assert vabo("status s.toml --json").json["best"]["parameters"] == {"valve": 280}
