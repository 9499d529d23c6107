"""One campaign on a generated plant in time, watched or blind."""

import logging
import math
import sys
import time
import warnings
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import replace
from typing import Any
from unittest.mock import patch

import numpy as np

from botorch_vabo import ExperimentFailed, NoSafePointError, Study, Trial
from botorch_vabo.live import LiveFault, LivePlant, Setpoint, _odds
from botorch_vabo.live.watch._alarms import Alarm, Verdict

from ..methods._vabo import Vabo
from ..population import Plant
from ..problems import Array
from ..records import Job, LiveRun
from ..scoring import judge, largest_share
from . import HORIZON, RATE, USUAL_LAG, drawn
from ._machine import Machine

_PER = 100.0  # seconds: about a trial


def run_job(job: Job) -> LiveRun:
    plant = replace(drawn(job.seed), horizon=HORIZON, home=True, log=(), twin=None)
    if (lag := float(job.variant)) == USUAL_LAG:
        lag *= np.random.default_rng([job.seed, 10]).uniform()
    method, by_time = Vabo(plant), job.problem == "by_time"
    unlimited = {"budget": math.inf} if job.method == "unlimited" else {}
    study = study_like(method.study, job.seed, per=by_time and _PER, **unlimited)
    machine, live = connected(plant, method, lag, plant.start)
    began = time.process_time()
    drive(study, live, lambda _: machine.end_trial(), blind=job.method == "blind")
    machine.end_trial()
    account = machine.cost_seconds / _PER if by_time else machine.by_peak
    return _scored(job, plant, study, account, time.process_time() - began)


def study_like(other: Study, seed: int, per: float, **terms: float) -> Study:
    """Without its data, and with these terms in each limit. A `per` of 0 is none."""
    terms = {"per": per, **terms} if per else {k: v for k, v in terms.items() if k != "duration"}
    limits = [replace(limit, **terms) for limit in other.limits]
    goal = {"minimize": "f", "horizon": other.horizon, "home": other.home, "seed": seed}
    return Study(other.parameters, limits=limits, **goal)


def connected(
    plant: Plant,
    method: Vabo,
    lag: float,
    start: Array,
    *,
    rate: float = RATE,
    average: float = 20,
    stated: bool = False,
) -> tuple[Machine, LivePlant]:
    """If the lag is `stated`, it is what the plant's earlier trials would have measured."""
    row = method.row(start, plant.physics.outcomes(start))
    readings = [name for name in row if name not in method.names]
    machine = Machine(plant, lag, start, readings)
    return machine, LivePlant(
        machine,
        {name: Setpoint(name, rate=rate) for name in method.names},
        {name: name for name in readings},
        window=max(20, 4 * lag),
        average=average,
        lag=1.3 * lag if stated else None,
        clock=machine,
    )


def drive(
    study: Study, live: LivePlant, after: Callable[[Trial], None] | None = None, *, blind: bool
) -> None:
    """Blind steps are ramped and measured alike, but nothing turns them back."""
    logging.getLogger("botorch_vabo").setLevel(logging.ERROR)
    with warnings.catch_warnings(action="ignore"), ExitStack() as stack:
        if blind:
            stack.enter_context(patch.object(Alarm, "verdict", lambda *_: Verdict.GO_ON))
            stack.enter_context(patch.object(_odds, "share_left", lambda *_: 1.0))
        try:
            study.run(live, progress=False, callback=after)
        except (LiveFault, NoSafePointError, ExperimentFailed) as error:  # a refusal: counted apart
            print(f"Refused: {error}", file=sys.stderr)


def _scored(job: Job, plant: Plant, study: Study, account: Array, cpu: float) -> LiveRun:
    """The gap that is left is that of the settings at which the plant is parked."""

    def judged(settings: Mapping[str, Any]) -> tuple[float, bool]:
        return judge(plant, np.array([settings[name] for name in study.parameters]))

    trials, (gap, infeasible) = study.trials, judged(study.standing or study.home or {})
    gaps = [judged(t.parameters)[0] if t.status == "completed" else 1.0 for t in trials]
    curve = np.minimum.accumulate([1.0, *gaps])[bool(gaps) :]
    return LiveRun(
        *job,
        overrun=bool((account > plant.budgets).any()),
        gap=round(float(gap), 4),
        infeasible=infeasible,
        curve=[round(1000 * value) for value in curve],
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
