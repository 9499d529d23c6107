"""Our method, through `Study` with its defaults. It is told nothing about the noise."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from botorch_vabo import Choice, Limit, NoSafePointError, Parameter, Study

from ..problems import DELTA, Array, Problem, Setup
from ._base import Method, Proposal


def _parameter(problem: Problem, k: int) -> Any:
    low, high = problem.bounds[:, k].tolist()
    if k in problem.categorical:
        return Choice([str(label) for label in range(round(low), round(high) + 1)])
    if problem.steps and problem.steps[k]:
        return Parameter(low, high, step=problem.steps[k])
    return low, high


def _outcomes(f: float, g: Array) -> dict[str, float]:
    return {"f": float(f), **{f"g{i}": value for i, value in enumerate(g.tolist())}}


def _context(ambient: float | None) -> dict[str, Any]:
    return {} if ambient is None else {"context": {"ambient": ambient}}


class Vabo(Method):
    stops_on_overrun = True

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        problem, ambients = setup.problem, setup.ambients
        self.names = [f"x{k}" for k in range(problem.dim)]
        self.study = Study(
            parameters={name: _parameter(problem, k) for k, name in enumerate(self.names)},
            minimize="f",
            limits=[
                Limit(f"g{i}", upper=0.0, budget=float(b)) for i, b in enumerate(setup.budgets)
            ],
            horizon=setup.horizon,
            delta=DELTA,
            seed=setup.seed,
            **({"contexts": {"ambient": (min(ambients), max(ambients))}} if ambients else {}),
        )
        self.observe(self.X[0], self.Y[0])

    def observe(self, x: Array, y: Array) -> None:
        """Give the study earlier data, which costs nothing."""
        labels = self.setup.problem.categorical
        setting = {
            name: str(round(value)) if k in labels else value
            for k, (name, value) in enumerate(zip(self.names, x.tolist(), strict=True))
        }
        self.study.add_observation(
            setting, _outcomes(y[0], y[1:]), **_context(self.setup.ambient())
        )

    def ask(self, count: int, ambient: float | None) -> list[Proposal]:
        study, context = self.study, _context(ambient)
        if study.finished:
            return []
        try:
            trials = study.ask_batch(count, **context) if count > 1 else [study.ask(**context)]
        except NoSafePointError:  # a refusal, which the tables count under "Stopped"
            return []
        return [Proposal(self._point(trial.parameters), trial.fallback, trial) for trial in trials]

    def tell(self, proposal: Proposal, f: float, g: Array) -> None:
        self.study.tell(proposal.trial, _outcomes(f, g))

    def recommend(self) -> Array:
        try:
            return self._point(self.study.recommend(**_context(self.setup.ambient())).parameters)
        except NoSafePointError:
            return self.setup.start

    def _point(self, parameters: Mapping[str, Any]) -> Array:
        return np.array([float(parameters[name]) for name in self.names])
