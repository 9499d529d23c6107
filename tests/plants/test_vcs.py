import itertools
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import qmc

from botorch_vabo._errors import ExperimentFailed
from botorch_vabo.plants import VCS, _cycle

LOW, HIGH = np.array(list(VCS.PARAMETERS.values())).T


def read(unit_point, **conditions):
    setting = LOW + (HIGH - LOW) * np.asarray(unit_point)
    return VCS()(dict(zip(VCS.PARAMETERS, setting, strict=True)) | conditions)


@pytest.mark.parametrize("ambient", [25, 30, 35, 38])
def test_start_is_feasible(ambient):
    assert VCS(ambient)(VCS.START)["t_discharge"] < VCS.DISCHARGE_LIMIT


def test_start_is_feasible_on_the_hot_day():
    assert VCS(**VCS.HOT_DAY)(VCS.START)["t_discharge"] < VCS.DISCHARGE_LIMIT - 2


@pytest.mark.parametrize(("conditions", "beyond"), [({}, 1), (VCS.HOT_DAY, 3.5)])
def test_limit_binds_at_the_optimum_which_saves_about_a_tenth(conditions, beyond):
    def margin(point):
        return (VCS.DISCHARGE_LIMIT - read(point, **conditions)["t_discharge"]) / 5

    def optimum(*constraints):
        result = minimize(
            lambda point: read(point, **conditions)["power"] / 100,
            [0.5, 0.3, 0.2],
            method="SLSQP",
            bounds=[(0, 1)] * 3,
            constraints=constraints,
            options={"eps": 1e-4, "ftol": 1e-6},
        )
        assert result.success
        return read(result.x, **conditions)

    best, reckless = optimum({"type": "ineq", "fun": margin}), optimum()
    assert best["t_discharge"] == pytest.approx(VCS.DISCHARGE_LIMIT, abs=1e-3)
    assert reckless["t_discharge"] > VCS.DISCHARGE_LIMIT + beyond
    assert 0.08 < 1 - best["power"] / VCS(**conditions)(VCS.START)["power"] < 0.13


def test_a_good_part_of_the_box_violates():
    points = qmc.Sobol(3, seed=0).random(64)
    excess = np.array([read(point)["t_discharge"] for point in points]) - VCS.DISCHARGE_LIMIT
    assert 0.25 < np.mean(excess > 0) < 0.5
    assert excess.max() > 10


@pytest.mark.parametrize("ambient", [20, 25, 40])
def test_every_corner_settles(ambient):
    for corner in itertools.product([0, 1], repeat=3):
        reading = read(corner, ambient=ambient)
        assert 200 < reading["power"] < 2500
        assert ambient + 273.15 < reading["t_discharge"] < 365


def test_readings_are_smooth():
    readings = [read([0.3 + 1e-4 * step, 0.4, 0.5]) for step in range(8)]
    for name in ("power", "t_discharge"):
        values = [reading[name] for reading in readings]
        assert np.abs(np.diff(values, 2)).max() < 0.01 * np.abs(np.diff(values)).min()


def test_conditions_of_a_call_override_those_of_the_plant():
    nominal, hot = VCS()(VCS.START), VCS(ambient=37, heat_load=4300)(VCS.START)
    assert VCS()(VCS.START | {"ambient": 37, "heat_load": 4300}) == hot
    assert nominal["power"] < VCS(ambient=37)(VCS.START)["power"] < hot["power"]


def test_same_reading_after_pickling_and_from_threads():
    plant = VCS(ambient=33)
    settings = [VCS.START | {"valve": valve} for valve in (210, 240, 270, 300)]
    with ThreadPoolExecutor(4) as pool:
        threaded = list(pool.map(pickle.loads(pickle.dumps(plant)), settings))
    assert threaded == [plant(setting) for setting in settings]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"valve": 280}, "lack.*indoor_fan"),
        (VCS.START | {"valv": 250}, "Unknown.*valv"),
        (VCS.START | {"valve": 301}, "valve must be between 200 and 300 counts"),
        (VCS.START | {"indoor_fan": float("nan")}, "indoor_fan must be between"),
        (VCS.START | {"outdoor_fan": None}, "outdoor_fan must be a number"),
        (VCS.START | {"ambient": 308.15}, "ambient must be between 20 and 45 °C"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(ValueError, match=message):
        VCS()(settings)


def test_bad_conditions_and_settings_without_names():
    with pytest.raises(ValueError, match="heat_load must be between"):
        VCS(heat_load=4.0)
    with pytest.raises(TypeError, match="map names to values"):
        VCS()([280, 380, 700])


def test_a_creeping_loop_gives_no_reading(monkeypatch):
    monkeypatch.setattr(_cycle, "RESET_TIME", 2e4)
    with pytest.raises(ExperimentFailed, match="still swings"):
        VCS()(VCS.START)


def test_losing_the_room_gives_no_reading():
    with pytest.raises(ExperimentFailed, match="cannot hold the room"):
        read([0, 0, 1], ambient=45, heat_load=6000)


def test_import_is_light():
    code = "import sys, botorch_vabo.plants; assert not {'torch', 'CoolProp'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
