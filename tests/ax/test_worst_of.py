"""Constrained metrics that share one budget."""

import math

import pytest
from ax import Client
from ax.api.configs import StorageConfig

from botorch_vabo.ax import ViolationBudgetPlot, budget_status, use_vabo
from tests.ax.clients import START, ask, attach, metadata, new_client

BARS = ["a", "b", "c"]
EACH = [f"{name} <= 25" for name in BARS]
SAFE = {"loss": 1.0, "a": 10.0, "b": 20.0, "c": 15.0}
TERMS = {"budgets": {"stress": 100}, "horizon": 8, "worst_of": {"stress": BARS}}


def truss(constraints=EACH, start=SAFE, storage_config=None, **terms):
    client = new_client(constraints, storage_config=storage_config)
    attach(client, START, start)
    use_vabo(client, **{**TERMS, **terms})
    return client


def test_the_worst_metric_is_charged_once():
    client = truss(noise={"stress": 0.1, "a": 0.5})
    index, _ = ask(client)
    assert metadata(client, index)["allowance"] == {"stress": 10}
    client.complete_trial(index, {"loss": 0.5, "a": 27.0, "b": 28.0, "c": 1.0})
    status = budget_status(client)
    assert status.spent == {"stress": 9}
    assert status.table["stress_reading"].tolist() == [20, 28]
    assert list(status.calibration.outcomes) == ["loss", "stress", *BARS]
    for by_model in (True, False):
        _, values, best, _ = client.get_best_parameterization(use_model_predictions=by_model)
        assert (best, values.keys()) == (0, SAFE.keys())
    assert client.predict([START])[0].keys() == SAFE.keys()
    (card,) = client.compute_analyses([ViolationBudgetPlot()], display=False)
    assert "stress: 9 spent of 100" in card.subtitle


@pytest.mark.parametrize(("a", "cost"), [(20.0, 3), (26.0, 3), (27.0, 4)])
def test_a_missing_part_costs_no_less_than_a_failure_or_what_was_read(a, cost):
    client = truss(failure_cost={"stress": 3})
    index = attach(client, {"x": 0.3, "y": 0.3}, {**SAFE, "loss": 0.0, "a": a, "c": math.nan})
    status = budget_status(client)
    assert status.spent == {"stress": cost}
    assert status.table.loc[index, ["counted_as", "stress_unknown"]].tolist() == ["failed", True]
    client.attach_data(index, {"c": 1.0})
    assert budget_status(client).spent == {"stress": max(a - 25, 0) ** 2}


def test_the_worst_progression_counts_also_for_a_part_that_is_the_objective():
    client = new_client(["a <= 25"])
    attach(client, START, {"loss": 20.0, "a": 10.0})
    use_vabo(client, {"stress": 100}, 8, worst_of={"stress": ["loss", "a"]})
    index = attach(client, {"x": 0.3, "y": 0.3})
    client.attach_data(index, {"loss": 28.0, "a": 26.0}, progression=1)
    client.complete_trial(index, {"loss": 19.0, "a": 10.0}, progression=2)
    assert budget_status(client).spent == {"stress": 9}


def test_the_constraint_may_be_on_the_worst_itself():
    client = truss(["stress <= 25"], {**SAFE, "stress": 20.0})
    client.complete_trial(ask(client)[0], {**SAFE, "c": 27.0, "stress": 20.0})
    assert budget_status(client).spent == {"stress": 4}
    assert client.predict([START])[0].keys() == {*SAFE, "stress"}


def test_a_part_may_have_a_tighter_constraint_with_a_budget_of_its_own():
    client = truss(["a <= 12", *EACH[1:]], budgets={"stress": 100, "a": 500})
    attach(client, {"x": 0.3, "y": 0.3}, {**SAFE, "a": 26.0})
    assert budget_status(client).spent == {"a": 196, "stress": 1}


@pytest.mark.parametrize("store", ["json", "sqlite"])
def test_it_survives_a_reload_and_later_calls(store, database, tmp_path):
    config = StorageConfig(url=database) if store == "sqlite" else None
    client = truss(storage_config=config)
    client.complete_trial(ask(client)[0], {**SAFE, "b": 26.0})
    if config is None:
        client.save_to_json_file(str(tmp_path / "truss.json"))
        loaded = Client.load_from_json_file(str(tmp_path / "truss.json"))
    else:
        loaded = Client.load_from_database("rig", storage_config=config)
    assert budget_status(loaded) == budget_status(client)
    use_vabo(loaded, horizon=9)
    assert ask(loaded)[0] == 2
    for parts in (["a", "c"], None):
        with pytest.raises(ValueError, match="needs a budget"):
            use_vabo(loaded, worst_of={"stress": parts})
    with pytest.raises(ValueError, match="`worst_of` of 'stress' cannot change"):
        use_vabo(loaded, {"b": 1}, worst_of={"stress": ["a", "c"]})
    assert budget_status(loaded).spent == {"stress": 1}


@pytest.mark.parametrize(
    ("constraints", "terms", "cause"),
    [
        (EACH[:2], {}, r"lists \['c'\], without an outcome constraint"),
        ([*EACH[:2], "c <= 30"], {}, "'a' has the bounds {'upper': 25.0} and 'c' has"),
        ([*EACH, "a >= 0"], {}, "share one limit"),
        (EACH, {"budgets": dict.fromkeys(BARS, 1)}, "budgeted metric in `worst_of`: 'stress'"),
        (EACH, {"worst_of": BARS}, "`worst_of` must map names"),
        (EACH, {"worst_of": {"stress": "abc"}}, "must be a list of the names"),
    ],
)
def test_wrong_terms_are_refused_by_name(constraints, terms, cause):
    with pytest.raises(ValueError, match=cause):
        truss(constraints, **terms)
