"""What is wrong or not supported is refused by name, and the client stays as it was."""

import math

import pytest
from ax import ChoiceParameterConfig, Client
from ax.core.arm import Arm

from botorch_vabo.ax import budget_status, use_vabo
from tests.ax.clients import BOX, START, ask, attach, new_client, plant, started_client


def refused(client, message, **arguments):
    with pytest.raises(ValueError, match=message):
        use_vabo(client, **{"budgets": {"heat": 1.0}, "horizon": 5, **arguments})
    assert client._maybe_generation_strategy is None


@pytest.mark.parametrize(
    ("objective", "constraint", "message"),
    [
        ("-loss - flow, gain", "heat <= 10", "A sum cannot be one of several objectives"),
        ("a, b, c, d, e1", "heat <= 10", "at most 4 objectives"),
        ("-loss", "heat <= baseline + 3", "as a bound of 4 times the baseline"),
        ("-loss", "baseline_heat <= 3", "as a bound of 3 times the baseline"),
    ],
)
def test_unsupported_optimizations(objective, constraint, message):
    client = Client()
    client.configure_experiment(parameters=BOX)
    client.attach_baseline(START)
    client.configure_optimization(objective=objective, outcome_constraints=[constraint])
    refused(client, message)


def test_hierarchical_spaces():
    root = ChoiceParameterConfig("mode", ["a", "b"], "str", True, {"a": ["x"], "b": ["y"]})
    refused(new_client(parameters=[root, *BOX]), r"Hierarchical.*\['mode'\]")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"budgets": {}}, r"needs a budget.*\['heat'\]"),
        ({"budgets": {"haet": 1}}, "'haet'. Did you mean 'heat'"),
        ({"budgets": {"heat": 1, "loss": 1}}, "Unknown constrained metric in `budgets`: 'loss'"),
        ({"budgets": 10}, "`budgets` must map names"),
        ({"budgets": {"heat": -1}}, "must not be negative"),
        ({"budgets": {"heat": math.nan}}, "is NaN"),
        ({"horizon": 0}, "horizon must be at least 1"),
        ({"delta": 1}, "delta must lie"),
        ({"parallelism": 0}, "parallelism must be at least 1"),
        ({"costs": {"heat": abs}}, "CustomCost"),
        ({"max_violation": {"haet": 1}}, "`max_violation`: 'haet'"),
        ({"noise": {"los": 1}}, "`noise`: 'los'"),
        ({"lengthscales": {"z": 1}}, "Unknown parameter 'z'"),
        ({"max_move": {"z": 1}}, "`max_move`: 'z'"),
    ],
    ids=str,
)
def test_bad_arguments(arguments, message):
    refused(started_client(), message, **arguments)


def test_clients_that_are_not_ready():
    client = Client()
    refused(client, "no experiment yet")
    client.configure_experiment(parameters=BOX)
    refused(client, "configure_optimization")
    with pytest.raises(TypeError, match=r"ax\.Client or an AxClient, got Experiment"):
        use_vabo(client._experiment, {}, 5)


def test_trials_queued_by_another_strategy():
    client = started_client()
    queued = client._experiment.new_trial().add_arm(Arm({"x": 1.0, "y": 1.0}))
    refused(client, r"Trials \[1\] were chosen without a budget")
    queued.mark_abandoned()
    use_vabo(client, {"heat": 1.0}, 5)


def test_batch_trials():
    client = started_client()
    client._experiment.attach_trial([START, {"x": 0.3, "y": 0.3}])
    refused(client, "Batch trials are not supported, and trial 1")


@pytest.mark.filterwarnings("ignore:.*out-of-design")
def test_a_charged_trial_outside_the_categories_still_counts():
    oil = ChoiceParameterConfig("oil", ["thin", "thick"], "str", is_ordered=False)
    client = new_client(parameters=[*BOX, oil])
    attach(client, {**START, "oil": "thin"}, plant(START))
    use_vabo(client, {"heat": 4.0}, 5)
    attach(client, {**START, "oil": "olive"}, {"loss": 1.0, "heat": 11.0})
    assert budget_status(client).spent == {"heat": 1.0}
    with pytest.raises(ValueError, match=r"Trial 1 cannot be modelled.*'olive'"):
        ask(client)
