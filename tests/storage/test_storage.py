import json
import math
import os
import random
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

from botorch_vabo import (
    Choice,
    CountCost,
    CustomCost,
    Limit,
    NoSafePointError,
    Parameter,
    Rule,
    StorageError,
    Study,
)
from botorch_vabo.storage import _log
from botorch_vabo.study import record_of
from tests.study.studies import new_study, plant, snapshot
from tests.study.studies import quick_engine as quick_engine

ROOT = Path(__file__).parents[2]
VERSION_1 = ROOT / "tests" / "fixtures" / "study_v1.db"
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs fork and resource limits")


@pytest.fixture
def path(tmp_path):
    return Path(shutil.copy(VERSION_1, tmp_path / "study.db"))


def mishap(scenario, folder):
    command = [sys.executable, "-m", "tests.storage.mishaps", scenario, folder]
    return json.loads(subprocess.check_output(command, cwd=ROOT))


def execute(path, statement):
    with closing(sqlite3.connect(path)) as connection:
        connection.executescript(statement)


def files(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


@posix_only
@pytest.mark.slow
def test_nothing_acknowledged_is_lost_to_a_kill_at_any_moment(tmp_path):
    seen = mishap("kills", tmp_path)
    assert seen["kills"] >= 200
    assert seen["inside_a_write"] > 0
    assert seen["with_a_pending_trial"] > 0


@posix_only
def test_a_full_disk_loses_nothing_and_the_study_goes_on(tmp_path):
    seen = mishap("full_disk", tmp_path)
    assert min(seen["creations_refused"], seen["writes_refused"]) > 10


@posix_only
def test_racing_processes_never_hand_out_the_same_step_or_budget_twice(tmp_path):
    seen = mishap("race", tmp_path)
    assert seen["creators"] == 1
    assert sum(map(bool, seen["taken"])) > 1
    assert sorted(index for taken in seen["taken"] for index in taken) == list(range(40))
    study = Study.load(tmp_path / "study.db")
    assert len(study.observations) == 1
    assert sum(trial.reserved["g"] for trial in study.pending) == pytest.approx(4)


def test_an_open_study_sees_what_another_has_done(tmp_path, quick_engine):
    one = new_study(storage=tmp_path / "study.db")
    other = Study.load(one.storage)
    trial = one.ask()
    assert other.ask().reserved == {"g": 0}
    other.tell(trial, {"f": 0, "g": 1})
    assert one.remaining == {"g": 3}
    with pytest.raises(ValueError, match="already completed"):
        one.tell(trial, {"f": 0, "g": 0})


def test_a_resumed_study_gives_the_same_trials_with_the_engine(tmp_path):
    uninterrupted = new_study(horizon=3, seed=5)
    uninterrupted.run(plant, progress=False)
    path = new_study(horizon=3, seed=5, storage=tmp_path / "study.db").storage
    for _ in range(3):
        trial = Study.load(path).ask()
        Study.load(path).tell(trial, plant(trial.parameters))
    assert Study.load(path).trials == uninterrupted.trials


def test_version_1_is_read(path):
    study = Study.load(path)
    assert study.parameters == {
        "valve": Parameter(200, 300, step=5, max_move=20),
        "mode": Choice(["eco", "boost"]),
    }
    assert study.limits == [
        Limit("t_discharge", upper=331, budget=20, max_violation=3),
        Limit("pressure", lower=2, budget=math.inf, cost=CountCost()),
    ]
    assert (study.objective, study.horizon, study.seed) == ("power", 8, 7)
    assert study.contexts == {"ambient": Parameter(20, 45)}
    assert [t.status for t in study.trials] == ["completed", "failed", "cancelled", "pending"]
    assert study.spent == {"t_discharge": 1.5**2 + 1, "pressure": 1}
    assert study.best_reading.parameters == {"valve": 280, "mode": "eco"}
    correction, extension = study.amendments
    assert (correction.old.outcomes["t_discharge"], correction.reason) == (3325, "decimal point")
    assert extension.old["budgets"] == {"t_discharge": 10, "pressure": math.inf}
    assert path.read_bytes() == VERSION_1.read_bytes()
    study.tell(3, {"power": 1400, "t_discharge": 330, "pressure": 3})
    assert Study.load(path).best_reading.index == 3


def test_version_1_is_marked_as_5_by_the_first_write_and_keeps_its_events(path):
    def read(query):
        with closing(sqlite3.connect(path)) as connection:
            return connection.execute(query).fetchall()

    events, before = read("SELECT * FROM events"), Study.load(path)
    times = [trial.time for trial in before.trials]
    risks = [trial.risk for trial in before.trials if trial.status != "cancelled"]
    assert before.remaining_risk == pytest.approx(before.delta - sum(risks))
    assert all(times) and read("PRAGMA user_version") == [(1,)]
    before.cancel(3, veto=True)
    assert read("PRAGMA user_version") == [(5,)] and read("SELECT * FROM events")[:-1] == events
    assert [trial.time for trial in Study.load(path).trials[:3]] == times[:3]


def test_fallbacks_of_version_1_that_were_beyond_delta_stay_outside_it(tmp_path):
    """Each of its three trials repeats x = 0.5 at a risk above 15 %, and the last is pending."""
    study = Study.load(shutil.copy(VERSION_1.with_name("study_v1_fallbacks.db"), tmp_path))
    assert [trial.from_table for trial in study.observations] == [True, True]
    with pytest.raises(NoSafePointError):
        study.run(pytest.fail, on_pending="rerun", progress=False)
    study.add_observation({"x": 0.1}, {"f": 2.0, "g": -3.0})
    study.extend(delta=0.3)
    assert study.remaining_risk == 0.3 and not study.ask().fallback


def test_version_2_is_read(tmp_path):
    study = Study.load(shutil.copy(VERSION_1.with_name("study_v2.db"), tmp_path))
    at_home, vetoed, rerun = study.trials
    assert (at_home.home, at_home.risk, vetoed.vetoed) == (True, None, True)
    assert study.remaining_risk == 0.05 - rerun.risk_taken < 0.05 - rerun.risk
    assert [trial.from_table for trial in study.observations] == [True, True, False]
    assert (study.amendments[0].old["home"], study.home) == ({"valve": 280}, {"valve": 285})
    assert study.standing == {"valve": 275}
    assert at_home.timestamp == "2026-12-21T04:11:32.994+00:00"


def test_version_3_is_read(tmp_path):
    study = Study.load(shutil.copy(VERSION_1.with_name("study_v3.db"), tmp_path))
    moved, unplanned, lost, waiting = study.trials
    assert moved.parameters == {"valve": 262, "fan": 700, "pump": 3} != moved.proposed
    assert (unplanned.proposed, lost.held, lost.lost) == (None, ("heat",), ("heat",))
    assert (waiting.partial, waiting.fixed, waiting.outcomes) == (True, ("fan",), {"heat": 328})
    assert study.limits[0].upper == 333 and study.spent == {"heat": 1.0}
    assert study.constraints == [Rule("valve * fan <= 200000")]
    assert [entry.kind for entry in study.amendments] == ["revision", "plant", "twin", "clearing"]
    assert study.amendments[-1].old == {"simulations": 1}
    run, row = study.simulations
    assert (run.outcomes, run.failure, run.from_table) == ({"heat": 340}, "surge", False)
    assert (row.parameters["valve"], row.outcomes, row.from_table) == (150, {"power": 1400}, True)
    assert record_of(study).twin == {"twin.function.call": "c"}
    assert study.amendments[0].old["limits.heat.upper"] == 331
    assert study.standing == {"valve": 280, "fan": 700, "pump": 3}


def test_version_4_is_read(tmp_path):
    study = Study.load(shutil.copy(VERSION_1.with_name("study_v4.db"), tmp_path))
    tripped, twice, *while_down, again = study.trials
    assert tripped.tripped and tripped.outcomes == {"power": 1495}
    assert [(trial.status, trial.tripped) for trial in while_down] == [("failed", False)] * 3
    assert (twice.status, again.status) == ("cancelled", "pending")
    assert twice.withdrawn and again.withdrawn and again.risk_taken == again.risk > 0
    assert study.spent == {"heat": 0} and study.amendments[-1].old.outcomes["heat"] == 332
    assert study.standing == {"valve": 275} and record_of(study).conditions == {"air": 25}


def test_version_5_is_read(tmp_path):
    study = Study.load(shutil.copy(VERSION_1.with_name("study_v5.db"), tmp_path))
    (limit,), (back, whole) = study.limits, study.trials
    assert (limit.per, limit.duration) == (60, 60) and back.turned_back and 0 < whole.watched < 1
    assert whole.traces.keys() == {"a", "b", "power", "heat"} and whole.afterwards["heat"] > 0
    parts = (back.accrued, whole.accrued, whole.afterwards)
    assert study.spent["heat"] == pytest.approx(sum(part["heat"] for part in parts))


FAILING_SYNC = """
#include <errno.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

static int sync_or_fail(int descriptor) {
    struct stat status;
    const char *target = getenv("FAIL_SYNC");
    if (!target || fstat(descriptor, &status)) return 0;
    if (S_ISDIR(status.st_mode) != (*target == 'd')) return 0;
    errno = EIO;
    return -1;
}
int fsync(int descriptor) { return sync_or_fail(descriptor); }
int fdatasync(int descriptor) { return sync_or_fail(descriptor); }
"""


@pytest.mark.skipif(sys.platform != "linux" or not shutil.which("cc"), reason="needs LD_PRELOAD")
def test_what_a_call_says_is_true_when_the_disk_refuses_to_sync(tmp_path, monkeypatch):
    (tmp_path / "sync.c").write_text(FAILING_SYNC)
    subprocess.run(["cc", "-shared", "-fPIC", "-o", "sync.so", "sync.c"], cwd=tmp_path, check=True)
    monkeypatch.setenv("LD_PRELOAD", str(tmp_path / "sync.so"))
    (created, folder, file) = mishap("failing_sync", tmp_path)
    assert "is recorded" in created["said"] and created["observations"] == 0
    assert "is recorded" in folder["said"] and folder["observations"] == 1
    assert "was not recorded" in file["said"] and file["observations"] == 1


def test_a_write_in_doubt_is_not_called_unrecorded(tmp_path, monkeypatch, quick_engine):
    study, patiently = new_study(storage=tmp_path / "study.db"), _log._patiently

    def then_the_disk_is_gone(action):
        if isinstance(result := patiently(action), sqlite3.Cursor):  # that of a commit
            monkeypatch.setattr(_log, "_connect", fail)
            fail()
        return result

    def fail(*_):
        raise sqlite3.OperationalError("disk I/O error")

    def measure(settings):
        monkeypatch.setattr(_log, "_patiently", then_the_disk_is_gone)
        return plant(settings)

    with pytest.raises(StorageError, match="may or may not") as caught:
        study.run(measure, progress=False)
    assert caught.value.__notes__[0].startswith("Maybe not recorded: trial 0")
    monkeypatch.undo()
    assert Study.load(study.storage).trials[0].status == "completed"


def test_a_failed_read_claims_nothing_about_the_write_before_it(path, monkeypatch):
    monkeypatch.setattr(_log, "LOCK_TIMEOUT", 0.1)
    study = Study.load(path)
    with closing(sqlite3.connect(path)) as other:
        other.execute("BEGIN EXCLUSIVE")
        with pytest.raises(StorageError, match="All that was recorded is kept"):
            _ = study.spent


def test_a_custom_cost_is_passed_again(tmp_path, quick_engine):
    limit = Limit("g", upper=0, budget=9, cost=CustomCost(lambda s: s**3))
    study = new_study(limits=[limit], storage=tmp_path / "study.db")
    study.tell(study.ask(), {"f": 0, "g": 2})
    study.extend(budgets={"g": 10})
    assert Study.load(study.storage, costs={"g": CustomCost(lambda s: s**3)}).remaining == {"g": 2}
    with pytest.raises(ValueError, match="Pass it again"):
        Study.load(study.storage)
    with pytest.raises(ValueError, match="not the one that was stored"):
        Study.load(study.storage, costs={"g": CustomCost(lambda s: s**2)})


@pytest.mark.parametrize("content", [None, b"", b"notes"])
def test_no_file_is_ever_overwritten(path, content):
    if content is not None:
        path.write_bytes(content)
    before = files(path.parent)
    with pytest.raises(FileExistsError, match=r"Study\.load"):
        new_study(storage=path)
    assert files(path.parent) == before


def test_the_journal_of_a_deleted_study_is_not_played_into_a_new_one(tmp_path):
    (tmp_path / "study.db-journal").touch()
    with pytest.raises(FileExistsError, match="earlier file of this name"):
        new_study(storage=tmp_path / "study.db")


def test_a_file_system_without_hard_links_serves(tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError

    monkeypatch.setattr(os, "link", refuse)
    new_study(storage=tmp_path / "study.db")
    assert list(files(tmp_path)) == ["study.db"]
    assert len(Study.load(tmp_path / "study.db").observations) == 1


def test_wrong_paths_create_nothing(tmp_path):
    with pytest.raises(FileNotFoundError, match="no study at"):
        Study.load(tmp_path / "study.db")
    with pytest.raises(FileNotFoundError, match="no folder"):
        new_study(storage=tmp_path / "missing" / "study.db")
    with pytest.raises(StorageError, match="not a file"):
        Study.load(tmp_path)
    assert files(tmp_path) == {}


def test_an_odd_relative_name_survives_a_change_of_folder(tmp_path, monkeypatch, quick_engine):
    monkeypatch.chdir(tmp_path)
    study = new_study(storage="Kälte #2 100%.db")
    monkeypatch.chdir(ROOT)
    assert [study.ask()] == Study.load(tmp_path / "Kälte #2 100%.db").pending


def become_foreign_database(path):
    path.unlink()
    execute(path, "PRAGMA journal_mode = WAL; CREATE TABLE events (what TEXT)")


@pytest.mark.parametrize(
    ("harm", "message"),
    [
        (lambda p: p.write_bytes(b""), "is empty"),
        (lambda p: p.write_text("x,y\n1,2\n"), "not a botorch_vabo study"),
        (become_foreign_database, "not a botorch_vabo study"),
        ("PRAGMA user_version = 6", "format version 6, newer"),
        ("PRAGMA user_version = 0", "damaged"),
        (lambda p: p.write_bytes(p.read_bytes()[:-4096]), "damaged"),
        (lambda p: p.write_bytes(p.read_bytes()[:100]), "damaged"),
        (lambda p: p.write_bytes(p.read_bytes().replace(b"332.5", b"330.5")), "checksum"),
        ("DELETE FROM events WHERE number = 4", "event 4 is missing"),
        ("DELETE FROM events WHERE number > 4", "what follows event 4 is missing"),
        ("DROP TABLE head", "damaged"),
    ],
)
def test_a_bad_file_is_refused_and_left_untouched(path, harm, message):
    execute(path, harm) if isinstance(harm, str) else harm(path)
    before = files(path.parent)
    with pytest.raises(StorageError, match=message):
        Study.load(path)
    assert files(path.parent) == before


def test_a_flipped_bit_is_either_harmless_or_refused(path):
    original, expected = path.read_bytes(), snapshot(Study.load(path))
    draw, refused = random.Random(0), 0
    for place in [*range(120), *range(3900, 4120), *draw.sample(range(len(original)), 300)]:
        flipped = bytearray(original)
        flipped[place] ^= 1 << draw.randrange(8)
        path.write_bytes(flipped)
        try:
            assert snapshot(Study.load(path)) == expected
        except StorageError:
            refused += 1
        assert files(path.parent) == {path.name: flipped}
    assert refused > 100


def test_a_file_that_is_replaced_or_removed_while_open_is_noticed(path):
    study = Study.load(path)
    study.cancel(3)
    shutil.copy(VERSION_1, path)
    with pytest.raises(StorageError, match="replaced or altered"):
        study.extend(horizon=9)
    path.unlink()
    with pytest.raises(FileNotFoundError):
        study.extend(horizon=9)
    assert "unreadable" in repr(study)
    assert not path.exists()


def test_a_writer_blocks_other_writers_but_no_reader(path, monkeypatch):
    monkeypatch.setattr(_log, "LOCK_TIMEOUT", 0.2)
    study = Study.load(path)
    with closing(sqlite3.connect(path)) as other:
        other.execute("BEGIN IMMEDIATE")
        assert len(study.pending) == 1
        with pytest.raises(StorageError, match="Another process"):
            study.cancel(3)
    assert study.cancel(3).status == "cancelled"
