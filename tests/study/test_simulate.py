"""`Study.simulate`: a twin's runs are stored apart, and only a twin that works marks failures."""

import copy
import math
import os
import pickle
import signal
import threading
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from itertools import count
from multiprocessing import get_context

import pytest
from distributed import Client

from botorch_vabo import Choice, ExperimentFailed, Limit, NoSafePointError, Study
from tests.study.studies import START, new_study, plant


def simulate(study, twin=plant, runs=20, **options):
    study.simulate(twin, runs, progress=False, **options)
    return study.simulations


def cliff(how, settings):
    if settings["x"] < 0.5:
        return plant(settings)
    if isinstance(how, Exception):
        raise how
    return how


def places(runs):
    return {tuple(run.parameters.values()) for run in runs}


def test_runs_are_stored_as_the_twin_read_them(tmp_path, capsys):
    study = new_study(storage=tmp_path / "s.db")
    study.simulate(lambda settings: {**plant(settings), "extra": 3, "text": "ok"}, runs=12)
    assert "12/12" in capsys.readouterr().err
    runs = Study.load(study.storage).simulations
    assert runs == study.simulations and len(places(runs)) == 12
    for run in runs:
        assert run.outcomes == {**plant(run.parameters), "extra": 3}
        assert not run.failure and not run.from_table


def test_runs_change_neither_the_ledger_nor_an_open_trial():
    def state():
        ledger = study.spent, study.reserved, study.remaining_risk, study.stop_reason
        return ledger, study.trials, study.observations, study.best_reading, study.amendments

    study = new_study()
    study.add_trial({"x": 0.7, "y": 0.5}, {"f": 1, "g": 0.1})
    study.ask()
    before = state()
    assert any(run.outcomes["g"] > 0 for run in simulate(study))
    assert state() == before


def test_a_run_is_no_start():
    study = new_study(started=False)
    assert any(run.outcomes["g"] < 0 for run in simulate(study))
    assert study.best is None and study.pareto == []
    with pytest.raises(NoSafePointError):
        study.ask()


def test_runs_is_the_total_without_the_rows_of_tables():
    study, calls = new_study(), []
    study.add_simulations([{**START, "f": 1}])
    for total, expected in ((8, 8), (8, 8), (5, 8), (11, 11)):
        runs = simulate(study, lambda settings: calls.append(settings) or plant(settings), total)
        assert len(calls) == len(runs) - 1 == expected


def test_a_small_discrete_space_ends_early():
    study = new_study(parameters={"x": Choice([0.2, 0.4, 0.9]), "y": Choice([0.1, 0.5])})
    runs = simulate(study, runs=100)
    assert len(runs) == len(places(runs)) == 6


def test_ctrl_c_keeps_the_runs_and_the_same_call_resumes(tmp_path):
    study, calls = new_study(storage=tmp_path / "s.db"), count(1)

    def twin(settings):
        if next(calls) == 8:
            signal.raise_signal(signal.SIGINT)
        return plant(settings)

    with pytest.raises(KeyboardInterrupt) as stop:
        simulate(study, twin)
    assert "7 of 20 simulated runs are kept" in stop.value.__notes__[0]
    kept = study.simulations
    runs = simulate(Study.load(study.storage), twin)
    assert runs[:7] == kept and len(places(runs)) == 20 and next(calls) == 22


@pytest.mark.parametrize(
    ("how", "reason", "readings"),
    [
        (ExperimentFailed("surge", {"g": 2.0}), "surge", {"g": 2.0}),
        (ZeroDivisionError("singular"), "ZeroDivisionError: singular", {}),
        ({"f": math.nan, "g": 2.0}, "No usable reading in {'f': nan}.", {"g": 2.0}),
        ({"f": math.inf, "g": None}, "No usable reading in {'f': inf, 'g': None}.", {}),
        (ExperimentFailed("no sample", {"g": 2.0}, tripped=False), "", {"g": 2.0}),
        ({"g": 2.0}, "", {"g": 2.0}),
    ],
)
def test_what_a_twin_does_beyond_a_cliff(how, reason, readings):
    runs = simulate(new_study(), partial(cliff, how))
    beyond = [run for run in runs if run.parameters["x"] >= 0.5]
    assert len(runs) == 20 and beyond
    assert all((run.failure, run.outcomes) == (reason, readings) for run in beyond)
    assert not any(run.failure for run in runs if run not in beyond)


@pytest.mark.parametrize("twin", [lambda s: {"g": s["x"]}, lambda s: {"f": math.nan, "g": s["x"]}])
def test_an_outcome_that_the_twin_never_has_is_no_failure(twin):
    runs = simulate(new_study(), twin, 45)
    assert [(run.failure, list(run.outcomes)) for run in runs] == [("", ["g"])] * 45


def diverge(settings):
    raise ExperimentFailed("no licence")


@pytest.mark.parametrize("runs", [3, 50])
@pytest.mark.parametrize(
    ("twin", "kind", "text"),
    [
        (lambda settings: settings["valve"], KeyError, "valve"),
        (lambda settings: {"power": 1}, ValueError, r"at least one of \['f', 'g'\]"),
        (lambda settings: None, ValueError, "must return a mapping"),
        (lambda settings: {"f": math.nan, "g": math.nan}, ValueError, "seems to lie with the twin"),
        (lambda settings: float("x"), ValueError, "seems to lie with the twin"),
        (diverge, ExperimentFailed, "no licence"),
    ],
)
def test_a_mistake_in_the_twin_marks_nothing(twin, kind, text, runs):
    study = new_study()
    with pytest.raises(kind, match=text):
        simulate(study, twin, runs)
    assert study.simulations == []


def test_a_twin_that_breaks_down_midway_marks_nothing():
    study, calls = new_study(), count()
    with pytest.raises(ExperimentFailed, match="no licence"):
        simulate(study, lambda s: plant(s) if next(calls) < 5 else diverge(s), 60)
    assert [run.failure for run in study.simulations] == [""] * 5


def test_a_twin_that_works_only_at_the_start_marks_all_else():
    runs = simulate(new_study(), lambda s: plant(s) if s == START else diverge(s), 35)
    assert len(runs) == 35 and all(run.failure for run in runs if run.parameters != START)


def test_a_misspelt_outcome_is_pointed_out():
    study = Study({"x": (0, 1)}, minimize="f", limits=[Limit("heat", upper=1, budget=1)], horizon=3)
    with pytest.warns(UserWarning, match="Unknown outcome 'Heat'. Did you mean 'heat'"):
        simulate(study, lambda settings: {"f": 1, "Heat": 2}, 3)


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        ({"twin": [{"x": 1}]}, "use `add_simulations`"),
        ({"runs": 0}, "at least 1"),
        ({"runs": 2.5}, "whole number"),
        ({"runs": 5001}, "at most 5000"),
        ({"workers": 2}, "needs an `executor`"),
    ],
)
def test_bad_arguments(arguments, text):
    with pytest.raises(ValueError, match=text):
        simulate(new_study(), **arguments)


def test_threads_run_at_once():
    together, calls = threading.Barrier(2, timeout=60), count()

    def twin(settings):
        if next(calls) < 2:
            together.wait()
        return plant(settings)

    with ThreadPoolExecutor(2) as pool:
        runs = simulate(new_study(), twin, executor=pool)
    assert len(places(runs)) == 20 and not any(run.failure for run in runs)


@pytest.fixture(params=["processes", "dask"])
def executor(request):
    if request.param == "processes":
        with ProcessPoolExecutor(2, mp_context=get_context("spawn")) as pool:
            yield pool
    else:
        options = {"n_workers": 1, "threads_per_worker": 2, "dashboard_address": "127.0.0.1:0"}
        with Client(host="127.0.0.1", **options) as client:
            yield client.get_executor()


def test_other_processes_tell_failures_from_mistakes(executor):
    study = new_study()
    with pytest.raises(KeyError, match="valve"):
        simulate(study, partial(cliff, KeyError("valve")), executor=executor)
    assert not any(run.failure for run in study.simulations)
    runs = simulate(study, partial(cliff, ArithmeticError("stiff")), executor=executor)
    assert len(places(runs)) == 20
    for run in runs:
        assert run.failure == ("ArithmeticError: stiff" if run.parameters["x"] >= 0.5 else "")


def crash(settings):
    os._exit(1)


def test_a_crashed_pool_stops_the_call_and_the_next_goes_on():
    study = new_study()
    simulate(study, runs=4)
    with ProcessPoolExecutor(1, get_context("spawn")) as pool, pytest.raises(BrokenExecutor):
        simulate(study, crash, executor=pool)
    assert [bool(run.failure) for run in study.simulations] == [False] * 4 + [True]
    assert len(places(simulate(study))) == 20


def simulate_stored(path):
    simulate(Study.load(path), runs=30)


@pytest.mark.slow
def test_processes_that_share_a_study_store_each_run_once(tmp_path):
    study = new_study(storage=tmp_path / "s.db")
    with ProcessPoolExecutor(2, mp_context=get_context("spawn")) as pool:
        list(pool.map(simulate_stored, [study.storage] * 2))
    assert len(study.simulations) == len(places(study.simulations)) == 30


def test_a_clearing_elsewhere_stops_the_old_twin():
    study, calls = new_study(), count()

    def twin(settings):
        if next(calls) == 5:
            study.clear_simulations()
        return plant(settings)

    with pytest.raises(ValueError, match="cleared meanwhile"):
        simulate(study, twin)
    assert study.simulations == []


def test_a_knob_that_is_added_meanwhile_has_its_old_value_in_the_runs_under_way():
    study, given = new_study(), []

    def twin(settings):
        given.append(settings)
        if len(given) == 3:
            study.revise(parameters={"z": (0, 9)}, so_far={"z": 4})
        return plant(settings)

    runs = simulate(study, twin, 70)
    assert [run.parameters for run in runs] == [{"z": 4, **settings} for settings in given]
    assert "z" in given[-1]


def test_the_twin_gets_contexts_and_fixed_knobs_and_gives_parts():
    study = new_study(
        started=False,
        parameters={"x": (0, 1), "mode": Choice(["eco", "boost"]), "stages": 3},
        contexts={"ambient": (20, 40)},
        limits=[Limit("g", upper=0, budget=4, worst_of=["a", "b"])],
    )
    runs = simulate(study, lambda s: {"f": s["stages"], "a": s["ambient"], "b": len(s["mode"])})
    assert len({run.context["ambient"] for run in runs}) > 5
    for run in runs:
        assert run.outcomes == {
            "f": 3,
            "a": run.context["ambient"],
            "b": len(run.parameters["mode"]),
        }


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda s: pickle.loads(pickle.dumps(s))])
def test_a_copy_has_runs_of_its_own(duplicate):
    study = new_study()
    runs = simulate(study, runs=5)
    study.simulations[0].outcomes["f"] = -1
    assert simulate(duplicate(study), runs=8)[:5] == runs == study.simulations
