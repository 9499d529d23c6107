"""What every protocol must do, each against a server that is not its client library's own."""

from contextlib import closing
from itertools import pairwise

import numpy as np
import pytest

from botorch_vabo.live import LiveFault, Setpoint
from botorch_vabo.live.channels import link_to
from tests.live.conftest import free_port
from tests.live.rig import HOME, RATE, Machine, cliff, new_study, run, steered

pytestmark = pytest.mark.filterwarnings("ignore::botorch_vabo.ReadingWarning")
FAR = {"a": 0.35, "b": 0.3}


def ready(tags, horizon=1, **options):
    """A machine, and a study whose next trial is a long ramp to `FAR`."""
    machine, study = Machine(tags, **options), new_study(horizon=horizon)
    return machine, study, lambda **more: go_to(FAR, study, machine, **more)


def go_to(settings, study, machine, **options):
    with steered(study, settings):
        return run(study, machine.plant(**options))


def is_home(machine):
    machine.catch_up()
    return machine.setpoints == pytest.approx(HOME, abs=1e-6)


def on_the_way(machine):
    return lambda: machine.setpoints["a"] > 0.27


def test_a_campaign_is_ramped_measured_and_parked(tags):
    machine, study = Machine(tags, noise=0.02), new_study(horizon=4, contexts={"air": (0, 40)})
    machine.air = 21.5
    best = run(study, machine.plant(contexts={"air": tags.address("air")}))
    assert best.outcomes["power"] < 0.7 and study.spent == {"heat": 0}
    for trial in study.trials:
        truth = machine.steady(**trial.parameters)
        assert trial.status == "completed" and trial.context == pytest.approx({"air": 21.5})
        assert trial.outcomes["heat"] == pytest.approx(truth["heat"], abs=0.04)
        assert 0.002 < trial.noise["heat"] < 0.03
    machine.catch_up()
    assert study.standing == pytest.approx(machine.setpoints, abs=1e-6)
    for knob in "ab":
        steps = np.diff([HOME[knob], *(value for _, value in machine.moves(knob))])
        assert 0 < np.abs(steps).max() < RATE * 1.001
    beats = [value for _, tag, value in machine.writes if tag == "beat"]
    assert len(beats) > 100 and all(after == before + 1 for before, after in pairwise(beats))
    assert {tag for _, tag, _ in machine.writes} == {"a_sp", "b_sp", "beat"}


def test_it_turns_back_at_a_cliff(tags):
    machine, study, go = ready(tags, heat=cliff(0.55, 100))
    go()
    (trial,) = study.trials
    assert trial.turned_back and trial.tripped and trial.outcomes["heat"] > 331
    assert 0.45 < sum(trial.parameters.values()) < 0.62
    assert study.spent["heat"] == pytest.approx(machine.kelvin_minutes(), rel=0.05)
    assert 0 < study.spent["heat"] < 10 and is_home(machine)


def test_a_check_reads_everything_and_writes_nothing(tags):
    machine = Machine(tags)
    found = machine.plant().check(new_study())
    assert not found.errors and not found.doubts and found.standing == pytest.approx(HOME)
    assert {what: value for what, _, _, value in found.rows}["heat"] == "324"
    machine.catch_up()
    assert not machine.writes


def test_a_channel_that_is_not_there_is_named_and_nothing_is_written(tags, impatient):
    machine = Machine(tags)
    plant = machine.plant(
        outcomes={"power": tags.address("power"), "heat": tags.address("missing")}
    )
    with pytest.raises(LiveFault, match=r"heat \(.*\): .* Nothing was written"):
        run(new_study(), plant)
    machine.catch_up()
    assert not machine.writes


@pytest.mark.parametrize("tags", ["opcua", "ca", "pva"], indirect=True)
def test_types_and_ranges_are_compared(tags):
    at, machine = tags.address, Machine(tags)
    plant = machine.plant(
        parameters={"a": Setpoint(at("narrow")), "b": Setpoint(at("b_sp"))},
        outcomes={"power": at("text"), "heat": at("heat")},
    )
    text, narrow = plant.check(new_study()).errors
    assert "no single number" in text and "takes only 0 to 0.5" in narrow


def test_without_the_permit_nothing_is_written(tags):
    machine, study, go = ready(tags)
    tags.exchange({"permit": 0})
    with pytest.raises(LiveFault, match=r"permit .* is off"):
        go()
    assert not machine.moves() and not machine.writes and not study.trials


def test_a_permit_that_is_withdrawn_stops_every_write(tags):
    machine, study, go = ready(tags)
    when = machine.once(on_the_way(machine), lambda: machine.catch_up({"permit": 0}))
    with pytest.raises(LiveFault, match=r"permit .* is off") as raised:
        go()
    machine.catch_up()
    assert max(time for time, *_ in machine.writes) <= when[0] + 1  # one may be on its way
    assert "was not parked" in " ".join(raised.value.__notes__)
    assert study.standing == pytest.approx(machine.setpoints, abs=1e-6)
    assert not study.trials[0].outcomes and not study.trials[0].tripped


def test_an_operators_move_is_not_fought(tags):
    machine, study, go = ready(tags)
    held = []
    machine.hooks.append(lambda: held.append(1) if machine.setpoints["a"] > 0.349 else None)
    when = machine.once(lambda: len(held) > 4, lambda: machine.operator_sets("b", 0.1))
    with pytest.raises(LiveFault, match=r"Someone else has moved b to 0\.1"):
        go()
    assert machine.moves()[-1][0] < when[0] and machine.setpoints["b"] == 0.1
    assert study.standing == pytest.approx({"a": 0.35, "b": 0.1})
    assert not study.trials[0].outcomes and study.spent == {"heat": 0}


@pytest.mark.parametrize(("tag", "charged"), [("heat", 10), ("power", 0), ("a_pv", 0)])
def test_a_bad_signal_gives_no_reading_and_the_plant_is_taken_back(tags, tag, charged):
    machine, study, go = ready(tags)
    machine.once(on_the_way(machine), lambda: tags.spoil(tag))
    with pytest.raises(LiveFault, match=f"{tag.removesuffix('_pv')} has no read"):
        go()
    (trial,) = study.trials
    assert (
        not trial.outcomes and not trial.tripped and study.spent == {"heat": pytest.approx(charged)}
    )
    assert max(value for _, value in machine.moves("a")) < 0.3 and is_home(machine)


def test_a_refused_write_ends_the_run_and_the_other_knob_goes_back(tags):
    machine, study, go = ready(tags)
    machine.once(on_the_way(machine), lambda: tags.refuse("b_sp"))
    # An IOC drops such a write without a word.
    with pytest.raises(LiveFault, match=r"write to b was refused|b was set to .* stays at"):
        go()
    machine.catch_up()
    assert machine.setpoints["a"] == pytest.approx(0.2) and not study.trials[0].outcomes


def test_a_readback_that_never_arrives_ends_the_run(tags):
    machine, study, go = ready(tags)
    machine.stuck.add("b")
    with pytest.raises(LiveFault, match=r"b was set to .* its readback stays at 0\.2"):
        go()
    assert is_home(machine) and not study.trials[0].outcomes and study.spent == {"heat": 0}


def phase(name, machine, study):
    since = []

    def after_arrival(samples):
        since.extend([1] * (machine.setpoints["a"] > 0.349))
        return len(since) > samples

    def falling():
        moves = machine.moves("a")
        return len(moves) > 1 and moves[-1][1] < moves[-2][1]

    return {
        "start": lambda: machine.time > 3,
        "ramp": on_the_way(machine),
        "settling": lambda: after_arrival(3),
        "averaging": lambda: after_arrival(23),
        "way back": falling,
        "parking": lambda: study.finished and falling(),
    }[name]


@pytest.mark.parametrize("name", ["start", "ramp", "settling", "averaging", "way back", "parking"])
def test_a_link_that_is_cut_gives_no_reading_and_loses_no_charge(tags, name, impatient):
    heat = {"way back": cliff(0.55, 100), "parking": lambda a, b: 320.0}.get(name)
    machine, study, go = ready(tags, lag=1, **({"heat": heat} if heat else {}))
    if name == "parking":
        machine.steady = lambda a, b: {"power": 1 + a + b, "heat": 320.0}  # so home is the best

    def cut():
        tags.cut(), impatient()
        machine.once(lambda: machine.time > when[0] + 7, lambda: (tags.mend(), impatient(False)))

    when = machine.once(phase(name, machine, study), cut)
    with pytest.raises(LiveFault, match="connection is lost"):
        go(average=20, reconnect=30)
    tags.mend()
    assert when and is_home(machine)
    if name == "start":
        assert not study.trials
    elif name == "parking":
        assert study.trials[0].status == "completed"
    else:
        (trial,) = study.trials
        assert not trial.outcomes and trial.tripped == (name == "way back")
        assert study.spent["heat"] >= 10 - 1e-9


def test_a_link_that_stays_cut_leaves_the_position_unknown(tags, impatient):
    machine, study, go = ready(tags)
    machine.once(on_the_way(machine), lambda: (tags.cut(), impatient()))
    with pytest.raises(LiveFault, match="connection is lost") as raised:
        go(reconnect=3)
    assert "nothing watches it" in " ".join(raised.value.__notes__)
    assert study.standing is None and study.spent["heat"] == pytest.approx(10)


def test_a_short_cut_only_makes_the_ramp_wait(tags, impatient):
    machine, study, go = ready(tags)

    def cut():
        tags.cut(), impatient()
        machine.once(lambda: machine.time > when[0], lambda: (tags.mend(), impatient(False)))

    when = machine.once(on_the_way(machine), cut)
    go()
    assert when and study.trials[0].status == "completed" and study.spent == {"heat": 0}


def test_a_server_that_comes_back_with_other_namespaces_is_not_trusted():
    from asyncua import sync

    link = link_to(url := f"opc.tcp://127.0.0.1:{free_port()}")

    def reconnect(*namespaces):
        (server := sync.Server()).set_endpoint(url)
        for namespace in namespaces:
            server.register_namespace(namespace)
        with server:
            link.connect()

    with closing(link):
        reconnect("plant")
        reconnect("plant", "new")
        with pytest.raises(ConnectionError, match="renumbered"):
            reconnect("new", "plant")
