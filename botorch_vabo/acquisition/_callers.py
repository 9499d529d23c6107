"""What BoTorch's optimizers know and do not pass on, read from their stack frames.

They call an acquisition function with points and nothing else, and offer no hook for what is needed
here. Nothing in a frame is changed. If no frame is recognised, a function here says so, and the
call is treated as a user's own. `tests/optim/test_botorch_optimizers.py` holds each to BoTorch.
"""

import inspect
from collections.abc import Callable, Iterator
from types import FrameType
from typing import Any, NamedTuple

from botorch.exceptions import UnsupportedError
from botorch.generation import gen_candidates_scipy
from botorch.optim.utils import fix_features
from torch import Tensor

_OPTIMIZERS = "botorch.optim.optimize"
_ALTERNATING = "botorch.optim.optimize_mixed"
_SOLVER = "botorch.generation.gen"
_CONSTRAINTS = "botorch.optim.parameter_constraints"
_AMPLE_ITERATIONS = 100  # SciPy's default; cut off sooner, SLSQP often ends outside

# The searches that choose by value alone, and the variable that holds what each may return.
_CHOICES = {
    "optimize_acqf_discrete": "choices_batched",
    "optimize_acqf_discrete_local_search": "candidates",
    "optimize_acqf_mixed": "candidates",
    "optimize_acqf_mixed_alternating": "candidates",
    "_optimize_acqf_all_features_fixed": "X",
}
# These evaluate nothing else, so what they hold is what arrives, even through a wrapper's copy.
_ONLY_CHOICES = ("optimize_acqf_discrete", "_optimize_acqf_all_features_fixed")


class Ranking(NamedTuple):
    """A search that takes the highest value and checks no constraint.

    Attributes:
        pool: All that it can still return, `... x d`, if that is settled. It may come in chunks.
    """

    pool: Tensor | None


def ranking_of(X: Tensor) -> Ranking | None:
    """The search that is asking for the values at `X` in order to choose by them, if any."""
    for frame in _frames(_OPTIMIZERS, _ALTERNATING, _SOLVER):
        name = frame.f_code.co_name
        if name == "f_np_wrapper":  # a solver that takes finite differences
            return None
        if name not in _CHOICES:
            continue
        known = frame.f_locals
        if name == "optimize_acqf_mixed_alternating" and not known["return_acq_values"]:
            raise UnsupportedError(
                "With return_acq_values=False, nothing would check that the point which "
                "optimize_acqf_mixed_alternating returns is admissible. Leave that argument out."
            )
        if (held := known.get(_CHOICES[name])) is None or name in _ONLY_CHOICES:
            return Ranking(held)
        is_final = held.untyped_storage().data_ptr() == X.untyped_storage().data_ptr()
        return Ranking(X if is_final else None)
    return None


def search_under_way() -> Any:
    """The arguments of the `optimize_acqf` that is calling, as BoTorch keeps them; or None."""
    frame = _innermost(_OPTIMIZERS, "_optimize_acqf_batch")
    return None if frame is None else frame.f_locals.get("opt_inputs")


def is_cyclic() -> bool:
    return _innermost(_OPTIMIZERS, "optimize_acqf_cyclic") is not None


def solver_run() -> object | None:
    """An object that stands for the run of BoTorch's solver that is calling, if one is."""
    frame = _innermost(_SOLVER, "gen_candidates_scipy")
    return None if frame is None else frame.f_locals.get("initial_conditions")


def wants_only_the_top(ic_generator: Callable, constraint: Callable) -> bool:
    """Whether SLSQP is about to climb from each start, and only the best end will count.

    Starts must stay diverse for anything that may yet rule the top out, such as rounding, another
    constraint or a solver that is cut short, and for a second attempt.
    """
    frame = _innermost(_OPTIMIZERS, "_optimize_acqf_batch")
    inputs = None if frame is None else frame.f_locals.get("opt_inputs")
    if frame is None or inputs is None or "batch_candidates" in frame.f_locals:
        return False
    return bool(
        inputs.ic_generator == ic_generator
        and inputs.gen_candidates is gen_candidates_scipy
        and [pair[0] for pair in inputs.nonlinear_inequality_constraints or ()] == [constraint]
        and inputs.post_processing_func is None
        and inputs.return_best_only
        and inputs.timeout_sec is None
        and (inputs.options or {}).get("maxiter", _AMPLE_ITERATIONS) >= _AMPLE_ITERATIONS
    )


def begins_a_sequence() -> bool:
    """Whether the caller is at the first of several points, and knows of none that are pending."""
    for frame in _frames(_OPTIMIZERS):
        known = frame.f_locals
        if "base_X_pending" in known and len(known.get("candidates", ())) == 0:
            pending = known["base_X_pending"]
            return all(p is None for p in (pending if isinstance(pending, list) else [pending]))
    return False


def intended_point(X: Tensor) -> Tensor:
    """The point at which BoTorch's solver meant to evaluate a nonlinear constraint.

    BoTorch 0.18 inserts fixed features twice, and in the order of their dictionary. Unless they
    are the last inputs, the constraint is given the coordinates in a wrong order.
    """
    frame = _innermost(_CONSTRAINTS, "new_nonlin_constraint")
    if frame is None:
        return X
    given, fixed = frame.f_locals["X"], frame.f_locals["fixed_features"]
    if given.shape == X.shape:
        return given
    return fix_features(given, fixed, replace_current_value=False)


def _innermost(module: str, function: str) -> FrameType | None:
    return next((frame for frame in _frames(module) if frame.f_code.co_name == function), None)


def _frames(*modules: str) -> Iterator[FrameType]:
    frame = inspect.currentframe()
    while frame is not None:
        if frame.f_globals.get("__name__") in modules:
            yield frame
        frame = frame.f_back
