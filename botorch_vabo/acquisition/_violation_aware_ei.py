"""Constrained expected improvement under a violation budget."""

from collections.abc import Callable

import torch
from botorch.acquisition.analytic import AnalyticAcquisitionFunction
from botorch.models.model import Model
from botorch.utils.transforms import t_batch_mode_transform
from torch import Tensor

from botorch_vabo import _checks
from botorch_vabo.acquisition._bands import Bands
from botorch_vabo.acquisition._chance_constraint import BudgetChanceConstraint
from botorch_vabo.acquisition._closed_form import ClosedFormLandscape
from botorch_vabo.acquisition._landscape import AutogradLandscape, Landscape
from botorch_vabo.acquisition._marginals import Marginals
from botorch_vabo.acquisition._region import Box
from botorch_vabo.budget import ViolationBudget
from botorch_vabo.models import CautiousGP, CautiousPredictor

_PENALTY = 100.0  # a steeper wall multiplies the iterations that SLSQP needs along the edge


class ViolationAwareEI(AnalyticAcquisitionFunction):
    r"""log CEI(x) = log EI(x) + Σ log P(limit i is met at x), with its chance constraint.

    At admissible points of a Gaussian model this equals BoTorch's
    `LogConstrainedExpectedImprovement`. Outside them it falls by 100 times the squared shortfall
    in log odds, so that forgetting the constraint does not silently give plain CEI.

    Xu, Jones, Svetozarevic, Laughman and Chakrabarty, "VABO: Violation-Aware Bayesian Optimization
    for Closed-Loop Control Performance Optimization with Unmodeled Constraints", arXiv:2110.07479.

    Args:
        model: A model of the objective and the limited outcomes; see `BudgetChanceConstraint`.
        best_f: The best objective among the feasible points so far.
        objective_index: The objective's column.
        budget: The ledger of the run.
        maximize: Whether larger objectives are better, as elsewhere in BoTorch.
        observation_noise: See `BudgetChanceConstraint`.

    Example:
        >>> acqf = ViolationAwareEI(model, best_f, objective_index=0, budget=budget, maximize=False)
        >>> x, value = optimize_vabo(acqf, bounds)
    """

    _log: bool = True
    best_f: Tensor

    def __init__(
        self,
        model: Model,
        best_f: float | Tensor,
        objective_index: int,
        budget: ViolationBudget,
        maximize: bool = True,
        *,
        observation_noise: bool = False,
    ) -> None:
        super().__init__(model=model, allow_multi_output=True)
        self.objective_index = _checks.whole_number("objective_index", objective_index, minimum=0)
        if objective_index >= model.num_outputs:
            raise ValueError(
                f"objective_index is {objective_index}, but the model has only "
                f"{model.num_outputs} outcomes (counted from 0)."
            )
        self.maximize = maximize
        best_f = _checks.number("best_f, the best feasible objective so far,", best_f)
        self.register_buffer("best_f", torch.tensor(best_f, dtype=torch.float64))
        self.chance_constraint = BudgetChanceConstraint(
            model, budget, observation_noise=observation_noise
        )
        self.chance_constraint._vet(objective_index)
        self._feasible = Bands(budget.limits)

    @t_batch_mode_transform(expected_q=1, assert_output_shape=False)  # type: ignore[arg-type]
    def forward(self, X: Tensor) -> Tensor:
        """The values at `... x 1 x d` points, of shape `...`."""
        marginals = self.chance_constraint._predict(X)
        shortfall = self.chance_constraint._margin(marginals).clamp_max(0.0).sinh()
        value = self._log_cei(marginals) - _PENALTY * shortfall.square()
        return value.clamp_min(torch.finfo(X.dtype).min).to(X.dtype).view(X.shape[:-2])

    @property
    def nonlinear_inequality_constraints(self) -> list[tuple[Callable, bool]]:
        """The argument of that name for `optimize_acqf`."""
        return self.chance_constraint.nonlinear_inequality_constraints

    @property
    def ic_generator(self) -> Callable[..., Tensor]:
        """The argument of that name for `optimize_acqf`."""
        return self.chance_constraint.ic_generator

    def _landscape(self, box: Box) -> Landscape:
        """log CEI and the constraint's margin over the box, from one shared prediction."""
        constraint, model = self.chance_constraint, self.model
        constraint._refresh()
        if isinstance(model, CautiousGP):
            return ClosedFormLandscape(
                CautiousPredictor(model),
                (box.origin, box.width),
                (self.objective_index, float(self.best_f), self.maximize),
                constraint._terms,
            )

        def scores(points: Tensor) -> tuple[Tensor, Tensor]:
            marginals = constraint._predict(box.from_region(points))
            return self._log_cei(marginals), constraint._margin(marginals)

        return AutogradLandscape(scores)

    def _log_cei(self, marginals: Marginals) -> Tensor:
        log_feasible = self._feasible.log_probability(marginals)
        return marginals.over_ensemble(self._log_ei(marginals) + log_feasible)

    def _log_ei(self, marginals: Marginals) -> Tensor:
        mean = marginals.mean[..., self.objective_index, :]
        deviation = marginals.deviation[..., self.objective_index, :]
        gain = mean - self.best_f if self.maximize else self.best_f - mean
        return marginals.log_improvement(gain / deviation, deviation)
