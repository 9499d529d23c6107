"""Runs methods on problems, under a ledger that shares no code with the package."""

import multiprocessing
import os
import time
import warnings
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from itertools import product
from pathlib import Path
from traceback import format_exception

import numpy as np
from tqdm import tqdm

from botorch_vabo import CalibrationWarning, FallbackWarning

from .methods import Method, make_method, supports
from .problems import Array, Setup, set_up
from .records import Job, Run, load_runs, save_run


def plan(
    methods: Sequence[str], problems: Sequence[str], variants: Sequence[str], seeds: Iterable[int]
) -> list[Job]:
    """The jobs seed by seed, so that a run that is cut off stays balanced."""
    return [
        Job(method, problem, variant, seed)
        for seed, variant, problem, method in product(seeds, variants, problems, methods)
        if supports(method, problem, variant)
    ]


def run_job(job: Job) -> Run:
    setup = set_up(job.problem, job.variant, job.seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FallbackWarning)
        warnings.simplefilter("ignore", CalibrationWarning)
        if job.method != "vabo":  # the peers warn of every hard fit
            warnings.simplefilter("ignore")
        return play(job, setup, make_method(job.method, setup))


def play(job: Job, setup: Setup, method: Method) -> Run:
    """Let a method run until the horizon or, if it is budgeted, an overrun."""
    spent = np.zeros_like(setup.budgets)
    gaps: list[float] = []
    fallbacks, cpu = 0, 0.0
    while len(gaps) < setup.horizon:
        if method.stops_on_overrun and (spent > setup.budgets).any():
            break
        began = time.process_time()
        proposals = method.ask(
            min(setup.batch, setup.horizon - len(gaps)), setup.ambient(len(gaps))
        )
        cpu += time.process_time() - began
        if not proposals:
            break
        # A batch runs as a whole, so all of it is charged, even after an overrun.
        for proposal in proposals:
            _check_point(setup, proposal.x)
            f, g = setup.measure(proposal.x, len(gaps))
            spent += g.clip(min=0) ** 2
            fallbacks += proposal.fallback
            gaps.append(_judge(setup, proposal.x)[0])
            began = time.process_time()
            method.tell(proposal, f, g)
            cpu += time.process_time() - began

    gap, infeasible = _judge(setup, method.recommend())
    best_so_far = np.minimum.accumulate([1.0, *gaps])[1:]
    return Run(
        *job,
        overrun=bool((spent > setup.budgets).any()),
        gap=round(gap, 4),
        infeasible=infeasible,
        curve=[round(1000 * value) for value in best_so_far],
        spent=_largest_share(spent, setup.budgets),
        steps=len(gaps),
        horizon=setup.horizon,
        fallbacks=fallbacks,
        cpu=round(cpu, 2),
    )


def _judge(setup: Setup, x: Array) -> tuple[float, bool]:
    """The true gap of a point, and whether it is truly infeasible and so no progress at all."""
    f, g = setup.evaluate(x)
    return (1.0, True) if (g > 0).any() else (setup.gap(f), False)


def _check_point(setup: Setup, x: Array) -> None:
    unit = setup.problem.to_unit(x)
    if not ((unit >= -1e-9) & (unit <= 1 + 1e-9)).all():
        raise ValueError(f"The proposal {x} is outside the bounds.")
    for k, step in enumerate(setup.problem.steps):
        if step and abs((count := (x[k] - setup.bounds[0, k]) / step) - round(count)) > 1e-6:
            raise ValueError(f"Parameter {k} of the proposal {x} is off its steps of {step}.")


def _largest_share(spent: Array, budgets: Array) -> float | None:
    if (spent[budgets == 0] > 0).any():
        return None
    return float(f"{(spent[budgets > 0] / budgets[budgets > 0]).max(initial=0):.3g}")


def one_thread_pool(workers: int) -> ProcessPoolExecutor:
    """Fresh processes, whose numerical libraries each start with a single thread."""
    for variable in ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ[variable] = "1"
    return ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"))


def run_all(jobs: Sequence[Job], folder: Path, workers: int) -> list[Job]:
    """Run the jobs that `folder` lacks, and return those that failed, to be tried again."""
    done = {run.job for run in load_runs(folder)}
    missing = [job for job in jobs if job not in done]
    failed = []
    finished = _in_parallel(missing, workers)
    for job, result in tqdm(
        finished, total=len(jobs), initial=len(jobs) - len(missing), unit="run"
    ):
        if isinstance(result, Run):
            save_run(folder, result)
        else:
            failed.append(job)
            tqdm.write(f"{job} failed:\n{''.join(format_exception(result))}")
    return failed


def _in_parallel(jobs: Sequence[Job], workers: int) -> Iterator[tuple[Job, Run | BaseException]]:
    pool = one_thread_pool(workers)
    try:
        futures = {pool.submit(run_job, job): job for job in jobs}
        for future in as_completed(futures):
            yield futures[future], future.exception() or future.result()
    finally:
        pool.shutdown(cancel_futures=True)
