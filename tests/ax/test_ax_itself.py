"""What Ax does on its own, and the adapter is built around. A new release may change it."""

import pytest
from ax import RangeParameterConfig
from ax.core.parameter import ChoiceParameter
from ax.generation_strategy.external_generation_node import ExternalGenerationNode
from ax.generation_strategy.generation_strategy import GenerationStrategy

from tests.ax.clients import (
    ask,
    needs_service_api,
    new_client,
    started_client,
    started_service_client,
)


class Listed(ExternalGenerationNode):
    def __init__(self, points):
        super().__init__(name="listed")
        self.points = iter(points)

    def update_generator_state(self, experiment, data):
        pass

    def get_next_candidate(self, pending_parameters):
        return next(self.points)


def proposing(*points):
    client = started_client()
    client.set_generation_strategy(GenerationStrategy(nodes=[Listed(points)]))
    return client


def test_the_default_strategy_starts_at_the_centre():
    assert ask(new_client())[1] == {"x": 0.5, "y": 0.5}


def test_bounds_and_fixed_parameters_are_not_enforced():
    outside = {"x": 7.0, "y": 0.5}
    assert ask(proposing(outside), fixed_parameters={"y": 0.1})[1] == outside


def test_a_repeated_point_brings_a_sobol_point():
    client = proposing(*[{"x": 0.2, "y": 0.2}] * 9)
    index, _ = ask(client)
    assert "Sobol" in client._experiment.trials[index].generator_run._generator_key


def test_raising_halfway_loses_the_earlier_candidates():
    client = proposing({"x": 0.3, "y": 0.3})
    with pytest.raises(StopIteration):
        client.get_next_trials(max_trials=2)
    assert list(client._experiment.trials) == [0]


def test_a_step_size_makes_a_choice():
    client = new_client(parameters=[RangeParameterConfig("x", (0, 1), "float", step_size=0.1)])
    parameter = client._experiment.parameters["x"]
    assert isinstance(parameter, ChoiceParameter)
    assert 0.3 not in parameter.values


@needs_service_api
def test_other_strategies_keep_their_generation_limit():
    limit, complete = started_service_client().get_current_trial_generation_limit()
    assert limit > 0
    assert not complete
