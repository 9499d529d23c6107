"""The budget against hand calculations. The limit is heat <= 10, and a violation costs s²."""

import math

import pytest

from botorch_vabo import CalibrationWarning, CountCost, LinearCost
from botorch_vabo.ax import budget_status, use_vabo
from tests.ax.clients import START, ask, attach, metadata, new_client, run, started_client


def at(x):
    return {"x": x, "y": 0.5}


def budgeted(budget=20.0, constraints=("heat <= 10",), **options):
    client = started_client(constraints)
    use_vabo(client, budgets={"heat": budget}, horizon=10, **options)
    return client


def test_failed_abandoned_and_attached_trials():
    client = started_client()
    attach(client, at(0.95), {"loss": 0.1, "heat": 13.0})  # 1: before use_vabo
    use_vabo(client, budgets={"heat": 20.0}, horizon=10, failure_cost={"heat": 3.0})
    client.complete_trial(ask(client)[0], {"loss": 0.5, "heat": 11.0})  # 2
    attach(client, at(0.9), {"loss": 0.2, "heat": 12.0})  # 3
    client.attach_data(attach(client, at(0.8)), {"heat": 10.5})
    client.mark_trial_failed(4)
    client.attach_data(attach(client, at(0.85)), {"heat": 11.5})
    client.mark_trial_abandoned(5)
    client.mark_trial_abandoned(ask(client)[0])  # 6: never ran
    client.mark_trial_failed(attach(client, at(0.7)))  # 7: ran, and nothing was read
    client.attach_data(attach(client, at(0.75)), {"loss": 0.3, "heat": 10.1}, progression=1)
    client.mark_trial_early_stopped(8)
    client.attach_data(attach(client, at(0.6)), {"heat": 10.2})  # 9: still running

    status = budget_status(client)
    table = status.table
    assert table["heat_cost"].tolist() == pytest.approx([0, 0, 1, 4, 0.25, 2.25, 0, 3, 0.01, 0.04])
    assert table["counted_as"].tolist() == [
        *("free", "free", "completed", "completed", "failed"),
        *("failed", "cancelled", "failed", "failed", "pending"),
    ]
    assert table.index[table["heat_unknown"]].tolist() == [7]
    assert table.loc[1, "heat_violation"] == 3
    assert table.loc[3, "heat_remaining"] == 15
    assert status.spent == {"heat": pytest.approx(10.55)}
    assert status.remaining == {"heat": pytest.approx(9.45)}
    assert (status.trials_left, status.finished) == (3, False)


def test_metadata_records_the_terms():
    client = budgeted(delta=0.1)
    attach(client, at(0.9), {"loss": 0.2, "heat": 12.0})
    index, _ = ask(client)
    terms = metadata(client, index)
    assert terms["allowance"] == {"heat": 4.0}
    assert terms["reserved"] == budget_status(client).reserved == {"heat": 16.0}
    assert 0 <= terms["risk"] <= terms["epsilon"] == pytest.approx(0.01)
    assert budget_status(client).table.loc[index, "risk"] == terms["risk"]


def test_the_worst_progression_is_charged_once():
    client = budgeted()
    index = attach(client, at(0.5))
    for step, heat in enumerate([11.0, 13.0, 9.0]):
        client.attach_data(index, {"loss": 0.1, "heat": heat}, progression=step)
    client.complete_trial(index)
    assert client._experiment.lookup_data([index]).df["mean"].max() == 9  # Ax sees only the last.
    assert budget_status(client).spent == {"heat": 9.0}


def test_corrected_data_replaces_the_charge():
    client = budgeted()
    index = attach(client, at(0.5), {"loss": 0.1, "heat": 110.0})
    assert budget_status(client).finished
    client.attach_data(index, {"heat": 11.0})
    status = budget_status(client)
    assert (status.spent, status.finished) == ({"heat": 1.0}, False)


@pytest.mark.parametrize("heat", [{}, {"heat": math.nan}, {"heat": math.inf}], ids=str)
def test_an_unknown_violation_is_charged_its_allowance(heat):
    client = budgeted(beta0=0.25)
    index, _ = ask(client)
    assert client.complete_trial(index, {"loss": 0.5, **heat}).is_completed
    assert budget_status(client).spent == {"heat": pytest.approx(5.0)}
    with pytest.warns(UserWarning, match=r"Trial 1 .* \['heat'\] is unknown"):
        ask(client)
    client.attach_data(index, {"heat": 9.0})
    assert budget_status(client).spent == {"heat": 0.0}


@pytest.mark.parametrize(("seen", "cost"), [(9.0, 7.0), (12.0, 4.0)])
def test_a_gap_among_progressions(seen, cost):
    client = budgeted(failure_cost={"heat": 7.0})
    index = attach(client, at(0.5))
    client.attach_data(index, {"heat": math.nan}, progression=0)
    client.complete_trial(index, {"loss": 0.1, "heat": seen}, progression=1)
    status = budget_status(client)
    assert status.spent == {"heat": cost}
    assert status.table.loc[index, "heat_unknown"]


def test_both_sides_of_a_limit_share_a_budget():
    client = budgeted(constraints=["2 * heat <= 20", "-heat <= -4"], costs={"heat": LinearCost(2)})
    attach(client, at(0.0), {"loss": 1.0, "heat": 3.0})
    attach(client, at(1.0), {"loss": 1.0, "heat": 10.5})
    assert budget_status(client).table["heat_cost"].tolist() == [0, 2, 1]


def test_each_metric_has_its_own_budget():
    client = new_client(["heat <= 10", "flow >= 1"])
    attach(client, START, {"loss": 1.0, "heat": 6.0, "flow": 2.0})
    use_vabo(client, {"heat": math.inf, "flow": 2}, 5, costs={"flow": CountCost()})
    attach(client, at(1.0), {"loss": 1.0, "heat": 13.0, "flow": 0.2})
    status = budget_status(client)
    assert status.spent == {"heat": 9, "flow": 1}
    assert status.remaining == {"heat": math.inf, "flow": 1}


def test_a_changed_bound_applies_at_once():
    client = budgeted()
    attach(client, at(0.5), {"loss": 0.1, "heat": 11.0})
    client.configure_optimization(objective="-loss", outcome_constraints=["heat <= 9"])
    assert budget_status(client).spent == {"heat": 4.0}


def test_calling_again_keeps_the_ledger():
    client = budgeted()
    attach(client, at(0.9), {"loss": 0.2, "heat": 12.0})
    use_vabo(client, budgets={"heat": 30.0}, horizon=15)
    status = budget_status(client)
    assert (status.remaining, status.trials_left) == ({"heat": 26.0}, 14)


def test_the_ledger_outlives_another_strategy():
    client = budgeted()
    client.complete_trial(ask(client)[0], {"loss": 0.2, "heat": 12.0})
    client.configure_generation_strategy(method="random_search")
    with pytest.raises(ValueError, match="keeps no violation budget"):
        budget_status(client)
    client.complete_trial(ask(client)[0], {"loss": 0.2, "heat": 11.0})
    use_vabo(client, budgets={"heat": 20.0}, horizon=10)
    assert budget_status(client).spent == {"heat": 5.0}


def test_readings_that_keep_missing_their_predictions_are_reported():
    client = budgeted()
    use_vabo(client, budgets={"heat": math.inf})

    def surprise(settings):
        mean, sem = client.predict([settings])[0]["heat"]
        return {"loss": 0.5, "heat": mean + 5 * sem}

    run(client, 3, surprise)
    assert budget_status(client).calibration.doubted == ("heat",)
    with pytest.warns(CalibrationWarning, match="(?s)overconfident about 'heat'.*In Ax"):
        ask(client)
