"""The simulators alone. No method may run on a held-out plant here."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.problems import HELD_OUT, PLANTS, REAL, Spec, _plant
from benchmarks.problems._problem import box

# The outcomes in the middle of each box. If one moves, so has the plant's optimum.
CENTRES = {
    "motor": [2.23007, -2.27895, -1.99526],
    "solar": [-175.053, -41.3939, -3.54678],
    "fast_charge": [-61.0, -0.0643204, -0.226004],
    "airfoil": [85.784, -0.154037, -0.0180165, -0.510237],
    "combustor": [-1861.93, -7.48236, -143.837],
    "water": [181.664, -3.4362, -3.14591, -1.12838],
}

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


def installed(name):
    try:
        PLANTS[name].versions()
    except ValueError as error:
        pytest.skip(str(error))
    return PLANTS[name].problem


@pytest.fixture
def toy(tmp_path, monkeypatch):
    monkeypatch.setattr(_plant, "SURVEYS", tmp_path)
    calls = []

    def build():
        return lambda x: calls.append(x) or (x[0], 2 * x[0], 3 * x[0])

    specs = Spec("high", 1), Spec("low", 1, lower=True)
    return _plant.Plant(build, ("numpy",), box((0, 1)), specs, 1 / 3), calls


@pytest.mark.parametrize("name", REAL)
def test_a_real_plant_reads_as_recorded(name):
    problem = installed(name)
    centre = problem.bounds.mean(axis=0)
    np.testing.assert_allclose(problem.outcomes(centre), CENTRES[name], rtol=1e-4)


@pytest.mark.parametrize("name", PLANTS)
def test_a_reading_does_not_depend_on_the_one_before(name):
    problem = installed(name)
    Y = problem.outcomes(problem.from_unit(np.full((problem.dim, 4), [0.1, 0.4, 0.9, 0.4]).T))
    assert Y[1].tolist() == Y[3].tolist()


@pytest.mark.parametrize("name", HELD_OUT)
def test_a_held_out_optimum_is_reached_on_a_limit(name):
    problem, plant = installed(name), PLANTS[name]
    best = np.array(plant.best_setting)
    f, *g = problem.outcomes(best)
    assert (problem.bounds[0] <= best).all() and (best <= problem.bounds[1]).all()
    assert f == pytest.approx(problem.optimum, rel=1e-4)
    assert max(g / np.abs([spec.level for spec in plant.specs])) == pytest.approx(0, abs=1e-3)


def test_a_survey_is_made_once_and_again_after_a_change(toy):
    plant, calls = toy
    X, Y = plant.problem.survey
    np.testing.assert_allclose(Y, np.c_[X, 2 * X - 1, 1 - 3 * X])
    np.testing.assert_array_equal(replace(plant).problem.survey[1], Y)
    assert len(calls) == 1024

    wider = replace(plant, bounds=box((0, 2))).problem
    stricter = replace(plant, specs=(Spec("high", 0.5), plant.specs[1])).problem
    np.testing.assert_allclose(wider.survey[1][:, 0], 2 * Y[:, 0])
    np.testing.assert_allclose(stricter.survey[1][:, 1], Y[:, 1] + 0.5)


def test_a_reading_that_is_not_finite_is_an_error(toy):
    broken = replace(toy[0], build=lambda: lambda x: (0, np.nan, 0))
    with pytest.raises(FloatingPointError, match="not finite"):
        broken.problem.outcomes(np.zeros(1))


def test_a_missing_package_is_named_with_its_cure(toy):
    with pytest.raises(ValueError, match=r"no-such-physics is missing.*make benchmark-packages"):
        replace(toy[0], packages=("no-such-physics",)).versions()
