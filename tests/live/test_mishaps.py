"""Faults at awkward moments: between two phases, on the way back, and while parking."""

import math
import signal

import numpy as np
import pytest

from botorch_vabo import Choice, ExperimentFailed, Limit, Parameter, Rule, Study
from botorch_vabo.live import Clock, LiveFault, LivePlant, Setpoint, Signal
from tests.live.rig import HOME, RATE, Machine, Tags, by_time, cliff, new_study, run, steered
from tests.live.test_watching import FAR, after, hottest, one_trial

pytestmark = pytest.mark.filterwarnings(
    "ignore::botorch_vabo.ReadingWarning",
    "ignore::botorch_vabo.FallbackWarning",
    "ignore:.*delta:UserWarning",
)


def steep(a, b):
    return 324 + 80 * (a + b - 0.4)


def spike_at(machine, second):
    machine.hooks.append(
        lambda: setattr(machine, "shown", {"heat": 450.0} if machine.time == second else {})
    )


@pytest.mark.parametrize("second", range(7, 11))
def test_a_spike_as_a_trial_begins_does_not_blind_its_watch(second):
    machine = Machine(heat=steep)
    spike_at(machine, second)
    study, _ = one_trial(machine, Limit("heat", upper=331, budget=4))
    assert hottest(machine) < 333 and study.remaining["heat"] >= 0


def test_a_spike_as_a_trial_ends_is_not_averaged():
    _, plain = one_trial(Machine())
    end = 9 + int(plain.traces["heat"].duration)
    for second in range(end - 3, end + 2):
        spike_at(machine := Machine(), second)
        study, trial = one_trial(machine, Limit("heat", upper=331, budget=4))
        assert trial.outcomes["heat"] == pytest.approx(327, abs=0.01) and study.spent["heat"] == 0


@pytest.mark.parametrize("noise", [0, 0.1])
def test_a_sensor_that_dies_to_zero_gives_no_reading(noise):
    machine, study = Machine(heat=steep, noise=noise), new_study(horizon=1)
    machine.once(lambda: machine.setpoints["a"] > 0.21, lambda: machine.shown.update(heat=0.0))
    with pytest.raises(LiveFault, match="exactly 0"):
        one_trial(machine, study=study)
    assert machine.setpoints == HOME and hottest(machine) < 331 and not study.trials[0].outcomes


def test_a_reading_that_is_zero_while_all_is_well_may_return_to_zero():
    machine = Machine(heat=lambda a, b: 5.0 * (a > 0.3), lag=0)
    study = new_study(Limit("heat", upper=1, budget=1), horizon=1)
    study.add_observation(HOME, {"power": 0.72, "heat": 0})
    assert one_trial(machine, study=study)[1].turned_back and machine.setpoints == HOME


def test_a_trial_does_not_end_before_a_silent_signal_would_be_stale():
    machine, study = Machine(), new_study(horizon=1)
    machine.shown["heat"] = 324.1
    with pytest.raises(LiveFault, match="stale"):
        one_trial(
            machine, study=study, outcomes={"power": "power", "heat": Signal("heat", stale=90)}
        )
    assert not study.trials[0].outcomes and machine.setpoints == HOME


def test_a_reading_that_swings_beyond_its_cap_is_turned_back():
    machine = Machine()

    def swing():
        size = 40 * (machine.setpoints["a"] - 0.2)
        machine.shown["heat"] = 327 + size * (-1) ** machine.time

    machine.hooks.append(swing)
    _, trial = one_trial(machine, by_time(1000, max_violation=1))
    assert trial.turned_back or "short of its settings" in trial.note
    assert max(trial.traces["heat"].values) < 333.5


@pytest.mark.parametrize("trouble", ["drift", "bad signal"])
def test_a_recommendation_that_cannot_be_trusted_gives_way_to_home(trouble):
    machine, study = Machine(), new_study(by_time(1000), horizon=1)

    def spoil(_):
        if trouble == "drift":
            machine.heat_at = lambda a, b: 324 + 25 * (a + b - 0.4)
        else:
            machine.tags.spoil("heat")

    with steered(study, FAR), pytest.raises(LiveFault, match="parked at home"):
        run(study, machine.plant(), callback=spoil)
    assert machine.setpoints == HOME == study.standing


def test_a_readbacks_offset_is_not_applied_twice_in_parking():
    machine = Machine()
    machine.offset = 0.004
    study, _ = one_trial(machine)
    assert machine.positions == pytest.approx(study.best.parameters)


def test_a_knob_that_refuses_for_a_while_does_not_leap_afterwards():
    machine, study = Machine(), new_study(horizon=1)
    when = machine.once(lambda: machine.setpoints["a"] > 0.38, lambda: machine.tags.refuse("a_sp"))
    machine.once(lambda: when and machine.time > when[0] + 20, machine.tags.refusing.clear)
    with pytest.raises(LiveFault, match="refused"):
        one_trial(machine, study=study, reconnect=60)
    assert machine.setpoints == pytest.approx(HOME)
    assert np.abs(np.diff([value for _, value in machine.moves("a")])).max() < 1.001 * RATE


def test_parking_looks_before_it_writes():
    machine, study = Machine(), new_study(horizon=2)

    def take_over(_):
        machine.operator_sets("a", 0.1)
        machine.catch_up({"permit": 0})
        raise KeyboardInterrupt

    with steered(study, FAR), pytest.raises(KeyboardInterrupt):
        run(study, machine.plant(), callback=take_over)
    machine.catch_up()
    assert machine.setpoints == {"a": 0.1, "b": 0.3} == study.standing


def test_a_limit_that_is_broken_while_the_run_is_busy_sends_the_plant_home():
    tags, study = Tags(), new_study(by_time(max_violation=2), horizon=3)
    tags.values |= {"a_sp": 0.2, "b_sp": 0.2, "power": 1, "heat": 324}
    outcomes = {"power": "power", "heat": "heat"}
    plant = LivePlant(tags, {"a": "a_sp", "b": "b_sp"}, outcomes, window=10, clock=Clock(300))

    def busy(_):
        tags.values["heat"] = 335
        for _ in range(3000):
            if tags.values["a_sp"] != 0.2:
                Clock().sleep(0.01)
        assert tags.values["a_sp"] == 0.2
        tags.values["heat"] = 324

    with steered(study, FAR, FAR), pytest.raises(LiveFault, match="While the plant stood still"):
        run(study, plant, callback=busy)
    assert study.trials[0].afterwards["heat"] > 0 and study.trials[-1].status != "failed"


def test_the_rules_hold_along_a_ramp_with_steps_and_on_the_way_back():
    machine = Machine(
        heat=lambda a, b: 320 + 60 * (a > 0.37), start=(start := {"a": 0.2, "b": 0.4})
    )
    knobs, rule = {"a": (0, 1), "b": Parameter(0, 1, step=0.2)}, Rule("a + b <= 0.6001")
    study = new_study(parameters=knobs, constraints=[rule], home=start, horizon=1)
    study.add_observation(start, machine.steady(**start))
    sums = []
    machine.hooks.append(lambda: sums.append(sum(machine.setpoints.values())))
    assert one_trial(machine, settings={"a": 0.4, "b": 0.2}, study=study)[1].turned_back
    assert max(sums) <= 0.6001 and machine.setpoints == pytest.approx(start)


def test_a_category_is_switched_back_last():
    machine, seen = Machine(heat=cliff(0.55, 60)), []
    machine.tags.values["mode"] = 0.0
    knobs = {"a": (0, 1), "b": (0, 1), "boost": Choice([False, True])}
    study = new_study(parameters=knobs, home=HOME | {"boost": False}, horizon=1)
    study.add_observation(study.home, {"power": 0.72, "heat": 320.0})
    wired = {k: Setpoint(f"{k}_sp", rate=RATE) for k in "ab"} | {"boost": "mode"}
    machine.hooks.append(lambda: seen.append((machine.tags.values["mode"], machine.setpoints["a"])))
    one_trial(machine, settings=FAR | {"boost": True}, study=study, parameters=wired)
    assert {a for mode, a in seen if not mode} == {0.2} and seen[-1][0] == 0


def test_an_operator_who_keeps_setting_a_knob_back_wins():
    machine, study = Machine(), new_study(horizon=1)
    when = machine.once(lambda: machine.setpoints["a"] > 0.295, lambda: None)
    machine.hooks.append(lambda: when and machine.operator_sets("a", 0.3))
    with pytest.raises(LiveFault, match="keeps setting it back"):
        one_trial(machine, study=study)
    assert sum(time > when[0] for time, _ in machine.moves("a")) <= 6


def test_an_operators_move_within_the_tolerance_is_noticed():
    machine = Machine()
    machine.once(after(machine, 4), lambda: machine.operator_sets("a", 0.38))
    with pytest.raises(LiveFault, match="Someone else has moved a"):
        one_trial(machine, tolerance=0.03)


def test_a_controller_may_round_its_set_points():
    machine = Machine()
    machine.hooks.append(lambda: machine.operator_sets("a", round(machine.setpoints["a"], 2)))
    _, trial = one_trial(machine, settings={"a": 0.3712345, "b": 0.3}, rate=0.0037, tolerance=0.006)
    assert trial.status == "completed" and trial.parameters["a"] == pytest.approx(0.37, abs=0.002)


def test_a_write_that_times_out_but_arrives_is_taken_back():
    machine, study = Machine(start=(start := {"a": 0.5, "b": 0.2})), new_study(horizon=1, home=None)
    study.add_observation(start, machine.steady(**start))
    write = machine.tags.write

    def arrives_unanswered(values):
        refused = write(values)
        if values.get("a_sp") == 0.6:
            raise TimeoutError("no answer")
        return refused

    machine.tags.write = arrives_unanswered
    with pytest.raises(LiveFault):
        one_trial(machine, settings={"a": 0.6, "b": 0.2}, study=study, rate=1)
    machine.catch_up()
    assert machine.setpoints == start == study.standing


def test_a_safe_point_that_is_not_reached_is_not_recorded():
    machine, study = Machine(), new_study()
    with pytest.raises(ExperimentFailed, match="safe point"):
        run(study, machine.plant(), safe_points=[HOME, {"a": 0.9, "b": 0.9}])
    assert [point.parameters for point in study.observations] == [HOME]


def test_once_tuning_has_begun_the_way_to_a_safe_point_is_charged():
    machine, study = Machine(heat=cliff(0.75, 60)), new_study(horizon=1)
    one_trial(machine, study=study)
    study.extend(horizon=2)
    with pytest.raises(ExperimentFailed, match="safe point"):
        run(study, machine.plant(), safe_points=[{"a": 0.5, "b": 0.5}])
    assert study.spent["heat"] == pytest.approx(machine.kelvin_minutes(), rel=0.05)
    with pytest.raises(ValueError, match="did run"):
        study.withdraw(0)


def test_giving_up_the_way_back_loses_no_charge():
    machine, study = Machine(heat=cliff(0.55, 60)), new_study(horizon=1)
    presses = lambda: [signal.raise_signal(signal.SIGINT) for _ in range(3)]  # noqa: E731
    machine.once(lambda: machine.state["heat"] > 355, presses)
    with pytest.raises(KeyboardInterrupt):
        one_trial(machine, study=study)
    assert study.trials[0].tripped and study.spent["heat"] >= machine.kelvin_minutes() > 0


def test_what_our_last_move_does_after_the_permit_is_gone_is_charged():
    machine, study = Machine(heat=cliff(0.55, 60), dead=4), new_study(horizon=1)
    machine.once(lambda: machine.setpoints["a"] > 0.305, lambda: machine.catch_up({"permit": 0}))
    with pytest.raises(LiveFault, match="permit"):
        one_trial(machine, study=study)
    assert study.trials[0].tripped and study.spent["heat"] >= 10


def test_a_revision_ends_the_run_at_home():
    machine, study = Machine(), new_study(horizon=3)
    more = lambda _: study.revise(limits=[Limit("power", upper=5, budget=1)])  # noqa: E731
    with steered(study, FAR, FAR), pytest.raises(LiveFault, match="was revised"):
        run(study, machine.plant(), callback=more)
    assert machine.setpoints == HOME


def test_signals_that_fail_by_turns_end_the_run():
    machine = Machine()

    def flap():
        if machine.time > 15:
            machine.tags.faults = {("heat", "power")[int(machine.time) % 2]: "its quality is Bad"}

    machine.hooks.append(flap)
    with pytest.raises(LiveFault, match="keep failing"):
        one_trial(machine)
    assert machine.setpoints == HOME


@pytest.mark.parametrize(
    "meddle",
    [
        lambda study: study.cancel(0),
        lambda study: study.cancel(0, veto=True),
        lambda study: study.tell(0, {"power": 0.5, "heat": 325}),
        lambda study: study.tell(0, {"heat": 325}, partial=True),
    ],
)
def test_a_trial_that_is_recorded_by_hand_while_it_runs_loses_no_charge(meddle, tmp_path):
    machine = Machine(heat=cliff(0.55, 60))
    study = new_study(horizon=1, storage=tmp_path / "s.db")
    machine.once(
        lambda: machine.setpoints["a"] > 0.25, lambda: meddle(Study.load(tmp_path / "s.db"))
    )
    one_trial(machine, study=study)
    (trial,) = (loaded := Study.load(tmp_path / "s.db")).trials
    assert trial.turned_back and "by hand" in loaded.amendments[-1].reason
    assert loaded.spent["heat"] == pytest.approx(machine.kelvin_minutes(), rel=0.05)


def test_a_glitch_does_not_make_a_dead_sensors_zero_a_reading():
    machine = Machine(noise=0.05)
    machine.once(lambda: machine.time == 12, lambda: machine.shown.update(heat=450.0))
    machine.once(lambda: machine.time == 13, machine.shown.clear)
    machine.once(lambda: machine.time == 16, lambda: machine.shown.update(heat=0.0))
    with pytest.raises(LiveFault, match="exactly 0"):
        one_trial(machine)
    assert machine.setpoints == HOME


@pytest.mark.parametrize("hold", [330.9, 331.1])
def test_a_peak_on_the_way_is_charged_whatever_the_hold_reads(hold):
    machine = Machine(lag=0, heat=lambda a, b: hold if a > 0.37 else 325 + 10 * (0.28 < a < 0.32))
    study, _ = one_trial(machine, Limit("heat", upper=331, budget=10_000), rate=0.004)
    assert study.trials[0].accrued == {"heat": 16}


def written(machine):
    seen = []
    machine.hooks.append(lambda: seen.append(tuple(machine.setpoints.values())))
    return seen


@pytest.mark.parametrize("start", [(0.2, float(np.float32(0.4))), (0.2, 0.45)])
def test_a_start_on_or_over_a_rules_edge_frees_the_ramp_from_no_other_rule(start):
    rules = [Rule("a * b <= 0.08"), Rule("(a - 0.475)**2 + (b - 0.26)**2 >= 0.03**2")]
    machine = Machine(start=dict(zip("ab", start, strict=True)), heat=lambda a, b: 320.0)
    seen = written(machine)
    one_trial(
        machine, settings={"a": 0.75, "b": 0.1}, study=new_study(constraints=rules, horizon=1)
    )
    assert min(math.dist(point, (0.475, 0.26)) for point in seen) >= 0.03
    assert start[1] > 0.41 or max(a * b for a, b in seen) < 0.0801


def test_a_turn_half_way_goes_back_within_the_rules():
    start, knobs = (
        {"a": 0.3, "b": 0.5},
        {"a": Parameter(0, 1, step=0.1), "b": Parameter(0, 1, step=0.25)},
    )
    machine = Machine(heat=lambda a, b: 320 + 60 * (a > 0.65), start=start, lag=0)
    study = new_study(
        parameters=knobs, constraints=[Rule("a + b <= 1.0001")], home=start, horizon=1
    )
    study.add_observation(start, machine.steady(**start))
    seen = written(machine)
    assert one_trial(machine, settings={"a": 0.8, "b": 0.0}, study=study)[1].turned_back
    assert max(map(sum, seen)) <= 1.0001 and machine.setpoints == start
    assert sum(a > 0.65 for a, _ in seen) <= 3


def test_an_operators_small_move_is_noticed_on_a_ramp_of_round_values():
    machine = Machine()
    machine.once(lambda: machine.setpoints["a"] > 0.3, lambda: machine.operator_sets("a", 0.28))
    with pytest.raises(LiveFault, match="Someone else"):
        one_trial(machine, rate=0.002, tolerance=0.03)


def test_a_start_outside_the_range_is_refused_if_the_way_in_would_be_a_leap():
    machine, study = (
        Machine(start={"a": 0.155, "b": 0.2}),
        new_study(parameters={"a": (0.2, 1), "b": (0, 1)}),
    )
    assert "outside its range" in machine.plant(rate=0.002, tolerance=0.05).check(study).errors[0]


def test_any_failure_to_reconnect_is_a_lost_link():
    machine, study = Machine(), new_study(horizon=1)

    def connect():
        if 15 < machine.time < 23:
            raise (ConnectionError if machine.time < 17 else ValueError)("It is away.")

    machine.tags.connect = connect
    with pytest.raises(LiveFault, match="connection is lost"):
        one_trial(machine, study=study, reconnect=30)
    assert machine.setpoints == HOME and study.spent["heat"] == pytest.approx(10)


def test_a_detour_stops_at_no_corner_that_breaks_a_rule():
    knobs = {name: Parameter(0, 1, step=0.1) for name in "ab"}
    study = new_study(parameters=knobs, constraints=[Rule("a + b <= 0.41")], horizon=1)
    seen = written(machine := Machine())
    one_trial(machine, settings={"a": 0.3, "b": 0.1}, study=study)
    assert max(map(sum, seen)) <= 0.41
