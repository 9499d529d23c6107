import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from botorch_vabo import Limit, Study, __version__


def test_help_and_version(vabo):
    assert "recommend" in vabo("").out
    assert "--failed" in vabo("tell --help").out
    assert vabo("--version").out.strip() == f"vabo {__version__}"


def test_every_command_has_help(vabo):
    commands = re.findall(r"^    ([a-z-]+)", vabo("--help").out, re.MULTILINE)
    assert {"init", "add-trial", "report"} <= set(commands)
    for command in commands:
        assert vabo(f"{command} --help").out.startswith(f"usage: vabo {command}")


@pytest.mark.parametrize(
    ("command", "code"), [("rehearse", 2), ("run", 2), ("revise", 2), ("status", 0), ("export", 0)]
)
def test_help_offers_a_stored_study_only_where_one_is_taken(vabo, command: str, code: int) -> None:
    Study({"x": (0, 1)}, minimize="y", limits=[], horizon=2, storage="a.db")
    vabo(f"{command} a.db", code=code)
    offered = "or a stored study" in " ".join(vabo(f"{command} --help").out.split())
    assert offered == (code == 0)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("stauts s.toml", "Did you mean 'status'"),
        ("status", "required: study"),
        ("status none.toml", "no study file none.toml"),
        ("status .", "is a folder"),
        ("status s.toml --jsn", "--jsn"),
        ("tell s.toml power=1", "invalid int value"),
        ("import s.toml none.csv", "none.csv: No such file"),
        ("export s.toml -o s.toml", "wrong kind of file"),
        ("report s.toml -o no/r.html", "no folder"),
        ("demo --budget -1", "must not be negative"),
        ("demo --budget nan", "NaN"),
        ("demo --seed -1", "seed must be at least 0"),
        ("demo -o picture.txt", ".png"),
        ("init s.toml", "never overwritten"),
        ("init new.toml --fmu s.toml", "not an FMU"),
    ],
)
def test_a_mistake_gives_one_line_and_changes_nothing(vabo, write_study, line, cause):
    before = Path("s.toml").read_bytes()
    answer = vabo(line, code=2)
    assert cause in answer.err.splitlines()[0]
    assert answer.out == ""
    assert os.listdir() == ["s.toml"] and Path("s.toml").read_bytes() == before


def test_errors_are_json_too(vabo):
    answer = vabo("status none.toml --json", code=2).json
    assert answer["version"] == 1 and answer["error"]["kind"] == "bad_input"


def test_a_damaged_store_is_reported(vabo, write_study):
    Path("s.db").write_text("something else")
    assert "left untouched" in vabo("status s.toml", code=1).err


def test_a_missing_extra_names_its_install_command(vabo, monkeypatch):
    monkeypatch.setitem(sys.modules, "CoolProp", None)
    assert 'pip install "botorch_vabo[vcs]"' in vabo("demo", code=1).err


def test_the_quick_commands_load_no_heavy_library(vabo, write_study):
    write_study('[fmu]\npath = "model.fmu"\n')
    vabo("observe s.toml valve=280 power=1500 temp=326")
    vabo("ask s.toml")
    Path("log.csv").write_text("valve,power,temp\n270,1490,327\n")
    lines = ["--help", "status s.toml", "tell s.toml 0 power=1 temp=2", "import s.toml log.csv"]
    script = (
        "import sys; from botorch_vabo.cli import main\n"
        f"assert not any(main(line.split()) for line in {[*lines, 'export s.toml']})\n"
        "assert not {'torch', 'numpy', 'matplotlib', 'pandas', 'fmpy'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True, capture_output=True)


def test_the_module_runs_on_a_terminal_without_unicode(vabo):
    Study({"x": (0, 1)}, minimize="größe", limits=[], horizon=2, storage="a.db")
    done = subprocess.run(
        [sys.executable, "-m", "botorch_vabo.cli", "status", "a.db"],
        env={**os.environ, "PYTHONIOENCODING": "ascii"},
        capture_output=True,
    )
    assert done.returncode == 0 and rb"gr\xf6\xdfe" in done.stdout


def test_a_custom_cost_is_left_to_python(vabo):
    from botorch_vabo import CustomCost

    limit = Limit("g", upper=1, budget=1, cost=CustomCost(lambda s: s**3))
    Study({"x": (0, 1)}, minimize="f", limits=[limit], horizon=2, storage="a.db")
    assert "only Python can open it" in vabo("status a.db", code=2).err


def test_the_demo_reports_what_its_own_table_shows(vabo):
    from botorch_vabo.plants import VCS

    out = vabo("demo --seed 1").out
    rows = [line.split() for line in out.splitlines() if re.match(r"\s*(start|\d+) ", line)]
    assert [row[0] for row in rows] == ["start", *map(str, range(20))]
    power, temp, cost = ([float(row[i]) for row in rows] for i in (4, 5, 6))
    assert temp[0] == pytest.approx(VCS(**VCS.HOT_DAY)(VCS.START)["t_discharge"], abs=0.01)
    assert cost == pytest.approx([max(t - 331, 0) ** 2 for t in temp], abs=0.04)
    best = min(p for p, c in zip(power, cost, strict=True) if c == 0)
    saved = float(re.search(r"Power saved: (\S+) %", out)[1])
    assert saved == pytest.approx(100 * (1 - best / power[0]), abs=0.06) and saved > 5
    spent = float(re.search(r"Budget spent: (\S+) of 10", out)[1])
    assert spent == pytest.approx(sum(cost), rel=0.01)
    assert Path("vabo-demo.png").read_bytes().startswith(b"\x89PNG")
