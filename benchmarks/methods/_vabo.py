"""Our method, through `Study` with its defaults. It is told nothing about noise or drift."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from botorch_vabo import (
    Choice,
    CountCost,
    Limit,
    LinearConstraint,
    NoSafePointError,
    Parameter,
    Study,
)

from ..problems import DELTA, TWIN_RUNS, Array, Problem, Setup, Spec, by_spec
from ._base import Method, Proposal


def _parameter(problem: Problem, k: int) -> Any:
    low, high = problem.bounds[:, k].tolist()
    if k in problem.categorical:
        return Choice([str(label) for label in range(round(low), round(high) + 1)])
    if problem.steps and problem.steps[k]:
        return Parameter(low, high, step=problem.steps[k])
    return low, high


def _reading_names(spec: Spec) -> list[str]:
    return [f"{spec.name}_{k}" for k in range(spec.parts)] if spec.parts > 1 else [spec.name]


def _limit(spec: Spec, budget: float, smooth: bool) -> Limit:
    terms: dict[str, Any] = {"lower" if spec.lower else "upper": spec.level}
    if spec.counted:
        terms["cost"] = CountCost()
    if spec.parts > 1:
        terms["worst_of"] = _reading_names(spec)
    return Limit(spec.name, budget=budget, smooth=smooth, **terms)


def _context(ambient: float | None) -> dict[str, Any]:
    return {} if ambient is None else {"context": {"ambient": ambient}}


class Vabo(Method):
    stops_on_overrun = True

    def __init__(self, setup: Setup, delta: float = DELTA, smooth: Collection[str] = ()) -> None:
        """`smooth` names the limits that are vouched to be so."""
        super().__init__(setup)
        problem = setup.problem
        self.names = [f"x{k}" for k in range(problem.dim)]
        whole = LinearConstraint(dict.fromkeys(self.names, 1), lower=1, upper=1)
        self.study = Study(
            parameters={name: _parameter(problem, k) for k, name in enumerate(self.names)},
            **self._goal(),
            limits=[
                _limit(spec, budget, spec.name in smooth)
                for spec, budget in zip(setup.specs, setup.budgets.tolist(), strict=True)
            ],
            horizon=setup.horizon,
            delta=delta,
            seed=setup.seed,
            home=self._setting(setup.start) if setup.home else None,
            contexts={"ambient": setup.ambient_range} if setup.ambients else None,
            constraints=[whole] if problem.mixture else [],
        )
        if setup.log:
            conditions = _context(setup.ambient()).get("context", {})
            self.study.add_observations([self.row(x, y) | conditions for x, y in setup.log])
        self.observe(self.X[0], self.Y[0])
        if setup.twin is not None:
            self.simulate(setup.twin, TWIN_RUNS)

    def simulate(self, twin: Callable[[Array], Array], runs: int) -> None:
        def outcomes(settings: Mapping[str, Any]) -> dict[str, float]:
            y = twin(x := self._point(settings))
            return self._outcomes(x, y[0], y[1:])

        self.study.simulate(outcomes, runs=runs, progress=False)

    def row(self, x: Array, y: Array) -> dict[str, Any]:
        """Settings and readings, as a row of a table."""
        return self._setting(x) | self._outcomes(x, y[0], y[1:])

    def observe(self, x: Array, y: Array) -> None:
        """Give the study earlier data, which costs nothing."""
        self.study.add_observation(
            self._setting(x), self._outcomes(x, y[0], y[1:]), **_context(self.setup.ambient())
        )

    def ask(self, count: int, ambient: float | None) -> list[Proposal]:
        study, context = self.study, _context(ambient)
        if study.finished:
            return []
        try:
            trials = study.ask_batch(count, **context) if count > 1 else [study.ask(**context)]
        except NoSafePointError:  # a refusal, which the tables count apart
            return []
        return [Proposal(self._point(trial.parameters), trial.fallback, trial) for trial in trials]

    def tell(self, proposal: Proposal, f: float, g: Array) -> None:
        self.study.tell(proposal.trial, self._outcomes(proposal.x, f, g))

    def recommend(self) -> Array:
        try:
            return self._point(self.study.recommend(**_context(self.setup.ambient())).parameters)
        except NoSafePointError:
            return self.setup.start

    def _goal(self) -> dict[str, Any]:
        return {"minimize": "f"}

    def _objectives(self, x: Array, f: float, g: Array) -> dict[str, float]:
        return {"f": float(f)}

    def _outcomes(self, x: Array, f: float, g: Array) -> dict[str, float]:
        """The readings in their own units, as a user would give them."""
        outcomes = self._objectives(x, f, g)
        for spec, excess in by_spec(self.setup.specs, g):
            outcomes.update(zip(_reading_names(spec), spec.reading(excess).tolist(), strict=True))
        return outcomes

    def _setting(self, x: Array) -> dict[str, Any]:
        labels = self.setup.problem.categorical
        return {
            name: str(round(value)) if k in labels else value
            for k, (name, value) in enumerate(zip(self.names, x.tolist(), strict=True))
        }

    def _point(self, parameters: Mapping[str, Any]) -> Array:
        return np.array([float(parameters[name]) for name in self.names])
