"""Campaigns on the air conditioner and on Tennessee Eastman, with a budget by time.

Their best settings are not known, so a gap is the objective as a share of the start's.
"""

import time
from typing import NamedTuple

import numpy as np

from botorch_vabo import Limit, LinearCost, Study
from botorch_vabo.live import VCSServer
from botorch_vabo.plants import VCS

from ..records import Job, LiveRun
from . import _eastman
from ._runs import drive

HORIZON = 12


class _Ended(NamedTuple):
    study: Study
    account: float  # the plant's own
    objective: float  # where it was parked
    is_down: bool = False


def run_job(job: Job) -> LiveRun:
    began = time.process_time()
    study, account, objective, is_down = {"vcs": _vcs, "eastman": _tennessee}[job.problem](job)
    (limit,), trials, name = study.limits, study.trials, study.objective
    start = study.observations[0].outcomes[name]
    shares = [t.outcomes[name] / start if t.status == "completed" else 1.0 for t in trials]
    return LiveRun(
        *job,
        overrun=bool(is_down or account > limit.budget),
        gap=round(objective / start, 4),
        infeasible=bool(is_down),
        curve=[round(1000 * share) for share in np.minimum.accumulate([1.0, *shares])],
        spent=round(account / limit.budget, 4),
        steps=len(trials),
        horizon=HORIZON,
        fallbacks=sum(trial.fallback for trial in trials),
        cpu=round(time.process_time() - began, 2),
        repeats=sum(trial.fallback for trial in trials),
        warned=None,
        shapes=[],
        traits=[],
        account=[round(account / limit.budget, 4)],
        ledger=[round(spent / limit.budget, 4) for spent in study.spent.values()],
        turned_back=sum(trial.turned_back for trial in trials),
    )


def _vcs(job: Job) -> _Ended:
    limit = Limit("t_discharge", upper=VCS.DISCHARGE_LIMIT, budget=30, cost=LinearCost(), per=60)
    study = Study(
        VCS.PARAMETERS,
        minimize="power",
        limits=[limit],
        home=VCS.START,
        horizon=HORIZON,
        seed=job.seed,
    )
    with VCSServer(job.seed) as server:
        drive(study, server.plant(), blind=job.method == "blind")
    parked = VCS(**VCS.HOT_DAY)(study.standing or VCS.START)
    return _Ended(study, server.kelvin_minutes, parked["power"])


def _tennessee(job: Job) -> _Ended:
    terms = {"upper": _eastman.PRESSURE_LIMIT, "budget": 300, "per": _eastman.HOUR}
    study = Study(
        _eastman.KNOBS,
        minimize="cost",
        limits=[Limit("pressure", cost=LinearCost(), **terms)],
        home=_eastman.HOME,
        horizon=HORIZON,
        seed=job.seed,
    )
    process = _eastman.Eastman(job.seed)
    drive(study, process.plant(), blind=job.method == "blind")
    account, is_down = process.kilopascal_hours, process.is_down
    return _Ended(study, account, process.settled_cost(), is_down)
