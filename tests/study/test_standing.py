"""Where the plant stands, by the study's record."""

import json
import subprocess
import sys
from itertools import pairwise
from pathlib import Path

import pytest

from botorch_vabo import NoSafePointError, Parameter, StorageError, Study
from botorch_vabo.storage import FileLog
from botorch_vabo.study import record_of
from tests.rig import START, advance, distance, plant, rig

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SLOW = dict.fromkeys("ab", Parameter(0, 1, max_move=0.05))
FAR, NEAR = {"a": 0.5, "b": 0.1}, {"a": 0.17, "b": 0.17}
QUESTION = "Say where the plant stands"


def slow(**options):
    return rig(parameters=SLOW, **{"budget": 100, **options})


def in_steps(path):
    return all(distance(*leg) <= 0.05 + 1e-12 for leg in pairwise(path))


def test_it_follows_results_and_their_corrections():
    assert rig(None).standing is None and rig(None, home=FAR).standing == FAR
    study = slow()
    trial = study.ask()
    assert study.standing == START
    assert study.tell(trial, plant(trial.parameters)).parameters == study.standing
    study.correct(trial, parameters=NEAR)
    assert study.standing == NEAR
    study.add_trial(FAR, plant(FAR))
    study.correct(trial, parameters=START)
    assert study.standing == FAR


def test_it_can_be_stated_and_outlasts_a_reload_and_a_revision(tmp_path):
    study = slow(storage=tmp_path / "s.db")
    study.standing = NEAR
    study.revise(parameters={"c": (0, 1)}, so_far={"c": 0.5})
    assert Study.load(study.storage).standing == {**NEAR, "c": 0.5}
    with pytest.raises(ValueError, match="Unknown parameter 'z'"):
        study.standing = {**NEAR, "c": 0.5, "z": 1}
    study.standing = None
    with pytest.raises(ValueError, match=QUESTION):
        Study.load(study.storage).ask()


def late_tell(study):
    trial = study.ask()
    study.add_trial(FAR, plant(FAR))
    study.tell(trial, plant(trial.parameters))


DOUBTS = {
    "a late result": late_tell,
    "a check or an old reading": lambda study: study.add_observation(FAR, plant(FAR)),
    "a withdrawn experiment": lambda study: study.withdraw(study.add_trial(FAR, plant(FAR))),
}


@pytest.mark.parametrize("doubt", DOUBTS)
def test_when_it_is_unknown_and_matters_nothing_moves_until_it_is_said(doubt):
    study = advance(slow(), 2)
    DOUBTS[doubt](study)
    assert study.standing is None
    with pytest.raises(ValueError, match=rf"a = 0\.5, b = 0\.1.*{QUESTION}"):
        study.ask()
    with pytest.raises(ValueError, match=QUESTION):
        study.run(pytest.fail, park=pytest.fail)
    assert distance(study.ask(current=START).parameters, START) <= 0.05


@pytest.mark.parametrize("doubt", DOUBTS)
def test_without_max_move_it_does_not_matter(doubt):
    study = advance(rig(), 2)
    DOUBTS[doubt](study)
    assert study.standing is None and advance(study, 1).standing == study.trials[-1].parameters


@pytest.mark.parametrize("rows", [1, 2])
def test_a_log_does_not_move_the_plant(rows):
    study = slow()
    study.add_observations([FAR | plant(FAR)] * rows)
    trial = study.ask()
    assert study.standing == START and "earlier data" not in trial.note


def test_a_start_that_only_a_log_gives_is_named_as_that():
    study = slow(start=None)
    study.add_observations([NEAR | plant(NEAR), START | plant(START)])
    assert "counts from a = 0.2, b = 0.2" in study.ask().note


def test_of_two_pending_trials_that_are_too_far_apart_the_older_is_barred():
    study = slow()
    first = study.ask()
    away = {k: 0.2 - 0.049 * (1 if v > 0.2 else -1) for k, v in first.parameters.items()}
    study.add_observation(away, plant(away))
    second = study.ask(current=away, fixed={"a": away["a"]})
    study.standing = START
    assert record_of(study).overtaken == {0: "a later trial is further away than `max_move` allows"}
    assert distance(first.parameters, second.parameters) > 0.05


def test_during_a_trial_of_a_run_nobody_knows_and_after_it_everyone_does():
    study, during, after = slow(horizon=2), [], []
    study.run(
        lambda p: during.append(study.standing) or plant(p),
        callback=lambda trial: after.append(study.standing == trial.parameters),
        progress=False,
    )
    assert (during, after) == ([None, None], [True, True])


def test_a_stop_that_fails_leaves_the_plant_at_either_end_of_that_step():
    study, stops = advance(slow(home=START), 6), []

    def park(settings):
        stops.append(settings)
        if len(stops) == 2:
            raise OSError("no connection")

    with pytest.raises(ZeroDivisionError, match="was not parked"):
        study.run(lambda p: 1 / 0, park=park, progress=False)
    study.cancel(6)
    after = study.ask().parameters
    assert study.standing is None and all(distance(after, stop) <= 0.05 + 1e-12 for stop in stops)


@pytest.fixture
def full_disk(monkeypatch):
    """Gives a function that makes all further writes fail."""
    real = FileLog.transaction

    def transaction(log, since, *, write):
        if write:
            raise StorageError("The disk may be full.")
        return real(log, since, write=write)

    return lambda: monkeypatch.setattr(FileLog, "transaction", transaction)


def test_parking_that_cannot_be_recorded_makes_the_position_unknown(
    tmp_path, full_disk, monkeypatch
):
    study, path = advance(slow(home=START, storage=tmp_path / "s.db"), 6), []
    with pytest.raises(
        StorageError, match=r"parked at home: a = 0\.2, b = 0\.2\. The study could not"
    ):
        study.run(
            lambda p: full_disk() or path.append(p) or plant(p), park=path.append, progress=False
        )
    monkeypatch.undo()
    assert in_steps(path) and path[-1] == START
    study = Study.load(study.storage)
    study.tell(6, plant(path[0]))
    assert [file.name for file in tmp_path.iterdir()] == ["s.db"]
    with pytest.raises(ValueError, match=QUESTION):
        Study.load(study.storage).run(pytest.fail)


def test_if_not_even_that_can_be_kept_the_plant_stays(tmp_path, full_disk, monkeypatch):
    study = advance(slow(home=START, storage=tmp_path / "s.db"), 6)

    def measure(settings):
        full_disk()
        monkeypatch.setattr(Path, "touch", lambda _: open(tmp_path / "no" / "folder"))  # noqa: SIM115
        return plant(settings)

    with pytest.raises(StorageError, match=r"was not parked\. Leave it at a = 0\.2"):
        study.run(measure, park=pytest.fail, progress=False)


class TestTheWayHome:
    def warm_day(self, **options):
        study = slow(home=START, contexts={"t": (0, 1)}, horizon=9, budget=0.1)
        path = [START]
        study.run(
            lambda p: path.append(p) or plant(p),
            context=lambda: {"t": float(len(study.trials) >= 8)},
            progress=False,
            **{name: path.append for name in options},
        )
        return study, path

    def test_a_run_walks_there_and_goes_on(self):
        study, path = self.warm_day(park=True)
        assert distance(study.trials[7].parameters, START) > 0.1
        assert study.finished and study.trials[8].home and in_steps(path)

    def test_without_park_the_refusal_names_it(self):
        with pytest.raises(NoSafePointError, match="a run with `park` walks there"):
            self.warm_day()

    def test_so_it_does_for_the_first_measurement(self):
        study, path = slow(start=None, home=START, horizon=1), [FAR]
        study.run(
            lambda p: path.append(p) or plant(p), current=FAR, park=path.append, progress=False
        )
        assert in_steps(path) and study.observations[0].parameters == START


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs fork")
def test_no_kill_makes_the_plant_jump(tmp_path):
    line = [sys.executable, "-m", "tests.study.kills", tmp_path, "20"]
    done = subprocess.run(line, capture_output=True, text=True, cwd=Path(__file__).parents[2])
    assert done.returncode == 0, done.stderr
    seen = json.loads(done.stdout)
    assert seen["moves"] > 40 and seen["left_unknown"] > 0


def test_a_start_outside_the_bounds_leaves_the_one_before_in_doubt():
    study = slow()
    study.add_observation({"a": -0.01, "b": 0.4}, plant({"a": -0.01, "b": 0.4}))
    assert "was last known to be" in study.ask().note


def test_a_run_asks_if_a_log_and_home_disagree_and_else_says_what_it_assumes(caplog):
    study = slow(start=None, home=FAR, horizon=1)
    study.add_observations([START | plant(START)])
    with pytest.raises(ValueError, match=QUESTION):
        study.run(pytest.fail, park=pytest.fail)
    study.extend(home=NEAR)
    study.run(lambda p: plant(p) if "last known to be" in caplog.text else None, progress=False)


@pytest.mark.parametrize("reopen", ["extend", "correct", "revise"])
def test_after_a_stop_it_is_assumed_until_someone_says_so_or_a_trial_has_run(reopen):
    study = advance(slow(horizon=2 if reopen == "extend" else 9), 2)
    assert not record_of(study).position.assumed
    if reopen == "extend":
        study.extend(horizon=9, delta=0.2)
    elif reopen == "correct":
        study.correct(1, {"heat": 399}), study.correct(1, plant(study.standing))
    else:
        study.revise(parameters={"a": Parameter(0, 2, max_move=0.05)})
    assert "was last known to be" in advance(study, 1).trials[-1].note
    assert not record_of(study).position.assumed


def test_what_a_run_has_parked_is_not_assumed():
    study = slow(horizon=2)
    study.run(plant, park=lambda settings: None, progress=False)
    study.extend(horizon=3)
    assert not record_of(study).position.assumed


def test_a_refused_ask_keeps_where_the_plant_was_said_to_be():
    study, hot, path = slow(budget=0, home=START, horizon=1), {"a": 0.9, "b": 0.9}, []
    with pytest.raises(NoSafePointError):
        study.ask(current=hot)
    assert study.standing == hot
    study.run(lambda p: path.append(p) or plant(p), park=path.append, progress=False)
    assert in_steps([hot, *path])


@pytest.mark.parametrize("on_pending", ["keep", "rerun"])
def test_parking_counts_a_trial_that_a_person_may_have_applied(on_pending):
    study = advance(slow(home=START), 3)
    before, applied, stops = study.standing, study.ask().parameters, []
    study.correct(0, {"heat": 399})
    study.run(pytest.fail, park=stops.append, on_pending=on_pending, progress=False)
    assert stops[-1] == START and in_steps([applied, *stops]) and in_steps([before, *stops])


def test_parking_leaves_two_possible_places_that_are_both_beyond_a_limit():
    study, stops = slow(home=START), []
    hot, aside = {"a": 0.6, "b": 0.7}, {"a": 0.65, "b": 0.65}
    study.cancel(study.ask())
    study.add_trial(hot, plant(hot) | {"heat": 399})
    study.add_observation(aside, plant(aside))
    assert study.standing is None
    study.run(pytest.fail, park=stops.append, progress=False)
    assert stops[-1] == START and in_steps([hot, *stops]) and in_steps([aside, *stops])
