"""The generated plants are fair, and what is counted on them is right."""

from collections import Counter
from dataclasses import replace
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from benchmarks import population
from benchmarks.__main__ import main
from benchmarks.methods import make_method
from benchmarks.population import SHAPES, TRAITS
from benchmarks.population._runs import tally_risks
from benchmarks.records import PlantRun, load_runs
from benchmarks.report import population_tables
from benchmarks.runner import conduct
from benchmarks.scoring import Experiment

FIXTURES = Path(__file__).parent / "fixtures" / "population"


@cache
def plants():
    return [population.draw(seed) for seed in range(200)]


def having(trait, without=()):
    return [p for p in plants() if trait in p.traits and not {*without} & {*p.traits}]


def test_a_seed_draws_the_same_plant_and_the_same_readings():
    plant = having("noise")[0]
    again = population.draw(plant.seed)
    assert np.array_equal(again.best, plant.best) and again.traits == plant.traits
    assert np.array_equal(*(np.hstack(p.measure(p.start, 3)) for p in (plant, again)))
    assert plant.measure(plant.start, 3)[0] != plant.measure(plant.start, 4)[0]


def test_every_shape_trait_and_size_comes_up():
    assert {shape for plant in plants() for shape in plant.shapes} == {*SHAPES}
    assert {trait for plant in plants() for trait in plant.traits} == {*TRAITS}
    knobs, trials = np.array([(plant.physics.dim, plant.horizon) for plant in plants()]).T
    assert knobs.min() == 2 and 35 < knobs.max() <= 40 and 120 < trials.max() <= 150


@pytest.mark.parametrize("shape", SHAPES)
def test_every_curve_rises(shape):
    for seed in range(20):
        readings = SHAPES[shape][1](np.random.default_rng(seed))(np.linspace(-5, 50, 2000))
        assert np.isfinite(readings).all() and (np.diff(readings) >= 0).all()
        assert readings[-1] > readings[0]


def test_whoever_stays_at_the_start_spends_nothing():
    for plant in plants():
        assert (plant.measure_start()[1] <= 0).all()
        assert not conduct(plant, make_method("stay", plant)).spent.any()


def test_the_optimum_can_be_set_is_feasible_and_mostly_lies_on_a_limit():
    on_a_limit = 0
    for plant in plants():
        f, g = plant.evaluate(plant.best)
        assert (g <= 0).all() and plant.gap(f) < 1e-9
        steps = np.array(plant.problem.steps)
        counts = plant.best[steps > 0] / steps[steps > 0]
        assert np.allclose(counts, counts.round())
        on_a_limit += (plant.evaluate(plant.best + 0.01 * (plant.best - plant.start))[1] > 0).any()
    assert on_a_limit > len(plants()) / 2


def test_a_dense_grid_near_the_optimum_finds_nothing_better():
    offsets = np.stack(np.meshgrid(*[np.linspace(-0.02, 0.02, 81)] * 2), -1).reshape(-1, 2)
    square = [p for p in plants() if p.problem.dim == 2 and "steps" not in p.traits]
    gains = []
    for plant in square:
        y = plant.problem.outcomes((plant.best + offsets).clip(0, 1))
        gains.append(plant.optimum - y[(y[:, 1:] <= 0).all(-1), 0].min())
    assert len(square) > 10 and np.quantile(gains, 0.9) < 1e-4


def test_relative_noise_grows_with_the_reading():
    plant = having("relative_noise", without=["noise", "coarse"])[0]
    sensor, rng = plant.physics.limits[0].sensor, np.random.default_rng(0)
    for size in (1, 10):
        g = np.full(4000, sensor.floor + size)
        assert sensor.read(g, rng).std() == pytest.approx(sensor.relative * size, rel=0.1)


def test_a_dropout_shows_zero_and_is_charged_for_what_happened():
    plant = next(p for p in having("dropouts") if p.specs[0].level > 0 and not p.specs[0].lower)
    spec, g = plant.specs[0], np.ones(sum(spec.parts for spec in plant.specs))
    seen = Counter(spec.reading(plant.shown(g, step))[0] for step in range(1000))
    assert {*seen} == {0, spec.reading(1)} and 15 < seen[0] < 70
    broken = replace(plant, horizon=300, budgets=np.full(len(plant.specs), np.inf), ambients=())
    object.__setattr__(broken, "measure", lambda x, step: (0.0, g))
    assert conduct(broken, stay := make_method("stay", broken)).spent[0] == 300
    assert (stay.Y[1:, 1] < 0).any()


def test_the_knobs_of_a_log_moved_together_and_the_study_gets_it():
    plant = next(p for p in having("log", without=["steps"]) if p.physics.dim > 4)
    X = np.array([x for x, _ in plant.log])
    inside = ((X > 0) & (X < 1))[:, : plant.physics.dim].all(-1)
    assert inside.sum() > 3 and np.linalg.matrix_rank(X[inside] - plant.start, 1e-9) <= 2
    assert len(make_method("vabo", plant).study.observations) == len(X) + 1


def test_stated_risks_are_tallied_against_the_allowance():
    plant = next(p for p in plants() if [spec.parts for spec in p.specs] == [1])
    told = [(1e-9, 1.1, False), (2e-3, 0.9, False), (2.5e-3, 1.1, False), (0.5, 9, True)]
    trials = [SimpleNamespace(risk=r, home=home, allowance={"g0": 1}) for r, _, home in told]
    experiments = [Experiment(plant.start, 0, np.array([g])) for _, g, _ in told]
    assert tally_risks(plant, trials, experiments) == (
        [1, 0, 0, 2, 0, 0, 0],
        [1e-9, 0, 0, 4.5e-3, 0, 0, 0],
        [1, 0, 0, 1, 0, 0, 0],
    )


def test_stored_runs_are_read_and_each_kind_has_its_row():
    runs = load_runs(FIXTURES, PlantRun)
    tables = population_tables(runs)
    assert "| All | 1/2 = 50.0 %" in tables["population shapes"]
    assert "| excess | 1/1 = 100.0 %" in tables["population shapes"]
    assert "| noise | 0/1 = 0.0 %" in tables["population traits"]
    assert "| 0.001 to 0.003 | 20 | 0.002 | 0.05 (" in tables["reliability"]
    assert tables["reliability"].endswith("| 25 |")


@pytest.mark.slow
def test_the_command_runs_a_plant_and_stores_it(tmp_path, capsys):
    seed = next(p.seed for p in plants() if p.physics.dim == 2 and p.horizon == 15)
    assert main(["population", "--seeds", str(seed), "--workers", "1", "--out", str(tmp_path)]) == 0
    (run,) = population.load(tmp_path, range(seed + 1))
    assert 0 < sum(run.tried) <= run.steps and run.overrun == any(run.broken)
    assert "| All | " in capsys.readouterr().out
