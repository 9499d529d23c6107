"""What the engine hands to its model must not make a point look safer."""

import numpy as np
import pytest

from botorch_vabo import Limit, Study
from botorch_vabo.engine._propose import space_of
from botorch_vabo.engine.choice._proposal_scorer import improvement_scorer
from botorch_vabo.engine.surrogate._surrogate import Surrogate
from botorch_vabo.study import record_of
from tests.rig import SQUARE, START, plant


@pytest.mark.parametrize("end", np.linspace(0.1, 0.9, 9))
def test_a_reading_a_hair_beyond_a_limit_stays_beyond_it_once_standardised(end):
    study = Study(
        SQUARE, minimize="f", limits=[Limit("g", lower=-end, upper=end, budget=1)], horizon=5
    )
    for a, g in enumerate([0.01, end + 1e-12, -end - 1e-12]):
        study.add_observation({"a": a / 2, "b": 0}, {"f": a, "g": g})
    record = record_of(study)
    surrogate = Surrogate(record.problem, record.history)
    (limit,) = surrogate.limits
    assert [limit.violation(g) > 0 for g in surrogate.values[:, limit.outcome]] == [
        False,
        True,
        True,
    ]


def test_pending_trials_do_not_widen_the_admissible_set_of_a_limited_objective():
    study = Study(
        SQUARE, minimize="power", limits=[Limit("power", lower=0.4, budget=0.01)], horizon=9
    )
    study.add_observation(START, plant(START))
    record, points = record_of(study), np.random.default_rng(0).uniform(0.15, 0.3, (50, 2))
    surrogate, space = (
        Surrogate(record.problem, record.history),
        space_of(record.accounts, {}, None),
    )
    ledger = record.accounts.ledger
    alone, beside = (
        improvement_scorer(surrogate, space, ledger.next_terms(), pending, ledger)
        for pending in (points[:0], points[:3])
    )
    assert (alone.scores(points)[:, 0] != beside.scores(points)[:, 0]).all()
    assert (alone.scores(points)[:, 1] == beside.scores(points)[:, 1]).all()
    assert (
        alone.scores_and_slopes(points)[1][:, 1] == beside.scores_and_slopes(points)[1][:, 1]
    ).all()
