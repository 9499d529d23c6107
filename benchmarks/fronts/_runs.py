"""One run on two objectives, scored by the hypervolume of the feasible points that it tried."""

import warnings
from dataclasses import asdict

import numpy as np

from botorch_vabo import FallbackWarning

from ..methods import Method
from ..problems import Setup
from ..records import FrontRun, Job
from ..runner import conduct, record
from ..scoring import Experiment
from ._methods import METHODS, QLogNEHVI
from ._problems import Front, get_front


def run_job(job: Job) -> FrontRun:
    front, kind = get_front(job.problem), METHODS[job.method]
    setup = front.set_up(job.seed)
    with warnings.catch_warnings():
        # The peer warns of every hard fit.
        warnings.simplefilter("ignore", Warning if kind is QLogNEHVI else FallbackWarning)
        return play(job, front, setup, kind(setup, front))


def play(job: Job, front: Front, setup: Setup, method: Method) -> FrontRun:
    """Run a method and score it."""
    course = conduct(setup, method)
    tried = [Experiment(setup.start, *setup.evaluate(setup.start)), *course.experiments]
    objectives = np.array([front.objectives(each.x, each.f, each.g) for each in tried])
    feasible = np.array([(each.g <= 0).all() for each in tried])
    volumes = np.array(
        [front.hypervolume(objectives[:end][feasible[:end]]) for end in range(1, len(tried) + 1)]
    )
    attainable = front.hypervolume(front.surveyed)
    gaps = ((attainable - volumes) / (attainable - volumes[0])).clip(min=0)
    run = record(job, setup, course, gap=gaps[-1], infeasible=False, curve=gaps[1:])
    return FrontRun(
        **asdict(run), start_hypervolume=float(volumes[0]), hypervolume=float(volumes[-1])
    )
