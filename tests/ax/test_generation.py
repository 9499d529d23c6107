import math

import pytest
from ax import ChoiceParameterConfig, RangeParameterConfig
from ax.api.protocols.metric import IMetric
from ax.api.protocols.runner import IRunner, TrialStatus
from ax.exceptions.core import DataRequiredError, OptimizationComplete
from ax.exceptions.generation_strategy import MaxParallelismReachedException
from ax.generation_strategy.center_generation_node import CenterGenerationNode
from ax.generation_strategy.generation_strategy import GenerationStrategy
from ax.generation_strategy.transition_criterion import MaxGenerationParallelism

from botorch_vabo import FallbackWarning, FinishedError, Limit, NoSafePointError, Study
from botorch_vabo.ax import ViolationAwareNode, budget_status, use_vabo
from botorch_vabo.plants import VCS
from tests.ax.clients import (
    MIXED,
    MIXED_START,
    START,
    ask,
    attach,
    baselined_client,
    metadata,
    needs_service_api,
    new_client,
    plant,
    run,
    service_client,
    started_client,
    started_service_client,
    wide_plant,
)

DISCHARGE = [f"t_discharge <= {VCS.DISCHARGE_LIMIT}"]


def check_tuned(client, readings, best):
    spent = sum(max(r["t_discharge"] - VCS.DISCHARGE_LIMIT, 0) ** 2 for r in readings)
    status = budget_status(client)
    assert (len(readings), status.finished) == (12, True)
    assert status.spent["t_discharge"] == pytest.approx(spent, abs=1e-8)
    assert spent <= 10
    assert VCS()(best)["t_discharge"] <= VCS.DISCHARGE_LIMIT
    assert VCS()(best)["power"] < 0.98 * VCS()(VCS.START)["power"]


def test_the_vcs_through_the_client():
    box = [RangeParameterConfig(name, pair, "float") for name, pair in VCS.PARAMETERS.items()]
    client, vcs, readings = new_client(DISCHARGE, "-power", box), VCS(), []
    attach(client, VCS.START, vcs(VCS.START))
    use_vabo(client, budgets={"t_discharge": 10.0}, horizon=12)
    while not budget_status(client).finished:
        index, settings = ask(client)
        readings.append(vcs(settings))
        client.complete_trial(index, readings[-1])
    check_tuned(client, readings, client.get_best_parameterization()[0])
    assert client.summarize()["generation_node"].tolist()[1:] == ["VABO"] * 12


@needs_service_api
def test_the_vcs_through_the_service_api():
    client, vcs, readings = service_client(VCS.PARAMETERS, "power", DISCHARGE), VCS(), []
    client.complete_trial(client.attach_trial(VCS.START)[1], vcs(VCS.START))
    use_vabo(client, budgets={"t_discharge": 10.0}, horizon=12, seed=1)
    for step in range(1, 13):
        trials, complete = client.get_next_trials(max_trials=1)
        assert complete == (step == 12)
        ((index, settings),) = trials.items()
        readings.append(vcs(settings))
        client.complete_trial(index, readings[-1])
    check_tuned(client, readings, client.get_best_parameters()[0])
    assert client.get_next_trials(max_trials=1) == ({}, True)
    with pytest.raises(OptimizationComplete, match="all 12 trials"):
        client.get_next_trial()
    assert set(client.get_model_predictions_for_parameterizations([VCS.START])[0]) == set(
        vcs(VCS.START)
    )


@pytest.mark.parametrize("direction", ["minimize", "maximize"])
def test_the_trials_are_those_of_a_study(direction):
    def measure(settings):
        return {name: round(value, 6) for name, value in plant(settings).items()}

    options = {"horizon": 6, "delta": 0.1, "beta0": 0.5, "seed": 3}
    study = Study(
        parameters={"x": (0, 1), "y": (0, 1)},
        limits=[Limit("heat", upper=10, budget=2, max_violation=0.9, typical_range=(4, 14))],
        lengthscales={"x": 0.8},
        **{direction: "loss"},
        **options,
    )
    study.add_observation(START, measure(START), noise={"heat": 0.05})
    client = new_client(objective="-loss" if direction == "minimize" else "loss")
    attach(client, START, {**measure(START), "heat": (measure(START)["heat"], 0.05)})
    hints = {"typical_range": {"heat": (4, 14)}, "lengthscales": {"x": 0.8}}
    use_vabo(client, {"heat": 2}, max_violation={"heat": 0.9}, **hints, **options)
    for _ in range(3):
        trial, (index, settings) = study.ask(), ask(client)
        assert settings == trial.parameters
        assert metadata(client, index)["risk"] == trial.risk
        study.tell(trial, measure(settings))
        client.complete_trial(index, measure(settings))


@pytest.mark.parametrize("readings", [None, {"loss": 1.0, "heat": 11.0}, {"loss": 1.0}], ids=str)
def test_without_a_safe_trial_the_error_shows_how_to_attach_one(readings):
    client = new_client()
    if readings is not None:
        attach(client, {"x": 0.9, "y": 0.9}, readings)
    use_vabo(client, {"heat": 1.0}, 5)
    before = len(client._experiment.trials)
    with pytest.raises(NoSafePointError, match=r"attach_trial\(parameters=\{'x': ..., 'y': ...\}"):
        ask(client)
    assert len(client._experiment.trials) == before
    attach(client, START, plant(START))
    ask(client)
    assert budget_status(client).trials_left == 3


def test_ax_is_told_to_wait_for_a_running_safe_trial():
    client = new_client()
    index = attach(client, START)
    use_vabo(client, {"heat": 1.0}, 5)
    with pytest.raises(DataRequiredError):
        ask(client)
    client.complete_trial(index, plant(START))
    assert budget_status(client).trials_left == 5


def test_a_point_repeats_rather_than_a_random_one_coming():
    modes = [ChoiceParameterConfig("mode", ["a", "b", "c"], "str", is_ordered=False)]
    client = new_client(parameters=modes)
    attach(client, {"mode": "a"}, {"loss": 1.0, "heat": (7.0, 1.0)})
    use_vabo(client, {"heat": 0.0}, 50, delta=0.1)
    with pytest.warns(FallbackWarning, match="In Ax.*attach_trial"):
        index, settings = ask(client)
    assert settings == {"mode": "a"}
    assert metadata(client, index)["fallback"]


def test_an_overrun_stops_generation_with_the_reason():
    client = started_client()
    use_vabo(client, {"heat": 1.0}, 5)
    attach(client, {"x": 1.0, "y": 1.0}, {"loss": 0.1, "heat": 12.0})
    with pytest.raises(OptimizationComplete, match=r"'heat' is overrun \(4 spent of 1\)") as error:
        client.get_next_trials(max_trials=3)
    assert isinstance(error.value, FinishedError)


def test_a_request_beyond_the_horizon_is_shortened():
    client = started_client()
    use_vabo(client, {"heat": 1.0}, 2, parallelism=2)
    assert list(client.get_next_trials(max_trials=5)) == [1, 2]
    with pytest.raises(OptimizationComplete, match="2 still pending"):
        ask(client)


@pytest.mark.parametrize(("parallelism", "reserved"), [(1, [6, 0, 0]), (3, [2, 2, 2])])
def test_pending_trials_share_the_budget(parallelism, reserved):
    together, singly = started_client(), started_client()
    for client in (together, singly):
        use_vabo(client, {"heat": 6.0}, 10, parallelism=parallelism)
    trials = together.get_next_trials(max_trials=3)
    assert trials == dict(ask(singly) for _ in range(3))
    assert [metadata(together, i)["reserved"]["heat"] for i in trials] == pytest.approx(
        reserved, abs=1e-12
    )
    assert len({tuple(settings.values()) for settings in trials.values()}) == 3


def test_every_kind_of_parameter():
    start = MIXED_START
    client = new_client(parameters=MIXED, rules=["x + y <= 0.5"])
    attach(client, start, plant(start))
    use_vabo(client, {"heat": math.inf}, 10, max_move={"gap": 0.1})
    space, last = client._experiment.search_space, start
    for _ in range(4):
        index, settings = ask(client)
        client.complete_trial(index, plant(settings))
        assert space.check_membership(settings)
        assert {k: type(v) for k, v in settings.items()} == {k: type(v) for k, v in start.items()}
        assert settings["sum"] == pytest.approx(settings["x"] + settings["y"])
        assert abs(settings["gap"] - last["gap"]) <= 0.1 + 1e-12
        assert settings != last
        last = settings
    assert space.check_membership(client.get_best_parameterization()[0])


def test_fixed_parameters_are_a_context():
    client = started_client()
    use_vabo(client, {"heat": 4.0}, 5)
    index, settings = ask(client, fixed_parameters={"y": 0.21})
    assert settings["y"] == 0.21
    assert metadata(client, index)["risk"] <= metadata(client, index)["epsilon"]


@pytest.mark.parametrize(
    ("fixed", "error", "message"),
    [
        ({"y": 2.0}, ValueError, "'y' cannot be fixed at 2.0"),
        ({"z": 0.2}, ValueError, "Unknown parameter to fix: 'z'"),
        ({"y": 1.0}, NoSafePointError, None),
    ],
)
def test_fixed_parameters_that_cannot_be_honoured(fixed, error, message):
    client = started_client()
    use_vabo(client, {"heat": 0.0}, 50)
    with pytest.raises(error, match=message):
        ask(client, fixed_parameters=fixed)
    assert budget_status(client).trials_left == 50


def test_a_trial_outside_the_bounds_is_never_proposed_or_best():
    client = started_client()
    with pytest.warns(RuntimeWarning, match="out-of-design"):
        index = attach(client, {"x": -0.1, "y": 0.2})
    client.complete_trial(index, {"loss": -5.0, "heat": 5.0})
    use_vabo(client, {"heat": 1.0}, 5)
    assert ask(client)[1]["x"] >= 0
    assert client.get_best_parameterization()[0] == START


def test_the_node_in_a_strategy_of_ones_own():
    client = new_client()
    pause = MaxGenerationParallelism(1, [TrialStatus.RUNNING], use_all_trials_in_exp=True)
    node = ViolationAwareNode({"heat": 4.0}, 5, name="careful", pausing_criteria=[pause])
    strategy = GenerationStrategy(nodes=[CenterGenerationNode(next_node_name="careful"), node])
    client.set_generation_strategy(strategy)
    run(client, 2)
    assert len(client.get_next_trials(max_trials=3)) == 1
    assert budget_status(strategy).table["counted_as"].tolist() == ["free", "completed", "pending"]
    with pytest.raises(MaxParallelismReachedException):
        ask(client)


@needs_service_api
def test_the_service_api_counts_down_the_horizon():
    client = started_service_client()
    use_vabo(client, {"heat": 4.0}, 3)
    assert client.get_current_trial_generation_limit() == (3, False)
    client.abandon_trial(client.get_next_trial()[1], reason="not run")
    assert client.get_current_trial_generation_limit() == (3, False)
    client.log_trial_failure(client.get_next_trial()[1])
    assert budget_status(client).remaining == {"heat": 0.0}


class Rig(IRunner):
    def run_trial(self, trial_index, parameterization):
        return plant(parameterization)

    def poll_trial(self, trial_index, trial_metadata):
        return TrialStatus.COMPLETED


class Sensor(IMetric):
    def __init__(self, name, fault=lambda index, value: value):
        super().__init__(name)
        self.fault = fault

    def fetch(self, trial_index, trial_metadata):
        return 0, self.fault(trial_index, trial_metadata[self.name])


def automated(horizon, fault=lambda index, value: value, client=None, **options):
    client = client or started_client()
    client.configure_runner(Rig())
    client.configure_metrics([Sensor("loss", fault), Sensor("heat", fault)])
    use_vabo(client, {"heat": 4.0}, horizon, **options)
    parallelism = options.get("parallelism", 1)
    client.run_trials(max_trials=10, parallelism=parallelism, initial_seconds_between_polls=0)
    return budget_status(client)


@pytest.mark.parametrize("parallelism", [1, 2])
def test_run_trials_stops_at_the_horizon(parallelism):
    status = automated(3, parallelism=parallelism)
    assert status.table["counted_as"].tolist() == ["free", *["completed"] * 3]
    assert status.finished


@pytest.mark.parametrize("objective", ["-loss, gain", "gain - 4*loss"])
def test_run_trials_with_several_metrics_to_optimize(objective):
    class WideRig(Rig):
        def run_trial(self, trial_index, parameterization):
            return wide_plant(parameterization)

    client = baselined_client(["heat + flow <= 1.5 * baseline"], objective)
    client.configure_runner(WideRig())
    client.configure_metrics([Sensor(name) for name in wide_plant(START)])
    use_vabo(client, {"heat + flow": 4.0}, 2)
    client.run_trials(max_trials=10, initial_seconds_between_polls=0)
    assert budget_status(client).table["counted_as"].tolist() == ["free", "completed", "completed"]


def test_run_trials_stops_on_an_overrun():
    status = automated(8, lambda index, value: 13.0 if index == 1 else value)
    assert (len(status.table), status.remaining) == (2, {"heat": -5.0})


def test_run_trials_charges_a_trial_whose_metrics_were_lost():
    def lost(index, value):
        if index == 2:
            raise OSError("no answer from the logger")
        return value

    row = automated(3, lost, failure_cost={"heat": 1.5}).table.loc[2]
    assert (row["status"], row["counted_as"], row["heat_cost"]) == ("ABANDONED", "failed", 1.5)


def test_run_trials_without_a_safe_trial_says_so():
    with pytest.raises(NoSafePointError, match="attach_trial"):
        automated(3, client=new_client())


@needs_service_api
def test_a_disabled_parameter_keeps_its_value():
    client = started_service_client()
    use_vabo(client, budgets={"heat": 20.0}, horizon=5)
    client.disable_parameters({"y": START["y"]})
    settings, index = client.get_next_trial()
    assert settings["y"] == START["y"] and settings["x"] != START["x"]
    assert metadata(client, index)["risk"] <= metadata(client, index)["epsilon"]
