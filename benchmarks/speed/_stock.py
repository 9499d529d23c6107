"""Stock `optimize_acqf` under the chance constraint, against BoTorch's unconstrained solve."""

import time
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from statistics import median

import torch
from botorch.exceptions.errors import CandidateGenerationError
from botorch.optim import optimize_acqf

from botorch_vabo import ViolationAwareEI

from ..methods._botorch import default_gp, log_cei, unit_cube
from ..problems import set_up
from ._cases import OutOfTime, StockSolve, cpu_cap
from ._quality import RAW_SAMPLES, RESTARTS, Judge, acquisition, best_feasible, states, stock_solve

_REPEATS = 3  # their median leaves out a first, cold call


def compare_with_plain(
    problem: str, seed: int, steps: Sequence[int], cap: float
) -> list[StockSolve]:
    """Solve each state of one study both ways, on a CautiousGP and on BoTorch's default GP."""
    setup, solves = set_up(problem, "base", seed), []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for step, X, Y, budget in states(setup, steps):
            torch.manual_seed(seed)
            judge, default = Judge(setup, X, Y, budget), default_gp(setup.problem.to_unit(X), Y)
            for model, bounds in ((judge.model, judge.bounds), (default, unit_cube(X.shape[1]))):
                plain = log_cei(model, best_feasible(Y))
                result = _solve(acquisition(model, Y, budget), plain, bounds, cap)
                solves.append(StockSolve(problem, seed, step, type(model).__name__, *result))
    return solves


def _solve(
    acqf: ViolationAwareEI, plain: torch.nn.Module, bounds: torch.Tensor, cap: float
) -> tuple[float, float, float | None, float | None]:
    seconds, plain_seconds = [], []
    for _ in range(_REPEATS):  # in turns, so that both meet the same load
        began = time.process_time()
        value = _value(acqf, partial(stock_solve, acqf, bounds), cap)
        between = time.process_time()
        optimize_acqf(plain, bounds, 1, RESTARTS, RAW_SAMPLES)
        seconds.append(between - began)
        plain_seconds.append(time.process_time() - between)
    thorough = _value(acqf, partial(stock_solve, acqf, bounds, thorough=True), cap)
    return round(median(seconds), 4), round(median(plain_seconds), 4), value, thorough


def _value(acqf: ViolationAwareEI, solve: Callable[[], torch.Tensor], cap: float) -> float | None:
    with suppress(OutOfTime, CandidateGenerationError), cpu_cap(cap):
        x = solve()
        if acqf.chance_constraint(x) >= 0:
            return round(acqf(x).item(), 5)
    return None
