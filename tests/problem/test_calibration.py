import itertools
import math
import warnings

import numpy as np
import pytest
from scipy import stats

from botorch_vabo import CalibrationWarning, Limit, Prediction, Study, Trial, TrialStatus
from botorch_vabo.problem._calibration import check_calibration
from botorch_vabo.problem._problem import Problem
from tests.study.studies import START, new_study, plant
from tests.study.studies import quick_engine as quick_engine

PROBLEM = Problem(
    parameters={"x": (0, 1)},
    objective="f",
    maximize=False,
    limits=[Limit("g", upper=0, budget=9), Limit("h", upper=0, budget=9)],
    horizon=20,
)
Z = stats.norm.ppf(0.975)


def trial(risk=0.0025, allowance=100.0, **outcomes):
    """A trial whose outcomes were each predicted to be standard normal."""
    return Trial(
        index=0,
        status=TrialStatus.COMPLETED,
        parameters={"x": 0.5},
        outcomes=outcomes,
        risk=risk,
        allowance={"g": allowance, "h": allowance},
        predictions=dict.fromkeys("fgh", Prediction(0, -Z, Z)),
    )


@pytest.mark.parametrize(("below", "inside", "above"), [(0, 0, 0), (1, 16, 3), (90, 2800, 110)])
def test_counts_and_p_values_match_scipy(below, inside, above):
    history = [trial(f=-3)] * below + [trial(f=Z)] * inside + [trial(f=3)] * above
    calibration = check_calibration(PROBLEM, history)
    coverage = calibration.outcomes["f"]
    expected = stats.binom.sf(below + above - 1, len(history), 0.05)
    assert (coverage.below, coverage.inside, coverage.above) == (below, inside, above)
    assert coverage.p_value == pytest.approx(expected, rel=1e-9)
    assert calibration.p_value == pytest.approx(min(4 * expected, 1), rel=1e-9)


def test_exceeded_allowances_are_weighed_against_the_stated_risks():
    risks = [0.01, 0.2, 0.05, 0.4]
    history = [
        trial(risks[0], 1, g=1.0, h=0),
        trial(risks[1], 1, g=1.5, h=1.5),
        trial(risks[2], 1, h=1.5),
        trial(risks[3], 1, g=0, h=0),
        trial(0.9, 1, g=0),  # whether h kept its allowance is unknown
        trial(None, 1, g=1.5, h=0),
    ]
    calibration = check_calibration(PROBLEM, history)
    enumerated = sum(
        math.prod(risk if hit else 1 - risk for risk, hit in zip(risks, hits, strict=True))
        for hits in itertools.product([0, 1], repeat=4)
        if sum(hits) >= 2
    )
    assert (calibration.trials, calibration.exceeded) == (4, 2)
    assert calibration.expected_exceeded == pytest.approx(sum(risks))
    assert calibration.exceeded_p_value == pytest.approx(enumerated)


def test_a_first_batch_is_not_blamed_for_the_unknown_scale_of_the_objective():
    def in_watts(settings):
        return {**plant(settings), "f": 1e6 * plant(settings)["f"]}

    study = new_study(started=False, horizon=5)
    study.add_observation(START, in_watts(START))
    for count in (4, 1):
        for proposal in study.ask_batch(count):
            study.tell(proposal, in_watts(proposal.parameters))
    calibration = study.calibration()
    judged = {k: c.below + c.inside + c.above for k, c in calibration.outcomes.items()}
    assert judged == {"f": 1, "g": 5}
    assert not calibration.overconfident


def alarm_rate(spread, runs):
    """How many studies of 20 trials are ever flagged, if errors are `spread` times as predicted."""
    allowance = stats.norm.ppf(math.sqrt(1 - 0.0025))
    alarms = 0
    for errors in np.random.default_rng(0).normal(0, spread, (runs, 20, 3)).tolist():
        history = [trial(0.0025, allowance, f=f, g=g, h=h) for f, g, h in errors]
        alarms += any(check_calibration(PROBLEM, history[:n]).overconfident for n in range(1, 21))
    return alarms / runs


def test_false_alarms_are_rare_and_true_ones_are_raised():
    assert alarm_rate(1, runs=500) <= 0.04
    assert alarm_rate(2, runs=100) >= 0.95


def test_tell_warns_once_even_across_a_reload(tmp_path, quick_engine):
    study = new_study(storage=tmp_path / "study.db")
    far_off = {"f": 50, "g": -1}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        counts = []
        for _ in range(5):
            study.tell(study.ask(), far_off)
            counts.append(len(caught))
            study = Study.load(study.storage)
    assert counts == [0, 1, 1, 1, 1]
    assert (caught[0].category, caught[0].filename) == (CalibrationWarning, __file__)
    lines = str(study.calibration()).splitlines()
    assert [line.split() for line in lines[1:4]] == [
        ["outcome", "below", "inside", "above"],
        ["f", "0", "0", "5"],
        ["g", "0", "5", "0"],
    ]
    assert "is overconfident about 'f' (p = " in lines[-1]
