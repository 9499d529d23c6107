"""Runs methods on problems, under a ledger that shares no code with the package."""

import multiprocessing
import os
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from contextlib import contextmanager
from itertools import product
from pathlib import Path
from traceback import format_exception
from typing import Any, NamedTuple

import numpy as np
from tqdm import tqdm

from botorch_vabo import CalibrationWarning, FallbackWarning

from .methods import Method, make_method, supports
from .problems import PLANTS, Array, Setup, set_up
from .records import Job, Run, load_runs, save_run
from .scoring import Experiment, count_repeats, gap_curve, gap_of_best_reading, judge, largest_share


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
        if job.method != "vabo":  # the peers warn of every hard fit
            warnings.simplefilter("ignore")
        return play(job, setup, make_method(job.method, setup))


class Course(NamedTuple):
    """The experiments of a run, their costs, the method's CPU s, and whether it doubted itself."""

    experiments: list[Experiment]
    spent: Array
    cpu: float
    warned: bool


def play(job: Job, setup: Setup, method: Method) -> Run:
    """Run a method and score it."""
    return score(job, setup, method, conduct(setup, method))


def score(job: Job, setup: Setup, method: Method, course: Course) -> Run:
    if setup.judged_by_reading:
        gap, infeasible = gap_of_best_reading(setup, course.experiments), False
    else:
        gap, infeasible = judge(setup, method.recommend())
    curve = gap_curve(setup, course.experiments)
    return record(job, setup, course, gap=gap, infeasible=infeasible, curve=curve)


def conduct(setup: Setup, method: Method) -> Course:
    with _calibration_warnings() as doubts:
        return Course(*_experiment(setup, method), warned=bool(doubts))


def record(
    job: Job, setup: Setup, course: Course, *, gap: float, infeasible: bool, curve: Array
) -> Run:
    experiments, spent, cpu, warned = course
    return Run(
        *job,
        overrun=bool((spent > setup.budgets).any()),
        gap=round(float(gap), 4),
        infeasible=infeasible,
        curve=[round(1000 * value) for value in curve],
        spent=largest_share(spent, setup.budgets),
        steps=len(experiments),
        horizon=setup.horizon,
        fallbacks=sum(each.fallback for each in experiments),
        cpu=round(cpu, 2),
        repeats=count_repeats(setup, experiments),
        warned=warned,
    )


def _experiment(setup: Setup, method: Method) -> tuple[list[Experiment], Array, float]:
    """Until the horizon or, if the method is budgeted, an overrun. Also the costs and its CPU s."""
    done: list[Experiment] = []
    spent, cpu = np.zeros_like(setup.budgets), 0.0
    while len(done) < setup.horizon:
        if method.stops_on_overrun and (spent > setup.budgets).any():
            break
        began = time.process_time()
        proposals = method.ask(
            min(setup.batch, setup.horizon - len(done)), setup.ambient(len(done))
        )
        cpu += time.process_time() - began
        if not proposals:
            break
        # A batch runs as a whole, so all of it is charged, even after an overrun.
        for proposal in proposals:
            _check_point(setup, proposal.x)
            f, g = setup.measure(proposal.x, len(done))
            spent += setup.costs(g)
            shown = setup.shown(g, len(done))
            done.append(Experiment(proposal.x, f, g, proposal.fallback))
            began = time.process_time()
            method.tell(proposal, f, shown)
            cpu += time.process_time() - began
    return done, spent, cpu


@contextmanager
def _calibration_warnings() -> Iterator[list[Warning | str]]:
    """Collect these. Any other warning is shown as ever."""
    collected: list[Warning | str] = []
    with warnings.catch_warnings(action="always", category=CalibrationWarning):
        show = warnings.showwarning

        def collect(
            message: Warning | str, category: type[Warning], *args: Any, **kwargs: Any
        ) -> None:
            if issubclass(category, CalibrationWarning):
                collected.append(message)
            else:
                show(message, category, *args, **kwargs)

        warnings.showwarning = collect
        yield collected


def _check_point(setup: Setup, x: Array) -> None:
    unit = setup.problem.to_unit(x)
    if not ((unit >= -1e-9) & (unit <= 1 + 1e-9)).all():
        raise ValueError(f"The proposal {x} is outside the bounds.")
    for k, step in enumerate(setup.problem.steps):
        if step and abs((count := (x[k] - setup.bounds[0, k]) / step) - round(count)) > 1e-6:
            raise ValueError(f"Parameter {k} of the proposal {x} is off its steps of {step}.")
    if setup.problem.mixture and abs(x.sum() - 1) > 1e-6:
        raise ValueError(f"The shares of the proposal {x} do not sum to one.")


def one_thread_pool(workers: int) -> ProcessPoolExecutor:
    """Fresh processes, whose numerical libraries each start with a single thread."""
    for variable in ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ[variable] = "1"
    return ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"))


def run_all(
    jobs: Sequence[Job],
    folder: Path,
    workers: int,
    perform: Callable[[Job], Run] = run_job,
    kind: type[Run] = Run,
) -> list[Job]:
    """Run the jobs that `folder` lacks, and return those that failed, to be tried again."""
    done = {run.job for run in load_runs(folder, kind)}
    missing = [job for job in jobs if job not in done]
    _survey_plants({job.problem for job in missing})
    failed = []
    finished = _in_parallel(perform, missing, workers)
    for job, result in tqdm(
        finished, total=len(jobs), initial=len(jobs) - len(missing), unit="run"
    ):
        if isinstance(result, Run):
            save_run(folder, result)
        else:
            failed.append(job)
            tqdm.write(f"{job} failed:\n{''.join(format_exception(result))}")
    return failed


def _survey_plants(problems: set[str]) -> None:
    """Before the runs, or every worker would make the same survey at the same time."""
    names = [name for name in PLANTS if name in problems]
    for name in names:
        PLANTS[name].versions()  # a missing package shows before any survey is begun
    with one_thread_pool(1) as pool:
        list(pool.map(_survey, names))


def _survey(name: str) -> int:
    return len(PLANTS[name].problem.survey[0])


def _in_parallel(
    perform: Callable[[Job], Run], jobs: Sequence[Job], workers: int
) -> Iterator[tuple[Job, Run | BaseException]]:
    pool = one_thread_pool(workers)
    try:
        futures = {pool.submit(perform, job): job for job in jobs}
        for future in as_completed(futures):
            yield futures[future], future.exception() or future.result()
    finally:
        pool.shutdown(cancel_futures=True)
