import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from benchmarks.markdown import fill
from benchmarks.problems import HARD, HELD_OUT, LISTED, REAL
from benchmarks.records import Run, append, save_run
from benchmarks.report import write_report
from benchmarks.report._headline import headline_tables
from benchmarks.report._stats import gap, quotable, rate
from benchmarks.report._tables import tables
from benchmarks.report._targets import further_targets, targets
from benchmarks.report._twins import twin_tables
from benchmarks.speed import speed_tables, write_speed_page
from benchmarks.speed._cases import Size, Solve, Timing, solves_file, timings_file
from benchmarks.speed._driver import suggest

DOCS = Path(__file__).parents[2] / "docs"
PAGES = ("benchmarks.md", "benchmark-tables.md", "population.md", "live-benchmarks.md")


def run(problem, seed, gap=0.0, overrun=False, method="vabo", variant="base"):
    curve = [round(1000 * gap)] * 3
    return Run(
        method, problem, variant, seed, overrun, gap, False, curve, 0.5, 3, 3, 0, 1.0, 0, False
    )


def row(table, start):
    (line,) = (line for line in table.splitlines() if line.startswith(f"| {start} |"))
    return line.strip("| ").split(" | ")


def test_wilson_interval():
    assert rate([True] * 3 + [False] * 57) == pytest.approx((0.05, 0.0171, 0.1370), abs=1e-4)


def test_the_bootstrap_agrees_with_students_interval():
    gaps = np.random.default_rng(0).normal(0.5, 0.1, 60)
    estimate = gap([run("pid", seed, value) for seed, value in enumerate(gaps)])
    assert estimate[1:] == pytest.approx(
        stats.t.interval(0.95, 59, gaps.mean(), stats.sem(gaps)), abs=3e-3
    )


def test_problems_weigh_equally():
    assert gap([run("pid", 0, 1.0), *(run("pole", seed) for seed in range(9))]).value == 0.5


@pytest.mark.parametrize(("overruns", "verdict"), [(6, "met"), (7, "**missed**")])
def test_verdicts_follow_the_data(overruns, verdict):
    runs = [
        run(name, seed, gap=overruns * 0.009, overrun=name == "beam" and seed < overruns)
        for name in LISTED
        for seed in range(60)
    ]
    table = targets(runs)
    _, _, shown, worst = row(table, "Literature: overrun, worst problem")
    assert shown.startswith(f"beam: {overruns}/60")
    assert worst == verdict
    assert row(table, "Literature: gap left")[3] == verdict
    assert row(table, "Real plants, noise: overrun")[3] == "not measured"


def test_runs_that_refuse_or_idle_are_counted_apart_and_thin_out_no_overrun():
    refused = replace(run("weather", 1), steps=1)
    idle = [replace(run("weather", seed, gap=1.0), repeats=3) for seed in range(2, 40)]
    runs = [run("weather", 0, overrun=True), run("weather", 40), refused, *idle]
    _, _, shown, verdict = row(targets(runs), "Hard shapes: overrun")
    assert shown.startswith("1/2 ") and shown.endswith("1 refused, 38 idled")
    assert verdict == "**missed** (as few as 0 seeds a problem)"
    assert row(targets(runs), "Hard shapes: refused")[2:] == ["1/41", verdict]
    assert row(targets(idle), "Hard shapes: overrun")[3] == verdict
    assert row(tables(runs)["others"], "weather")[1] == "1/41, 0.927 (1 refused, 38 idled)"


def test_warnings_are_counted_among_the_runs_that_kept_their_budget():
    cases = [(False, True), (False, False), (False, False), (True, True), (False, None)]
    runs = [
        replace(run("motor", seed, overrun=overrun), warned=warned)
        for seed, (overrun, warned) in enumerate(cases)
    ]
    runs.append(run("motor", 0, method="xopt"))
    measure = "`CalibrationWarning` in runs that kept their budget"
    assert row(targets(runs), measure)[2].startswith("1/3 ")


def test_truss_parts_and_held_out_plants_are_reported_apart():
    clean = [run(name, seed) for name in REAL + HARD for seed in range(30)]
    parts = [run("truss_parts", 0, 1.0, overrun=True)]
    held_out = [replace(run(name, 0, 1.0, variant="noise"), warned=True) for name in HELD_OUT]
    assert targets(clean + held_out) == targets(clean)
    assert row(targets(clean + parts), "Hard shapes: gap left")[3] == "met"
    assert row(targets(clean + parts), "truss_parts: gap left")[3].startswith("**missed**")
    found = tables(clean + held_out)
    assert [row(found["held out"], name)[1:] for name in HELD_OUT] == [["–", "0/1, 1.000"]] * 4
    assert [row(found["real"], name)[1:] for name in REAL] == [["0/30, 0.000", "–"]] * 6


def test_methods_are_compared_on_common_seeds_only():
    ours = [run("pid", 0, 0.1), run("pid", 1, 0.1), run("pid", 2, 1.0)]
    theirs = [run("pid", seed, 0.3, method="safeopt") for seed in (1, 0, 5)]
    assert row(tables(ours + theirs)["peers"], "Smooth problems | SafeOpt")[4:6] == [
        "0.100",
        "0.300",
    ]
    _, _, shown, verdict = row(further_targets(ours + theirs), "Gap left minus SafeOpt's")
    assert (shown, verdict) == ("-0.200 (-0.200 to -0.200), 2 pairs", "met")


def test_the_pages_keep_their_prose_and_ignore_development_seeds(tmp_path):
    pages = [Path(shutil.copy(DOCS / name, tmp_path)) for name in PAGES]
    for each in (run("pid", 999, overrun=True), run("pid", 1100), run("pid", 1101)):
        save_run(tmp_path, each)
    assert "| Target |" in write_report(tmp_path, tmp_path)
    text = "".join(page.read_text(encoding="utf-8") for page in pages)
    assert "| pid | 0/2, " in text and "## Where it loses" in text and "| Target |" not in text
    assert sum(f"(img/{image.name})" in text for image in (tmp_path / "img").iterdir()) == 6


def test_a_peer_is_quoted_only_with_ten_seeds_that_we_ran_too():
    ours = [run("pid", seed) for seed in range(12)]
    enough = [run("pid", seed, method="optuna") for seed in range(2, 14)]
    too_few = [run("pid", seed, method="cei") for seed in range(3, 20)]
    assert quotable(ours + enough + too_few) == ours + enough[:10]


def test_the_headline_has_all_methods_on_the_same_starts():
    runs = [run(name, seed, gap=seed / 10) for name in REAL for seed in range(4)]
    runs += [
        replace(run(name, seed, overrun=name == "motor", method="optuna"), spent=6e11)
        for name in REAL
        for seed in (0, 1)
    ]
    runs.append(run("motor", 0, method="xopt"))
    found = headline_tables(runs)
    _, overran, worst, _, left, spent = row(found["headline"], "botorch_vabo")
    assert (overran[:5], worst, left[:5], spent) == ("0/12 ", "–", "0.050", "50 %")
    assert row(found["headline"], "Optuna")[2::3] == ["motor: 2/2", "over 10 times"]
    assert "Xopt" not in found["headline"]
    assert row(found["sets"], "Six real plants")[1].startswith("0/24 ")


def test_missing_markers_are_named(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("prose")
    with pytest.raises(ValueError, match="begin targets"):
        fill(page, {"targets": "table"})


def test_speed_targets_follow_the_data(tmp_path):
    for method, seconds in (("vabo", [9.0, 0.07, 0.07]), ("optuna", [0.1]), ("stock", [])):
        append(timings_file(tmp_path), Timing(method, [6, 1, 30], seconds, 14.0, 300, None, None))
    for stock in (-1.5, -0.995, -0.9, None):
        append(solves_file(tmp_path), Solve("pid", 0, 2, -1.0, True, stock, 0.1, 1.0))
    table = speed_tables(tmp_path)["targets"]
    assert "over Optuna, 30 observations | ≤ 1 | 0.7 | met" in table
    assert "over Optuna, 30 observations | ≤ 0.5 | 0.7 | **missed**" in table
    assert "over Stock SLSQP, 30 observations | ≤ 0.05 | < 0.005 | met" in table
    assert row(table, "Log CEI within 0.01 of SLSQP's, or better")[2:] == ["2/3", "**missed**"]

    page = Path(shutil.copy(DOCS / "speed.md", tmp_path))
    write_speed_page(tmp_path, tmp_path)
    assert "| 6 | 1 | 30 | 0.07 | 0.1 | – | > 14 |" in page.read_text(encoding="utf-8")


def test_a_twin_is_compared_with_none_on_the_same_starts():
    runs = [run("motor", seed, gap, variant="no_twin") for seed, gap in enumerate([0.4, 0.4, 1.0])]
    runs += [run("motor", seed, 0.1, overrun=seed == 1, variant="biased") for seed in range(2)]
    runs.append(run("solar", 0, variant="biased"))
    found = twin_tables(runs)
    overran, worst, apart, _, share = row(found["twins"], "Real plants and the VCS | Biased")[2:]
    assert overran.startswith("1/3 ") and (worst, apart, share) == ("motor: 1/2", "0", "0.25")
    assert row(found["twins by plant"], "motor")[1:] == ["0/3, 0.600", "1/2, 0.100", "–", "–"]


def test_speed_is_compared_with_optunas_on_like_readings(tmp_path):
    measured = {
        "vabo": 0.1,
        "optuna": 0.4,
        "vabo_noise": 0.3,
        "optuna_noise": 0.5,
        "vabo_twin": 0.2,
    }
    for method, seconds in measured.items():
        timing = Timing(method, [6, 1, 30], [2.0, seconds], 14.0, 300, None, None)
        append(timings_file(tmp_path), timing)
    found = speed_tables(tmp_path)
    assert [row(found["optuna"], kind)[-1] for kind in ("Exact", "Noisy")] == ["0.25", "0.60"]
    assert row(found["features"], "A twin with 200 runs")[1:] == ["30", "2", "0.2", "300"]


@pytest.mark.parametrize("method", ["vabo_noise", "vabo_parts", "vabo_front", "vabo_twin"])
def test_each_feature_can_be_timed(method):
    seconds, _, first = suggest(method, Size(2, 2, 6), cap=120, most=2)
    assert len(seconds) == 2 and ((first >= 0) & (first <= 1)).all()
