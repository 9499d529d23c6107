"""Functional mock-up units (FMUs) as plants. Needs the `fmu` extra."""

from ._export import export_vcs_fmu
from ._outcomes import Outcome
from ._plant import FMUPlant
from ._settling import Settling
from ._variables import Variable, read_variables

__all__ = ["FMUPlant", "Outcome", "Settling", "Variable", "export_vcs_fmu", "read_variables"]
