"""A small plant, and clients that are set up for it."""

import importlib.util
import warnings

import pytest
from ax import ChoiceParameterConfig, Client, RangeParameterConfig
from ax.api.configs import DerivedParameterConfig, StorageConfig

from botorch_vabo.ax._node import node_of

START = {"x": 0.2, "y": 0.2}
BOX = [RangeParameterConfig(name=name, bounds=(0, 1), parameter_type="float") for name in START]
MIXED = [
    *BOX,
    RangeParameterConfig("gain", (1e-3, 10), "float", scaling="log"),
    RangeParameterConfig("stages", (1, 9), "int"),
    RangeParameterConfig("gap", (0.1, 0.8), "float", step_size=0.1),
    ChoiceParameterConfig("size", [1, 2, 5], "int", is_ordered=True),
    ChoiceParameterConfig("oil", ["thin", "thick", "none"], "str", is_ordered=False),
    ChoiceParameterConfig("boost", [False, True], "bool", is_ordered=True),
    ChoiceParameterConfig("site", ["north"], "str"),
    DerivedParameterConfig("sum", "x + y", "float"),
]
MIXED_START = {**START, "gain": 0.1, "stages": 3, "gap": 0.2, "size": 2, "oil": "thin"}
MIXED_START |= {"boost": False, "site": "north", "sum": 0.4}

needs_service_api = pytest.mark.skipif(
    importlib.util.find_spec("ax.service.ax_client") is None, reason="this Ax has no AxClient"
)


def plant(settings):
    x, y = settings["x"], settings["y"]
    return {"loss": (x - 0.8) ** 2 + (y - 0.7) ** 2, "heat": 5 + 6 * x + 4 * y / 3}


def wide_plant(settings):
    """The plant with two more metrics, which pull the other way."""
    return {**plant(settings), "flow": 1 + settings["y"], "gain": 2 - settings["x"]}


def new_client(
    constraints=("heat <= 10",), objective="-loss", parameters=BOX, rules=None, **kwargs
):
    client = Client(**kwargs)
    client.configure_experiment(name="rig", parameters=parameters, parameter_constraints=rules)
    client.configure_optimization(objective=objective, outcome_constraints=list(constraints))
    return client


def started_client(*args, **kwargs):
    client = new_client(*args, **kwargs)
    attach(client, START, plant(START))
    return client


def service_client(bounds, objective, constraints, thresholds=None, status_quo=None, **kwargs):
    """`thresholds` names further objectives to maximise."""
    from ax.service.ax_client import AxClient, ObjectiveProperties

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        client = AxClient(verbose_logging=False, **kwargs)
        client.create_experiment(
            name="rig",
            parameters=[
                {"name": name, "type": "range", "bounds": list(pair), "value_type": "float"}
                for name, pair in bounds.items()
            ],
            objectives={objective: ObjectiveProperties(minimize=True)}
            | {k: ObjectiveProperties(False, value) for k, value in (thresholds or {}).items()},
            status_quo=status_quo,
            outcome_constraints=constraints,
        )
    return client


def started_service_client(**kwargs):
    client = service_client(dict.fromkeys(START, (0.0, 1.0)), "loss", ["heat <= 10"], **kwargs)
    client.complete_trial(client.attach_trial(START)[1], plant(START))
    return client


def baselined_client(constraints, objective="-loss", readings=None, **kwargs):
    client = new_client(constraints, objective, **kwargs)
    client.complete_trial(client.attach_baseline(START), wide_plant(START) | (readings or {}))
    return client


def reloads(client, folder, url):
    """The client as both kinds of storage give it back."""
    client.save_to_json_file(path := str(folder / "client.json"))
    return Client.load_from_json_file(path), Client.load_from_database("rig", StorageConfig(url))


def attach(client, settings, readings=None):
    index = client.attach_trial(settings)
    if readings is not None:
        client.complete_trial(index, readings)
    return index


def ask(client, **kwargs):
    (trial,) = client.get_next_trials(max_trials=1, **kwargs).items()
    return trial


def run(client, trials, measure=plant):
    for _ in range(trials):
        index, settings = ask(client)
        client.complete_trial(index, measure(settings))


def simulations(client):
    node = node_of(client)
    return node._translated(node.experiment).informed.simulations


def metadata(client, index):
    return client._experiment.trials[index].generator_run.gen_metadata
