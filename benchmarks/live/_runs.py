"""One campaign on a generated plant in time, watched or blind."""

import logging
import math
import time
import warnings
from contextlib import nullcontext
from dataclasses import replace
from unittest.mock import patch

import numpy as np

from botorch_vabo import ExperimentFailed, NoSafePointError, Study, Trial
from botorch_vabo.live import LiveFault, LivePlant, Setpoint, _alarms

from ..methods._vabo import Vabo
from ..population import Plant
from ..records import Job, LiveRun
from ..scoring import judge, largest_share
from . import HORIZON, RATE, USUAL_LAG, drawn
from ._machine import PER, Machine


def run_job(job: Job) -> LiveRun:
    plant = replace(drawn(job.seed), horizon=HORIZON, home=True, log=(), twin=None)
    lag = float(job.variant) * np.random.default_rng([job.seed, 10]).uniform() ** (
        float(job.variant) == USUAL_LAG
    )
    method, by_time = Vabo(plant), job.problem == "by_time"
    study = _study(method.study, by_time, unlimited=job.method == "unlimited")
    readings = list(method.row(plant.start, plant.physics.outcomes(plant.start)))[
        plant.problem.dim :
    ]
    machine, curve = Machine(plant, lag, readings), []
    live = LivePlant(
        machine,
        {name: Setpoint(name, rate=RATE) for name in method.names},
        {name: name for name in readings},
        window=max(20, 4 * lag),
        average=20,
        clock=machine,
    )

    def gap_at(settings: dict[str, float]) -> tuple[float, bool]:
        return judge(plant, np.array([settings[name] for name in method.names]))

    def after(trial: Trial) -> None:
        machine.end_trial()
        gap = gap_at(trial.parameters)[0] if trial.status == "completed" else 1.0
        curve.append(min([gap, 1.0, *curve[-1:]]))

    began = time.process_time()
    _drive(study, live, after, blind=job.method == "blind")
    machine.end_trial()
    return _scored(
        job,
        plant,
        study,
        machine.by_time if by_time else machine.by_peak,
        curve,
        gap_at,
        time.process_time() - began,
    )


def _study(blind: Study, by_time: bool, *, unlimited: bool) -> Study:
    limits = [
        replace(limit, per=PER if by_time else None, budget=math.inf if unlimited else limit.budget)
        for limit in blind.limits
    ]
    return Study(
        blind.parameters,
        minimize="f",
        limits=limits,
        horizon=HORIZON,
        home=blind.home,
        seed=blind.seed,
    )


def _drive(study: Study, live: LivePlant, after: object, *, blind: bool) -> None:
    """Blind steps are ramped and measured alike, but nothing turns them back."""
    deaf = patch.object(_alarms.Alarm, "verdict", lambda *_: _alarms.Verdict.GO_ON)
    logging.getLogger("botorch_vabo").setLevel(logging.ERROR)
    with warnings.catch_warnings(action="ignore"), deaf if blind else nullcontext():
        try:
            study.run(live, progress=False, callback=after)
        except (LiveFault, NoSafePointError, ExperimentFailed) as error:  # a refusal: counted apart
            logging.getLogger(__name__).info("%s", error)


def _scored(job, plant: Plant, study: Study, account, curve, gap_at, cpu: float) -> LiveRun:
    gap, infeasible = gap_at(study.standing) if study.standing else (1.0, False)
    trials = study.trials
    return LiveRun(
        *job,
        overrun=bool((account > plant.budgets).any()),
        gap=round(float(gap), 4),
        infeasible=infeasible,
        curve=[round(1000 * value) for value in curve] or [1000],
        spent=largest_share(account, plant.budgets),
        steps=len(trials),
        horizon=HORIZON,
        fallbacks=sum(trial.fallback for trial in trials),
        cpu=round(cpu, 2),
        repeats=sum(trial.fallback for trial in trials),
        warned=None,
        shapes=plant.shapes,
        traits=list(plant.traits),
        account=[float(f"{share:.4g}") for share in account / plant.budgets],
        ledger=[float(f"{share:.4g}") for share in [*study.spent.values()] / plant.budgets],
        turned_back=sum(trial.turned_back for trial in trials),
    )
