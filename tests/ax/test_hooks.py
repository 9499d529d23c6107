"""Ax's functions are wrapped only in a process that has a strategy of ours."""

import subprocess
import sys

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
