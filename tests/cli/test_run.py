import json
import os
import shutil
import signal
import subprocess
import sys
import time
import zipfile
from pathlib import Path

import pytest

from botorch_vabo import ExperimentFailed, Study
from botorch_vabo.cli.plants import Program
from botorch_vabo.cli.study_file._study_file import read_study_file

EXAMPLES = Path(__file__).parents[2] / "examples"
FUNCTION = '[function]\ncall = "plant.py:measure"\n'
PROGRAM = '[program]\ncommand = ["{python}", "plant.py", "--valve={valve}"]\n'
CONTEXTS = "[contexts]\nambient = { low = 20, high = 45 }\n"
PLANT = """\
import json, os, sys

def measure(settings):
    print("chatter")
    valve = settings["valve"]
    if valve != 280 and os.path.exists("broken"):
        return 1 / 0
    return {"power": 1220 + valve, "temp": 326 + (280 - valve) / 50, "pid": os.getpid(),
            "seen": settings.get("ambient", -1)}

def conditions():
    return {"ambient": 33}

if __name__ == "__main__":
    print(json.dumps(measure({"valve": float(sys.argv[1].split("=")[1])}), indent=1))
"""


@pytest.fixture
def plant(write_study):
    Path("plant.py").write_text(PLANT)


def finished_trials():
    trials = Study.load("s.db").trials
    assert [trial.status for trial in trials] == ["completed"] * 4
    assert all(t.outcomes["power"] == 1220 + t.parameters["valve"] for t in trials)
    return trials


@pytest.mark.parametrize("table", [FUNCTION, PROGRAM])
@pytest.mark.parametrize("workers", [1, 2])
def test_a_function_or_program_is_tuned(vabo, write_study, plant, table, workers):
    write_study(table)
    answer = vabo(f"run s.toml --workers {workers} --json")
    assert answer.json["finished"] and "4/4" in answer.err
    trials = finished_trials()
    vabo("run s.toml")
    assert Study.load("s.db").trials == trials


def test_on_dask(vabo, write_study, plant):
    from distributed import LocalCluster

    write_study(PROGRAM)
    options = {"processes": False, "n_workers": 1, "threads_per_worker": 2}
    with LocalCluster(
        protocol="tcp", host="127.0.0.1", dashboard_address=None, **options
    ) as cluster:
        assert vabo("run s.toml --quiet --dask", cluster.scheduler_address).err == ""
        assert sum(w.state.executed_count for w in cluster.workers.values()) == 5
    finished_trials()


def test_an_error_in_the_function_stops_the_run_and_it_resumes(vabo, write_study, plant):
    write_study(FUNCTION)
    Path("broken").touch()
    error = vabo("run s.toml --quiet", code=1).err
    assert "ZeroDivisionError" in error and "plant.py, line 7" in error
    assert "Traceback" not in error and "vabo run --pending" in error
    Path("broken").unlink()
    assert "may have run" in vabo("run s.toml", code=5).err
    (left,) = Study.load("s.db").pending
    vabo("run s.toml --pending rerun")
    assert finished_trials()[0].parameters == left.parameters
    assert len(Study.load("s.db").observations) == 1


@pytest.mark.parametrize(
    ("table", "options", "cause"),
    [
        (FUNCTION.replace("measure", "mesure"), "", "Did you mean 'measure'"),
        (FUNCTION.replace("plant.py", "none.py"), "", "There is no file"),
        (FUNCTION.replace("plant.py", "no_such_module"), "", "ModuleNotFoundError"),
        (FUNCTION, "--workers 0", "between 1 and"),
        (FUNCTION, "ambient=3", "no contexts"),
        (FUNCTION + CONTEXTS, "", "ambient=..."),
        (PROGRAM.replace("{valve}", "{vlave}"), "", "Did you mean 'valve'"),
        (PROGRAM.replace("{python}", "./simulate -x"), "", "Cannot find the program"),
        ('[fmu]\npath = "plant.py"\n', "", "not an FMU"),
    ],
)
def test_a_wrong_plant_is_found_before_anything_is_stored(
    vabo, write_study, plant, table, options, cause
):
    write_study(table)
    assert cause in vabo(f"run s.toml {options}", code=2).err
    assert not Path("s.db").exists()


@pytest.mark.parametrize(("given", "ambient"), [("", 33), ("ambient=25", 25)])
def test_conditions_are_measured_or_given(vabo, write_study, plant, given, ambient):
    write_study(FUNCTION + CONTEXTS + '[run]\ncontext = "plant.py:conditions"\n')
    vabo(f"run s.toml {given}")
    assert {(t.context["ambient"], t.outcomes["seen"]) for t in finished_trials()} == {
        (ambient, ambient)
    }


def test_a_program_is_told_the_conditions_that_are_measured(vabo, write_study, plant):
    program = PROGRAM.replace('}"]', '}", "{ambient}"]')
    write_study(program + CONTEXTS + '[run]\ncontext = "plant.py:conditions"\n')
    Path("plant.py").write_text(
        PLANT.replace('{"valve":', '{"ambient": float(sys.argv[2]), "valve":')
    )
    vabo("run s.toml")
    assert {trial.outcomes["seen"] for trial in finished_trials()} == {33}


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("valve = 280", "valve = 2800", "valve = 2800.0 is outside"),
        ("low = 200, high = 300", "values = [200, 210, 250]", "valve = 280.0 is outside"),
        ("[units]", "[[constraints]]\nweights = { valve = 1 }\nupper = 270\n[units]", "It breaks"),
    ],
)
def test_a_safe_point_that_the_file_rules_out_is_never_run(vabo, write_study, old, new, cause):
    write_study(FUNCTION, (old, new))
    Path("plant.py").write_text("def measure(settings): open('ran', 'w').close()")
    assert f"[[safe_points]] 1: {cause}" in vabo("run s.toml", code=2).err
    assert not Path("ran").exists() and not Path("s.db").exists()


def test_a_tool_that_the_function_starts_stays_out_of_the_json(write_study):
    write_study(FUNCTION, ("horizon = 4", "horizon = 1"))
    tool = "import subprocess; subprocess.run([sys.executable, '-c', 'print(1234567)'])"
    Path("plant.py").write_text(PLANT.replace('print("chatter")', tool))
    command = [sys.executable, "-m", "botorch_vabo.cli", "run", "s.toml", "--json"]
    answer = subprocess.run(command, capture_output=True, check=True)
    assert json.loads(answer.stdout)["finished"] and b"1234567" in answer.stderr


def script(folder, code, *arguments, **options):
    return Program(["{python}", "-c", code, *arguments], folder, **options)


def test_a_program_gets_its_settings_untouched_by_any_shell(tmp_path):
    echo = "import json, sys; print(json.dumps(dict(args=sys.argv[1:], **json.load(sys.stdin))))"
    settings = {"mode": "a b; echo $HOME {x}", "on": True, "x": 0.1 + 0.2}
    answer = script(tmp_path, echo, "{mode}", "{on}", "{{{x}}}")(settings)
    assert answer == {"args": [settings["mode"], "true", "{0.30000000000000004}"], **settings}


@pytest.mark.parametrize(
    ("code", "cause", "readings"),
    [
        (
            "print('{{\"temp\": 340}}'); exit('it tripped')",
            "exit code 1. it tripped",
            {"temp": 340},
        ),
        ("print('{{\"temp\": 300}}'); exit(139)", "exit code 139", {}),
        ("print('power 3')", "no JSON object", {}),
        ("print('{{\"temp\": 1}}'); print('{{\"temp\": ')", "no JSON object", {}),
    ],
)
def test_a_program_that_goes_wrong_is_a_failed_experiment(tmp_path, code, cause, readings):
    with pytest.raises(ExperimentFailed, match=cause) as caught:
        script(tmp_path, code)({})
    assert caught.value.outcomes == readings


def test_a_program_that_hangs_is_stopped(tmp_path):
    with pytest.raises(ExperimentFailed, match=r"timeout of 0\.3 s"):
        script(tmp_path, "import time; time.sleep(600)", timeout=0.3)({})


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ending_the_run_ends_its_program(write_study):
    write_study(PROGRAM)
    Path("plant.py").write_text(
        "import signal, time\n"
        "signal.signal(signal.SIGTERM, lambda *_: (open('ended', 'w'), exit()))\n"
        "open('began', 'w'); time.sleep(120)"
    )
    command = [sys.executable, "-m", "botorch_vabo.cli", "run", "s.toml", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        while not Path("began").exists() and process.poll() is None:
            time.sleep(0.05)
        process.send_signal(signal.SIGTERM)
        out, err = process.communicate()
    assert process.returncode == 130 and json.loads(out)["error"]["kind"] == "interrupted"
    assert b"Traceback" not in err and Path("ended").exists()


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_lets_the_workers_finish_their_trials(vabo, write_study):
    write_study(FUNCTION)
    vabo("observe s.toml valve=280 power=1500 temp=326")
    Path("plant.py").write_text(
        "import os, time\n"
        "def measure(settings):\n"
        "    open(f'began{os.getpid()}', 'w').close()\n"
        "    while not os.path.exists('go'): time.sleep(0.05)\n"
        "    return {'power': 1500, 'temp': 326}"
    )
    # A shell that starts the tests in the background makes them ignore Ctrl-C.
    start = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
    start += "from botorch_vabo.cli import main; exit(main('run s.toml --workers 2'.split()))"
    options = {"stderr": subprocess.PIPE, "start_new_session": True}
    with subprocess.Popen([sys.executable, "-c", start], **options) as process:
        while len(list(Path().glob("began*"))) < 2 and process.poll() is None:
            time.sleep(0.05)
        os.killpg(process.pid, signal.SIGINT)
        Path("go").touch()
        _, err = process.communicate()
    assert process.returncode == 130 and b"Traceback" not in err
    assert [trial.status for trial in Study.load("s.db").trials] == ["completed"] * 2


@pytest.fixture
def examples(vabo):
    made = shutil.ignore_patterns("*.db", "*.fmu", "*.html", "__pycache__")
    shutil.copytree(EXAMPLES, "examples", ignore=made)


def test_the_oven_example(vabo, examples):
    assert "Imported 3 of 3" in vabo("import examples/oven.toml examples/oven-log.csv").out
    answer = vabo("run examples/oven.toml --json").json
    assert answer["done"] == 12 and answer["best"]["outcomes"]["cure_time"] < 20


def test_the_fmu_example_runs_as_it_stands(vabo, examples):
    answer = vabo("run examples/vcs.toml --json").json
    study = Study.load("examples/vcs.db")
    assert [trial.status for trial in study.trials] == ["completed"] * 20
    assert answer["best"]["outcomes"]["power"] < 0.95 * study.observations[0].outcomes["power"]

    Path("new").mkdir()
    path = Path("new/s.toml")
    vabo(f"init {path} --fmu examples/vcs.fmu")
    assert "`budget` is missing" in vabo(f"run {path}", code=2).err
    text = path.read_text(encoding="utf-8")
    text = text.replace("# upper = ...", "upper = 331").replace("# budget = ...", "budget = 1")
    path.write_text(text.replace("high = 300", "high = 301"), encoding="utf-8")
    assert "between 200 and 300 counts" in vabo(f"run {path}", code=2).err
    assert not Path("new/s.db").exists()


def test_init_quotes_whatever_an_fmu_declares(vabo):
    def variable(name, causality, kind):
        about = 'description="two&#10;lines {x}" valueReference="1"'
        return (
            f'<ScalarVariable name="{name}" causality="{causality}" {about}>{kind}</ScalarVariable>'
        )

    variables = [
        variable("a.b[1]", "input", '<Integer min="1" max="5" start="2"/>'),
        variable("free", "input", '<Real start="2"/>'),
        variable("der(&quot;y&quot;)", "output", "<Real/>"),
    ]
    with zipfile.ZipFile("m.fmu", "w") as archive:
        archive.writestr(
            "modelDescription.xml",
            '<fmiModelDescription fmiVersion="2.0" modelName="m" guid="1">'
            f'<CoSimulation modelIdentifier="m"/><ModelVariables>{"".join(variables)}'
            "</ModelVariables><ModelStructure/></fmiModelDescription>",
        )
    vabo("init --fmu m.fmu")
    path = Path("study.toml")
    text = (
        path.read_text()
        .replace("# upper = ...", "upper = 1")
        .replace("# budget = ...", "budget = 1")
    )
    path.write_text(text)
    file = read_study_file(path)
    assert file.safe_points == [{"a.b[1]": 2}] and file.definition["minimize"] == 'der("y")'
    assert file.definition["parameters"]["a.b[1]"].step == 1
    assert "# free = { low = ..., high = ... }" in text
