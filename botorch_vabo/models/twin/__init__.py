"""A twin between its runs, as a prior of the plant, and weighed against the model without it."""

from botorch_vabo.models.twin._blend import Blend
from botorch_vabo.models.twin._simulated import Simulated, checked_runs
from botorch_vabo.models.twin._twin_terms import TwinTerms
