"""Ax's functions are wrapped only in a process that has a strategy of ours."""

import subprocess
import sys

import pytest
from ax import Client
from ax.exceptions.core import UnsupportedError
from ax.service.utils.best_point_mixin import BestPointMixin
from ax.storage.json_store import encoders

from botorch_vabo.ax import use_vabo
from tests.ax.clients import START, attach, started_client

LOAD = """
import sys
from ax import Client
from ax.generation_strategy.generation_strategy import GenerationStrategy
from ax.service.utils.best_point_mixin import BestPointMixin
from ax.storage.json_store import encoders
from ax.storage.sqa_store.encoder import Encoder

def functions():
    return (
        BestPointMixin._get_best_trial,
        BestPointMixin._get_pareto_optimal_parameters,
        GenerationStrategy.current_generator_run_limit,
        encoders._build_constraint_dict,
        Encoder.outcome_constraint_to_sqa,
    )

of_ax = functions()
import botorch_vabo.ax
assert functions() == of_ax

client = Client.load_from_json_file(sys.argv[1])
assert client.get_best_parameterization(use_model_predictions=False)[2] == 0
assert client._generation_strategy.current_generator_run_limit() == (0, True)
wrapped = functions()
Client.load_from_json_file(sys.argv[1])
assert functions() == wrapped
"""


def test_importing_wraps_nothing_and_loading_wraps_once(tmp_path):
    client, path = started_client(), str(tmp_path / "client.json")
    use_vabo(client, {"heat": 4.0}, 1)
    attach(client, {**START, "x": 0.7}, {"loss": 0.0, "heat": (10.1, 0.3)})  # Ax's own best trial
    client.save_to_json_file(path)
    result = subprocess.run([sys.executable, "-c", LOAD, path], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr


@pytest.mark.parametrize("change", ["gone", "restored", "passed by"])
def test_an_ax_that_would_pass_a_hook_by_is_refused_by_name(monkeypatch, change):
    client = started_client()
    use_vabo(client, {"heat": 4.0}, 5)
    if change == "gone":
        monkeypatch.delattr(BestPointMixin, "_get_best_trial")
    elif change == "restored":
        of_ax = staticmethod(BestPointMixin._get_best_trial.__wrapped__)
        monkeypatch.setattr(BestPointMixin, "_get_best_trial", of_ax)
    else:
        monkeypatch.setattr(Client, "get_best_parameterization", lambda self: self._best())
    for call in (lambda: client.get_next_trials(1), lambda: use_vabo(client, horizon=9)):
        with pytest.raises(UnsupportedError, match="`_get_best_trial` is not as"):
            call()


def test_a_sum_that_ax_would_store_cut_short_is_refused(monkeypatch):
    client = started_client()
    use_vabo(client, {"heat": 4.0}, 5)
    sums = ["heat <= 10", "heat + flow <= 20"]
    client.configure_optimization(objective="-loss", outcome_constraints=sums)
    of_ax = encoders._build_constraint_dict.__wrapped__
    monkeypatch.setattr(encoders, "_build_constraint_dict", of_ax)
    with pytest.raises(UnsupportedError, match="_build_constraint_dict"):
        use_vabo(client, {"heat + flow": 4.0})
