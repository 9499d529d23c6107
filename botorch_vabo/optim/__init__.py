"""Solvers that maximise under the chance constraint."""

from typing import TYPE_CHECKING

from botorch_vabo._lazy import on_first_use
from botorch_vabo.optim._sqp import RAW_SAMPLES, RESTARTS, refine

# These need BoTorch, which takes seconds to load, and which a study can do without.
if TYPE_CHECKING:
    from botorch_vabo.optim._gen_candidates import gen_candidates_vabo
    from botorch_vabo.optim._optimize import optimize_vabo
else:
    __getattr__ = on_first_use(
        __name__, {"._gen_candidates": ["gen_candidates_vabo"], "._optimize": ["optimize_vabo"]}
    )

__all__ = ["gen_candidates_vabo", "optimize_vabo"]  # the public ones
