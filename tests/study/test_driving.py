"""One run at a time, its signals, and a plant that is down."""

import os
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from botorch_vabo import AlreadyRunningError, ExperimentFailed, Parameter, PlantDownError, Study
from tests.rig import SQUARE, START, advance, distance, plant, rig

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("stored", [False, True])
def test_a_second_run_is_refused_and_changes_nothing(tmp_path, stored):
    study = rig(horizon=2, storage=tmp_path / "s.db" if stored else None)

    def second():
        other = Study.load(study.storage) if stored else study
        with pytest.raises(AlreadyRunningError, match=r"s\.db" if stored else "this study"):
            other.run(pytest.fail, park=pytest.fail, on_pending="fail", current=START)

    def measure(settings):
        for file in tmp_path.glob("*-driver"):  # as a backup of the folder does
            shutil.copyfile(file, os.devnull)
        second()
        with ThreadPoolExecutor(1) as pool:
            pool.submit(second).result()
        return plant(settings)

    study.run(measure, progress=False)
    assert [trial.status for trial in study.trials] == ["completed"] * 2
    study.run(pytest.fail, progress=False)
    assert [file.name for file in tmp_path.iterdir()] == ["s.db"] * stored


HOLDER = """
import os, sys
from botorch_vabo import Study
def measure(settings):
    if os.fork() == 0:  # a worker that outlives its run
        sys.stdin.read(), os._exit(0)
    print(flush=True), sys.stdin.read()
Study.load(sys.argv[1]).run(measure, progress=False)
"""


@posix
def test_the_lock_holds_between_processes_and_ends_with_its_run(tmp_path):
    study = rig(None, home=START, horizon=1, storage=tmp_path / "s.db")
    line = [sys.executable, "-c", HOLDER, study.storage]
    with subprocess.Popen(line, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        with pytest.raises(AlreadyRunningError):
            study.run(pytest.fail)
        study.add_observation(START, plant(START))
        holder.kill(), holder.wait()
        study.run(plant, progress=False)
    assert study.finished


@posix
@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP"])
class TestSignals:
    @pytest.fixture
    def number(self, name, capsys):  # which puts the streams back
        before = signal.signal(number := getattr(signal, name), signal.SIG_DFL)
        yield number
        signal.signal(number, before)

    def test_it_parks_and_a_further_one_does_not_cut_that_short(self, number):
        study, parked = rig(home=START), []

        def park(settings):
            signal.raise_signal(number)
            parked.append(settings)

        with pytest.raises(SystemExit, match="parked at home") as stop:
            study.run(lambda p: signal.raise_signal(number), park=park, progress=False)
        assert (stop.value.code, parked, study.standing) == (128 + number, [START], START)
        assert signal.getsignal(number) == signal.SIG_DFL

    def test_a_failure_to_park_is_logged_since_python_prints_no_exit(self, number, caplog):
        with pytest.raises(SystemExit):
            rig().run(lambda p: signal.raise_signal(number), park=lambda p: 1 / 0, progress=False)
        assert "The plant was not parked" in caplog.text

    def test_a_handler_of_the_programs_own_stays(self, number):
        study, heard = rig(horizon=1), []
        signal.signal(number, own := lambda *_: heard.append(signal.getsignal(number)))

        def send(settings):
            signal.raise_signal(number)
            return plant(settings)

        study.run(send, park=send, progress=False)
        assert study.finished and heard == [own, own] and signal.getsignal(number) is own


AT_A_TERMINAL = """
import os, sys, time
from tests.rig import START, rig
os.close(os.open(os.ttyname(0), os.O_RDWR))  # which makes it this session's terminal
def park(settings):
    print("parking", flush=True)
    open(sys.argv[1], "w").close()
rig(None, home=START).run(lambda p: print("began", flush=True) or time.sleep(60), park=park)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs a pseudo-terminal")
def test_parking_may_print_to_a_terminal_that_is_gone(tmp_path):
    window, terminal = os.openpty()
    streams = dict.fromkeys(["stdin", "stdout", "stderr"], terminal)
    line = [sys.executable, "-c", AT_A_TERMINAL, tmp_path / "parked"]
    with subprocess.Popen(line, cwd=ROOT, start_new_session=True, **streams):
        os.close(terminal)
        shown = b""
        while b"began" not in shown:
            shown += os.read(window, 1000)
        os.close(window)
    assert (tmp_path / "parked").exists()


@posix
def test_parking_may_print_to_a_pipe_that_is_gone(tmp_path):
    script = AT_A_TERMINAL.replace("os.close(", "# ")
    line = [sys.executable, "-c", script, tmp_path / "parked"]
    with subprocess.Popen(line, cwd=ROOT, stdout=subprocess.PIPE) as run:
        run.stdout.readline(), run.stdout.close()
        run.send_signal(signal.SIGHUP)
    assert (tmp_path / "parked").exists()


class Interlock:
    """It latches after some experiments, and then the plant reads as if it were off."""

    def __init__(self, after, readings=None):
        self.after, self.readings, self.tries = after, readings, []

    def __call__(self, settings):
        self.tries.append(settings)
        if len(self.tries) > self.after:
            raise ExperimentFailed("It is latched.", self.readings, held=["heat"])
        return plant(settings)


@pytest.mark.filterwarnings("ignore::UserWarning")  # a plant that is off reads oddly
class TestAPlantThatIsDown:
    @pytest.mark.parametrize("home", [START, None])
    @pytest.mark.parametrize("readings", [None, {"power": 0, "heat": 290}, {"heat": 290}])
    @pytest.mark.parametrize("max_move", [None, 0.05])
    def test_the_run_stops_parks_and_blames_no_settings(self, home, readings, max_move):
        knobs = dict.fromkeys(SQUARE, Parameter(0, 1, max_move=max_move))
        study, machine, parked = rig(parameters=knobs, home=home), Interlock(4, readings), []
        with pytest.raises(PlantDownError, match=r"Trials \[4, 5, 6\] failed.*It is latched"):
            study.run(machine, park=parked.append, progress=False)
        assert len(machine.tries) == 7 and machine.tries[6] in [START, *machine.tries[:4]]
        assert parked[-1] == START and study.spent == {"heat": 0}
        assert not any(trial.tripped or trial.outcomes for trial in study.trials[4:])
        assert study.best.index < 4 and len(study.amendments) == 3

    def test_a_violation_on_the_way_down_stays_charged(self):
        study = rig(home=START)
        with pytest.raises(PlantDownError):
            study.run(Interlock(0, {"power": 0, "heat": 331.5}), progress=False)
        assert study.spent == {"heat": 0.75}

    def test_the_next_run_begins_with_one_check(self):
        study = rig(home=START, horizon=8)
        with pytest.raises(PlantDownError):
            study.run(Interlock(1), progress=False)
        with pytest.raises(PlantDownError):
            study.run(machine := Interlock(0), progress=False)
        assert machine.tries == [START]
        study.run(plant, progress=False)
        assert [trial.home for trial in study.trials[4:]] == [True, True, False, False]

    def test_if_the_check_passes_the_trips_stand(self):
        study, count = rig(home=START, horizon=5), iter(range(9))
        study.run(lambda p: Interlock(next(count) not in (1, 2))(p), progress=False)
        assert [trial.tripped for trial in study.trials] == [False, True, True, False, False]
        assert study.trials[3].home and distance(study.trials[4].parameters, START) > 0

    def test_settings_that_bring_it_down_a_second_time_stay_a_trip(self):
        study = advance(rig(home=START, horizon=30), 2)
        with pytest.raises(PlantDownError, match="If the first was the cause"):
            study.run(Interlock(0), progress=False)
        with pytest.raises(PlantDownError, match="trial 6 before, so that one stays a trip"):
            study.run(Interlock(1), progress=False)
        assert [trial.index for trial in study.trials if trial.tripped] == [6]

    def test_a_trip_that_a_person_reports_stands(self):
        study = rig(home=START)
        with pytest.raises(ZeroDivisionError):
            study.run(lambda p: 1 / 0, progress=False)
        study.fail(0, held=["heat"], reason="I saw it trip.")
        with pytest.raises(PlantDownError):
            study.run(Interlock(0), progress=False)
        assert [trial.index for trial in study.trials if trial.tripped] == [0]

    def test_it_may_have_taken_none_of_the_settings(self):
        knobs = dict.fromkeys(SQUARE, Parameter(0, 1, max_move=0.05))
        study, machine = rig(parameters=knobs, budget=100), Interlock(4)
        for _ in range(3):
            with pytest.raises(PlantDownError):
                study.run(machine, progress=False)
        tried = [*machine.tries[4:], study.ask().parameters]
        assert max(distance(settings, machine.tries[3]) for settings in tried) <= 0.05 + 1e-12

    def test_workers_stop_too(self):
        study, machine = rig(home=START, horizon=30), Interlock(3)
        with ThreadPoolExecutor(3) as pool, pytest.raises(PlantDownError):
            study.run(machine, executor=pool, progress=False)
        assert len(machine.tries) <= 3 + 5 + 1 and machine.tries[-1] == START

    def test_lost_samples_are_no_outage(self):
        def measure(settings):
            raise ExperimentFailed("No sample.", {"heat": plant(settings)["heat"]}, tripped=False)

        study = rig(home=START, horizon=4)
        study.run(measure, progress=False)
        assert not any(trial.home for trial in study.trials)
