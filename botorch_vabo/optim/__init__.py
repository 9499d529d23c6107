"""Solvers that maximise under the chance constraint."""

from botorch_vabo.optim._gen_candidates import gen_candidates_vabo
from botorch_vabo.optim._optimize import RAW_SAMPLES, RESTARTS, optimize_vabo, refine

__all__ = ["RAW_SAMPLES", "RESTARTS", "gen_candidates_vabo", "optimize_vabo", "refine"]
