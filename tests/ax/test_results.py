"""The best trial, predictions and analyses."""

import json

import pytest
from ax.analysis.plotly.surface.slice import SlicePlot
from ax.core.analysis_card import ErrorAnalysisCard, NotApplicableStateAnalysisCard

from botorch_vabo.ax import ViolationBudgetPlot, use_vabo
from tests.ax.clients import START, attach, new_client, plant, started_client

GRID = [{"x": x, "y": y} for x in (0.0, 0.3, 0.6) for y in (0.0, 0.45, 0.9)]


def surveyed(measure=plant):
    client = new_client()
    for settings in GRID:
        attach(client, settings, measure(settings))
    use_vabo(client, {"heat": 4.0}, 5)
    return client


def with_a_tempting_violation():
    client = started_client()
    attach(client, {"x": 0.7, "y": 0.7}, {"loss": (0.01, 0.0), "heat": (10.1, 0.2)})
    return client


def test_ax_alone_takes_a_reading_beyond_the_limit_for_the_best():
    assert with_a_tempting_violation().get_best_parameterization(False)[2] == 1


@pytest.mark.parametrize("use_model", [True, False])
def test_the_best_trial_is_feasible(use_model):
    client = with_a_tempting_violation()
    use_vabo(client, {"heat": 9.0}, 5)
    attach(client, {"x": 0.8, "y": 0.7}, {"loss": 0.0})
    peaked = attach(client, {"x": 0.75, "y": 0.7})
    client.attach_data(peaked, {"heat": 11.0}, progression=0)
    client.complete_trial(peaked, {"loss": 0.0, "heat": 9.9}, progression=1)
    settings, values, index, _ = client.get_best_parameterization(use_model)
    assert (settings, index) == (START, 0)
    assert values["loss"][0] == pytest.approx(plant(START)["loss"], rel=0.2)


@pytest.mark.parametrize("use_model", [True, False])
def test_the_best_trial_follows_the_latest_result(use_model):
    client = surveyed()
    assert client.get_best_parameterization(use_model)[0] == {"x": 0.6, "y": 0.9}
    better = {"x": 0.68, "y": 0.65}
    attach(client, better, plant(better))
    assert client.get_best_parameterization(use_model)[0] == better


@pytest.mark.parametrize("use_model", [True, False])
def test_the_best_trial_has_not_since_broken_a_limit(use_model):
    client, best = surveyed(), {"x": 0.6, "y": 0.9}
    first, second = attach(client, best), attach(client, best)
    client.complete_trial(second, plant(best))
    client.complete_trial(first, {**plant(best), "heat": 10.3})  # the last to end
    assert client.get_best_parameterization(use_model)[0] != best


def test_of_trials_that_ended_in_the_same_second_a_break_counts_as_the_later():
    client, best = surveyed(), {"x": 0.7, "y": 0.6}
    indices = [attach(client, best, {**plant(best), "heat": heat}) for heat in (10.3, 9.9)]
    assert client.get_best_parameterization(False)[0] == best
    first, second = (client._experiment.trials[index] for index in indices)
    second._time_completed = first.time_completed  # as after a reload from SQL
    assert client.get_best_parameterization(False)[0] != best


def test_under_inferred_noise_the_best_trial_is_not_the_luckiest():
    client = new_client()
    for x, losses in [(0.1, [5.0, 5.5, 2.5, 6.0, 5.5, 5.5]), (0.9, [2.6, 3.0, 3.4] * 2)]:
        for loss in losses:
            attach(client, {"x": x, "y": 0.0}, {"loss": loss, "heat": 5.0})
    use_vabo(client, {"heat": 4.0}, 5)
    assert [client.get_best_parameterization(model)[0]["x"] for model in (False, True)] == [
        0.1,
        0.9,
    ]


def test_there_is_no_best_without_a_feasible_trial(caplog):
    client = new_client()
    attach(client, START, {"loss": 1.0, "heat": (10.1, 0.2)})
    use_vabo(client, {"heat": 1.0}, 5)
    with pytest.raises(AssertionError):  # Ax's answer to a None.
        client.get_best_parameterization()
    assert "no completed trial meets every constraint" in caplog.text


def test_predictions_match_the_plant_and_cover_tracking_metrics():
    def measure(settings):
        return {**plant(settings), "hum": 40 + 10 * settings["y"]}

    near, far = {"x": 0.35, "y": 0.5}, {"x": 1.0, "y": 1.0}
    at_near, at_far = surveyed(measure).predict([near, far])
    for name, value in measure(near).items():
        mean, sem = at_near[name]
        assert abs(mean - value) <= 2 * sem < 2 * at_far[name][1]
        assert mean == pytest.approx(value, rel=0.03, abs=0.05)


def test_the_default_analyses():
    client = surveyed()
    (overview,) = client.compute_analyses(display=False)
    cards = overview.flatten()
    assert [card.subtitle for card in cards if isinstance(card, ErrorAnalysisCard)] == []
    drawn = {c.name for c in cards if not isinstance(c, NotApplicableStateAnalysisCard)}
    assert {"ArmEffectsPlot", "CrossValidationPlot", "Summary"} <= drawn
    (cut,) = client.compute_analyses([SlicePlot("x", "heat")], display=False)
    assert cut.df["heat_mean"].max() > 8


def test_the_budget_card():
    client = surveyed()
    attach(client, {"x": 0.9, "y": 0.5}, {"loss": 0.1, "heat": 11.0})
    attach(client, {"x": 0.8, "y": 0.5}, {"loss": 0.1, "heat": 10.5})
    (card,) = client.compute_analyses([ViolationBudgetPlot()], display=False)
    figure = json.loads(card.blob)
    assert card.subtitle == "heat: 1.25 spent of 4; trials left: 3."
    assert {t["name"]: t["y"] for t in figure["data"]}["Spent"][-3:] == [0, 1, 1.25]
    assert [shape["y0"] for shape in figure["layout"]["shapes"]] == [4]


def test_the_budget_card_without_a_budget():
    client = started_client()
    client.configure_generation_strategy()
    (card,) = client.compute_analyses([ViolationBudgetPlot()], display=False)
    assert "use_vabo" in card.blob
