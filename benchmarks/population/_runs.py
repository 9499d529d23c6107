"""One campaign on a generated plant, with its stated risks set against what happened."""

import warnings
from collections.abc import Sequence
from dataclasses import asdict

import numpy as np

from botorch_vabo import FallbackWarning, ReadingWarning, Trial

from ..methods._vabo import Vabo
from ..problems import Setup, by_spec
from ..records import RISK_EDGES, Job, PlantRun
from ..runner import conduct, score
from ..scoring import Experiment
from ._plants import draw


def run_job(job: Job) -> PlantRun:
    plant = draw(job.seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FallbackWarning)
        warnings.simplefilter("ignore", ReadingWarning)
        method = Vabo(plant, smooth=[spec.name for spec in plant.specs if job.variant == "smooth"])
        course = conduct(plant, method)
        run = score(job, plant, method, course)
    tried, stated, passed = tally_risks(plant, method.study.trials, course.experiments)
    return PlantRun(
        **asdict(run),
        knobs=plant.physics.dim,
        shapes=plant.shapes,
        traits=list(plant.traits),
        broken=(course.spent > plant.budgets).tolist(),
        tried=tried,
        stated=stated,
        passed=passed,
    )


def tally_risks(
    setup: Setup, trials: Sequence[Trial], experiments: Sequence[Experiment]
) -> tuple[list[int], list[float], list[int]]:
    """By bin of stated risk: the trials, the sum of their risks, and those beyond an allowance."""
    tried, stated, passed = np.zeros((3, len(RISK_EDGES) + 1))
    for trial, experiment in zip(trials, experiments, strict=True):
        if trial.risk is None or trial.home:
            continue
        place = np.searchsorted(RISK_EDGES, trial.risk, side="right")
        tried[place] += 1
        stated[place] += trial.risk
        parts = by_spec(setup.specs, experiment.g)
        passed[place] += any(g.max() > trial.allowance[spec.name] for spec, g in parts)
    rounded = [float(f"{total:.3g}") for total in stated]
    return tried.astype(int).tolist(), rounded, passed.astype(int).tolist()
