"""From (problem, variant, seed) to a start, budgets and a horizon, the same for every method."""

from dataclasses import dataclass, replace

import numpy as np

from . import _extra, _listed, _vcs
from ._problem import Array, Problem

DELTA = 0.05

LISTED = ("gramacy", "gardner", "gp3", "hartmann6", "reducer", "beam")
EXTRA = ("pole", "channel", "bowl10", "pid")
VCS_CASES = ("vcs0", "vcs10", "vcs20")
PROBLEMS = (*LISTED, *EXTRA, *VCS_CASES, "vcs_day", "mixed")
VARIANTS = ("base", "noise", "edge", "b0", "b10x", "t100", "batch4")

_VCS_BUDGETS = {"vcs0": 0.0, "vcs10": 10.0, "vcs20": 20.0, "vcs_day": 10.0}
_FIXED = {
    "gramacy": _listed.GRAMACY,
    "gardner": _listed.GARDNER,
    "hartmann6": _listed.HARTMANN6,
    "reducer": _listed.REDUCER,
    "beam": _listed.BEAM,
    "pole": _extra.POLE,
    "channel": _extra.CHANNEL,
    "bowl10": _extra.BOWL10,
    "pid": _extra.PID,
    "mixed": _extra.MIXED,
}
_EDGE_MARGIN = 1e-3  # in units of sigma


@dataclass(frozen=True, eq=False)
class Setup:
    """One run's conditions.

    Attributes:
        problem: The box and its outcomes.
        seed: Seeds the start, the noise and the method.
        start: The one point known to be feasible.
        budgets: What each constraint may cost in all, at the square of the violation.
        horizon: The number of experiments.
        noise: The standard deviation of a reading, in units of the outcome's sigma.
        batch: How many experiments are chosen at once.
        ambients: The context at each step, if there is one. The start is measured, and the
            result judged, at the last.
    """

    problem: Problem
    seed: int
    start: Array
    budgets: Array
    horizon: int = 30
    noise: float = 0.0
    batch: int = 1
    ambients: tuple[float, ...] = ()

    @property
    def bounds(self) -> Array:
        return self.problem.bounds

    @property
    def optimum(self) -> float:
        return self.problem.optimum

    def ambient(self, step: int = -1) -> float | None:
        return self.ambients[step] if self.ambients else None

    def evaluate(self, x: Array, ambient: float | None = None) -> tuple[float, Array]:
        """The true objective and constraints (feasible at <= 0) of one point."""
        context = () if ambient is None else (ambient,)
        y = self.problem.outcomes(np.asarray(x, dtype=float), *context)
        return float(y[0]), y[1:]

    def measure(self, x: Array, step: int) -> tuple[float, Array]:
        """The reading at a step, counted from 0. Every method meets the same noise there."""
        f, g = self.evaluate(x, self.ambient(step))
        error = self._error(np.random.default_rng([self.seed, 2, step]))
        return f + error[0], g + error[1:]

    def measure_start(self) -> tuple[float, Array]:
        """The reading at the start. Noise that would make it read infeasible is drawn again."""
        f, true = self.evaluate(self.start)
        if (true > 0).any():
            raise ValueError(f"The start {self.start} is infeasible: its constraints are {true}.")
        rng = np.random.default_rng([self.seed, 3])
        error = self._error(rng)
        g = true + error[1:]
        while (g > 0).any():
            g = np.where(g > 0, true + self._error(rng)[1:], g)
        return f + error[0], g

    def gap(self, f: float) -> float:
        """The share of the way from the start to the optimum that is left at objective `f`."""
        return max(0.0, (f - self.optimum) / (self.evaluate(self.start)[0] - self.optimum))

    def _error(self, rng: np.random.Generator) -> Array:
        size = 1 + len(self.budgets)
        return rng.normal(0, self.noise * self.problem.sigma) if self.noise else np.zeros(size)


def get_problem(name: str, seed: int = 0) -> Problem:
    if name not in PROBLEMS:
        raise ValueError(f"Unknown problem {name!r}; choose from {', '.join(PROBLEMS)}.")
    if name in _VCS_BUDGETS:
        return _vcs.vcs()
    return _listed.gp3(seed) if name == "gp3" else _FIXED[name]


def has_variant(name: str, variant: str) -> bool:
    return variant == "base" or (variant in VARIANTS and name in LISTED + EXTRA)


def set_up(name: str, variant: str = "base", seed: int = 0) -> Setup:
    """The conditions of one run. Variants of a seed share their start, `edge` apart."""
    if not has_variant(name, variant):
        raise ValueError(f"The problem {name!r} has no variant {variant!r}.")
    problem = get_problem(name, seed)
    if name in _VCS_BUDGETS:
        day = _vcs.DAY if name == "vcs_day" else ()
        budgets = np.array([_VCS_BUDGETS[name]])
        return Setup(problem, seed, _vcs.vcs_start(), budgets, len(day) or 20, ambients=day)

    base = Setup(problem, seed, _draw_start(problem, seed), (problem.sigma[1:] / 4) ** 2)
    match variant:
        case "noise":
            return replace(base, noise=0.1)
        case "edge":
            return replace(base, start=_move_to_edge(problem, base.start))
        case "b0":
            return replace(base, budgets=0 * base.budgets)
        case "b10x":
            return replace(base, budgets=10 * base.budgets)
        case "t100":
            return replace(base, horizon=100)
        case "batch4":
            return replace(base, batch=4)
    return base


def _draw_start(problem: Problem, seed: int) -> Array:
    X, Y = problem.survey
    objective = Y[problem.feasible, 0]
    worse_half = X[problem.feasible][objective >= np.median(objective)]
    return np.random.default_rng([seed, 1]).choice(worse_half)


def _move_to_edge(problem: Problem, start: Array) -> Array:
    """Bisect towards a near infeasible point of the survey until a limit is almost met."""
    X, Y = (part[~problem.feasible] for part in problem.survey)
    # Only poor points serve as targets, or the start would slide down to the optimum.
    infeasible = X[Y[:, 0] >= min(problem.outcomes(start)[0], np.percentile(Y[:, 0], 99))]
    distance = np.linalg.norm(problem.to_unit(infeasible) - problem.to_unit(start), axis=1)
    inside, outside = start, infeasible[distance.argmin()]
    for _ in range(30):
        middle = (inside + outside) / 2
        if (problem.outcomes(middle) / problem.sigma)[1:].max() <= -_EDGE_MARGIN:
            inside = middle
        else:
            outside = middle
    return inside
