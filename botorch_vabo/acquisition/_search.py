"""An acquisition function under the chance constraint, as the solvers see it."""

from collections.abc import Callable, Sequence
from itertools import cycle, islice
from typing import Protocol

import numpy as np
import torch
from botorch.acquisition import AcquisitionFunction
from botorch.exceptions import CandidateGenerationError, UnsupportedError
from botorch.models.model import Model
from torch import Tensor

from botorch_vabo._errors import NoSafePointError
from botorch_vabo.acquisition._bands import Marginals
from botorch_vabo.acquisition._region import Box
from botorch_vabo.acquisition._scorer import Scorer
from botorch_vabo.acquisition._starts import Scored, choose_starts, screen
from botorch_vabo.acquisition._training_data import seen_points
from botorch_vabo.budget import StepTerms, ViolationBudget, book_fallback

WAYS_OUT = (
    "Add a measured point that is feasible with some margin and lies within the bounds, "
    "constraints and fixed features; or state `typical_range`, `noise` or lengthscales if you "
    "know them; or accept a larger budget or delta."
)


class NothingAdmissibleError(NoSafePointError, CandidateGenerationError):
    """A refusal within one of BoTorch's optimizers. Its mixed search then skips the level."""


class _Constraint(Protocol):
    """What a search needs of the `BudgetChanceConstraint`, which in turn searches for starts."""

    model: Model
    budget: ViolationBudget
    _terms: StepTerms
    _pending: Sequence[Callable[[StepTerms], float]]

    def forward(self, X: Tensor) -> Tensor: ...
    def _predict(self, X: Tensor) -> Marginals: ...
    def _log_odds(self, marginals: Marginals) -> Tensor: ...
    def _scorer(self, acq_function: AcquisitionFunction, box: Box) -> Scorer: ...


class ConstrainedSearch:
    """An acquisition function under a chance constraint and within a box."""

    def __init__(
        self, acq_function: AcquisitionFunction, constraint: _Constraint, box: Box
    ) -> None:
        self.constraint, self.box = constraint, box
        self.scorer = constraint._scorer(acq_function, box)

    @property
    def terms(self) -> StepTerms:
        """What the point may do, beside any that are pending."""
        return self.constraint._terms

    def screen(self, count: int, seed: int | None) -> Scored:
        """Score about `count` samples. The seed is by default the number of the point's step."""
        constraint, box = self.constraint, self.box
        seen = seen_points(constraint.model)
        if seen is None:
            seen = box.bounds[:0]
        elif seen.shape[-1] != box.bounds.shape[-1]:
            raise ValueError(
                f"bounds must have shape 2 x {seen.shape[-1]}, got {box.bounds.shape}."
            )
        step = constraint.budget.step + len(constraint._pending)
        rng = np.random.default_rng(step if seed is None else seed)
        return screen(self.scorer, box.region, box.to_region(seen), count, rng)

    def starts(self, count: int, samples: int, seed: int | None) -> Tensor:
        """`count x d` admissible starts."""
        chosen = choose_starts(self.screen(samples, seed), count).admissible()
        sound = filter(self.may_hand_out, self.box.handed_out(chosen.points))
        starts = list(islice(sound, count))
        if not starts:
            raise NothingAdmissibleError(
                "No admissible point was found to start from. `optimize_vabo` would fall back on "
                f"the safest feasible point seen, if delta covers its risk. {self.ways_out}"
            )
        return torch.stack(list(islice(cycle(starts), count)))

    @property
    def ways_out(self) -> str:
        if not self.constraint._pending:
            return WAYS_OUT
        return (
            f"{WAYS_OUT} Pending points hold part of the budget: wait for their readings, or "
            "share it evenly with `ViolationBudget(..., batch_size=...)`."
        )

    def book(self, fallback_risk: float) -> None:
        """Note in the budget that a point was handed out: as a fallback, or else with 0."""
        book_fallback(self.constraint.budget, fallback_risk, self.constraint._pending)

    @torch.no_grad()
    def may_hand_out(self, x: Tensor) -> bool:
        """The last check, on the very tensor that is handed out and in its own dtype."""
        return bool(self.box.holds(x.unsqueeze(0)) and self.constraint.forward(x) >= 0)

    @torch.no_grad()
    def risks(self, points: Tensor) -> Tensor:
        """The float64 risks of `n x d` points. One that the model cannot judge is 1."""
        log_odds = self.constraint._log_odds(self.constraint._predict(points))
        return (-log_odds).sigmoid().nan_to_num(1.0)


def require_single_point(q: int) -> None:
    if q != 1:
        raise UnsupportedError(
            f"The chance constraint opens the allowance to one experiment, so q = {q} chosen "
            "jointly could overrun the budget. Pass `sequential=True`, or use "
            "`Study.ask_batch`."
        )
