import dataclasses
import itertools
import math
import multiprocessing
import os
import signal
import threading
import uuid
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, ThreadPoolExecutor

import pytest

from botorch_vabo import ExperimentFailed, Limit, StorageError, Study
from botorch_vabo.study.run import _executors
from tests.study.studies import START, new_study, plant, propose_at_random
from tests.study.studies import quick_engine as quick_engine

pytestmark = pytest.mark.usefixtures("quick_engine")
PATIENCE = 120  # seconds; only reached if a test is about to fail


def scripted(*steps):
    """A plant whose first calls return, raise or call what is listed; None measures as usual."""
    steps = iter(steps)

    def measure(settings):
        measure.calls.append(settings)
        step = next(steps, None)
        if isinstance(step, BaseException):
            raise step
        result = step() if callable(step) else step
        return plant(settings) if result is None else result

    measure.calls = []
    return measure


def statuses(study):
    return [trial.status for trial in study.trials]


def press_ctrl_c():
    signal.raise_signal(signal.SIGINT)


def test_a_run_measures_the_safe_points_for_free_and_shows_progress(capsys):
    study, measure, told = new_study(started=False), scripted(), []
    best = study.run(measure, [START, START], callback=told.append)
    assert measure.calls == [START, START, *(trial.parameters for trial in study.trials)]
    assert (told, best, len(study.observations)) == (study.trials, study.best, 2)
    assert statuses(study) == ["completed"] * 6
    shown = capsys.readouterr().err
    assert "6/6" in shown
    assert "budget left: g 4" in shown


def test_a_run_stops_at_an_overrun():
    study = new_study(limits=[Limit("g", upper=0, budget=4)], delta=0.5)
    study.run(scripted(None, {"f": 0, "g": 3}), progress=False)
    assert (len(study.trials), study.remaining) == (2, {"g": -5})


def test_failures_keep_their_good_readings_and_the_run_goes_on(caplog):
    study = new_study(limits=[Limit("g", upper=0, budget=4, failure_cost=0.5)])
    measure = scripted(
        ExperimentFailed("tripped", {"g": 1.0, "f": math.nan}),
        {"f": 1.0, "g": math.inf},
        {"g": -1.0, "ff": 2.0},
        {"f": 1.0, "g": -1.0, "x": 0.3, "extra": 2.0, "log": "fine"},
    )
    study.run(measure, progress=False)
    assert statuses(study) == ["failed"] * 3 + ["completed"] * 3
    assert [trial.outcomes for trial in study.trials[:4]] == [
        {"g": 1},
        {"f": 1},
        {"g": -1},
        {"f": 1, "g": -1, "extra": 2},
    ]
    assert study.spent == {"g": 1.5}
    assert "Trial 0 failed. tripped" in caplog.text
    assert "No usable reading of ['f'] in {'g': -1.0, 'ff': 2.0}" in study.trials[2].failure


def test_a_safe_point_that_fails_stops_the_run():
    study = new_study(started=False)
    with pytest.raises(ExperimentFailed, match=r"safe point .* reading of \['g'\]"):
        study.run(scripted({"f": 1, "gg": 0}), [START], progress=False)
    assert study.observations == study.trials == []


@pytest.mark.parametrize(
    ("step", "error"),
    [(KeyError("bug"), KeyError), (3.0, TypeError), (press_ctrl_c, KeyboardInterrupt)],
)
def test_any_other_exception_is_raised_and_its_trial_stays_pending(step, error):
    study = new_study()
    with pytest.raises(error) as caught:
        study.run(scripted(None, step), progress=False)
    assert statuses(study) == ["completed", "pending"]
    assert "Trials [1] are left pending" in caught.value.__notes__[0]
    assert study.reserved == {"g": 4}


@pytest.fixture
def interrupted(tmp_path):
    study = new_study(started=False, storage=tmp_path / "study.db")
    with pytest.raises(KeyboardInterrupt):
        study.run(scripted(None, None, press_ctrl_c), [START], progress=False)
    return Study.load(study.storage)


def test_a_trial_left_pending_needs_a_decision(interrupted):
    measure = scripted()
    with pytest.raises(RuntimeError, match=r"Trials \[1\] are pending, and may have run"):
        interrupted.run(measure, [START])
    assert measure.calls == []


def test_rerunning_it_goes_on_as_if_uninterrupted(interrupted):
    measure, uninterrupted = scripted(), new_study()
    interrupted.run(measure, [START], on_pending="rerun", progress=False)
    uninterrupted.run(plant, progress=False)
    assert interrupted.trials == uninterrupted.trials
    assert measure.calls == [trial.parameters for trial in uninterrupted.trials[1:]]


@pytest.mark.parametrize(
    ("choice", "status", "spent"), [("fail", "failed", 4), ("keep", "pending", 0)]
)
def test_it_can_be_charged_or_kept(interrupted, choice, status, spent):
    interrupted.run(plant, on_pending=choice, progress=False)
    assert statuses(interrupted) == ["completed", status] + ["completed"] * 4
    assert interrupted.spent == {"g": spent}


def test_nothing_is_rerun_after_an_overrun():
    study, measure = new_study(delta=0.5), scripted()
    study.tell(study.ask_batch(2)[0], {"f": 0, "g": 3})
    study.run(measure, on_pending="rerun", progress=False)
    assert (measure.calls, statuses(study)) == ([], ["completed", "pending"])


def test_conditions_are_read_before_each_trial_and_stale_trials_are_not_rerun():
    study, clock = new_study(contexts={"ambient": (0, 40)}, horizon=2), itertools.count(21)
    study.ask({"ambient": 5})
    measure = scripted(None, None, {"f": 0, "g": -1, "ambient": 30})
    study.run(
        measure,
        [{"x": 0, "y": 0}],
        context=lambda: {"ambient": next(clock)},
        on_pending="rerun",
        progress=False,
    )
    assert statuses(study) == ["cancelled", "completed", "completed"]
    recorded = [*study.observations[1:], *study.trials[1:]]
    assert [trial.context["ambient"] for trial in recorded] == [21, 22, 30]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"safe_points": [START, {"x": 0}]}, "Missing parameter"),
        ({"safe_points": [START, {**START, "x": 2800}]}, "x = 2800.0 is outside its range"),
        ({"workers": 2}, "needs an `executor`"),
        ({"executor": "threads"}, "get_executor"),
        ({"context": {"ambient": 3}}, "must be a function"),
        ({"on_pending": "re-run"}, "Did you mean 'rerun'"),
    ],
)
def test_bad_options_are_refused_before_any_experiment(options, message):
    measure = scripted()
    with pytest.raises(ValueError, match=message):
        new_study(started=False).run(measure, **{"safe_points": [START], **options})
    assert measure.calls == []


def test_ctrl_c_waits_until_a_result_is_stored(monkeypatch):
    study = new_study()
    tell = study.tell
    monkeypatch.setattr(study, "tell", lambda *a, **k: (press_ctrl_c(), tell(*a, **k))[1])
    with pytest.raises(KeyboardInterrupt):
        study.run(plant, progress=False)
    assert statuses(study) == ["completed"]
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_reading_that_cannot_be_stored_is_in_the_error(tmp_path):
    study = new_study(storage=tmp_path / "study.db")

    def lose_the_file():
        study.storage.write_bytes(b"")
        return {"f": 0.125, "g": -1}

    with pytest.raises(StorageError) as caught:
        study.run(scripted(lose_the_file), progress=False)
    assert "gave {'f': 0.125, 'g': -1}" in caught.value.__notes__[0]


def test_workers_are_kept_busy_within_one_budget():
    study, together, others_done = new_study(horizon=8), threading.Barrier(3), threading.Event()

    def meet():
        together.wait(PATIENCE)

    def meet_and_dawdle():
        meet()
        assert others_done.wait(PATIENCE)

    def check(_):
        assert len(study.pending) <= 3
        assert study.reserved["g"] <= 4 + 1e-12
        if statuses(study).count("completed") == 7:
            others_done.set()

    with ThreadPoolExecutor(3) as pool:
        measure = scripted(meet_and_dawdle, meet, meet)
        study.run(measure, executor=pool, callback=check, progress=False)
    assert statuses(study) == ["completed"] * 8
    # The last trial may also take the share of a worker that has nothing more to do.
    assert [trial.reserved["g"] for trial in study.trials[:7]] == pytest.approx([4 / 3] * 7)


def test_a_trial_is_not_started_if_an_overrun_came_in_while_it_was_chosen(quick_engine):
    study, choosing, arrived = new_study(delta=0.5), threading.Event(), threading.Event()

    def overrun():
        assert choosing.wait(PATIENCE)
        return {"f": 0, "g": 3}

    def propose(problem, history, *arguments, **options):
        if len(history) == 3:
            choosing.set()
            pool.submit(arrived.set)
            assert arrived.wait(PATIENCE)
        return propose_at_random(problem, history, *arguments, **options)

    quick_engine.propose, measure = propose, scripted(None, overrun)
    with ThreadPoolExecutor(1) as pool:
        study.run(measure, executor=pool, workers=2, progress=False)
    assert (len(measure.calls), statuses(study)) == (2, ["completed", "completed", "cancelled"])


@pytest.mark.filterwarnings("ignore::botorch_vabo.ReadingWarning")
@pytest.mark.parametrize("news", ["a break", "a veto"])
def test_a_trial_is_not_started_if_news_against_it_came_in_meanwhile(quick_engine, news):
    study, choosing, arrived = new_study(horizon=3), threading.Event(), threading.Event()

    def slowly():
        assert choosing.wait(PATIENCE)
        return {"f": 0, "g": 0.1 if news == "a break" else -1}

    def propose(problem, history, *arguments, **options):
        trial = propose_at_random(problem, history, *arguments, **options)
        if trial.index != 2:
            return trial
        choosing.set()
        pool.submit(arrived.set)
        assert arrived.wait(PATIENCE)
        return dataclasses.replace(trial, parameters=history[-2].parameters)

    def operator(trial):
        if news == "a veto" and trial.index == 1:
            study.cancel(2, veto=True)

    quick_engine.propose, measure = propose, scripted(None, slowly)
    with ThreadPoolExecutor(1) as pool:
        study.run(measure, executor=pool, workers=2, callback=operator, progress=False)
    assert study.trials[2].parameters == study.trials[1].parameters
    assert statuses(study) == ["completed", "completed", "cancelled", "completed"]
    assert len(measure.calls) == 3


@pytest.mark.parametrize("presses", [1, 2])
def test_ctrl_c_keeps_finished_awaits_running_and_cancels_queued_trials(monkeypatch, presses):
    study, release, busy = new_study(), threading.Event(), threading.Event()
    real_wait, calls = _executors.wait, itertools.count(1)

    def dawdle():
        busy.set()
        release.wait(PATIENCE)

    def interrupted_wait(futures, **options):
        if not futures:
            return None
        assert busy.wait(PATIENCE)
        if next(calls) <= presses:
            press_ctrl_c()
        if presses == 1:
            release.set()
        return real_wait(futures, **options)

    monkeypatch.setattr(_executors, "wait", interrupted_wait)
    with ThreadPoolExecutor(1) as pool:
        with pytest.raises(KeyboardInterrupt):
            study.run(scripted(None, dawdle), executor=pool, workers=3, progress=False)
        release.set()
    assert statuses(study) == ["completed", "completed" if presses == 1 else "pending", "cancelled"]


def test_a_broken_process_pool_fails_its_trial_and_stops_the_run():
    study = new_study()

    class Doomed:
        def __call__(self, settings): ...

        def __reduce__(self):
            return os._exit, (1,)

    pool = ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn"))
    with pool, pytest.raises(BrokenExecutor):
        study.run(Doomed(), executor=pool, progress=False)
    assert (statuses(study), study.spent) == (["failed", "cancelled"], {"g": 4})


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
@pytest.mark.filterwarnings("ignore::botorch_vabo.ReadingWarning")
def test_dask_neither_repeats_nor_skips_an_experiment_when_a_worker_is_killed(
    tmp_path, quick_engine
):
    from distributed import Client, LocalCluster

    # The same settings every time, which Dask would gladly answer from its cache.
    quick_engine.propose = lambda *arguments, **options: dataclasses.replace(
        propose_at_random(*arguments, **options), parameters=START
    )
    started = tmp_path / "started"
    started.mkdir()

    def measure(settings):
        def first_to(name):
            try:
                (tmp_path / name).touch(exist_ok=False)
            except FileExistsError:
                return False
            return True

        (started / uuid.uuid4().hex).touch()
        if first_to("die"):
            os.kill(os.getpid(), signal.SIGKILL)
        if first_to("trip"):
            raise ExperimentFailed("tripped", {"g": 0.5})
        return {"f": 1.0, "g": -1.0}

    study = new_study(horizon=8)
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            local_directory=str(tmp_path),
        ) as cluster,
        Client(cluster) as client,
    ):
        study.run(measure, executor=client.get_executor(), progress=False)
    lost, tripped = sorted((t for t in study.trials if t.failure), key=lambda t: t.failure)
    assert len(list(started.iterdir())) == len(study.trials) == 8
    assert "worker was lost" in lost.failure
    assert lost.reserved == {"g": pytest.approx(2)}
    assert (tripped.failure, tripped.outcomes) == ("tripped", {"g": 0.5})
    assert study.spent == {"g": pytest.approx(2.25)}
