"""A later reading outranks an earlier one, and noise is that of the live sensor."""

import json
from dataclasses import asdict
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from scipy import stats

from botorch_vabo import Limit, NoSafePointError, Parameter, ReadingWarning, Study
from tests.rig import SQUARE, START, advance, inside_by, plant, rig, wild_readings

pytestmark = pytest.mark.filterwarnings(
    "ignore::botorch_vabo.FallbackWarning", "ignore::botorch_vabo.CalibrationWarning"
)
GOOD = {"a": 0.5, "b": 0.5}
COARSE = dict.fromkeys("ab", Parameter(0, 1, step=0.5))


def picks(study):
    return [found.parameters for found in (study.best, study.best_reading, study.recommend())]


@pytest.mark.parametrize("digits", [17, 12, 4])
def test_the_best_gives_way_once_its_settings_break_a_limit(digits):
    study = advance(rig(), 8)
    best = study.best
    copy = {name: round(value, digits) for name, value in best.parameters.items()}
    study.add_observation(copy, {**best.outcomes, "heat": 336})
    assert best.parameters not in picks(study)


def test_a_later_good_reading_counts_again():
    study = rig()
    for heat in (330, 331.01):
        study.add_observation(GOOD, {"power": 0.18, "heat": heat})
    assert study.best_reading.parameters == START
    study.add_observation(GOOD, {"power": 0.18, "heat": 330})
    assert study.best_reading.index == 3


@pytest.mark.parametrize(("heat", "expected"), [(331.2, GOOD), (332.0, START)])
def test_a_stated_noise_explains_a_small_break(heat, expected):
    study = rig(noise=0.3)
    study.add_observation(GOOD, {"power": 0.18, "heat": 330.5})
    study.add_observation(GOOD, {"power": 0.18, "heat": heat})
    assert study.best_reading.parameters == expected


def test_with_nothing_left_there_is_no_best():
    study = rig()
    study.add_observation(START, {"heat": 340}, failed=True)
    assert study.best is None and study.best_reading is None
    with pytest.raises(NoSafePointError, match="since broken a limit"):
        study.recommend()
    with pytest.raises(NoSafePointError, match="a repeat broke a limit"):
        study.ask()


def test_a_correction_is_the_latest_only_if_it_changes_the_verdict():
    study = rig()
    old = study.add_observation(GOOD, {"power": 0.18, "heat": 330})
    new = study.add_observation(GOOD, {"power": 0.18, "heat": 330})
    assert study.correct(old, {"heat": 336}).time >= new.time
    assert study.best_reading.parameters == START
    assert study.correct(new, {"power": 0.17, "heat": 329}).time == new.time
    assert study.best_reading.parameters == START


@wild_readings
def test_results_count_in_the_order_in_which_they_were_told():
    for order, stands in [((0, 1), True), ((1, 0), False)]:
        study = rig(GOOD, COARSE, budget=1e-3)
        assert [trial.parameters for trial in study.ask_batch(2)] == [GOOD] * 2
        heats = {0: 331.01, 1: 330}
        for index in order:
            if (order, index) == ((0, 1), 0):
                with pytest.warns(ReadingWarning, match="Trial 1 is pending"):
                    study.tell(index, {"power": 0.18, "heat": heats[index]})
            else:
                study.tell(index, {"power": 0.18, "heat": heats[index]})
        assert (study.best is not None) == stands


def test_an_observation_after_a_trial_stops_its_settings_from_being_repeated():
    """The break is so small that the model, which averages, would still allow them."""
    study = rig({"a": 0.5, "b": 0.5}, COARSE, budget=0.01, noise=0.001)
    study.correct(study.observations[0], {"heat": 330.999})
    trial = study.tell(study.ask(), {"power": 0.18, "heat": 330.999})
    study.add_observation(GOOD, {"power": 0.18, "heat": 331.004})
    assert trial.parameters == GOOD and study.predict(GOOD).admissible
    with pytest.raises(NoSafePointError, match="a repeat broke a limit"):
        study.ask()


def test_under_contexts_a_break_on_a_hot_day_does_not_count_for_a_cold_one():
    study = rig(contexts={"ambient": (0, 1)})
    for ambient, heat in [(0, 326), (0.05, 326.1), (1, 336)]:
        study.add_observation(GOOD, {"power": 0.18, "heat": heat}, context={"ambient": ambient})
    assert study.best.parameters == START
    assert study.recommend({"ambient": 0}).predictions["power"].median < 0.2


def test_a_break_under_almost_the_same_conditions_counts():
    study = rig(None, noise=0, contexts={"ambient": (0, 1)})
    for ambient, heat in [(0, 331.0), (0.01, 336)]:
        study.add_observation(GOOD, {"power": 0.18, "heat": heat}, context={"ambient": ambient})
    with pytest.raises(NoSafePointError, match="since broken a limit"):
        study.recommend({"ambient": 0})


def test_settings_that_tripped_twice_after_a_good_trial_are_not_repeated():
    study = advance(rig(GOOD, COARSE, budget=0), 1)
    assert study.trials[0].parameters == GOOD
    for _ in range(2):
        study.add_observation(GOOD, {}, failed=True)
    with pytest.raises(NoSafePointError, match="failed twice"):
        study.ask()


@pytest.mark.parametrize("seed", range(3))
def test_under_inferred_noise_the_luckiest_reading_is_not_the_best(seed):
    study, rng = rig(None, {"a": (0, 1)}), np.random.default_rng(seed)
    rows = [{"a": a, "power": (a - 0.7) ** 2 + rng.normal(0, 0.05)} for a in rng.random(60)]
    lucky = {"a": 0.35, "power": min(row["power"] for row in rows) - 0.001}
    study.add_observations([{**row, "heat": 320} for row in [*rows, lucky]])
    assert study.best_reading.parameters == {"a": 0.35}
    assert study.best.parameters == study.recommend().parameters
    assert study.best.parameters["a"] == pytest.approx(0.7, abs=0.2)


def test_an_exact_live_sensor_does_not_make_a_noisy_log_exact():
    study = rig(None, {"a": (0, 1)}, noise=0)
    rows = [{"a": a, "power": (a - 0.7) ** 2, "heat": 320} for a in np.linspace(0, 1, 40)]
    study.add_observations([*rows, {"a": 0.3, "power": -0.1, "heat": 320}], noise={"power": 0.1})
    study.add_observation({"a": 0.0}, {"power": 0.49, "heat": 320}, noise={"power": 0})
    assert study.best.parameters["a"] == pytest.approx(0.7, abs=0.15)


def test_trials_and_observations_carry_their_time(tmp_path):
    began = datetime.now(UTC) - timedelta(milliseconds=1)
    study = rig(storage=tmp_path / "study.db")
    asked = study.ask()
    told = study.tell(asked, plant(asked.parameters))
    assert began <= study.observations[0].time <= asked.time <= told.time <= datetime.now(UTC)
    assert Study.load(study.storage).trials[0].time == told.time
    assert json.loads(json.dumps(asdict(told)))["timestamp"] == told.timestamp


class TestNoise:
    @staticmethod
    def logged(study, noise):
        rows = [{"a": a, "b": b} for a, b in np.random.default_rng(0).random((100, 2))]
        study.add_observations([row | plant(row) for row in rows], noise={"heat": noise})

    @staticmethod
    def expected_noise(study):
        """Of the next reading at the start, from the width of its Student-t interval."""
        heat = study.predict(START).predictions["heat"]
        return (heat.upper - heat.lower) / (2 * stats.t(4).ppf(0.975) / np.sqrt(2))

    @pytest.mark.parametrize("log_first", [True, False])
    @pytest.mark.parametrize(("old", "live"), [(0.0, 0.5), (2.0, 0.05)])
    def test_the_next_reading_is_the_live_sensors(self, log_first, old, live):
        study = rig(None)
        if log_first:
            self.logged(study, old)
        study.add_observation(START, plant(START), noise={"heat": live})
        if not log_first:
            self.logged(study, old)
        assert 0.99 * live < self.expected_noise(study) < 1.5 * live

    @pytest.mark.filterwarnings("ignore::botorch_vabo.SurpriseWarning")
    def test_neither_an_exact_observation_nor_a_forgotten_noise_lowers_it(self):
        study = rig()
        trial = study.ask()
        study.tell(trial, plant(trial.parameters), noise={"heat": 0.1})
        study.add_observation(GOOD, plant(GOOD), noise={"heat": 0})
        assert self.expected_noise(study) > 0.099
        assert self.expected_noise(advance(study, 1)) > 0.099

    @pytest.mark.parametrize("noise", [0, 0.1, None])
    @wild_readings
    def test_a_long_quiet_past_does_not_outvote_a_break(self, noise):
        study = rig(None, budget=4, noise=noise)
        study.add_observations([{**GOOD, **plant(GOOD)}] * 200)
        assert study.predict(GOOD).admissible
        with pytest.warns(ReadingWarning, match="read 335 in observation 200, but 330 in obs"):
            wrong = study.add_observation(GOOD, {"power": 0.18, "heat": 335})
        assert study.predict({"a": 0.5, "b": 0.499}).risk > 0.05
        study.correct(wrong, {"heat": 330})
        assert study.predict(GOOD).admissible

    def test_an_exact_reading_that_is_contradicted_does_not_stand_for_itself(self):
        study = rig(None, {"a": (0, 1)}, noise=0, objective_noise=0)
        readings = [(0.1, 0.0), *[(0.1, 4.0)] * 9, *[(0.9, 1.0)] * 10]
        with pytest.warns(ReadingWarning):
            study.add_observations([{"a": a, "power": f, "heat": 320} for a, f in readings])
        assert (study.best_reading.parameters, study.best.parameters) == ({"a": 0.1}, {"a": 0.9})

    def test_contradictions_are_named_however_they_come(self):
        study = rig(noise=0, objective_noise=0.01)
        with pytest.warns(ReadingWarning, match="'power' .* stated noise of 0.01"):
            study.add_observations([{**START, "power": 0.9, "heat": 324}] * 50)
        repeat = study.add_observation(GOOD, plant(GOOD))
        study.add_observation(GOOD, {"power": 0.19, "heat": 330 * (1 + 1e-9)})
        with pytest.warns(ReadingWarning, match="'heat' read 330 .* but 329"):
            study.correct(repeat, {"heat": 329})


@pytest.mark.parametrize("wild", [9999, 1e50, -9999, -1e50])
@pytest.mark.parametrize("usual", [0.5, 330.5])
@wild_readings
def test_a_wild_reading_stays_beyond_either_end_of_a_limit(usual, wild):
    limits = [Limit("heat", lower=0, upper=331, budget=0.01)]
    study = Study(SQUARE, minimize="power", limits=limits, horizon=20)
    for a in np.linspace(0.1, 0.3, 9):
        study.add_observation({"a": a, "b": 0.2}, {"power": 1 - a, "heat": usual + a / 10})
    study.add_observation({"a": 0.6, "b": 0.2}, {"power": 0.4, "heat": wild})
    forecast = study.predict({"a": 0.6, "b": 0.2})
    assert forecast.risk > 0.3 and not forecast.admissible


def test_a_start_exactly_on_the_limit_with_no_budget_is_refused():
    with pytest.raises(NoSafePointError, match="Ways out"):
        rig(inside_by(0), budget=0).ask()
