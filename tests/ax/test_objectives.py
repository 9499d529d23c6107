"""Several objectives, their thresholds and the Pareto frontier."""

import warnings

import pytest
from ax.api.configs import StorageConfig
from ax.api.utils.instantiation.from_string import optimization_config_from_string
from ax.api.utils.storage import db_settings_from_storage_config
from ax.core.analysis_card import ErrorAnalysisCard
from ax.exceptions.core import UnsupportedError

from botorch_vabo import Limit, ReadingWarning, Study
from botorch_vabo.ax import budget_status, use_vabo
from tests.ax.clients import (
    START,
    ask,
    attach,
    baselined_client,
    needs_service_api,
    new_client,
    reloads,
    run,
    service_client,
    wide_plant,
)

TWO = "-loss, gain"
BOX = dict.fromkeys(START, (0.0, 1.0))
# After the start, which is on the front: two more that are, a dominated one, and one that is hot.
SURVEY = [{"x": x, "y": y} for x, y in [(0.4, 0.7), (0.6, 0.7), (0.5, 0.1), (0.8, 0.7)]]
both_ways = pytest.mark.parametrize("use_model", [True, False])


def exactly(settings):
    return {name: (value, 0.0) for name, value in wide_plant(settings).items()}


def surveyed(*thresholds, **kwargs):
    client = baselined_client(["heat <= 10", *thresholds], TWO, exactly(START), **kwargs)
    for settings in SURVEY:
        attach(client, settings, exactly(settings))
    use_vabo(client, {"heat": 50.0}, 10)
    return client


def listed(client, use_model=True):
    return [index for _, _, index, _ in client.get_pareto_frontier(use_model)]


def test_the_trials_are_those_of_a_study():
    def measure(settings):
        return {k: round(v, 6) for k, v in wide_plant(settings).items() if k != "flow"}

    client = new_client(["heat <= 10", "gain >= 1.5"], "gain, -loss")
    attach(client, START, measure(START))
    use_vabo(client, {"heat": 4.0}, 10)
    study = Study(
        BOX,
        maximize="gain",
        minimize="loss",
        thresholds={"gain": 1.5},
        limits=[Limit("heat", upper=10, budget=4.0)],
        horizon=10,
        seed=0,
    )
    study.add_observation(START, measure(START))
    for _ in range(3):
        (index, settings), trial = ask(client), study.ask()
        assert settings == pytest.approx(trial.parameters)
        client.complete_trial(index, measure(settings))
        study.tell(trial, measure(settings))


@both_ways
@pytest.mark.parametrize(
    ("thresholds", "front"),
    [
        ([], [0, 1, 2]),
        (["gain >= 1.6"], [0, 1]),
        (["loss <= 0.5 * baseline"], [1, 2]),
        (["loss <= baseline", "gain >= 0.85 * baseline"], [0, 1]),
        (["gain >= 5"], []),
    ],
    ids=str,
)
def test_the_frontier(thresholds, front, use_model):
    entries = surveyed(*thresholds).get_pareto_frontier(use_model)
    assert [index for _, _, index, _ in entries] == front
    for settings, values, _, _ in entries:
        for name in ("loss", "gain", "heat"):
            assert values[name][0] == pytest.approx(wide_plant(settings)[name])


@both_ways
def test_the_frontier_lists_nothing_that_broke_a_limit(use_model):
    client = surveyed()
    attach(client, {"x": 0.1, "y": 0.9}, {"loss": 0.0, "gain": 9.0, "heat": (10.1, 0.3)})
    attach(client, SURVEY[1], exactly(SURVEY[1]) | {"heat": (10.2, 0.0)})
    assert listed(client, use_model) == [0, 1]


@both_ways
def test_no_feasible_trial_gives_no_frontier(use_model):
    client = baselined_client(["heat <= 6"], TWO)
    use_vabo(client, {"heat": 50.0}, 5)
    assert listed(client, use_model) == []


def test_a_trial_that_lacks_an_objective_is_charged_and_not_listed():
    client = surveyed()
    attach(client, {"x": 0.1, "y": 0.9}, {"loss": 0.0, "heat": 7.0})
    attach(client, {"x": 0.9, "y": 0.9}, {"gain": 1.0, "heat": 12.0})
    assert (listed(client), budget_status(client).spent) == ([0, 1, 2], {"heat": 4})


def test_a_threshold_takes_no_budget_and_there_is_no_single_best():
    client = surveyed("gain >= 1.6")
    with pytest.raises(ValueError, match=r"'gain'\. Known: \['heat'\]"):
        use_vabo(client, {"gain": 1.0})
    with pytest.raises(UnsupportedError, match="get_pareto_frontier"):
        client.get_best_parameterization()


@pytest.mark.filterwarnings("ignore:Encountered a `MultiObjective` without")  # in a card of Ax
@pytest.mark.filterwarnings(r"ignore:To copy construct:UserWarning:(ax|botorch)\.")
def test_four_objectives_with_predictions_and_analyses():
    def measure(settings):
        return wide_plant(settings) | {
            "wear": settings["x"] * settings["y"],
            "hum": 1 + settings["x"],
        }

    client = new_client(["heat <= 10"], "-loss, gain, flow, -wear")
    client.configure_tracking_metrics(["hum"])
    attach(client, START, measure(START))
    use_vabo(client, {"heat": 4.0}, 5, noise={"gain": 0.0, "wear": 0.0})
    run(client, 3, measure)
    assert 1 < len(listed(client)) <= 4
    (predicted,) = client.predict([START])
    assert {k: mean for k, (mean, _) in predicted.items()} == pytest.approx(
        measure(START), abs=0.05
    )
    (overview,) = client.compute_analyses(display=False)
    assert [c.subtitle for c in overview.flatten() if isinstance(c, ErrorAnalysisCard)] == []


def test_both_kinds_of_storage(database, tmp_path):
    client = surveyed("loss <= 0.5 * baseline", storage_config=StorageConfig(url=database))
    run(client, 1, exactly)
    copies = reloads(client, tmp_path, database)
    for loaded in copies:
        assert loaded.get_pareto_frontier() == client.get_pareto_frontier()
        assert budget_status(loaded) == budget_status(client)
    assert ask(copies[0]) == ask(copies[1])


@needs_service_api
def test_the_service_api(database, tmp_path):
    settings = db_settings_from_storage_config(StorageConfig(url=database))
    client = service_client(BOX, "loss", ["heat <= 10"], {"gain": 1.3}, db_settings=settings)
    for point in [START, *SURVEY, SURVEY[1]]:
        index = client.attach_trial(point)[1]
        read = {name: exactly(point)[name] for name in ("loss", "gain", "heat")}
        client.complete_trial(index, read | ({"heat": (10.2, 0.0)} if index == 5 else {}))
    use_vabo(client, {"heat": 4.0}, 5)
    with pytest.warns(ReadingWarning):
        client.get_next_trial()
    client.save_to_json_file(path := str(tmp_path / "client.json"))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        copies = [type(client).load_from_json_file(path), type(client)(db_settings=settings)]
    copies[1].load_experiment_from_database("rig")
    for each in (client, *copies):
        assert list(each.get_pareto_optimal_parameters()) == [0, 1]
    assert list(client.get_pareto_optimal_parameters(trial_indices=[2, 3])) == [3]
    with pytest.raises(NotImplementedError, match="get_pareto_optimal_parameters"):
        client.get_best_parameters()

    other = optimization_config_from_string(TWO, ["loss <= 1", "gain >= 1"])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of Ax's own fit
        volume = client.get_hypervolume(other, use_model_predictions=False)
        found = client.get_pareto_optimal_parameters(other, use_model_predictions=False)
    assert volume > 0
    assert list(found) and set(found) <= {0, 1}
