"""Two objectives: does the budget hold, and how much of the peer's hypervolume is gained?"""

from collections.abc import Iterable, Sequence
from itertools import product
from pathlib import Path

from ..records import FRONTS, FrontRun, Job
from ..runner import run_all

PROBLEMS = ("branin_currin", "disc_brake", "combustor")
LABELS = {
    "vabo": "botorch_vabo",
    "vabo_default": "botorch_vabo, no thresholds",
    "qlognehvi": "qLogNEHVI",
}
METHODS = tuple(LABELS)


def run_fronts(
    methods: Sequence[str],
    problems: Sequence[str],
    seeds: Iterable[int],
    results: Path,
    workers: int,
) -> list[Job]:
    """Run what `results` lacks, seed by seed, and return the jobs that failed."""
    from ._runs import run_job  # it loads BoTorch

    jobs = [
        Job(method, problem, "base", seed)
        for seed, problem, method in product(seeds, problems, methods)
    ]
    return run_all(jobs, results / FRONTS, workers, run_job, FrontRun)
