"""Peers on plain BoTorch and its default GP."""

import numpy as np
import torch
from botorch.acquisition.analytic import LogConstrainedExpectedImprovement
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from botorch.optim import optimize_acqf
from gpytorch.mlls import ExactMarginalLogLikelihood

from ..problems import DELTA, Array, Setup
from ._base import Method, Proposal


def default_gp(unit_X: Array, Y: Array, **options: int) -> SingleTaskGP:
    """BoTorch's default model of every outcome, fitted; `options` go to L-BFGS-B."""
    model = SingleTaskGP(torch.tensor(unit_X), torch.tensor(Y))
    mll = ExactMarginalLogLikelihood(model.likelihood, model)
    fit_gpytorch_mll(mll, optimizer_kwargs={"options": options} if options else None)
    return model


def log_cei(model: SingleTaskGP, best_f: float) -> LogConstrainedExpectedImprovement:
    constraints = dict.fromkeys(range(1, model.num_outputs), (None, 0.0))
    best = torch.tensor(best_f, dtype=torch.double)
    return LogConstrainedExpectedImprovement(model, best, 0, constraints, maximize=False)


def unit_cube(dim: int) -> torch.Tensor:
    return torch.tensor([[0.0] * dim, [1.0] * dim], dtype=torch.double)


class _OnDefaultGP(Method):
    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        torch.manual_seed(setup.seed)

    def acquisition(self) -> LogConstrainedExpectedImprovement:
        model = default_gp(self.setup.problem.to_unit(self.X), self.Y, maxiter=50)
        return log_cei(model, self.Y[self.incumbent, 0])


class PlainCEI(_OnDefaultGP):
    """Constrained expected improvement with no budget."""

    def ask(self, count: int, ambient: float | None) -> list[Proposal]:
        unit, _ = optimize_acqf(
            self.acquisition(),
            unit_cube(self.setup.problem.dim),
            q=1,
            num_restarts=4,
            raw_samples=512,
            options={"maxiter": 40},
            retry_on_optimization_warning=False,
        )
        return [Proposal(self.setup.problem.from_unit(unit[0].numpy()))]


class PaperRule(_OnDefaultGP):
    """The best CEI among sampled candidates that meet the chance constraint, with beta0 = 1."""

    stops_on_overrun = True

    def ask(self, count: int, ambient: float | None) -> list[Proposal]:
        acquisition = self.acquisition()
        candidates = self._candidates()
        remaining = self.setup.budgets - (self.Y[1:, 1:].clip(min=0) ** 2).sum(axis=0)
        with torch.no_grad():
            posterior = acquisition.model.posterior(candidates)
            slack = torch.tensor(np.sqrt(remaining.clip(min=0))) - posterior.mean[:, 0, 1:]
            z = slack / posterior.variance[:, 0, 1:].sqrt()
            admissible = torch.special.log_ndtr(z).sum(-1) >= np.log1p(-DELTA) / self.setup.horizon
            if not admissible.any():
                return [Proposal(self.recommend(), fallback=True)]
            best = candidates[admissible][acquisition(candidates[admissible]).argmax(), 0]
        return [Proposal(self.setup.problem.from_unit(best.numpy()))]

    def _candidates(self, count: int = 700) -> torch.Tensor:
        """Half cover the box. Half lie round feasible points, at radii from 0.001 to 0.3."""
        problem = self.setup.problem
        rng = np.random.default_rng([self.setup.seed, 4, len(self.X)])
        centres = rng.choice(self.X[(self.Y[:, 1:] <= 0).all(axis=1)], count)
        centres[::2] = self.recommend()
        radii = np.geomspace(1e-3, 0.3, count)[:, None]
        local = problem.to_unit(centres) + radii * rng.standard_normal(centres.shape)
        return torch.tensor(np.vstack([rng.random(centres.shape), local.clip(0, 1)]))[:, None]
