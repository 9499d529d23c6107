from gest_api.vocs import VOCS
from xopt import Evaluator, Xopt

from botorch_vabo import Limit, Study
from botorch_vabo.xopt import VABOGenerator

START = {"a": 0.2, "b": 0.2}


def measure(point):
    a, b = point["a"], point["b"]
    return {"power": (a - 0.8) ** 2 + (b - 0.8) ** 2, "heat": 320 + 10 * (a + b)}


def vocs_of(**changes):
    usual = {
        "variables": {"a": [0, 1], "b": [0, 1]},
        "objectives": {"power": "MINIMIZE"},
        "constraints": {"heat": ["LESS_THAN", 331]},
    }
    return VOCS(**usual | changes)


def generator_of(vocs=None, start=START, **options):
    generator = VABOGenerator(
        vocs or vocs_of(), **{"budgets": {"heat": 10}, "horizon": 6} | options
    )
    if start:
        generator.ingest([start | measure(start)])
    return generator


def xopt_of(function=measure, generator=None, evaluator=None, **options):
    evaluator = Evaluator(function=function, **evaluator or {})
    xopt = Xopt(generator=generator or generator_of(start=None), evaluator=evaluator, **options)
    if not xopt.generator.home:
        xopt.evaluate_data(START)
    return xopt


def study_of():
    limits = [Limit("heat", upper=331, budget=10)]
    study = Study({"a": (0, 1), "b": (0, 1)}, minimize="power", limits=limits, horizon=6)
    study.add_observation(START, measure(START))
    return study


def ledger(study):
    statuses = [trial.status for trial in study.trials]
    return study.spent, study.reserved, study.remaining_risk, statuses, len(study.observations)
