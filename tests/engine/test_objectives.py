import numpy as np
import pytest
import torch
from botorch.utils.multi_objective import Hypervolume, is_non_dominated

from botorch_vabo import Limit, Parameter, Study
from tests.rig import SQUARE, START, inside_by

LIMITS = [Limit("heat", upper=331, budget=1)]


def plant(settings):
    """`left` is best at (0.8, 0.4) and `right` at (0.4, 0.8). The limit keeps both from there."""
    a, b = settings["a"], settings["b"]
    return {
        "left": (a - 0.8) ** 2 + (b - 0.4) ** 2,
        "right": -((a - 0.4) ** 2) - (b - 0.8) ** 2,
        "heat": 320 + 10 * (a + b),
    }


def new_study(horizon=25, parameters=SQUARE, **options):
    options = {"minimize": "left", "maximize": "right", "limits": LIMITS} | options
    return Study(parameters, horizon=horizon, **options)


def volume(readings):
    gains = torch.tensor([[-each["left"], each["right"]] for each in readings])
    return Hypervolume(torch.tensor([-0.4, -0.4])).compute(gains[is_non_dominated(gains)])


@pytest.mark.parametrize("batch", [1, 3])
def test_it_finds_the_front_within_the_budget(batch):
    study = new_study()
    study.add_observation(START, plant(START))
    while not study.finished:
        for trial in study.ask_batch(batch):
            assert trial.risk <= trial.epsilon
            study.tell(trial, plant(trial.parameters))
    edge = [plant({"a": a, "b": 1.1 - a}) for a in np.linspace(0.1, 1, 200)]
    assert study.remaining["heat"] >= 0
    assert volume(trial.outcomes for trial in study.pareto) > 0.9 * volume(edge)


def test_thresholds_steer_the_search():
    def within(**options):
        study = new_study(**options)
        study.run(plant, [START], progress=False)
        return sum(trial.outcomes["left"] < 0.05 for trial in study.pareto), study.best

    (free, _), (steered, best) = within(), within(thresholds={"left": 0.05})
    assert steered > free and best.outcomes["left"] < 0.05


@pytest.mark.parametrize("objectives", [2, 3, 4])
def test_the_front_is_botorchs_of_the_feasible_readings(objectives, tmp_path):
    names = list("pqrs")[:objectives]
    table = np.random.default_rng(0).random((40, objectives + 3))
    rows = [dict(zip(["a", "b", "heat", *names], row, strict=True)) for row in table]
    limits, exact = [Limit("heat", upper=0.7, budget=1, noise=0)], dict.fromkeys(names, 0)
    options = {"limits": limits, "objective_noise": exact, "storage": tmp_path / "s.db"}
    new_study(minimize=names[1:], maximize="p", **options).add_observations(rows)
    study, feasible = Study.load(tmp_path / "s.db"), np.flatnonzero(table[:, 2] <= 0.7)
    gains = torch.from_numpy(table[feasible, 3:] * [1, *[-1] * (objectives - 1)])
    assert {t.index for t in study.pareto} == set(feasible[is_non_dominated(gains).numpy()])
    assert study.best in study.pareto and study.best == study.best_reading
    assert study.recommend().parameters == study.best.parameters
    assert study.objectives["p"] == "maximize" and study.ask().predictions.keys() >= {*names}


@pytest.mark.filterwarnings("ignore::botorch_vabo.ReadingWarning")
def test_what_has_since_broken_a_limit_or_was_lucky_is_not_on_the_front():
    study, near = new_study(objective_noise={"left": 0.05, "right": 0.05}), inside_by(1)
    study.add_observations([point | plant(point) for point in [START] * 9 + [near] * 3])
    study.add_observation(START, plant(START) | {"left": 0.09})
    assert [trial.parameters for trial in study.pareto] == [near]
    study.add_observation(near, plant(near) | {"heat": 332})
    assert [trial.parameters for trial in study.pareto] == [START]


def test_units_do_not_matter():
    def proposals(scale):
        study = new_study(6, thresholds={"left": 0.3 * scale})
        study.run(lambda p: plant(p) | {"left": scale * plant(p)["left"]}, [START], progress=False)
        return [trial.parameters["a"] for trial in study.trials]

    assert proposals(1024) == pytest.approx(proposals(1), abs=1e-6)


def test_it_works_with_contexts_steps_and_a_start_beyond_the_limit():
    knobs, parked = {"a": Parameter(0, 1, step=0.01), "b": (0, 1)}, []
    limits = [Limit("heat", upper=331, budget=10)]
    study = new_study(10, knobs, contexts={"t": (0, 1)}, limits=limits)
    hot = {"a": 0.6, "b": 0.53}
    study.add_observation(hot, plant(hot), context={"t": 0.5})
    study.run(plant, context=lambda: {"t": 0.5}, park=parked.append, progress=False)
    assert study.pareto and plant(parked[0])["heat"] <= 331
    study.revise(thresholds={"left": 0.1}, objective_noise={"left": 0})
    study.revise(objective_noise={"right": 0.01})
    assert study.objective_noise == {"left": 0, "right": 0.01} and study.thresholds == {"left": 0.1}


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"minimize": ["left", "right"]}, "'right' is named twice"),
        ({"minimize": list("pqrs")}, "at most 4 objectives"),
        ({"minimize": [], "maximize": None}, "Name each objective"),
        ({"minimize": {"p", "q"}}, "a list of them"),
        ({"objective_noise": 0.1}, "by their names"),
        ({"thresholds": {"heat": 1}}, "Unknown objective"),
        ({"maximize": None, "thresholds": {"left": 1}}, "there is one"),
    ],
)
def test_bad_objectives_are_refused(options, cause):
    with pytest.raises(ValueError, match=cause):
        new_study(**options)
