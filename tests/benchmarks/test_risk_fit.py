"""The script that fits the risk."""

import json
from dataclasses import replace

import numpy as np
import pytest
import torch

from benchmarks.population import draw, risk
from benchmarks.population.risk._campaigns import (
    COEFFICIENTS,
    USUAL_RISK,
    Coefficients,
    Rows,
    labelled,
)
from benchmarks.population.risk._fit import fitted, odds_of
from botorch_vabo import BudgetChanceConstraint, CautiousGP, Limit, ViolationBudget
from tests.problems import DOUBLE, unit_box

SHIPPED = json.loads(COEFFICIENTS.read_text())


def test_the_fit_finds_the_coefficients_that_made_the_labels():
    rng, truth = np.random.default_rng(0), Coefficients(0.04, 0.8, 0.05, 3.0, 1.5)
    miss, room, error, distance = np.exp(rng.uniform(-4, 0, (4, 4000)))
    skew, ones = rng.uniform(0, 0.4, 4000), np.ones(4000)
    rows = Rows(miss, skew, room, 10 * error, distance, 0 * ones, ones, 1e6 * ones)
    odds = odds_of(truth, 1e-4, rows)
    found = fitted(rows._replace(chance=odds / (1 + odds)), SHIPPED["any"])
    assert found == pytest.approx(vars(truth), rel=0.05, abs=0.01)


@pytest.mark.parametrize("kind", SHIPPED)
def test_the_package_states_the_usual_risk_where_the_fit_does(kind):
    """Over level readings, with the allowance one room away."""
    limit = Limit(0, upper=0, budget=1, noise=0, smooth=kind == "smooth")
    X = torch.linspace(0.4, 0.5, 21, **DOUBLE)[:, None].expand(-1, 2)
    model = CautiousGP(X, -2 + 0 * X[:, :1], bounds=unit_box(2), limits=[limit], earlier=0)
    reach = 0.65 * Coefficients(**SHIPPED[kind]).reach(1.0)
    constraint = BudgetChanceConstraint(model, ViolationBudget([limit], 25))
    stated = 1 - constraint.probability(X[-1] + reach / np.sqrt(2)).item()
    assert USUAL_RISK <= stated < 1.3 * USUAL_RISK


def test_rows_are_labelled_by_the_plant():
    plants = (draw(seed, most_knobs=3) for seed in range(200))
    plant = next(p for p in plants if p.shapes == ["plain"] and {*p.traits} <= {"home"})
    rows = labelled(replace(plant, horizon=12))
    assert len(rows.chance) > 50 and np.isfinite(rows).all()
    assert rows.chance.mean() < 0.05 and rows.miss.min() < 0.3 < rows.miss.max()
    tight = replace(plant.physics, by_wear=np.array([50.0]))  # breaks whatever is tried
    assert labelled(replace(plant, horizon=12, physics=tight)).chance.min() == 1


@pytest.mark.slow
def test_a_fit_resumes_and_is_written_as_the_package_reads_it(tmp_path):
    plants = dict.fromkeys(risk.PLANTS, 1)
    first = risk.fit_risk(tmp_path, workers=1, plants=plants)
    kept = {path: path.stat().st_mtime_ns for path in tmp_path.glob("*/*")}
    risk.write(risk.fit_risk(tmp_path, workers=1, plants=plants), tmp_path / "out.json")
    assert json.loads((tmp_path / "out.json").read_text()) == first
    assert len(kept) == 2 and kept == {path: path.stat().st_mtime_ns for path in kept}
    assert {k: [*v] for k, v in first.items()} == {k: [*v] for k, v in SHIPPED.items()}
