from itertools import combinations

import numpy as np
import pytest
from scipy.optimize import approx_fprime

from botorch_vabo import Choice, NoSafePointError, Parameter, Study, Trial, TrialStatus
from botorch_vabo.engine import propose, recommend
from botorch_vabo.engine.space._axes import Axes
from botorch_vabo.engine.space._exclusions import Vetoes
from botorch_vabo.study import record_of
from tests.rig import SQUARE, START, advance, distance, inside_by, plant, rig

pytestmark = pytest.mark.filterwarnings("ignore::botorch_vabo.FallbackWarning")


@pytest.mark.parametrize("knobs", [SQUARE, dict.fromkeys("ab", Parameter(0, 1, step=0.01))])
def test_nothing_next_to_a_veto_comes_again_even_after_a_reload(knobs, tmp_path):
    study = advance(rig(parameters=knobs, storage=tmp_path / "study.db"), 7)
    vetoed = [study.cancel(study.ask(), veto=True) for _ in range(3)]
    later = advance(Study.load(study.storage), 6).trials[10:]
    assert not any(trial.fallback for trial in later)
    for one, other in [*combinations(vetoed, 2), *((v, t) for v in vetoed for t in later)]:
        assert distance(one.parameters, other.parameters) >= 0.02 - 1e-9


def test_a_veto_on_a_long_step_reaches_half_way_back():
    study = advance(rig(delta=0.3), 5)
    vetoed = study.cancel(study.ask(), veto=True).parameters
    step = min(distance(vetoed, t.parameters) for t in [*study.observations, *study.trials[:5]])
    assert step > 0.04  # half of it is then beyond the least reach of a veto
    assert distance(study.ask().parameters, vetoed) >= min(step / 2, 0.1) - 1e-9


def test_it_can_be_lifted_and_set_after_a_plain_cancel():
    study = rig(budget=0)  # its first steps are so short that one veto covers them all
    first = study.cancel(study.ask())
    assert distance(study.cancel(study.ask()).parameters, first.parameters) < 0.02
    study.correct(first, veto=True)
    with pytest.raises(NoSafePointError, match=r"Lift a veto \(trials \[0\]\)"):
        study.ask()
    study.correct(first, veto=False)
    assert not study.ask().fallback
    assert [entry.new.vetoed for entry in study.amendments] == [True, False]


def test_only_a_cancelled_trial_can_have_one():
    study = advance(rig(), 1)
    with pytest.raises(ValueError, match="has run"):
        study.correct(0, veto=True)
    with pytest.raises(ValueError, match="True or False"):
        study.cancel(study.ask(), veto="no")


def test_home_is_barred_by_its_own_veto_alone():
    study = rig(budget=0, home=START)
    study.cancel(study.ask(), veto=True)
    assert study.cancel(study.ask(), veto=True).home
    with pytest.raises(NoSafePointError, match="`home` was vetoed"):
        study.ask()
    study.extend(home={"a": 0.1, "b": 0.1})
    assert study.ask().home


def test_a_vetoed_repeat_does_not_come_again():
    study = rig(inside_by(1.0), budget=0, noise=0.3)
    assert study.cancel(study.ask(), veto=True).fallback
    with pytest.raises(NoSafePointError, match="next to a veto"):
        study.ask()
    assert study.best is None
    with pytest.raises(NoSafePointError, match="vetoed"):
        study.recommend()


def test_it_holds_under_other_conditions_and_for_the_recommendation():
    study = rig(contexts={"ambient": (0, 1)})
    rows = [dict(zip(["a", "b", "ambient"], row, strict=True)) for row in uniform(40, 3)]
    study.add_observations([row | plant(row) for row in rows])
    record, now = record_of(study), {"ambient": 0.6}
    for choose in (propose, recommend):
        first = choose(record.problem, record.history, 0, context=now).parameters
        fields = {"parameters": first, "context": {"ambient": 0.1}, "vetoed": True}
        history = [*record.history, Trial(index=0, status=TrialStatus.CANCELLED, **fields)]
        assert distance(choose(record.problem, history, 0, context=now).parameters, first) >= 0.02


def uniform(*shape):
    return np.random.default_rng(0).random(shape)


def test_the_slope_of_the_margin_is_its_derivative():
    knobs = {"a": (0, 1), "b": Parameter(0.01, 1, log=True), "mode": Choice(["x", "y"])}
    study = rig({**START, "mode": "x"}, knobs, budget=1e6)
    for trial in study.ask_batch(2):
        study.cancel(trial, veto=True)
    record = record_of(study)
    vetoes = Vetoes(Axes(record.problem), record.history)
    for point in uniform(20, 4):
        numeric = approx_fprime(point, lambda p: vetoes.margins(p[None])[0])
        assert vetoes.margins_and_slopes(point[None])[1][0] == pytest.approx(numeric, abs=1e-4)
