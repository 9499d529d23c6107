"""What `run` sends to the plant without a fresh proposal: safe points and reruns."""

import contextlib
import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from botorch_vabo import NoSafePointError, Parameter, ReadingWarning, Study
from botorch_vabo.engine._propose import space_of
from botorch_vabo.study import record_of
from tests.rig import SQUARE, START, advance, inside_by, plant, rig

pytestmark = pytest.mark.filterwarnings(
    "ignore::botorch_vabo.FallbackWarning", "ignore::botorch_vabo.CalibrationWarning"
)
SLOW = {**SQUARE, "a": Parameter(0, 1, max_move=0.05)}


def run(study, *safe_points, ran=None, **options):
    ran = [] if ran is None else ran
    study.run(lambda p: ran.append(p) or plant(p), safe_points, progress=False, **options)
    return ran


def at(a):
    return {"a": a, "b": 0.2}


def test_a_safe_point_that_breaks_a_limit_is_named_and_not_measured_again():
    study, hot = rig(None, horizon=1), {"a": 0.9, "b": 0.9}
    with pytest.warns(ReadingWarning, match="a = 0.9, b = 0.9 is not safe: .* 'heat' read 338"):
        assert run(study, hot, hot, START)[:2] == [hot, START]
    study.extend(horizon=2, delta=0.1)
    with pytest.warns(ReadingWarning, match="not measured again"):
        assert hot not in run(study, hot, hot, START)


def test_a_vetoed_safe_point_is_not_measured():
    study = rig(horizon=1)
    vetoed = study.cancel(study.ask(), veto=True).parameters
    with pytest.warns(ReadingWarning, match="Safe point 1 was vetoed"):
        copy = {name: round(value, 2) for name, value in vetoed.items()}
        assert copy not in run(study, copy)


def test_safe_points_are_taken_in_an_order_that_obeys_max_move():
    ran = run(rig(None, SLOW, horizon=2), at(0.2), at(0.3), at(0.25))
    assert ran[:3] == [at(0.2), at(0.25), at(0.3)]
    assert np.abs(np.diff([p["a"] for p in ran])).max() <= 0.05 + 1e-12


@pytest.mark.parametrize("known", [{}, {"start": START}, {"home": START}])
def test_one_out_of_reach_is_refused_before_anything_moves(known):
    study, ran = rig(**{"start": None, **known}, parameters=SLOW), []
    with pytest.raises(ValueError, match=r"a = 0.4, .* `max_move` of \['a'\], from a = 0.2"):
        run(study, *([] if known else [START]), at(0.4), ran=ran)
    assert ran == []


@pytest.mark.filterwarnings("ignore::botorch_vabo.SurpriseWarning")
def test_the_next_trial_counts_from_the_safe_point_also_after_a_crash(tmp_path):
    study = advance(rig(parameters=SLOW, storage=tmp_path / "study.db"), 3)
    with pytest.raises(ZeroDivisionError):
        study.run(
            lambda p: plant(p) if p == at(0.0) else 1 / 0,
            [at(0.0)],
            current=at(0.04),
            progress=False,
        )
    study = Study.load(study.storage)
    assert study.cancel(3).parameters["a"] <= 0.05
    path = [0.0, *(trial.parameters["a"] for trial in advance(study, 6).trials[4:])]
    assert np.abs(np.diff(path)).max() <= 0.05 + 1e-12 < max(path)


def test_the_first_trial_counts_from_a_safe_point_between_steps():
    knobs = {**SQUARE, "a": Parameter(0, 1, step=0.01, max_move=0.05)}
    ran = run(rig(None, knobs, horizon=2), at(0.2), at(0.245), at(0.295), at(0.345))
    assert np.abs(np.diff([p["a"] for p in ran])).max() <= 0.05 + 1e-12


def test_a_safe_point_must_also_be_in_reach_of_a_trial_that_may_have_run():
    study = rig(parameters=SLOW)
    away = -np.sign(study.ask().parameters["a"] - 0.2)
    with pytest.raises(ValueError, match="where the plant may stand"):
        run(study, at(0.2 + 0.05 * away), on_pending="fail")
    assert len(study.pending) == 1


def best_of_shuffled_batches(seed):
    study = rig(parameters=SLOW, budget=1e4, horizon=18, seed=seed)
    rng = np.random.default_rng(seed)
    stands = [START["a"]]  # at any one of these
    while not study.finished:
        batch = study.ask_batch(3)
        moves = [trial.parameters["a"] for trial in batch]
        assert np.ptp(moves) <= 0.05 + 1e-12
        assert np.abs(np.subtract.outer(stands, moves)).max() <= 0.05 + 1e-12
        for place in rng.permutation(3):
            study.tell(batch[place], plant(batch[place].parameters))
        stands = moves
    return study.best.parameters["a"]


def test_max_move_holds_whatever_order_a_batch_runs_and_is_told_in():
    assert np.median([best_of_shuffled_batches(seed) for seed in range(5)]) > 0.35


def test_a_trial_stays_in_reach_of_a_whole_batch_that_was_told_in_order():
    study = rig(None, {"a": SLOW["a"]}, budget=math.inf)
    study.add_observation({"a": 0.2}, plant(START))
    batch = study.ask_batch(3)  # three different values of the one knob
    low, *_, high = sorted(trial.parameters["a"] for trial in batch)
    for trial in batch:
        study.tell(trial, plant(at(trial.parameters["a"])))
    reach = space_of(record_of(study).accounts, {}, None).within_move["a"]
    assert low < high and reach == pytest.approx((high - 0.05, low + 0.05))


def test_what_current_said_still_counts_at_the_next_ask():
    study = rig(parameters=SLOW, budget=math.inf)
    first, second = study.ask(current=at(0.1)), study.ask()
    assert np.ptp([0.1, first.parameters["a"], second.parameters["a"]]) <= 0.05 + 1e-12


def test_a_trial_that_is_failed_unread_may_never_have_been_applied():
    study = advance(rig(parameters=SLOW, budget=math.inf, horizon=8), 4)
    stood, lost = study.trials[-1].parameters["a"], study.ask().parameters["a"]
    first = run(study, on_pending="fail")[0]["a"]
    assert np.ptp([stood, lost, first]) <= 0.05 + 1e-12


def test_a_withdrawn_trial_at_home_is_a_place_where_the_plant_may_stand():
    study = rig(parameters=SLOW, contexts={"t": (0, 1)}, home=START, horizon=4)
    for _ in range(2):
        trial = study.ask({"t": 0})
        study.tell(trial, plant(trial.parameters))
    study.extend(home=at(trial.parameters["a"] - 0.049))
    left = study.ask({"t": 1})
    first = run(study, on_pending="rerun", context=lambda: {"t": 0})[0]
    assert left.home and abs(first["a"] - left.parameters["a"]) <= 0.05 + 1e-12


def test_a_run_starts_from_current_and_then_follows_its_own_trials():
    ran = run(rig(parameters=SLOW, horizon=8, budget=1e4), current=at(0.16))
    assert np.abs(np.diff([0.16, *(p["a"] for p in ran)])).max() <= 0.05 + 1e-12
    assert max(abs(p["a"] - 0.16) for p in ran) > 0.06


def test_a_rerun_of_an_exact_plant_changes_nothing():
    straight, resumed = rig(horizon=5), advance(rig(horizon=5), 2)
    resumed.ask()
    run(resumed, on_pending="rerun")
    run(straight)
    assert resumed.trials == straight.trials


def test_under_noise_a_rerun_takes_its_risk_again():
    study = rig(noise=0.05, horizon=5)
    pending = study.ask()
    assert run(study, on_pending="rerun")[0] == pending.parameters
    assert study.trials[0].risk_taken == pytest.approx(2 * pending.risk)
    assert pending.risk + sum(trial.risk for trial in study.trials) <= 0.05


def test_a_rerun_that_delta_does_not_cover_is_refused():
    study, ran = rig(inside_by(0.88), budget=0, noise=0.3, delta=0.03), []
    assert 0.015 < study.ask().risk < 0.03
    with pytest.raises(NoSafePointError):
        run(study, ran=ran, on_pending="rerun")
    assert (ran, study.trials[0].status) == ([], "cancelled")


NEWS = {
    "a break close by": lambda study, p: study.add_observation(
        {**p, "a": p["a"] + 0.01}, {"power": 0.1, "heat": 345}
    ),
    "a small break there": lambda study, p: study.add_observation(p, {**plant(p), "heat": 331.01}),
    "a trip there": lambda study, p: study.add_observation(p, {}, failed=True),
}


@pytest.mark.filterwarnings("ignore::botorch_vabo.ReadingWarning")
@pytest.mark.parametrize("news", NEWS)
def test_a_pending_trial_is_judged_by_what_was_learnt_since(news, caplog):
    study, ran = advance(rig(horizon=12), 9), []
    pending = study.ask()
    NEWS[news](study, pending.parameters)
    with contextlib.suppress(NoSafePointError):
        run(study, ran=ran, on_pending="rerun")
    assert pending.parameters not in ran and "Trial 9 is cancelled" in caplog.text
    assert study.trials[9].risk_taken == pending.risk  # it may have run


def test_a_trial_is_not_rerun_above_its_epsilon_although_delta_would_cover_it():
    study = rig(inside_by(0.1), noise=0.1, horizon=4, delta=0.01)
    pending = study.ask()
    study.extend(delta=0.5)
    study.add_observation(inside_by(0.1), plant(inside_by(0.1)), noise={"heat": 0.3})
    assert pending.parameters not in run(study, on_pending="rerun")


def test_a_trial_is_not_rerun_on_a_budget_that_has_since_been_spent():
    study = rig(horizon=12)
    forgotten = study.cancel(study.ask())
    pending = advance(study, 5).ask()
    with pytest.warns(ReadingWarning, match="Trial 6 is pending, and the budget"):
        study.correct(forgotten, {"power": 0.7})  # it ran after all, and its heat was not read
    assert study.remaining == {"heat": 0}
    assert pending.parameters not in run(study, on_pending="rerun")


def test_a_rerun_obeys_max_move_from_where_the_plant_now_stands():
    study = rig(parameters=SLOW, horizon=1, home=START)
    study.ask()
    ran = []
    with contextlib.suppress(NoSafePointError):
        run(study, ran=ran, on_pending="rerun", current=at(0.1))
    assert study.trials[0].status == "cancelled" and all(p["a"] <= 0.15 for p in ran)


def test_a_trial_with_contexts_is_asked_anew_within_reach_of_both_places():
    study = rig(None, {"a": Parameter(0, 1, max_move=0.05)}, 1, 1e4, contexts={"t": (0, 1)})
    for t, best in [(0, 0.0), (1, 1.0)]:
        study.add_observations(
            [{"a": a, "t": t, "power": (a - best) ** 2, "heat": 320} for a in (0, 1, 0.5)]
        )
    stale = study.ask({"t": 0}).parameters["a"]
    options = {"context": lambda: {"t": 1}, "on_pending": "rerun", "progress": False}
    study.run(lambda p: {"power": 0, "heat": 320}, **options)
    cancelled, new = study.trials
    assert (cancelled.status, new.context) == ("cancelled", {"t": 1})
    assert stale < 0.48 and abs(new.parameters["a"] - stale) <= 0.05


def test_a_trial_at_home_is_not_rerun_out_of_reach():
    study = rig(None, SLOW, horizon=1, home=START)
    study.ask()
    run(study, at(0.5), current=at(0.5), on_pending="rerun")
    assert [trial.status for trial in study.trials] == ["cancelled", "completed"]


def test_a_trial_at_a_former_home_is_judged_like_any_other():
    study = rig(None, horizon=1, home=START)
    study.ask()
    study.extend(home=at(0.21))
    assert run(study, on_pending="rerun") == [at(0.21), START]
    assert study.trials[0].risk_taken > 0 and not study.trials[0].home


def test_workers_stay_idle_while_no_more_can_be_afforded():
    """A third of the budget does not pay for this sensor's noise, and all of it does."""
    study = rig(inside_by(0.05), budget=1, noise=0.3, horizon=3, delta=0.1)
    with pytest.raises(NoSafePointError):
        study.ask_batch(3)
    with ThreadPoolExecutor(3) as pool:
        study.run(plant, executor=pool, progress=False)
    assert [trial.status for trial in study.trials] == ["completed"] * 3
    assert study.trials[0].allowance == {"heat": 1}
