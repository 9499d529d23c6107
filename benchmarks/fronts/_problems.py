"""Problems with two objectives, both minimised, and the conditions of a run on one."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import torch
from botorch.test_functions.multi_objective import ConstrainedBraninCurrin, DiscBrake
from botorch.utils.multi_objective import Hypervolume, infer_reference_point, is_non_dominated
from scipy.stats import rankdata

from ..problems import Array, Problem, Setup, draw_start, get_problem

HORIZON = 40
_FROM_BOTORCH = {"branin_currin": ConstrainedBraninCurrin, "disc_brake": DiscBrake}


@dataclass(frozen=True, eq=False)
class Front:
    """A problem and a second objective for it.

    Attributes:
        problem: The box, the first objective and the limits.
        second: Maps points and their constraints to the second objective. A plant has it among
            its readings, and need not run again.
        published_reference: The reference point, if the problem comes with one.
    """

    problem: Problem
    second: Callable[[Array, Array], Array]
    published_reference: Array | None = None

    def objectives(self, x: Array, f: float | Array, g: Array) -> Array:
        """Both of them, ``... x 2``, from what `problem` gave at `x`."""
        return np.stack([f, self.second(x, g)], axis=-1)

    @cached_property
    def surveyed(self) -> Array:
        """The objectives at the survey's feasible points."""
        X, Y = (part[self.problem.feasible] for part in self.problem.survey)
        return self.objectives(X, Y[:, 0], Y[:, 1:])

    @cached_property
    def reference(self) -> Array:
        """Unless published, the worst end of the survey's front plus a tenth of its extent."""
        if self.published_reference is not None:
            return self.published_reference
        return -infer_reference_point(_negated_front(self.surveyed)).numpy()

    def hypervolume(self, objectives: Array) -> float:
        return float(Hypervolume(-torch.tensor(self.reference)).compute(_negated_front(objectives)))

    def set_up(self, seed: int) -> Setup:
        """As for one objective, where a point is worse if its two ranks have a greater sum."""
        start = draw_start(self.problem, seed, rankdata(self.surveyed, axis=0).sum(axis=1))
        return Setup(self.problem, seed, start, self.problem.budgets, HORIZON)


def _negated_front(objectives: Array) -> torch.Tensor:
    """BoTorch maximises."""
    negated = -torch.tensor(objectives)
    return negated[is_non_dominated(negated)]


@cache
def get_front(name: str) -> Front:
    if name == "combustor":
        plant = get_problem(name)
        nox = plant.specs[0]
        return Front(plant, lambda x, g: nox.reading(g[..., 0]))

    function = _FROM_BOTORCH[name]()

    def objectives(x: Array) -> Array:
        return function.evaluate_true(torch.tensor(x)).numpy()

    def outcomes(x: Array) -> Array:
        slack = function.evaluate_slack_true(torch.tensor(x)).numpy()
        return np.concatenate([objectives(x)[..., :1], -slack], axis=-1)

    problem = Problem(function.bounds.numpy(), outcomes)
    return Front(problem, lambda x, g: objectives(x)[..., 1], function.ref_point.numpy())
