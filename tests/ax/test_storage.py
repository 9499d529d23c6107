import json
import math
import re
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import pytest
from ax import Client
from ax.api.configs import StorageConfig
from ax.api.utils.storage import db_settings_from_storage_config
from ax.core.trial_status import TrialStatus
from ax.exceptions.core import AxStorageWarning
from ax.generation_strategy.transition_criterion import MaxGenerationParallelism
from ax.storage.sqa_store import db
from ax.storage.sqa_store.load import load_experiment

from botorch_vabo import CustomCost, LinearCost
from botorch_vabo.ax import budget_status, restore_costs, use_vabo
from tests.ax.clients import (
    MIXED,
    MIXED_START,
    START,
    ask,
    attach,
    needs_service_api,
    new_client,
    plant,
    run,
    simulations,
    started_client,
    started_service_client,
)

FIXTURES = Path(__file__).parent / "fixtures"
CUBIC = CustomCost(lambda s: s**3)

# One process for every question, since importing Ax takes seconds.
NEW_PROCESS = """
import json, sys
from ax import Client
from ax.api.configs import StorageConfig

sys.modules["ax.service.ax_client"] = None  # as in an Ax without the Service API
snapshot, url = sys.argv[1:]
loaders = [
    lambda: Client.load_from_json_file(snapshot),
    lambda: Client.load_from_database("rig", StorageConfig(url=url)),
]
errors, results = [], []
for load in loaders:
    try:
        load()
    except Exception as error:
        errors.append(str(error))

from botorch_vabo import CustomCost
from botorch_vabo.ax import budget_status, restore_costs

for load in loaders:
    client = load()
    restore_costs(client, {"heat": CustomCost(lambda s: s**3)})
    status = budget_status(client)
    results.append([status.remaining, status.reserved, list(client.get_next_trials(1).items())])
print(json.dumps([errors, results]))
"""


def reloaded(client, tmp_path):
    client.save_to_json_file(path := str(tmp_path / "client.json"))
    return Client.load_from_json_file(path)


def test_a_new_process_gives_the_same_budget_and_trial(database, tmp_path):
    client = started_client(storage_config=StorageConfig(url=database))
    client.configure_generation_strategy()  # It must not come back.
    use_vabo(client, {"heat": 8.0}, 10, costs={"heat": CUBIC}, seed=7, beta0=0.5)
    run(client, 2)
    attach(client, {"x": 0.9, "y": 0.4}, {"loss": 0.1, "heat": (10 + math.pi / 3, 1 / 30)})
    ask(client)
    client.save_to_json_file(snapshot := str(tmp_path / "client.json"))
    shutil.copy(tmp_path / "ax.db", tmp_path / "copy.db")
    command = [sys.executable, "-c", NEW_PROCESS, snapshot, f"sqlite:///{tmp_path / 'copy.db'}"]
    process = subprocess.run(command, capture_output=True, text=True)
    assert process.returncode == 0, process.stderr
    errors, results = json.loads(process.stdout.splitlines()[-1])

    assert ["run `import botorch_vabo.ax` before loading" in e for e in errors] == [True, True]
    status = budget_status(client)
    assert status.table.loc[3, "heat_cost"] == pytest.approx((math.pi / 3) ** 3)
    assert results == [[status.remaining, status.reserved, [list(ask(client))]]] * 2


@needs_service_api
@pytest.mark.filterwarnings("ignore:The `AxClient` class is deprecated")
def test_the_service_api_reloads(database):
    settings = db_settings_from_storage_config(StorageConfig(url=database))
    client = started_service_client(db_settings=settings)
    use_vabo(client, {"heat": 4.0}, 5, costs={"heat": LinearCost(2)})
    client.complete_trial(client.get_next_trial()[1], {"loss": 1 / 3, "heat": 10.5})
    from_json = type(client).from_json_snapshot(json.loads(json.dumps(client.to_json_snapshot())))
    from_sql = type(client)(db_settings=settings)
    from_sql.load_experiment_from_database("rig")
    from_sql._db_settings = None  # Two clients must not write the same trial.
    assert budget_status(from_json) == budget_status(from_sql) == budget_status(client)
    assert budget_status(client).remaining == {"heat": 3.0}
    assert from_json.get_next_trial() == from_sql.get_next_trial() == client.get_next_trial()


def test_a_mixed_space_reloads(database, tmp_path):
    storage = StorageConfig(url=database)
    rules = ["0.123456789 * x + y <= 0.23456789012", "x >= y / 3"]
    constraints = ["heat <= 10.123456789", "heat >= 1"]
    client = new_client(constraints, "loss", MIXED, rules, storage_config=storage)
    attach(client, MIXED_START, plant(START))
    use_vabo(client, {"heat": 50.0}, 5)
    run(client, 1)
    from_json = reloaded(reloaded(client, tmp_path), tmp_path)
    from_sql = Client.load_from_database("rig", storage)
    from_sql._db_settings = None  # Two clients must not write the same trial.
    assert ask(from_json) == ask(from_sql) == ask(client)


def test_every_setting_is_stored(tmp_path):
    client = started_client()
    use_vabo(
        client,
        {"heat": math.inf},
        7,
        costs={"heat": LinearCost(3)},
        delta=0.2,
        beta0=0.3,
        seed=5,
        parallelism=2,
        max_violation={"heat": 2},
        failure_cost={"heat": 1},
        noise={"heat": 0.1, "loss": 0.01},
        typical_range={"heat": (4, 14)},
        lengthscales={"x": 0.5},
        max_move={"y": 0.1},
        home=START,
        name="careful",
        pausing_criteria=[MaxGenerationParallelism(2, [TrialStatus.RUNNING])],
    )
    nodes = [c._generation_strategy.current_node for c in (client, reloaded(client, tmp_path))]
    before, after = [(node.name, node._terms, node.pausing_criteria) for node in nodes]
    assert before == after


def test_a_custom_cost_must_be_passed_again(tmp_path):
    client = started_client()
    use_vabo(client, {"heat": 9.0}, 5, costs={"heat": CUBIC})
    attach(client, {"x": 1.0, "y": 1.0}, {"loss": 0.1, "heat": 12.0})
    loaded = reloaded(reloaded(client, tmp_path), tmp_path)  # Saving needs no function.
    for call in (ask, budget_status):
        with pytest.raises(ValueError, match=r"restore_costs\(client, \{'heat': CustomCost"):
            call(loaded)
    with pytest.raises(ValueError, match="not the one that was stored"):
        restore_costs(loaded, {"heat": CustomCost(lambda s: s**2)})
    with pytest.raises(ValueError, match="same `costs` as before"):
        use_vabo(loaded, {"heat": 9.0}, 5)
    use_vabo(loaded, {"heat": 9.0}, 5, costs={"heat": CUBIC})
    assert budget_status(loaded).remaining == {"heat": 1.0}


@pytest.mark.parametrize("bound", [0.3, 2 / 3, 331.15, 1234567.123456789])
def test_a_reading_on_its_bound_stays_feasible(bound, tmp_path):
    client = new_client([f"heat <= {bound!r}"])
    use_vabo(client, {"heat": 0.0}, 5)
    attach(client, START, {"loss": 1.0, "heat": bound})
    attach(client, START, {"loss": 1.0, "heat": bound + 1e-6})
    for each in (client, reloaded(reloaded(client, tmp_path), tmp_path)):
        violations = budget_status(each).table["heat_violation"].tolist()
        assert violations == [0, pytest.approx(1e-6, rel=1e-3)]


def test_a_metric_too_small_for_storage_is_exact_and_warned_of(tmp_path):
    client = new_client(["heat <= 1e-12"])
    attach(client, START, {"loss": 1.0, "heat": 0.5e-12})
    use_vabo(client, {"heat": 5e-12}, 5, costs={"heat": LinearCost()})
    attach(client, {"x": 0.5, "y": 0.5}, {"loss": 1.0, "heat": 3e-12})
    assert budget_status(client).spent["heat"] == pytest.approx(2e-12, rel=1e-9, abs=0)
    with pytest.warns(AxStorageWarning, match="'heat'.*smaller unit"):
        ask(client)
    stored = reloaded(client, tmp_path)._experiment.lookup_data().df
    assert stored.query("metric_name == 'heat'")["mean"].tolist() == [0, 0]


def test_odd_data_can_be_saved(tmp_path):
    client = started_client()
    use_vabo(client, {"heat": 9.0}, 9, failure_cost={"heat": 1.0})
    attach(client, START, {"loss": math.nan, "heat": math.inf})
    attach(client, START, {"loss": (1.0, 0.1), "hum": 3.0})
    client.attach_data(attach(client, START), {"heat": 12.0}, progression=4)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*out-of-design")
        attach(client, {"x": 7.0, "y": 0.0}, plant(START))
    assert budget_status(reloaded(client, tmp_path)) == budget_status(client)
    assert budget_status(client).spent == {"heat": 6.0}


def test_reservations_survive_a_reduced_state(database):
    client = started_client(storage_config=StorageConfig(url=database))
    use_vabo(client, {"heat": 6.0}, 5, parallelism=3)
    ask(client)
    slim = load_experiment("rig", reduced_state=True)
    assert slim.trials[1].generator_run.gen_metadata is None
    client._generation_strategy.experiment = slim
    assert budget_status(client).reserved == {"heat": pytest.approx(2.0)}


def test_a_later_format_is_refused(tmp_path):
    text = (FIXTURES / "client_v1.json").read_text()
    (tmp_path / "later.json").write_text(text.replace(r"\"version\":1", r"\"version\":99"))
    with pytest.raises(ValueError, match=r"format 99.*Upgrade"):
        Client.load_from_json_file(str(tmp_path / "later.json"))


@pytest.mark.parametrize("kind", ["json", "db"])
@pytest.mark.parametrize("version", [1, 2])
def test_every_format_loads(version, kind, database, tmp_path):
    """Budget 8 at a linear cost; trial 1 read 11.5, and trial 2 is pending with half the rest."""
    if kind == "json":
        client = Client.load_from_json_file(str(FIXTURES / f"client_v{version}.json"))
    else:
        db.get_engine().dispose()
        shutil.copy(FIXTURES / f"client_v{version}.db", tmp_path / "ax.db")
        client = Client.load_from_database("rig", StorageConfig(url=database))
    status = budget_status(client)
    assert (status.remaining, status.reserved) == ({"heat": 6.5}, {"heat": 3.25})
    assert status.trials_left == 8
    assert status.remaining_risk == {1: 0.05, 2: 0.01}[version] - status.table["risk"].sum()
    assert ask(client)[0] == 3
    client.configure_generation_strategy()
    use_vabo(client)
    runs = simulations(client)
    assert [(each.outcomes.get("heat"), each.failure) for each in runs] == {
        1: [],
        2: [(5, ""), (None, ""), (11, ""), (None, "It stalled.")],
    }[version]
    assert budget_status(client).remaining == {"heat": 6.5}


def test_format_1_keeps_its_terms_when_its_strategy_is_replaced(tmp_path):
    kept, replaced = (Client.load_from_json_file(str(FIXTURES / "client_v1.json")) for _ in "12")
    replaced.configure_generation_strategy()
    saved_without_them = reloaded(replaced, tmp_path)
    use_vabo(replaced)
    assert budget_status(replaced) == budget_status(kept)
    with pytest.warns(UserWarning, match="terms of this run were lost"):
        use_vabo(saved_without_them, {"heat": 8.0}, 10, costs={"heat": LinearCost()})
    assert budget_status(saved_without_them).spent == budget_status(kept).spent


def test_raising_delta_brings_no_risk_of_format_1_into_it(tmp_path):
    text = (FIXTURES / "client_v1.json").read_text()
    (tmp_path / "old.json").write_text(re.sub(r'(\\"risk\\":)[^,]+', r"\g<1>0.2", text))
    client = Client.load_from_json_file(str(tmp_path / "old.json"))
    assert budget_status(client).table["risk"].max() == 0.2
    use_vabo(client, delta=0.3)
    assert budget_status(client).remaining_risk == 0.3
