import dataclasses
import json
import math
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from botorch_vabo import (
    Choice,
    CountCost,
    CustomCost,
    Limit,
    LinearConstraint,
    LinearCost,
    Parameter,
    Prediction,
    Simulation,
    Trace,
    Trial,
    TrialStatus,
)
from botorch_vabo.problem._problem import Problem
from botorch_vabo.storage import _codec

finite = st.floats(allow_nan=False, allow_infinity=False)
extended = st.floats(allow_nan=False)
names = st.text(min_size=1, max_size=4)
settings = st.dictionaries(names, finite | st.integers() | st.booleans() | st.just("inf"))
numbers = st.dictionaries(names, extended, max_size=3)
trials = st.builds(
    Trial,
    index=st.integers(0, 3000),
    status=st.sampled_from(TrialStatus),
    parameters=settings,
    proposed=st.none() | settings,
    partial=st.booleans(),
    **dict.fromkeys(["lost", "held", "fixed"], st.lists(names, max_size=2).map(tuple)),
    context=settings,
    outcomes=numbers,
    noise=numbers,
    earlier=st.booleans(),
    risk=st.none() | finite,
    epsilon=st.none() | finite,
    allowance=numbers,
    reserved=numbers,
    **dict.fromkeys(["budgets", "accrued", "afterwards"], numbers),
    watched=st.none() | st.floats(0.02, 1),
    predictions=st.dictionaries(names, st.builds(Prediction, extended, extended, extended)),
    risk_taken=finite,
    fallback=st.booleans(),
    home=st.booleans(),
    vetoed=st.booleans(),
    from_table=st.booleans(),
    beside=st.lists(st.integers(0, 3000), max_size=3).map(tuple),
    note=st.text(),
    failure=st.text(),
)


def through_text(data, **options):
    return json.loads(json.dumps(data, allow_nan=False, **options))


def problem_with(limits, **changes):
    fields = {"parameters": {"x": (0, 1)}, "objective": "f", "maximize": False, "horizon": 5}
    return Problem(**{**fields, **changes}, limits=limits)


@given(trials)
def test_a_trial_survives_with_its_types_and_order(trial):
    restored = _codec.decode_trial(through_text(_codec.encode_trial(trial)))
    assert repr(restored) == repr(trial)


def test_a_problem_survives_even_a_store_that_sorts_keys():
    problem = problem_with(
        [
            Limit("z", upper=0.1 + 0.2, lower=-1, budget=math.inf, max_violation=math.inf),
            Limit("g", lower=3, budget=0, cost=CountCost(2), noise=0.1, typical_range=(1, 9)),
            Limit("f", upper=1, budget=1, cost=LinearCost(0.3), failure_cost=0.5),
            Limit("w", upper=9, budget=1, worst_of=["y", "g"]),
        ],
        parameters={
            "z2": Parameter(1, 100, step=3, log=True, max_move=6),
            "a": Choice([1, 2.0, 5]),
            "mode": Choice(["inf", True, 3], ordered=True),
            "fixed": 4,
        },
        contexts={"wind": (0, 9), "ambient": Choice(["hot", "cold"])},
        constraints=[LinearConstraint({"a": 1, "z2": -0.1}, upper=2)],
        lengthscales={"wind": 2},
        objective_noise=0.25,
        home={"z2": 10, "a": 2.0, "mode": True},
        maximize=True,
        delta=0.1,
        beta0=0.5,
    )
    restored = _codec.decode_problem(through_text(_codec.encode_problem(problem), sort_keys=True))
    assert repr(restored) == repr(problem)


def test_no_field_is_left_out():
    limit = Limit("g", upper=0, budget=1, worst_of=["g1", "g2"], smooth=True, per=60)
    named = dict.fromkeys(["lost", "held", "fixed"], ("g",))
    trial = Trial(
        index=0,
        status=TrialStatus.PENDING,
        parameters={},
        partial=True,
        trip=True,
        withdrawn=True,
        held_back_by="the limit",
        **{key: {"g": 1} for key in ["budgets", "accrued", "afterwards"]},
        traces={"g": Trace([0, 1], [0, 1])},
        watched=0.1,
        turned_back=True,
        **named,
    )
    problem = problem_with(
        [limit], parameters={"x": (0, 1), "c": Choice([1, 2])}, further_objectives={"h": True}
    )
    encoded, run = _codec.encode_problem(problem), Simulation(parameters={})
    for value, data in [
        (limit, _codec.encode_limit(limit)),
        (trial, _codec.encode_trial(trial)),
        (run, _codec.encode_simulation(run)),
        (problem, {**encoded, "simulations": "events of their own"}),
        *zip(problem.parameters.values(), encoded["parameters"], strict=True),
    ]:
        names = {field.name for field in dataclasses.fields(value)}
        assert set(data) - {"name"} == names - {"timestamp", "past", "rules"}  # all derived


def test_a_custom_cost_must_be_passed_again_and_be_the_same():
    problem = problem_with([Limit("g", upper=0, budget=1, cost=CustomCost(lambda s: s.expm1()))])
    data = through_text(_codec.encode_problem(problem))
    same = CustomCost(lambda s: s.expm1())
    assert _codec.decode_problem(data, {"g": same}).limits[0].cost is same
    with pytest.raises(ValueError, match=r"Pass it again: costs=\{'g': CustomCost"):
        _codec.decode_problem(data)
    with pytest.raises(ValueError, match="not the one that was stored"):
        _codec.decode_problem(data, {"g": CustomCost(lambda s: 1.001 * s.expm1())})
    with pytest.raises(ValueError, match="Unknown limit 'h'"):
        _codec.decode_problem(data, {"g": same, "h": same})


def test_a_built_in_cost_cannot_be_replaced():
    data = _codec.encode_problem(problem_with([Limit("g", upper=0, budget=1)]))
    with pytest.raises(ValueError, match="cannot be replaced"):
        _codec.decode_problem(data, {"g": LinearCost()})


def test_a_choice_that_json_cannot_hold_is_refused():
    problem = problem_with([], parameters={"x": Choice([Decimal(1), Decimal(2)])})
    with pytest.raises(ValueError, match="'x' lists Decimal"):
        _codec.encode_problem(problem)
