"""Readings against the lag's closed form, x(t) = gain * u * (1 - exp(-t / tau))."""

import pickle
from math import exp, log

import numpy as np
import pytest

from botorch_vabo import ExperimentFailed
from botorch_vabo.fmu import FMUPlant, Outcome, Settling
from tests.fmu.lag import Fault, edit

every_kind = pytest.mark.parametrize(
    ("version", "interface"), [(v, i) for v in (2, 3) for i in ("co-simulation", "model-exchange")]
)


@every_kind
def test_outcomes_match_the_closed_form(lags, version, interface):
    def x(time):
        return 6 * (1 - exp(-time / 2))

    def area(time):
        return 6 * time - 2 * x(time)

    outputs = {
        "final": "y",
        "max": Outcome("y", "max"),
        "min": Outcome("y", "min"),
        "mean": Outcome("y", "mean"),
        "integral": Outcome("tank.x", "integral"),
        "tail_min": Outcome("y", "min", tail=1.2345),
        "tail_mean": Outcome("y", "mean", tail=1.2345),
        "rise_time": Outcome(["y", "u"], lambda time, y, u: np.interp(u[-1], y, time)),
    }
    expected = {
        "final": x(5),
        "max": x(5),
        "min": 0,
        "mean": area(5) / 5,
        "integral": area(5),
        "tail_min": x(5 - 1.2345),
        "tail_mean": (area(5) - area(5 - 1.2345)) / 1.2345,
        "rise_time": 2 * log(2),
    }
    options = {"stop_time": 5, "interface": interface, "tolerance": 1e-9, "fixed": {"tau": 2}}
    with FMUPlant(lags[version], outputs, **options) as plant:
        first = plant({"u": 3})
        plant({"u": -1, "gain": 7})
        assert plant({"u": 3}) == first == pytest.approx(expected, rel=1e-5)


@every_kind
def test_every_type_is_set_and_read(lags, version, interface):
    settings = {"copies": 3.0, "negate": True, "label": "four", "tank.x": np.float32(2)}
    with FMUPlant(lags[version], ["y", "negate", "label_length"], interface=interface) as plant:
        assert plant(settings) == pytest.approx({"y": -6, "negate": 1, "label_length": 4})


@every_kind
def test_settling_ends_the_run_and_not_settling_fails_it(lags, version, interface):
    options = {"stop_time": 50, "settle": Settling(2, 1e-3), "tolerance": 1e-9}
    with FMUPlant(lags[version], ["y", "time"], interface=interface, **options) as plant:
        with pytest.raises(ExperimentFailed, match=r"did not settle in 50 s.*y moved by") as caught:
            plant({"tau": 30})
        assert caught.value.outcomes == {}
        reading = plant({"tau": 1})
    settled_at = log(2 * (exp(2) - 1) / 1e-3)
    assert settled_at <= reading["time"] <= settled_at + 0.3
    assert reading["y"] == pytest.approx(2, abs=1e-3)


@pytest.mark.parametrize(
    ("rule", "tail", "ends"),
    [
        (Settling(2, {"u": 0.1}), None, 2),
        (Settling(2, {"u": 0.1}, min_time=7), None, 7),
        (Settling(2, {"u": 0.1}), 5, 5),
        (Settling(2, relative=1e-2), None, log(100 * (exp(2) - 1) + 1)),
    ],
)
def test_when_a_settled_run_ends(lags, rule, tail, ends):
    outputs = {"y": Outcome("y", "mean", tail=tail), "time": "time"}
    with FMUPlant(lags[2], outputs, stop_time=50, settle=rule) as plant:
        assert ends <= plant({})["time"] <= ends + 0.2


def test_an_array_goes_to_a_function(lags):
    outputs = {"gap": Outcome("pair", lambda time, pair: pair[-1, 1] - pair[-1, 0], tail=0.3333)}
    with FMUPlant(lags[3], outputs) as plant:
        assert plant({"u": 2, "gain": 1})["gap"] == pytest.approx(2 * exp(-4))


def test_the_last_step_is_cut_short_and_time_counts_from_the_fmus_start(lags, tmp_path):
    late = edit(lags[2], tmp_path / "late.fmu", 'startTime="0"', 'startTime="3"')
    with FMUPlant(late, ["y", "time"], step_size=0.3) as plant:
        assert plant({}) == pytest.approx({"y": 2 * (1 - exp(-1)), "time": 1})


@pytest.mark.parametrize("version", [2, 3])
def test_keep_state_goes_on_from_the_last_experiment(lags, version):
    options = {"stop_time": 2, "keep_state": True, "fixed": {"fault": Fault.CRASH}}
    with FMUPlant(lags[version], ["y", "time"], **options) as plant:
        first = plant({"u": 1})
        assert first == pytest.approx({"y": 2 * (1 - exp(-2)), "time": 2})
        second = plant({"u": 3, "gain": 1})
        assert second == pytest.approx({"y": 3 + (first["y"] - 3) * exp(-2), "time": 2})
        with pytest.raises(ValueError, match="'tau' cannot be set while the FMU runs"):
            plant({"tau": 2})
        with pytest.raises(TypeError, match="one machine"):
            pickle.dumps(plant)
        with pytest.raises(ExperimentFailed, match="state is lost"):
            plant({"u": 6})
        assert plant({"u": 1}) == first


def test_keep_state_survives_not_settling(lags):
    with FMUPlant(lags[2], ["y"], stop_time=6, settle=Settling(1, 1e-3), keep_state=True) as plant:
        with pytest.raises(ExperimentFailed, match="did not settle"):
            plant({"u": 1})
        assert plant({"u": 1})["y"] == pytest.approx(2, abs=1e-3)


@pytest.mark.parametrize("statistic", [lambda time, y: None, lambda time, y: y])
def test_a_statistic_that_gives_no_number_is_named(lags, statistic):
    with (
        FMUPlant(lags[2], {"ripple": Outcome("y", statistic)}) as plant,
        pytest.raises(ValueError, match="statistic of 'y' must return one number"),
    ):
        plant({})
