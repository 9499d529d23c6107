"""What a study does when a campaign does not go to plan, through Ax."""

import pytest

from botorch_vabo import LinearCost, NoSafePointError
from botorch_vabo.ax import budget_status, use_vabo
from tests.ax.clients import ask, metadata, plant, run, started_client


def test_a_start_beyond_a_limit_is_led_back():
    client = started_client(["heat <= 6.4"])  # it reads 6.47
    use_vabo(client, {"heat": 5.0}, 12, costs={"heat": LinearCost()})
    index, settings = ask(client)
    assert metadata(client, index)["note"]
    client.complete_trial(index, plant(settings))
    run(client, 5)
    assert plant(client.get_best_parameterization()[0])["heat"] <= 6.4
    assert budget_status(client).remaining["heat"] >= 0


def test_a_start_that_the_budget_does_not_afford_is_refused():
    client = started_client(["heat <= 6.4"])
    use_vabo(client, {"heat": 0.05}, 12, costs={"heat": LinearCost()})
    with pytest.raises(NoSafePointError, match="No completed trial meets"):
        ask(client)


def test_max_move_binds_a_fixed_parameter():
    client = started_client()
    use_vabo(client, {"heat": 400.0}, 5, max_move={"y": 0.02})
    with pytest.raises(ValueError, match=r"'y' cannot be held at 0\.25.*`max_move`"):
        ask(client, fixed_parameters={"y": 0.25})
    assert ask(client, fixed_parameters={"y": 0.21})[1]["y"] == 0.21
