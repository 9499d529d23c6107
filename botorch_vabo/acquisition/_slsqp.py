"""What makes stock `optimize_acqf` fast, although its SLSQP takes one point at a time.

The restarts are compared in one batch beforehand, so SLSQP has only the best of them to finish. At
each of its points, the value and the constraint then share one prediction.
"""

import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import torch
from botorch.generation import gen_candidates_scipy
from torch import Tensor

from botorch_vabo.acquisition._callers import solver_run
from botorch_vabo.acquisition._landscape import MARGIN, VALUE, Landscape
from botorch_vabo.acquisition._region import Box, Region
from botorch_vabo.acquisition._starts import Scored
from botorch_vabo.models import Array

_EVALUATIONS = 25  # of the batch: enough to tell the basins apart, which is all that is needed
_BARRIER = 0.03  # in log value: about what each basin's top gives up to stay off the edge
_SOFT_BELOW = 0.05  # a margin below which the barrier is a parabola, so that it is finite outside
_FIRST_STEP = 0.01  # a share of the range; L-BFGS-B would begin with a step across the box
_TOLERANCE = 1e-4  # a relative gain at which a restart ends


class SharedPrediction:
    """The scores of the point that BoTorch's solver is at, computed once with their slopes.

    They are kept only within one run of the solver, during which nothing else can change.
    """

    def __init__(self) -> None:
        self._run: object | None = None
        self._point: Tensor | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), ()

    def evaluate(self, X: Tensor, landscape_over: Callable[[Box], Landscape]) -> Tensor | None:
        """The value and the margin at `X`, `1 x 2`, if it is the solver's single point."""
        if X.numel() != X.shape[-1] or not X.requires_grad or (run := solver_run()) is None:
            return None
        point = X.detach().reshape(1, -1).clone()
        if run is not self._run:
            unit_box = torch.cat([torch.zeros_like(point), torch.ones_like(point)])
            self._run, self._landscape = run, landscape_over(Box(unit_box))
        self._scores = self._landscape.scores_and_slopes(point.double().cpu().numpy())
        self._point = point
        return _as_function_of(X.reshape(1, -1), *self._scores)

    def recall(self, X: Tensor) -> Tensor | None:
        """The same, if the solver has just had it evaluated."""
        if self._point is None or not X.requires_grad or solver_run() is not self._run:
            return None
        points = X.reshape(-1, X.shape[-1])
        return _as_function_of(points, *self._scores) if points.equal(self._point) else None


class _Enough(Exception):
    """Ends the climb, whose solver can only limit iterations and not evaluations."""


def head_start(landscape: Landscape, region: Region, starts: Scored) -> Scored:
    """All points met while climbing from admissible starts together, under a log barrier.

    The region must have no linear constraints, and the values must be logarithms.
    """
    met = [starts]

    def merit(X: Tensor) -> Tensor:
        if len(met) > _EVALUATIONS:
            raise _Enough
        points = X[:, 0] * _FIRST_STEP
        at = points.detach().numpy().clip(region.low, region.high)
        scores, slopes = landscape.scores_and_slopes(at)
        if not (np.isfinite(scores).all() and np.isfinite(slopes).all()):
            raise _Enough
        met.append(Scored(at, scores[:, VALUE], scores[:, MARGIN]))
        margin = scores[:, MARGIN]
        clear = np.maximum(margin, _SOFT_BELOW)
        short = (clear - margin) / _SOFT_BELOW
        merits = scores[:, VALUE] + _BARRIER * (np.log(clear) - short - short**2 / 2)
        slope = slopes[:, VALUE] + (_BARRIER * (1 + short) / clear)[:, None] * slopes[:, MARGIN]
        return _as_function_of(points, merits[:, None], slope[:, None])[:, 0]

    first, low, high = (
        torch.from_numpy(part / _FIRST_STEP) for part in (starts.points, region.low, region.high)
    )
    # A restart whose line search fails has still met good points, so its warning is dropped.
    with suppress(_Enough), warnings.catch_warnings(record=True), torch.enable_grad():
        options = {"factr": _TOLERANCE / np.finfo(float).eps}
        gen_candidates_scipy(first.unsqueeze(-2), merit, low, high, options=options)  # type: ignore[arg-type]
    return sum(met[1:], starts)


def _as_function_of(points: Tensor, scores: Array, slopes: Array) -> Tensor:
    """The `c x s` scores of `c x d` points, such that autograd finds their `c x s x d` slopes."""
    values, gradients = (torch.from_numpy(part).to(points.device) for part in (scores, slopes))
    return values + (gradients * (points - points.detach()).unsqueeze(-2)).sum(-1)
