import numpy as np
import pytest
from scipy.optimize import minimize

from benchmarks.problems import HARD, set_up


@pytest.mark.parametrize("name", [*HARD, "truss_parts"])
def test_the_start_is_feasible_and_short_of_the_optimum(name):
    for seed in range(5):
        setup = set_up(name, "base", seed)
        f, g = setup.measure_start()
        assert (g < 0).all() and f > setup.optimum


@pytest.mark.parametrize(
    ("name", "step", "point"),
    [
        ("beam_loss", 0, [0.55, 0.55]),
        ("transmission", 0, [0.55, 0.55]),
        ("pass_fail", 0, [0.55, 0.55]),
        ("nearly_linear", 0, [0.625, 0.0]),
        ("weather", -1, [0.55, 0.55]),
        ("fouling", 9, [0.5, 0.5]),
    ],
)
def test_the_optimum_lies_on_the_limit(name, step, point):
    setup = set_up(name)
    f, g = setup.evaluate(point, setup.ambient(step))
    assert f == pytest.approx(setup.optimum)
    nudge = np.array([1e-3, 0]) * (1 if name == "nearly_linear" else -1)
    drift = setup.drift * (step + 1)
    inside, outside = (setup.evaluate(point + way * nudge)[1] + drift for way in (1, -1))
    assert inside < 0 < outside and g + drift < 1e-9


def test_the_truss_is_the_worst_of_its_parts_and_costs_the_same():
    whole, parts = (set_up(name, "base", 3) for name in ("truss", "truss_parts"))
    areas = np.random.default_rng(0).uniform(1, 5, 10)
    (f, worst), (same_f, each) = whole.evaluate(areas), parts.evaluate(areas)
    assert (each > 0).sum() > 1
    assert (f, worst.tolist()) == (same_f, [each.max()])
    assert parts.costs(each).tolist() == whole.costs(worst).tolist() == [each.max() ** 2]

    fully_stressed = areas * (each + 25) / 25
    assert whole.evaluate(fully_stressed)[0] == pytest.approx(whole.optimum)


def test_trips_are_counted():
    setup = set_up("pass_fail")
    assert [setup.costs(setup.evaluate([x, x])[1])[0] for x in (0.5, 0.6, 1.0)] == [0, 1, 1]


def test_fouling_drifts_and_the_weather_is_measured():
    fouling, weather = set_up("fouling"), set_up("weather")
    for step in (0, 7):
        drift, swing = (
            setup.measure(setup.start, step)[1][0] - setup.measure_start()[1][0]
            for setup in (fouling, weather)
        )
        assert drift == pytest.approx(0.1 * (step + 1))
        assert swing == pytest.approx(0.2 * (weather.ambient(step) - 30)) and swing != 0


def test_the_best_recipe_is_a_feasible_mixture():
    setup = set_up("recipe")
    best = minimize(lambda x: setup.evaluate(x)[0], setup.start).x
    f, g = setup.evaluate(best)
    assert (f, best.sum()) == pytest.approx((setup.optimum, 1), abs=1e-4)
    assert g < 0 < best.min()
