"""Each method as a generator that yields a point and is sent its outcomes.

The first ``next`` only loads the data. All that follows is timed. Libraries are imported where
they are used, so that no method's memory includes another's.
"""

from collections.abc import Callable, Generator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ..problems import Array, Setup, Spec, Twin

if TYPE_CHECKING:
    from ..methods._vabo import Vabo

Suggester = Generator[Array | None, Array | None, None]
_NOISE = 0.05  # of each outcome's spread over the box


def _study(method: "Vabo", X: Array, Y: Array) -> Suggester:
    for x, y in zip(X[1:], Y[1:], strict=True):
        method.observe(x, y)
    yield None
    while True:
        (proposal,) = method.ask(1, None)
        y = yield proposal.x
        method.tell(proposal, y[0], y[1:])


def _vabo(setup: Setup, X: Array, Y: Array) -> Suggester:
    from ..methods._vabo import Vabo

    return _study(Vabo(setup), X, Y)


def _with_parts(setup: Setup, X: Array, Y: Array) -> Suggester:
    """All constraints as the readings of one limit."""
    problem = replace(setup.problem, specs=(Spec("worst", parts=len(setup.budgets)),))
    return _vabo(replace(setup, problem=problem, budgets=setup.budgets[:1]), X, Y)


def _with_two_objectives(setup: Setup, X: Array, Y: Array) -> Suggester:
    from ..methods._vabo import Vabo

    class TwoObjectives(Vabo):
        def _goal(self) -> dict[str, Any]:
            return {"minimize": ["f", "distance"]}

        def _objectives(self, x: Array, f: float, g: Array) -> dict[str, float]:
            return {"f": float(f), "distance": float(np.square(x - 0.5).sum())}

    return _study(TwoObjectives(setup), X, Y)


def _with_twin(setup: Setup, X: Array, Y: Array, *, runs: int) -> Suggester:
    """The runs come as a table, so that the first suggestion has to fit them."""
    from ..methods._vabo import Vabo

    method, twin = Vabo(setup), Twin.biased(setup.problem, setup.start, setup.seed)
    points = np.random.default_rng(2).random((runs, setup.problem.dim))
    method.study.add_simulations([method.row(x, twin(x)) for x in points])
    return _study(method, X, Y)


def _noisy(setup: Setup, X: Array, Y: Array, *, exact: Callable[..., Suggester]) -> Suggester:
    """Noise on every reading, of which the method is not told."""
    rng, deviation = np.random.default_rng(1), _NOISE * setup.problem.sigma
    suggester = exact(setup, X, rng.normal(Y, deviation))
    y = yield next(suggester)
    while True:
        y = yield suggester.send(None if y is None else rng.normal(y, deviation))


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


SUGGESTERS: dict[str, Callable[..., Suggester]] = {
    "vabo": _vabo,
    "optuna": _optuna,
    "vabo_noise": partial(_noisy, exact=_vabo),
    "optuna_noise": partial(_noisy, exact=_optuna),
    "vabo_parts": _with_parts,
    "vabo_front": _with_two_objectives,
    "vabo_twin": partial(_with_twin, runs=200),
    "vabo_large_twin": partial(_with_twin, runs=2000),
    "cei": partial(_botorch, budgeted=False),
    "stock": partial(_botorch, budgeted=True),
    "ax": partial(_ax, budgeted=False),
    "vabo_ax": partial(_ax, budgeted=True),
}
