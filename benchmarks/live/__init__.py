"""Generated plants that move in time, tuned through `LivePlant` with an injected clock.

A job's method is "watched", "blind" or "unlimited"; its problem says how the limits are charged,
"by_time" or "by_peak"; and its variant is the lag in seconds. Or its problem is one of the
`NAMED` plants, and its variant 0.
"""

from collections.abc import Iterable, Sequence
from itertools import count, product
from pathlib import Path

from ..population import Plant, draw
from ..records import LIVE, Job, LiveRun, load_runs
from ..runner import run_all

METHODS, CHARGES = ("watched", "blind", "unlimited"), ("by_time", "by_peak")
FRESH_SEEDS = range(2_000_000, 2_000_300)
NAMED = {"vcs": "Air conditioner", "eastman": "Tennessee Eastman"}
HORIZON = 20
RATE = 0.002  # of a range in a second, which is one sample: a usual ramp of a tenth takes 50 s
USUAL_LAG = 5.0  # seconds. Under this variant each plant has its own, from 0 up to this.
_MOST_KNOBS = 8
_LEFT_OUT = {"drift", "context", "categories"}


def drawn(seed: int) -> Plant:
    """The seeds of the population are spread out, so that each of ours has a plant of its own."""
    plants = (draw(100 * seed + attempt, _MOST_KNOBS) for attempt in count())
    return next(plant for plant in plants if not _LEFT_OUT & {*plant.traits})


def run_live(
    methods: Sequence[str],
    charges: Sequence[str],
    seeds: Iterable[int],
    results: Path,
    workers: int,
) -> list[Job]:
    """Run what `results` lacks, and return the jobs that failed."""
    from ._runs import run_job  # it loads torch

    jobs = [
        Job(method, charge, f"{USUAL_LAG:g}", seed)
        for seed, charge, method in product(seeds, charges, methods)
    ]
    return run_all(jobs, results / LIVE, workers, run_job, LiveRun)


def run_named(
    methods: Sequence[str], names: Sequence[str], seeds: Iterable[int], results: Path, workers: int
) -> list[Job]:
    from ._named import run_job

    jobs = [Job(method, name, "0", seed) for seed, name, method in product(seeds, names, methods)]
    return run_all(jobs, results / LIVE, workers, run_job, LiveRun)


def load(results: Path, seeds: range = FRESH_SEEDS) -> list[LiveRun]:
    return [run for run in load_runs(results / LIVE, LiveRun) if run.seed in seeds]
