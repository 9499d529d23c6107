"""The joint chance constraint that keeps an experiment within the budget."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any
from weakref import WeakSet

import torch
from botorch.acquisition import AcquisitionFunction
from botorch.exceptions import UnsupportedError
from botorch.models.model import Model
from torch import Tensor

from botorch_vabo.acquisition._bands import Bands, Marginals, required_log_odds
from botorch_vabo.acquisition._callers import (
    begins_a_sequence,
    intended_point,
    is_cyclic,
    returned_anyway,
    search_under_way,
)
from botorch_vabo.acquisition._model_marginals import predict, require_independent
from botorch_vabo.acquisition._pending import checked_pending
from botorch_vabo.acquisition._region import Box, LinearConstraints
from botorch_vabo.acquisition._scorer import AutogradScorer, Scorer
from botorch_vabo.acquisition._search import (
    ConstrainedSearch,
    NothingAdmissibleError,
    require_single_point,
)
from botorch_vabo.acquisition._training_data import (
    pending_in_baseline,
    pending_points,
    scales_by_data,
    seen_points,
)
from botorch_vabo.budget import StepTerms, ViolationBudget, column_of, next_terms
from botorch_vabo.risk.cautious_gp import predictor_of, without_fantasies

# In units of the margin: well above what SLSQP's tolerance and the dtype's rounding leave over.
_SLIVER, _SLIVER_IN_FLOAT32 = 1e-4, 1e-2
_WAY_BACK = 20.0  # in margins a range: about as steep far out as at the edge
_WARNED: WeakSet[ViolationBudget] = WeakSet()  # a loop makes a new model at every step


class BudgetChanceConstraint(torch.nn.Module):
    r"""∏ P(violation of limit i <= its allowance) >= 1 − ε, for any acquisition function.

    The allowances and ε are those of the budget's next step, also after it is charged again. If
    points are pending, they are those of the step after these. That includes the pending points
    of the acquisition function that was last optimized under this constraint.

    Args:
        model: A `CautiousGP` or a `ModelList` of them, whose fantasies are ignored; or a fitted
            BoTorch model with independent Gaussian outcomes, or a fully Bayesian mixture of such.
            Any other posterior is refused.
        budget: The ledger of the run.
        observation_noise: The ledger charges measurements, so their noise is part of the risk.
            `Limit.noise` and the noise of a `CautiousGP` always count. Set this to count the
            likelihood of another model too.
        X_pending: `p x d` points that were handed out and are not charged yet.

    Example:
        >>> constraint = BudgetChanceConstraint(model, budget)
        >>> x, value = optimize_acqf(
        ...     acqf, bounds, q=1, num_restarts=10, raw_samples=512,
        ...     nonlinear_inequality_constraints=constraint.nonlinear_inequality_constraints,
        ...     ic_generator=constraint.ic_generator,
        ... )
    """

    def __init__(
        self,
        model: Model,
        budget: ViolationBudget,
        *,
        observation_noise: bool = False,
        X_pending: Tensor | None = None,
    ) -> None:
        super().__init__()
        self.model, self.budget = without_fantasies(model), budget
        self.observation_noise = observation_noise
        self._columns = sorted({column_of(limit, model.num_outputs) for limit in budget.limits})
        self._followed: list[AcquisitionFunction] = []
        self._pending: Sequence[Callable[[StepTerms], float]] = ()
        self._state: tuple[int, list[list[float]]] | None = None
        self._predictions = 0
        self._vet()
        _warn_of_a_guessed_scale(self.model, budget)
        self.set_X_pending(X_pending)
        self._refresh()

    def set_X_pending(self, X_pending: Tensor | None = None) -> None:
        """Replace the constraint's own pending points."""
        self.X_pending = checked_pending(X_pending, self.model)

    def forward(self, X: Tensor) -> Tensor:
        """A smooth value for `... x d` points, of shape `...`; >= 0 exactly where admissible."""
        X = intended_point(X)
        if (search := search_under_way()) is not None:  # its starts may be the user's own
            require_single_point(search.q)
            if not self._belongs_to(search.acq_function):
                self._follow(search.acq_function)
        margin = self._margin_at(X)
        if not X.requires_grad and not (margin >= 0).all():
            self._require_admissible_ends()
        if (margin < 0).any() and (predictor := predictor_of(self.model)) is not None:
            # Far from the data the risk levels off, and a solver that jumps there needs a way back.
            remoteness = predictor.remoteness(X.reshape(-1, X.shape[-1]))
            margin = margin - _WAY_BACK * remoteness * margin.clamp_max(0.0).tanh().square()
        # Solvers end a hair to either side of zero. Zero is therefore moved a hair inside the
        # admissible set, and the sliver in between reads as zero while keeping its gradient.
        shifted = margin - (_SLIVER if X.dtype == torch.float64 else _SLIVER_IN_FLOAT32)
        value = shifted - torch.where((margin >= 0) & (shifted < 0), shifted, 0.0).detach()
        return value.to(X.dtype).view(X.shape[:-1])

    def probability(self, X: Tensor) -> Tensor:
        """The joint probability of staying within the allowances: `... x d` gives `...`."""
        return self._log_odds(self._predict(X)).sigmoid().to(X.dtype).view(X.shape[:-1])

    @property
    def nonlinear_inequality_constraints(self) -> list[tuple[Callable, bool]]:
        """The argument of that name for `optimize_acqf`."""
        return [(self, True)]

    def ic_generator(
        self,
        acq_function: AcquisitionFunction,
        bounds: Tensor,
        q: int = 1,
        num_restarts: int = 10,
        raw_samples: int = 512,
        fixed_features: Mapping[int, float | Tensor] | None = None,
        options: Mapping[str, Any] | None = None,
        inequality_constraints: LinearConstraints = None,
        equality_constraints: LinearConstraints = None,
        nonlinear_inequality_constraints: object = None,
    ) -> Tensor:
        """`num_restarts x 1 x d` admissible starts: the argument of that name for `optimize_acqf`.

        Raises:
            NoSafePointError: If no admissible point was found.
        """
        require_single_point(q)
        self._require_in_force(acq_function, bounds)
        box = Box(bounds, fixed_features, inequality_constraints, equality_constraints)
        search = ConstrainedSearch(acq_function, self, box)
        return search.starts(num_restarts, raw_samples, (options or {}).get("seed")).unsqueeze(-2)

    def _require_admissible_ends(self) -> None:
        if (ends := returned_anyway()) is not None and not (self._margin_at(ends) >= 0).all():
            raise NothingAdmissibleError(
                "A restart ended at a point that is not admissible, and with "
                "return_best_only=False BoTorch would hand it out. Pass "
                "gen_candidates=gen_candidates_vabo, whose restarts all end admissible."
            )

    def _require_in_force(self, acq_function: AcquisitionFunction, bounds: Tensor) -> None:
        """Admissible starts are worth nothing to a solver that is not given the constraint."""
        if is_cyclic():
            raise UnsupportedError(
                "optimize_acqf_cyclic takes no nonlinear constraint, so it would ignore the chance "
                "constraint. Use optimize_acqf with sequential=True."
            )
        search, own = search_under_way(), any(map(self._belongs_to, acq_function.modules()))
        if search is not None and not (own or self._is_among(search, bounds.mean(0))):
            raise UnsupportedError(
                "This search starts from admissible points, but nothing keeps it among them. Pass "
                "nonlinear_inequality_constraints=constraint.nonlinear_inequality_constraints too."
            )

    def _is_among(self, search: Any, x: Tensor) -> bool:
        """Whether a nonlinear constraint of the search is such a one, or calls this one."""
        before = self._predictions
        with torch.no_grad():
            for constraint, is_of_one_point in search.nonlinear_inequality_constraints or ():
                if isinstance(getattr(constraint, "__self__", constraint), BudgetChanceConstraint):
                    return True
                constraint(x if is_of_one_point else x[None])
        return self._predictions > before

    def _follow(self, acq_function: AcquisitionFunction) -> None:
        """Count its pending points from now on."""
        # One that wraps another, as a penalty does, may not pass on where that keeps them.
        within = [f for f in acq_function.modules() if isinstance(f, AcquisitionFunction)]
        self._followed = [] if any(map(self._belongs_to, within)) else within
        if any(pending_in_baseline(f) is not None for f in self._followed) and begins_a_sequence():
            raise UnsupportedError(
                f"BoTorch forgets the X_pending of {type(acq_function).__name__} after the first "
                "point of a batch. Give the pending points to the BudgetChanceConstraint instead."
            )

    def _vet(self, *further_columns: int) -> None:
        """Refuse an unsuitable model now if it keeps training data, else at its first use."""
        self._columns = sorted({*self._columns, *further_columns})
        self._vetted = False
        if predictor_of(self.model) is None and (seen := seen_points(self.model)) is not None:
            with torch.no_grad():
                self._predict(seen.mean(0, keepdim=True))

    def _refresh(self) -> None:
        """Bring the terms up to date with the budget and the pending points."""
        theirs = (found for f in self._followed if (found := pending_points(f)) is not None)
        parts = [p for p in (self.X_pending, max(theirs, key=len, default=None)) if p is not None]
        state = self.budget.step, [point for part in parts for point in part.tolist()]
        if state != self._state:
            points = [point for part in parts for point in part.split(1) if len(point)]
            with torch.no_grad():
                self._pending = [partial(_risk_under, self._predict(point)) for point in points]
            self._terms = next_terms(self.budget, self._pending)
            self._bands = Bands(self._terms.limits, self._terms.allowances)
            self._state = state

    def _predict(self, X: Tensor) -> Marginals:
        if not X.is_floating_point():
            raise ValueError(f"X must be a floating-point tensor, got {X.dtype}.")
        points, self._predictions = X.reshape(-1, X.shape[-1]), self._predictions + 1
        if not self._vetted:
            require_independent(self.model, points[:1], self._columns)
            self._vetted = True
        return predict(self.model, points, self.budget.limits, self.observation_noise)

    def _log_odds(self, marginals: Marginals) -> Tensor:
        self._refresh()
        return self._bands.log_odds(marginals)

    def _margin_at(self, X: Tensor) -> Tensor:
        return self._margin(self._predict(X))

    def _margin(self, marginals: Marginals) -> Tensor:
        """The log odds above those required, compressed so that both tails stay well scaled."""
        log_odds = self._log_odds(marginals)
        return torch.asinh(log_odds - required_log_odds(self._terms.epsilon))

    def _belongs_to(self, acq_function: torch.nn.Module) -> bool:
        return getattr(acq_function, "chance_constraint", None) is self

    def _scorer(self, acq_function: AcquisitionFunction, box: Box) -> Scorer:
        """Its values and this constraint's margins over the box. Its pending points now count."""
        self._follow(acq_function)
        self._refresh()
        if self._belongs_to(acq_function):
            return acq_function._scorer(box)  # type: ignore[operator]

        def scores(points: Tensor) -> tuple[Tensor, Tensor]:
            X = box.from_region(points)
            return acq_function(X.unsqueeze(-2)).double(), self._margin_at(X)

        return AutogradScorer(scores)


def _warn_of_a_guessed_scale(model: Model, budget: ViolationBudget) -> None:
    if budget in _WARNED or predictor_of(model) is not None or not scales_by_data(model):
        return
    if (seen := seen_points(model)) is not None and len(seen) <= seen.shape[-1]:
        _WARNED.add(budget)
        warnings.warn(
            f"This {type(model).__name__} takes its scale from its data, and {len(seen)} point(s) "
            f"in {seen.shape[-1]} dimension(s) cannot show how steep the plant is. It may call any "
            "step safe, and overrun the budget many times over. Use CautiousGP, or state the "
            "kernel's hyperparameters.",
            stacklevel=3,
        )


def _risk_under(marginals: Marginals, terms: StepTerms) -> float:
    return float((-Bands(terms.limits, terms.allowances).log_odds(marginals)).sigmoid())
