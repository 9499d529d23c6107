from itertools import pairwise

import pytest

from botorch_vabo import ExperimentFailed, NoSafePointError, Parameter, Rule, Study
from botorch_vabo.study import record_of
from tests.rig import START, distance, inside_by, plant, rig

pytestmark = pytest.mark.filterwarnings(
    "ignore::botorch_vabo.ReadingWarning", "ignore::botorch_vabo.CalibrationWarning"
)
COOL = inside_by(9)


def run(study, mishap=None, after=3, **options):
    """The settings that were measured, and those that were parked at."""
    ran, parked = [], []

    def measure(settings):
        ran.append(settings)
        if mishap is None or len(ran) <= after:
            return plant(settings)
        if isinstance(mishap, dict):
            return plant(settings) | mishap
        raise mishap

    if isinstance(mishap, BaseException) and not isinstance(mishap, ExperimentFailed):
        with pytest.raises(type(mishap)):
            study.run(measure, park=parked.append, progress=False, **options)
    else:
        study.run(measure, park=parked.append, progress=False, **options)
    return ran, parked


def test_a_good_end_leaves_the_plant_at_the_recommendation():
    study = rig(horizon=6, home=START)
    assert run(study)[1] == [study.recommend().parameters] != [START]


@pytest.mark.parametrize("mishap", [{"heat": 340}, KeyError("bug"), KeyboardInterrupt()])
@pytest.mark.parametrize(("home", "wanted"), [(START, START), (None, COOL)])
def test_any_other_end_leaves_it_at_home_or_the_safest_settings(mishap, home, wanted):
    study = rig(home=home)
    study.add_observation(COOL, plant(COOL))
    assert run(study, mishap)[1] == [wanted]


def test_so_does_a_refusal():
    study, parked = rig(inside_by(0.01), budget=0, noise=1), []
    with pytest.raises(NoSafePointError):
        study.run(plant, park=parked.append, progress=False)
    assert parked == [inside_by(0.01)]


@pytest.mark.parametrize(
    "news", [{"outcomes": {"power": 1, "heat": 333}}, {"outcomes": {}, "failed": True}]
)
def test_a_home_that_last_broke_or_tripped_gives_way(news):
    study = rig(COOL, home=START)
    study.add_observation(START, **news)
    assert run(study, KeyError(), after=0)[1] == [COOL]


def test_under_changing_conditions_the_model_says_what_is_safest():
    study, parked = rig(None, contexts={"t": (0, 1)}), []
    for a, t in [(0.1, 1), (0.2, 1), (0.5, 1), (0.45, 0), (0.5, 0), (0.1, 0.5), (0.3, 0.5)]:
        heat = 315 + 10 * a + 12 * t
        study.add_observation({"a": a, "b": 0.2}, {"power": -a, "heat": heat}, context={"t": t})
    with pytest.raises(ZeroDivisionError):
        study.run(lambda p: 1 / 0, context=lambda: {"t": 1}, park=parked.append, progress=False)
    assert parked[0]["a"] <= 0.2  # not 0.45, which had the most room but on a cold day


@pytest.mark.parametrize("step", [None, 0.02])
def test_the_way_obeys_max_move_and_the_next_run_counts_from_there(step, tmp_path):
    slow = dict.fromkeys("ab", Parameter(0, 1, step=step, max_move=0.05))
    study = rig(parameters=slow, budget=10, home=START, storage=tmp_path / "s.db")
    ran, parked = run(study, {"heat": 340}, after=6)
    assert (
        parked[-1] == START
        and len(parked) > 1
        and all(stop in [START, *ran[:-1]] for stop in parked)
    )
    assert all(distance(*leg) <= 0.05 + 1e-12 for leg in pairwise([ran[-1], *parked]))
    assert record_of(Study.load(tmp_path / "s.db")).standing == START


def test_a_gap_is_crossed_in_steps_unless_that_breaks_a_rule():
    far, slow = {"a": 0.6, "b": 0.2}, dict.fromkeys("ab", Parameter(0, 1, max_move=0.15))
    study = rig(parameters=slow, home=START)
    study.add_trial(far, {"power": 0.4, "heat": 340})
    assert [stop["a"] for stop in run(study)[1]] == pytest.approx(
        [0.6 - 0.4 / 3, 0.2 + 0.4 / 3, 0.2]
    )
    study = rig(parameters=slow, home=START, constraints=[Rule("abs(a - 0.4) >= 0.15")])
    study.add_trial(far, {"power": 0.4, "heat": 340})
    with pytest.raises(NoSafePointError, match=r"Leave it at a = 0\.2, b = 0\.2"):
        run(study)


def test_a_failure_to_park_is_said_and_hides_no_other_error():
    def stuck(settings):
        raise OSError("no connection")

    with pytest.raises(OSError, match=r"The plant was not parked\. Leave it at"):
        rig(horizon=1).run(plant, park=stuck, progress=False)
    with pytest.raises(ZeroDivisionError, match=r"no connection.*was not parked"):
        rig().run(lambda p: 1 / 0, park=stuck, progress=False)


def test_it_parks_although_the_study_and_the_conditions_cannot_be_read(tmp_path):
    study, parked = rig(home=START, contexts={"t": (0, 1)}, storage=tmp_path / "s.db"), []

    def conditions():
        (tmp_path / "s.db").unlink()
        return {"t": 0}

    with pytest.raises(OSError):
        study.run(plant, context=conditions, park=parked.append, progress=False)
    assert parked == [START]


def test_a_run_that_never_began_moves_nothing():
    study, parked = rig(), []
    study.ask()
    with pytest.raises(RuntimeError, match="pending"):
        study.run(plant, park=parked.append)
    assert parked == []


SLOW = dict.fromkeys("ab", Parameter(0, 1, max_move=0.05))


@pytest.mark.parametrize("how", ["tell", "fail", "rerun"])
def test_an_interrupted_trial_ran_before_the_plant_was_parked(how):
    study = rig(parameters=SLOW, budget=10, home=START, horizon=8)
    ran, _ = run(study, KeyboardInterrupt(), after=5)
    assert distance(ran[-1], START) > 0.1
    if how == "tell":
        study.tell(5, plant(ran[-1]))
    ran, _ = run(study, on_pending="raise" if how == "tell" else how)
    assert all(distance(*leg) <= 0.05 + 1e-12 for leg in pairwise([START, *ran]))


def test_a_trial_that_is_run_again_moves_the_plant_from_where_it_was_parked():
    study = rig(parameters=SLOW, home=START, horizon=1)
    run(study, KeyboardInterrupt(), after=0)
    study.run(plant, on_pending="rerun", progress=False)
    assert record_of(study).standing == study.trials[0].parameters != START


def test_the_way_does_not_stop_where_the_plant_has_tripped():
    study = rig(parameters=SLOW, home=START)
    study.add_observation({"a": 0.25, "b": 0.2}, {}, failed=True)
    study.add_trial({"a": 0.3, "b": 0.2}, {"power": 0.6, "heat": 340})
    with pytest.raises(NoSafePointError, match="where the plant has tripped"):
        run(study)
    study.add_observation(aside := {"a": 0.25, "b": 0.24}, plant(aside))
    assert run(study)[1] == [aside, START]


def test_a_bad_home_is_the_last_resort_and_is_named_as_that(caplog):
    study = rig(None, home=START)
    study.add_trial(START, {"power": 1, "heat": 340})
    assert run(study)[1] == [START] and "no other settings are known to be safe" in caplog.text


def test_it_never_parks_between_the_steps():
    study = rig(horizon=4)
    run(study)
    study.revise(parameters=dict.fromkeys("ab", Parameter(0, 1, step=0.03)))
    study.add_trial(inside_by(-2), plant(inside_by(-2)))
    ((stop,),) = run(study)[1:]
    assert all(round(value / 0.03, 9) % 1 == 0 for value in stop.values())
