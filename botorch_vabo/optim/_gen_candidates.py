"""The batched solver in the form that `optimize_acqf` takes."""

from collections.abc import Callable, Mapping
from typing import Any

import torch
from botorch.acquisition import AcquisitionFunction
from botorch.exceptions import UnsupportedError
from torch import Tensor

from botorch_vabo.acquisition import (
    Box,
    BudgetChanceConstraint,
    ConstrainedSearch,
    LinearConstraints,
    NothingAdmissibleError,
    require_single_point,
    score,
)
from botorch_vabo.optim._optimize import value_unit
from botorch_vabo.optim._sqp import climb


def gen_candidates_vabo(
    initial_conditions: Tensor,
    acquisition_function: AcquisitionFunction,
    lower_bounds: Tensor,
    upper_bounds: Tensor,
    inequality_constraints: LinearConstraints = None,
    equality_constraints: LinearConstraints = None,
    nonlinear_inequality_constraints: list[tuple[Callable, bool]] | None = None,
    options: Mapping[str, Any] | None = None,
    fixed_features: Mapping[int, float | Tensor] | None = None,
    timeout_sec: float | None = None,
) -> tuple[Tensor, Tensor]:
    """The solver of `optimize_vabo`, as `gen_candidates` for BoTorch's `optimize_acqf`.

    It advances all restarts together, so set `options={"batch_limit": num_restarts}`. Its work is
    bounded by `options["maxiter"]`; `timeout_sec` is refused, as results would not repeat.

    Example:
        >>> x, value = optimize_acqf(
        ...     acqf, bounds, q=1, num_restarts=10, raw_samples=512,
        ...     nonlinear_inequality_constraints=acqf.nonlinear_inequality_constraints,
        ...     ic_generator=acqf.ic_generator,
        ...     gen_candidates=gen_candidates_vabo, options={"batch_limit": 10},
        ... )
    """
    require_single_point(initial_conditions.shape[-2])
    constraints = [constraint for constraint, _ in nonlinear_inequality_constraints or ()]
    if len(constraints) != 1 or not isinstance(constraints[0], BudgetChanceConstraint):
        raise UnsupportedError(
            "gen_candidates_vabo needs the BudgetChanceConstraint as the only nonlinear "
            "constraint. For further ones, use the default solver of optimize_acqf."
        )
    if timeout_sec is not None:
        raise UnsupportedError('gen_candidates_vabo takes options={"maxiter": n}, not a timeout.')
    bounds = torch.stack([lower_bounds, upper_bounds])
    box = Box(bounds, fixed_features, inequality_constraints, equality_constraints)
    search = ConstrainedSearch(acquisition_function, constraints[0], box)
    scorer = search.scorer
    starts = box.to_region(initial_conditions.reshape(-1, bounds.shape[-1]))
    starts = starts.clip(box.region.low, box.region.high)
    ends = climb(
        scorer,
        box.region,
        starts,
        unit=value_unit(acquisition_function, score(scorer, starts).values),
        max_iterations=(options or {}).get("maxiter"),
    )
    candidates = box.handed_out(ends.points)
    with torch.no_grad():
        sound = torch.tensor([search.may_hand_out(x) for x in candidates])
        if not sound.any():
            raise NothingAdmissibleError(
                "No restart ended at an admissible point within the bounds and the linear "
                "constraints. Take the starts from `ic_generator`."
            )
        candidates[~sound] = candidates[sound][0]  # the caller expects one for each restart
        candidates = candidates.view_as(initial_conditions)
        return candidates, acquisition_function(candidates)
