"""Times each method in a process of its own, on one thread. Needs Linux or macOS."""

import multiprocessing
import resource
import sys
import time
import warnings
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from statistics import median

from tqdm import tqdm

from ..problems import EXTRA, LISTED, Array
from ..records import FIRST_FINAL_SEED, append, read
from ..runner import one_thread_pool
from ._cases import (
    FEATURE_SIZES,
    LARGE,
    MEDIUM,
    SIZES,
    SMALL,
    OutOfTime,
    Size,
    Solve,
    Timing,
    cpu_cap,
    history,
    solves_file,
    timings_file,
)
from ._suggesters import SUGGESTERS

_FAST = ("vabo", "optuna", *FEATURE_SIZES)
# A shared machine changes its pace within minutes, so those that are compared take turns.
_RIVALS, _ROUNDS = ("vabo", "optuna", "vabo_noise", "optuna_noise"), 9
_MOST_REPEATS = 10
_SECONDS_FOR_REPEATS = 2.5


def _sizes(method: str, quick: bool) -> Sequence[Size]:
    if quick:
        return FEATURE_SIZES.get(method, [SMALL])[:1]
    if method in _FAST:
        return FEATURE_SIZES.get(method, SIZES)
    if method == "cei":
        return [size for size in SIZES if size != LARGE]
    return [SMALL, MEDIUM, Size(6, 6, 30)]


def suggest(
    method: str, size: Size, cap: float, most: int = _MOST_REPEATS
) -> tuple[list[float], int, Array | None]:
    """The CPU seconds of successive suggestions, the peak megabytes, and the first point."""
    setup, X, Y = history(size)
    suggester = SUGGESTERS[method](setup, X, Y)
    # Optuna starts from its last fit, so a single, cold suggestion would be unfair to it.
    fewest = min(most, 3 if size == SMALL else 2 if method in _FAST else 1)
    seconds: list[float] = []
    first = y = None
    with suppress(OutOfTime), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        next(suggester)
        while len(seconds) < (most if sum(seconds) < _SECONDS_FOR_REPEATS else fewest):
            began = time.process_time()
            with cpu_cap(cap):
                x = suggester.send(y)
            seconds.append(round(time.process_time() - began, 4))
            first = x if first is None else first
            y = setup.problem.outcomes(x)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return seconds, round(peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024)), first


@cache
def _warm_up(method: str) -> None:
    suggest(method, Size(2, 2, 10), cap=120, most=1)


def _suggest_in_fork(method: str, size: Size, cap: float) -> tuple[list[float], int, Array | None]:
    """A fork has its libraries loaded and warm, but a memory peak of its own."""
    _warm_up(method)
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as fork:
        return fork.submit(suggest, method, size, cap).result()


def _score(size: Size, x: Array) -> tuple[float, bool]:
    from ._quality import Judge, fresh_budget

    setup, X, Y = history(size)
    return Judge(setup, X, Y, fresh_budget(setup))(x)


def _compare(problem: str, steps: Sequence[int], cap: float) -> list[Solve]:
    from ._quality import compare_solvers

    return compare_solvers(problem, FIRST_FINAL_SEED, steps, cap)


def _measure_timings(path: Path, methods: Sequence[str], quick: bool, cap: float) -> None:
    done = {(timing.method, Size(*timing.size)) for timing in read(path, Timing)}
    lacking = [(m, size) for m in methods for size in _sizes(m, quick) if (m, size) not in done]
    rivals = [(m, size) for m, size in lacking if m in _RIVALS and size in (SMALL, MEDIUM)]
    if not quick:
        _measure_in_turns(path, rivals, _ROUNDS, cap)
        lacking = [case for case in lacking if case not in rivals]
    for method in methods:
        _measure_in_turns(path, [case for case in lacking if case[0] == method], 1, cap)


def _measure_in_turns(
    path: Path, cases: Sequence[tuple[str, Size]], rounds: int, cap: float
) -> None:
    """Record the median time of each suggestion over the rounds."""
    with ExitStack() as stack:
        judge = stack.enter_context(one_thread_pool(1))
        pools = {method: stack.enter_context(one_thread_pool(1)) for method in dict(cases)}
        times: dict[tuple[str, Size], list[list[float]]] = {case: [] for case in cases}
        for method, size in tqdm([*cases] * rounds, ", ".join(pools), disable=not cases):
            # The targets compare the fast two at every size, so they are given longer.
            limit = 3 * cap if method in _FAST else cap
            seconds, peak, x = pools[method].submit(_suggest_in_fork, method, size, limit).result()
            times[method, size].append(seconds)
            if len(times[method, size]) == rounds:
                seconds = [median(same) for same in zip(*times[method, size], strict=False)]
                judged = x is not None and method not in FEATURE_SIZES
                score = judge.submit(_score, size, x).result() if judged else (None, None)
                append(path, Timing(method, list(size), seconds, limit, peak, *score))


def _measure_solves(path: Path, quick: bool, cap: float) -> None:
    problems, steps = (LISTED[:2], [4]) if quick else (LISTED + EXTRA, [3, 9, 18])
    done = {solve.problem for solve in read(path, Solve)}
    with one_thread_pool(1) as pool:
        for problem in tqdm([name for name in problems if name not in done], desc="quality"):
            for solve in pool.submit(_compare, problem, steps, cap).result():
                append(path, solve)


def _forget(folder: Path, methods: Sequence[str]) -> None:
    path = timings_file(folder)
    kept = [timing for timing in read(path, Timing) if timing.method not in methods]
    path.unlink(missing_ok=True)
    for timing in kept:
        append(path, timing)
    if "quality" in methods:
        solves_file(folder).unlink(missing_ok=True)


def measure_all(
    folder: Path, methods: Sequence[str] | None, *, quick: bool, again: bool, cap: float
) -> None:
    """Measure what `folder` lacks or, with `again`, everything about `methods`."""
    known = [*SUGGESTERS, "quality"]
    methods = methods or known
    if unknown := sorted(set(methods) - set(known)):
        raise ValueError(f"Unknown methods {unknown}; choose from {', '.join(known)}.")
    if not cap > 0:
        raise ValueError(f"The cap must be a positive number of seconds, not {cap}.")
    if again:
        _forget(folder, methods)
    _measure_timings(timings_file(folder), [m for m in methods if m in SUGGESTERS], quick, cap)
    if "quality" in methods:
        _measure_solves(solves_file(folder), quick, cap)
