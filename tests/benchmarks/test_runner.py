import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from benchmarks.__main__ import main
from benchmarks.methods import Method, Proposal, make_method
from benchmarks.problems import Problem, Setup, set_up
from benchmarks.records import Job, load_runs, save_run
from benchmarks.report._stats import at_zero_budget
from benchmarks.runner import plan, play

FIXTURE = Path(__file__).parent / "fixtures" / "runs_v1.jsonl"
JOB = Job("scripted", "line", "base", 0)
# Minimise -x subject to x <= 4, from 0.
LINE = Problem(np.array([[0.0], [10.0]]), lambda X: np.concatenate([-X, X - 4], axis=-1), -4.0)


class Scripted(Method):
    def __init__(self, setup, points, stops):
        super().__init__(setup)
        self.points, self.stops_on_overrun = list(points), stops

    def ask(self, count, ambient):
        batch, self.points = self.points[:count], self.points[count:]
        return [Proposal(np.array([float(x)]), fallback=x == 0) for x in batch]


def scripted(points, budget, stops=True, **changes):
    setup = replace(Setup(LINE, 0, np.zeros(1), np.array([budget]), len(points)), **changes)
    return play(JOB, setup, Scripted(setup, points, stops))


def test_the_ledger_charges_squares_and_a_budget_spent_exactly_holds():
    run = scripted([1, 5, 0, 6, 3], budget=5.0)
    assert (run.overrun, run.spent, run.steps, run.fallbacks) == (False, 1.0, 5, 1)
    assert (run.curve, run.gap) == ([750, 750, 750, 750, 250], 0.25)


def test_only_a_budgeted_method_stops_at_an_overrun():
    stopped, free = (scripted([1, 6, 4], budget=2.0, stops=stops) for stops in (True, False))
    assert (stopped.overrun, stopped.spent, stopped.steps, stopped.gap) == (True, 2.0, 2, 0.75)
    assert (free.overrun, free.steps, free.gap) == (True, 3, 0.0)


def test_a_batch_is_charged_in_full_and_cut_at_the_horizon():
    assert scripted([6, 6, 1, 1, 1], budget=1.0, batch=4).spent == 8.0
    assert scripted([1] * 8, budget=1.0, batch=4, horizon=6).steps == 6


def test_a_budget_of_zero():
    assert (scripted([4], budget=0.0).overrun, scripted([4], budget=0.0).spent) == (False, 0.0)
    assert (scripted([5], budget=0.0).overrun, scripted([5], budget=0.0).spent) == (True, None)


def test_noise_is_charged_but_earns_no_progress():
    assert scripted([3.99] * 30, budget=0.0, noise=0.1).overrun
    lucky = scripted([4.01] * 30, budget=1e3, noise=0.1)
    assert (lucky.infeasible, lucky.gap, lucky.curve[-1]) == (True, 1.0, 1000)


def test_a_point_that_cannot_be_applied_is_refused():
    with pytest.raises(ValueError, match="outside the bounds"):
        scripted([11], budget=1.0)
    with pytest.raises(ValueError, match="off its steps"):
        scripted([1.5], budget=1.0, problem=replace(LINE, steps=(1,)))


def test_jobs_are_ordered_by_seed_and_leave_out_what_cannot_run():
    jobs = plan(["vabo", "safeopt"], ["gp3", "beam"], ["base"], range(2))
    cells = [("vabo", "gp3"), ("safeopt", "gp3"), ("vabo", "beam")]
    assert jobs == [Job(*cell, "base", seed) for seed in range(2) for cell in cells]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["paper", "cei", "optuna", "safeopt"])
def test_each_peer_makes_progress(name):
    if name in ("optuna", "safeopt"):
        pytest.importorskip({"safeopt": "GPy"}.get(name, name))
    setup = replace(set_up("gardner", "base", 0), horizon=12 if name != "cei" else 8)
    assert play(JOB, setup, make_method(name, setup)).gap < 0.8


def test_the_command_resumes_after_a_cut_line(tmp_path, capsys):
    command = ["--methods", "stay", "--problems", "pole", "--workers", "1", "--out", str(tmp_path)]
    assert main([*command, "--seeds", "0:2"]) == 0
    path = tmp_path / "stay.jsonl"
    first, second = path.read_text().splitlines()
    kept = first.replace('"gap":1.0', '"gap":0.5')
    path.write_text(f"{kept}\n{second[:40]}")
    assert main([*command, "--seeds", "0:3"]) == 0
    assert [(run.seed, run.gap) for run in load_runs(tmp_path)] == [(0, 0.5), (1, 1.0), (2, 1.0)]
    assert "| stay | noise | pole | 0/3" in capsys.readouterr().out


def test_version_1_is_read_and_written(tmp_path):
    (run,) = load_runs(FIXTURE.parent)
    assert (run.job, run.curve, run.spent) == (("safeopt", "pid", "b0", 7), [1000, 250], None)
    save_run(tmp_path, run)
    assert (tmp_path / "safeopt.jsonl").read_text() == FIXTURE.read_text()


def test_a_newer_format_is_refused(tmp_path):
    path = Path(shutil.copy(FIXTURE, tmp_path))
    path.write_text(path.read_text().replace('"v":1', '"v":2'))
    with pytest.raises(ValueError, match=r"line 1 of .* version 2"):
        load_runs(tmp_path)


def test_a_whole_line_without_its_newline_is_kept(tmp_path):
    (tmp_path / "safeopt.jsonl").write_text(FIXTURE.read_text().rstrip())
    (run,) = load_runs(tmp_path)
    save_run(tmp_path, replace(run, seed=8))
    assert [each.seed for each in load_runs(tmp_path)] == [7, 8]


@pytest.mark.parametrize("points", [[1, 4, 2], [1, 4.001, 2], [9, 3]])
def test_a_run_charged_again_equals_a_run_at_zero_budget(points):
    derived = at_zero_budget(scripted(points, budget=5.0, stops=False))
    direct = scripted(points, budget=0.0, stops=False)
    assert replace(derived, cpu=0) == replace(direct, variant="b0", cpu=0)


@pytest.mark.filterwarnings("ignore::botorch_vabo.CalibrationWarning")
@pytest.mark.parametrize(("problem", "variant"), [("mixed", "base"), ("gardner", "batch4")])
def test_our_study_and_the_harness_keep_the_same_accounts(problem, variant):
    setup = replace(set_up(problem, variant, 0), horizon=8)
    method = make_method("vabo", setup)
    run = play(JOB, setup, method)
    assert (run.steps, method.study.finished) == (8, True)
    assert run.gap == pytest.approx(run.curve[-1] / 1000, abs=1e-3)
    spent = 1 - method.study.remaining["g0"] / setup.budgets[0]
    assert run.spent == pytest.approx(spent, rel=0.01, abs=1e-12)
