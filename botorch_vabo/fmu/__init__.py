"""Functional mock-up units (FMUs) as plants. Needs the `fmu` extra."""

from botorch_vabo.fmu._export import export_vcs_fmu
from botorch_vabo.fmu._outcomes import Outcome
from botorch_vabo.fmu._plant import FMUPlant
from botorch_vabo.fmu._variables import Variable, read_variables
from botorch_vabo.traces import Settling

# For `vabo init`, which reads an FMU once for its variables and its default experiment.
# isort: split
from botorch_vabo.fmu._archive import open_archive as open_archive
from botorch_vabo.fmu._variables import variables_of as variables_of

__all__ = ["FMUPlant", "Outcome", "Settling", "Variable", "export_vcs_fmu", "read_variables"]
