"""The generator by itself, held to a `Study` that is told the same."""

import math

import numpy as np
import pandas as pd
import pytest
from gest_api import Generator
from gest_api.vocs import ContextualVariable, ContinuousVariable

from botorch_vabo import CustomCost, FinishedError, Limit, LinearCost, NoSafePointError
from tests.xopt.rig import START, generator_of, ledger, measure, study_of, vocs_of

pytestmark = pytest.mark.filterwarnings(
    "ignore::botorch_vabo.ReadingWarning", "ignore::botorch_vabo.FallbackWarning"
)
HOT = {"a": 0.6, "b": 0.6}


def test_it_proposes_and_charges_as_a_study_does():
    generator, study = generator_of(), study_of()
    assert isinstance(generator, Generator)
    points, trials = generator.suggest(3), study.ask_batch(3)
    assert points == [trial.parameters for trial in trials]
    generator.ingest([points[2] | {"power": 1, "heat": 332}, HOT | measure(HOT)])
    study.tell(trials[2], {"power": 1, "heat": 332})
    study.add_trial(HOT, measure(HOT))
    assert ledger(generator.study) == ledger(study) and generator.spent == {"heat": 2}
    generator.add_data(pd.DataFrame([points[0] | {"power": 1, "heat": math.nan}]))
    study.fail(trials[0], {"power": 1})
    assert ledger(generator.study) == ledger(study) and generator.spent["heat"] > 5


@pytest.mark.parametrize("proposed", [True, False])
@pytest.mark.parametrize(
    ("result", "spent"),
    [
        ({"xopt_error": True, "xopt_error_str": "Traceback\nOSError: trip"}, 10),
        ({"power": 1, "heat": None}, 10),
        ({"power": 1, "heat": math.inf}, 10),
        ({"power": 1, "heat": "n/a"}, 10),
        ({"power": math.nan, "heat": 333}, 4),
        ({"power": 1, "heat": np.array([333.0]), "xopt_error": np.True_}, 4),
    ],
)
def test_a_failed_evaluation_is_charged_what_it_read_or_all_that_it_could(proposed, result, spent):
    generator = generator_of()
    (point,) = generator.suggest(1)
    if not proposed:
        generator.study.cancel(0)
    generator.ingest([point | result])
    assert generator.spent == {"heat": pytest.approx(spent)}
    assert generator.study.trials[-1].status == "failed" and not generator.study.pending


def test_rows_are_free_only_until_the_first_suggestion():
    generator = generator_of()
    generator.ingest([HOT | measure(HOT), {"a": 0.9, "b": 0.9, "xopt_error": True}])
    assert generator.remaining == {"heat": 10} and len(generator.study.observations) == 3
    generator.suggest(1)
    generator.ingest([HOT | measure(HOT)])
    assert generator.remaining == {"heat": 9}


def test_a_point_is_known_by_its_id_or_by_its_rounded_settings():
    generator = generator_of(returns_id=True)
    first, second = generator.suggest(2)
    rounded = {name: np.float32(second[name]) for name in "ab"}
    generator.ingest([rounded | measure(rounded), first | HOT | measure(HOT)])
    trials = generator.study.trials
    assert [trial.parameters for trial in trials] == [HOT, pytest.approx(rounded)]
    assert "_id" not in generator.generate(1)[0]
    with pytest.raises(ValueError, match="`_id` 7"):
        generator.ingest([START | measure(START) | {"_id": 7}])


@pytest.mark.parametrize("row", [{"a": 0.5, "mode": 1}, HOT | {"mode": 2}])
def test_a_row_that_cannot_be_charged_stops_the_suggestions_and_not_the_other_rows(row):
    generator = generator_of(vocs_of(constants={"mode": 1}))
    (point,) = generator.suggest(1)
    assert point["mode"] == 1
    with pytest.raises(ValueError, match="could not be recorded"):
        generator.ingest([row | measure(HOT), point | {"power": 1, "heat": 333}])
    assert generator.spent == {"heat": 4}
    with pytest.raises(ValueError, match="What was spent is not known"):
        generator.suggest(1)
    generator.unrecorded = []
    assert generator.suggest()


def test_it_gives_exactly_so_many_points_or_takes_nothing():
    generator = generator_of(horizon=2)
    with pytest.raises(ValueError, match="room for 2 more"):
        generator.suggest(3)
    generator.ingest([point | measure(point) for point in generator.suggest(2)])
    with pytest.raises(FinishedError, match="finished") as raised:
        generator.suggest(1)
    assert isinstance(raised.value, ValueError) and generator.is_done
    at_home = generator_of(start=None, home=START)
    with pytest.raises(ValueError, match="by itself"):
        at_home.suggest(2)
    assert at_home.suggest(1) == [START]


def test_without_a_safe_start_it_refuses():
    with pytest.raises(NoSafePointError, match="`evaluate_data` or `ingest`") as raised:
        generator_of(start=None).suggest(1)
    assert isinstance(raised.value, ValueError)


def test_every_kind_of_variable_constraint_and_objective():
    vocs = vocs_of(
        variables={
            "a": [0, 1],
            "b": {0.4, 0.2, 0.21},
            "mode": {"eco", "boost"},
            "count": ContinuousVariable(domain=[1, 200], dtype="int"),
            "air": ContextualVariable(domain=[10, 40]),
        },
        objectives={"power": "MINIMIZE", "flow": "MAXIMIZE"},
        constraints={"heat": ["BOUNDS", 300, 331], "flow": ["GREATER_THAN", 1]},
        observables=["note"],
    )
    options = {"budgets": {"heat": 10, "flow": 1}, "costs": {"flow": "linear"}}
    generator = generator_of(vocs, start=None, **options)
    start = START | {"mode": "eco", "count": 50, "air": 20.0}
    generator.ingest([start | measure(start) | {"flow": 3, "note": "x", "heat_var": 0.04}])
    assert generator.study.limits == [
        Limit("heat", lower=300, upper=331, budget=10),
        Limit("flow", lower=1, budget=1, cost=LinearCost()),
    ]
    assert generator.study.observations[0].noise == {"heat": 0.2}
    generator.context = {"air": 20.1}
    (point,) = generator.suggest(1)
    assert point.keys() == start.keys() - {"air"} and isinstance(point["count"], int)
    assert generator.study.pending[0].context == {"air": 20.1}
    generator.ingest([point | {"air": 21, "power": 1, "heat": 299, "flow": 0.5}])
    assert generator.spent == {"heat": 1, "flow": 0.5} and generator.context == {"air": 21}
    assert generator.study.objectives == {"power": "minimize", "flow": "maximize"}


def test_constraints_can_share_a_budget():
    vocs = vocs_of(constraints={k: ["LESS_THAN", 331] for k in ("heat", "other")})
    generator = generator_of(vocs, None, budgets={"both": 9}, worst_of={"both": ["heat", "other"]})
    generator.ingest([START | measure(START) | {"other": 325}])
    generator.ingest([generator.suggest()[0] | {"power": 1, "heat": 332, "other": 333}])
    assert generator.spent == {"both": 4}


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"objectives": {"power": "EXPLORE"}}, {}, "'power' must be MINIMIZE"),
        ({"variables": {"a": [0, 1], "air": "CONTEXTUAL"}}, {}, "'air'.*finite range"),
        ({"variables": {"a": ContinuousVariable(domain=[0, 1], dtype=(float, 3))}}, {}, "array"),
        ({}, {"horizon": 0}, "horizon"),
        ({}, {"budgets": {}}, "needs a budget"),
        ({}, {"budgets": {"haet": 1}}, "Did you mean 'heat'"),
        ({}, {"budgets": {"heat": -1}}, "budgets"),
        ({}, {"max_move": {"c": 1}}, "`max_move`"),
        ({}, {"costs": {"heat": "cubic"}}, "one of quadratic"),
        ({}, {"costs": {"heat": CustomCost(abs)}}, "cannot store a function"),
        ({}, {"journal": "vabo1.eJyr"}, "damaged"),
        ({}, {"journal": "vabo2.eJyr"}, "Upgrade"),
    ],
)
def test_what_is_not_supported_is_refused_by_name(changes, options, message):
    with pytest.raises(ValueError, match=message):
        generator_of(vocs_of(**changes), start=None, **options)


def test_new_terms_keep_the_ledger_and_none_is_undone_unasked():
    generator = generator_of()
    generator.ingest([generator.suggest()[0] | {"power": 1, "heat": 333}])
    generator.budgets, generator.vocs.constraints = {"heat": 20}, {"heat": ["LESS_THAN", 340]}
    assert generator.remaining == {"heat": 16} and generator.study.limits[0].upper == 340
    generator.study.revise(limits=[Limit("heat", upper=330, budget=20)])
    with pytest.raises(ValueError, match=r"behind its generator.*limits\.heat\.upper"):
        generator.suggest()
    generator.vocs.constraints["heat"] = ["LESS_THAN", 330]
    assert generator.suggest()
