import math
import warnings

import pytest

from botorch_vabo import Choice, Limit, LinearCost, Parameter, Study


@pytest.fixture(scope="session")
def told():
    """A study whose results are given, whatever it proposed: one of each kind."""
    limits = [Limit("temp", upper=331, budget=10, failure_cost=0.5, noise=0)]
    knobs, start = {"x": (0, 1), "y": (0, 2)}, {"x": 0.5, "y": 1}
    study = Study(knobs, minimize="power", limits=limits, horizon=8, home=start)
    study.add_observation(start, {"power": 100, "temp": 325})
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        study.tell(study.ask(), {"power": 95, "temp": 326})
        study.tell(study.ask(), {"power": 80, "temp": 333})
        study.fail(study.ask(), reason="tripped")
        study.cancel(study.ask())
        study.tell(study.ask(), {"power": 90, "temp": 330})
        study.ask()
    return study


@pytest.fixture(scope="session")
def awkward():
    """Every kind of knob and limit, under names that mean something to HTML or Matplotlib."""
    knobs = {
        r"$\gain{$": Parameter(0.01, 100, log=True),
        "<b>mode\x01": Choice(["</td><script>alert(1)</script>", "温度", "$a$"]),
        "_stages": Choice([4, 1, 2]),
        "fixed": 3,
    }
    limits = [
        Limit("<i>band", lower=-1, upper=1, budget=math.inf),
        Limit("floor", lower=0, budget=0, cost=LinearCost()),
    ]
    study = Study(knobs, maximize="<u>", limits=limits, horizon=3, contexts={"<em>": (0, 1)})
    start = dict(zip(knobs, [1, "温度", 3, 3], strict=True))
    study.add_observation(
        start | {"_stages": 2}, {"<u>": 1, "<i>band": 0, "floor": 2}, context={"<em>": 0.5}
    )
    study.add_observation(start, {}, context={"<em>": 0.5}, failed=True)
    study.fail(study.ask({"<em>": 0.5}), {"floor": 1}, reason="<img src=x onerror=alert(1)>")
    study.correct(0, {"floor": -1}, reason="<iframe>")
    study.extend(horizon=4)
    return study
