"""A twin between its runs, and as a prior of the plant."""

from botorch_vabo.models.twin._simulated import Simulated, checked_runs
from botorch_vabo.models.twin._twin_terms import TwinTerms
