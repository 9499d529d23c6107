"""Each method as a generator that yields a point and is sent its outcomes.

The first ``next`` only loads the data. All that follows is timed. Libraries are imported where
they are used, so that no method's memory includes another's.
"""

from collections.abc import Generator
from functools import partial

import numpy as np

from ..problems import Array, Setup

Suggester = Generator[Array | None, Array | None, None]


def _vabo(setup: Setup, X: Array, Y: Array) -> Suggester:
    from ..methods._vabo import Vabo

    method = Vabo(setup)
    for x, y in zip(X[1:], Y[1:], strict=True):
        method.observe(x, y)
    yield None
    while True:
        (proposal,) = method.ask(1, None)
        y = yield proposal.x
        method.tell(proposal, y[0], y[1:])


def _optuna(setup: Setup, X: Array, Y: Array) -> Suggester:
    from ..methods._optuna import optuna_ask, optuna_study, optuna_tell

    study = optuna_study(setup.bounds, X, Y, setup.seed)
    yield None
    while True:
        proposal = optuna_ask(study, setup.bounds)
        y = yield proposal.x
        optuna_tell(study, proposal, y[0], y[1:])


def _botorch(setup: Setup, X: Array, Y: Array, *, budgeted: bool) -> Suggester:
    import torch
    from botorch.optim import optimize_acqf

    from ..methods._botorch import default_gp, log_cei, unit_cube
    from ._quality import acquisition, best_feasible, fresh_budget, stock_solve

    torch.manual_seed(setup.seed)
    cube = unit_cube(setup.problem.dim)
    yield None
    while True:
        model = default_gp(X, Y)
        if budgeted:
            x = stock_solve(acquisition(model, Y, fresh_budget(setup)), cube)
        else:
            x, _ = optimize_acqf(log_cei(model, best_feasible(Y)), cube, 1, 10, raw_samples=512)
        y = yield x[0].numpy()
        X, Y = np.vstack([X, x.numpy()]), np.vstack([Y, y])


def _ax(setup: Setup, X: Array, Y: Array, *, budgeted: bool) -> Suggester:
    import logging

    from ax import Client, RangeParameterConfig

    logging.disable(logging.WARNING)
    names = [f"x{k}" for k in range(setup.problem.dim)]
    limits = [f"g{i}" for i in range(len(setup.budgets))]
    client = Client(random_seed=setup.seed)
    client.configure_experiment([RangeParameterConfig(name, (0.0, 1.0), "float") for name in names])
    client.configure_optimization("-f", [f"{name} <= 0" for name in limits])

    def complete(index: int, y: Array) -> None:
        client.complete_trial(index, dict(zip(["f", *limits], y.tolist(), strict=True)))

    for x, y in zip(X, Y, strict=True):
        complete(client.attach_trial(dict(zip(names, x.tolist(), strict=True))), y)
    if budgeted:
        from botorch_vabo.ax import use_vabo

        budgets = dict(zip(limits, setup.budgets.tolist(), strict=True))
        use_vabo(client, budgets=budgets, horizon=setup.horizon, seed=setup.seed)
    else:
        # The default strategy, past the centre and Sobol points that need no model.
        client.configure_generation_strategy(initialization_budget=0, initialize_with_center=False)
    yield None
    while True:
        ((index, setting),) = client.get_next_trials(max_trials=1).items()
        complete(index, (yield np.array([setting[name] for name in names])))


SUGGESTERS = {
    "vabo": _vabo,
    "optuna": _optuna,
    "cei": partial(_botorch, budgeted=False),
    "stock": partial(_botorch, budgeted=True),
    "ax": partial(_ax, budgeted=False),
    "vabo_ax": partial(_ax, budgeted=True),
}
