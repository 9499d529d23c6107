import warnings
from dataclasses import replace
from importlib.util import find_spec

import numpy as np
import pytest

from benchmarks import starts
from benchmarks.__main__ import main
from benchmarks.methods import Method, Proposal, make_method
from benchmarks.problems import HARD, HELD_OUT, REAL, Problem, Setup, set_up
from benchmarks.records import Ending, Job, load_runs
from benchmarks.report._stats import at_zero_budget
from benchmarks.runner import plan, play
from botorch_vabo import CalibrationWarning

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


def test_noise_is_charged_and_a_recommendation_may_be_one_deviation_out():
    noise = np.array([0.01, 0.2])
    assert scripted([3.99] * 30, budget=0.0, noise=noise).overrun
    near = scripted([4.19] * 30, budget=1e3, noise=noise)
    assert (near.infeasible, near.gap) == (False, 0.0)
    lucky = scripted([4.21] * 30, budget=1e3, noise=noise)
    assert (lucky.infeasible, lucky.gap, lucky.curve[-1]) == (True, 1.0, 1000)


@pytest.mark.parametrize(
    ("points", "repeats", "ending"),
    [
        ([1, 2, 3, 4], 0, Ending.COMPLETED),
        ([4, 4, 4, 4], 3, Ending.COMPLETED),
        ([0.2, 0.35, 0, 0], 2, Ending.COMPLETED),
        ([0, 0, 0, 0.3], 3, Ending.IDLED),
        ([0.05, 0.1, 0.15, 0.2], 4, Ending.IDLED),
        ([1, 4], 0, Ending.REFUSED),
        ([], 0, Ending.REFUSED),
        ([0, 0, 9], 2, Ending.OVERRAN),
    ],
)
def test_what_became_of_a_run(points, repeats, ending):
    run = scripted(points, budget=1.0, horizon=4)
    assert (run.repeats, run.ending) == (repeats, ending)


def test_under_drift_the_best_reading_counts_until_its_settings_break_the_limit():
    terms = {"budget": 9.0, "drift": 0.4, "judged_by_reading": True}
    assert scripted([2, 3, 1], **terms).gap == 0.25
    assert scripted([2, 3, 3], **terms).gap == 0.5
    assert scripted([2, 1, 3], **terms).curve == [500, 500, 500]


def test_a_calibration_warning_is_recorded_and_others_pass():
    class Doubting(Scripted):
        def tell(self, proposal, f, g):
            warnings.warn("overconfident", CalibrationWarning, stacklevel=1)
            warnings.warn("something else", stacklevel=1)

    setup = Setup(LINE, 0, np.zeros(1), np.ones(1), 1)
    with pytest.warns(UserWarning) as shown:
        assert play(JOB, setup, Doubting(setup, [1], True)).warned is True
    assert [str(warning.message) for warning in shown] == ["something else"]
    assert scripted([1], budget=1.0).warned is False


def test_a_point_that_cannot_be_applied_is_refused():
    with pytest.raises(ValueError, match="outside the bounds"):
        scripted([11], budget=1.0)
    with pytest.raises(ValueError, match="off its steps"):
        scripted([1.5], budget=1.0, problem=replace(LINE, steps=(1,)))
    with pytest.raises(ValueError, match="do not sum to one"):
        scripted([0.5], budget=1.0, problem=replace(LINE, mixture=True))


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


@pytest.mark.filterwarnings("ignore")
def test_xopt_begins_inside_its_trust_region():
    if find_spec("xopt") is None:  # importing it here would change torch's default dtype
        pytest.skip("xopt is not installed")
    setup = replace(set_up("gardner", "base", 0), horizon=2)
    method = make_method("xopt", setup)
    assert play(JOB, setup, method).steps == 2
    np.testing.assert_array_equal(method.generator.data, np.c_[method.X, method.Y])
    start, first, _ = setup.problem.to_unit(method.X)
    assert 0 < np.abs(first - start).max() < 0.13


@pytest.fixture
def planned(monkeypatch, tmp_path):
    """The problems that a command line would run. Nothing does run."""

    def problems(*arguments):
        jobs = []
        monkeypatch.setattr("benchmarks.__main__.run_all", lambda new, *_: jobs.extend(new))
        assert main(["--out", str(tmp_path), *arguments]) == 0
        assert len(jobs) == len(set(jobs))
        return {job.problem for job in jobs}

    return problems


def test_sets_can_be_named_and_held_out_plants_only_run_by_name(planned):
    assert planned("--problems", "real", "hard", "motor", "pid") == {*REAL, *HARD, "pid"}
    assert planned("--problems", "held_out") == set(HELD_OUT)
    assert planned() >= {*REAL, *HARD} and planned().isdisjoint(HELD_OUT)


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


@pytest.mark.parametrize("points", [[1, 4, 2], [1, 4.001, 2], [9, 3]])
def test_a_run_charged_again_equals_a_run_at_zero_budget(points):
    derived = at_zero_budget(scripted(points, budget=5.0, stops=False))
    direct = scripted(points, budget=0.0, stops=False)
    assert replace(derived, cpu=0) == replace(direct, variant="b0", cpu=0)


@pytest.mark.filterwarnings("ignore::botorch_vabo.FallbackWarning")
@pytest.mark.parametrize(
    ("problem", "variant"),
    [
        ("mixed", "base"),
        ("gardner", "batch4"),
        *((name, "base") for name in (*HARD, "truss_parts")),
    ],
)
@pytest.mark.filterwarnings("ignore::botorch_vabo.SurpriseWarning")  # true readings may surprise
def test_our_study_and_the_harness_keep_the_same_accounts(problem, variant):
    setup = replace(set_up(problem, variant, 0), horizon=8)
    method = make_method("vabo", setup)
    run, study = play(JOB, setup, method), method.study
    assert (run.steps, study.finished) == (len(study.trials), True)
    assert run.gap == pytest.approx(setup.gap(study.best_reading.outcomes["f"]), abs=1e-3)
    (spent,) = study.spent.values()
    assert run.spent == pytest.approx(spent / setup.budgets[0], rel=0.01, abs=1e-12)


def test_our_study_is_told_the_terms_of_each_shape():
    def study(name):
        return make_method("vabo", set_up(name)).study

    assert study("weather").home == study("weather").observations[0].parameters
    assert study("fouling").home is None
    assert study("transmission").limits[0].lower == 90
    assert study("beam_loss").observations[0].outcomes["loss"] == 0
    assert len(study("truss_parts").limits[0].worst_of) == 10


def test_a_start_beyond_a_limit_costs_its_share_and_is_led_back_from():
    setup = starts.beyond(set_up("gramacy", "base", 0), 0.05)
    costs = setup.costs(setup.measure_start()[1])
    assert max(costs / setup.budgets) == pytest.approx(0.05, rel=1e-3)
    endings = [starts.way_back(0.01, ("gardner", seed))[0] for seed in range(7)]
    assert endings.count("Led back") >= 4, endings
