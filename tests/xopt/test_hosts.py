"""The generator in the real Xopt and libEnsemble."""

import copy
import math
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from gest_api.vocs import ContinuousVariable
from xopt import Xopt
from xopt.stopping_conditions import MaxEvaluationsCondition

from botorch_vabo import FinishedError, LinearCost
from botorch_vabo.xopt import VABOGenerator, run
from tests.xopt.rig import START, generator_of, ledger, measure, vocs_of, xopt_of

pytestmark = pytest.mark.filterwarnings(
    "ignore::botorch_vabo.ReadingWarning", "ignore::botorch_vabo.FallbackWarning"
)
HOT = {"a": 0.6, "b": 0.6}


def tripping(point):
    if point["a"] > 0.9:
        raise OSError("The beam was dumped.")
    return measure(point)


def eventful():
    """With a violation, a failure and a pending point."""
    options = {"costs": {"heat": LinearCost(2)}, "failure_cost": {"heat": 3}, "horizon": 8}
    xopt = xopt_of(tripping, generator_of(start=None, **options), strict=False)
    xopt.step()
    xopt.evaluate_data([HOT, {"a": 1.0, "b": 0.0}])
    xopt.generator.suggest(1)
    assert xopt.generator.spent == {"heat": 5}
    assert "dumped" in xopt.generator.study.trials[2].failure
    return xopt


@pytest.mark.parametrize(("workers", "home"), [(1, None), (4, None), (4, START)])
def test_run_ends_at_the_horizon(workers, home):
    with ThreadPoolExecutor(workers) as pool:
        evaluator = {"executor": pool, "max_workers": workers}
        xopt = xopt_of(generator=generator_of(start=None, home=home), evaluator=evaluator)
        assert "finished" in run(xopt)
    assert len(xopt.data) == 6 + (not home) and xopt.generator.is_done
    assert xopt.data["power"].min() < 0.9 * measure(START)["power"]
    cost = (xopt.data["heat"] - 331).clip(lower=0).pow(2).sum()
    assert xopt.generator.spent["heat"] == pytest.approx(cost)


def test_run_ends_at_a_refusal_an_overrun_or_xopts_own_condition():
    assert "No feasible start" in run(xopt_of(lambda _: {"power": 1, "heat": 400}))
    assert "overrun" in run(xopt_of(lambda x: {"power": 1, "heat": 324 if x == START else 400}))
    xopt = xopt_of(stopping_condition=MaxEvaluationsCondition(max_evaluations=3))
    assert "stopping condition" in run(xopt) and len(xopt.data) == 3


def test_xopts_own_run_never_passes_the_horizon():
    condition = MaxEvaluationsCondition(max_evaluations=3)
    xopt = xopt_of(generator=generator_of(start=None, horizon=2), stopping_condition=condition)
    xopt.run()
    xopt.stopping_condition.max_evaluations = 9
    with pytest.raises(FinishedError):
        xopt.run()
    assert len(xopt.data) == 3


def test_an_evaluation_that_stops_a_strict_xopt_keeps_its_share():
    xopt = xopt_of(lambda x: measure(x) if x == START else 1 / 0)
    with pytest.raises(Exception, match="division"):
        xopt.step()
    assert xopt.generator.study.reserved == {"heat": 10}


@pytest.mark.parametrize(
    "again",
    [
        lambda xopt: copy.deepcopy(xopt.generator),
        lambda xopt: pickle.loads(pickle.dumps(xopt.generator)),
        lambda xopt: Xopt.from_yaml(xopt.yaml()).generator,
        lambda xopt: Xopt.from_yaml(Xopt(xopt.yaml()).yaml()).generator,
        lambda xopt: VABOGenerator.from_yaml(xopt.generator.yaml()),
        lambda xopt: VABOGenerator(**xopt.generator.model_dump(exclude_defaults=True)),
        lambda xopt: VABOGenerator(**xopt.generator.model_dump(exclude_unset=True)),
        lambda xopt: (
            Xopt(generator=xopt.generator, evaluator=xopt.evaluator, data=xopt.data).generator
        ),
    ],
)
def test_the_ledger_and_the_next_point_survive(again):
    xopt = eventful()
    other, before = again(xopt), ledger(xopt.generator.study)
    assert ledger(other.study) == before
    point = other.suggest(1)
    assert ledger(xopt.generator.study) == before and xopt.generator.suggest(1) == point


def test_stored_data_is_charged_once_and_removing_it_refunds_nothing():
    xopt = eventful()
    before, alone = ledger(xopt.generator.study), VABOGenerator.from_yaml(xopt.generator.yaml())
    other = copy.deepcopy(alone)
    alone.add_data(xopt.data)  # as Badger loads a run
    assert ledger(alone.study) == before
    for generator in (alone, other):
        generator.add_data(xopt.data[2:3])
        assert generator.spent == {"heat": 7}
    xopt.remove_data([2])
    assert ledger(Xopt.from_yaml(xopt.yaml()).generator.study) == before


def test_a_second_run_of_one_row_is_loaded_as_badger_does_it():
    generator = VABOGenerator.from_yaml(eventful().generator.yaml())
    generator.ingest([HOT | measure(HOT)])
    again = VABOGenerator.from_yaml(generator.yaml())
    again.add_data(generator.data)
    assert again.spent == generator.spent == {"heat": 7}


def test_an_infinite_budget_survives():
    xopt = xopt_of(generator=generator_of(start=None, budgets={"heat": math.inf}))
    assert Xopt.from_yaml(xopt.yaml()).generator.remaining == {"heat": math.inf}


def test_a_dump_of_format_1_opens():
    xopt = Xopt.from_file(str(Path(__file__).parent / "fixtures" / "dump_1.yaml"))
    statuses = [trial.status for trial in xopt.generator.study.trials]
    assert statuses == ["completed", "completed", "failed", "pending"]
    assert xopt.generator.remaining == {"heat": 5}
    xopt.step()
    assert len(xopt.generator.study.trials) == 5


LIBENSEMBLE = """
from libensemble import Ensemble
from libensemble.alloc_funcs.start_only_persistent import only_persistent_gens
from libensemble.specs import AllocSpecs, ExitCriteria, GenSpecs, LibeSpecs, SimSpecs
from tests.xopt.rig import generator_of, measure

def simulate(point, **_):
    return measure(point)

generator = generator_of(horizon=6, returns_id=True)
ensemble = Ensemble(
    libE_specs=LibeSpecs(nworkers=3, comms="threads", disable_log_files=True),
    gen_specs=GenSpecs(generator=generator, vocs=generator.vocs, batch_size=2),
    sim_specs=SimSpecs(simulator=simulate, vocs=generator.vocs),
    alloc_specs=AllocSpecs(alloc_f=only_persistent_gens),
    exit_criteria=ExitCriteria(sim_max=6),
)
ensemble.libE_specs.final_gen_send = True
history, _, flag = ensemble.run()
trials = generator.study.trials
assert flag == 0 and [trial.status for trial in trials] == ["completed"] * 6, trials
assert [trial.outcomes["heat"] for trial in trials] == history["heat"].tolist()
assert all(trial.proposed for trial in trials)
"""


@pytest.mark.slow
def test_libensemble_runs_it_to_the_horizon(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[2]))
    command = [sys.executable, "-c", LIBENSEMBLE]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stderr


def shots(point):
    heat = [324, 325] if point == START else [330, 332]
    return {"power": [1.0, 3.0], "heat": heat, "trace": [0, 1]}


def test_lists_from_one_evaluation_are_charged_once_for_their_worst():
    xopt = xopt_of(shots)
    xopt.step()
    for generator in (xopt.generator, Xopt.from_yaml(xopt.yaml()).generator):
        assert [t.outcomes for t in generator.study.trials] == [{"power": 2, "heat": 332}]


def test_a_tensor_is_a_reading():
    xopt = xopt_of(lambda x: {k: torch.tensor(v) for k, v in measure(x).items()})
    xopt.step()
    xopt.evaluate_data({"a": 1.0, "b": 1.0})
    assert xopt.generator.spent == {"heat": 81}


def test_a_constant_cannot_change_under_the_data():
    generator = generator_of(vocs_of(constants={"mode": 0.1}))
    generator.ingest([START | measure(START) | {"mode": np.float32(0.1)}])
    generator.vocs.constants["mode"] = 2
    for each in (generator, VABOGenerator.from_yaml(generator.yaml())):
        with pytest.raises(ValueError, match="holds for the constants"):
            each.suggest()


def test_a_refused_or_corrected_row_is_not_taken_again_on_loading():
    xopt = eventful()
    with pytest.raises(ValueError, match="could not be recorded"):
        xopt.add_data(pd.DataFrame([{"a": 0.5, "power": 1, "heat": 324}]))
    xopt.generator.unrecorded = []
    xopt.generator.study.correct(1, {"heat": 331.5})
    xopt.data.loc[2, "heat"] = 331.5
    before = ledger(xopt.generator.study)
    assert ledger(Xopt.from_yaml(xopt.yaml()).generator.study) == before
    other = Xopt(generator=VABOGenerator.from_yaml(xopt.generator.yaml()), evaluator=xopt.evaluator)
    other.add_data(xopt.data.astype({"heat": "float32"}))
    assert ledger(other.generator.study) == before


def test_terms_that_cannot_be_taken_yet_keep_no_dump_from_loading():
    xopt = eventful()
    xopt.generator.vocs.variables["a"] = ContinuousVariable(domain=[0, 1], dtype=float)
    xopt.generator.budgets = {"heat": 6}
    generator = Xopt.from_yaml(xopt.yaml()).generator
    with pytest.raises(ValueError, match="cancel"):
        generator.suggest()
    generator.study.cancel(3)
    assert generator.remaining == {"heat": 1}


def test_earlier_data_may_come_with_the_generator():
    study = (generator := generator_of(start=None)).study
    generator.ingest([START | measure(START) | {"_id": 5}])
    assert len(study.observations) == 1
    assert generator_of(start=None, data=generator.data).suggest() == generator.suggest()
    with pytest.raises(ValueError, match="only to a new generator"):
        generator.journal = ""
