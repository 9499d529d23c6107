"""The script that fits the risk."""

import numpy as np
import pytest
from scipy.optimize import approx_fprime

from benchmarks.population.risk import _fit, write
from benchmarks.population.risk._campaigns import campaign
from benchmarks.population.risk._logged import logged
from botorch_vabo.risk import FIGURES, _formula


def rows_under(coefficients, count):
    """Rows whose chances are those that the coefficients give."""
    figures = np.random.default_rng(0).normal(0, 0.5, (count, len(FIGURES)))
    figures[:, 0] = 1
    figures[:, [FIGURES.index(name) for name in ("step", "distance", "untested")]] -= 3
    figures[:, FIGURES.index("heavy_tail")] -= 8
    rows = _fit.Rows(np.full(count, -30.0), figures, np.zeros(count), np.full(count, 1e4))
    odds = _fit.odds_of(coefficients, rows)[0]
    return rows._replace(chance=odds / (1 + odds))


def test_the_score_is_best_at_the_truth_and_has_the_slopes_it_says():
    rows, shift = rows_under(_fit.FIRST, 200), np.eye(len(FIGURES))[0]

    def score(by):
        return _fit.score(_fit.FIRST + by * shift, rows)

    assert score(0)[0] < min(score(0.2)[0], score(-0.2)[0])
    (numeric,) = approx_fprime([1.0], lambda by: score(by[0])[0], 1e-3)
    assert score(1.0)[1][:, 0].sum() == pytest.approx(numeric, rel=0.01)


def test_the_fit_finds_odds_that_are_not_those_it_starts_from():
    truth = _fit.FIRST.copy()
    truth[2, [0, FIGURES.index("skew")]] = 3, -2
    rows = rows_under(truth, 2000)
    first, fitted, true = (_fit.odds_of(c, rows)[0] for c in (_fit.FIRST, _fit.fitted(rows), truth))
    assert np.median(np.abs(np.log(fitted / true))) < 0.05 < np.median(np.abs(np.log(first / true)))


def test_a_campaign_is_the_same_each_time_and_labels_both_ways():
    ran = [campaign(logged(seed), _fit.FIRST).rows for seed in (0, 0, 1, 2, 3)]
    assert all(map(np.array_equal, *ran[:2]))
    chances = _fit.Rows.joined(ran).chance
    assert 0 < np.mean(chances > 0.5) < 0.5


def test_the_package_holds_a_table_as_the_script_writes_it(tmp_path):
    write(_formula.coefficients(), tmp_path / "table.json")
    held = _formula.files("botorch_vabo.risk").joinpath("coefficients.json")
    assert (tmp_path / "table.json").read_text() == held.read_text()
