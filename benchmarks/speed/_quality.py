"""`optimize_vabo` against stock multi-start SLSQP, on the same CautiousGP."""

import math
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import torch
from botorch.exceptions.errors import CandidateGenerationError
from botorch.models.model import Model
from botorch.optim import optimize_acqf

from botorch_vabo import (
    BudgetChanceConstraint,
    CautiousGP,
    Limit,
    ViolationAwareEI,
    ViolationBudget,
    optimize_vabo,
)

from ..methods import make_method
from ..problems import DELTA, Array, Setup, set_up
from ._cases import OutOfTime, Solve, cpu_cap

RESTARTS, RAW_SAMPLES = 10, 512  # as in BoTorch's tutorials


def best_feasible(Y: Array) -> float:
    return float(Y[(Y[:, 1:] <= 0).all(axis=1), 0].min())


def _limits(setup: Setup) -> list[Limit]:
    return [Limit(i, upper=0.0, budget=b) for i, b in enumerate(setup.budgets.tolist(), start=1)]


def fresh_budget(setup: Setup) -> ViolationBudget:
    return ViolationBudget(_limits(setup), horizon=setup.horizon, delta=DELTA)


def acquisition(model: Model, Y: Array, budget: ViolationBudget) -> ViolationAwareEI:
    return ViolationAwareEI(
        model, best_f=best_feasible(Y), objective_index=0, budget=budget, maximize=False
    )


def stock_solve(acqf: ViolationAwareEI, bounds: torch.Tensor) -> torch.Tensor:
    return optimize_acqf(
        acqf,
        bounds,
        q=1,
        num_restarts=RESTARTS,
        raw_samples=RAW_SAMPLES,
        nonlinear_inequality_constraints=acqf.nonlinear_inequality_constraints,
        ic_generator=acqf.ic_generator,
    )[0]


class Judge:
    """Scores points on the CautiousGP of some data."""

    def __init__(self, setup: Setup, X: Array, Y: Array, budget: ViolationBudget) -> None:
        self.bounds = torch.tensor(setup.bounds)
        self.model = CautiousGP(
            torch.tensor(X), torch.tensor(Y), bounds=self.bounds, limits=_limits(setup)
        )
        self.constraint = BudgetChanceConstraint(self.model, budget)
        # With no end to the budget the acquisition is plain log CEI, admissible or not.
        unlimited = replace(setup, budgets=np.full_like(setup.budgets, math.inf))
        self.log_cei = acquisition(self.model, Y, fresh_budget(unlimited))

    @torch.no_grad()
    def __call__(self, x: torch.Tensor | Array) -> tuple[float, bool]:
        """The log CEI of a point, and whether it is admissible."""
        point = torch.as_tensor(x).reshape(1, 1, -1)
        return round(self.log_cei(point).item(), 5), self.constraint(point[0, 0]).item() >= 0

    @torch.no_grad()
    def nearly_admissible(self, x: torch.Tensor) -> bool:
        """SLSQP ends on the boundary, as often just outside as just inside."""
        return self.constraint(x.flatten()).item() >= -1e-4


def states(
    setup: Setup, steps: Sequence[int]
) -> Iterator[tuple[int, Array, Array, ViolationBudget]]:
    """Follow one study, and give its data and budget after each of `steps` experiments."""
    method, budget = make_method("vabo", setup), fresh_budget(setup)
    X, Y = method.X, method.Y
    for step in range(1, max(steps) + 1):
        (proposal,) = method.ask(1, None)
        f, g = setup.evaluate(proposal.x)
        method.tell(proposal, f, g)
        X, Y = np.vstack([X, proposal.x]), np.vstack([Y, np.r_[f, g]])
        budget.charge(torch.tensor(Y[-1:]))
        if budget.finished:
            break
        if step in steps:
            yield step, X, Y, budget


def compare_solvers(problem: str, seed: int, steps: Sequence[int], cap: float) -> list[Solve]:
    """Solve the acquisition of each state both ways."""
    setup, solves = set_up(problem, "base", seed), []
    for step, X, Y, budget in states(setup, steps):
        judge = Judge(setup, X, Y, budget)
        result = _solve_both(acquisition(judge.model, Y, budget), judge, cap)
        solves.append(Solve(problem, seed, step, *result))
    return solves


def _solve_both(
    acqf: ViolationAwareEI, judge: Judge, cap: float
) -> tuple[float, bool, float | None, float, float]:
    torch.manual_seed(0)
    began = time.process_time()
    ours, _ = optimize_vabo(acqf, judge.bounds)
    between = time.process_time()
    stock = None
    with suppress(OutOfTime, CandidateGenerationError), cpu_cap(cap), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        x = stock_solve(acqf, judge.bounds)
        stock = judge(x)[0] if judge.nearly_admissible(x) else None
    seconds = between - began, time.process_time() - between
    return *judge(ours), stock, round(seconds[0], 4), round(seconds[1], 4)
