"""Limits that are relative to Ax's status quo."""

import math
import warnings

import pytest
from ax.adapter.transforms.derelativize import derelativize_bound
from ax.api.configs import StorageConfig

from botorch_vabo import ReadingWarning
from botorch_vabo.ax import budget_status, use_vabo
from tests.ax.clients import (
    START,
    ask,
    attach,
    baselined_client,
    needs_service_api,
    new_client,
    plant,
    reloads,
    run,
    service_client,
    started_client,
)

LIMIT = ["heat <= 1.1 * baseline"]
FAR = {"x": 0.7, "y": 0.6}


def at(heat):
    return {"loss": 0.5, "heat": heat}


def upper_bound(client):
    return budget_status(client).bounds["heat"]["upper"]


@pytest.mark.parametrize("baseline", [10.0, -10.0, 0.0, 3e-7])
def test_the_bound_is_the_one_that_ax_works_out(baseline):
    client = baselined_client(LIMIT, readings=at(baseline))
    use_vabo(client, {"heat": 9.0}, 5)
    assert upper_bound(client) == pytest.approx(derelativize_bound(10, baseline), rel=1e-12)
    attach(client, FAR, at(upper_bound(client) + 2))
    assert budget_status(client).spent == {"heat": pytest.approx(4)}


@pytest.mark.parametrize(
    ("constraints", "key", "bounds"),
    [
        ([*LIMIT, "heat >= 0.8 * baseline"], "heat", {"upper": 11, "lower": 8}),
        (["heat + flow <= 1.5 * baseline"], "heat + flow", {"upper": 18}),
        (["heat - flow <= 1.5 * baseline"], "flow - heat", {"lower": -12}),
        (["heat - flow >= 0.75 * baseline"], "heat - flow", {"lower": 6}),
        (["flow - heat >= 0.75 * baseline"], "flow - heat", {"lower": -10}),
    ],
    ids=str,
)
def test_bands_and_sums(constraints, key, bounds):
    client = baselined_client(constraints, readings={"heat": 10.0, "flow": 2.0})
    use_vabo(client, {key: 1.0}, 5)
    assert budget_status(client).bounds == {key: bounds}


def test_the_trials_are_those_of_the_absolute_bound():
    relative = baselined_client(["heat <= 1.5 * baseline"], readings={"heat": 6.0})
    absolute = baselined_client(["heat <= 9"], readings={"heat": 6.0})
    for client in (relative, absolute):
        use_vabo(client, {"heat": 4.0}, 5)
        run(client, 2)
    assert ask(relative) == ask(absolute)
    assert relative.get_best_parameterization() == absolute.get_best_parameterization()


def test_a_missing_baseline_is_refused():
    with pytest.raises(ValueError, match="relative to the baseline, and there is none"):
        use_vabo(started_client(LIMIT), {"heat": 1.0}, 5)
    client = new_client(LIMIT)
    index = client.attach_baseline(START)
    for supply in (
        lambda: client.complete_trial(index, at(math.nan)),
        lambda: client.attach_data(index, at(10.0)),
    ):
        with pytest.raises(ValueError, match="no completed trial with a reading"):
            use_vabo(client, {"heat": 1.0}, 5)
        supply()
    use_vabo(client, {"heat": 1.0}, 5)
    assert upper_bound(client) == 11


def test_free_repeats_are_averaged_and_later_ones_move_nothing():
    client = baselined_client(LIMIT, readings=at((9.5, 0.5)))
    attach(client, START, at((10.5, 0.5)))
    client.mark_trial_failed(attach(client, START))
    use_vabo(client, {"heat": 30.0}, 5)
    attach(client, FAR, at(13.0))
    attach(client, START, at(14.0))
    assert (upper_bound(client), budget_status(client).spent) == (11, {"heat": 4 + 9})


def test_a_limit_added_later_takes_the_first_reading_of_its_baseline():
    client = new_client()
    client.complete_trial(client.attach_baseline(START), at(6.0))
    use_vabo(client, {"heat": 1.0}, 5)
    client.configure_optimization("-loss", ["heat <= 10", "flow <= 2 * baseline"])
    for flow in (3.0, 5.0):
        attach(client, START, {**at(6.0), "flow": flow})
    use_vabo(client, {"flow": 1.0})
    assert budget_status(client).bounds["flow"] == {"upper": 6}


def test_the_baseline_is_the_last_progression():
    client = new_client(LIMIT)
    index = client.attach_baseline(START)
    client.attach_data(index, at(10.5), progression=1)
    client.complete_trial(index, at(10.0), progression=2)
    use_vabo(client, {"heat": 1.0}, 5)
    assert upper_bound(client) == 11


def test_a_corrected_baseline_reprices_aloud(database, tmp_path):
    client = baselined_client(LIMIT, readings=at(10.0), storage_config=StorageConfig(url=database))
    use_vabo(client, {"heat": 9.0}, 5)
    attach(client, FAR, at(13.0))
    status = budget_status(client)
    assert [budget_status(c) for c in reloads(client, tmp_path, database)] == [status, status]

    client.attach_data(0, {"heat": 20.0})
    said = r"'heat' from 10 to 20.*was \{'heat': 4.0\} and is \{'heat': 0.0\}"
    for copy in reloads(client, tmp_path, database):
        with pytest.warns(ReadingWarning, match=said):
            budget_status(copy)
    with pytest.warns(ReadingWarning, match=said):
        ask(client)
    assert upper_bound(client) == 22  # and now without a warning


@needs_service_api
def test_a_percentage_in_the_service_api(tmp_path):
    box = dict.fromkeys(START, (0.0, 1.0))
    client = service_client(box, "loss", ["heat <= 50%"], status_quo=START)
    client.complete_trial(client.attach_trial(START)[1], at(6.0))
    use_vabo(client, {"heat": 9.0}, 5)
    settings, index = client.get_next_trial()
    client.complete_trial(index, plant(settings) | {"heat": 11.0})
    client.save_to_json_file(path := str(tmp_path / "client.json"))
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        loaded = type(client).load_from_json_file(path)
    assert budget_status(loaded) == budget_status(client)
    assert budget_status(loaded).spent == {"heat": 4}
    assert loaded.get_best_parameters()[0] == START
