"""A log that shows only some directions must not license a long step in another."""

import numpy as np
import pytest
import torch

from botorch_vabo import (
    BudgetChanceConstraint,
    CautiousGP,
    Limit,
    Parameter,
    Study,
    ViolationBudget,
)
from botorch_vabo.risk.cautious_gp import predictor_of
from tests.problems import DOUBLE, uniform, unit_box

LIMITS = [Limit("g", upper=6, budget=0.5)]
KNOBS = {"a": (0, 1), "b": (0, 1)}
SWEEP = np.linspace(0.1, 0.8, 12).tolist()
DIAGONAL = [{"a": v, "b": v} for v in np.linspace(0.1, 0.8, 30).tolist()]


def read(plant, settings):
    return {
        "f": (settings["a"] - 0.95) ** 2 + (settings["b"] - 0.5) ** 2,
        "g": plant(**settings),
    }


def with_log(plant, log):
    study = Study(KNOBS, minimize="f", limits=LIMITS, horizon=6)
    study.add_observations([row | read(plant, row) for row in log])
    return study


def finish(study, plant):
    while not study.finished:
        trial = study.ask()
        study.tell(trial, read(plant, trial.parameters))
        assert not trial.fallback
    return study.spent["g"]


def across_the_diagonal(slope):
    return lambda a, b: 2 + 2 * a + slope * (a - b)


@pytest.mark.parametrize("slope", [-30, 30, 40])
@pytest.mark.parametrize("every", [1, 5])
def test_knobs_that_only_moved_together_are_parted_slowly(slope, every):
    plant = across_the_diagonal(slope)
    assert finish(with_log(plant, DIAGONAL[::every]), plant) < 0.5


@pytest.mark.parametrize("slope", [-30, 30])
def test_trials_run_by_hand_count_as_a_log(slope):
    plant = across_the_diagonal(slope)
    study = Study(KNOBS, minimize="f", limits=LIMITS, horizon=len(DIAGONAL) + 3)
    start, *rest = DIAGONAL
    study.add_observation(start, read(plant, start))
    for settings in rest:
        study.add_trial(settings, read(plant, settings))
    assert finish(study, plant) < 0.5


@pytest.mark.parametrize("jitter", [0.002, 0.01, 0.02])
def test_a_knobs_jitter_is_no_proof_that_it_does_nothing(jitter):
    def plant(a, b):
        return 2 + 2 * b + 30 * (a - 0.2)

    study = Study(KNOBS, minimize="f", limits=LIMITS, horizon=6)
    study.add_observations(
        {"a": 0.2 + jitter * (-1) ** i, "b": b, **read(plant, {"a": 0.2, "b": b})}
        for i, b in enumerate(SWEEP)
    )
    assert plant(**study.ask().parameters) < 6
    assert not study.predict([{"a": 0.35, "b": 0.5}])[0].admissible


@pytest.mark.parametrize("jitter", [0.005, 0.02])
def test_a_conditions_jitter_is_no_proof_that_it_does_nothing(jitter):
    def plant(a, c):
        return 2 + 6 * a + 12 * (c - 0.2)

    study = Study({"a": (0, 1)}, maximize="f", limits=LIMITS, contexts={"c": (0, 1)}, horizon=6)
    study.add_observations(
        {"a": a, "c": 0.2 + jitter * (-1) ** i, "f": a, "g": plant(a, 0.2)}
        for i, a in enumerate(np.linspace(0.05, 0.65, 20).tolist())
    )
    assert study.predict([{"a": 0.6}], {"c": 0.2})[0].admissible
    assert plant(**study.ask({"c": 0.32}).parameters, c=0.32) < 6


def test_a_log_of_one_knob_at_a_time_says_nothing_of_both():
    def plant(a, b):
        return 2 + 2 * a + 2 * b + 40 * (a - 0.1) * (b - 0.1)

    log = [{"a": 0.1, "b": 0.1} | {name: v} for v in SWEEP[:10] for name in KNOBS][1:]
    assert finish(with_log(plant, log), plant) < 0.5


def test_a_broad_log_still_gives_a_head_start():
    def plant(a, b):
        return 2 + 2 * a + b

    grid = [{"a": a, "b": b} for a in (0.1, 0.3, 0.5) for b in (0.1, 0.3, 0.5)]
    logged, alone = with_log(plant, grid), with_log(plant, grid[:1])
    assert finish(logged, plant) == finish(alone, plant) == 0
    assert logged.best.outcomes["f"] < 0.25 * alone.best.outcomes["f"]


@pytest.mark.parametrize("seed", range(3))
def test_the_one_direction_that_a_broad_log_lacks_is_entered_slowly(seed):
    rng, names = np.random.default_rng(seed), [f"x{i}" for i in range(8)]
    lacking = np.linalg.qr(rng.normal(size=(8, 1)))[0][:, 0]
    steps = rng.uniform(-0.2, 0.2, (60, 8))
    rows = 0.5 + steps - np.outer(steps @ lacking, lacking)

    def plant(x):
        return {
            "f": ((x - 0.5 - 0.4 * lacking) ** 2).sum(),
            "g": 2 + x[0] + 30 * (x - 0.5) @ lacking,
        }

    study = Study(dict.fromkeys(names, (0, 1)), minimize="f", limits=LIMITS, horizon=6)
    study.add_observations(dict(zip(names, x, strict=True)) | plant(x) for x in rows)
    ahead = [dict(zip(names, rows[0] + far * lacking, strict=True)) for far in (0.005, 0.15)]
    assert [each.admissible for each in study.predict(ahead)] == [True, False]
    assert plant(np.array(list(study.ask().parameters.values())))["g"] < 6


@pytest.mark.parametrize("seed", range(5))
def test_the_way_out_of_a_broad_log_is_taken_in_short_steps(seed):
    def plant(x):
        hinge = 0.9 * np.logaddexp(0, (x[0] + x[1] - 1.08) / 0.03)
        return {"f": ((x - [0.8, 0.8, 0.5, 0.5, 0.5]) ** 2).sum(), "g": 1 + 3 * x[0] + x[2] + hinge}

    names, rows = list("vwxyz"), np.random.default_rng(seed).uniform(0.05, 0.95, (100, 5))
    rows = rows[rows[:, :2].sum(-1) < 1][:30]
    study = Study(dict.fromkeys(names, (0, 1)), minimize="f", limits=LIMITS, horizon=10)
    study.add_observations(dict(zip(names, x, strict=True)) | plant(x) for x in rows)
    for _ in range(2):
        x = np.array(list((trial := study.ask()).parameters.values()))
        assert np.linalg.norm(rows - x, axis=-1).min() < 0.16
        study.tell(trial, plant(x))
        rows = np.vstack([rows, x])
    assert study.spent["g"] < 0.5


def test_a_condition_that_a_log_never_moved_stays_in_doubt():
    study = Study({"a": (0, 1)}, maximize="f", limits=LIMITS, contexts={"c": (0, 1)}, horizon=9)
    study.add_observations({"a": a, "c": 0.2, "f": a, "g": 2 + 4 * a} for a in SWEEP)
    for _ in range(8):
        a = (trial := study.ask({"c": 0.2})).parameters["a"]
        study.tell(trial, {"f": a, "g": 2 + 4 * a})
    assert 2 + 4 * study.ask({"c": 0.26}).parameters["a"] + 20 * 0.06 < 6 + 0.5**0.5


def test_a_coarse_knob_that_a_log_never_moved_is_not_locked():
    def plant(a, b):
        return {"f": (a - 0.5) ** 2 + (b / 8 - 0.9) ** 2, "g": 2 + a + b / 8}

    knobs = {"a": (0, 1), "b": Parameter(0, 8, step=1)}
    study = Study(knobs, minimize="f", limits=LIMITS, horizon=12)
    study.add_observations({"a": a, "b": 2} | plant(a, 2) for a in SWEEP)
    study.run(lambda settings: plant(**settings), progress=False)
    assert study.best.parameters["b"] > 2 and study.spent["g"] == 0


def test_settings_that_an_operator_overrode_count_as_a_log():
    plant, beside = across_the_diagonal(30), [{"a": 0.52, "b": 0.44}]
    study = Study(KNOBS, minimize="f", limits=LIMITS, horizon=len(SWEEP) + 3)
    start, *rest = [{"a": v, "b": v} for v in SWEEP]
    study.add_observation(start, read(plant, start))
    for settings in rest:
        study.tell(study.ask(), read(plant, settings), applied=settings)
    assert not study.predict(beside)[0].admissible
    assert finish(study, plant) < 0.5


@pytest.mark.parametrize(("off_by", "own"), [(0.0, True), (0.01, True), (0.05, False)])
def test_rounding_leaves_a_trial_the_studys_own(off_by, own):
    def plant(a, b):
        return 2 + 2 * a + b

    study = with_log(plant, [{"a": 0.1, "b": 0.1}])
    study.simulate(lambda settings: read(plant, settings), runs=40, progress=False)
    while not study.finished:
        trial = study.ask()
        dialled = trial.parameters | {"b": trial.parameters["b"] + off_by}
        study.tell(trial, read(plant, dialled), applied=dialled)
    assert (study.twin_agreement()["g"].verdict == "trusted") == own


def diagonal_model(earlier):
    X = torch.tensor(SWEEP, **DOUBLE)[:, None].repeat(1, 2)
    X[::2, 1] += 0.001
    Y = torch.stack([X.sum(-1), 2 + 2 * X[:, 0]], dim=-1)
    limits = [Limit(1, upper=6.0, budget=0.5)]
    return CautiousGP(X, Y, bounds=unit_box(2), limits=limits, earlier=earlier)


def test_a_loop_can_name_its_log():
    beside = torch.tensor([[0.5, 0.48], [0.52, 0.42]], **DOUBLE)
    logged, tried = diagonal_model(len(SWEEP)), diagonal_model(1)
    for model, expected in (
        (logged, [True, False]),
        (logged.subset_output([1]), [True, False]),
        (tried, [True, True]),
    ):
        constraint = BudgetChanceConstraint(model, ViolationBudget(model.limits, 30))
        assert (constraint(beside) >= 0).tolist() == expected


def test_slopes_beside_a_log_match_autograd():
    model, points = predictor_of(diagonal_model(8)), uniform(20, 2).requires_grad_()
    moments = model.moments_over(np.zeros(2), np.ones(2))(points.detach().numpy(), True)
    (expected,) = torch.autograd.grad(model.marginals(points)[1][:, 1].sum(), points)
    np.testing.assert_allclose(moments.slopes[1, 1].sum(0), expected, rtol=1e-5, atol=1e-8)
