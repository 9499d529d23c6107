"""One trial after another on a plant in memory, judged by the plant's own account."""

import math
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from botorch_vabo import Choice, CountCost, ExperimentFailed, Limit, Parameter, Rule, Study
from botorch_vabo.live import Channel, Clock, LiveFault, LivePlant, Setpoint, Signal, Stopped
from tests.live.rig import HOME, RATE, Machine, Tags, by_time, cliff, new_study, run, steered

pytestmark = pytest.mark.filterwarnings(
    "ignore::botorch_vabo.ReadingWarning", "ignore::botorch_vabo.FallbackWarning"
)
FAR = {"a": 0.4, "b": 0.3}


def one_trial(machine, limit=None, settings=FAR, study=None, **options):
    study = study or new_study(limit, horizon=1)
    with steered(study, settings):
        run(study, machine.plant(**options))
    return study, study.trials[0]


def hottest(machine):
    return max(heat for _, heat in machine.course)


def after(machine, seconds):
    """A condition: so long after the knobs have got to `FAR`."""
    seen = []

    def condition():
        if machine.setpoints["a"] >= FAR["a"]:
            seen.append(machine.time)
        return bool(seen) and machine.time >= seen[0] + seconds

    return condition


def test_all_knobs_move_together_and_the_slowest_sets_the_pace():
    machine = Machine()
    knobs = {"a": Setpoint("a_sp", "a_pv", rate=0.05), "b": Setpoint("b_sp", "b_pv", rate=0.004)}
    one_trial(machine, parameters=knobs)
    a, b = (np.array(machine.moves(knob)) for knob in "ab")
    assert a[:, 1] - 0.2 == pytest.approx(2 * (b[:, 1] - 0.2))
    assert machine.fastest("b") == pytest.approx(0.004) and len(b) in (25, 26)


@pytest.mark.parametrize("seed", range(3))
def test_the_stated_noise_is_that_of_the_mean(seed):
    machine, study = Machine(noise=0.2, lag=3, dead=2, seed=seed), new_study(horizon=12)
    with steered(study, *({"a": 0.2 + 0.02 * k, "b": 0.3} for k in range(12))):
        run(study, machine.plant(window=20, average=50))
    errors = [
        (t.outcomes["heat"] - machine.steady(**t.parameters)["heat"]) / t.noise["heat"]
        for t in study.trials
    ]
    assert 0.4 < np.sqrt(np.mean(np.square(errors))) < 1.7


def test_a_slow_plant_is_waited_for():
    machine = Machine(lag=25, dead=8)
    _, trial = one_trial(machine, window=30)
    assert trial.outcomes["heat"] == pytest.approx(327, abs=0.05)


def test_the_settings_that_were_read_back_are_recorded():
    machine = Machine()
    machine.offset = 0.003
    _, trial = one_trial(machine)
    assert trial.proposed == FAR and trial.parameters == pytest.approx({"a": 0.403, "b": 0.303})


def test_an_affordable_violation_is_measured_and_then_left():
    machine, study = Machine(), new_study(horizon=2)
    standing = []
    with steered(study, {"a": 0.6, "b": 0.6}, FAR):
        run(study, machine.plant(), callback=lambda _: standing.append(study.standing))
    assert study.trials[0].outcomes["heat"] == pytest.approx(332, abs=1e-3)
    assert standing == [HOME, FAR]
    assert study.spent["heat"] == pytest.approx(machine.kelvin_minutes(), rel=0.01)


@pytest.mark.parametrize("lag", [0, 1, 4])
@pytest.mark.parametrize("noise", [0, 0.1])
def test_the_budget_holds_at_a_cliff_that_a_blind_step_would_overrun(lag, noise):
    machine = Machine(heat=cliff(0.55, 60), lag=lag, noise=noise)
    study, trial = one_trial(machine)
    assert trial.turned_back and 0 < machine.kelvin_minutes() < 10 < (380 - 331) * 20 / 60
    assert study.spent["heat"] == pytest.approx(machine.kelvin_minutes(), rel=0.05)


def test_the_first_write_back_comes_one_sample_after_the_alarm():
    machine = Machine(heat=cliff(0.55, 60), lag=0)
    one_trial(machine)
    alarm = next(time for time, heat in machine.course if heat > 331)
    moves = machine.moves("a")
    top = max(moves, key=lambda move: move[1])
    assert top[0] < alarm and moves[moves.index(top) + 1][0] == alarm + 1


def test_a_pass_or_fail_edge_costs_only_the_time_beyond_it():
    machine = Machine(heat=cliff(0.55, 12), lag=0)
    limit = Limit("heat", upper=331, budget=10, cost=CountCost(), per=1, duration=60)
    study, trial = one_trial(machine, limit)
    assert trial.turned_back and 1 <= study.spent["heat"] <= 4


@pytest.mark.parametrize("lag", [0, 3, 6])
@pytest.mark.parametrize(
    "limit",
    [
        Limit("heat", upper=331, budget=4),
        Limit("heat", upper=331, budget=math.inf, max_violation=2),
        by_time(1000, max_violation=2),
    ],
)
def test_a_steep_rise_is_not_followed_beyond_the_allowance(limit, lag):
    machine = Machine(heat=lambda a, b: 324 + 60 * (a + b - 0.4), lag=lag, dead=lag // 3)
    study, trial = one_trial(machine, limit, window=20)
    assert hottest(machine) < 333 and study.remaining["heat"] >= 0
    assert sum(trial.parameters.values()) < 0.56


@pytest.mark.parametrize("limit", [Limit("heat", upper=331, budget=4), by_time(2)])
@pytest.mark.parametrize("lag", [0, 3])
def test_a_ramp_halts_where_a_gentle_rise_meets_the_limit(limit, lag):
    machine = Machine(lag=lag)
    _, trial = one_trial(machine, limit, settings={"a": 0.9, "b": 0.9})
    assert trial.status == "completed" and "short of its settings" in trial.note
    assert 330 < trial.outcomes["heat"] < 332
    assert trial.outcomes["heat"] == pytest.approx(
        machine.steady(**trial.parameters)["heat"], abs=0.02
    )


def test_no_budget_means_no_violation_on_a_smooth_rise():
    machine = Machine(heat=lambda a, b: 324 + 40 * (a + b - 0.4), lag=3)
    study, _ = one_trial(machine, Limit("heat", upper=331, budget=0))
    assert hottest(machine) <= 331 and study.spent == {"heat": 0}


@pytest.mark.parametrize("edge", [0.52, 0.58])
def test_the_next_trials_do_not_meet_the_same_cliff(edge):
    machine, study = Machine(heat=cliff(edge, 60)), new_study(horizon=12)
    run(study, machine.plant())
    assert 1 <= sum(trial.turned_back for trial in study.trials) <= 2
    assert machine.kelvin_minutes() < 10 and 0.42 < sum(study.best.parameters.values()) < edge


@pytest.mark.parametrize("limit", [by_time(max_violation=2), Limit("heat", upper=331, budget=4)])
@pytest.mark.parametrize("noise", [0, 0.1])
@pytest.mark.parametrize("seconds", [-1, 5, 18])
def test_one_spike_does_not_end_a_trial(limit, noise, seconds):
    machine = Machine(noise=noise)

    def spike():
        machine.shown["heat"] = 400.0
        machine.once(lambda: machine.time > when[0], machine.shown.clear)

    condition = after(machine, seconds) if seconds > 0 else lambda: machine.setpoints["a"] > 0.3
    when = machine.once(condition, spike)
    study, trial = one_trial(machine, limit)
    assert when and trial.status == "completed" and study.spent == {"heat": 0}
    assert trial.outcomes["heat"] == pytest.approx(327, abs=0.15) and "read 400" in trial.note


def test_spikes_that_keep_coming_are_charged():
    machine = Machine()
    machine.hooks.append(
        lambda: machine.shown.update(
            heat=332 if machine.time > 20 and machine.time % 4 == 0 else 324
        )
    )
    study = new_study(Limit("heat", upper=331, budget=100), horizon=1)
    _, trial = one_trial(
        machine, study=study, outcomes={"power": "power", "heat": Signal("heat", band=9)}
    )
    assert trial.outcomes["heat"] == 332 and study.spent["heat"] >= 1


def test_without_per_a_peak_on_the_way_is_charged():
    machine = Machine(heat=lambda a, b: 324 + 7.4 * math.exp(-(((a - 0.3) / 0.04) ** 2)), lag=0)
    study, trial = one_trial(machine, Limit("heat", upper=331, budget=10_000))
    assert trial.outcomes["heat"] == pytest.approx(324, abs=0.1)
    assert study.spent["heat"] == pytest.approx(0.4**2)


def test_a_peak_during_the_hold_is_recorded_in_place_of_the_mean():
    machine = Machine()
    machine.once(after(machine, 4), lambda: machine.shown.update(heat=331.5))
    machine.once(after(machine, 7), machine.shown.clear)
    study, trial = one_trial(machine, Limit("heat", upper=331, budget=10_000))
    assert trial.outcomes["heat"] == 331.5 and "in place of its mean" in trial.note
    assert study.spent["heat"] == pytest.approx(0.5**2)


def test_parking_is_watched_and_charged():
    def ridge(a, b):
        return 324 + 9 * math.exp(-(((a - 0.3) / 0.05) ** 2))

    machine, study = Machine(heat=ridge), new_study(by_time(100), horizon=1)
    machine.steady = lambda a, b: {"power": 1 + a, "heat": ridge(a, b)}
    _, trial = one_trial(machine, study=study)
    assert study.standing == HOME and trial.afterwards["heat"] > 0.3 * trial.accrued["heat"] > 0
    assert study.spent["heat"] == pytest.approx(machine.kelvin_minutes(), rel=0.01)


def test_a_plant_that_does_not_recover_ends_the_run():
    machine = Machine(heat=cliff(0.55, 60))
    machine.once(
        lambda: machine.state["heat"] > 331, lambda: setattr(machine, "heat_at", lambda a, b: 380)
    )
    study = new_study(horizon=5)
    with pytest.raises(LiveFault, match="stays beyond its limit"):
        one_trial(machine, study=study)
    assert study.trials[0].turned_back and machine.setpoints == HOME
    assert study.spent["heat"] == pytest.approx(machine.kelvin_minutes(), rel=0.05)


def test_a_reading_that_never_settles_fails_its_trial_and_the_run_goes_on():
    machine, study = Machine(), new_study(horizon=2)

    def creep():
        machine.shown = {"power": machine.time} if machine.setpoints["a"] > 0.39 else {}

    machine.hooks.append(creep)
    with steered(study, FAR, {"a": 0.22, "b": 0.2}):
        run(study, machine.plant(timeout=40))
    first, second = study.trials
    assert first.tripped and "power had not settled" in first.failure and not first.outcomes
    assert second.status == "completed" and study.spent == {"heat": 0}


@pytest.mark.parametrize("stated", [False, True])
def test_a_frozen_signal_is_no_reading(stated):
    machine = Machine(noise=0.0 if stated else 0.1)
    machine.once(after(machine, 12), lambda: machine.shown.update(heat=326.0))
    study, heat = new_study(horizon=1), Signal("heat", stale=25 if stated else None)
    with pytest.raises(LiveFault, match="heat has no reading: it is stale"):
        one_trial(machine, study=study, outcomes={"power": "power", "heat": heat}, average=40)
    assert not study.trials[0].outcomes and machine.setpoints == HOME


def test_a_knob_that_wanders_off_during_the_hold_ends_the_run():
    machine, study = Machine(), new_study(horizon=1)
    machine.once(after(machine, 4), lambda: setattr(machine, "offset", 0.05))
    with pytest.raises(LiveFault, match="a has left its set-point"):
        one_trial(machine, study=study)
    assert not study.trials[0].outcomes


@pytest.mark.parametrize("how", ["Ctrl-C", "stop"])
def test_an_interrupted_trial_is_taken_back_and_charged_as_seen(how):
    machine, study = Machine(), new_study(horizon=3)
    plant = machine.plant()
    machine.once(
        lambda: machine.state["heat"] > 331.5,
        plant.stop if how == "stop" else lambda: signal.raise_signal(signal.SIGINT),
    )
    with steered(study, {"a": 0.6, "b": 0.6}), pytest.raises(KeyboardInterrupt):
        run(study, plant)
    assert machine.setpoints == HOME == study.standing and not study.trials[0].outcomes
    assert study.spent["heat"] == pytest.approx(machine.kelvin_minutes(), rel=0.01)


def test_a_stop_before_the_run_moves_nothing_and_is_then_forgotten():
    machine, study = Machine(), new_study(horizon=1)
    plant = machine.plant()
    plant.stop()
    with pytest.raises(Stopped):
        run(study, plant)
    assert not machine.moves() and run(study, plant) is not None


def test_after_a_kill_the_next_run_starts_from_where_the_plant_is(tmp_path):
    study = new_study(horizon=2, storage=tmp_path / "study.db")
    study.add_observation(HOME, {"power": 0.72, "heat": 324.0})
    study.ask()
    machine = Machine(start={"a": 0.5, "b": 0.1})
    run(study := Study.load(study.storage), machine.plant(), on_pending="fail")
    assert machine.moves("a")[0][1] == pytest.approx(0.5, abs=RATE * 1.001)
    assert [trial.status for trial in study.trials] == ["failed", "completed"]


def test_a_safe_point_that_is_not_safe_is_turned_back_from():
    machine = Machine(heat=cliff(0.55, 60))
    with pytest.raises(ExperimentFailed, match=r"safe point .* turned back"):
        run(new_study(), machine.plant(), safe_points=[FAR])
    assert machine.setpoints == HOME


def test_steps_and_categories_take_only_their_own_values():
    machine = Machine()
    machine.tags.values["mode"] = 10.0
    knobs = {
        "a": Parameter(0, 1, step=0.05),
        "b": Choice([0.2, 0.25, 0.4]),
        "mode": Choice(["eco", "boost"]),
    }
    study = new_study(parameters=knobs, home=HOME | {"mode": "eco"}, horizon=1)
    study.add_observation(study.home, {"power": 0.72, "heat": 324.0})
    wired = {k: Setpoint(f"{k}_sp", f"{k}_pv", rate=RATE) for k in "ab"}
    wired["mode"] = Setpoint("mode", codes={"eco": 10, "boost": 20})
    aim = {"a": 0.4, "b": 0.4, "mode": "boost"}
    _, trial = one_trial(machine, settings=aim, study=study, parameters=wired)
    assert trial.parameters == aim == study.standing and machine.tags.values["mode"] == 20
    assert [value for _, value in machine.moves("a")] == pytest.approx([0.25, 0.3, 0.35, 0.4])
    assert [value for _, value in machine.moves("b")] == [0.25, 0.4]
    assert np.diff([time for time, _ in machine.moves("a")]).min() >= 4


def test_a_ramp_goes_round_a_curved_rule_or_is_refused():
    def study_with(*rows):
        study = new_study(horizon=1, constraints=[Rule("(a - 0.3)**2 + (b - 0.25)**2 >= 0.001")])
        for row in (HOME, *rows):
            study.add_observation(row, Machine().steady(**row))
        return study

    with pytest.raises(LiveFault, match="break the rule"):
        one_trial(machine := Machine(), study=(study := study_with()))
    assert not machine.moves() and study.trials[0].status == "cancelled"
    _, trial = one_trial(machine := Machine(), study=study_with({"a": 0.25, "b": 0.35}))
    a, b = (np.array(machine.moves(knob))[:, 1] for knob in "ab")
    assert trial.status == "completed" and ((a - 0.3) ** 2 + (b - 0.25) ** 2).min() >= 0.001


@pytest.mark.parametrize("channel", [Channel(single=True), Channel(step=0.0007)])
def test_rounding_writes_nothing_outside_the_bounds(channel):
    machine = Machine()
    machine.tags.channels["a_sp"] = channel
    study = new_study(parameters={"a": (-0.2, 0.3), "b": (0, 1)}, horizon=1)
    one_trial(machine, settings={"a": 0.3, "b": 0.2}, study=study)
    assert 0.299 < max(value for _, value in machine.moves("a")) <= 0.3


def test_a_limit_on_the_worst_of_several_watches_each():
    machine = Machine(heat=cliff(0.55, 60))
    study = Study(
        {"a": (0, 1), "b": (0, 1)},
        minimize="power",
        horizon=1,
        home=HOME,
        limits=[
            Limit(
                "hot",
                upper=331,
                budget=600,
                per=1,
                duration=60,
                worst_of=["air", "heat"],
                cost=by_time().cost,
            )
        ],
    )
    study.add_observation(HOME, {"power": 0.72, "heat": 320, "air": 20})
    _, trial = one_trial(machine, study=study, outcomes={k: k for k in ("power", "heat", "air")})
    assert trial.turned_back and trial.outcomes["hot"] == trial.outcomes["heat"] > 331
    assert study.spent["hot"] == pytest.approx(60 * machine.kelvin_minutes(), rel=0.05)


def test_a_plant_that_starts_beyond_its_limit_is_led_back():
    start = {"a": 0.56, "b": 0.56}
    machine, study = Machine(start=start), new_study(by_time(50), horizon=1, home=None)
    study.add_observation(start, machine.steady(**start))
    _, trial = one_trial(machine, settings={"a": 0.5, "b": 0.5}, study=study)
    assert trial.outcomes["heat"] == pytest.approx(330, abs=0.01) and trial.accrued["heat"] > 0


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"start": {"a": 1.2, "b": 0.2}}, "a stands at 1.2, outside its range"),
        ({"channel": ("a_sp", Channel(step=0.1))}, "Give the knob that `step`"),
        ({"channel": ("a_sp", Channel(writable=False))}, "cannot be written"),
        ({"channel": ("beat", Channel(low=0, high=1, step=1))}, "heartbeat is a counter"),
    ],
)
def test_a_plant_that_does_not_fit_is_refused_before_any_write(change, message):
    machine = Machine(start=change.get("start", HOME))
    machine.tags.channels |= [change["channel"]] if "channel" in change else []
    with pytest.raises(LiveFault, match=message):
        run(new_study(), machine.plant())
    assert not machine.tags.writes and not machine.writes


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"parameters": {"a": "a_sp"}}, "parameter 'b' has no channel"),
        ({"outcomes": {"power": "power", "haet": "heat"}}, "Did you mean 'heat'"),
        ({"parameters": {"a": "a_sp", "b": "a_sp"}}, "One channel cannot be both"),
        ({"heartbeat": "permit"}, "One channel cannot be both"),
        ({"permit": ""}, "`permit` must be the address"),
        ({"timeout": 12}, "Nothing could settle"),
        ({"sample": 0}, "`sample` must be positive"),
    ],
)
def test_bad_wiring_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        run(new_study(), Machine().plant(**options))


@pytest.mark.parametrize("name", ["executor", "park", "context", "current"])
def test_what_a_live_plant_does_itself_is_refused(name):
    with ThreadPoolExecutor(1) as pool:
        value = {"executor": pool, "current": HOME}.get(name, dict)
        with pytest.raises(ValueError, match=f"takes no `{name}`"):
            run(new_study(), Machine().plant(), **{name: value})


def test_the_heartbeat_and_the_watch_go_on_while_the_run_is_busy():
    tags = Tags()
    tags.values |= {"a_sp": 0.2, "b_sp": 0.2, "power": 1, "heat": 324, "permit": 1}
    plant = LivePlant(
        tags,
        {"a": "a_sp", "b": "b_sp"},
        {"power": "power", "heat": "heat"},
        window=10,
        heartbeat="beat",
        clock=Clock(speed=300),
    )
    study = new_study(horizon=2)

    def busy(trial):
        before, deadline = tags.values["beat"], time.monotonic() + 30
        tags.values["heat"] = 332
        while tags.values["beat"] < before + 20 and time.monotonic() < deadline:
            time.sleep(0.01)
        tags.values |= {"heat": 324, "a_sp": 0.9}
        while tags.values["beat"] != before and time.monotonic() < deadline:
            before = tags.values["beat"]
            time.sleep(0.2)

    with pytest.raises(LiveFault, match="Someone else has moved a"):
        run(study, plant, callback=busy)
    assert study.trials[0].afterwards["heat"] > 15 / 60 and tags.values["a_sp"] == 0.9
    assert "vabo-watch" not in [thread.name for thread in threading.enumerate()]


def test_a_long_trial_is_kept_at_a_bounded_size(tmp_path):
    study = new_study(horizon=1, storage=tmp_path / "study.db")
    _, trial = one_trial(Machine(noise=0.1), study=study, average=3000)
    assert trial.traces.keys() == {"a", "b", "power", "heat"}
    assert all(
        len(trace.values) <= 200 and trace.duration > 3000 for trace in trial.traces.values()
    )
    assert Study.load(study.storage).trials == study.trials


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("limit", [Limit("heat", upper=331, budget=100), by_time(100)])
def test_a_noisy_sensor_near_its_limit_is_charged_for_the_plant_and_not_for_its_noise(limit, seed):
    machine = Machine(heat=lambda a, b: 330.5, noise=0.4, seed=seed)
    study, trial = one_trial(machine, limit, average=200)
    assert max(trial.traces["heat"].values) > 331.1
    assert trial.outcomes["heat"] == pytest.approx(330.5, abs=0.15)
    assert study.spent["heat"] < 0.01


def test_a_failure_is_read_as_exactly_as_a_pass():
    machine = Machine(heat=cliff(0.55, 12), lag=0)
    _, trial = one_trial(machine, Limit("heat", upper=331, budget=3, cost=CountCost()))
    assert trial.outcomes["heat"] == 332 and trial.noise["heat"] == 0


def test_a_knob_with_steps_keeps_close_to_the_line_that_the_others_follow():
    machine = Machine(heat=lambda a, b: 320 + 100 * abs(a - b), lag=0)
    study = new_study(parameters={"a": Parameter(0, 1, step=0.1), "b": (0, 1)}, horizon=1)
    one_trial(machine, settings={"a": 0.5, "b": 0.5}, study=study)
    assert machine.setpoints["a"] == 0.5 and hottest(machine) < 325.1


def test_a_reading_that_fades_towards_its_limit_of_zero_has_recovered():
    machine = Machine(heat=lambda a, b: max(a + b - 0.6, 0), lag=3)
    study = new_study(Limit("heat", upper=0, budget=1), horizon=2)
    study.add_observation(HOME, {"power": 0.72, "heat": 0.0})
    with steered(study, FAR, {"a": 0.25, "b": 0.25}):
        run(study, machine.plant())
    assert [trial.outcomes["heat"] for trial in study.trials] == [pytest.approx(0.1, rel=0.01), 0]
