import numpy as np
import pytest
import torch
from botorch.utils.multi_objective import Hypervolume, is_non_dominated
from scipy import stats
from scipy.optimize import approx_fprime

from botorch_vabo import Limit, Study
from botorch_vabo.acquisition import HypervolumeGain, score
from botorch_vabo.engine._propose import space_of
from botorch_vabo.engine.choice._proposal_scorer import improvement_scorer
from botorch_vabo.engine.surrogate._surrogate import Surrogate
from botorch_vabo.models import Moments
from botorch_vabo.study import record_of


@pytest.mark.parametrize(("objectives", "points"), [(2, 0), (2, 5), (3, 5), (4, 3)])
def test_it_is_the_mean_gain_in_botorchs_hypervolume(objectives, points):
    rng = np.random.default_rng(objectives)
    front, signs = rng.random((points, objectives)), np.resize([1.0, -1.0], objectives)
    mean, deviation = 0.6 + 0.2 * rng.random((objectives, 2)), np.array([0.1, 0.2])
    moments = Moments(
        (signs[:, None] * mean)[..., None], np.tile(deviation**2, (objectives, 1))[..., None], None
    )
    gain = HypervolumeGain(range(objectives), signs, front, np.zeros(objectives))

    def volume(rows):
        rows = torch.from_numpy(rows[(rows > 0).all(-1)])
        corner = torch.zeros(objectives, dtype=torch.double)
        return Hypervolume(corner).compute(rows[is_non_dominated(rows)]) if len(rows) else 0.0

    shares = stats.qmc.Sobol(2 * objectives, seed=0).random(1024).reshape(-1, 2, objectives)
    part = (shares[:, 0] < 0.5).astype(int)
    draws = mean[range(objectives), part] + deviation[part] * stats.t.ppf(shares[:, 1], 4) / 2**0.5
    sampled = np.mean([volume(np.vstack([front, draw])) for draw in draws]) - volume(front)
    assert np.exp(gain(moments)[0][0]) == pytest.approx(sampled, rel=0.05)


@pytest.mark.parametrize("names", [["f"], ["f", "heat"]])
def test_the_slopes_are_those_of_the_values(names):
    rng, limits = np.random.default_rng(0), [Limit("heat", upper=3, budget=1)]
    study = Study(
        {"a": (0, 1), "b": (0, 1)}, minimize=names, maximize="g", limits=limits, horizon=9
    )
    study.add_observations(
        {"a": a, "b": b, "f": a * a + b, "g": a + np.sin(3 * b), "heat": 2 - a * b}
        for a, b in rng.random((8, 2))
    )
    accounts = record_of(study).accounts
    surrogate, ledger = Surrogate(accounts.problem, accounts.history), accounts.ledger
    space, nothing = space_of(accounts, {}, None), np.empty((0, 2))
    scorer = improvement_scorer(surrogate, space, ledger.next_terms(), nothing, ledger)
    points = rng.random((5, 2))
    for point, slopes in zip(points, scorer.scores_and_slopes(points)[1], strict=True):
        numeric = approx_fprime(point, lambda p: score(scorer, p[None]).values[0], 1e-6)
        assert slopes[0] == pytest.approx(numeric, rel=5e-3, abs=5e-3)
