"""The joint chance constraint that keeps an experiment within the budget."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch
from botorch.acquisition import AcquisitionFunction
from botorch.exceptions import UnsupportedError
from botorch.models.model import Model
from torch import Tensor

from botorch_vabo._errors import NoSafePointError
from botorch_vabo.acquisition._bands import Bands, required_log_odds
from botorch_vabo.acquisition._landscape import AutogradLandscape, Landscape
from botorch_vabo.acquisition._marginals import Marginals, predict, require_independent
from botorch_vabo.acquisition._region import Box, LinearConstraints
from botorch_vabo.acquisition._starts import Scored, choose_starts, screen
from botorch_vabo.acquisition._training_data import seen_points
from botorch_vabo.budget import ViolationBudget, column_of, next_terms
from botorch_vabo.models import CautiousGP, CautiousPredictor

# In units of the margin: well above what SLSQP's tolerance and the dtype's rounding leave over.
_SLIVER, _SLIVER_IN_FLOAT32 = 1e-4, 1e-2
_WAY_BACK = 20.0  # in margins a range: about as steep far out as at the edge

WAYS_OUT = (
    "Add a measured point that is feasible with some margin and lies within the bounds, "
    "constraints and fixed features; or state `typical_range`, `noise` or lengthscales if you "
    "know them; or accept a larger budget or delta."
)


class BudgetChanceConstraint(torch.nn.Module):
    r"""∏ P(violation of limit i <= its allowance) >= 1 − ε, for any acquisition function.

    The allowances and ε are those of the budget's next step, also after it is charged again.

    Args:
        model: A `CautiousGP`, or a fitted BoTorch model with independent Gaussian outcomes, or a
            fully Bayesian mixture of such. Any other posterior is refused.
        budget: The ledger of the run.
        observation_noise: The ledger charges measurements, so their noise is part of the risk.
            `Limit.noise` and the noise of a `CautiousGP` always count. Set this to count the
            likelihood of another model too.

    Example:
        >>> constraint = BudgetChanceConstraint(model, budget)
        >>> x, value = optimize_acqf(
        ...     acqf, bounds, q=1, num_restarts=10, raw_samples=512,
        ...     nonlinear_inequality_constraints=constraint.nonlinear_inequality_constraints,
        ...     ic_generator=constraint.ic_generator,
        ... )
    """

    def __init__(
        self, model: Model, budget: ViolationBudget, *, observation_noise: bool = False
    ) -> None:
        super().__init__()
        self.model, self.budget, self.observation_noise = model, budget, observation_noise
        self._columns = sorted({column_of(limit, model.num_outputs) for limit in budget.limits})
        self._step: int | None = None
        self._refresh()
        self._vet()

    def forward(self, X: Tensor) -> Tensor:
        """A smooth value for `... x d` points, of shape `...`; >= 0 exactly where admissible."""
        margin = self._margin(self._predict(X))
        if isinstance(self.model, CautiousGP):
            # Far from the data the risk levels off, and a solver that jumps there needs a way back.
            remoteness = CautiousPredictor(self.model).remoteness(X.reshape(-1, X.shape[-1]))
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
    ) -> Tensor:
        """`num_restarts x 1 x d` admissible starts: the argument of that name for `optimize_acqf`.

        Raises:
            NoSafePointError: If no admissible point was found.
        """
        require_single_point(q)
        box = Box(bounds, fixed_features, inequality_constraints, equality_constraints)
        search = ConstrainedSearch(acq_function, self, box)
        scored = search.screen(raw_samples, (options or {}).get("seed"))
        starts = box.handed_out(choose_starts(scored, num_restarts).points)
        starts = starts[[search.may_hand_out(start) for start in starts]]
        if len(starts) == 0:
            raise NoSafePointError(
                "No admissible point was found to start from. `optimize_vabo` would fall back on "
                f"the safest feasible point seen, if delta covers its risk. {WAYS_OUT}"
            )
        return starts[torch.arange(num_restarts) % len(starts)].unsqueeze(-2)

    def _vet(self, *further_columns: int) -> None:
        """Refuse an unsuitable model now if it keeps training data, else at its first use."""
        self._columns = sorted({*self._columns, *further_columns})
        self._vetted = False
        if not isinstance(self.model, CautiousGP) and (seen := seen_points(self.model)) is not None:
            with torch.no_grad():
                self._predict(seen.mean(0, keepdim=True))

    def _refresh(self) -> None:
        if self.budget.step != self._step:
            self._terms = next_terms(self.budget)
            self._bands = Bands(self._terms.limits, self._terms.allowances)
            self._step = self.budget.step

    def _predict(self, X: Tensor) -> Marginals:
        if not X.is_floating_point():
            raise ValueError(f"X must be a floating-point tensor, got {X.dtype}.")
        self._refresh()
        points = X.reshape(-1, X.shape[-1])
        if not self._vetted:
            require_independent(self.model, points[:1], self._columns)
            self._vetted = True
        return predict(self.model, points, self.budget.limits, self.observation_noise)

    def _log_odds(self, marginals: Marginals) -> Tensor:
        return self._bands.log_odds(marginals)

    def _margin(self, marginals: Marginals) -> Tensor:
        """The log odds above those required, compressed so that both tails stay well scaled."""
        required = required_log_odds(self._terms.epsilon)
        return torch.asinh(self._log_odds(marginals) - required)

    def _landscape(self, acq_function: AcquisitionFunction, box: Box) -> Landscape:
        """The acquisition function's values and this constraint's margins over the box."""
        self._refresh()
        if getattr(acq_function, "chance_constraint", None) is self:
            return acq_function._landscape(box)  # type: ignore[operator]

        def scores(points: Tensor) -> tuple[Tensor, Tensor]:
            X = box.from_region(points)
            return acq_function(X.unsqueeze(-2)).double(), self._margin(self._predict(X))

        return AutogradLandscape(scores)


class ConstrainedSearch:
    """An acquisition function under a chance constraint and within a box, for the solvers."""

    def __init__(
        self, acq_function: AcquisitionFunction, constraint: BudgetChanceConstraint, box: Box
    ) -> None:
        self.constraint, self.box = constraint, box
        self.landscape = constraint._landscape(acq_function, box)

    def screen(self, count: int, seed: int | None) -> Scored:
        """Score about `count` samples. The seed is by default the budget's step."""
        constraint, box = self.constraint, self.box
        seen = seen_points(constraint.model)
        if seen is None:
            seen = box.bounds[:0]
        elif seen.shape[-1] != box.bounds.shape[-1]:
            raise ValueError(
                f"bounds must have shape 2 x {seen.shape[-1]}, got {box.bounds.shape}."
            )
        rng = np.random.default_rng(constraint.budget.step if seed is None else seed)
        return screen(self.landscape, box.region, box.to_region(seen), count, rng)

    @torch.no_grad()
    def may_hand_out(self, x: Tensor) -> bool:
        """The last check, on the very tensor that is handed out and in its own dtype."""
        return bool(self.box.holds(x.unsqueeze(0)) and self.constraint(x) >= 0)

    @torch.no_grad()
    def risks(self, points: Tensor) -> Tensor:
        """The float64 risks of `n x d` points. One that the model cannot judge is 1."""
        log_odds = self.constraint._log_odds(self.constraint._predict(points))
        return (-log_odds).sigmoid().nan_to_num(1.0)


def require_single_point(q: int) -> None:
    if q != 1:
        raise UnsupportedError(
            f"The chance constraint opens the allowance to one experiment, so q = {q} could "
            "overrun the budget. Use q = 1, or `Study.ask_batch`, which splits the budget."
        )
