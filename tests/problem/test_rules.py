import math

import numpy as np
import pytest

from botorch_vabo import Choice, LinearConstraint, Parameter, Rule, Study
from botorch_vabo.problem import Problem
from tests.rig import SQUARE, advance, plant, rig

KNOBS = SQUARE | {"n": Parameter(1, 4, step=1), "mode": Choice(["eco", "boost"]), "k": 2}


def rules_of(*constraints, knobs=KNOBS):
    terms = {"objective": "f", "maximize": False, "limits": [], "horizon": 1}
    return Problem(parameters=knobs, constraints=constraints, **terms).rules


@pytest.mark.parametrize(
    ("text", "truth"),
    [
        ("a * b <= 0.16", lambda a, b, **_: a * b <= 0.16),
        ("-a^2 + k·b/n ≥ 1e-1", lambda a, b, n, k, **_: -(a**2) + k * b / n >= 0.1),
        ("0.3 < hypot(a, b) <= 0.8", lambda a, b, **_: 0.3 < math.hypot(a, b) <= 0.8),
        ("(a - 2 * (b - 1)) / 4 >= +0.4", lambda a, b, **_: (a - 2 * (b - 1)) / 4 >= 0.4),
        ("sqrt(a - 0.5) < b", lambda a, b, **_: a >= 0.5 and math.sqrt(a - 0.5) < b),
        ("max(a, b, 1 / n) > abs(log(a))", lambda a, b, n, **_: max(a, b, 1 / n) > -math.log(a)),
        ("mode != 'boost' or a >= 0.6", lambda a, mode, **_: mode != "boost" or a >= 0.6),
        ("n == 2 or (n != 3 and a < b)", lambda a, b, n, **_: n == 2 or (n != 3 and a < b)),
    ],
)
def test_a_rule_means_what_python_would(text, truth):
    rules, rng, verdicts = rules_of(Rule(text)), np.random.default_rng(0), set()
    for _ in range(200):
        point = {"a": rng.random(), "b": rng.random(), "n": int(rng.integers(1, 5)), "k": 2}
        point["mode"] = str(rng.choice(["eco", "boost"]))
        assert (rules.broken_by(point) is None) == truth(**point)
        verdicts.add(truth(**point))
    assert verdicts == {True, False}


@pytest.mark.parametrize("name", ["pid.gain", "lambda", "µ", "`fan speed`", "_0", "e1", "min"])
def test_any_name_will_do(name):
    plain = name.strip("`")
    rules = rules_of(Rule(f"{name} * {name} <= 0.25"), knobs={plain: (0, 1)})
    assert rules.broken_by({plain: 0.6}) and not rules.broken_by({plain: 0.4})


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a * b", "needs a comparison"),
        ("a * b = 1", "== for an equality"),
        ("a b <= 1", "cannot be read"),
        ("a <= 1 # or 2", "cannot be read"),
        ("c <= 1", "Unknown parameter 'c'"),
        ("1 <= 2", "names no parameter"),
        ("__import__('os').system('x') <= a", "Unknown function"),
        ("[a][0] <= 1", "may hold only"),
        ("a // 2 <= 1", "may hold only"),
        ("sqrt(a, b) <= 1", "one argument"),
        ("a <= 9 ** 9 ** 9", "must be finite"),
        ("a" + " + a" * 300 + " <= 1", "too many terms"),
        ("(" * 400 + "a" + ")" * 400 + " <= 1", "cannot be read"),
        ("a * b == 0.1", "Give a band"),
        ("mode * a <= 1", "Categorical 'mode'"),
        ("mode == 'turbo'", "not a setting of 'mode'"),
        ("mode <= 'eco'", "only be compared"),
        (3, "is a text"),
    ],
)
def test_a_wrong_rule_is_refused_with_the_cause(text, cause):
    with pytest.raises(ValueError, match=cause):
        rules_of(Rule(text))


@pytest.mark.parametrize("step", [None, 0.02])
@pytest.mark.parametrize("rounded", [False, True])
def test_the_search_reaches_a_curved_edge_and_never_crosses_it(step, rounded, tmp_path):
    knobs = dict.fromkeys("ab", Parameter(0, 1, step=step))
    rig(parameters=knobs, constraints=[Rule("a * b <= 0.16")], storage=tmp_path / "s.db")
    study = Study.load(tmp_path / "s.db")
    study.run(plant, progress=False, rounded=rounded)
    assert max(t.parameters["a"] * t.parameters["b"] for t in study.trials) <= 0.16
    assert study.best.outcomes["power"] < 0.34  # 0.32 at (0.4, 0.4)


def test_a_rule_may_tie_a_knob_to_a_category():
    knobs, rule = SQUARE | {"mode": Choice(["eco", "boost"])}, Rule("mode == 'eco' or a <= 0.3")
    study = Study(knobs, minimize="power", limits=[], horizon=12, constraints=[rule])
    measure = lambda p: {"power": plant(p)["power"] - (p["mode"] == "boost")}  # noqa: E731
    study.run(measure, [{"a": 0.2, "b": 0.2, "mode": m} for m in ("eco", "boost")], progress=False)
    assert all(t.parameters["mode"] == "eco" or t.parameters["a"] <= 0.3 for t in study.trials)
    assert study.best.outcomes["power"] < -0.7


@pytest.mark.parametrize(
    "rules",
    [
        [Rule("a == b")],
        [Rule("a <= b"), Rule("3 * a >= 3 * b")],
        [
            LinearConstraint({"a": 1, "b": -1}, upper=0),
            LinearConstraint({"b": 7, "a": -7}, upper=0),
        ],
        [Rule("a <= b"), Rule("b <= c"), Rule("c <= a")],
    ],
)
def test_inequalities_that_amount_to_an_equality_leave_a_line_to_search(rules):
    study = rig(dict.fromkeys("abc", 0.2), dict.fromkeys("abc", (0, 1)), constraints=rules)
    trials = advance(study, 10).trials
    assert not any(trial.fallback for trial in trials) and study.best.parameters["a"] > 0.4
    assert all(t.parameters["a"] == pytest.approx(t.parameters["b"], abs=1e-8) for t in trials)


def test_a_narrow_band_stays_a_band():
    rules = rules_of(Rule("a - b <= 1e-6"), Rule("a >= b"))
    assert all(rule.lower != rule.upper for rule in rules.linear)
    assert rules.broken_by({"a": 0.5, "b": 0.5 + 1e-11})
