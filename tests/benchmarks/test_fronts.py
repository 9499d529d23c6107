import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from benchmarks import fronts
from benchmarks.__main__ import main
from benchmarks.fronts._methods import METHODS
from benchmarks.fronts._problems import Front, get_front
from benchmarks.fronts._runs import play
from benchmarks.methods import Method, Proposal
from benchmarks.problems import PLANTS, Problem, Setup
from benchmarks.records import (
    FIRST_FINAL_SEED,
    FRONTS,
    Ending,
    FrontRun,
    Job,
    load_fronts,
    load_runs,
    read,
    save_run,
)
from benchmarks.report import front_tables, write_report
from benchmarks.report._stats import ratio

FIXTURES = Path(__file__).parent / "fixtures"
STORED = FIXTURES / "fronts_v2.jsonl"
(RUN,) = read(STORED, FrontRun)
# Minimise x and 10 - x subject to x <= 6. The whole front dominates an area of 42 below (10, 10).
LINE = Front(
    Problem(np.array([[0.0], [10.0]]), lambda X: np.concatenate([X, X - 6], -1), survey_size=2000),
    lambda x, g: 10 - x[..., 0],
    np.array([10.0, 10.0]),
)


class Scripted(Method):
    stops_on_overrun = True

    def __init__(self, setup, points):
        super().__init__(setup)
        self.points = iter(points)

    def ask(self, count, ambient):
        x = next(self.points, None)
        return [] if x is None else [Proposal(np.array([float(x)]))]


def scripted(points, budget=1.0):
    setup = Setup(LINE.problem, 0, np.ones(1), np.array([budget]), horizon=3)
    return play(Job("scripted", "line", "base", 0), LINE, setup, Scripted(setup, points))


def test_the_start_and_the_feasible_points_count():
    run = scripted([5, 7, 3])
    assert (run.start_hypervolume, run.hypervolume, run.gain) == (9, 33, 24)
    assert (run.spent, run.ending) == (1.0, Ending.COMPLETED)
    assert run.gap == pytest.approx((42 - 33) / (42 - 9), abs=0.01)
    assert run.curve[0] == run.curve[1] > run.curve[2]


@pytest.mark.parametrize(
    ("points", "ending", "gain"),
    [([5, 8, 3], Ending.OVERRAN, 20), ([5], Ending.REFUSED, 20), ([1, 1, 1], Ending.IDLED, 0)],
)
def test_runs_that_do_not_complete_are_told_apart(points, ending, gain):
    run = scripted(points)
    assert (run.ending, run.gain) == (ending, gain)


def test_points_beyond_the_reference_add_nothing():
    assert LINE.hypervolume(np.array([[11.0, 1.0]])) == 0
    assert LINE.hypervolume(np.array([[11.0, 1.0], [8.0, 7.0], [8.0, 7.0], [9.0, 9.0]])) == 6


def test_a_missing_reference_lies_a_tenth_beyond_the_surveys_front():
    front = replace(LINE, published_reference=None)
    np.testing.assert_allclose(front.reference, [6.6, 10.6], atol=0.05)


def test_the_survey_nearly_reaches_the_published_hypervolume():
    front = get_front("branin_currin")
    assert 0.98 < front.hypervolume(front.surveyed) / 608.4 < 1


@pytest.mark.parametrize("name", ["branin_currin", "disc_brake"])
def test_starts_are_feasible_and_in_the_worse_half(name):
    front = get_front(name)
    setups = [front.set_up(seed) for seed in range(10)]
    for setup in setups:
        f, g = setup.evaluate(setup.start)
        better = (front.surveyed < front.objectives(setup.start, f, g)).mean()
        assert (g <= 0).all() and better > 0.45 and setup.horizon == 40
    assert len({tuple(setup.start) for setup in setups}) == 10
    np.testing.assert_array_equal(front.set_up(0).start, setups[0].start)


def test_the_combustors_second_objective_is_its_nox_and_rises_with_the_temperature():
    pytest.importorskip("cantera")
    front, model = get_front("combustor"), PLANTS["combustor"].build()
    X = np.array([[richness, 700, -2.3, 0.02] for richness in (0.5, 0.6)])
    Y = front.problem.outcomes(X)
    lean, rich = front.objectives(X, Y[:, 0], Y[:, 1:])
    np.testing.assert_allclose(lean, model(X[0])[:2])
    assert rich[0] < lean[0] and rich[1] > lean[1]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", fronts.METHODS)
def test_every_method_minimises_both_objectives(name):
    bowl = Front(
        Problem(LINE.problem.bounds, lambda X: np.concatenate([X, X - 20], -1), survey_size=50),
        lambda x, g: (x[..., 0] - 2) ** 2,
        np.array([10.0, 64.0]),
    )
    setup = Setup(bowl.problem, 0, np.array([7.0]), np.ones(1), horizon=4)
    run = play(Job(name, "bowl", "base", 0), bowl, setup, METHODS[name](setup, bowl))
    assert run.steps == 4 and run.gain > 0


def test_the_format_is_read_and_written_apart_from_other_runs(tmp_path):
    save_run(tmp_path / FRONTS, RUN)
    assert (tmp_path / FRONTS / "vabo.jsonl").read_text() == STORED.read_text()
    assert (load_fronts(tmp_path), load_runs(tmp_path), RUN.gain) == ([RUN], [], 7.5)


def gained(method, seed, gain):
    return replace(RUN, method=method, seed=seed, hypervolume=RUN.start_hypervolume + gain)


@pytest.mark.parametrize(
    ("gain", "share", "met"), [(8, "0.900", "met"), (7, "0.800", "**missed**")]
)
def test_the_share_is_of_mean_gains_on_shared_seeds(gain, share, met):
    ours = [gained("vabo", seed, each) for seed, each in enumerate([1, gain, 100])]
    theirs = [gained("qlognehvi", seed, each) for seed, each in enumerate([2, 8])]
    rows = front_tables(ours + theirs)["front targets"].splitlines()
    (row,) = (row for row in rows if "disc_brake" in row)
    assert f"| {share} (0.500 to {gain / 8:.3f}), 2 pairs | {met} " in row
    assert sum("not measured" in row for row in rows) == 2


def test_a_ratio_has_no_interval_from_one_pair_and_no_value_without_a_divisor():
    np.testing.assert_array_equal(ratio([1], [2]), [0.5, np.nan, np.nan])
    assert np.isnan(ratio([1, 1], [0, 0])).all()


def test_the_command_resumes_and_shows(tmp_path, capsys):
    save_run(tmp_path / FRONTS, RUN)
    for options in ("--methods vabo --problems disc_brake --seeds 3", "--show"):
        assert main(["fronts", *options.split(), "--out", str(tmp_path)]) == 0
        assert "| disc_brake | botorch_vabo | 7.500 | – | 0/1 " in capsys.readouterr().out
    assert (tmp_path / FRONTS / "vabo.jsonl").read_text() == STORED.read_text()


def test_the_page_leaves_development_seeds_out(tmp_path):
    docs = Path(__file__).parents[2] / "docs"
    page = Path(shutil.copy(docs / "benchmarks.md", tmp_path))
    for name in ("benchmark-tables.md", "population.md", "live-benchmarks.md"):
        shutil.copy(docs / name, tmp_path)
    (single,) = load_runs(Path(shutil.copy(FIXTURES / "runs_v2.jsonl", tmp_path)).parent)
    save_run(tmp_path, replace(single, seed=FIRST_FINAL_SEED))
    for run in (gained("vabo", FIRST_FINAL_SEED - 1, 1), gained("vabo", FIRST_FINAL_SEED, 2)):
        save_run(tmp_path / FRONTS, run)
    write_report(tmp_path, tmp_path)
    assert "| disc_brake | botorch_vabo | 2.000 |" in page.read_text(encoding="utf-8")
