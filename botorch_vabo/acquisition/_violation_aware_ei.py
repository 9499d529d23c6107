"""Constrained expected improvement under a violation budget."""

from collections.abc import Callable
from typing import Any, NoReturn

import torch
from botorch.acquisition.analytic import AnalyticAcquisitionFunction
from botorch.acquisition.input_constructors import acqf_input_constructor
from botorch.exceptions import UnsupportedError
from botorch.models.model import Model
from botorch.utils.transforms import t_batch_mode_transform
from torch import Tensor

from botorch_vabo import _checks
from botorch_vabo.acquisition._bands import Bands, Marginals
from botorch_vabo.acquisition._callers import Ranking, ranking_of
from botorch_vabo.acquisition._chance_constraint import BudgetChanceConstraint
from botorch_vabo.acquisition._closed_form import ClosedFormScorer
from botorch_vabo.acquisition._pending import log_share_left
from botorch_vabo.acquisition._region import Box
from botorch_vabo.acquisition._scorer import AutogradScorer, Scorer
from botorch_vabo.acquisition._search import WAYS_OUT, NothingAdmissibleError, require_single_point
from botorch_vabo.budget import ViolationBudget
from botorch_vabo.risk.cautious_gp import predictor_of, without_fantasies

_PENALTY = 100.0  # a steeper barrier multiplies the iterations that SLSQP needs along the edge
_CLIFF = 1e9  # beyond any log value that matters, and leaves float64 the digits to rank below it


class ViolationAwareEI(AnalyticAcquisitionFunction):
    r"""log CEI(x) = log EI(x) + Σ log P(limit i is met at x), with its chance constraint.

    At admissible points of a Gaussian model this equals BoTorch's
    `LogConstrainedExpectedImprovement`. Outside them it falls by 100 times the squared shortfall
    in log odds, so that forgetting the constraint does not silently give plain CEI. In
    BoTorch's discrete and mixed searches, they rank below every admissible point.

    Pending points share the budget and δ with x. To spread a batch out, CEI is multiplied by the
    share of the objective's variance at x that they leave.

    Xu, Jones, Svetozarevic, Laughman and Chakrabarty, "VABO: Violation-Aware Bayesian Optimization
    for Closed-Loop Control Performance Optimization with Unmodeled Constraints", arXiv:2110.07479.

    Args:
        model: A model of the objective and the limited outcomes; see `BudgetChanceConstraint`.
        best_f: The best objective among the feasible points so far.
        objective_index: The objective's column.
        budget: The ledger of the run.
        maximize: Whether larger objectives are better, as elsewhere in BoTorch.
        observation_noise: See `BudgetChanceConstraint`.
        X_pending: `p x d` points that were handed out and are not charged yet.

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
        X_pending: Tensor | None = None,
    ) -> None:
        if without_fantasies(model) is not model:
            raise UnsupportedError(
                "ViolationAwareEI takes a model of measured data, not a batch of fantasies. Pass "
                "the points that have no readings yet as X_pending."
            )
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
            model, budget, observation_noise=observation_noise, X_pending=X_pending
        )
        self.chance_constraint._vet(objective_index)
        self._feasible = Bands(budget.limits)
        self._chunks: tuple[object, int, bool] = (None, 0, False)

    @t_batch_mode_transform(assert_output_shape=False)  # type: ignore[arg-type]
    def forward(self, X: Tensor) -> Tensor:
        """The values at `... x 1 x d` points, of shape `...`."""
        if X.shape[-2] != 1:
            return self._value_of_batch(X)
        value, margin = self._scores(X)
        value = value - _PENALTY * margin.clamp_max(0.0).sinh().square()
        is_climbing = X.requires_grad and torch.is_grad_enabled()
        if not is_climbing and (ranking := ranking_of(X)) is not None:
            value = self._ranked(value, margin >= 0, ranking)
        return value.clamp_min(torch.finfo(X.dtype).min).to(X.dtype).view(X.shape[:-2])

    @property  # type: ignore[override]
    def X_pending(self) -> Tensor | None:
        """The `p x d` points that were handed out and are not charged yet, or None."""
        return self.chance_constraint.X_pending

    @X_pending.setter
    def X_pending(self, X_pending: Tensor | None) -> None:
        self.chance_constraint.set_X_pending(X_pending)

    def set_X_pending(self, X_pending: Tensor | None = None) -> None:
        """Replace the pending points."""
        self.X_pending = X_pending

    @property
    def nonlinear_inequality_constraints(self) -> list[tuple[Callable, bool]]:
        """The argument of that name for `optimize_acqf`."""
        return self.chance_constraint.nonlinear_inequality_constraints

    @property
    def ic_generator(self) -> Callable[..., Tensor]:
        """The argument of that name for `optimize_acqf`."""
        return self.chance_constraint.ic_generator

    def _value_of_batch(self, X: Tensor) -> Tensor:
        """The log sum of each point's CEI beside those before it. BoTorch's searches end on it."""
        if X.requires_grad or X.shape[:-2].numel() != 1:
            require_single_point(X.shape[-2])
        before, points, values = self.X_pending, X.view(X.shape[-2:]), []
        try:
            for i, point in enumerate(points):
                self.X_pending = points[:i] if before is None else torch.cat([before, points[:i]])
                values.append(self(point.unsqueeze(0)))
        finally:
            self.X_pending = before
        return torch.cat(values).logsumexp(0).view(X.shape[:-2])

    def _ranked(self, values: Tensor, admissible: Tensor, ranking: Ranking) -> Tensor:
        """Values by which no inadmissible point can be chosen."""
        if ranking.pool is not None:
            self._require_admissible(ranking.pool, admissible)
        return values.clamp_min(-_CLIFF).where(admissible, values.nan_to_num() - 2 * _CLIFF)

    def _require_admissible(self, pool: Tensor, admissible: Tensor) -> None:
        """Refuse at the last chunk of a pool, if none had an admissible point."""
        known, left, found = self._chunks
        if known is not pool or left <= 0:
            left, found = pool.shape[:-1].numel(), False
        left, found = left - admissible.numel(), found or bool(admissible.any())
        self._chunks = pool, left, found
        if left <= 0 and not found:
            raise NothingAdmissibleError(
                "None of the points that this search can return is admissible. "
                "`optimize_vabo(..., candidates=...)` would fall back on the safest feasible "
                f"point seen, if delta covers its risk. {WAYS_OUT}"
            )

    def _scores(self, X: Tensor) -> tuple[Tensor, Tensor]:
        """The values without the penalty, and the margins, from one shared prediction."""
        marginals = self.chance_constraint._predict(X)
        value = self._log_cei(marginals)
        if (pending := self.X_pending) is not None:
            points = X.reshape(-1, X.shape[-1])
            value = value + log_share_left(self.model, self.objective_index, points, pending)
        return value, self.chance_constraint._margin(marginals)

    def _scorer(self, box: Box) -> Scorer:
        """Those scores over the box."""
        if self.X_pending is not None or (predictor := predictor_of(self.model)) is None:
            return AutogradScorer(lambda points: self._scores(box.from_region(points)))
        self.chance_constraint._refresh()
        objective = (self.objective_index, float(self.best_f), self.maximize)
        terms = self.chance_constraint._terms
        return ClosedFormScorer(predictor, (box.origin, box.width), objective, terms)

    def _log_cei(self, marginals: Marginals) -> Tensor:
        log_feasible = self._feasible.log_probability(marginals)
        return marginals.over_ensemble(self._log_ei(marginals) + log_feasible)

    def _log_ei(self, marginals: Marginals) -> Tensor:
        mean = marginals.mean[..., self.objective_index, :]
        deviation = marginals.deviation[..., self.objective_index, :]
        gain = mean - self.best_f if self.maximize else self.best_f - mean
        return marginals.log_improvement(gain / deviation, deviation)


@acqf_input_constructor(ViolationAwareEI)
def _refuse_modular_generator(
    model: Model | None = None,
    X_pending: Tensor | None = None,
    target_fidelities: Any = None,
    best_f: Any = None,
    objective_index: Any = None,
    budget: Any = None,
    maximize: Any = None,
    observation_noise: Any = None,
) -> NoReturn:
    """BoTorch rejects a keyword that is not named here, which would hide the reason."""
    raise UnsupportedError(
        "ViolationAwareEI cannot be named in Ax's modular BoTorch generator. That passes no chance "
        "constraint to its optimizer, charges no budget, and transforms the outcomes that the "
        "limits apply to. Call `botorch_vabo.ax.use_vabo(client, ...)` instead."
    )
