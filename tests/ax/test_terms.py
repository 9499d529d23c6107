"""No call relaxes a term by leaving it out, and no change of strategy loses a charge."""

import math
from dataclasses import replace

import pytest
from ax import Client
from ax.api.configs import StorageConfig
from ax.core.trial_status import TrialStatus
from ax.exceptions.core import DataRequiredError
from ax.generation_strategy.generation_strategy import GenerationStrategy
from ax.generation_strategy.transition_criterion import MaxGenerationParallelism

from botorch_vabo import CustomCost, FallbackWarning, LinearCost, NoSafePointError, ReadingWarning
from botorch_vabo.ax import ViolationAwareNode, budget_status, use_vabo
from botorch_vabo.ax._node import node_of
from tests.ax.clients import (
    MIXED,
    MIXED_START,
    START,
    ask,
    attach,
    metadata,
    new_client,
    plant,
    started_client,
)

HOT = {"x": 0.9, "y": 0.5}
STRICT = {
    "costs": {"heat": LinearCost(5)},
    "delta": 0.001,
    "beta0": 0.25,
    "seed": 3,
    "parallelism": 2,
    "max_violation": {"heat": 0.5},
    "failure_cost": {"heat": 7.0},
    "noise": {"heat": 0.01, "loss": 0.02},
    "typical_range": {"heat": (4, 14)},
    "lengthscales": {"x": 0.5},
    "max_move": {"x": 0.1, "y": 0.2},
    "home": START,
}


def terms(client):
    return replace(node_of(client)._in_force(client._experiment), left_out=frozenset())


def charged(client=None, **options):
    client = client or started_client()
    use_vabo(client, {"heat": 20.0}, 10, **options)
    attach(client, HOT, {"loss": 0.2, "heat": 11.0})
    return client


def own_node(client, *arguments, **options):
    node = ViolationAwareNode(*arguments, **options)
    client.set_generation_strategy(GenerationStrategy(nodes=[node]))


@pytest.mark.parametrize("again", [use_vabo, own_node])
@pytest.mark.parametrize("between", ["nothing", "another strategy", "json", "sql"])
def test_what_is_left_out_stays_and_so_does_the_charge(between, again, database, tmp_path):
    storage = StorageConfig(url=database)
    client = charged(started_client(storage_config=storage), **STRICT)
    before = terms(client)
    if between != "nothing":
        client.configure_generation_strategy()
    if between == "json":
        client.save_to_json_file(path := str(tmp_path / "client.json"))
        client = Client.load_from_json_file(path)
    if between == "sql":
        client = Client.load_from_database("rig", storage)
    again(client, {"heat": 20.0}, 25, max_move={"y": 0.1})
    assert terms(client) == replace(before, horizon=25, max_move={"x": 0.1, "y": 0.1})
    assert budget_status(client).spent == {"heat": 5.0}


def test_the_terms_of_ones_own_node_outlive_it():
    client = started_client()
    use_vabo(client, {"heat": 20.0}, 10)
    own_node(client, {"heat": 20.0}, 10, delta=0.001)
    client.complete_trial(ask(client)[0], {"loss": 0.2, "heat": 6.5})
    client.configure_generation_strategy()
    use_vabo(client)
    assert metadata(client, ask(client)[0])["epsilon"] == pytest.approx(0.0001)


def test_a_term_is_dropped_only_by_name():
    pause = MaxGenerationParallelism(1, [TrialStatus.RUNNING])
    client = charged(**STRICT, pausing_criteria=[pause])
    use_vabo(client, max_move={"x": None}, home={}, max_violation=None)
    now = terms(client)
    assert (now.max_move, now.home, now.max_violation) == ({"y": 0.2}, None, {"heat": 0.5})
    assert node_of(client).pausing_criteria == [pause]


def test_the_first_call_needs_budgets_and_a_horizon():
    with pytest.raises(ValueError, match="needs `budgets` and `horizon`"):
        use_vabo(started_client(), horizon=5)


def test_the_terms_of_a_constraint_rest_while_it_is_gone():
    both = ["heat <= 10", "flow >= 1"]
    client = new_client(both)
    attach(client, START, {**plant(START), "flow": 2.0})
    guards = {"costs": {"flow": LinearCost(20)}, "max_violation": {"flow": 1}, "noise": {"flow": 0}}
    use_vabo(client, {"heat": 1.0, "flow": 50.0}, 5, **guards)
    attach(client, HOT, {**plant(START), "flow": 0.0})
    for constraints, spent in [(both[:1], {"heat": 0}), (both, {"flow": 20, "heat": 0})]:
        client.configure_optimization(objective="-loss", outcome_constraints=constraints)
        use_vabo(client)
        assert budget_status(client).spent == spent
        with pytest.raises(ValueError, match="same `costs` as before"):
            use_vabo(client, costs={"flow": LinearCost()})
    assert terms(client).max_violation == {"flow": 1}


@pytest.mark.parametrize("install", [use_vabo, own_node])
def test_an_earlier_strategy_that_is_put_back_relaxes_nothing_it_never_named(install):
    client = started_client()
    install(client, {"heat": 20.0}, 10)
    client.complete_trial(ask(client)[0], plant(START))
    earlier = client._generation_strategy
    use_vabo(client, delta=0.01, max_violation={"heat": 0.5})
    client.set_generation_strategy(earlier)
    chosen = metadata(client, ask(client)[0])
    assert chosen["allowance"] == {"heat": 0.5} and chosen["epsilon"] <= 0.001


@pytest.mark.parametrize("install", [use_vabo, own_node])
def test_a_node_from_another_experiment_charges_from_its_first_trial(install):
    first, second = started_client(), started_client()
    for _ in range(3):
        attach(first, START, plant(START))
    install(first, {"heat": 20.0}, 10)
    ask(first)
    second.set_generation_strategy(GenerationStrategy(nodes=[node_of(first)]))
    second.complete_trial(ask(second)[0], {"loss": 0.2, "heat": 12.0})
    assert budget_status(second).spent == {"heat": 4.0}


def test_readings_are_named_also_where_they_cause_a_refusal():
    client = started_client()
    use_vabo(client, {"heat": 1.0}, 10, noise={"heat": 0.01})
    index, settings = ask(client)
    attach(client, settings, {"loss": 0.5, "heat": 10.5})
    attach(client, settings, {"loss": 0.5, "heat": 6.5})
    with pytest.warns(ReadingWarning) as caught, pytest.raises(NoSafePointError):
        ask(client)
    said = " ".join(str(warning.message) for warning in caught)
    assert "6.5 in trial 3, but 10.5 in trial 2" in said and f"Trial {index} is pending" in said


def test_charged_trials_cannot_be_repriced():
    client = charged(costs={"heat": LinearCost(5)})
    with pytest.raises(ValueError, match="same `costs` as before"):
        use_vabo(client, costs={"heat": LinearCost()})
    assert budget_status(client).spent == {"heat": 5.0}
    own_node(client, {"heat": 20.0}, 10, costs={"heat": LinearCost()})
    with pytest.raises(ValueError, match="same `costs` as before"):
        ask(client)
    with pytest.raises(ValueError, match="same `costs` as before"):
        use_vabo(client)
    use_vabo(client, costs={"heat": LinearCost(5)})
    assert budget_status(client).spent == {"heat": 5.0}


def test_a_custom_cost_lasts_as_long_as_its_strategy():
    cubic = {"heat": CustomCost(lambda s: 3 * s**3)}
    client = charged(costs=cubic)
    use_vabo(client, horizon=12)
    client.configure_generation_strategy()
    with pytest.raises(ValueError, match="same `costs` as before"):
        use_vabo(client)
    use_vabo(client, costs=cubic)
    assert budget_status(client).spent == {"heat": 3.0}


@pytest.mark.parametrize("cheaper", [{"beta0": 0.1}, {"budgets": {"heat": 10.0}}], ids=str)
def test_an_unknown_violation_is_cheapened_only_by_stating_its_cost(cheaper):
    client = charged(beta0=0.5)
    client.mark_trial_failed(attach(client, HOT))
    with pytest.raises(ValueError, match="charge of trial 2"):
        use_vabo(client, **cheaper)
    assert budget_status(client).spent == {"heat": pytest.approx(1 + 9.5)}
    use_vabo(client, failure_cost={"heat": 2.0})
    assert budget_status(client).spent == {"heat": 3.0}


def near_the_limit(heat, **options):
    client = new_client()
    attach(client, START, {"loss": 1.0, "heat": (heat, 0.3)})
    use_vabo(client, {"heat": 0.0}, 20, **options)
    return client


def test_repeats_in_one_request_share_delta():
    client = near_the_limit(9.05, parallelism=8)
    with pytest.raises(NoSafePointError, match="fewer trials at once"):
        client.get_next_trials(max_trials=8)
    trials = client.get_next_trials(max_trials=3)
    assert sum(metadata(client, index)["risk"] for index in trials) <= 0.05
    with pytest.raises(NoSafePointError):
        ask(client)
    for index in trials:
        client.mark_trial_abandoned(index)
    assert budget_status(client).remaining_risk == 0.05


def test_home_stands_in_and_a_break_there_is_named_under_axs_number():
    client = near_the_limit(9.9, home=START)
    use_vabo(client, {"heat": 0.02})
    with pytest.warns(FallbackWarning, match="This is `home`"):
        index, settings = ask(client)
    assert settings == START and metadata(client, index)["home"]
    client.complete_trial(index, {"loss": 1.0, "heat": (10.1, 0.3)})
    with pytest.warns(ReadingWarning, match="`home` broke a limit in trial 1"):
        ask(client)
    status = budget_status(client)
    assert (status.remaining_risk, status.spent) == (0.05, {"heat": pytest.approx(0.01)})
    refusal = pytest.raises(NoSafePointError, match="`home` differs from the parameters that were")
    with refusal, pytest.warns(ReadingWarning):
        ask(client, fixed_parameters={"y": 0.9})


def test_home_needs_no_earlier_trial_and_takes_every_kind_of_parameter():
    client = new_client(parameters=MIXED)
    with pytest.raises(ValueError, match="home: Unknown parameter 'z'"):
        use_vabo(client, {"heat": 1.0}, 5, home={**MIXED_START, "z": 1})
    use_vabo(client, {"heat": 1.0}, 5, home=MIXED_START)
    ((index, settings),) = client.get_next_trials(max_trials=3).items()
    assert settings == MIXED_START
    with pytest.raises(DataRequiredError):
        ask(client)
    client.complete_trial(index, plant(settings))
    assert ask(client)[1] != MIXED_START


def test_max_move_counts_from_a_free_trial_that_is_still_running():
    client = started_client()
    attach(client, HOT)
    use_vabo(client, {"heat": math.inf}, 5, max_move={"x": 0.05})
    assert abs(ask(client)[1]["x"] - HOT["x"]) <= 0.05


@pytest.mark.filterwarnings("ignore::botorch_vabo.ReadingWarning")
def test_a_trial_that_was_attached_beside_a_pending_one_leaves_the_position_unknown():
    client = started_client()
    use_vabo(client, {"heat": math.inf}, 5, max_move={"x": 0.05})
    index, settings = ask(client)
    attach(client, HOT, plant(HOT))
    assert budget_status(client).standing == HOT
    client.complete_trial(index, plant(settings))
    assert budget_status(client).standing is None
    with pytest.raises(ValueError, match="Attach a trial at the settings that it has now"):
        ask(client)
    attach(client, settings, plant(settings))
    assert abs(ask(client)[1]["x"] - settings["x"]) <= 0.05


def test_no_trial_is_generated_out_of_reach_of_an_attached_one_that_may_be_running():
    client = started_client()
    use_vabo(client, {"heat": math.inf}, 5, max_move={"x": 0.05})
    index, settings = ask(client)
    client.complete_trial(index, plant(settings))
    index = client.attach_trial(HOT)
    assert budget_status(client).standing is None
    with pytest.raises(NoSafePointError, match="Nobody knows where the plant stands"):
        ask(client)
    client.complete_trial(index, plant(HOT))
    assert budget_status(client).standing == HOT


def test_a_trial_says_what_held_it_back():
    client = near_the_limit(5.0)
    (index,) = client.get_next_trials(max_trials=1)
    assert "limit on 'heat'" in metadata(client, index)["held_back_by"]
