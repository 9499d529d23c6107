"""Settings that did badly are not returned to, however that came to be known."""

from math import inf

import pytest

from botorch_vabo import ExperimentFailed, Limit, Parameter, Study
from botorch_vabo.study import record_of, where_to_park
from tests.rig import SQUARE, START, plant, rig

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SLOW = dict.fromkeys("ab", Parameter(0, 1, max_move=0.1))


def at(value):
    return dict.fromkeys("ab", value)


def interrupt(settings):
    raise KeyboardInterrupt


def test_a_run_does_not_park_at_a_safe_point_that_has_just_tripped():
    def trips(settings):
        raise ExperimentFailed("Too hot.", {"heat": 345})

    study, parked = rig(at(0.3), home=START), []
    with pytest.raises(ExperimentFailed, match="not recorded"):
        study.run(trips, [START], park=parked.append, progress=False)
    assert parked == [at(0.3)] and len(study.observations) == 1


def test_a_withdrawn_trial_at_home_is_not_rerun_under_an_old_limit():
    study = rig(None, home=START, horizon=2, budget=10)
    study.tell(study.ask(), plant(START))
    study.revise(limits=[Limit("heat", upper=325, budget=10)])
    study.withdraw(0)
    study.run(lambda _: {"power": 1, "heat": 330}, on_pending="rerun", progress=False)
    assert study.trials[0].status == "cancelled" and study.spent["heat"] == 25


@pytest.mark.parametrize("stop", ["partial", "stated before", "max_move added"])
def test_after_any_stop_the_next_trial_says_where_it_counts_from(stop):
    study = rig(parameters=SQUARE if stop == "max_move added" else SLOW, horizon=2)
    study.add_trial(at(0.3), plant(at(0.3)))
    if stop == "stated before":
        study.standing = at(0.4)
    study.add_trial(
        at(0.4), {"heat": 328} if stop == "partial" else plant(at(0.4)), partial=stop == "partial"
    )
    if stop == "max_move added":
        study.revise(parameters=SLOW, horizon=6)
    else:
        study.extend(horizon=6)
    assert "`max_move` counts from" in study.ask().note


@pytest.mark.parametrize("other", [at(0.1), None])
def test_a_home_that_broke_a_limit_under_these_conditions_is_not_advised_as_safe(other):
    study, hot = rig(None, home=START, contexts={"ambient": (0, 1)}), {"ambient": 1}
    for settings in filter(None, [START, other]):
        study.add_observation(settings, {"power": 1, "heat": 330}, context=hot)
    study.add_trial(START, {"power": 1, "heat": 331.9}, context=hot)
    study.add_trial(START, {"power": 1, "heat": 322}, context={"ambient": 0})
    advice = where_to_park(record_of(study), ended_well=False, context=hot)
    assert advice.settings == (other or START)
    assert advice.measured == (not advice.doubt) == bool(other)


@pytest.mark.parametrize("known", [(1, 3, 4), (4,)])
def test_parking_goes_round_a_veto_or_says_that_it_cannot(known, caplog):
    knobs, limits = {"a": Parameter(0, 10, step=1, max_move=2)}, [Limit("g", upper=9, budget=inf)]
    study, parked = Study(knobs, maximize="f", limits=limits, horizon=9, home={"a": 0}), []
    study.add_observations({"a": a, "f": a, "g": a / 10} for a in (0, *known))
    study.standing = {"a": 4}
    study.cancel(study.ask(fixed={"a": 2}), veto=True)
    with pytest.raises(KeyboardInterrupt):
        study.run(interrupt, park=parked.append, progress=False)
    assert parked[-1] == {"a": 0}
    assert ({"a": 2} in parked) == ("were vetoed" in caplog.text) == (known == (4,))


def test_a_trip_that_is_added_later_bars_a_pending_repeat():
    study = rig()
    study.add_trial(at(0.3), plant(at(0.3)))
    repeat = study.ask(fixed=at(0.3))
    with pytest.warns(UserWarning, match="since tripped at its settings. Do not run it"):
        study.correct(0, tripped=True)
    with pytest.raises(KeyboardInterrupt):
        study.run(interrupt, on_pending="rerun", progress=False)
    assert study.trials[repeat.index].status == "cancelled"
