import shutil
from dataclasses import replace
from pathlib import Path

import pytest

from benchmarks.records import Ending, Run, load_runs, read, save_run
from benchmarks.speed._cases import Solve

V1, V2 = (Path(__file__).parent / "fixtures" / f"runs_v{version}.jsonl" for version in (1, 2))


def test_version_1_is_migrated(tmp_path):
    (run,) = read(V1, Run)
    assert (run.job, run.curve, run.spent) == (("safeopt", "pid", "b0", 7), [1000, 250], None)
    assert (run.fallbacks, run.repeats, run.warned) == (1, 1, None)

    shutil.copy(V1, tmp_path / "safeopt.jsonl")
    save_run(tmp_path, replace(run, seed=8))
    assert load_runs(tmp_path) == [run, replace(run, seed=8)]


@pytest.mark.parametrize(("old", "new"), [("b0", "noise"), ("pid", "vcs10")])
def test_version_1_runs_under_other_conditions_do_not_pass_for_todays(tmp_path, old, new):
    (tmp_path / "safeopt.jsonl").write_text(V1.read_text().replace(old, new))
    (run,) = load_runs(tmp_path)
    assert new not in run.job and f"{new}_v1" in run.job


def test_version_1_records_of_speed_are_read_as_they_are(tmp_path):
    path = tmp_path / "solves.jsonl"
    path.write_text(
        '{"v":1,"problem":"pid","seed":0,"step":3,"ours":-1.0,"admissible":true,"stock":null,'
        '"our_seconds":0.1,"stock_seconds":2.0}\n'
    )
    assert list(read(path, Solve)) == [Solve("pid", 0, 3, -1.0, True, None, 0.1, 2.0)]


def test_version_2_is_read_and_written(tmp_path):
    (run,) = read(V2, Run)
    assert (run.repeats, run.warned, run.ending) == (2, True, Ending.IDLED)
    save_run(tmp_path, run)
    assert (tmp_path / "vabo.jsonl").read_text() == V2.read_text()


def test_a_newer_format_is_refused(tmp_path):
    (tmp_path / "vabo.jsonl").write_text(V2.read_text().replace('"v":2', '"v":3'))
    with pytest.raises(ValueError, match=r"line 1 of .* version 3"):
        load_runs(tmp_path)


def test_a_whole_line_without_its_newline_is_kept(tmp_path):
    (tmp_path / "vabo.jsonl").write_text(V2.read_text().rstrip())
    (run,) = load_runs(tmp_path)
    save_run(tmp_path, replace(run, seed=8))
    assert [each.seed for each in load_runs(tmp_path)] == [3, 8]
