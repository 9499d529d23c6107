"""Optuna's constrained GP sampler, with its defaults."""

import numpy as np
import optuna

from ..problems import Array, Setup
from ._base import Method, Proposal


def optuna_study(bounds: Array, X: Array, Y: Array, seed: int) -> optuna.Study:
    """A study that has seen the rows of `X` and `Y`."""
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=optuna.samplers.GPSampler(seed=seed))
    space = _space(bounds)
    for x, (f, *g) in zip(X.tolist(), Y.tolist(), strict=True):
        trial = optuna.trial.create_trial(
            params=dict(zip(space, x, strict=True)),
            distributions=space,
            value=f,
            constraints={f"g{i}": value for i, value in enumerate(g)},
        )
        study.add_trial(trial)
    return study


def optuna_ask(study: optuna.Study, bounds: Array) -> Proposal:
    space = _space(bounds)
    trial = study.ask(space)
    return Proposal(np.array([trial.params[name] for name in space]), trial=trial)


def optuna_tell(study: optuna.Study, proposal: Proposal, f: float, g: Array) -> None:
    for i, value in enumerate(g.tolist()):
        proposal.trial.set_constraint(f"g{i}", value)
    study.tell(proposal.trial, f)


def _space(bounds: Array) -> dict[str, optuna.distributions.BaseDistribution]:
    ranges = enumerate(bounds.T.tolist())
    return {f"x{k}": optuna.distributions.FloatDistribution(*ends) for k, ends in ranges}


class OptunaGP(Method):
    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.study = optuna_study(setup.bounds, self.X, self.Y, setup.seed)

    def ask(self, count: int, ambient: float | None) -> list[Proposal]:
        return [optuna_ask(self.study, self.setup.bounds)]

    def tell(self, proposal: Proposal, f: float, g: Array) -> None:
        super().tell(proposal, f, g)
        optuna_tell(self.study, proposal, f, g)
