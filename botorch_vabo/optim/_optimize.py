"""Choosing the next point of a BoTorch loop."""

import warnings
from collections.abc import Mapping

import numpy as np
import torch
from botorch.acquisition import AcquisitionFunction
from torch import Tensor

from botorch_vabo import _checks
from botorch_vabo._errors import FallbackWarning, NoSafePointError
from botorch_vabo.acquisition import (
    Box,
    BudgetChanceConstraint,
    ConstrainedSearch,
    LinearConstraints,
    choose_starts,
    feasible_points,
    is_log_valued,
    score,
)
from botorch_vabo.budget import choose_fallback
from botorch_vabo.models import Array
from botorch_vabo.optim._sqp import RAW_SAMPLES, RESTARTS, refine

MAX_GRID_POINTS = 2_000_000  # more would take minutes and gigabytes


class Candidate(tuple[Tensor, Tensor]):
    """The pair `x, value`, as `optimize_acqf` returns it, with the safety of `x` attached.

    Attributes:
        risk: The model's probability that a violation at `x` exceeds its allowance.
        fallback: True if nothing was admissible, so `x` is the safest point already seen to be
            feasible, and its risk is above ε.
    """

    risk: float
    fallback: bool

    @property
    def admissible(self) -> bool:
        """Whether `x` meets the chance constraint."""
        return not self.fallback


def optimize_vabo(
    acq_function: AcquisitionFunction,
    bounds: Tensor,
    *,
    constraint: BudgetChanceConstraint | None = None,
    num_restarts: int = RESTARTS,
    raw_samples: int = RAW_SAMPLES,
    candidates: Tensor | None = None,
    grid: int | None = None,
    fixed_features: Mapping[int, float] | None = None,
    inequality_constraints: LinearConstraints = None,
    equality_constraints: LinearConstraints = None,
    seed: int | None = None,
) -> Candidate:
    """Maximise an acquisition function over the admissible points.

    The default solver is gradient-based multi-start. If it fails, the best admissible sample is
    returned, with a warning. If nothing is admissible, the safest point already seen to be
    feasible is returned, marked as a fallback and with a `FallbackWarning`, provided that what is
    left of δ covers its risk. The `charge` of its step takes that risk from δ.

    Args:
        acq_function: A `ViolationAwareEI`, or any acquisition function if `constraint` is given.
        bounds: The `2 x d` box.
        constraint: The chance constraint; by default that of the `ViolationAwareEI`.
        num_restarts: The number of starts of the solver.
        raw_samples: The number of samples that the starts are chosen from.
        candidates: Choose among these `n x d` points instead.
        grid: Choose on a grid with this many points along each input instead, as the paper does.
        fixed_features: Inputs to hold at a value, by index.
        inequality_constraints: Linear constraints, as for `optimize_acqf`.
        equality_constraints: Linear equalities, as for `optimize_acqf`.
        seed: The seed of the samples; by default its step's number. Global state is not used.

    Returns:
        The `1 x d` point and its acquisition value, as a pair with `risk` and `fallback`.

    Raises:
        NoSafePointError: If nothing is admissible and δ covers no feasible point seen.
    """
    constraint = constraint or getattr(acq_function, "chance_constraint", None)
    if constraint is None:
        raise ValueError("Pass a ViolationAwareEI, or `constraint=BudgetChanceConstraint(...)`.")
    if candidates is not None and grid is not None:
        raise ValueError("Give `candidates` or `grid`, not both.")
    _checks.whole_number("num_restarts", num_restarts, minimum=1)
    _checks.whole_number("raw_samples", raw_samples, minimum=1)
    box = Box(bounds, fixed_features, inequality_constraints, equality_constraints)
    search = ConstrainedSearch(acq_function, constraint, box)
    scorer = search.scorer
    if candidates is None and grid is None:
        scored = search.screen(raw_samples, seed)
        unit = value_unit(acq_function, scored.admissible().values)
        scored += refine(scorer, box.region, choose_starts(scored, num_restarts), unit)
        ranked = box.handed_out(scored.admissible().points)
    else:
        points = _finite_set(box, candidates, grid, fixed_features)
        scored = score(scorer, box.to_region(points))
        order = np.argsort(-scored.values, kind="stable")
        ranked = points[order[scored.margins[order] >= 0]]
    x = next(filter(search.may_hand_out, ranked), None)
    x = (_fallback(search) if x is None else x).unsqueeze(0).clone()
    with torch.no_grad():
        result = Candidate((x, acq_function(x.unsqueeze(0)).squeeze(0)))
    result.risk, result.fallback = float(search.risks(x)), not search.may_hand_out(x[0])
    search.book(result.risk if result.fallback else 0.0)
    if result.fallback:
        warnings.warn(
            "No point is admissible. This is the safest point already seen to be feasible; its "
            f"risk is {result.risk:.3g}, where a new point may take {search.terms.epsilon:.3g}"
            f". Charging it takes that from delta, and leaves less to later steps. "
            f"{search.ways_out}",
            FallbackWarning,
            stacklevel=2,
        )
    return result


def value_unit(acq_function: AcquisitionFunction, values: Array) -> float:
    """A change in the acquisition value that counts as large."""
    values = values[np.isfinite(values)]
    if is_log_valued(acq_function) or len(values) < 2:
        return 1.0
    return float(values.std()) or 1.0


def _finite_set(
    box: Box, candidates: Tensor | None, grid: int | None, fixed: Mapping[int, float] | None
) -> Tensor:
    d = box.bounds.shape[-1]
    if candidates is None:
        count = _checks.whole_number("grid", grid, minimum=2)
        if count ** int(box.region.free.sum()) > MAX_GRID_POINTS:
            raise ValueError(
                f"A grid of {count} points along each input exceeds {MAX_GRID_POINTS} points. "
                "Use a coarser one, or the default solver."
            )
        axes = [np.linspace(0, 1, count) if free else np.zeros(1) for free in box.region.free]
        points = box.handed_out(np.stack(np.meshgrid(*axes, indexing="ij"), -1).reshape(-1, d))
    else:
        if candidates.ndim != 2 or candidates.shape[-1] != d or not candidates.isfinite().all():
            raise ValueError(f"candidates must be finite, of shape `n x {d}`: {candidates.shape}.")
        points = candidates.detach().to(box.bounds).clone()
        for index in fixed or {}:
            points[:, index] = box.bounds[0, index]
    points = points[box.holds(points)]
    if len(points) == 0:
        raise ValueError("No candidate lies within the bounds and the linear constraints.")
    return points


def _fallback(search: ConstrainedSearch) -> Tensor:
    budget, box = search.constraint.budget, search.box
    points = feasible_points(search.constraint.model, budget.limits)
    points = box.bounds[:0] if points is None else points.to(box.bounds)
    points = points[box.holds(points)]
    if len(points) == 0:
        raise NoSafePointError(
            "No point is admissible, and the model has seen no feasible point in the search "
            f"space to fall back on, other than any that have since broken a limit. "
            f"{search.ways_out}"
        )
    terms, risks = search.terms, search.risks(points).tolist()
    if (chosen := choose_fallback(terms, risks)) is None:
        raise NoSafePointError(
            "No point is admissible, and repeating even the safest point seen has a risk of "
            f"{min(risks):.2g}, where {terms.remaining_risk:.2g} of delta = {budget.delta:g} is "
            f"left. {search.ways_out}"
        )
    return points[chosen]
