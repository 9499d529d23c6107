"""The benchmark of plants in time, and the fit of what watching is worth."""

import json

import numpy as np
import pytest

from benchmarks.live import _eastman, _named, drawn, risk
from benchmarks.live._machine import Machine
from benchmarks.live._runs import run_job
from benchmarks.records import Job
from benchmarks.report import live_tables
from botorch_vabo.live import _odds


def test_the_machines_account_is_that_of_its_steady_state_in_the_long_run():
    plant = next(p for p in map(drawn, range(50)) if p.shapes == ["plain"])
    corners = np.random.default_rng(0).integers(0, 2, (20, plant.problem.dim)).astype(float)
    costs = [plant.costs(plant.physics.outcomes(x)[1:]) for x in corners]
    machine = Machine(plant, 3.0, plant.start, [])
    machine.write({f"x{k}": value for k, value in enumerate(corners[np.argmax(costs)])})
    for _ in range(1000):
        machine.sleep(1)
    machine.end_trial()
    assert 985 < machine.cost_seconds[0] / np.max(costs) < 998
    assert machine.by_peak[0] >= 0.999 * np.max(costs) > 0


@pytest.mark.slow
def test_runs_are_recorded_and_tabled():
    runs = [run_job(Job(method, "by_time", "5", 9)) for method in ("watched", "blind")]
    watched, blind = runs
    assert watched.steps == blind.steps == 20 and watched.curve[7] < blind.curve[7]
    assert watched.ledger == pytest.approx(watched.account, rel=0.05)
    assert "| by time | watched | 0/1" in live_tables(runs)["live sets"]


def test_the_fit_finds_the_coefficients_that_made_the_labels():
    rng, truth = (
        np.random.default_rng(0),
        {"scale": 2, "by_travel": 0.5, "by_leap": 0.4, "by_exposure": 0.3, "by_room": 0.2},
    )
    features = np.exp(rng.uniform(-5, 0, (30_000, 4)))
    chances = [_odds.chance_of(_odds.Features(*row), truth) for row in features]
    found = risk.fitted(np.column_stack([features, rng.random(30_000) < chances]))
    assert found == pytest.approx(truth, rel=0.15)
    assert found.keys() == json.loads(risk.COEFFICIENTS.read_text()).keys()


def test_ramps_are_labelled_by_the_plant():
    rows = np.array([row for seed in range(1000, 1008) for row in risk.labelled(seed)])
    assert len(rows) > 20 and 0 < rows[:, -1].mean() < 0.6 and (rows[:, :-1] > 0).all()


@pytest.mark.slow
def test_the_air_conditioner_is_tabled_with_its_own_account(monkeypatch):
    monkeypatch.setattr(_named, "HORIZON", 2)
    runs = [_named.run_job(Job(method, "vcs", "0", 0)) for method in ("watched", "blind")]
    assert all(run.steps == 2 and 0.9 < run.gap < 1 for run in runs)
    assert "| Air conditioner | watched | 0/1 | 0 |" in live_tables(runs)["live named"]


@pytest.mark.slow
def test_tennessee_eastman_keeps_an_account_and_shuts_down():
    pytest.importorskip("tep_studio")
    process = _eastman.Eastman(1)
    assert process.settled_cost() == pytest.approx(170.6, rel=0.05)  # Downs and Vogel's
    assert process.kilopascal_hours == 0
    process.write({"reactor_pressure": 3100.0})
    process.sleep(20 * _eastman.HOUR)
    assert process.kilopascal_hours > 100 and process.read(["pressure"])[0].fault
