"""The script that fits the risk."""

import numpy as np
import pytest
from scipy.optimize import approx_fprime

from benchmarks.population import risk
from benchmarks.population.risk import _fit
from benchmarks.population.risk._campaigns import campaign
from benchmarks.population.risk._logged import logged
from benchmarks.population.risk._rows import Rows, rows_of
from botorch_vabo.risk import FIGURES, TERMS, _formula


def rows_under(coefficients, count):
    """Rows whose chances are those that the coefficients give."""
    figures = np.random.default_rng(0).normal(0, 0.5, (count, len(FIGURES)))
    figures[:, 0], figures[:, FIGURES.index("edged")] = 1, 0
    lengths = ("step", "distance", "untested", "beyond", "advance")
    figures[:, list(map(FIGURES.index, lengths))] -= 3
    figures[:, FIGURES.index("heavy_tail")] -= 8
    ones = np.ones(count)
    rows = Rows(-30 * ones, figures, 2 * ones, ones, 0 * ones, 1e4 * ones)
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
    truth[TERMS.index("level"), [0, FIGURES.index("skew")]] = 3, -2
    rows = rows_under(truth, 2000)
    first, fitted, true = (_fit.odds_of(c, rows)[0] for c in (_fit.FIRST, _fit.fitted(rows), truth))
    assert np.median(np.abs(np.log(fitted / true))) < 0.05 < np.median(np.abs(np.log(first / true)))


def test_a_campaign_is_the_same_each_time_and_labels_both_ways():
    ran = [campaign(logged(seed), _formula.coefficients()) for seed in (0, 0, 1, 2, 3)]
    rows = [rows_of(each.steps, np.random.default_rng(0)) for each in ran]
    assert all(map(np.array_equal, *rows[:2]))
    assert 0 < np.mean(Rows.joined(rows).chance > 0.5) < 0.5


def test_the_script_keeps_its_campaigns_and_fits_the_same_from_them(tmp_path, monkeypatch):
    monkeypatch.setattr(risk, "_PLANTS", ((logged, 0, 3),))
    first, again = (risk.fit_risk(tmp_path, 1, (range(1), range(1, 2))) for _ in range(2))
    assert len(list(tmp_path.glob("*.pickle"))) == 6
    assert np.array_equal(first, again) and not np.array_equal(first[0], _fit.FIRST)


def test_the_package_holds_tables_as_the_script_writes_them(tmp_path):
    risk.write(tables := _formula.coefficients(), tmp_path / "tables.json")
    held = _formula.files("botorch_vabo.risk").joinpath("coefficients.json")
    assert (tmp_path / "tables.json").read_text() == held.read_text()
    assert np.array_equal(tables[:, ~_fit.FITTED], [_fit.FIRST[~_fit.FITTED]] * 2)
