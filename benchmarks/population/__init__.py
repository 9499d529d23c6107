"""Generated plants, each drawn from a seed. The model is developed on these alone.

Example:
    >>> plant = draw(7)
    >>> plant.gap(plant.evaluate(plant.start)[0])
    1.0
"""

from collections.abc import Iterable
from pathlib import Path

from ..records import POPULATION, Job, PlantRun, load_runs
from ..runner import run_all
from ._plants import TRAITS, Plant, draw
from ._shapes import SHAPES

__all__ = [
    "FRESH_SEEDS",
    "NAME",
    "SHAPES",
    "TRAITS",
    "Plant",
    "draw",
    "load",
    "run_population",
]

NAME = "generated_1"  # count up whenever a seed comes to draw another plant
FRESH_SEEDS = range(1_001_000, 1_002_000)  # for the published figures; develop on lower ones


def run_population(seeds: Iterable[int], results: Path, workers: int) -> list[Job]:
    """Run what `results` lacks, and return the jobs that failed.

    A plant with only smooth shapes runs a second time, with its limits vouched to be so.
    """
    from ._runs import run_job  # it loads torch

    jobs = [
        Job("vabo", NAME, variant, seed)
        for seed in seeds
        for variant in ("base", *["smooth"] * draw(seed).smooth)
    ]
    return run_all(jobs, results / POPULATION, workers, run_job, PlantRun)


def load(results: Path, seeds: range = FRESH_SEEDS) -> list[PlantRun]:
    runs = load_runs(results / POPULATION, PlantRun)
    return [run for run in runs if run.problem == NAME and run.seed in seeds]
