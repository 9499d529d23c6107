"""What BoTorch's optimizers know and do not pass on, read from their stack frames.

They call an acquisition function with points and nothing else, and offer no hook that would keep
their result admissible. Nothing in a frame is changed. This fails closed in two ways: a search that
is not known here gets the strictest check, and any call from a BoTorch that lacks a function or a
variable in `_RELIED_ON` is refused. `optimize_vabo` and the engine need none of it.
"""

import inspect
from importlib import import_module
from types import FrameType
from typing import Any, NamedTuple

import botorch
import torch
from botorch.exceptions import UnsupportedError
from botorch.optim.utils import fix_features
from torch import Tensor

_OPTIMIZERS, _SOLVERS = "botorch.optim", "botorch.generation.gen"
_RELIED_ON: dict[str, dict[str, tuple[str, ...]]] = {
    "optim.optimize": {
        "_optimize_acqf_batch": ("opt_inputs", "batch_candidates", "batch_acq_values"),
        "_optimize_acqf_sequential_q": ("base_X_pending",),
        "_optimize_acqf_all_features_fixed": ("X",),
        "optimize_acqf_cyclic": (),
        "optimize_acqf_discrete": ("choices_batched",),
        "optimize_acqf_discrete_local_search": ("candidates", "return_acq_values"),
        "optimize_acqf_list": ("base_X_pending",),
        "optimize_acqf_mixed": ("candidates", "base_X_pending", "return_best_only"),
    },
    "optim.optimize_mixed": {
        "optimize_acqf_mixed_alternating": ("candidates", "return_acq_values"),
    },
    "optim.parameter_constraints": {"evaluate_feasibility": ()},
    "generation.gen": {"gen_candidates_scipy": ("nonlinear_inequality_constraints",)},
}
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
# Only the values that these return show us their result.
_SEEN_BY_VALUES = ("optimize_acqf_discrete_local_search", "optimize_acqf_mixed_alternating")
_CLIMBERS = ("_optimize_acqf_batch", "gen_candidates_scipy", "gen_candidates_torch")


class Ranking(NamedTuple):
    """A search that takes the highest value and checks no constraint.

    Attributes:
        pool: All that it can still return, `... x d`, if that is settled. It may come in chunks.
    """

    pool: Tensor | None


def ranking_of(X: Tensor) -> Ranking | None:
    """The search that is asking for the values at `X` in order to choose by them, if any."""
    frames = _frames()
    for frame in frames:
        name = frame.f_code.co_name
        if name == "f_np_wrapper":  # a solver that takes finite differences
            return None
        if name not in _CHOICES:
            continue
        known = frame.f_locals
        if name in _SEEN_BY_VALUES and not known["return_acq_values"]:
            raise UnsupportedError(
                f"With return_acq_values=False, nothing would check that the point which {name} "
                "returns is admissible. Leave that argument out."
            )
        if (held := known.get(_CHOICES[name])) is None or name in _ONLY_CHOICES:
            return Ranking(held)
        # A local search also evaluates its starts itself, but not under `no_grad`.
        is_start = name == "optimize_acqf_discrete_local_search" and torch.is_grad_enabled()
        is_final = frame is frames[0] and not is_start
        return Ranking(X if is_final else None)
    if not frames or frames[-1].f_globals["__name__"] == f"{_OPTIMIZERS}.initializers":
        return None  # the user's own call, or one for starts
    if frames[-1].f_code.co_name == "gen_candidates_scipy":  # by itself, it never checks its end
        return Ranking(X) if frames[-1].f_locals["nonlinear_inequality_constraints"] else None
    return None if any(f.f_code.co_name in _CLIMBERS for f in frames) else Ranking(X)


def search_under_way() -> Any:
    """The arguments of the `optimize_acqf` that is calling, as BoTorch keeps them; or None."""
    frame = _innermost("_optimize_acqf_batch")
    return None if frame is None else frame.f_locals["opt_inputs"]


def returned_anyway() -> Tensor | None:
    """The restarts' ends that BoTorch is checking, and will hand out whatever it finds."""
    frame = _innermost("_optimize_acqf_batch")
    if frame is None or _innermost("evaluate_feasibility") is None:
        return None
    known, mixed = frame.f_locals, _innermost("optimize_acqf_mixed")
    if known["opt_inputs"].return_best_only or "batch_candidates" not in known:
        return None
    if mixed is not None and mixed.f_locals["return_best_only"]:
        return known["batch_candidates"][known["batch_acq_values"].argmax()]
    return known["batch_candidates"]


def is_cyclic() -> bool:
    return _innermost("optimize_acqf_cyclic") is not None


def begins_a_sequence() -> bool:
    """Whether the caller is at the first of several points, and knows of none that are pending."""
    for frame in _frames():
        known = frame.f_locals
        if "base_X_pending" in known and len(known.get("candidates", ())) == 0:
            pending = known["base_X_pending"]
            return all(p is None for p in (pending if isinstance(pending, list) else [pending]))
    return False


def intended_point(X: Tensor) -> Tensor:
    """The point at which BoTorch's solver meant to evaluate a nonlinear constraint.

    BoTorch 0.18 inserts fixed features twice, and in the order of their dictionary. Unless they
    are the last inputs, the constraint is given the coordinates in a wrong order. That misleads the
    solver alone: the check of its result gets the right point.
    """
    frame = _innermost("new_nonlin_constraint")
    if frame is None:
        return X
    given, fixed = frame.f_locals["X"], frame.f_locals["fixed_features"]
    if given.shape == X.shape:
        return given
    return fix_features(given, fixed, replace_current_value=False)


def _innermost(function: str) -> FrameType | None:
    return next((frame for frame in _frames() if frame.f_code.co_name == function), None)


def _frames() -> list[FrameType]:
    """Those of BoTorch's optimizers and solvers, the innermost first."""
    found, frame = [], inspect.currentframe()
    while frame is not None:
        if str(frame.f_globals.get("__name__")).startswith((_OPTIMIZERS, _SOLVERS)):
            found.append(frame)
        frame = frame.f_back
    if found:
        _require_known_botorch()
    return found


def _require_known_botorch() -> None:
    for place, functions in _RELIED_ON.items():
        try:
            members = vars(import_module(f"botorch.{place}"))
        except ImportError:
            members = {}
        for name, variables in functions.items():
            if not _is_as_known(members.get(name), name, variables):
                raise UnsupportedError(
                    f"In BoTorch {botorch.__version__}, botorch.{place}.{name} is not as "
                    "botorch_vabo knows it, so nothing would check that this search ends at an "
                    "admissible point. Use `optimize_vabo`, or upgrade botorch_vabo."
                )


def _is_as_known(function: Any, name: str, variables: tuple[str, ...]) -> bool:
    if not inspect.isfunction(function := inspect.unwrap(function)):
        return callable(function)
    if not function.__globals__["__name__"].startswith("botorch."):
        return True  # someone's wrapper, beneath which BoTorch's own still has its frame
    code = function.__code__
    return code.co_name == name and {*code.co_varnames, *code.co_cellvars}.issuperset(variables)
