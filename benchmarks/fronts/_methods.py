"""Our method and its peer, on two objectives."""

from operator import itemgetter
from typing import Any

import numpy as np
import torch
from botorch.acquisition.multi_objective.logei import qLogNoisyExpectedHypervolumeImprovement
from botorch.acquisition.multi_objective.objective import WeightedMCMultiOutputObjective
from botorch.optim import optimize_acqf

from ..methods import Method, Proposal
from ..methods._botorch import default_gp, unit_cube
from ..methods._vabo import Vabo
from ..problems import Array, Setup
from ._problems import Front

_OBJECTIVES = ("f1", "f2")


class VaboDefault(Vabo):
    """`Study`, left to choose its own thresholds."""

    def __init__(self, setup: Setup, front: Front) -> None:
        self.front = front
        super().__init__(setup)

    def _goal(self) -> dict[str, Any]:
        return {"minimize": list(_OBJECTIVES)}

    def _objectives(self, x: Array, f: float, g: Array) -> dict[str, float]:
        return dict(zip(_OBJECTIVES, self.front.objectives(x, f, g).tolist(), strict=True))


class VaboWithThresholds(VaboDefault):
    """`Study`, told the reference point as the peer is."""

    def _goal(self) -> dict[str, Any]:
        thresholds = dict(zip(_OBJECTIVES, self.front.reference.tolist(), strict=True))
        return super()._goal() | {"thresholds": thresholds}


class QLogNEHVI(Method):
    """BoTorch's constrained qLogNEHVI on its default GP, with no budget."""

    def __init__(self, setup: Setup, front: Front) -> None:
        super().__init__(setup)
        self.front = front
        torch.manual_seed(setup.seed)

    def ask(self, count: int, ambient: float | None) -> list[Proposal]:
        problem = self.setup.problem
        unit_X, f, g = problem.to_unit(self.X), self.Y[:, 0], self.Y[:, 1:]
        Y = np.hstack([self.front.objectives(self.X, f, g), g])
        acquisition = qLogNoisyExpectedHypervolumeImprovement(
            default_gp(unit_X, Y, maxiter=50),
            ref_point=(-self.front.reference).tolist(),
            X_baseline=torch.tensor(unit_X),
            objective=WeightedMCMultiOutputObjective(-torch.ones(2).double(), outcomes=[0, 1]),
            constraints=[itemgetter((..., k)) for k in range(2, Y.shape[1])],
            prune_baseline=True,
        )
        unit, _ = optimize_acqf(
            acquisition,
            unit_cube(problem.dim),
            q=1,
            num_restarts=4,
            raw_samples=512,
            options={"maxiter": 40},
            retry_on_optimization_warning=False,
        )
        return [Proposal(problem.from_unit(unit[0].numpy()))]


METHODS = {"vabo": VaboWithThresholds, "vabo_default": VaboDefault, "qlognehvi": QLogNEHVI}
