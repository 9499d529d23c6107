"""Faults stay in the worker, and workers leave nothing behind."""

import gc
import pickle
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from math import exp

import psutil
import pytest

from botorch_vabo import ExperimentFailed
from botorch_vabo.fmu import FMUPlant
from tests.fmu.lag import Fault, edit

CS, ME = "co-simulation", "model-exchange"
Y_AT_REST = pytest.approx(2 * (1 - exp(-4)), rel=1e-3)


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("interface", [CS, ME])
def test_errors_carry_the_fmus_message(lags, version, interface):
    with FMUPlant(lags[version], ["y"], interface=interface) as plant:
        for fault, message in [
            (Fault.ERROR, "(?s)status 3.*pressure is 99 bar"),
            (Fault.DISCARD, "status 2"),
            (Fault.TERMINATE, r"ended the simulation after 1(\.\d+)? of 4 s"),
        ]:
            with pytest.raises(ExperimentFailed, match=message):
                plant({"u": 6, "fault": fault})


@pytest.mark.parametrize(
    ("fault", "interface", "message"),
    [
        (Fault.CRASH, CS, r"(?s)crashed \(Segmentation fault\).*the pump has seized"),
        (Fault.EXIT, CS, r"crashed \(exit code 7\)"),
        (Fault.HANG, CS, "(?s)time-out of 3 s.*iterating"),
        (Fault.BLOW_UP, ME, "CVode error"),
    ],
)
def test_the_plant_goes_on_after_a_fault(lags, fault, interface, message):
    timeout = 3 if fault == Fault.HANG else 60
    with FMUPlant(lags[2], ["y"], interface=interface, timeout=timeout) as plant:
        with pytest.raises(ExperimentFailed, match=message):
            plant({"u": 6, "fault": fault})
        assert plant({})["y"] == Y_AT_REST


def test_nan_fails_the_experiment_and_keeps_the_other_readings(lags):
    with (
        FMUPlant(lags[2], ["y", "u"]) as plant,
        pytest.raises(ExperimentFailed, match="y = nan") as caught,
    ):
        plant({"u": 6, "fault": Fault.NOT_A_NUMBER})
    assert caught.value.outcomes == {"u": 6}


def test_an_fmus_chatter_and_files_stay_in_the_worker(lags, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    with FMUPlant(lags[2], ["u"]) as plant:
        assert plant({"u": 6, "fault": Fault.LITTER}) == {"u": 6}
    assert not list(tmp_path.iterdir())
    assert capfd.readouterr() == ("", "")


def test_workers_are_reused_and_retired_before_the_fmu_wears_out(lags, scratch):
    with FMUPlant(lags[2], ["pid"], step_size=4) as plant:
        assert len({plant({})["pid"] for _ in range(260)}) == 2
        assert len(list(scratch.iterdir())) == 1


def test_an_fmu_that_allows_one_instance_gets_a_process_each_time(lags, tmp_path):
    flag = '<CoSimulation canBeInstantiatedOnlyOncePerProcess="true"'
    with FMUPlant(edit(lags[2], tmp_path / "once.fmu", "<CoSimulation", flag), ["pid"]) as plant:
        assert plant({}) != plant({})


def test_threads_get_their_own_answers(lags):
    with FMUPlant(lags[2], ["u"]) as plant, ThreadPoolExecutor(2) as pool:
        assert list(pool.map(plant, [{"u": u} for u in range(10)])) == [{"u": u} for u in range(10)]


def test_a_copy_shares_workers_which_end_with_the_last_reference(lags, scratch):
    plant = FMUPlant(lags[2], ["pid"])
    assert plant({}) == pickle.loads(pickle.dumps(plant))({})
    del plant
    gc.collect()
    assert not list(scratch.iterdir())


def test_an_interrupted_experiment_does_not_answer_for_the_next(lags):
    with FMUPlant(lags[2], ["y"]) as plant:
        plant.check({})
        main = threading.main_thread().ident
        previous = signal.signal(signal.SIGUSR1, signal.default_int_handler)
        try:
            with pytest.raises(KeyboardInterrupt):
                threading.Timer(0.3, signal.pthread_kill, (main, signal.SIGUSR1)).start()
                plant({"u": 6, "fault": Fault.HANG})
        finally:
            signal.signal(signal.SIGUSR1, previous)
        assert plant({})["y"] == Y_AT_REST


def test_a_hung_worker_follows_its_killed_owner(lags, scratch):
    code = f"""
import os, threading
from botorch_vabo.fmu import FMUPlant
plant = FMUPlant({str(lags[2])!r}, ["pid"])
print(int(plant({{}})["pid"]), flush=True)
threading.Timer(0.5, os.kill, (os.getpid(), 9)).start()
plant({{"u": 6, "fault": {Fault.HANG.value}}})
"""
    owner = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert owner.returncode == -9
    wait_until(lambda: not list(scratch.iterdir()) and has_ended(int(owner.stdout)))


def test_a_fork_leaves_its_parents_worker_alone(lags):
    code = f"""
import os, sys
from botorch_vabo.fmu import FMUPlant
with FMUPlant({str(lags[2])!r}, ["pid"]) as plant:
    before = plant({{}})
    if os.fork() == 0:
        sys.exit(plant({{}}) == before)
    assert os.wait()[1] == 0 and plant({{}}) == before
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_replaced_file_is_not_run_as_the_same_plant(lags, tmp_path):
    path = edit(lags[2], tmp_path / "lag.fmu", "Inflow", "Feed")
    plant = FMUPlant(path, ["y"])
    edit(lags[2], path, "Inflow", "Supply")
    with pytest.raises(ValueError, match="changed since"):
        plant({})


def test_import_loads_no_torch():
    code = (
        "import sys, botorch_vabo.fmu._serve; assert not {'torch', 'CoolProp'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
