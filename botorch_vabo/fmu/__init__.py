"""Functional mock-up units (FMUs) as plants. Needs the `fmu` extra.

`open_archive` and `variables_of` are not public. With them, `vabo init` reads an FMU only once.
"""

from botorch_vabo.fmu._archive import open_archive
from botorch_vabo.fmu._export import export_vcs_fmu
from botorch_vabo.fmu._outcomes import Outcome
from botorch_vabo.fmu._plant import FMUPlant
from botorch_vabo.fmu._variables import Variable, read_variables, variables_of
from botorch_vabo.traces import Settling

__all__ = ["FMUPlant", "Outcome", "Settling", "Variable", "export_vcs_fmu", "read_variables"]
