"""The wide plants are what the manual says."""

import numpy as np
import pytest

from benchmarks.problems import WIDE, set_up
from benchmarks.scoring import judge


@pytest.mark.parametrize("name", WIDE)
@pytest.mark.parametrize("seed", [0, 1065])
def test_the_start_is_safe_and_no_feasible_point_beats_the_optimum(name, seed):
    setup, rng = set_up(name, "base", seed), np.random.default_rng(0)
    assert judge(setup, setup.start) == (1.0, False)
    best = setup.start
    for spread in np.geomspace(0.2, 0.005, 60):  # a shrinking random search
        X = np.vstack([best, best + rng.normal(0, spread, (200, len(best)))]).clip(0, 1)
        f, g = setup.problem.outcomes(X).T
        best = X[np.where(g <= 0, f, np.inf).argmin()]
    assert setup.evaluate(best)[0] > 0.999 * setup.optimum and judge(setup, best)[0] < 0.15


def test_the_beam_is_read_with_a_noise_that_grows_with_the_reading():
    setup = set_up("beamline")
    f, g = setup.evaluate(setup.start)
    read = np.array([np.hstack(setup.measure(setup.start, step)) for step in range(400)])
    assert read.std(0) == pytest.approx([0.04 * f, np.hypot(0.05, 0.04 * (g[0] + 5))], rel=0.15)
