import json
import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from ax.api.configs import StorageConfig
from ax.core.parameter import ParameterType, RangeParameter
from ax.generation_strategy.generation_strategy import GenerationStrategy

from botorch_vabo import Limit, Simulation, Study
from botorch_vabo.ax import ViolationAwareNode, budget_status, twin_agreement, use_vabo
from tests.ax.clients import (
    MIXED,
    MIXED_START,
    START,
    ask,
    attach,
    needs_service_api,
    new_client,
    plant,
    reloads,
    run,
    simulations,
    started_client,
    started_service_client,
    wide_plant,
)

GRID = [{"x": x / 5, "y": y / 5} for x in range(6) for y in range(6)]
ROWS = [point | wide_plant(point) for point in GRID]


def informed(rows=ROWS, **kwargs):
    client = started_client(**kwargs)
    use_vabo(client, {"heat": 4.0}, 6, simulations=rows)
    return client


def test_they_inform_the_model_as_in_a_study_and_are_no_trials():
    client, bare = informed(), informed(None)
    study = Study(
        dict.fromkeys(START, (0, 1)),
        minimize="loss",
        limits=[Limit("heat", upper=10, budget=4)],
        horizon=6,
    )
    study.add_observation(START, {name: round(value, 10) for name, value in plant(START).items()})
    study.add_simulations(ROWS)
    assert list(simulations(client)) == study.simulations
    assert budget_status(client) == budget_status(bare)
    assert list(client.summarize()["trial_index"]) == [0]
    assert client.get_best_parameterization()[0] == START
    assert twin_agreement(client) == study.twin_agreement() != twin_agreement(bare) == {}
    far = {"x": 0.9, "y": 0.9}
    (predicted,) = client.predict([far])
    assert predicted["heat"][0] == pytest.approx(study.predict(far).predictions["heat"].median)
    settings = ask(client)[1]
    assert settings == pytest.approx(study.ask().parameters) and settings != ask(bare)[1]


def test_they_are_no_safe_start():
    client = new_client()
    use_vabo(client, {"heat": 4.0}, 6, simulations=ROWS, home=START)
    assert twin_agreement(client) == {}
    assert ask(client) == (0, START)


def test_they_survive_both_kinds_of_storage_once(database, tmp_path):
    client = informed(storage_config=StorageConfig(url=database))
    run(client, 2)
    from_json, from_sql = reloads(client, tmp_path, database)
    from_sql._db_settings = None  # Two clients must not write the same trial.
    assert simulations(from_json) == simulations(from_sql) == simulations(client)
    assert ask(from_json) == ask(from_sql) == ask(client)
    saved = json.loads((tmp_path / "client.json").read_text())
    assert json.dumps(saved["experiment"]).count('columns\\":[\\"x') == 1  # not once a trial


def test_a_later_call_keeps_replaces_or_drops_them(database, tmp_path):
    client = informed(storage_config=StorageConfig(url=database))
    client.configure_generation_strategy()
    use_vabo(client, horizon=8)
    assert len(simulations(client)) == len(ROWS)
    use_vabo(client, simulations=ROWS[:3])
    assert len(simulations(client)) == 3
    use_vabo(client, simulations=[])
    assert [simulations(each) for each in reloads(client, tmp_path, database)] == [(), ()]


def test_a_node_of_your_own_carries_them(database, tmp_path):
    client = started_client(storage_config=StorageConfig(url=database))
    node = ViolationAwareNode({"heat": 4.0}, 6, simulations=ROWS)
    client.set_generation_strategy(GenerationStrategy(nodes=[node]))
    from_json, from_sql = reloads(client, tmp_path, database)
    from_sql._db_settings = None
    use_vabo(from_sql)
    assert ask(from_json) == ask(from_sql) == ask(client) == ask(informed())
    client.configure_generation_strategy()
    use_vabo(client)
    assert len(simulations(client)) == len(ROWS)


@needs_service_api
@pytest.mark.filterwarnings("ignore:The `AxClient` class is deprecated")
def test_the_service_api_takes_them():
    client = started_service_client()
    use_vabo(client, {"heat": 4.0}, 6, simulations=ROWS)
    loaded = type(client).from_json_snapshot(json.loads(json.dumps(client.to_json_snapshot())))
    assert loaded.get_next_trial()[0] == ask(informed())[1]


def test_every_kind_of_row():
    rows = [
        {"x": np.float32(0.5), "y": np.int64(1), "loss": (1.0, 0.1), "heat": math.nan},
        {**START, "loss": pd.NA, "heat": 7, "when": pd.Timestamp("2020-01-01")},
        START,
        Simulation(parameters=START, outcomes={"heat": 12.0}, failure="It stalled."),
    ]
    runs = simulations(informed(rows))
    assert runs[0].parameters == {"x": 0.5, "y": 1}
    assert [each.outcomes for each in runs] == [{"loss": 1}, {"heat": 7}, {}, {"heat": 12}]
    assert [each.failure for each in runs] == ["", "", "It gave no reading.", "It stalled."]
    assert simulations(informed(pd.DataFrame(ROWS))) == simulations(informed())


def test_the_summary_of_another_experiment_will_do():
    sister = started_client()
    sister.mark_trial_failed(attach(sister, {"x": 1.0, "y": 1.0}))
    sister.mark_trial_abandoned(attach(sister, {"x": 0.0, "y": 1.0}))
    attach(sister, {"x": 1.0, "y": 0.0})
    done, failed = simulations(informed(sister.summarize()))
    assert (done.parameters, done.outcomes, done.failure) == (START, plant(START), "")
    assert failed.parameters == {"x": 1, "y": 1} and failed.failure


def test_sums_are_worked_out_and_follow_the_experiment():
    client = new_client(["heat + 2*flow <= 12"])
    attach(client, START, wide_plant(START))
    use_vabo(client, {"heat + 2*flow": 4.0}, 6, simulations=[*ROWS, START | plant(START)])
    first, *_, partial = simulations(client)
    assert first.outcomes["heat + 2*flow"] == 7 and "heat + 2*flow" not in partial.outcomes
    client.configure_optimization("-loss", ["heat - gain <= 9"])
    use_vabo(client, {"heat - gain": 1.0})
    assert simulations(client)[0].outcomes["heat - gain"] == 3
    assert set(twin_agreement(client)) == {"loss", "heat - gain"}


def test_a_mixed_space_and_a_parameter_that_is_added():
    client = new_client(parameters=MIXED)
    attach(client, MIXED_START, plant(START))
    use_vabo(client, {"heat": 4.0}, 6, simulations=[MIXED_START | row for row in ROWS])
    (first, *_) = before = simulations(client)
    assert first.parameters["oil"] == "thin" and "sum" not in first.parameters | first.outcomes
    added = RangeParameter("z", ParameterType.FLOAT, 0, 1, backfill_value=0.5)
    client._experiment.add_parameters_to_search_space([added])
    assert simulations(client) == tuple(
        replace(each, parameters={**each.parameters, "z": 0.5}) for each in before
    )
    assert ask(client)[0] == 1


def test_rows_that_no_longer_fit_are_warned_of():
    client = new_client(parameters=MIXED)
    attach(client, MIXED_START, plant(START))
    rows = [MIXED_START | plant(START) | {"oil": oil} for oil in ("thin", "none")]
    use_vabo(client, {"heat": 4.0}, 6, simulations=rows)
    client._experiment.search_space["oil"].set_values(["thin", "thick"])
    assert budget_status(client).trials_left == 6
    with pytest.warns(UserWarning, match="1 simulated runs no longer fit"):
        assert len(simulations(client)) == 1


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (ROWS[0], "Expected a list of rows"),
        ([3], "Row 1 of `simulations` must be a mapping"),
        ([ROWS[0], {"x": 0.1, "heat": 5}], r"Row 2: No value for \['y'\]"),
        ([START | {"heat": math.inf}], "Outcome 'heat' must be a number"),
        ([START | {"loss": 1, "Heat": 5}], "Did you mean 'heat'"),
        (ROWS * 200, "at most 5000"),
    ],
)
def test_bad_rows_change_nothing(rows, message):
    client = informed(ROWS[:3])
    with pytest.raises(ValueError, match=message):
        use_vabo(client, horizon=9, simulations=rows)
    assert (len(simulations(client)), budget_status(client).trials_left) == (3, 6)
