"""A scalarized objective, and limits on a weighted sum of metrics."""

import math
import re
import subprocess
import sys
from pathlib import Path

import pytest
from ax import Client
from ax.analysis.plotly.cross_validation import CrossValidationPlot
from ax.analysis.plotly.plotly_analysis import PlotlyAnalysisCard
from ax.analysis.plotly.surface.slice import SlicePlot
from ax.api.configs import StorageConfig
from ax.generation_strategy.generation_strategy import GenerationStrategy

from botorch_vabo.ax import ViolationAwareNode, ViolationBudgetPlot, budget_status, use_vabo
from botorch_vabo.ax._node import node_of
from tests.ax.clients import (
    START,
    ask,
    attach,
    baselined_client,
    new_client,
    reloads,
    run,
    wide_plant,
)

SUM = "heat + 2*flow"
FAR = {"x": 0.7, "y": 0.6}

# In a process of its own, since Ax stores sums whole from the first node on.
BEFORE_ANY_NODE = """
import sys, pytest
from ax import Client
from ax.api.configs import StorageConfig
from botorch_vabo.ax import budget_status, use_vabo
from tests.ax.clients import baselined_client

storage, budgets = StorageConfig(url=sys.argv[1]), {"heat + flow": 1.0, "gain": 1.0}
client = baselined_client(["heat + flow <= 12", "gain >= 1"], storage_config=storage)
with pytest.raises(ValueError, match="kept only its first metric"):
    use_vabo(Client.load_from_database("rig", storage), budgets, 5)
use_vabo(client, budgets, 5)
bounds = budget_status(Client.load_from_database("rig", storage)).bounds
assert bounds == {"heat + flow": {"upper": 12}, "gain": {"lower": 1}}
"""


def budgeted(constraints=(f"{SUM} <= 12",), objective="-loss", key=SUM, **options):
    client = baselined_client(constraints, objective)
    use_vabo(client, {key: 50.0}, 10, **options)
    return client


def modelled(client, index):
    return node_of(client)._translated(client._experiment).trials[index]


def test_sums_give_the_trials_of_metrics_that_report_them():
    def rounded(settings):
        return {name: round(value, 6) for name, value in wide_plant(settings).items()}

    def summed(settings):
        read = rounded(settings)
        return {"merit": read["gain"] - 4 * read["loss"], "load": read["heat"] + 2 * read["flow"]}

    sums, plain = new_client([f"{SUM} <= 12"], "gain - 4*loss"), new_client(["load <= 12"], "merit")
    for client, measure, key in ((sums, rounded, SUM), (plain, summed, "load")):
        attach(client, START, measure(START))
        use_vabo(client, {key: 4.0}, 10)
        run(client, 3, measure)
        attach(client, {"x": 0.9, "y": 0.5}, measure({"x": 0.9, "y": 0.25}))
    assert budget_status(sums).spent[SUM] == budget_status(plain).spent["load"] > 1
    assert ask(sums) == ask(plain)
    assert sums.get_best_parameterization()[2] == plain.get_best_parameterization()[2] > 0


@pytest.mark.parametrize(
    ("constraints", "key", "bounds", "violation"),
    [
        ([f"{SUM} <= 12"], "2*flow+heat", {"upper": 12}, 5),
        (["-heat - 2*flow >= -12"], SUM, {"upper": 12}, 5),
        ([f"{SUM} <= 12", f"{SUM} >= 1"], SUM, {"upper": 12, "lower": 1}, 5),
        ([f"{SUM} <= 12", "2*flow + heat <= 14"], SUM, {"upper": 12}, 5),
        (["heat - flow <= 6", "heat - flow >= 2"], "heat - flow", {"upper": 6, "lower": 2}, 2),
        (["heat <= 6*flow - 9"], "6*flow - heat", {"lower": 9}, 2),
        (["2*heat <= 16"], "heat", {"upper": 8}, 3),
        (["-heat >= -8"], "heat", {"upper": 8}, 3),
    ],
    ids=str,
)
def test_a_budget_is_in_the_unit_of_its_key(constraints, key, bounds, violation):
    client = budgeted(constraints, key=key)
    attach(client, FAR, {"loss": 0.0, "heat": 11.0, "flow": 3.0})
    status = budget_status(client)
    assert (status.bounds, status.spent) == ({key: bounds}, {key: violation**2})


@pytest.mark.parametrize(
    ("constraint", "guesses", "key"),
    [
        (
            f"{SUM} <= 12",
            ["heat", f"{SUM} <= 12", "2*heat + 4*flow", "a +", "a, b", 0],
            "2*flow + heat",
        ),
        ("2*heat <= 16", ["2*heat", "-heat"], "heat"),
        ("heat <= 1.1 * baseline", ["heat <= 1.1 * baseline"], "heat"),
    ],
)
def test_a_wrong_key_is_answered_with_the_right_one(constraint, guesses, key):
    client = baselined_client([constraint])
    for guess in guesses:
        with pytest.raises(ValueError, match=re.escape(f"Known: [{key!r}]")):
            use_vabo(client, {guess: 1.0}, 5)
    use_vabo(client, {key: 1.0}, 5)


def test_another_spelling_opens_no_second_budget():
    client = budgeted()
    with pytest.raises(ValueError, match=re.escape(f"Call it {SUM!r}")):
        use_vabo(client, {"2*flow + heat": 99.0})
    assert budget_status(client).budgets == {SUM: 50}


def test_a_sum_on_its_bound_is_feasible():
    client = baselined_client(["heat + flow <= 0.3"], readings={"heat": 0.1, "flow": 0.2})
    use_vabo(client, {"heat + flow": 0.0}, 5)
    assert client.get_best_parameterization(use_model_predictions=False)[2] == 0


@pytest.mark.parametrize("flow", [{}, {"flow": math.nan}, {"flow": -math.inf}], ids=str)
def test_a_missing_part_is_an_unknown_violation(flow):
    client = budgeted(failure_cost={SUM: 7.0})
    index = attach(client, FAR, {"loss": 0.0, "heat": 1.0, **flow})
    assert budget_status(client).spent == {SUM: 7}
    with pytest.warns(UserWarning, match="is unknown"):
        ask(client)
    client.attach_data(index, {"flow": 6.0})
    assert budget_status(client).spent == {SUM: 1}


@pytest.mark.parametrize(
    ("progressions", "spent", "unknown"),
    [
        ({1: {"heat": 10, "flow": 2}, 2: {"heat": 2, "flow": 5}}, 4, False),
        ({1: {"heat": 13}, 2: {"heat": 2}, None: {"flow": 1}}, 9, False),
        ({1: {"heat": 13}, 2: {"heat": 2, "flow": 1}}, 7, True),
        ({1: {"heat": 13}, 2: {"heat": 11, "flow": 1}}, 1, True),
    ],
)
def test_parts_are_added_at_each_progression(progressions, spent, unknown):
    client = budgeted(failure_cost={SUM: 7.0})
    index = attach(client, FAR)
    for step, readings in progressions.items():
        client.attach_data(index, {k: float(v) for k, v in readings.items()}, progression=step)
    client.complete_trial(index, {"loss": 0.0})
    status = budget_status(client)
    assert (status.spent[SUM], status.table[f"{SUM}_unknown"][index]) == (spent, unknown)


@pytest.mark.parametrize(
    ("flow", "noise", "expected"),
    [((1.0, 0.2), {}, 0.5), (1.0, {"flow": 0.2}, 0.5), (1.0, {}, None)],
)
def test_the_errors_of_the_parts_add_in_squares(flow, noise, expected):
    client = budgeted(noise=noise)
    index = attach(client, FAR, {"loss": 0.0, "heat": (5.0, 0.3), "flow": flow})
    assert modelled(client, index).noise.get(SUM) == pytest.approx(expected)


def test_noise_may_name_a_sum_in_any_spelling():
    client = budgeted(objective="-loss - 3*gain", noise={"-loss - 3*gain": 0.1, "2*flow+heat": 0.2})
    problem = node_of(client)._translated(client._experiment).problem
    assert [problem.stated_noise(name) for name in problem.outcomes] == [0.1, 0.2]


def test_sums_may_share_a_budget():
    client = baselined_client(["heat + flow <= 9", "heat - flow <= 9"])
    use_vabo(client, {"peak": 50.0}, 5, worst_of={"peak": ["heat + flow", "heat - flow"]})
    attach(client, FAR, {"loss": 0.0, "heat": 10.0, "flow": -2.0})
    assert budget_status(client).spent == {"peak": 9}


@pytest.mark.parametrize(("objective", "best"), [("-loss - 3*gain", 2), ("gain - 0.1*loss", 0)])
def test_results_are_given_by_metric(objective, best):
    client = budgeted(objective=objective)
    points = [
        {"x": 0.4, "y": 0.6},
        {"x": 0.5, "y": 0.3},
        {"x": 0.8, "y": 0.6},
    ]  # the last breaks it
    for point in points:
        attach(client, point, wide_plant(point))
    for use_model in (True, False):
        settings, values, index, _ = client.get_best_parameterization(use_model)
        assert index == best
        means = {name: mean for name, (mean, _) in values.items()}
        assert means == pytest.approx(wide_plant(settings), abs=0.05)
    (predicted,) = client.predict(points[:1])
    means = {name: mean for name, (mean, _) in predicted.items()}
    assert means == pytest.approx(wide_plant(points[0]), abs=0.05)


def test_analyses():
    client = budgeted(objective="gain - 4*loss")
    run(client, 3, wide_plant)
    analyses = [CrossValidationPlot(), SlicePlot("x", "flow"), ViolationBudgetPlot()]
    cards = [card for group in client.compute_analyses(analyses, False) for card in group.flatten()]
    assert {type(card) for card in cards} == {PlotlyAnalysisCard}


def test_sums_survive_both_kinds_of_storage(database, tmp_path):
    client = baselined_client(
        [f"{SUM} <= 12"], "gain - 4*loss", storage_config=StorageConfig(url=database)
    )
    use_vabo(client, {SUM: 50.0}, 10, beta0=0.2)
    attach(client, FAR, {"loss": 0.0, "gain": 1.0, "heat": 11.0, "flow": 1.5})
    for loaded in reloads(client, tmp_path, database):
        assert budget_status(loaded).spent == {SUM: 4}

    later = [f"{SUM} <= 11", "heat - flow >= 0.9 * baseline", "heat <= 20"]
    client.configure_optimization("gain - 4*loss", later)
    use_vabo(client, {"heat - flow": 1.0, "heat": 1.0})
    client.mark_trial_failed(ask(client)[0])
    status, copies = budget_status(client), reloads(client, tmp_path, database)
    assert [budget_status(loaded) for loaded in copies] == [status, status]
    assert ask(copies[0]) == ask(copies[1])
    for _ in range(2):  # Ax updates the rows of a loaded experiment in place
        copies[1].configure_tracking_metrics([])
    for loaded in reloads(copies[1], tmp_path, database):
        assert budget_status(loaded).bounds == status.bounds


def test_sums_that_were_saved_before_any_node_existed(database):
    command = [sys.executable, "-c", BEFORE_ANY_NODE, database]
    process = subprocess.run(command, capture_output=True, text=True, cwd=Path(__file__).parents[2])
    assert process.returncode == 0, process.stderr


def test_a_strategy_of_ones_own_keeps_its_sums(tmp_path):
    client = baselined_client([f"{SUM} <= 12"])
    client.set_generation_strategy(GenerationStrategy(nodes=[ViolationAwareNode({SUM: 1.0}, 5)]))
    client.save_to_json_file(path := str(tmp_path / "client.json"))
    assert budget_status(Client.load_from_json_file(path)) == budget_status(client)


def test_a_later_progression_does_not_undo_what_a_sum_has_cost():
    client = budgeted()
    index = client.attach_trial(FAR)
    client.attach_data(index, {"heat": 10.0})
    client.attach_data(index, {"flow": 6.0}, progression=1)
    assert budget_status(client).spent == {SUM: 100}
    client.complete_trial(index, {"heat": 5.0, "flow": 1.0, "loss": 1.0}, progression=2)
    assert budget_status(client).spent == {SUM: 100}
