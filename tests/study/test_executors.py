"""What a plant raises on a worker reaches the study whole, and the plant runs once."""

import threading
import traceback
import uuid
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import pytest
from distributed import Client

from botorch_vabo import ExperimentFailed, TrialStatus
from tests.study.studies import new_study, quick_engine  # noqa: F401

pytestmark = pytest.mark.usefixtures("quick_engine")
LONG = "x" * 20_000  # twice what Dask lets through in an exception


class Trip(ExperimentFailed):
    """Pickle cannot rebuild it, as with most exceptions that have arguments of their own."""

    def __init__(self, *, heat):
        super().__init__("tripped", {"g": heat})


class Locked(Exception):
    def __init__(self):
        super().__init__("the port is taken")
        self.lock = threading.Lock()


def raising(make_error, folder, settings):
    (folder / uuid.uuid4().hex).touch()
    raise make_error()


def run(study, executor, make_error, folder):
    study.run(partial(raising, make_error, folder), executor=executor, progress=False)


@pytest.fixture(scope="module")
def dask():
    options = {"n_workers": 1, "threads_per_worker": 1, "dashboard_address": "127.0.0.1:0"}
    with Client(host="127.0.0.1", **options) as client:
        yield client


@pytest.mark.parametrize("retries", [0, 2])
@pytest.mark.parametrize(
    ("make_error", "reason"),
    [
        (partial(ExperimentFailed, "tripped", {"g": 0.5}), "tripped"),
        (partial(ExperimentFailed, LONG, {"g": 0.5}), LONG),
        (partial(Trip, heat=0.5), "tripped"),
    ],
    ids=["short", "long", "subclass"],
)
def test_dask_keeps_a_failures_readings(dask, tmp_path, retries, make_error, reason):
    study = new_study(horizon=1)
    run(study, dask.get_executor(retries=retries), make_error, tmp_path)
    (trial,) = study.trials
    assert (trial.status, trial.outcomes, trial.failure) == (TrialStatus.FAILED, {"g": 0.5}, reason)
    assert len(list(tmp_path.iterdir())) == 1


@pytest.mark.parametrize(
    ("make_error", "kind", "text"),
    [
        (partial(KeyError, "valve"), KeyError, "valve"),
        (Locked, RuntimeError, "Locked: the port is taken"),
    ],
)
def test_a_retry_does_not_hide_a_mistake_in_the_plant(dask, tmp_path, make_error, kind, text):
    with pytest.raises(kind, match=text) as caught:
        run(new_study(), dask.get_executor(retries=2), make_error, tmp_path)
    assert "in raising" in "".join(traceback.format_exception(caught.value))
    assert len(list(tmp_path.iterdir())) == 1


def test_a_process_pool_keeps_the_readings_of_a_subclass(tmp_path):
    study = new_study(horizon=1)
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        run(study, pool, partial(Trip, heat=0.5), tmp_path)
    assert study.trials[0].outcomes == {"g": 0.5}
