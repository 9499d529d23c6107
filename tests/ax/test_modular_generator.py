"""Ax's modular BoTorch generator would run the acquisition function without its constraint."""

import pytest
from ax import Client, RangeParameterConfig
from ax.adapter.registry import Generators
from ax.generation_strategy.generation_strategy import GenerationNode, GenerationStrategy
from ax.generation_strategy.generator_spec import GeneratorSpec
from botorch.exceptions import UnsupportedError

from botorch_vabo import Limit, ViolationAwareEI, ViolationBudget
from botorch_vabo.ax import use_vabo
from tests.rig import plant

ALL_IT_NEEDS = {
    "budget": ViolationBudget([Limit(1, upper=331, budget=1)], horizon=20),
    "best_f": 0.5,
    "objective_index": 0,
    "maximize": False,
}


@pytest.mark.filterwarnings("ignore")  # those of Ax's own fit
@pytest.mark.parametrize("options", [{}, ALL_IT_NEEDS])
def test_it_is_refused_with_a_pointer_that_works(options):
    client = Client(random_seed=0)
    client.configure_experiment([RangeParameterConfig(name, (0, 1), "float") for name in "ab"])
    client.configure_optimization("-power", ["heat <= 331"])
    for settings in ({"a": 0.2, "b": 0.2}, {"a": 0.3, "b": 0.25}):
        client.complete_trial(client.attach_trial(settings), plant(settings))
    named = {"botorch_acqf_class": ViolationAwareEI, "botorch_acqf_options": options}
    node = GenerationNode("named", [GeneratorSpec(Generators.BOTORCH_MODULAR, named)])
    client.set_generation_strategy(GenerationStrategy(nodes=[node]))
    with pytest.raises(UnsupportedError, match="use_vabo"):
        client.get_next_trials(1)
    use_vabo(client, budgets={"heat": 1.0}, horizon=20)
    assert list(client.get_next_trials(1)) == [2]
