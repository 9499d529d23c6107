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
WORN = VCS.HOT_DAY | VCS.WORN | {"noise": None}


def read(unit_point, plant=None, **conditions):
    setting = LOW + (HIGH - LOW) * np.asarray(unit_point)
    return (plant or VCS())(dict(zip(VCS.PARAMETERS, setting, strict=True)) | conditions)


@pytest.mark.parametrize("ambient", [25, 30, 35, 38])
def test_start_is_feasible(ambient):
    assert VCS(ambient)(VCS.START)["t_discharge"] < VCS.DISCHARGE_LIMIT


def test_start_is_feasible_on_the_hot_day():
    assert VCS(**VCS.HOT_DAY)(VCS.START)["t_discharge"] < VCS.DISCHARGE_LIMIT - 2


@pytest.mark.parametrize(
    ("machine", "beyond", "saving"), [({}, 1, 0.11), (VCS.HOT_DAY, 3.5, 0.095), (WORN, 5, 0.06)]
)
def test_limit_binds_at_the_optimum(machine, beyond, saving):
    plant = VCS(**machine)

    def margin(point):
        return (VCS.DISCHARGE_LIMIT - read(point, plant)["t_discharge"]) / 5

    def optimum(*constraints):
        result = minimize(
            lambda point: read(point, plant)["power"] / 100,
            [0.5, 0.3, 0.2],
            method="SLSQP",
            bounds=[(0, 1)] * 3,
            constraints=constraints,
            options={"eps": 1e-4, "ftol": 1e-6},
        )
        assert result.success
        return read(result.x, plant)

    best, reckless = optimum({"type": "ineq", "fun": margin}), optimum()
    assert best["t_discharge"] == pytest.approx(VCS.DISCHARGE_LIMIT, abs=1e-3)
    assert reckless["t_discharge"] > VCS.DISCHARGE_LIMIT + beyond
    assert 1 - best["power"] / plant(VCS.START)["power"] == pytest.approx(saving, abs=0.01)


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


def test_wear_costs_power_and_heats_the_discharge_and_the_start_stays_feasible():
    new, fouled, drained, worn = (
        VCS(**VCS.HOT_DAY, **wear)(VCS.START)
        for wear in ({}, {"fouling": 0.1}, {"charge": 0.97}, {"fouling": 0.1, "charge": 0.97})
    )
    for name in new:
        assert new[name] < min(fouled[name], drained[name])
        assert max(fouled[name], drained[name]) < worn[name]
    assert worn == VCS(**WORN)(VCS.START)
    assert worn["t_discharge"] < VCS.DISCHARGE_LIMIT - 10 * VCS.WORN["noise"]["t_discharge"]


def test_the_most_worn_machine_still_runs():
    assert VCS(fouling=0.5, charge=0.7)(VCS.START)["t_discharge"] > VCS.DISCHARGE_LIMIT


def test_noise_has_the_stated_size_in_the_stated_reading():
    plant, exact = VCS(noise={"power": 2.0}), VCS()(VCS.START)
    repeats = [plant(VCS.START) for _ in range(40)]
    errors = [reading["power"] - exact["power"] for reading in repeats]
    assert 1.2 < np.std(errors) < 2.8 and abs(np.mean(errors)) < 1.2
    assert {reading["t_discharge"] for reading in repeats} == {exact["t_discharge"]}


def test_noise_follows_the_seed_and_the_settings_and_not_their_order():
    settings = [VCS.START, VCS.START | {"valve": 260}]
    forth, back = (list(map(VCS(**VCS.WORN), order)) for order in (settings, settings[::-1]))
    assert forth == back[::-1]
    assert VCS(**VCS.WORN, seed=1)(VCS.START) != forth[0]
    exact = map(VCS(**VCS.WORN | {"noise": None}), settings)
    first, second = (a["power"] - b["power"] for a, b in zip(forth, exact, strict=True))
    assert first != pytest.approx(second)


@pytest.mark.parametrize(
    ("machine", "message"),
    [
        ({"fouling": 10}, "fouling must be between 0 and 0.5; got 10"),
        ({"charge": 0}, "charge must be between 0.7 and 1"),
        ({"noise": 0.1}, "noise maps readings to numbers"),
        ({"noise": {"powr": 1}}, "Did you mean 'power'"),
        ({"noise": {"power": -1}}, "must not be negative"),
        ({"seed": -1}, "seed must be at least 0"),
    ],
)
def test_bad_wear(machine, message):
    with pytest.raises(ValueError, match=message):
        VCS(**machine)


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
