import itertools

import numpy as np
import pytest
import torch
from botorch.test_functions import synthetic
from scipy import signal

from benchmarks.problems import EXTRA, LISTED, TWIN_VARIANTS, Problem, get_problem, set_up
from benchmarks.problems._listed import _gp_draw, rbf_features
from benchmarks.problems._problem import local_optimum
from benchmarks.problems._protocol import with_twin


@pytest.mark.parametrize(
    ("name", "reference"),
    [
        ("gramacy", synthetic.ConstrainedGramacy),
        ("hartmann6", synthetic.ConstrainedHartmannSmooth),
        ("reducer", synthetic.SpeedReducer),
        ("beam", synthetic.WeldedBeamSO),
    ],
)
def test_matches_botorch(name, reference):
    problem, function = get_problem(name), reference()
    X, Y = (torch.tensor(part[:500]) for part in problem.survey)
    np.testing.assert_allclose(problem.bounds, function.bounds)
    # BoTorch keeps Hartmann's constants in single precision.
    np.testing.assert_allclose(Y[:, 0], function.evaluate_true(X), rtol=1e-5)
    np.testing.assert_allclose(Y[:, 1:], -function.evaluate_slack_true(X), rtol=1e-8, atol=1e-10)
    assert problem.optimum == pytest.approx(function.optimal_value, rel=1e-5)


def test_gp3_has_the_stated_kernel():
    x = np.linspace(0, 1, 41)
    kernel = np.exp(-0.5 * ((x[:, None] - x) / 0.3) ** 2)
    np.testing.assert_allclose(rbf_features(x) @ rbf_features(x).T, kernel, atol=1e-6)

    rng = np.random.default_rng(0)
    pair = np.array([[0.2, 0.5, 0.9], [0.35, 0.3, 0.75]])
    draws = np.array([_gp_draw(rng).outcomes(pair).ravel() for _ in range(3000)])
    near = np.exp(-0.5 * ((pair[0] - pair[1]) ** 2).sum() / 0.3**2)
    expected = np.kron([[1, near], [near, 1]], np.eye(2))
    np.testing.assert_allclose(np.cov(draws.T), expected, atol=0.08)


def test_pid_matches_its_transfer_function():
    kp, ki, kd, dt = 2.0, 0.8, 1.0, 0.1
    s = np.poly1d([1, -1]) / dt
    z = np.poly1d([1, 0])
    forward = z * (kp * s + ki * z)
    denominator = z * s * (s + 1) ** 3 + forward + kd * s * s
    time, (output,) = signal.dstep((forward.coeffs, denominator.coeffs, dt), n=201)
    itae = (time * np.abs(1 - output[:, 0])).sum() * dt
    outcomes = get_problem("pid").outcomes(np.array([kp, ki, kd]))
    np.testing.assert_allclose(outcomes, [itae, output.max() - 1.1], rtol=1e-6)


@pytest.mark.parametrize("name", ["gardner", *EXTRA])
def test_a_solver_confirms_the_optimum(name):
    problem = get_problem(name)
    X, Y = (part[problem.feasible] for part in problem.survey)
    found = min(local_optimum(problem, x, problem.sigma) for x in X[Y[:, 0].argsort()[:3]])
    assert found == pytest.approx(problem.optimum, rel=1e-3)


def test_enumeration_confirms_the_mixed_optimum():
    problem = get_problem("mixed")
    X, Y = problem.survey
    assert [len(np.unique(column)) for column in X.T[2:]] == [11, 8, 3]
    found = []
    for rest in itertools.product([0.4, 0.5, 0.6, 0.7], [4, 5, 6], range(3)):
        face = Problem(problem.bounds[:, :2], lambda x, rest=rest: problem.outcomes(np.r_[x, rest]))
        found.append(local_optimum(face, np.array([0.3, 0.3]), problem.sigma))
    assert min(found) == pytest.approx(problem.optimum, rel=1e-4)
    assert problem.optimum < Y[problem.feasible, 0].min()


@pytest.mark.parametrize("name", LISTED + EXTRA)
def test_starts_and_budgets_follow_the_protocol(name):
    for seed in range(3):
        setup = set_up(name, "base", seed)
        Y = setup.problem.survey[1]
        f, g = setup.evaluate(setup.start)
        assert (g <= 0).all()
        assert (Y[setup.problem.feasible, 0] <= f + 1e-9).mean() >= 0.5
        assert (setup.gap(f), setup.gap(setup.optimum - 1)) == (1, 0)
        sigma = (np.quantile(Y[:, 1:], 0.75, axis=0) - np.quantile(Y[:, 1:], 0.25, axis=0)) / 1.349
        np.testing.assert_allclose(setup.budgets, sigma**2 / 16)

        edge = set_up(name, "edge", seed)
        f, g = edge.evaluate(edge.start)
        assert -1.001e-3 < (g / sigma).max() <= 0
        assert setup.gap(f) > 0.1


def test_variants_change_one_thing():
    base = set_up("gramacy", "base", 4)
    assert (set_up("gramacy", "b0", 4).budgets == 0).all()
    np.testing.assert_allclose(set_up("gramacy", "b10x", 4).budgets, 10 * base.budgets)
    long = set_up("gramacy", "t100", 4)
    assert (long.horizon, long.start.tolist()) == (100, base.start.tolist())
    assert set_up("gramacy", "base", 5).start.tolist() != base.start.tolist()


@pytest.mark.parametrize("name", ["gramacy", "beam"])
def test_sensor_noise_follows_the_gain_and_the_margins(name):
    capped = []
    for seed in range(10):
        setup = set_up(name, "noise", seed)
        f, g = setup.evaluate(setup.start)
        usual = 0.05 * np.median(-setup.problem.survey[1][setup.problem.feasible, 1:], axis=0)
        assert setup.noise[0] == pytest.approx(0.05 * (f - setup.optimum))
        np.testing.assert_allclose(setup.noise[1:], np.minimum(usual, -g / 4))
        assert (setup.measure_start()[1] <= 0).all()
        capped += (setup.noise[1:] < usual).tolist()
    assert any(capped) and not all(capped)
    readings = [np.hstack(setup.measure(setup.start, step)) for step in range(2000)]
    np.testing.assert_allclose(np.std(readings, axis=0), setup.noise, rtol=0.06)


def test_unknown_names_are_refused():
    with pytest.raises(ValueError, match="Unknown problem 'nope'"):
        set_up("nope")
    with pytest.raises(ValueError, match="no variant 'noise'"):
        set_up("mixed", "noise")


def test_the_vcs_cases_are_the_papers_on_the_hot_day():
    pytest.importorskip("CoolProp")
    from botorch_vabo.plants import VCS

    setup = set_up("vcs10")
    assert (setup.start.tolist(), setup.budgets.tolist(), setup.horizon) == (
        [280, 380, 700],
        [10],
        20,
    )
    Y = setup.problem.survey[1]
    assert 0.96 < setup.optimum / Y[setup.problem.feasible, 0].min() <= 1

    day = set_up("vcs_day")
    assert (min(day.ambients), day.ambients[11], day.ambient()) == (29, 29, 37)
    night = VCS(ambient=29.0, heat_load=3800.0)(VCS.START)
    assert np.hstack(day.measure(day.start, 11)).tolist() == [
        night["power"],
        night["t_discharge"] - 331,
    ]


@pytest.mark.parametrize("seed", range(3))
def test_twins_err_in_the_stated_ways(seed):
    base = set_up("gramacy", "base", seed)
    problem, start = base.problem, base.problem.outcomes(base.start)
    none, biased, misleading, blind = (with_twin(base, name) for name in TWIN_VARIANTS)
    assert none.twin is None and {none.horizon, biased.horizon} == {10}
    twin = biased.twin
    assert (abs(twin.shift) <= 0.03).all() and (abs(twin.gain - 1) <= 0.2).all()
    assert (abs(twin.offset[1:]) <= problem.sigma[1:] / 4).all()
    x = np.array([0.3, 0.6])
    expected = start + twin.gain * (problem.outcomes(x + twin.shift) - start) + twin.offset
    assert twin(x) == pytest.approx(expected)
    assert misleading.twin(1 - x) == pytest.approx(expected)
    seen = np.array([blind.twin(x) for x in problem.survey[0][:200]]) - twin.offset
    assert (seen[:, 1:] < 0).all() and not problem.feasible[:200].all()
