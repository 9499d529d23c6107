"""Watching earns longer steps, as far as it can be relied on."""

import math
import sys

import numpy as np
import pytest

from botorch_vabo import Limit, Parameter, Study
from botorch_vabo.cli import _show
from tests.live.rig import HOME, Machine, by_time, new_study, run


def first_trial(limit=None, parameters=None, **options):
    study = new_study(limit, horizon=20, parameters=parameters)

    def stop(_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(study, Machine().plant(**options), callback=stop)
    return study.trials[0]


def test_a_watched_step_is_longer_than_a_blind_one():
    blind = new_study(horizon=20)
    blind.add_observation(HOME, Machine().steady(**HOME))
    trials = blind.ask(), first_trial(rate=0.001)
    short, long = (math.dist(t.proposed.values(), HOME.values()) for t in trials)
    assert long > 1.5 * short and trials[0].watched is None
    assert trials[1].risk <= trials[1].epsilon


@pytest.mark.filterwarnings("ignore::botorch_vabo.FallbackWarning")
def test_it_earns_less_where_a_turn_would_come_late_or_cost_much():
    usual = first_trial(rate=0.001).watched
    coarse = {"a": Parameter(0, 1, step=0.2), "b": (0, 1)}
    for watched in (
        first_trial(rate=0.05).watched,
        first_trial(rate=0.001, lag=60).watched,
        first_trial(parameters=coarse, rate=0.001).watched,
        first_trial(Limit("heat", upper=331, budget=100), rate=0.001).watched,
        first_trial(by_time(max_violation=10), rate=0.001).watched,
    ):
        assert 1.3 * usual < watched < 1
    assert first_trial(by_time(0), rate=0.001).watched == 1


def test_a_watched_trial_that_was_left_pending_is_not_rerun_blind(tmp_path):
    study = new_study(horizon=20, storage=tmp_path / "study.db")
    run_once = Machine().plant(rate=0.001)
    with pytest.MonkeyPatch.context() as patch, pytest.raises(SystemExit):
        study.add_observation(HOME, Machine().steady(**HOME))
        patch.setattr("botorch_vabo.live._driver.Driver.try_out", lambda *_: sys.exit())
        run(study, run_once)
    study, applied = Study.load(study.storage), []
    assert "DO NOT RUN: it was chosen to be watched" in _show.pending(study, {})[0]

    def measure(settings):
        applied.append(settings)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        study.run(measure, on_pending="rerun", progress=False)
    left = study.trials[0]
    assert left.status == "cancelled" and not np.allclose(
        [*applied[0].values()], [*left.parameters.values()]
    )
