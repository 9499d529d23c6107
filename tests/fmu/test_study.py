"""FMUs under a real study and real executors."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from math import exp, log

import pytest
from distributed import Client

from botorch_vabo import Limit, LinearCost, Study, TrialStatus
from botorch_vabo.fmu import FMUPlant, Outcome
from tests.fmu.lag import Fault
from tests.fmu.test_worker import wait_until


def lag_study(horizon):
    limits = [Limit("peak", upper=15, budget=10)]
    return Study(parameters={"u": (0, 10)}, maximize="y", limits=limits, horizon=horizon, seed=0)


def test_the_study_goes_on_after_a_crash(lags):
    study, faults = lag_study(3), iter([0, Fault.CRASH, 0, 0])
    outputs = {"y": "y", "peak": Outcome("y", "max")}
    with FMUPlant(lags[2], outputs, fixed={"gain": 1}) as plant:
        # The FMU misbehaves only above u = 5.
        study.run(
            lambda settings: plant({"u": 5.5 + settings["u"] / 4, "fault": next(faults)}),
            safe_points=[{"u": 1}],
            progress=False,
        )
    crashed, *later = study.trials
    assert crashed.status == TrialStatus.FAILED
    assert "the pump has seized" in crashed.failure
    assert [trial.status for trial in later] == [TrialStatus.COMPLETED] * 2


def test_an_fmu_as_a_twin_marks_where_it_crashes(lags):
    study = lag_study(3)
    with FMUPlant(lags[2], ["y"], fixed={"fault": int(Fault.CRASH)}) as twin:
        with ThreadPoolExecutor(2) as pool:
            study.simulate(twin, 8, executor=pool, progress=False)
        assert {bool(run.failure) for run in study.simulations} == {True, False}
        for run in study.simulations:
            assert ("the pump has seized" in run.failure) == (run.parameters["u"] > 5)
        other = Study({"inflow": (0, 10)}, maximize="y", limits=[], horizon=3)
        with pytest.raises(ValueError, match="no variable 'inflow'"):
            other.simulate(twin, progress=False)
    assert other.simulations == []


def test_under_dask(lags, scratch):
    study = lag_study(3)
    plant = FMUPlant(lags[3], {"y": "y", "peak": Outcome("y", lambda time, y: y.max())})
    options = {"n_workers": 1, "threads_per_worker": 2, "host": "127.0.0.1"}
    with Client(**options, dashboard_address=None) as client:
        study.run(plant, safe_points=[{"u": 1}], executor=client.get_executor(), progress=False)
        assert 1 <= len(list(scratch.glob("vabo-fmu-*"))) <= 2
        crash = client.submit(plant, {"u": 6, "fault": int(Fault.CRASH)})
        assert "the pump has seized" in str(crash.exception())
    assert len(study.trials) == 3
    for trial in study.trials:
        assert trial.outcomes["peak"] == pytest.approx(2 * trial.parameters["u"] * (1 - exp(-4)))
    wait_until(lambda: not list(scratch.glob("vabo-fmu-*")))


def test_a_process_pool_reuses_its_worker_and_takes_it_along(lags, scratch):
    plant = FMUPlant(lags[2], ["pid"])
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        assert len({reading["pid"] for reading in pool.map(plant, [{}] * 4)}) == 1
    wait_until(lambda: not list(scratch.glob("vabo-fmu-*")))


@pytest.mark.filterwarnings("ignore::botorch_vabo.ReadingWarning")
def test_a_limit_with_per_is_charged_for_the_whole_trajectory(lags):
    limits = [Limit("y", upper=1, budget=100, cost=LinearCost(), per=1)]
    study = Study({"u": (0, 10)}, maximize="y", limits=limits, horizon=1)
    study.add_observation({"u": 0.4}, {"y": 0.78})
    with FMUPlant(lags[2], ["y"]) as plant:
        trial = study.add_trial({"u": 1}, plant.with_traces(["y"])({"u": 1}))
        assert isinstance(plant({"u": 1})["y"], float)
        study.extend(horizon=2, delta=0.1)
        study.run(plant, progress=False)
    # y = 2 (1 − exp(−t)) passes 1 at t = ln 2.
    assert trial.accrued["y"] == pytest.approx(4 - log(2) - 1 + 2 * exp(-4), rel=1e-2)
    assert study.trials[1].traces["y"].duration == pytest.approx(4)


def test_a_tail_shortens_what_is_learnt_and_not_what_is_charged(lags):
    with FMUPlant(lags[2], {"y": Outcome("y", "mean", tail=1)}) as plant:
        trace = plant.with_traces(["y"])({"u": 1})["y"]
        assert trace.duration == pytest.approx(4) and trace.reading == plant({"u": 1})["y"]
