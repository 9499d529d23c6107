"""Small problems and fixed-hyperparameter models that several test folders share."""

import torch
from botorch.models import SingleTaskGP
from gpytorch.kernels import RBFKernel

from botorch_vabo import CautiousGP, Limit, ViolationAwareEI, ViolationBudget

DOUBLE = {"dtype": torch.float64}


def unit_box(d, dtype=torch.float64):
    return torch.tensor([[0.0], [1.0]], dtype=dtype).repeat(1, d)


def uniform(*shape, seed=0):
    return torch.rand(*shape, generator=torch.Generator().manual_seed(seed), **DOUBLE)


def outcomes(X):
    """An objective that pulls across outcome 1's limit at 0, and a further outcome."""
    a, b = X[..., 0], X[..., 1]
    return torch.stack(
        [(a - 0.9) ** 2 + (b - 0.8) ** 2, a + b - 1 + 0.2 * torch.sin(5 * a), torch.cos(3 * a) * b],
        dim=-1,
    )


def data(n=8, seed=0):
    """Points near a safe corner, the first of them feasible."""
    X = 0.1 + 0.3 * uniform(n, 2, seed=seed)
    return X, outcomes(X)


def fixed_gp(X, Y, lengthscale=0.4, noise=1e-6, **transforms):
    """The paper's set-up: an RBF kernel whose hyperparameters are given, not fitted."""
    kernel = RBFKernel().to(X)
    kernel.lengthscale = lengthscale
    transforms.setdefault("outcome_transform", None)
    return SingleTaskGP(X, Y, torch.full_like(Y, noise), covar_module=kernel, **transforms).eval()


def budget_of(amount=0.05, horizon=20, **limit):
    return ViolationBudget([Limit(1, upper=0.0, budget=amount, **limit)], horizon=horizon)


def acquisition(kind, X, Y, budget):
    """Violation-aware EI on a "gaussian" or a "cautious" model."""
    if kind == "gaussian":
        model = fixed_gp(X, Y)
    else:
        model = CautiousGP(X, Y, bounds=unit_box(X.shape[-1], X.dtype), limits=budget.limits)
    return ViolationAwareEI(model, Y[Y[:, 1] <= 0, 0].min(), 0, budget, maximize=False)


def stock_arguments(source, restarts=4):
    """What `optimize_acqf` needs from an acquisition function or a chance constraint."""
    return {
        "q": 1,
        "num_restarts": restarts,
        "raw_samples": 256,
        "nonlinear_inequality_constraints": source.nonlinear_inequality_constraints,
        "ic_generator": source.ic_generator,
    }


@torch.no_grad()
def best_on_grid(acqf, constraint, points=201):
    """The best admissible value on a dense 2-D grid, and the best value with no constraint."""
    axis = torch.linspace(0, 1, points, **DOUBLE)
    grid = torch.cartesian_prod(axis, axis)
    admissible = grid[constraint(grid) >= 0]
    values = acqf(admissible.unsqueeze(-2))
    return values.max().item(), admissible[values.argmax()]
